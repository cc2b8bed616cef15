"""When each row starts and stops, with the spells still under way cut at the date of extraction."""

import re
from dataclasses import dataclass

import numpy as np

from bayeswork.data import columns, dates
from bayeswork.data.date_arithmetic import as_numbers
from bayeswork.data.rows import Rows
from bayeswork.data.times import read_times, refuse_rounded_dates
from bayeswork.errors import InputError, counted
from bayeswork.families.multistate.spec import DAYS_A_YEAR, SpellData

_LIFE, _APART = 150 * DAYS_A_YEAR, 3 * DAYS_A_YEAR
# An earlier end is believed. This is not today's date, so that a file reads alike in any year.
_MAY_BE_AHEAD = float(as_numbers(dates.literal("2028-01-01")))
# What a zero becomes in Excel, Stata and Unix, and what 9999-12-31 does with two digits.
_ZEROS = np.array(["1901-01-01", "1904-01-01", "1960-01-01", "1970-01-01", "1999-12-31"], "M8[us]")
_LAST_DAYS = (2_958_465, 2_936_549, 2_932_896)  # 9999-12-31 in Excel, in Stata and SAS, and in R


@dataclass(frozen=True)
class Spans:
    """Every array is by row."""

    start: np.ndarray
    stop: np.ndarray
    is_cut: np.ndarray  # at data.extracted, and so censored
    is_dated: bool

    def __getitem__(self, kept: np.ndarray) -> "Spans":
        return Spans(self.start[kept], self.stop[kept], self.is_cut[kept], self.is_dated)


def read_spans(rows: Rows, data: SpellData, moves: np.ndarray, is_strict: bool) -> Spans:
    """Leaves out the rows without times; unless strict, also those that are open.

    `moves` marks the rows that claim to end in a move.
    """
    # A duration such as "last - first" is open where its last date is.
    last, start, stop, is_dated = _last_date(rows, data), *np.zeros((2, len(rows))), False
    if last is None:
        texts = {"data.start": data.start or "0", "data.stop": data.stop}
        (start, stop), is_dated = read_times(rows, texts, data.unit)
    end = stop if last is None else as_numbers(last)
    has_dates = is_dated or last is not None
    is_blank = np.isnan(end) & (has_dates or bool(data.start))
    limit = _extracted(rows, data, has_dates)
    is_filler = _fillers(start if is_dated else None, end, limit) if has_dates else _nines(stop)
    if is_dated and is_strict:
        _refuse_unknown_starts(rows, data, start)
    if not moves.all():  # the file tells moves from censoring, so these spells did end
        is_blank &= ~moves
        rows.refuse(
            is_filler & moves & is_strict,
            "The row ends in a move, but data.stop is a placeholder",
            "Give the true end, or take the move away if the spell is still under way."
            + (
                " If the date is true, set data.extracted to the date of extraction."
                if has_dates
                else ""
            ),
            _written(rows, data),
        )
    is_cut = is_blank | is_filler
    if limit is None:
        _refuse_open_ends(rows, data, is_cut & is_strict, has_dates)
        stop = np.where(is_cut, np.nan, stop)
    else:
        is_cut |= end > limit
        stop = np.where(is_cut, limit, stop)
        if is_cut.any():
            rows.note(f"data.extracted censors {counted(is_cut.sum(), 'spell')} still under way.")
        if last is not None:
            last = np.where(is_cut, dates.literal(str(data.extracted)), last)
    if last is not None:
        stop = _duration(rows, data, last)
    spans = _complete(rows, data, Spans(start, stop, is_cut, is_dated))
    if is_strict and not has_dates and not data.unit and not rows.audit.synthetic:
        _refuse_other_units(rows, spans.stop - spans.start)
    return spans


def _complete(rows: Rows, data: SpellData, spans: Spans) -> Spans:
    def without(where: np.ndarray, reason: str) -> Spans:
        rows.leave_out(where, reason)
        return spans[~where]

    spans = without(spans.is_cut & (spans.stop < spans.start), "it starts after data.extracted")
    for name in rows.parse(data.stop, "data.stop").names:
        if (is_unknown := np.isnan(spans.stop)).any():
            absent = columns.missing(rows.column(name, "data.stop", numeric=False))
            spans = without(absent & is_unknown, f"column '{name}' is missing")
    return without(np.isnan(spans.stop), f'"{data.stop}" is undefined')


def _last_date(rows: Rows, data: SpellData) -> np.ndarray | None:
    """Of a duration that subtracts one column of dates from another."""
    expression = rows.parse(data.stop, "data.stop")
    if data.start or not re.match(r"[(\s]*(\w+|`[^`]+`)\s*-\s*[^\d\s]", data.stop):
        return None
    if len(expression.names) < 2:
        return None
    last = rows.column(expression.names[0], "data.stop")
    if dates.is_date(last):
        return last
    found = dates.from_digits(last)
    if found is None or found.is_doubtful.any() or np.nanmax(last) < 1e6:
        return None
    refuse_rounded_dates(rows, data.stop, "data.stop")
    rows.check_dates(found, last, "data.stop")
    return found.local


