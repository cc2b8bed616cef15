"""Parquet, Stata, SPSS and SAS. Labels go beside the values, so numbers stay numbers."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.formats import Choose
from bayeswork.data.labels import ALL_COLUMNS, COLUMN_LABELS, READER_NOTES, VALUE_LABELS

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def read_parquet(path: Path, choose: Choose) -> pd.DataFrame:
    from pyarrow import parquet

    names = [n for n in parquet.ParquetDataset(path).schema.names if not n.startswith("__index_")]
    frame = pd.read_parquet(path, columns=[names[place] for place in choose(names)])
    frame = frame.reset_index([n for n in frame.index.names if n and n not in frame])
    frame.attrs = {ALL_COLUMNS: names}
    return frame


def read_labelled(path: Path, choose: Choose) -> pd.DataFrame:
    import pyreadstat

    try:
        return _labelled(path, choose, None)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
            raise
    frame = _labelled(path, choose, "WINDOWS-1252")
    frame.attrs[READER_NOTES] = [
        f"{path.name} is not in the encoding that it states, so it was read as Windows-1252."
    ]
    return frame


def _labelled(path: Path, choose: Choose, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    read = getattr(pyreadstat, READERS[path.suffix.lower()])
    names = read(str(path), metadataonly=True, encoding=encoding)[1].column_names
    wanted = [names[place] for place in choose(names)]
    frame, meta = read(str(path), usecols=wanted, encoding=encoding)
    for name in frame.select_dtypes(object, exclude="str"):
        if pd.api.types.infer_dtype(frame[name]) in ("integer", "integer-na"):
            frame[name] = pd.to_numeric(frame[name])
    frame.attrs = {
        ALL_COLUMNS: names,
        COLUMN_LABELS: {n: text for n, text in meta.column_names_to_labels.items() if text},
        VALUE_LABELS: {
            name: {_code(code): text.strip() for code, text in known.items() if text.strip()}
            for name, known in meta.variable_value_labels.items()
        },
    }
    return frame


def _code(value: str | float) -> str:
    return value if isinstance(value, str) else columns.labels(np.array([float(value)]))[0] or ""
