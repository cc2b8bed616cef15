"""Times as numbers: dates become days, and times that differ by rounding error are tied."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeswork.data import columns, dates
from bayeswork.data.date_arithmetic import as_numbers
from bayeswork.data.labels import SINGLE_PRECISION, TIME_UNITS
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError

_DIGITS = 11
_DURATION = re.compile(r"-?\d+(\.\d+)? days?\b.*|\d+:\d\d:\d\d(\.\d+)?|P(\d+[WD])*(T[\d.HMS]+)?")
_MONTHS_IN = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}


def read_times(
    rows: Rows, texts: Mapping[str, str], unit: str | None
) -> tuple[list[np.ndarray], bool]:
    """The expressions under these keys, and whether they are dates, as days since 1970."""
    are_columns = all(rows.parse(text, key).is_column for key, text in texts.items())
    parts = {key: _read(rows, text, key, unit, are_columns) for key, text in texts.items()}
    for key, text in texts.items():
        refuse_rounded_dates(rows, text, key)
    parts = _from_digits(rows, parts)
    found = [part for part in parts.values() if isinstance(part, dates.Dates)]
    if not found:
        return [np.asarray(part) for part in parts.values()], False
    for key, part in parts.items():
        if isinstance(part, np.ndarray) and np.isnan(part).all():
            found.insert(list(parts).index(key), _plain(np.full(len(part), dates.NO_DATE)))
    if len(found) < len(parts):
        key = next(key for key, part in parts.items() if isinstance(part, dates.Dates))
        raise InputError(
            f"{key} holds dates. Give both data.start and data.stop as dates, or both as numbers."
        )
    return np.split(as_numbers(_on_one_clock(rows, found)), len(found)), True


def refuse_dates_as_periods(rows: Rows, text: str, periods: np.ndarray) -> None:
    """From 202012 to 202101 is one period, and not 89."""
    found = dates.from_digits(distinct := np.unique(periods))
    if found and len(np.unique(distinct // 100)) > 1 and not np.isnat(found.local).any():
        raise InputError(
            f'data.period: "{text}" holds dates, such as {distinct[0]:.0f}. Number the periods in '
            f'steps of 1, as "year({text})" or "12 * year({text}) + month({text})" does.'
        )


def refuse_rounded_dates(rows: Rows, text: str, key: str) -> None:
    """32 bits hold only every other number of eight digits, so 20201229 has lost its day."""
    for name in rows.parse(text, key).names if rows.labels.get(SINGLE_PRECISION) else ():
        values = rows.column(name, key, numeric=False)
        is_single = rows.frame.columns[rows.used[name]] in rows.labels[SINGLE_PRECISION]
        if (
            is_single
            and values.dtype == float
            and (values > 2**24).any()
            and dates.from_digits(values)
        ):
            raise InputError(
                f"{key}: column '{name}' holds dates as 32-bit numbers, which rounds their days. "
                "Make it again from its source, as a date, a long or a double."
            )


def tied(*times: np.ndarray) -> list[np.ndarray]:
    """The same times, with 0.1 + 0.2 equal to 0.3."""
    distinct, place = np.unique(np.concatenate(times), return_inverse=True)
    scale = max(np.abs(distinct).max(), 1e-100)
    is_new = np.diff(distinct, prepend=-np.inf) > scale * 10.0**-_DIGITS
    tidy = np.round(distinct[is_new], _DIGITS + 2 - int(np.ceil(np.log10(scale))))
    return np.split(tidy[np.cumsum(is_new) - 1][place], np.cumsum([len(t) for t in times])[:-1])


def _read(
    rows: Rows, text: str, key: str, unit: str | None, are_columns: bool
) -> np.ndarray | dates.Dates:
    expression, values = rows.parse(text, key), rows.evaluate(text, key, numeric=False)
    if values.dtype == object and expression.is_column:
        if dates.look_like_dates(values):
            return rows.read_dates(values, key)
        if all(map(_DURATION.fullmatch, written := columns.levels(values))):
            _check_unit(key, "day", unit or "day")
            lengths = pd.to_timedelta([length.replace(",", "") for length in written])
            days = pd.Series(lengths / pd.Timedelta(days=1), written)
            return days.reindex(values).to_numpy()
    if values.dtype == object:
        values = np.broadcast_to(expression.times(rows.lookup(key)), len(rows))
        if dates.is_date(values):
            return _plain(values)
    for name in expression.names:
        stored = rows.labels.get(TIME_UNITS, {}).get(rows.frame.columns[rows.used[name]])
        if stored in (*_MONTHS_IN, "week") and are_columns and unit in (None, "day"):
            rows.note(f"The file counts time in {stored}s. Each is read as its first day.")
            return _plain(_first_days(values, stored))
        # Arithmetic may have changed the unit, so a stated one is believed.
        if stored and (expression.is_column or not unit):
            _check_unit(key, stored, unit or "day")
    return values


def _check_unit(key: str, stored: str, unit: str) -> None:
    if stored != unit:
        can_be_stated = stored in ("day", "week", "month", "quarter", "year")
        remedy = f'Set data.unit = "{stored}".' if can_be_stated else "Save them as dates."
        raise InputError(f"{key}: the file counts these times in {stored}s, not {unit}s. {remedy}")


def _first_days(counts: np.ndarray, unit: str) -> np.ndarray:
    """Of Stata's periods, which count from 1960. Its years have 52 weeks."""
    if unit == "week":
        return _first_days(counts // 52 + 1960, "year") + (counts % 52 * 7).astype("m8[D]")
    months = (counts - 1960 * (unit == "year")) * _MONTHS_IN[unit]
    return (np.datetime64("1960-01") + months.astype("m8[M]")).astype("datetime64[us]")


def _plain(local: np.ndarray) -> dates.Dates:
    unknown, doubts = np.full(len(local), np.nan), np.zeros(len(local), dtype=bool)
    return dates.Dates(local, unknown, doubts, frozenset(dates.ORDERS))


def _from_digits(
    rows: Rows, parts: dict[str, np.ndarray | dates.Dates]
) -> dict[str, np.ndarray | dates.Dates]:
    """Numbers like 20201228. They are judged together, so that all are read in one way."""
    numbers = {k: part for k, part in parts.items() if isinstance(part, np.ndarray) and part.any()}
    found = dates.from_digits(np.concatenate(list(numbers.values()))) if numbers else None
    if found is None or np.isnat(found.local).all():
        return parts
    read = dict(parts)
    for k, (key, values) in enumerate(numbers.items()):
        own = slice(k * len(rows), (k + 1) * len(rows))
        part = replace(
            found,
            local=found.local[own],
            offset=found.offset[own],
            is_doubtful=found.is_doubtful[own],
        )
        rows.check_dates(part, values, key)
        read[key] = part
    first = np.flatnonzero(~np.isnat(found.local))[:1]
    number = np.concatenate(list(numbers.values()))[first][0]
    rows.note(f"Times are dates: {number:.0f} is read as {dates.as_text(found.local[first])[0]}.")
    return read


def _on_one_clock(rows: Rows, parts: list[dates.Dates]) -> np.ndarray:
    """Dates keep their whole days across a change of the clocks; moments keep the time between."""
    local = np.concatenate([part.local for part in parts])
    offset = np.concatenate([part.offset for part in parts])
    is_real = ~np.isnat(local) & ~dates.is_placeholder(local)
    if len(zones := np.unique(offset[is_real & ~np.isnan(offset)])) > 1:
        seconds = pd.unique((local - local.astype("datetime64[D]"))[is_real].astype("m8[s]"))
        if len(set(seconds.astype(int) % 86_399)) > 1:  # a day may end at 23:59:59
            ahead = np.where(is_real, np.nan_to_num(offset - zones[0]), 0)
            return local - (3600 * ahead).astype("m8[s]")
    elif (days := dates.on_whole_days(local)) is not None:
        rows.note("The times are local midnights saved in UTC, so they are read as whole days.")
        return days
    return local