def _duration(rows: Rows, data: SpellData, last: np.ndarray) -> np.ndarray:
    expression, lookup = rows.parse(data.stop, "data.stop"), rows.lookup("data.stop")
    return expression.evaluate(
        lambda name, numeric: last if name == expression.names[0] else lookup(name, numeric)
    )


def _written(rows: Rows, data: SpellData) -> np.ndarray | None:
    names = rows.parse(data.stop, "data.stop").names
    if not names:
        return None
    values = columns.labels(rows.column(names[0], "data.stop", numeric=False))
    return np.where(columns.missing(values), "", values)


def _as_dates(days: np.ndarray) -> np.ndarray:
    return np.floor(days).astype("m8[D]") + np.datetime64(0, "us")


def _fillers(start: np.ndarray | None, end: np.ndarray, limit: float | None) -> np.ndarray:
    """Dates that stand for 'not yet': the usual ones, and any years beyond the rest of the data."""
    day = _as_dates(end)
    is_ahead = (end >= _first_far_end(start, end)) & (limit is None or end > limit)
    if start is None:
        return is_ahead | dates.is_placeholder(day)
    is_apart = (end < start) | (end > start.max() + _APART)
    return (
        is_ahead | (dates.is_placeholder(day) & is_apart) | (np.isin(day, _ZEROS) & (end < start))
    )


def _first_far_end(start: np.ndarray | None, end: np.ndarray) -> float:
    known = end[~np.isnan(end)]
    if start is None:
        days = np.unique(known[~dates.is_placeholder(_as_dates(known))])
    else:
        days = np.unique([start.max(), *np.unique(known[known > start.max()])])
    is_far = (np.diff(days) > _APART) & (days[1:] >= _MAY_BE_AHEAD)
    return float(days[1:][is_far].min(initial=np.inf))


def _nines(stop: np.ndarray) -> np.ndarray:
    """Numbers such as 9999, where they are far above all others."""
    is_code = np.isin(stop, [*(10**k - 1 for k in range(3, 11)), *_LAST_DAYS])
    others = stop[~is_code & ~np.isnan(stop)]
    return is_code & (stop > 3 * others.max()) if len(others) else np.zeros(len(stop), dtype=bool)


def _refuse_unknown_starts(rows: Rows, data: SpellData, start: np.ndarray) -> None:
    day = _as_dates(start)
    is_round = dates.is_placeholder(day) | np.isin(day, _ZEROS)
    if is_round.any() and not is_round.all():
        others, apart = start[~is_round], 20 * DAYS_A_YEAR
        rows.refuse(
            is_round & ((start < others.min() - apart) | (start > others.max() + apart)),
            "data.start is a placeholder",
            "Give the true start, or list the value in data.missing to leave those rows out.",
            rows.evaluate(str(data.start), "data.start", numeric=False),
        )


def _extracted(rows: Rows, data: SpellData, has_dates: bool) -> float | None:
    if not data.extracted or (rows.audit.synthetic and not has_dates):
        return None
    if has_dates:
        if not dates.is_literal(data.extracted):
            raise InputError(f"data.extracted is '{data.extracted}'. Write a date as 2024-01-31.")
        return float(as_numbers(dates.literal(data.extracted)))
    if not data.start:
        raise InputError("data.extracted needs to know when spells began. Give data.start.")
    if not re.fullmatch(r"-?\d+(\.\d+)?", data.extracted):
        raise InputError("data.extracted: the times are numbers. Give a number on their clock.")
    return float(data.extracted)


def _refuse_open_ends(rows: Rows, data: SpellData, is_open: np.ndarray, has_dates: bool) -> None:
    """Leaving them out would drop the longest spells, and raise every hazard."""
    if not is_open.any():
        return
    remedy = "Give the time for which each was seen, or list the value in data.missing."
    if has_dates or data.start:
        example = "date of extraction, as 2024-01-31" if has_dates else "time of extraction"
        remedy = (
            f"If these spells were still under way, set data.extracted to the {example}: they "
            "are censored there. Otherwise leave them out with data.keep."
        )
    rows.refuse(is_open, "data.stop is empty or a placeholder", remedy, _written(rows, data))


def _refuse_other_units(rows: Rows, length: np.ndarray) -> None:
    rows.refuse(
        length > _LIFE,
        "Taken as days, a spell lasts over 150 years",
        'Divide seconds by 86400 and milliseconds by 86400000, as in stop = "last / 86400", in '
        'start too; and correct any placeholder. If the times are right, set data.unit = "day".',
        length,
    )
