"""From a study to a fit, by way of a run folder if one is asked for."""

import hashlib
import json
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswork.core import progress
from bayeswork.core.hardware import repeatable
from bayeswork.families.protocol import Sample
from bayeswork.inference import diagnostics
from bayeswork.inference.posterior import as_dataset
from bayeswork.storage import run_folder
from bayeswork.storage.checkpoints import Unfinished, claim
from bayeswork.workflow import persist, provenance
from bayeswork.workflow.assess import Drawn, assess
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
_PRIOR_DRAWS = 200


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
    manifest = provenance.manifest_of(study, sample)
    key = _digest(  # the columns that are read count, and not the rest of the file
        {k: v for k, v in manifest.items() if k != "file_sha256"},
        {k: v for k, v in values.items() if k not in _AFTER_SAMPLING},
    )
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
    with progress.bar("Compiling and finding the mode"):
        from bayeswork.inference import mode
        from bayeswork.workflow.posterior import Posterior

        posterior = Posterior(sample)
        density, graph, search = posterior.density, posterior.density.graph, posterior.search
        reliant = mode.prior_reliant(density, search.mode)
    sampled = posterior.draw(study.spec.sampler, work)
    drawn = Drawn(
        sampled.trace,
        graph.parameters,
        sampled.settings,
        sampled.discarded,
        design_effects=posterior.adjust(sampled),
        search=search,
        prior_reliant=reliant,
        unidentified=graph.unidentified,
    )
    prior = density.prior(_PRIOR_DRAWS, sampled.settings.seed)
    drawn.trace["prior"] = as_dataset(prior[None], graph.parameters)
    if search.grid_shift is not None:
        drawn.checks.append(diagnostics.integration(search.grid_shift, mode.GRID_TOLERANCE))
    return assess(study, sample, manifest, drawn)


def _digest(*values: Any) -> str:
    """A tax function counts by its name; what it does to incomes is in the signature."""
    text = json.dumps(values, default=lambda function: getattr(function, "__name__", ""))
    return hashlib.sha256(text.encode()).hexdigest()[:20]
