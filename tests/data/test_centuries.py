"""A file reads alike in whichever year it is read."""

import pandas as pd
import pytest
from registers import DATED, SIX, dated, saved, totals

from bayeswork import InputError
from bayeswork.data.rows import Rows


def years_read(years):
    frame = pd.DataFrame({"day": [f"15-Mar-{year % 100:02d}" for year in years]})
    return Rows(frame, "test").evaluate("year(day)", "key").tolist()


@pytest.mark.parametrize(
    "years",
    [
        [1955, 1962, 1999, 2001, 2024],
        [2028, 2029, 2030, 2031],
        [1925, 1928, 1931, 1945, 1950, 1955, 1960],
        [1928, 1945, 1960],
        [2020, 2021, 1968],
    ],
)
def test_two_digit_years_stay_together(years):
    assert years_read(years) == years


@pytest.mark.parametrize("years", [range(1925, 2025), [1928, 1931, 1935, 1939, 1944]])
def test_an_unknown_century_is_refused(years):
    with pytest.raises(InputError, match="either century"):
        years_read(years)


def test_a_late_register_has_no_placeholders(tmp_path):
    assert totals(saved(dated(lambda days: days + pd.DateOffset(years=40)), tmp_path)) == SIX
    long = DATED.assign(first="2025-01-01", last=[f"{year}-01-01" for year in range(2026, 2038, 2)])
    assert totals(saved(long, tmp_path))[0] == 4


@pytest.mark.parametrize("row", [0, 5])
def test_a_lone_late_end_is_believed_up_to_extraction(tmp_path, row):
    frame = DATED.copy()
    frame.loc[row, "last"] += pd.Timedelta(days=4000)
    with pytest.raises(InputError, match=r"placeholder.*data\.extracted"):
        totals(saved(frame, tmp_path))
    assert totals(saved(frame, tmp_path), extracted="2033-01-01") == (4, 4120)
