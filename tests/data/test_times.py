"""Times in disguise, spells still under way, and dates in expressions."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from inside import prepared
from registers import BY_DATE, BY_LENGTH, DATED, DAYS, SIX, WRITERS, dated, sample, saved, totals

from bayeswork import InputError
from bayeswork.data.rows import Rows
from models import model


def counts(epoch, per_day):
    return dated(lambda days: (days - pd.Timestamp(epoch)).dt.days * float(per_day))


def formatted(frame, folder, suffix, form):
    return saved(frame, folder, suffix, variable_format={"first": form, "last": form})


@pytest.mark.parametrize(
    "form",
    [
        *("%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y%j", "%Y%m%d083000", "%Y%m%d0830", "%Y%m%dT083000"),
        *("%d%b%Y:00:00:00", "%d%b%y:08:30:00.000", "%d%b%Y 08:30:00", "%d-%b-%y", "%d%b%y"),
        *("%B %d, %Y", "%A, %d %B %Y", "%Y/%m/%d", "%d.%m.%y", "%m/%d/%y", "%m/%d/%Y 3:15 PM"),
        *("%Y-%m-%dT08:30:00Z", "%d-%b-%Y 08:30:00", "%Y-%b-%d", "%d/%m/%Y 08:30"),
        *("%d.%m.%Y 08.30.00", "%Y-%m-%d-08.30.00.000000", "%Y-%m-%d 00:00:00 CET"),
    ],
)
def test_dates_in_text(tmp_path, form):
    path = saved(dated(lambda days: days.dt.strftime(form)), tmp_path)
    assert totals(path) == SIX
    assert totals(path, keep="first >= '2020-06-01'") == (2, 70)


@pytest.mark.parametrize(
    ("suffix", "epoch", "per_day", "forms"),
    [
        ("dta", "1960", 1, ["%td", "%tdDD/NN/CCYY", "%-tdMon_dd,_CCYY", "%d", "%dD_m_Y"]),
        ("dta", "1960", 864e5, ["%tc", "%tcCCYY-NN-DD_HH:MM:SS", "%tC", "%tcHH:MM"]),
        (
            "xpt",
            "1960",
            1,
            ["DATE9.", "YYMMDDN8.", "DDMMYYP10.", "WORDDATX.", "E8601DA.", "MONYY7."],
        ),
        ("xpt", "1960", 86_400, ["DTDATE9.", "DATETIME22.3", "E8601DN.", "B8601DT.", "NLDATM."]),
        ("sav", "1582-10-14", 86_400, ["DATE11", "JDATE7", "MOYR8", "QYR8", "DATETIME23.2"]),
    ],
)
def test_dates_by_their_display_format(tmp_path, suffix, epoch, per_day, forms):
    for form in forms:
        path = formatted(counts(epoch, per_day), tmp_path, suffix, form)
        assert totals(path, keep="first != '2020-06-14'") == (3, 110), form


def test_stata_leap_seconds(tmp_path):
    frame = counts("1960", 864e5).eval("first = first + 27000\nlast = last + 27000")
    assert totals(formatted(frame, tmp_path, "dta", "%tC"), keep="first == '2020-06-14'") == (1, 10)


@pytest.mark.parametrize(
    ("form", "unit", "first", "days"),
    [
        ("%tw", "week", 3120, 7),
        ("%tm", "month", 720, 31),
        ("%tq", "quarter", 240, 91),
        ("%ty", "year", 2020, 366),
    ],
)
def test_stata_periods_are_not_days(tmp_path, form, unit, first, days):
    path = formatted(DATED.assign(first=first, last=first + 1), tmp_path, "dta", form)
    assert totals(path) == (4, 6 * days)
    assert totals(path, unit=unit) == (4, 6)
    with pytest.raises(InputError, match=f'Set data.unit = "{unit}"'):
        totals(path, {"stop": "last - first", "event": "back"})


def test_months_in_digits_or_words():
    for first, last in [(202012, 202101), ("2020m12", "2021m1"), ("DEC2020", "JAN2021")]:
        assert totals(DATED.assign(first=first, last=last)) == (4, 6 * 31)


def test_the_months_of_a_panel_are_not_numbers():
    case = model("persistence")
    period = case.study._definition.spec.data.period
    step = case.frame[period] - case.frame[period].min()
    frame = case.frame.assign(stamp=np.where(step == 0, 202012, 202100 + step))
    with pytest.raises(InputError, match=r"12 \* year\(stamp\) \+ month\(stamp\)"):
        case.study.replace(data={"period": "stamp"}).check(frame)
    counted = case.study.replace(data={"period": "12 * year(stamp) + month(stamp)"})
    assert set(np.diff(prepared(counted, frame).population.panel.periods)) == {1}


def test_durations(tmp_path):
    frame = DATED[["back"]].assign(days=pd.to_timedelta(DAYS, "D"))
    seconds = frame.assign(days=86_400.0 * np.array(DAYS))
    for path in (
        saved(frame, tmp_path, "parquet"),
        saved(frame, tmp_path),
        saved(seconds, tmp_path, "sav", variable_format={"days": "DTIME12"}),
        saved(seconds, tmp_path, "xpt", variable_format={"days": "TIME12."}),
    ):
        assert totals(path, BY_LENGTH) == SIX
        with pytest.raises(InputError, match="in days, not weeks"):
            totals(path, BY_LENGTH, unit="week")


def test_seconds_are_not_taken_for_days():
    frame = counts("1970", 86_400)
    with pytest.raises(InputError, match="Divide seconds by 86400"):
        totals(frame)
    assert totals(frame, start="first / 86400", stop="last / 86400") == SIX
    assert totals(counts("1899-12-30", 1)) == SIX


@pytest.mark.parametrize("zone", ["Europe/Oslo", "Europe/London", "America/New_York"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_local_dates_survive_a_clock_change(tmp_path, suffix, zone):
    local = dated(lambda days: days.dt.tz_localize(zone))
    in_utc = dated(lambda days: days.dt.tz_localize(zone).dt.tz_convert("UTC"))
    for frame in (local, in_utc):
        assert totals(saved(frame, tmp_path, suffix)) == SIX


def test_moments_keep_the_time_between_them():
    night = DATED.assign(first="2020-10-25 02:30+02:00", last="2020-10-25 02:06+01:00")
    assert totals(night) == (4, 6 * 36 / 1440)


@pytest.mark.parametrize(
    ("first", "last"), [("01/02/2020", "01/03/2020"), ("01/02/20", "01/03/20"), (10220, 110220)]
)
def test_an_ambiguous_order_can_be_stated(first, last):
    frame = DATED.assign(first=first, last=last)
    with pytest.raises(InputError, match=r"data\.date_order"):
        totals(frame)
    days = {"dmy": 10, "mdy": 305} if first == 10220 else {"dmy": 29, "mdy": 1}
    for order, length in days.items():
        assert totals(frame, date_order=order) == (4, 6 * length)


def test_rows_left_out_still_tell_the_day_from_the_month():
    frame = DATED.assign(first=["13/01/2020", *["01/02/2020"] * 5], last="01/03/2020", k=range(6))
    assert totals(frame, keep="k > 0") == (3, 5 * 29)


@pytest.mark.parametrize("wrong", ["20210231", "2021-02-31"])
def test_an_impossible_date_is_refused_by_row(tmp_path, wrong):
    frame = dated(lambda days: days.dt.strftime("%Y-%m-%d" if "-" in wrong else "%Y%m%d"))
    frame.loc[2, "last"] = wrong
    with pytest.raises(InputError, match="not a date like the others in data row 3"):
        totals(saved(frame, tmp_path))


def still_open(end, form="%Y-%m-%d"):
    frame = dated(lambda days: days.dt.strftime(form))
    frame.loc[[4, 5], "last"] = end
    return frame


@pytest.mark.parametrize(
    ("end", "form"),
    [
        *(
            (end, "%Y-%m-%d")
            for end in ("", "9999-12-31", "9999-01-01", "2099-12-31", "1900-01-01")
        ),
        *((end, "%Y-%m-%d") for end in ("2999-01-01", "0000-00-00", "1970-01-01", "2079-06-06")),
        *((end, "%Y%m%d") for end in ("", "99991231", "99999999", "0", "19000101")),
        ("31.12.9999", "%d.%m.%Y"),
        ("31-Dec-99", "%d-%b-%y"),
    ],
)
def test_open_ends_are_censored_at_extraction(tmp_path, end, form):
    path = saved(still_open(end, form), tmp_path)
    with pytest.raises(InputError, match=r"rows 5 .*, 6 .*data\.extracted"):
        totals(path)
    assert totals(path, extracted=date(2021, 6, 30)) == SIX


@pytest.mark.parametrize("end", [None, "9999-12-31"])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d"])
def test_a_duration_between_dates_may_be_open(tmp_path, end, form):
    end = end and (end if "-" in form else end.replace("-", ""))
    path, keys = saved(still_open(end, form), tmp_path), {"stop": "last - first", "event": "back"}
    with pytest.raises(InputError, match=r"data\.extracted"):
        totals(path, keys)
    assert totals(path, keys, extracted="2021-06-30") == SIX


@pytest.mark.parametrize("suffix", ["parquet", "dta", "sav", "xlsx"])
def test_open_ends_in_typed_files(tmp_path, suffix):
    frame = dated(lambda days: days.dt.date)
    frame.loc[[4, 5], "last"] = [date(9999, 12, 31), None]
    assert totals(saved(frame, tmp_path, suffix), extracted="2021-06-30") == SIX


@pytest.mark.parametrize("end", [datetime(9999, 12, 31, 23, 59, 59), datetime(1, 1, 1)])
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_open_ends_from_a_database(tmp_path, end, zone):
    frame = DATED.assign(last=DATED["last"].mask(DATED["back"] == 0, end))
    frame["last"] = frame["last"].dt.tz_localize(zone)
    frame.to_parquet(
        tmp_path / "a.parquet", use_deprecated_int96_timestamps=not zone and end.year > 1
    )
    assert totals(tmp_path / "a.parquet", extracted="2021-06-30") == SIX


def test_an_open_spell_may_lack_its_outcome_too():
    frame = still_open(None).assign(back=[1, 1, 1, 0, None, None])
    assert totals(frame, extracted="2021-06-30") == (3, 120)
    assert totals(still_open(None), event="1", extracted="2021-06-30") == SIX
    assert totals(still_open(None), keep="not missing(last)") == (4, 70)
    assert totals(still_open("9999-12-31"), stop="min(last, '2021-06-30')") == SIX


def test_nothing_counts_after_extraction():
    found = sample(DATED, BY_DATE, extracted="2021-01-02")
    assert found.rows.audit.left_out == {"it starts after data.extracted": [4, 5]}
    assert totals(DATED, extracted="2021-01-02") == (3, 65)


def test_a_move_needs_a_true_end():
    frame = still_open("9999-12-31").assign(back=[1, 1, 1, 1, 0, 1])
    with pytest.raises(InputError, match="ends in a move, but"):
        totals(frame, extracted="2021-06-30")
    unknown = frame.assign(last=DATED["last"].mask(DATED.index == 5))
    assert sample(unknown, BY_DATE).rows.audit.left_out == {"column 'last' is missing": [5]}


def test_open_ends_among_numbers():
    frame = DATED.assign(first=[0, 0, 0, 0, 20, 10], last=[10, 20, 30, 10, None, 9999])
    with pytest.raises(InputError, match=r"data\.extracted"):
        totals(frame)
    assert totals(frame, extracted=40) == SIX


def test_an_unknown_start_is_refused():
    frame = DATED.assign(first=DATED["first"].mask(DATED.index == 0, pd.Timestamp("1900-01-01")))
    with pytest.raises(InputError, match=r"data\.start is a placeholder"):
        totals(frame)
    assert totals(frame, missing="1900-01-01") == (3, 110)


@pytest.fixture
def rows():
    frame = {
        "day": ["2020-06-01", "2020-05-31", None],
        "later": ["13.06.2020", "31.05.2020", "01.07.2020"],
        "digits": [20200613, 20200531, 20200701],
        "born": [19800614, 19800531, 19900101],
        "open": ["2020-06-01", "9999-12-31", "2020-06-01"],
    }
    return Rows(pd.DataFrame(frame), "test")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("day >= '2020-06-01'", [1, 0, np.nan]),
        ("'2020-06-01' <= later < '2020-07-01'", [1, 0, 0]),
        ("later == '2020-05-31'", [0, 1, 0]),
        ("later != day", [1, 0, np.nan]),
        ("later - day", [12, 0, np.nan]),
        ("later - 12 == day", [1, 0, np.nan]),
        ("later > day + 7", [1, 0, np.nan]),
        ("max(later, '2020-06-10') - '2020-06-01'", [12, 9, 30]),
        ("where(missing(day), '2020-06-30', day) - later", [-12, 0, -1]),
        ("digits - day", [12, 0, np.nan]),
        ("digits - 20200531", [13, 0, 31]),
        ("digits >= 20200601", [1, 0, 1]),
        ("floor((digits - born) / 10000)", [39, 40, 30]),
        ("12 * (year(day) - 2020) + month(digits)", [6, 5, np.nan]),
        ("open > '2100-01-01'", [0, 1, 0]),
    ],
)
def test_dates_in_expressions(rows, text, expected):
    assert rows.evaluate(text, "key") == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day > 2020", "mixes a date with a number"),
        ("day > 2020-12-10", "date in quotes"),
        ("day > '01.06.2020'", "Write a date as"),
        ("day / 7", "uses a date as a number"),
        ("day + later", "adds two dates"),
        ("open - later", "9999-12-31, which stands for no date"),
    ],
)
def test_dates_that_make_no_sense_in_an_expression(rows, text, message):
    with pytest.raises(InputError, match=message):
        rows.evaluate(text, "key")


@pytest.mark.parametrize("suffix", [suffix for suffix in WRITERS if suffix != "rds"])
@settings(max_examples=3, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 2 * 10**9), st.integers(86_400, 10**8)), min_size=2, max_size=5
    ),
    st.sampled_from([1, 86_400]),
)
def test_any_times_come_back(tmp_path_factory, suffix, spells, step):
    start, length = (np.array(spells) // step * step).T
    first = pd.Timestamp("1950-01-01") + pd.to_timedelta(start, "s")
    frame = pd.DataFrame({"first": first, "last": first + pd.to_timedelta(length, "s"), "back": 1})
    path = saved(frame, tmp_path_factory.mktemp("t"), suffix)
    found = sample(path, BY_DATE).histories
    assert found.start * 86_400 == pytest.approx(start - start.min(), abs=0.01)
    assert (found.stop - found.start) * 86_400 == pytest.approx(length, abs=0.01)


@pytest.mark.parametrize("keys", [BY_DATE, {"stop": "last - first", "event": "back"}])
def test_dates_rounded_to_32_bits_are_refused(tmp_path, keys):
    frame = dated(lambda days: days.dt.strftime("%Y%m%d").astype("float32"))[:4]
    with pytest.raises(InputError, match="rounds their days"):
        totals(saved(frame, tmp_path, "parquet"), keys)
