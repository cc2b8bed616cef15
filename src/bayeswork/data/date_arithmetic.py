"""What an expression may do with dates: compare them, subtract them, and add days."""

import numpy as np

from bayeswork.data import dates
from bayeswork.data.dates import DAY, NO_DATE, is_date


class DateError(Exception):
    """Its text follows the expression's in a message."""


def paired(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both as dates, if either is one."""
    if is_date(a) == is_date(b):
        return a, b
    first, second = (side if is_date(side) else _from_digits(side) for side in (a, b))
    if first is None or second is None:
        raise DateError(
            "mixes a date with a number. Compare a column of dates with a date in quotes, as "
            "'2024-01-31', and a column of numbers with a number."
        )
    return first, second


def as_numbers(values: np.ndarray) -> np.ndarray:
    """For comparing."""
    return np.asarray((values - np.datetime64(0, "us")) / DAY) if is_date(values) else values


def part_of(values: np.ndarray, part: str) -> np.ndarray:
    """The year, or the month from 1."""
    days = values if is_date(values) else _from_digits(values)
    if days is None:
        raise DateError(f"takes the {part} of a number. Give it a column of dates.")
    months = np.where(np.isnat(days), np.nan, days.astype("datetime64[M]").astype(float))
    return np.asarray(1970 + months // 12 if part == "year" else 1 + months % 12)


def added(a: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    """None if there is no date in it."""
    if is_date(a) and is_date(b):
        raise DateError("adds two dates. Add a number of days, or subtract one date from another.")
    if not is_date(a) and not is_date(b):
        return None
    day, days = (a, b) if is_date(a) else (b, a)
    return np.asarray(day + np.round(days * (DAY / np.timedelta64(1, "us"))).astype("m8[us]"))


def subtracted(a: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    """None if there is no date in it. Two numbers such as 20201228 count as dates."""
    if not is_date(a) and not is_date(b) and not (_has_a_year(a) and _has_a_year(b)):
        return None
    first, second = (side if is_date(side) else _from_digits(side) for side in (a, b))
    if is_date(a) and second is None:
        return added(a, -b)
    if first is None or second is None:
        paired(a, b)
        return None
    for side in (first, second):
        if side.ndim and (is_placeholder := dates.is_placeholder(side)).any():
            day = dates.as_text(side[is_placeholder][:1])[0]
            raise DateError(
                f"counts days to or from {day}, which stands for no date. List it, as it is "
                "written, in data.missing."
            )
    return np.asarray((first - second) / DAY)


def _has_a_year(numbers: np.ndarray) -> bool:
    """A quick look at the first values, since most differences are of money."""
    first = numbers.flat[:200]
    first = first[(first > 0) & (first < 8.8e7)]
    years = np.stack([first // 10_000, first % 10_000 * (first > 1e6)])
    return bool(len(first) and ((years >= 1900) & (years <= 2100)).any(axis=0).all())


def _from_digits(numbers: np.ndarray) -> np.ndarray | None:
    if np.isnan(numbers).all():
        return np.full(numbers.shape, NO_DATE)
    found = dates.from_digits(numbers)
    if found is None:
        return None
    if found.lacks_century:
        raise DateError("has years that could be of either century. Write dates as 2024-01-31.")
    if found.is_doubtful.any():
        raise DateError(f"has dates whose day and month could be either way. {dates.AMBIGUOUS}")
    if (is_wrong := np.isnat(found.local) & ~np.isnan(numbers.ravel())).any():
        raise DateError(f"reads {numbers.ravel()[is_wrong][0]:.0f} among dates. Correct it.")
    return found.local.reshape(numbers.shape)
