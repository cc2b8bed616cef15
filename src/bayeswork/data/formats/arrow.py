"""Parquet, as a file or a folder of parts, and Feather."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from bayeswork.data.formats import Request
from bayeswork.data.formats.cells import Cells
from bayeswork.data.labels import ALL_COLUMNS
from bayeswork.data.stored import as_stored
from bayeswork.errors import InputError

PARQUET, FEATHER = {".parquet", ".pq"}, {".feather", ".arrow", ".ipc"}
_SPARK = {
    "coerce_int96_timestamp_unit": "us"
}  # in nanoseconds, 9999-12-31 would wrap round to 1816


def read_parquet(path: Path, request: Request) -> pd.DataFrame:
    from pyarrow import parquet

    names = _names(parquet.read_schema(path).names)
    return _finished(pd.read_parquet(path, columns=_wanted(names, request), **_SPARK), names)


def read_feather(path: Path, request: Request) -> pd.DataFrame:
    with pa.OSFile(str(path)) as file:
        names = _names(pa.ipc.open_file(file).schema.names)
    return _finished(pd.read_feather(path, columns=_wanted(names, request)), names)


def read_folder(path: Path, request: Request) -> pd.DataFrame:
    """Folders named like year=2020 give a column, which is typed as in a text file."""
    from pyarrow import dataset, parquet

    parts = _parts(path)
    folders = (folder for part in parts for folder in part.relative_to(path).parent.parts)
    keys = dict.fromkeys(folder.partition("=")[0] for folder in folders if "=" in folder)
    schemas = [parquet.ParquetFile(part, **_SPARK).schema_arrow for part in parts]
    schema = pa.unify_schemas(schemas, promote_options="permissive").remove_metadata()
    by_folder = pa.schema([(key, pa.string()) for key in keys if key not in schema.names])
    whole = dataset.dataset(
        list(map(str, parts)),
        schema=pa.unify_schemas([schema, by_folder]),
        format=dataset.ParquetFileFormat(**_SPARK),
        partitioning=dataset.partitioning(by_folder, flavor="hive") if by_folder else None,
        partition_base_dir=str(path),
    )
    names = _names(whole.schema.names)
    table = whole.to_table(columns=_wanted(names, request))
    frame = table.to_pandas()
    untyped = [name for name in by_folder.names if name in frame]
    cells = Cells(untyped, {k: table[name].fill_null("") for k, name in enumerate(untyped)})
    typed, frame = cells.frame(request), _finished(frame, names)
    for name in untyped:
        frame[name] = typed[name]
    return frame


def _parts(path: Path) -> list[Path]:
    if (path / "_delta_log").exists():
        raise InputError(
            f"{path} is a Delta table, which also keeps rows that were deleted. Export it as "
            "plain Parquet."
        )
    parts = [
        file
        for file in sorted(path.rglob("*"))
        if not any(name[0] in "._" for name in file.relative_to(path).parts) and _is_parquet(file)
    ]
    if not parts:
        raise InputError(f"{path} is a folder without Parquet files. Name a file in data.file.")
    return parts


def _is_parquet(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1" or file.suffix.lower() in PARQUET


def _names(stored: list[str]) -> list[str]:
    return [name for name in stored if not name.startswith("__index_")]


def _wanted(names: list[str], request: Request) -> list[str]:
    return [names[place] for place in request.choose(names)]


def _finished(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    frame = frame.reset_index([n for n in frame.index.names if n and n not in frame])
    frame.attrs = {ALL_COLUMNS: names}
    return as_stored(frame.reset_index(drop=True), has_nulls=True)
