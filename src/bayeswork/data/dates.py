"""Dates, from the many ways in which they are written."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

DAY, NO_DATE = np.timedelta64(86_400_000_000, "us"), np.datetime64("NaT", "us")
FAR = np.datetime64("9999-12-31", "us")
ORDERS = ("dmy", "mdy", "ymd")
AMBIGUOUS = 'Set data.date_order to "dmy", "mdy" or "ymd", or write dates as 2024-01-31.'
_LAST_SHORT_YEAR = 2029  # as in spreadsheets; fixed, so that a file reads alike in any year
_NEAR = 5  # years
_EARLIEST_OF_PROGRAMS = np.array(
    [
        *("0001-01-01", "1000-01-01", "1582-10-14", "1601-01-01", "1753-01-01", "1800-01-01"),
        *("1899-12-30", "1899-12-31", "1900-01-01"),
    ],
    dtype="datetime64[us]",
)
# For each way of writing, its forms once every separator is a slash.
_FORMS = {
    "plain": ("%Y/%m/%d", "%d/%b/%Y", "%b/%d/%Y", "%Y/%b/%d", "%d/%b/%y", "%b/%d/%y"),
    "dmy": ("%d/%m/%Y", "%d/%m/%y"),
    "mdy": ("%m/%d/%Y", "%m/%d/%y"),
    "ymd": ("%y/%m/%d", "%y/%b/%d"),
    "months": ("%Y/%m", "%m/%Y", "%b/%Y", "%Y/%b"),
    "day of year": ("%Y/j/%j",),
}
# For a date of so many digits, how to put its separators back.
_DIGITS = (
    (14, r"(\d{8})(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (12, r"(\d{8})(\d\d)(\d\d)", r"\1 \2:\3"),
    (8, r"(\d{4})(\d\d)(\d\d)", r"\1/\2/\3"),
    (8, r"(\d\d)(\d\d)(\d{4})", r"\1/\2/\3"),
    (7, r"(\d{4})(\d{3})", r"\1/j/\2"),
    (6, r"(\d{4})(\d\d)", r"\1/\2"),
    (6, r"(\d\d)(\d\d)(\d\d)", r"\1/\2/\3"),
)
_PARTS = (
    r"^(?P<day>.*?)(?:[t :_,]+(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|[a-z]{3,4}|[-+]\d\d(?::?\d\d)?)?)?$"
)
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_LOOKS = re.compile(
    rf"\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}\b|\d{{4}}-\d\d?-\d|\d{{8}}t\d|\d{{4}}[-/mq]\d\d?$"
    rf"|(\w+,? )?(\d+\w?\w?\W*)?({_MONTH})[a-z]*\W*\d\d"
    r"|\d\d?/\d{4}$|\d{4}-?q\d",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Dates:
    local: np.ndarray  # as the clock on the wall showed; NaT where there is no date
    offset: np.ndarray  # hours ahead of UTC; NaN where none is written
    is_doubtful: np.ndarray  # another order of day, month and year gives another date
    orders: frozenset[str]  # those that the values allow
    short_years: str = ""  # the range given to years of two digits
    lacks_century: bool = False  # those could be of either century


def is_date(values: np.ndarray) -> bool:
    return values.dtype.kind == "M"


def is_literal(text: str) -> bool:
    """Whether it is a date as a study writes one."""
    is_iso = re.fullmatch(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?", text)
    return bool(is_iso) and not pd.isna(pd.to_datetime(text, errors="coerce"))


def literal(text: str) -> np.ndarray:
    return np.array(text, dtype="datetime64[us]")


def as_text(values: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(values.ravel())
    text = pd.Series(distinct).astype("str").tolist()
    return np.array([*text, None], dtype=object)[codes].reshape(values.shape)


def is_placeholder(values: np.ndarray) -> np.ndarray:
    """The dates that registers write for 'not yet' or 'not known'."""
    return (values >= np.datetime64("2099-01-01")) | np.isin(values, _EARLIEST_OF_PROGRAMS)


def look_like_dates(values: np.ndarray) -> bool:
    if values.dtype != object:
        return False
    first = pd.unique(values[:1000][~pd.isna(values[:1000])])
    first = first if len(first) else values[~pd.isna(values)]
    looks = [bool(_LOOKS.match(str(text))) for text in first[:50]]
    return any(looks) and 2 * sum(looks) >= len(looks)


def parse(values: np.ndarray, orders: Collection[str] = ORDERS) -> Dates:
    """In the one way that reads the most. `orders` decides among several that read as many."""
    codes, written = pd.factorize(values)
    text = pc.utf8_lower(pa.array([*written, ""], pa.string()))
    text = pc.replace_substring_regex(text, r"^(\d{8})t?(\d\d)(\d\d)(\d\d)?$", r"\1 \2:\3:\4")
    text = pc.replace_substring_regex(text, r"(\d)[ -](\d\d?)\.(\d\d)\.(\d\d)", r"\1 \2:\3:\4")
    parts = pc.extract_regex(pc.utf8_rtrim(text, ":"), _PARTS)
    day_codes, days = pd.factorize(pd.Series(parts.field("day"), dtype="str").fillna(""))
    readings = _readings(pd.Series(days), len(orders) == 1)
    failures = {way: np.isnat(found).sum() for way, found in readings.items()}
    best = [way for way, count in failures.items() if count == min(failures.values())]
    allowed = [way for way in best if way in orders]
    is_stated = bool(allowed) and len(orders) == 1  # if not, 28-Dec-20 has the day first
    best = ["plain"] if "plain" in best and not is_stated else allowed or best
    best = [way for way in best if _years(readings[way]) < 60] or best
    chosen = readings[best[0]]
    differs = np.any([readings[way] != chosen for way in best], axis=0) & ~np.isnat(chosen)
    is_short = ~pd.Series(days).str.contains(r"\d{4}").to_numpy() & (chosen < FAR)
    last = _last_year(_year(chosen[day_codes][codes][is_short[day_codes][codes]]))
    chosen[is_short] = _up_to(pd.Series(chosen[is_short]), last or _LAST_SHORT_YEAR)
    years = np.unique(_year(chosen[is_short]))
    local = chosen[day_codes] + _time_of_day(parts)
    return Dates(
        local[codes],
        _offsets(parts.field("zone"))[codes],
        differs[day_codes][codes],
        frozenset(best) & set(ORDERS) or frozenset(ORDERS),
        " to ".join(map(str, np.unique([*years[:1], *years[-1:]]))),
        last is None,
    )


def from_digits(numbers: np.ndarray, orders: Collection[str] = ORDERS) -> Dates | None:
    """Numbers such as 20201228, if most of them are dates."""
    if not _may_be_dates(numbers.ravel()[:200]):
        return None
    codes, distinct = pd.factorize(numbers.ravel())
    if not _may_be_dates(distinct):
        return None
    digits = pd.Series([f"{number:.0f}" for number in distinct], dtype="str")
    is_filler = (distinct <= 0) | digits.str.match("9999|8888").to_numpy()
    size = digits[~is_filler].str.len().median()
    for width, pattern, replacement in _DIGITS:
        if width - 1 <= size <= width:  # a number loses its leading zero
            text = digits.str.zfill(width).str.replace(f"^{pattern}$", replacement, regex=True)
            text = text.mask(is_filler, "9999").to_numpy(dtype=object)
            years = _year(parse(text, orders).local[~is_filler])
            if ((years >= 1900) & (years <= 2100)).mean() > 0.7:
                return parse(np.append(text, np.array([None]))[codes], orders)
    return None


def on_whole_days(values: np.ndarray) -> np.ndarray | None:
    """Local midnights that were saved in UTC fall on one hour in winter and the next in summer."""
    real = pd.DatetimeIndex(pd.unique(values[~np.isnat(values) & ~is_placeholder(values)]))
    hours = (real - real.normalize()) / pd.Timedelta(hours=1)
    times = np.unique(hours)
    if len(times) != 2 or times[1] - times[0] not in (1, 23) or times[0] % 0.5:
        return None
    seasons = [set(hours[real.month.isin(months)]) for months in ([12, 1, 2], [5, 6, 7, 8])]
    if any(len(season) != 1 for season in seasons) or seasons[0] == seasons[1]:
        return None
    return (values + DAY // 2).astype("datetime64[D]").astype(values.dtype)


def _may_be_dates(numbers: np.ndarray) -> bool:
    """Day counts have five digits at most."""
    known = numbers[np.isfinite(numbers) & (numbers > 0)]
    is_long = (known >= 10_101).all() and (known > 100_000).any() and not (known % 1).any()
    return bool(is_long) or not len(known)


def _readings(days: pd.Series, is_stated: bool) -> dict[str, np.ndarray]:
    is_filler = days.str.contains("9999|8888") | days.str.fullmatch(r"0[0\W]*")
    for pattern, replacement in (
        (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+", ""),
        (r"(\d)(st|nd|rd|th)\b", r"\1"),
        (rf"({_MONTH})[a-z]*", r"/\1/"),
        (r"^(\d{4})(\d\d)(\d\d)$", r"\1/\2/\3"),
        (r"^(\d{4})m", r"\1/"),
        *((rf"^(\d{{4}})\W?q{k + 1}$", rf"\1/{3 * k + 1}") for k in range(4)),
        (r"[-/., ]+", "/"),
        (r"^/|/$", ""),
    ):
        days = days.str.replace(pattern, replacement, regex=True)
    readings, is_written = {}, (days != "").to_numpy()
    for way, forms in _FORMS.items():
        found = np.where(is_filler, FAR, NO_DATE)
        for form in forms:
            left = np.isnat(found) & is_written
            if not left.any():
                break
            dates = pd.to_datetime(days[left], format=form, errors="coerce").dt.as_unit("us")
            found[left] = _up_to(dates, _LAST_SHORT_YEAR) if "%y" in form else dates
        readings[way] = found
        if way == "plain" and not is_stated and not (np.isnat(found) & is_written).any():
            break
    return readings


def _year(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[Y]").astype(int) + 1970


def _up_to(dates: pd.Series, last_year: int) -> pd.Series:
    """Moved into the hundred years that end with that one."""
    if dates.empty:
        return dates
    century = pd.DateOffset(years=100)
    dates = dates.mask(dates.dt.year > last_year, dates - century)
    return dates.mask(dates.dt.year <= last_year - 100, dates + century)


def _last_year(years: np.ndarray) -> int | None:
    """Years that run on from 29 to 30 stay together, on the side where most of the others are."""
    distinct = np.unique(years)
    if len(distinct) < 2:
        return _LAST_SHORT_YEAR
    steps, across = np.diff(distinct), distinct[0] + 100 - distinct[-1]
    breaks = np.flatnonzero(steps > _NEAR)
    if len(breaks):
        first_run_ends, last_run_starts = distinct[breaks[0]], distinct[breaks[-1] + 1]
        is_old = ((years >= 1940) & (years < 2000)).mean() > 0.5
        # The oldest person may have been born well before the next.
        is_nearer = across <= max(_NEAR, min(20, steps[breaks[-1]] / 2))
        if is_old and is_nearer and last_run_starts >= 2010:
            return int(last_run_starts) - 1
        if across <= _NEAR and first_run_ends < 1940 and (years >= 2010).mean() >= 0.5:
            return int(first_run_ends) + 100
    return _LAST_SHORT_YEAR if across > _NEAR else None


def _years(dates: np.ndarray) -> float:
    """The span. Days of the month that are taken for years spread over most of a century."""
    real = dates[~np.isnat(dates) & (dates != FAR)]
    return float(np.ptp(real) / DAY / 365) if len(real) else 0.0


def _time_of_day(parts: pa.StructArray) -> np.ndarray:
    hour, minute, second = (
        pc.utf8_lpad(parts.field(name).fill_null(""), 1, "0").cast(pa.float64()).to_numpy()
        for name in ("hour", "minute", "second")
    )
    half = pd.Series(parts.field("half"), dtype="str")
    hour = np.where(half.isin(["am", "pm"]), hour % 12 + 12 * (half == "pm"), hour)
    is_valid = (hour <= 24) & (minute < 60) & (second < 61)
    seconds = np.where(is_valid, 3600 * hour + 60 * minute + second, np.nan)
    return (seconds * 1e6).round().astype("timedelta64[us]")


def _offsets(zones: pa.Array) -> np.ndarray:
    def hours(zone: str) -> float:
        if not zone[1:2].isdigit():
            return 0.0 if zone in ("z", "utc", "gmt") else np.nan
        return int(f"{zone[0]}1") * (int(zone[1:3]) + int(zone[3:].lstrip(":") or 0) / 60)

    codes, distinct = pd.factorize(pd.Series(zones, dtype="str").fillna(""))
    return np.array([hours(zone) for zone in distinct])[codes]
