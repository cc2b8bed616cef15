"""The range of everything that a model reads, and values in it that look like codes."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayeswork.data.audit import Range
from bayeswork.data.rows import Rows
from bayeswork.errors import counted

_NINES = {10.0**digits - k for digits in range(2, 13) for k in (1, 2, 3)}
_WITH_DECIMALS = {round(10**digits - step, 2) for digits in range(2, 10) for step in (0.1, 0.01)}
_REPEATED = {float(digit * digits) for digit in "78" for digits in range(2, 10)}
_HIGH_CODES = sorted(_NINES | _WITH_DECIMALS | _REPEATED)
_LOW_CODES = [-9, -8, -7, *(-code for code in _HIGH_CODES)]
_UNMISTAKABLE = 999_990  # at the top of a column, so many nines are no accident
_MANY_LEVELS = 10
_RECODES = re.compile(r"\b(where|clip|min|max|missing|C)\(|[<>=]|\bin\b")


def measure(rows: Rows, label: str, values: np.ndarray) -> None:
    """Add a line to the audit's ranges. Missing values do not count."""
    if len(seen := values[np.isfinite(values)]):
        figures = (float(figure(seen)) for figure in (np.min, np.median, np.max))
        rows.audit.ranges.setdefault(label, Range(*figures))


def measure_key(
    rows: Rows, label: str, text: str | None, key: str, among: np.ndarray | None = None
) -> None:
    """The range of a key's expression, as the model sees it."""
    if text and rows.has(text) and (names := rows.parse(text, key).names):
        measure(rows, label, rows.evaluate(text, key, among=among))
        for name in () if _RECODES.search(text) else names:
            _flag_codes(rows, name, _column(rows, name, among))


def measure_columns(rows: Rows, texts: Iterable[str], among: np.ndarray | None = None) -> None:
    """The ranges of the columns behind some terms: of age, rather than log(age / 40)."""
    is_taken_as_it_is: dict[str, bool] = {}
    for text in filter(rows.has, texts):  # a contract that is not on offer need not be there
        for name in rows.parse(text, "data").names:
            is_taken_as_it_is[name] = is_taken_as_it_is.get(name) or not _RECODES.search(text)
    for name, as_it_is in is_taken_as_it_is.items():
        values = _column(rows, name, among)
        if values.dtype != float:
            rows.audit.categories[name] = pd.Series(values).nunique()
            continue
        measure(rows, name, values)
        if as_it_is:
            _flag_codes(rows, name, values)


def measure_weights(rows: Rows, weight: str | None, frequency: str | None = None) -> None:
    for label, text in (("weight", weight), ("frequency", frequency)):
        if text:
            measure(rows, f"data.{label}", rows.evaluate(text, f"data.{label}"))


def _column(rows: Rows, name: str, among: np.ndarray | None) -> np.ndarray:
    values = rows.column(name, "data", numeric=False, among=among)
    if among is None:
        return values
    return np.where(among, values, np.array(np.nan if values.dtype == float else None))


def _flag_codes(rows: Rows, name: str, values: np.ndarray) -> None:
    if values.dtype == float and (is_code := _codes(values)).any():
        rows.audit.caution(
            f"Column '{name}' seems to hold a code for missing, such as 99 or -9, in "
            f"{counted(len(np.unique(rows.positions[is_code])), 'row')}. It is used as a number. "
            "If it is a code, list it in data.missing.",
            rows=list(dict.fromkeys(rows.frame.index[is_code])),
        )


def _codes(values: np.ndarray) -> np.ndarray:
    """Numbers that surveys use for "unknown", where they lie well apart from all the others."""
    is_high, is_low = np.isin(values, _HIGH_CODES), np.isin(values, _LOW_CODES)
    rest = values[~is_high & ~is_low & ~np.isnan(values)]
    if not len(rest):
        return np.zeros(len(values), dtype=bool)
    low, high = rest.min(), rest.max()
    if high == 9 and set(np.unique(rest)) in ({0, 1, 9}, {1, 2, 9}):  # yes, no and unknown
        return values == 9
    gap = max(high - low, abs(high) / 2) / 2
    is_high &= (values > high + gap) | (values > max(high, _UNMISTAKABLE))
    is_low &= (values < low - gap) | ((values < low) & (np.mean(rest < 0) < 0.01))
    levels = np.unique(rest)
    if len(levels) > _MANY_LEVELS:
        is_low |= (values == -1) & (low == -1) & (levels[1] >= 2)
        is_high |= (values == high) & (high > 50 * levels[-2] > 0)  # a code that was rescaled
    return is_high | is_low
