"""Bad and awkward input: refused with its place and a remedy, or counted."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from support import modelled_people, people, study

from bayeswork import InputError


def changed(column, value, rows=(3, 8)):
    frame = people().astype({column: object})
    frame.loc[list(rows), column] = value
    return frame


WORKERS = tuple(people().query("hours > 0").index[:2])
IDLE = people()["hours"] == 0
GIVEN = {"wages": {"mean": None, "given": "offer"}}


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (changed("hours", -9), {}, r"data.hours.*negative in data rows 3 \(-9\), 8 \(-9\)"),
        (changed("hours", "40h"), {}, r"'hours' should hold numbers.*rows 3 \('40h'\)"),
        (changed("educ", "twelve"), {}, r"'educ' is mostly numbers.*rows 3 \('twelve'\)"),
        (changed("income", np.inf), {}, "data.other_income.*infinite.*rows 3, 8"),
        (changed("wage", -1, WORKERS), {}, "data.wage.*negative"),
        (changed("weight", -1), {"data": {"weight": "weight"}}, "data.weight.*negative"),
        (changed("kids", 0.5), {"data": {"children": "kids"}}, "not a count"),
        (changed("offer", 0), GIVEN, "not positive in data rows 3"),
        (people(), {"wages": {"mean": None, "given": "wage"}}, "Everyone needs a positive wage"),
        (people().eval("hours = hours / 52"), {}, r"52 \* hours"),
        (people().eval("hours = hours * 60"), {}, "same unit"),
        (people().assign(hours=0), {}, "0 for everyone"),
        (people().assign(kids=2), {}, "'kids' is 2 in every row"),
        (people().assign(educ=np.nan), {}, "No row.*'educ' is missing"),
        (people().drop(columns="kids"), {}, "utility.leisure.*no column 'kids'"),
        (
            people(),
            {"utility": {"leisure": "age + kids + I(age - kids)"}},
            "collinear with age, kids",
        ),
        (people(), {"utility": {"leisure": "log(kids)"}}, "undefined in data rows"),
        (people(), {"utility": {"leisure": "0 + kids"}}, "needs its intercept"),
        (people(), {"utility": {"subsistence": 1e6}}, "no net income above"),
        (people(), {"data": {"keep": "age > 100"}}, "No row"),
        (people(), {"data": {"sector": "sector"}, "jobs": {"sectors": ["b"]}}, "not one of"),
        (people(), {"data": {"sector": "sector"}, "jobs": {"sectors": ["a", "b"]}}, "Nobody.*'b'"),
        (people(), {"priors": {"leisure[kid]": {"mean": 0, "sd": 1}}}, r"mean 'leisure\[kids\]'"),
        (people(), {"report": {"by": ["income"]}}, "Band it"),
        (people(), {"priors": {"wage_sd": {"lower": -2, "upper": 0}}}, "is positive"),
        (people(), {"opportunities": {"peaks": {"a": 800, "b": 2400}}}, "peak at every point"),
        (people()[:0], {}, "no data rows"),
        (None, {}, "no data. Set data.file"),
    ],
)
def test_bad_data_are_refused(frame, keys, message):
    with pytest.raises(InputError, match=message):
        study(**keys).check(frame)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "jobchoice"}, "Did you mean 'job_choice'"),
        ({"utilty": {}}, "Did you mean 'utility'"),
        ({"data": {"hours": None}}, "data.hours: This key is required"),
        ({"data": {"wage": None}}, "needs observed wages"),
        ({"jobs": {"hours": [1600, 3640]}}, "leave no leisure"),
        ({"jobs": {"hours": [-5, 1600]}}, "positive hours"),
        ({"jobs": {"hours": [20, 40]}}, "look weekly"),
        ({"jobs": {"edges": [1000]}}, "Give 2 edges"),
        ({"jobs": {"time_budget": "a lot"}}, "jobs.time_budget: The value should be"),
        ({"opportunities": {"peaks": {"usual": 2000}}}, "own point of jobs.hours"),
        ({"wages": {"selection": "age"}}, "two_step"),
        ({"wages": {"given": "offer"}}, "either mean"),
        ({"utility": {"degree": 3}}, "polynomial"),
        ({"priors": {"interaction": {"mean": 0}}}, "both mean and sd"),
        ({"sampler": {"chains": 0}}, "sampler.chains"),
    ],
)
def test_bad_studies_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        study(**keys)


def test_every_row_left_out_is_named():
    frame = changed("kids", ".")
    frame.loc[10, "weight"], frame.loc[11, "hours"] = 0, np.nan
    frame.loc[[20, 21, 22], "age"] = 70
    before = frame.copy()
    audit = study(data={"weight": "weight", "keep": "age < 65"}).check(frame)
    assert sorted(audit.left_out.values()) == [[3, 8], [10], [11], [20, 21, 22]]
    assert audit.rows_used == len(frame) - 7
    assert "3 rows (20-22)" in str(audit)
    pd.testing.assert_frame_equal(frame, before)


def test_hours_go_to_the_nearest_cell_with_ties_down():
    jobs = study()._definition.spec.jobs
    assert jobs.level(np.array([0, 1, 1200, 1201, 2000, 9000])).tolist() == [0, 1, 1, 2, 2, 3]
    assert "for 2 people (2 at or above" in str(study().check(changed("hours", 5000)))


def test_a_worker_without_a_wage_stays_in_the_choice_model():
    frame = changed("wage", 0, WORKERS)
    frame.loc[IDLE, "wage"] = "-"
    sample = prepared(study(), frame)
    assert len(sample.rows) == len(frame)
    assert np.isfinite(sample.log_wage).sum() == (~IDLE).sum() - 2
    assert "missing or zero for 2 workers" in str(sample.rows.audit)


def test_a_wage_may_be_earnings_over_hours():
    frame = people().eval("pay = wage * hours").fillna({"pay": 0})
    found = prepared(study(data={"wage": "pay / hours"}), frame).log_wage
    assert found == pytest.approx(np.log(frame["wage"]), nan_ok=True)


def test_incomes_below_subsistence_are_floored_and_counted():
    frame = modelled_people(400)
    frame.loc[:4, "income"] = [0, -300, 0, 0, 0]
    assert "For 5 households, some choice" in str(study().check(frame))
    assert np.isfinite(study().mode(frame).parameters).all(axis=None)


def test_likely_slips_get_a_note():
    assert "one money unit" in str(study().check(people().eval("income = income / 1000")))
    assert "children is not set" in str(study(tax={"system": "us_1975"}).check(people()))
    assert "does not tax data.other_income" in str(
        study(tax={"system": "norway_1994"}).check(people())
    )
    assert "counts as 0" in str(study().check(people().assign(children=1)))
