"""Whether a run's data and study are still those that it was fitted to."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork import progress
from bayeswork.data.examples import example_name
from bayeswork.data.mentions import Mentions
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError
from bayeswork.protocol import Sample
from bayeswork.runs import Run
from bayeswork.study import Study


def file_digest(study: Study) -> str | None:
    """None without a data file of the user's own."""
    file = study._spec.data.file
    try:
        if file and not example_name(file):
            with (study._folder / Path(file).expanduser()).open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        pass
    return None


def tell_changes(study: Study, run: Run, frame: pd.DataFrame | None) -> None:
    """Only a note: the saved results stay true of the data that were fitted."""
    if frame is None:
        digest = None if run.record.audit.synthetic else file_digest(study)
        if digest is None or digest == run.manifest.get("file_sha256"):
            return
    try:
        is_same = _has_the_values(study._rows(frame), run)
    except InputError:
        is_same = False
    if not is_same:
        progress.note(
            f"Note: the data have changed since the run '{study.name}' was fitted. Its results "
            "are of the earlier data; run the study again to bring them up to date."
        )


def same_sample(study: Study, run: Run, frame: pd.DataFrame | None, more: Mentions) -> Sample:
    rows = study._rows(frame, more)
    if not _has_the_values(rows, run):
        raise InputError(
            f"The values in {rows.audit.source} are not those that '{study.name}' was fitted to. "
            "Pass the original data (--data), or run the study again."
        )
    sample = study._family.prepare(study._spec, rows, study._folder)
    before, now = run.manifest["signature"], sample.signature()
    if len(before) != len(now) or not np.allclose(before, now, rtol=1e-5, atol=1e-7):
        raise InputError(
            f"The study, tax system or wage sample is not the one that '{study.name}' was fitted "
            "with. Restore it, and put any change in a scenario; or run the study again."
        )
    if run.manifest["format_version"] < 3:  # so that a new scenario agrees with those that it holds
        sample.sampling_design = sample.sampling_design.ignored()
    return sample


def _has_the_values(rows: Rows, run: Run) -> bool:
    return rows.fingerprint(run.manifest["data_columns"]) == run.manifest["data_sha256"]
