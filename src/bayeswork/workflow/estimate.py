"""From a study to a fit, by way of a run folder if one is asked for."""

import hashlib
import json
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswork.budgets.engines.spec import installed_versions
from bayeswork.core import progress
from bayeswork.core.hardware import repeatable
from bayeswork.core.records import FitRecord
from bayeswork.data.glossary import Glossary
from bayeswork.families.protocol import Sample
from bayeswork.inference import diagnostics
from bayeswork.inference.design_checks import design_checks
from bayeswork.inference.posterior import as_dataset, thinned
from bayeswork.storage import run_folder
from bayeswork.storage.checkpoints import Unfinished, claim
from bayeswork.workflow import persist, provenance
from bayeswork.workflow.definition import Definition
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.prepare import prepare_aloud

_AFTER_SAMPLING = (
    "title",
    "description",
    "report",
    "scenario",
    "published",
    "welfare",
    "simulation",
)
_PRIOR_DRAWS, _CHECKED_DRAWS = 200, 400


@repeatable
def estimate(
    study: Definition, frame: pd.DataFrame | None, out: Path | None, numbered: bool = False
) -> Fitted:
    """Sample the posterior. With `out`, also simulate and write a run folder.

    With `numbered`, a folder that is taken makes way for the next.
    """
    if out is not None and not numbered and not (out / run_folder.UNFINISHED).is_dir():
        run_folder.check_free(out)
    if frame is not None:
        study = study.replace(data={"file": None})
    sample, values = prepare_aloud(study, frame), study.spec.stated()
    manifest = run_folder.new_manifest(study.spec.model, study.spec.sampler.seed, sample)
    manifest["versions"] |= installed_versions(values)
    key = _digest(manifest, {k: v for k, v in values.items() if k not in _AFTER_SAMPLING})
    manifest["file_sha256"] = provenance.file_digest(study)
    if out is None:
        return _sampled(study, sample, manifest, None)
    manifest["job"] = _digest(key, values)
    folders = run_folder.numbered(out) if numbered else iter([out])
    with claim(folders, key, manifest["job"], named=not numbered) as work:
        if run_folder.saved_job(work.folder):
            progress.note(f"The draws in {work.folder} are finished: going on from there.")
            stored = persist.open_run(work.folder, frame, {})
            settled = study.replace(sampler=stored.study.spec.sampler.stated())
            fitted = Fitted(settled, stored.run, frame, sample, stored.folder)
        else:
            fitted = _sampled(study, sample, manifest, work)
            persist.save_draws(fitted, work.folder)
        persist.save(fitted, work.folder)
    return fitted


def _sampled(
    study: Definition, sample: Sample, manifest: dict[str, Any], work: Unfinished | None
) -> Fitted:
    spec, glossary = study.spec, Glossary.of(sample.rows, study.spec.report.labels)
    with progress.bar("Compiling and finding the mode"):
        from bayeswork.inference import mode
        from bayeswork.workflow.posterior import Posterior

        posterior = Posterior(sample)
        density, graph, search = posterior.density, posterior.density.graph, posterior.search
        reliant = mode.prior_reliant(density, search.mode)
    sampled = posterior.draw(spec.sampler, work)
    trace, settings, discarded = sampled.trace, sampled.settings, sampled.discarded
    design_effects = posterior.adjust(sampled)
    trace["prior"] = as_dataset(density.prior(_PRIOR_DRAWS, settings.seed)[None], graph.parameters)
    study = study.replace(sampler=settings.stated())
    tables = {"summary": diagnostics.summarise(trace, spec.report.interval)}
    if sample.first_step.estimates:
        rows = [(name, e.estimate, e.se) for name, e in sample.first_step.estimates.items()]
        tables["first_step"] = pd.DataFrame(rows, columns=["parameter", "estimate", "se"])
    labels = {parameter.name: parameter.label for parameter in sample.parameters}
    words = {name: f"'{glossary(label)}'" for name, label in labels.items()}
    checks = [
        *sample.rows.audit.checks(),
        *sample.checks(thinned(trace, _CHECKED_DRAWS)),
        *diagnostics.convergence(trace, tables["summary"].replace({"parameter": words}), discarded),
        diagnostics.prior_reliance([words[name] for name in reliant]),
    ]
    if design_effects is not None:
        tables["design_effects"] = design_effects
        design_effects = design_effects.replace({"parameter": words})
    checks += design_checks(sample.sampling_design, design_effects)
    if search.starts > 1:
        checks.append(diagnostics.other_modes(search.starts, search.rivals, words))
    if graph.unidentified:
        checks.append(diagnostics.prior_only([words[name] for name in graph.unidentified]))
    if search.grid_shift is not None:
        checks.append(diagnostics.integration(search.grid_shift, mode.GRID_TOLERANCE))
    record = FitRecord(
        title=spec.title or study.name,
        description=spec.description,
        interval=spec.report.interval,
        currency=spec.report.currency,
        audit=sample.rows.audit.record(),
        labels=labels,
        stated=stated_parameters(study, sample),
        checks=checks,
        discarded=discarded,
        column_labels=glossary.columns,
        value_labels=glossary.values,
        smallest_group=spec.report.smallest_group,
    )
    diagnostics.tell_doubts(checks)
    return Fitted(study, run_folder.Run(manifest, trace, record, tables), sample=sample)


def _digest(*values: Any) -> str:
    """A tax function counts by its name; what it does to incomes is in the signature."""
    text = json.dumps(values, default=lambda function: getattr(function, "__name__", ""))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def stated_parameters(study: Definition, sample: Sample) -> dict[str, float]:
    """The parameters that [synth] states, if the data are synthetic and it states them all."""
    stated = {name.replace(" ", ""): value for name, value in study.spec.synth.parameters.items()}
    names = {parameter.name: parameter.name.replace(" ", "") for parameter in sample.parameters}
    if not sample.rows.audit.synthetic or not set(names.values()) <= set(stated):
        return {}
    return {name: stated[short] for name, short in names.items()}
