"""From a study's draws to a run, with its summary and its checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayeswork.core.records import Attempt, Check, FitRecord
from bayeswork.core.spec import Sampler
from bayeswork.data.glossary import Glossary
from bayeswork.families.protocol import Sample
from bayeswork.inference import diagnostics
from bayeswork.inference.design_checks import design_checks, pooling_checks
from bayeswork.inference.parameters import Parameter
from bayeswork.inference.posterior import thinned
from bayeswork.storage import run_folder
from bayeswork.workflow.definition import Definition
from bayeswork.workflow.fitted import Fitted

if TYPE_CHECKING:
    from bayeswork.inference.mode import ModeSearch

_CHECKED_DRAWS = 400


@dataclass
class Drawn:
    """Draws, and what was learnt in making them."""

    trace: xr.DataTree
    parameters: list[Parameter]
    settings: Sampler
    discarded: list[Attempt] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)  # beyond those that `assess` makes
    design_effects: pd.DataFrame | None = None
    search: "ModeSearch | None" = None
    prior_reliant: list[str] | None = None  # None if that was not measured
    unidentified: Sequence[str] = ()
    extension: str = ""  # how the model differs from the study's own


def assess(study: Definition, sample: Sample, manifest: dict[str, Any], drawn: Drawn) -> Fitted:
    spec, trace = study.spec, drawn.trace
    glossary = Glossary.of(sample.rows, spec.report.labels)
    study = study.replace(sampler=drawn.settings.stated())
    tables = {"summary": diagnostics.summarise(trace, spec.report.interval)}
    if sample.first_step.estimates:
        rows = [(name, e.estimate, e.se) for name, e in sample.first_step.estimates.items()]
        tables["first_step"] = pd.DataFrame(rows, columns=["parameter", "estimate", "se"])
    labels = {parameter.name: parameter.label for parameter in drawn.parameters}
    words = {name: f"'{glossary(label)}'" for name, label in labels.items()}
    summary = tables["summary"].replace({"parameter": words})
    checks = [
        *sample.rows.audit.checks(),
        *sample.checks(thinned(trace, _CHECKED_DRAWS)),
        *diagnostics.convergence(trace, summary, drawn.discarded),
    ]
    if drawn.prior_reliant is not None:
        checks.append(diagnostics.prior_reliance([words[name] for name in drawn.prior_reliant]))
    if (design_effects := drawn.design_effects) is not None:
        tables["design_effects"] = design_effects
        design_effects = design_effects.replace({"parameter": words})
    checks += design_checks(sample.sampling_design, design_effects)
    checks += pooling_checks(design_effects, drawn.parameters)
    if (search := drawn.search) and search.starts > 1:
        checks.append(diagnostics.other_modes(search.starts, search.rivals, words))
    if drawn.unidentified:
        checks.append(diagnostics.prior_only([words[name] for name in drawn.unidentified]))
    checks += drawn.checks
    record = FitRecord(
        title=spec.title or study.name,
        description=spec.description,
        interval=spec.report.interval,
        currency=spec.report.currency,
        audit=sample.rows.audit.record(),
        labels=labels,
        stated=stated_parameters(study, sample),
        checks=checks,
        discarded=drawn.discarded,
        extension=drawn.extension,
        column_labels=glossary.columns,
        value_labels=glossary.values,
        smallest_group=spec.report.smallest_group,
    )
    diagnostics.tell_doubts(checks)
    return Fitted(study, run_folder.Run(manifest, trace, record, tables), sample=sample)


def stated_parameters(study: Definition, sample: Sample) -> dict[str, float]:
    """The parameters that [synth] states, if the data are synthetic and it states them all."""
    stated = {name.replace(" ", ""): value for name, value in study.spec.synth.parameters.items()}
    names = {parameter.name: parameter.name.replace(" ", "") for parameter in sample.parameters}
    if not sample.rows.audit.synthetic or not set(names.values()) <= set(stated):
        return {}
    return {name: stated[short] for name, short in names.items()}
