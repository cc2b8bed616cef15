"""Times as numbers: dates become days, and times that differ by rounding error are tied."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError

_DIGITS = 11
_DAY_FIRST = ("%d/%m/%Y", "%d/%m/%Y %H:%M", "%d/%m/%Y %H:%M:%S")
_WRITINGS = (
    ("ISO8601",),
    ("%d%b%Y", "%d/%b/%Y", "%d %b %Y", "%d %B %Y"),
    _DAY_FIRST,
    tuple(form.replace("%d/%m", "%m/%d") for form in _DAY_FIRST),
)


def read_times(rows: Rows, texts: Mapping[str, str]) -> tuple[list[np.ndarray], bool]:
    """The expressions under these keys, and whether they are dates, as days since 1970."""
    values = [rows.evaluate(text, key, numeric=False) for key, text in texts.items()]
    is_date = [
        part.dtype == object and pd.Series(part[:50], dtype="str").str.contains(r"\d{4}").any()
        for part in values
    ]
    if not any(is_date):
        return [rows.evaluate(text, key) for key, text in texts.items()], False
    if len(texts) < 2 or not all(is_date):
        raise InputError(
            f"{list(texts)[is_date.index(True)]} holds dates or text. Give both data.start and "
            "data.stop as dates, or both as numbers."
        )
    codes, written = pd.factorize(np.concatenate(values))
    readings = [_days(pd.Series(written, dtype="str"), forms) for forms in _WRITINGS]
    best, second = sorted(readings, key=lambda days: np.isnan(days).sum())[:2]
    found = np.split(best[codes], len(values))
    for key, days, part in zip(texts, found, values, strict=True):
        rows.refuse(
            np.isnan(days) & ~columns.missing(part),
            f"{key} is not a date like the others",
            "Write dates as 2024-01-31.",
            part,
        )
    if not np.isnan(second).any() and (second != best).any():
        rows.refuse(
            (second != best)[codes].reshape(len(values), -1).any(axis=0),
            f"{' and '.join(texts)}: day and month could be either way round",
            "Write dates as 2024-01-31.",
            values[0],
        )
    return found, True


def tied(*times: np.ndarray) -> list[np.ndarray]:
    """The same times, with 0.1 + 0.2 equal to 0.3."""
    distinct, place = np.unique(np.concatenate(times), return_inverse=True)
    scale = max(np.abs(distinct).max(), 1e-100)
    is_new = np.diff(distinct, prepend=-np.inf) > scale * 10.0**-_DIGITS
    tidy = np.round(distinct[is_new], _DIGITS + 2 - int(np.ceil(np.log10(scale))))
    return np.split(tidy[np.cumsum(is_new) - 1][place], np.cumsum([len(t) for t in times])[:-1])


def _days(written: pd.Series, forms: tuple[str, ...]) -> np.ndarray:
    if forms == ("ISO8601",):
        written = written.where(written.str.match(r"\d{4}[-/.]\d\d?[-/.]\d"))
    else:
        written = written.str.replace(r"[-.]", "/", regex=True)
    days = np.full(len(written), np.nan)
    for form in forms:
        dates = pd.to_datetime(written, format=form, errors="coerce", utc=True)
        since = (dates - pd.Timestamp(0, tz="UTC").as_unit("s")) / pd.Timedelta(days=1).as_unit("s")
        days = np.where(np.isnan(days), since.to_numpy(dtype=float, na_value=np.nan), days)
    return days
