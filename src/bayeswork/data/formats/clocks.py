"""The dates and times that Stata, SAS and SPSS store as numbers with a display format."""

import re

import numpy as np
import pandas as pd

_DAY, _YEAR = 86_400, 365 * 86_400  # seconds
_STATA_AND_SAS, _SPSS = "1960-01-01", "1582-10-14"
_PERIODS = {"w": "week", "m": "month", "q": "quarter", "h": "half-year", "y": "year"}
_AFTER_LEAP_SECONDS = np.array(
    [f"{year}-01-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009)]
    + [f"{year}-07-01" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012)]
    + ["2015-07-01", "2017-01-01"],
    dtype="datetime64[s]",
)
# SAS has its formats in many languages, as EURDFDE and DEUDFDE.
_SAS_MOMENTS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM.*|[A-Z]{3}DFDT"
    r"|([BE]8601|IS8601|ND8601)(D[NTXZ]|LX)"
)
_SAS_DAYS = re.compile(
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|JUL(DAY|IAN)|PDJUL[GI]"
    r"|MON(NAME|TH|YY)|QTRR?|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]|NLDATE.*"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|([BE]8601|IS8601|ND8601)DA|H(EB)?DATE|MINGUO|NENGO"
)
_SAS_LENGTHS = re.compile(
    r"TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|([BE]8601|IS8601|ND8601)(T[MXZ]|LZ)"
)


def stata(numbers: pd.Series, form: str) -> pd.Series:
    """Weeks, months and longer periods stay counts, as a panel needs them."""
    if re.match(r"%-?t?d", form):
        return _dates(numbers, _STATA_AND_SAS)
    if not re.match(r"%-?t[cC]", form):
        return numbers
    seconds = numbers.astype(float) / 1000
    if seconds.abs().max() < _YEAR and re.fullmatch(r"%-?t.[HhMSsAaPpm:._]+", form):
        return _lengths(seconds)
    if re.match(r"%-?tC", form) and (seconds.dropna() % 60).any():
        leaps = np.sort(_AFTER_LEAP_SECONDS - np.datetime64(_STATA_AND_SAS)).astype(float)
        seconds -= np.searchsorted(leaps + np.arange(len(leaps)), seconds)
    return _moments(seconds, _STATA_AND_SAS)


def stata_unit(form: str) -> str | None:
    match = re.match(r"%-?t([wmqhyb])", form)
    return _PERIODS.get(match[1], "business day") if match else None


def sas(numbers: pd.Series, form: str) -> pd.Series:
    name = re.sub(r"\d*\.?\d*$", "", form.upper())
    if _SAS_MOMENTS.fullmatch(name):
        return _moments(numbers, _STATA_AND_SAS)
    if _SAS_LENGTHS.fullmatch(name):
        is_of_a_date = name == "TOD" and numbers.abs().max() > _YEAR
        return _moments(numbers, _STATA_AND_SAS) if is_of_a_date else _lengths(numbers)
    return _dates(numbers, _STATA_AND_SAS) if _SAS_DAYS.fullmatch(name) else numbers


def spss(numbers: pd.Series, form: str) -> pd.Series:
    """WKDAY and MONTH are plain numbers, from 1."""
    name = re.sub(r"[\d.]+$", "", form.upper())
    if name in ("DATETIME", "YMDHMS"):
        return _moments(numbers, _SPSS)
    if name in ("DATE", "ADATE", "EDATE", "JDATE", "SDATE", "QYR", "MOYR", "WKYR"):
        return _dates(numbers / _DAY, _SPSS)
    return _lengths(numbers) if name in ("TIME", "DTIME", "MTIME") else numbers


def _lengths(seconds: pd.Series) -> pd.Series:
    microseconds = (seconds.to_numpy(dtype=float) * 1000).round() * 1000
    return pd.Series(microseconds.astype("timedelta64[us]"), seconds.index)


def _moments(seconds: pd.Series, epoch: str) -> pd.Series:
    return _lengths(seconds) + np.datetime64(epoch, "us")


def _dates(days: pd.Series, epoch: str) -> pd.Series:
    """A count too large for days was given the wrong format, and stays a number."""
    return days if days.abs().max() > 4e6 else _moments(days.astype(float) // 1 * _DAY, epoch)
