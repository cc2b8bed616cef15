"""The files of a run folder."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w
import xarray as xr

from bayeswork.core.atomic_write import Writer, as_text
from bayeswork.core.records import FitRecord
from bayeswork.core.spec import read_toml
from bayeswork.data.examples import example_name
from bayeswork.data.files import read_table, write_table
from bayeswork.errors import BayesworkError, InputError, listing
from bayeswork.families.protocol import Sample
from bayeswork.families.registry import FAMILIES

FORMAT_VERSION = 3
SYNTHETIC_FILE, UNFINISHED = "synthetic.csv", "unfinished"
_PACKAGES = ("bayeswork", "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "pandas")
# The tables that any run may have, and their columns of text. A family declares its others.
_TABLES = {
    "summary": ["parameter"],
    "first_step": ["parameter"],
    "design_effects": ["parameter"],
    "effects": ["scenario", "outcome", "group"],
    "elasticities": ["cause", "outcome", "group"],
    "chances": ["scenario", "outcome", "group"],
    "sensitivity": ["kind", "scenario", "outcome"],
    "prior_predictions": ["statistic"],
}
_FILES = ("manifest.json", "posterior.nc", "study.toml", "results.json", "report.html")


@dataclass
class Run:
    """What a folder holds. Effects and elasticities are absent until the scenarios have run."""

    manifest: dict[str, Any]
    trace: xr.DataTree
    record: FitRecord
    tables: dict[str, pd.DataFrame]


def new_manifest(model: str, seed: int, sample: Sample) -> dict[str, Any]:
    columns = sorted(sample.rows.used)
    return {
        "format_version": FORMAT_VERSION,
        "model": model,
        "versions": {package: version(package) for package in _PACKAGES},
        "seed": seed,
        "data_sha256": sample.rows.fingerprint(columns),
        "data_columns": columns,
        "text_columns": sample.rows.text_columns(columns),
        "signature": sample.signature(),
    }


def numbered(folder: Path) -> Iterator[Path]:
    return (folder.with_name(f"{folder.name}-{k}") if k > 1 else folder for k in count(1))


def check_declared(names: Iterable[str], model: str) -> None:
    """A table that no one declares would be saved, and then be missing when the run is opened."""
    if unknown := [name for name in names if name not in _label_columns(model)]:
        raise BayesworkError(f"The model {model} must declare {listing(unknown)} in Family.tables.")


def _label_columns(model: str) -> dict[str, list[str]]:
    return _TABLES | (dict(FAMILIES[model].tables) if model in FAMILIES else {})


def check_free(folder: Path, files: Sequence[str] | None = None) -> None:
    """Refuse a folder that holds any of these files; by default, any that a run may write."""
    if files is None:
        tables = (f"{name}.csv" for model in FAMILIES for name in _label_columns(model))
        files = [*_FILES, SYNTHETIC_FILE, *tables]
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {taken[0]}, and a run overwrites nothing. Choose another "
            "folder, or remove that one."
        )
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write a run in {existing}. Choose a folder you can write to.")


class Relocator:
    """Makes a study's paths hold from a run folder, and keeps copies of its small files."""

    def __init__(self, source: Path, target: Path) -> None:
        self._source, self._target = source, target
        self.absolute: dict[str, str] = {}  # for a run folder that has been moved on its own
        self.files: dict[Path, Writer] = {}
        self._copies: dict[str, dict[str, Any]] = {}

    def data(self, file: str) -> str:
        if example_name(file):
            return file
        path = (self._source / Path(file).expanduser()).resolve()
        try:
            relative = Path(os.path.relpath(path, self._target.resolve())).as_posix()
        except ValueError:  # on another drive
            relative = path.as_posix()
        self.absolute[relative] = path.as_posix()
        return relative

    def copy(self, name: str, content: dict[str, Any]) -> str:
        names = (f"inputs/{name}{f'-{k}' if k > 1 else ''}.toml" for k in count(1))
        file = next(file for file in names if self._copies.setdefault(file, content) == content)
        self.files[self._target / file] = as_text(tomli_w.dumps(content))
        return file


def draw_files(folder: Path, run: Run) -> dict[Path, Writer]:
    """The manifest comes last: a folder without one is no run."""
    # From memory, since HDF5 can crash on a full disk.
    draws = run.trace.to_netcdf(engine="h5netcdf")
    return {
        folder / "posterior.nc": lambda path: path.write_bytes(draws),
        **result_files(folder, run),
        folder / "manifest.json": as_text(json.dumps(run.manifest, indent=2) + "\n"),
    }


def result_files(folder: Path, run: Run) -> dict[Path, Writer]:
    tables = {folder / f"{name}.csv": partial(write_table, t) for name, t in run.tables.items()}
    return {**tables, folder / "results.json": as_text(run.record.model_dump_json(indent=1) + "\n")}


def saved_job(folder: Path) -> str | None:
    """Which study and data a folder's draws are of; None if it has none."""
    try:
        return json.loads((folder / "manifest.json").read_bytes()).get("job", "")
    except FileNotFoundError:
        return None
    except (OSError, ValueError, AttributeError):
        return ""


def read_run(folder: Path) -> tuple[Run, dict[str, Any]]:
    """The run, and its study's values."""
    if not (folder / "manifest.json").is_file():
        if (folder / UNFINISHED).is_dir():
            raise InputError(
                f"The run in {folder} stopped early. Give its command again to resume."
            )
        raise InputError(
            f"{folder} is not a run folder: it has no manifest.json. Give the folder that "
            "`bayeswork run` wrote."
        )
    try:
        manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} was saved by a later bayeswork. Upgrade to open it.")
        record = FitRecord.model_validate_json((folder / "results.json").read_bytes())
        labels = _label_columns(manifest["model"])
        names = ["summary", *(["effects", "elasticities"] if record.simulation else [])]
        names += [name for name in labels if (folder / f"{name}.csv").exists()]
        tables = {
            name: read_table(folder / f"{name}.csv", labels[name]) for name in dict.fromkeys(names)
        }
        with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as stored:
            trace = stored.load()
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"The run in {folder} is damaged ({reason}). Restore its files, or run the study again."
        ) from None
    values = read_toml(folder / "study.toml")
    if manifest["format_version"] < 2 and manifest["model"] == "job_choice":
        # So that a scenario added now agrees with those that the run holds.
        values.setdefault("simulation", {}).setdefault("baseline", "predicted")
    return Run(manifest, trace, record, tables), values
