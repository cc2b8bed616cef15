"""Awkward panels and studies: each is refused with its cause, or counted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from panels import NEAR, TRUTH, WAGE_EQUATION, constants_only, modelled, panel, study
from support import simulate_at

from bayeswork import InputError
from bayeswork.inference.density import Density

BY_ROW = np.arange(600)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"year": lambda f: f["year"].mask(BY_ROW == 1, 2001)}, "several rows for one period"),
        ({"year": lambda f: f["year"] + 0.5}, "not a whole number"),
        ({"id": BY_ROW}, "Nobody is seen twice"),
        ({"job": lambda f: f.groupby("id")["job"].transform("first")}, "Nobody ever changes"),
        ({"job": lambda f: f["job"].mask(BY_ROW == 7, "abroad")}, "not one of"),
        ({"job": lambda f: f["job"].replace("home", "ward_part")}, "holds home"),
        ({"offer": lambda f: f["offer"].mask(BY_ROW == 3, -1)}, "not positive"),
        ({"age": 40}, "age"),
    ],
)
def test_bad_data_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        study().check(panel().assign(**columns))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"weight": "age"}}, "differs from an earlier row"),
        ({"data": {"frequency": "weight / 2"}}, "not a count"),
        ({"data": {"deflator": "100 + year - 2001"}}, "near 1"),
        ({"data": {"deflator": {"2001": 1}}}, "no entry for 2002"),
        ({"tax": {"system": {"2001": "none"}}}, "no entry for 2002"),
        ({"jobs": {"time_budget": 2000}}, "time_budget"),
        ({"jobs": {"sets": {"odd": ["wards"]}}}, "no job 'wards'"),
        ({"opportunities": {"jobs": "1"}}, "one parameter"),
        ({"utility": {"leisure": "I(job == 'home')"}}, "records the job"),
        ({"wages": {"given": "offer + (job == 'home')"}}, "records the job"),
        ({"utility": {"random_leisure": True}}, "job-choice model"),
        ({"wages": {"fit": "joint"}}, "fitted first"),
        ({"wages": {"given": {"clinic": None}}}, "no entry for clinic_part"),
        ({"wages": None}, "no effect without"),
        ({"persistence": {"nearness": {"one": ["home"]}}}, "has one job"),
        ({"persistence": {"nearness": {"all": [["home", "ward", "clinic"]]}}}, "equally near"),
        ({"scenario": [{"wages": {"wards": 1.1}}]}, "no job or set 'wards'"),
        ({"scenario": [{"wages": {"ward": 1.1, "full": 1.2}}]}, "both cover"),
        ({"scenario": [{"wages": 1.1, "periods": [1999]}]}, "no period 1999"),
        ({"scenario": [{"wages": 1.1, "periods": [2001]}]}, "first rows only"),
        ({"scenario": [{"opportunities": {"jobs": 0}}]}, "closes every job"),
        ({"scenario": [{"first_job": "predicted"}], "persistence": NEAR}, "under nearness"),
        ({"scenario": [{"profiles": {"p": {"age": 30}}}]}, "needs a first_job"),
        ({"scenario": [{"profiles": {"p": {"first_job": "home", "educ": 9}}}]}, "does not read"),
    ],
)
def test_bad_studies_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        study(**changes).check(panel())


def test_a_model_without_wages_refuses_a_pay_rise():
    with pytest.raises(InputError, match="constants only"):
        prepared(constants_only(), panel()).outline([{"wages": 1.1}], Path())


def test_incomplete_rows_are_counted():
    frame = panel()
    for row, column in enumerate(["id", "year", "job", "kids", "income"]):
        frame.loc[5 * row, column] = np.nan
    frame.loc[frame["id"] == 20, "weight"] = 0
    audit = study(data={"weight": "weight"}).check(frame)
    assert (audit.rows_read, audit.rows_used) == (600, 591)
    assert sorted(map(len, audit.left_out.values())) == [1, 1, 1, 1, 1, 4]
    assert "cross a gap" in " ".join(audit.notes)


def test_a_worker_without_a_wage_still_moves():
    frame = panel()
    frame.loc[frame.index[frame["job"] != "home"][:2], "wage"] = [0, np.nan]
    assert study(**WAGE_EQUATION).check(frame).rows_used == 600


def test_jobs_may_be_numbers_and_people_text():
    frame = modelled(300)
    coded = frame.assign(
        job=pd.factorize(frame["job"], sort=True)[0] + 1, id="p" + frame["id"].astype(str)
    )
    first, second = (constants_only().mode(data, flat=True) for data in (frame, coded))
    assert second.log_likelihood == pytest.approx(first.log_likelihood)
    at, sample = second.parameters["estimate"].to_dict(), prepared(constants_only(), coded)
    changes = [
        simulate_at(sample, at, {"name": "x", "opportunities": {"jobs": {job: 2}}})
        for job in (3, "3")
    ]
    pd.testing.assert_frame_equal(*changes)
    assert changes[0].loc[("x", "all", "share[3]"), "change"] > 0


def test_hours_and_sectors_can_make_the_jobs():
    frame = modelled(300)
    frame["sector"] = frame["job"].str.split("_").str[0].where(frame["job"] != "home")
    frame["hours"] = frame["job"].str[-4:].map({"home": 0, "part": 1100, "full": 2500})
    model = constants_only(
        data={"job": None, "hours": "hours", "sector": "sector"}, jobs={"hours": [1000, 2000]}
    )
    jobs = prepared(model, frame).population.jobs
    assert jobs.names == ["not_working", "clinic_1000", "clinic_2000", "ward_1000", "ward_2000"]
    assert model.mode(frame, flat=True).log_likelihood == pytest.approx(
        constants_only().mode(frame, flat=True).log_likelihood
    )


def test_a_closed_job_empties():
    closed = {"name": "x", "opportunities": {"jobs": {"clinic": 0}}}
    effects = simulate_at(prepared(study(), panel()), TRUTH, closed)["percent"]
    assert -100 < effects["x", "all", "share[clinic]"] < -50
    assert effects["x", "long run", "share[clinic]"] == pytest.approx(-100)


def test_a_non_workers_wage_is_ignored():
    frame, model = panel(), study(**WAGE_EQUATION)
    blank, zero = (prepared(model, table) for table in (frame, frame.fillna({"wage": 0})))
    assert blank.signature() == zero.signature()
    density = Density(zero.graph())
    assert np.isfinite(density(density.start)[1]).all()


def test_hours_beyond_the_grid_are_counted_and_impossible_ones_refused():
    frame = panel().assign(hours=np.random.default_rng(0).choice([0, 1000, 2000], 600))
    model = constants_only(data={"job": None, "hours": "hours"}, jobs={"hours": [1000, 2000]})
    assert "top" in str(model.check(frame.assign(hours=frame["hours"].mask(BY_ROW == 2, 9000))))
    for hours, words in [(frame["hours"] - 1, "negative"), (frame["hours"] / 50, "weekly")]:
        with pytest.raises(InputError, match=words):
            model.check(frame.assign(hours=hours))


def test_debts_notches_and_full_taxes_have_the_right_signs():
    frame = panel().assign(income=lambda f: f["income"].mask(BY_ROW < 8, -500))
    sample = prepared(study(), frame)
    assert "subsistence" in " ".join(sample.rows.audit.notes)
    notch = {"benefits": {"aid": {"amount": 3000, "when": "earnings < 9000"}}}
    full = {"taxes": {"all": {"on": ["earnings"], "rates": [1.0]}}}
    reforms = [{"name": str(k), "tax": {"change": c}} for k, c in enumerate([notch, full])]
    change = simulate_at(sample, TRUTH, *reforms)["change"].xs("all", level="group").unstack()
    assert (change["hours"] < 0).all()
    assert np.sign(change["tax_revenue"]).tolist() == [-1, 1]


def test_draws_without_a_neutral_rate_are_counted():
    levy = {"taxes": {"t": {"on": ["earnings"], "rates": [0.0], "jumps": [1e6]}}}
    sample = prepared(study(tax={"change": levy}), panel().assign(income=1e7))
    flat = {"name": "x", "tax": {"flat": "revenue_neutral"}}
    found = sample.simulate(pd.DataFrame([TRUTH] * 2), [flat], Path(), assess=False)
    assert "in 2 of 2 draws" in " ".join(found.simulation.scenarios[0].notes)


def test_a_dummy_that_separates():
    frame = modelled(300)
    frame["settled"] = frame.groupby("id")["job"].transform("nunique") == 1
    model = study(persistence={"rate": "settled"})
    with pytest.raises(InputError, match="No maximum exists"):
        model.mode(frame, flat=True)
    assert np.isfinite(model.mode(frame).parameters).all(axis=None)
