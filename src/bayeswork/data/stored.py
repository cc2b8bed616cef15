"""Each column's type, settled once from all its rows, so that no part of it is read otherwise."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bayeswork.data import columns, dates
from bayeswork.data.labels import READER_NOTES, SINGLE_PRECISION, TIME_UNITS


def as_stored(frame: pd.DataFrame, *, has_nulls: bool) -> pd.DataFrame:
    """`has_nulls` is for a file with types and gaps of its own, in which all text is meant."""
    attrs, frame = dict(frame.attrs), frame.copy(deep=False)
    frame.attrs, notes = {}, [*attrs.get(READER_NOTES, [])]
    units, single = dict(attrs.get(TIME_UNITS, {})), [*attrs.get(SINGLE_PRECISION, [])]
    for place, name in enumerate(frame.columns):
        column = frame.iloc[:, place]
        if str(column.dtype).lower() in ("float32", "float[pyarrow]"):
            frame.isetitem(place, _as_decimals(column))
            single.append(name)
        elif pd.api.types.is_timedelta64_dtype(column):
            units[name] = "day"
        elif _is_text(column):
            is_typed = has_nulls or (column.dtype != object and column.dtype != "str")
            frame.isetitem(place, _as_written(column, is_typed, notes))
    frame.attrs = attrs | {READER_NOTES: notes, TIME_UNITS: units, SINGLE_PRECISION: single}
    return frame


def are_codes(cells: pd.Series, *, is_label: bool = False, is_typed: bool = False) -> bool:
    """Whether the numbers among distinct cells would lose something if they were read so."""
    numerals = cells[cells.str.fullmatch(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")]
    if numerals.isin(["0", "1"]).all():
        return False
    is_padded = numerals.str.match(r"0\d").any()
    if numerals.str.isdigit().all():
        return bool(is_padded or is_typed or (is_label and numerals.str.len().max() > 15))
    if is_padded or not (is_label or is_typed):
        return bool(is_padded)
    if numerals.str.fullmatch(r"\d+[eE]\d+").any():  # a program writes an exponent with a sign
        return True
    has_one_width = numerals.str.len().nunique() == 1 and numerals.str.match(r"\d+\.").all()
    # 1.10 is not the workplace 1.1, but 1.0 is the workplace 1.
    spellings = numerals.str.replace(r"\.0+$", "", regex=True).drop_duplicates()
    is_lossy = spellings.astype(object).astype(float).duplicated().any()
    return bool(is_lossy or (is_typed and has_one_width))  # as the industry 47.11


def as_guessed(text: pd.Series, *, is_untyped: bool) -> pd.Series:
    """A verbatim column as if nothing said that it is text. No two codes are ever merged."""
    guess = columns.tidy(text.astype("str"))
    if guess.dtype == float and one_to_one(text) is None:
        return text
    return guess if is_untyped else text.astype("str")


def one_to_one(codes: pd.Series) -> pd.Series | None:
    """As numbers, if each has a number of its own."""
    numbers = columns.tidy(codes.astype("str"))
    return numbers if numbers.dtype == float and numbers.nunique() == codes.nunique() else None


def _is_text(column: pd.Series) -> bool:
    cells = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return pd.api.types.infer_dtype(cells) == "string"


def _as_written(column: pd.Series, is_typed: bool, notes: list[str]) -> pd.Series:
    """Marked as verbatim only where a guess would change it."""
    codes, text = columns.distinct(column)
    text = text.mask(text.str.lower().isin(columns.MARKS))
    guess = columns.tidy(text)
    like_gaps = text[text.notna() & guess.isna()]
    # Among numbers or dates, NA can only be a gap.
    has_words = guess.dtype != float and not dates.look_like_dates(guess.to_numpy(dtype=object))
    if is_kept := is_typed and has_words and not like_gaps.empty:
        notes.append(
            f"In column '{column.name}', '{like_gaps.iloc[0]}' is a label. If it means missing, "
            "list it in data.missing."
        )
    else:
        text = text.where(guess.notna())
        is_kept = are_codes(text.dropna(), is_typed=is_typed)
    if is_kept:
        return pd.Series(text.astype(columns.VERBATIM).array.take(codes), column.index)
    return column.astype("str") if columns.is_verbatim(column) else column


def _as_decimals(column: pd.Series) -> np.ndarray:
    """The shortest decimals that give these 32 bits: 0.8, and not 0.800000012."""
    single = column.to_numpy(dtype=np.float32, na_value=np.nan)
    decimals = pa.array(single).cast(pa.string()).cast(pa.float64()).to_numpy()
    return np.where(single == np.round(single), single, decimals)
