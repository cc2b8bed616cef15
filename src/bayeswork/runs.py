"""The files of a run folder."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w
import xarray as xr

from bayeswork.data.examples import example_name
from bayeswork.data.files import read_table, write_table
from bayeswork.errors import InputError
from bayeswork.exhibits import FitRecord
from bayeswork.protocol import Sample
from bayeswork.spec import read_toml
from bayeswork.storage import Writer, as_text

FORMAT_VERSION = 3
SYNTHETIC_FILE, UNFINISHED = "synthetic.csv", "unfinished"
_PACKAGES = ("bayeswork", "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "pandas")
_LABELS = {
    "summary": ["parameter"],
    "first_step": ["parameter"],
    "design_effects": ["parameter"],
    "effects": ["scenario", "outcome", "group"],
    "elasticities": ["cause", "outcome", "group"],
    "chances": ["scenario", "outcome", "group"],
    "sensitivity": ["kind", "scenario", "outcome"],
    "prior_predictions": ["statistic"],
    "moves": ["scenario", "origin", "destination"],
    "fit_checks": ["statistic", "group"],
    "predictions": ["outcome", "group"],
    "baselines": ["transition"],
    "workplaces": ["transition", "workplace"],
    "workplace_baselines": ["transition", "workplace"],
    "statistics": ["statistic", "transition"],
    "maxima": ["transition", "baseline", "clusters", "parameter"],
    "tests": ["transition", "null", "test"],
}
_FILES = (
    *("manifest.json", "posterior.nc", "study.toml", "results.json", "report.html"),
    *(SYNTHETIC_FILE, *(f"{name}.csv" for name in _LABELS)),
)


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


def check_free(folder: Path, files: Sequence[str] = _FILES) -> None:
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
        names = ["summary", *(["effects", "elasticities"] if record.evidence else [])]
        names += [name for name in _LABELS if (folder / f"{name}.csv").exists()]
        tables = {
            name: read_table(folder / f"{name}.csv", _LABELS[name]) for name in dict.fromkeys(names)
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
