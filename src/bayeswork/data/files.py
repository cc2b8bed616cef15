"""Data files in and out."""

from pathlib import Path

import pandas as pd

from bayeswork.data.examples import example_name, read_example
from bayeswork.data.formats import Request, arrow, containers, delimited, labelled, r
from bayeswork.errors import InputError

_LARGEST = 50e9
_UNREAD = {".pkl", ".pickle", ".7z", ".rar", ".tar", ".tgz", ".zst", ".fst", ".qs", ".json"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_READERS = {
    **dict.fromkeys(arrow.PARQUET, arrow.read_parquet),
    **dict.fromkeys(arrow.FEATHER, arrow.read_feather),
    **dict.fromkeys(labelled.READERS, labelled.read),
    **dict.fromkeys(r.SUFFIXES, r.read),
}
_TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", *_WORKBOOKS, *_READERS}


def read_data(file: str, folder: Path, request: Request | None = None) -> pd.DataFrame:
    """The wanted columns of a file, with its data rows numbered from 1."""
    if example_name(file):
        frame = read_example(file)
    else:
        frame = _read(folder / Path(file).expanduser(), request or Request())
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


def _read(path: Path, request: Request) -> pd.DataFrame:
    try:
        if path.is_dir():
            return arrow.read_folder(path, request)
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
        return _read_source(containers.unpacked(path, _TABLES), request)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"Cannot read {path}: {error}. Save it again, or as CSV.") from None


def _read_source(source: containers.Source, request: Request) -> pd.DataFrame:
    if source.suffix in _UNREAD:
        raise InputError(
            f"{source.path} is a {source.suffix} file. Save it as CSV, Parquet, Stata, SPSS, SAS "
            "or Excel."
        )
    reader = _READERS.get(source.suffix)
    # Many programs give text the name of a workbook.
    if source.suffix in _WORKBOOKS and source.start(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        from bayeswork.data.formats import spreadsheets

        reader = spreadsheets.read
    if reader is None:
        return delimited.read(source, request)
    with source.on_disk(_LARGEST) as path:
        return reader(path, request)
