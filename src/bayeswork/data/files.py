"""Data files in and out."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from bayeswork.data.examples import example_name, read_example
from bayeswork.data.formats import Choose, binary, delimited
from bayeswork.data.rows import SYNTHETIC_COLUMN
from bayeswork.errors import InputError

_LARGEST = 50e9
_UNREAD = {".rds", ".rdata", ".rda", ".pkl", ".pickle", ".feather", ".por", ".zip", ".gz", ".7z"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}


def read_data(
    file: str, folder: Path, wanted: Callable[[str], bool] | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """The wanted columns of a file, with its data rows numbered from 1."""

    def choose(names: Sequence[str]) -> list[int]:
        # A run keeps its own copy of synthetic data, which later scenarios must find whole.
        if wanted is None or SYNTHETIC_COLUMN in names:
            return list(range(len(names)))
        return [k for k, name in enumerate(names) if wanted(name)] or [0][: len(names)]

    if example_name(file):
        frame = read_example(file)
    else:
        frame = _read(folder / Path(file).expanduser(), choose, sheet)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def write_table(table: pd.DataFrame, path: Path) -> None:
    """CSV in which a spreadsheet cannot take a label for a formula."""
    guarded = {
        name: table[name].str.replace(r"^(?=['=+\-@\t\r])", "'", regex=True)
        for name in table.select_dtypes(exclude=["number", "bool"])
    }
    table.assign(**guarded).to_csv(path, index=False, lineterminator="\n")


def read_table(path: Path, labels: list[str]) -> pd.DataFrame:
    """The inverse of `write_table`."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=[""])
    numbers = {
        name: table[name].astype(object).astype(float) for name in table.drop(columns=labels)
    }
    return table.assign(**numbers, **{name: table[name].str.removeprefix("'") for name in labels})


def _read(path: Path, choose: Choose, sheet: str | None) -> pd.DataFrame:
    suffix = path.suffix.lower()
    try:
        if not path.is_file():
            raise InputError(
                f"There is no data file {path}. A path in a study is relative to the study file; "
                "correct it, or pass --data."
            )
        if (size := path.stat().st_size) > _LARGEST:
            raise InputError(
                f"{path} has {size / 1e9:,.0f} GB, and the limit is {_LARGEST / 1e9:g}. Save only "
                "the columns and rows that the study needs."
            )
        if suffix in _UNREAD:
            raise InputError(
                f"{path} is a {suffix} file. Save it as CSV, Parquet, Stata, SPSS, SAS or Excel."
            )
        if suffix in (".parquet", ".pq"):
            return binary.read_parquet(path, choose)
        if suffix in binary.READERS:
            return binary.read_labelled(path, choose)
        # Many programs give text the name of a workbook.
        if suffix in _WORKBOOKS and _is_a_workbook(path):
            from bayeswork.data.formats import spreadsheets

            return spreadsheets.read(path, choose, sheet)
        return delimited.read(path, choose)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"Cannot read {path}: {error}. Save it again, or as CSV.") from None


def _is_a_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
