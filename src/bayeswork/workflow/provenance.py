"""Whether a run's data and study are still those that it was fitted to."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.budgets.engines.spec import installed_versions
from bayeswork.core import progress
from bayeswork.data.examples import example_name
from bayeswork.data.references import References
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, listing
from bayeswork.families.protocol import Sample
from bayeswork.storage.run_folder import Run, new_manifest
from bayeswork.workflow.definition import Definition
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.prepare import prepare_population, study_rows

_READ_OTHERWISE = "this version of bayeswork reads the data's dates, codes or numbers differently."
_RUN_AGAIN = "See the sample with `bayeswork check`, and run the study again."


def manifest_of(study: Definition, sample: Sample) -> dict[str, Any]:
    manifest = new_manifest(study.spec.model, study.spec.sampler.seed, sample)
    manifest["versions"] |= installed_versions(study.spec.stated())
    return manifest | {"file_sha256": file_digest(study)}


def file_digest(study: Definition) -> str | None:
    """None without a data file of the user's own."""
    file = study.spec.data.file
    try:
        if file and not example_name(file):
            with (study.folder / Path(file).expanduser()).open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        pass
    return None


def tell_changes(study: Definition, run: Run, frame: pd.DataFrame | None) -> None:
    """Only a note: the saved results stay true of the data that were fitted."""
    if frame is None:
        digest = None if run.record.audit.synthetic else file_digest(study)
        if digest is None or digest == run.manifest.get("file_sha256"):
            return
    try:
        is_same = _has_the_values(_as_fitted(study_rows(study, frame), run), run)
    except InputError:
        is_same = False
    if not is_same:
        progress.note(
            f"Note: the data have changed since the run '{study.name}' was fitted. Its results "
            "are of the earlier data; run the study again to bring them up to date."
        )


def sample_of(fitted: Fitted, more: References | None = None) -> Sample:
    """The sample that was fitted. It is read again if `more` names columns that it lacks."""
    more = more or References()
    if fitted.sample is None or any(map(more.column, fitted.sample.rows.unread)):
        fitted.sample = _same_sample(fitted.study, fitted.run, fitted.frame, more)
    return fitted.sample


def _same_sample(
    study: Definition, run: Run, frame: pd.DataFrame | None, more: References
) -> Sample:
    # Runs without this key were fitted when text was retyped by guessing and dates went unchecked.
    is_earlier = "text_columns" not in run.manifest and not run.record.audit.synthetic
    digest = file_digest(study) if is_earlier and frame is None else None
    is_same_file = digest is not None and digest == run.manifest.get("file_sha256")
    read = study_rows(study, frame, more)
    rows = _as_fitted(read, run)
    if not _has_the_values(rows, run):
        if is_same_file:
            raise InputError(
                f"{rows.audit.source} has not changed, but {_READ_OTHERWISE} '{study.name}' may "
                f"have been fitted to misread values. {_RUN_AGAIN}"
            )
        raise InputError(
            f"The values in {rows.audit.source} are not those that '{study.name}' was fitted to. "
            "Pass the original data (--data), or run the study again."
        )
    upgrades = _engine_upgrades(study, run)
    if upgrades:
        progress.note(f"Note:{upgrades} New results may not agree with those that it holds.")
    try:
        if run.record.population:
            sample = prepare_population(study, rows, run.record.population)
        else:
            sample = study.family.prepare(study.spec, rows, study.folder)
    except InputError as error:
        if not is_earlier:
            raise
        raise InputError(
            f"{error} '{study.name}' was fitted by an earlier version, which checked less. If its "
            "data were misread, correct the study and run it again."
        ) from None
    before, now = run.manifest["signature"], sample.signature()
    if len(before) != len(now) or not np.allclose(before, now, rtol=1e-5, atol=1e-7):
        raise InputError(
            f"The study, tax system or wage sample is not the one that '{study.name}' was fitted "
            "with. Restore it, and put any change in a scenario; or run the study again."
            + upgrades
            + (f" If nothing has changed, {_READ_OTHERWISE} {_RUN_AGAIN}" if is_earlier else "")
        )
    names = run.manifest["data_columns"]
    if retyped := sorted(set(read.text_columns(names)) - set(rows.text_columns(names))):
        progress.note(
            f"Note: as in the run '{study.name}', the text in {listing(retyped)} is read as "
            "numbers or gaps. A new run keeps it as written."
        )
    if run.manifest["format_version"] < 3:  # so that a new scenario agrees with those that it holds
        sample.sampling_design = sample.sampling_design.ignored()
    return sample


def _engine_upgrades(study: Definition, run: Run) -> str:
    """A sentence for each tax engine whose version is not the one that the run records."""
    then = run.manifest["versions"]
    return "".join(
        f" '{study.name}' was run with {package} {then[package]}, and {now} is installed."
        for package, now in installed_versions(study.spec.stated()).items()
        if then.get(package, now) != now
    )


def _as_fitted(rows: Rows, run: Run) -> Rows:
    return rows.typed_as(run.manifest["data_columns"], run.manifest.get("text_columns", []))


def _has_the_values(rows: Rows, run: Run) -> bool:
    return rows.fingerprint(run.manifest["data_columns"]) == run.manifest["data_sha256"]
