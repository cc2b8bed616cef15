"""From a study to a fit, by way of a run folder if one is asked for."""

import hashlib
import json
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswork import progress, provenance, runs
from bayeswork.data.glossary import Glossary
from bayeswork.exhibits import FitRecord
from bayeswork.fit import Fit, load_fit
from bayeswork.inference import diagnostics
from bayeswork.inference.design_checks import design_checks
from bayeswork.inference.posterior import as_dataset, thinned
from bayeswork.machine import repeatable
from bayeswork.protocol import Sample
from bayeswork.study import Study
from bayeswork.unfinished import Unfinished, claim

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
def run(study: Study, frame: pd.DataFrame | None, out: Path | None, numbered: bool = False) -> Fit:
    """With `numbered`, a folder that is taken makes way for the next."""
    if out is not None and not numbered and not (out / runs.UNFINISHED).is_dir():
        runs.check_free(out)
    if frame is not None:
        study = study.replace(data={"file": None})
    sample, values = study._prepare_aloud(frame), study._spec.stated()
    manifest = runs.new_manifest(study._spec.model, study._spec.sampler.seed, sample)
    key = _digest(manifest, {k: v for k, v in values.items() if k not in _AFTER_SAMPLING})
    manifest["file_sha256"] = provenance.file_digest(study)
    if out is None:
        return _sampled(study, sample, manifest, None)
    manifest["job"] = _digest(key, values)
    folders = runs.numbered(out) if numbered else iter([out])
    with claim(folders, key, manifest["job"], named=not numbered) as work:
        if runs.saved_job(work.folder):
            progress.note(f"The draws in {work.folder} are finished: going on from there.")
            stored = load_fit(work.folder, frame)
            settled = study.replace(sampler=stored.study._spec.sampler.stated())
            fit = Fit(settled, stored._run, frame, sample)
        else:
            fit = _sampled(study, sample, manifest, work)
            fit._save_draws(work.folder)
        fit._folder = work.folder.resolve()
        fit.save(work.folder)
    return fit


def _sampled(
    study: Study, sample: Sample, manifest: dict[str, Any], work: Unfinished | None
) -> Fit:
    spec, glossary = study._spec, Glossary.of(sample.rows, study._spec.report.labels)
    with progress.bar("Compiling and finding the mode"):
        from bayeswork.inference import mode
        from bayeswork.sampling import Posterior

        posterior = Posterior(sample)
        density, graph, peak = posterior.density, posterior.density.graph, posterior.peak
        reliant = mode.prior_reliant(density, peak.optimum)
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
    if peak.starts > 1:
        checks.append(diagnostics.other_modes(peak.starts, peak.rivals, words))
    if graph.unidentified:
        checks.append(diagnostics.prior_only([words[name] for name in graph.unidentified]))
    if peak.grid_shift is not None:
        checks.append(diagnostics.integration(peak.grid_shift, mode.GRID_TOLERANCE))
    record = FitRecord(
        title=spec.title or study.name,
        description=spec.description,
        interval=spec.report.interval,
        currency=spec.report.currency,
        audit=sample.rows.audit.record(),
        labels=labels,
        stated=_stated(study, sample),
        checks=checks,
        discarded=discarded,
        column_labels=glossary.columns,
        value_labels=glossary.values,
        smallest_group=spec.report.smallest_group,
    )
    diagnostics.tell_doubts(checks)
    return Fit(study, runs.Run(manifest, trace, record, tables), sample=sample)


def _digest(*values: Any) -> str:
    """A tax function counts by its name; what it does to incomes is in the signature."""
    text = json.dumps(values, default=lambda function: getattr(function, "__name__", ""))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _stated(study: Study, sample: Sample) -> dict[str, float]:
    """The parameters that [synth] states, if the data are synthetic and it states them all."""
    stated = {name.replace(" ", ""): value for name, value in study._spec.synth.parameters.items()}
    names = {parameter.name: parameter.name.replace(" ", "") for parameter in sample.parameters}
    if not sample.rows.audit.synthetic or not set(names.values()) <= set(stated):
        return {}
    return {name: stated[short] for name, short in names.items()}
