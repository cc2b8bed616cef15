"""Saving a run with its report, and opening one."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import tomli_w

from bayeswork.core.atomic_write import as_text, write, write_all
from bayeswork.data.examples import example_name
from bayeswork.storage import run_folder
from bayeswork.workflow import provenance
from bayeswork.workflow.definition import STUDY_FILE, Definition
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.simulate import complete

if TYPE_CHECKING:
    from bayeswork.report.page import Page


def save(fitted: Fitted, folder: Path) -> None:
    """Write a run folder, or bring the run's own up to date."""
    if folder.resolve() != fitted.folder:
        run_folder.check_free(folder)
        save_draws(fitted, folder)  # first, so that nothing later can cost a refit
    complete(fitted)
    write_all(run_folder.result_files(folder, fitted.run))
    write(folder / "report.html", as_text(report_page(fitted).html()))
    shutil.rmtree(folder / run_folder.UNFINISHED, ignore_errors=True)


def save_draws(fitted: Fitted, folder: Path) -> None:
    """Write the study, its small inputs and the draws."""
    study, inputs = fitted.study, run_folder.Relocator(fitted.study.folder, folder)
    values, files = study.spec.stated(), inputs.files
    if fitted.run.record.audit.synthetic:
        table = provenance.sample_of(fitted).rows.original
        files[folder / run_folder.SYNTHETIC_FILE] = lambda path: table.to_csv(path, index=False)
        values["data"]["file"] = run_folder.SYNTHETIC_FILE
    elif "file" in values["data"]:
        values["data"]["file"] = inputs.data(values["data"]["file"])
    if study.family.relocate:
        study.family.relocate(values, study.folder, inputs)
    files[folder / STUDY_FILE] = as_text(tomli_w.dumps(values))
    fitted.run.manifest["files"] = inputs.absolute
    write_all(files | run_folder.draw_files(folder, fitted.run))
    fitted.folder = folder.resolve()


def report_page(fitted: Fitted) -> "Page":
    from bayeswork.report.page import Page

    complete(fitted)
    return Page(fitted.run.record, fitted.run.tables, fitted.run.manifest)


def open_run(folder: Path, frame: pd.DataFrame | None, changes: dict[str, Any]) -> Fitted:
    """Open a run folder. `changes` are to its study's keys."""
    run, values = run_folder.read_run(folder)
    for section in values.values():
        file = section.get("file") if isinstance(section, dict) else None
        if file and not example_name(file) and not (folder / file).exists():
            section["file"] = run.manifest["files"].get(file, file)
    source = str(folder / STUDY_FILE)
    study = Definition.of(values, folder.absolute(), folder.resolve().name, source).replace(
        **changes
    )
    provenance.tell_changes(study, run, frame)
    return Fitted(study, run, frame, folder=folder.resolve())
