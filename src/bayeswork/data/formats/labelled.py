"""Stata, SPSS and SAS. Labels go beside the values, so numbers stay numbers."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.formats import Request, clocks
from bayeswork.data.labels import ALL_COLUMNS, COLUMN_LABELS, READER_NOTES, TIME_UNITS, VALUE_LABELS
from bayeswork.data.stored import as_stored

READERS = {
    ".dta": ("read_dta", clocks.stata),
    ".sav": ("read_sav", clocks.spss),
    ".zsav": ("read_sav", clocks.spss),
    ".por": ("read_por", clocks.spss),
    ".sas7bdat": ("read_sas7bdat", clocks.sas),
    ".xpt": ("read_xport", clocks.sas),
}


def read(path: Path, request: Request) -> pd.DataFrame:
    import pyreadstat

    try:
        return _read(path, request)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
            raise
    frame = _read(path, request, encoding="WINDOWS-1252")
    frame.attrs.setdefault(READER_NOTES, []).append(
        f"{path.name} is not in the encoding that it states, so it was read as Windows-1252."
    )
    return frame


def _read(path: Path, request: Request, **options: str) -> pd.DataFrame:
    import pyreadstat

    function, timed = READERS[path.suffix.lower()]
    reader = getattr(pyreadstat, function)
    names = reader(str(path), metadataonly=True, **options)[1].column_names
    wanted = [names[place] for place in request.choose(names)]
    # pyreadstat knows only some of the date formats.
    frame, meta = reader(str(path), usecols=wanted, disable_datetime_conversion=True, **options)
    units = {}
    for name in frame:
        if meta.readstat_variable_types[name] == "string":
            continue
        numbers, form = pd.to_numeric(frame[name]), meta.original_variable_types[name] or ""
        is_single = meta.readstat_variable_types[name] == "float"
        frame[name] = timed(numbers.astype("float32") if is_single else numbers, form)
        if unit := clocks.stata_unit(form):
            units[name] = unit
    frame.attrs = {
        ALL_COLUMNS: names,
        COLUMN_LABELS: {n: text for n, text in meta.column_names_to_labels.items() if text},
        TIME_UNITS: units,
        VALUE_LABELS: {
            name: {code_of(code): text.strip() for code, text in known.items() if text.strip()}
            for name, known in meta.variable_value_labels.items()
        },
    }
    return as_stored(frame, has_nulls=True)


def code_of(value: str | float) -> str:
    return value if isinstance(value, str) else columns.labels(np.array([float(value)]))[0] or ""
