"""A column's values as meant: floats, or labels. NaN and None are missing."""

from collections.abc import Sequence
from contextlib import suppress
from string import ascii_lowercase

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.extensions import ExtensionArray

from bayeswork.errors import InputError, listing, suggest

VERBATIM = pd.StringDtype()  # text that is never retyped, unlike that of type "str" or object
MARKS = {"", ".", "..", "._", *(f".{letter}" for letter in ascii_lowercase)}  # of Stata and SAS
_MISSING = pa.array([*MARKS, "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "#null!", "\\n"])
_NO_AND_YES = pa.array(["no", "yes", "false", "true"])


def find(frame: pd.DataFrame, name: str, key: str, source: str, unread: Sequence[str] = ()) -> int:
    """The position of a column. Letter case and stray spaces matter only to tell two apart."""
    names = [str(column) for column in frame.columns]
    found = [i for i, known in enumerate(names) if known == name] or [
        i for i, known in enumerate(names) if known.strip().casefold() == name.strip().casefold()
    ]
    if not found:
        advice = suggest(name, dict.fromkeys([*names, *unread]))
        raise InputError(f"{key}: {source} has no column '{name}'. {advice}")
    if len(found) > 1:
        raise InputError(f"{key}: {len(found)} columns are called '{name}'. Rename all but one.")
    return found[0]


def is_verbatim(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.StringDtype) and column.dtype.na_value is pd.NA


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each cell's place among the distinct ones, and those as text. The last is the gap."""
    codes, text = _distinct(column)
    return codes, pd.Series(text, dtype="str")


def _distinct(column: pd.Series) -> tuple[np.ndarray, pa.Array]:
    """Columns are read often, and on a few cells Arrow is far quicker than pandas around it."""
    codes, cells = pd.factorize((column.astype("str") if column.dtype == object else column).array)
    cells = cells if cells.dtype == "str" else pd.Series(cells).astype("str").array
    text = pc.utf8_trim_whitespace(pa.array(cells))
    return codes, text.take(np.ma.masked_equal(np.arange(len(text) + 1), len(text)))


def tidy(column: pd.Series, *, read_truth: bool = True) -> pd.Series:
    """Floats if every value is a number, yes/no or missing; otherwise text. Durations are days."""
    if pd.api.types.is_timedelta64_dtype(column):
        column = column / pd.Timedelta(days=1).as_unit("s")
    if pd.api.types.is_numeric_dtype(column):
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), index=column.index)
    codes, text = _distinct(column)
    meant = pd.array(text, "str") if is_verbatim(column) else _guessed(text, read_truth)
    return pd.Series(meant.take(codes), index=column.index)


def _guessed(text: pa.Array, read_truth: bool) -> np.ndarray | ExtensionArray:
    folded = pc.utf8_lower(text)
    is_gap = pc.or_(pc.is_in(folded, _MISSING), pc.equal(text, "NaT")).fill_null(True)
    truth = pc.index_in(folded, _NO_AND_YES)
    if read_truth and pc.all(pc.or_(is_gap, truth.is_valid())).as_py():
        return truth.to_numpy(zero_copy_only=False) % 2.0
    text = pc.if_else(is_gap, None, text)
    if not pc.any(pc.match_substring(text, "_")).as_py():  # Python would read 1_2 as 12
        with suppress(ValueError):
            return text.to_numpy(zero_copy_only=False).astype(float)
    return pd.array(text, "str")


def values(column: pd.Series) -> np.ndarray:
    column = tidy(column)
    if column.dtype == float:
        return column.to_numpy()
    codes, names = pd.factorize(column.array)  # so that equal labels share one object
    return np.append(names.to_numpy(dtype=object), np.array([None]))[codes]


def typical(frame: pd.DataFrame) -> pd.DataFrame:
    """One made-up row with the median of every number and the commonest labels."""
    cells = []
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position].reset_index(drop=True)
        meant = tidy(column)
        is_number = meant.dtype == float
        usual = meant.quantile(0.5, interpolation="lower") if is_number else meant.mode()[0]
        # Taken from the column itself, so that a user's function meets the types it knows.
        cells.append(column.iloc[[(meant == usual).argmax()]].reset_index(drop=True))
    return pd.concat(cells, axis=1).set_axis(frame.columns, axis=1)


def missing(array: np.ndarray) -> np.ndarray:
    return np.asarray(pd.isna(array))


def labels(array: np.ndarray) -> np.ndarray:
    """Values as text, in which 1, 1.0 and "1" are one label."""
    if array.dtype == object:
        return array
    codes, levels = pd.factorize(array.ravel())
    names = [np.format_float_positional(level + 0.0, trim="-") for level in levels]
    return np.array([*names, None], dtype=object)[codes].reshape(array.shape)


def levels(names: np.ndarray) -> list[str]:
    """The distinct labels in order: by value if all are numbers."""
    found = sorted(pd.factorize(names.ravel())[1])
    try:
        return sorted(found, key=float)
    except ValueError:
        return found


def not_numbers(array: np.ndarray) -> np.ndarray:
    return ~missing(array) & missing(pd.to_numeric(array, errors="coerce"))


def in_rows(index: pd.Index, where: np.ndarray, shown: np.ndarray | None = None) -> str:
    """The first rows at fault, with their values."""
    rows = np.flatnonzero(where)
    first = [
        f"{index[row]}" + ("" if shown is None else f" ({_show(shown[row])})") for row in rows[:5]
    ]
    rest = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"data row{'s' if len(rows) > 1 else ''} {listing(first)}{rest}"


def _show(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.14g}" if value.is_integer() else f"{value:g}"
    return f"{value!r:.50}"
