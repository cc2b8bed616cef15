"""The taste for income, and hours and money against the data."""

import numpy as np
import pandas as pd
import panels
import pytest
from inside import prepared
from panels import NAMES, NEAR, TRUTH, WAGE_EQUATION, WAGE_TRUTH, study
from support import call, simulate_at, write_toml

from bayeswork import InputError, compare, load_fit
from bayeswork.families.persistence.replicates import check_last_periods, last_job_chances
from models import BRIEF

STATED = TRUTH | WAGE_TRUTH
FIXED = {"consumption_exponent": 0.5, "leisure_exponent": -1}
TAX = {"system": lambda homes: 0.7 * homes["earnings"] + homes["other_income"]}


@pytest.mark.parametrize("start", ["stationary", "fresh"])
def test_last_jobs_follow_the_written_out_moves(start):
    frame, at = panels.panel(20, 5, seen=0.7), TRUTH | {"nearness[place]": 0.8}
    expected = []
    for _, rows in frame.groupby("id"):
        chances = np.eye(len(NAMES))[NAMES.index(rows["job"].iloc[0])]
        value, rho = panels.values(rows, at), panels.rates(rows, at)
        for moves in panels.transitions(rows["year"], value, rho, start, 0.8):
            chances = chances @ moves
        expected.append(chances)
    sample = prepared(study(persistence=NEAR | {"start": start}), frame)
    assert last_job_chances(sample, at) == pytest.approx(np.array(expected))


@pytest.fixture(scope="module")
def taxed():
    keys = WAGE_EQUATION | {"tax": TAX, "report": {"by": ["educ > 12"]}}
    return study(**keys), panels.modelled(1500, 3, truth=STATED, **keys)


def test_the_true_model_reproduces_hours_and_money(taxed):
    model, frame = taxed
    found = check_last_periods(prepared(model, frame), pd.DataFrame([STATED]))
    assert [check.verdict for check in found.checks] == ["passed"]
    last = frame[frame["year"] == 2003]
    earnings = (last["wage"].fillna(0) * last["job"].map(panels.JOBS)).mean()
    seen = found.frame.set_index(["group", "statistic"])["observed"]["all"]
    assert seen[["earnings", "tax_revenue", "wage_p50"]].tolist() == pytest.approx(
        [earnings, 0.3 * earnings, last["wage"].median()], rel=1e-3
    )


def test_wage_offers_that_are_too_high_miss_money_but_not_hours(taxed):
    model, frame = taxed
    found = check_last_periods(
        prepared(model, frame), pd.DataFrame([STATED | {"wage[educ]": 0.09}])
    )
    assert {check.brief for check in found.checks} == {
        f"the model misses {what}" for what in ("wages", "earnings", "tax revenue")
    }


def test_a_history_with_a_frequency_is_as_sure_as_so_many_people():
    frame, widths = panels.modelled(100, 3), []
    frame["n"] = 16
    for model in (study(), study(data={"frequency": "n"})):
        found = check_last_periods(prepared(model, frame), pd.DataFrame([TRUTH])).frame
        widths.append((found["upper"] - found["lower"]).to_numpy())
    assert widths[0] / widths[1] == pytest.approx(4, rel=0.4)


def test_a_fit_in_which_people_dislike_income_fails_and_withholds(tmp_path, capsys):
    frame = panels.modelled(600, 3, truth=TRUTH | {"consumption[Intercept]": -2.0})
    frame.to_csv(tmp_path / "people.csv", index=False)
    model = study(data={"file": "people.csv"}, utility=FIXED, sampler=BRIEF, report={"draws": 20})
    write_toml(tmp_path / "study.toml", model._definition.spec.stated())
    assert call("run", tmp_path, "--out", tmp_path / "run") == 3
    printed = capsys.readouterr().out
    assert "withheld" in printed
    assert "utility.increasing = true" in printed
    assert "expect" not in printed
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "Mean earnings" in page
    assert "Elasticities" not in page

    rising = model.replace(utility={"increasing": True}).fit(pd.read_csv(tmp_path / "people.csv"))
    assert "no taste for income" in rising._run.record.withholding[0].text
    both = compare({"free": load_fit(tmp_path / "run"), "rising": rising}, draws=100, folds=0)
    assert len(both.effects)
    assert list(both.figures()) == ["Scores, with two standard errors"]


def test_people_who_like_income_pass():
    model = study(utility=FIXED | {"increasing": True, "consumption": "age"}, sampler=BRIEF)
    assert model.fit(panels.modelled(600, 3)).diagnostics["verdict"][0] == "passed"


@pytest.mark.parametrize("factor", [1.001, 1.2])
def test_where_gives_a_wage_change_to_some_and_leaves_the_rest_alone(taxed, factor):
    model, frame = taxed
    sample, some = prepared(model, frame.head(300)), {"wages": factor, "where": "educ > 12"}
    found = simulate_at(sample, STATED, {"name": "all", "wages": factor}, {"name": "some"} | some)
    changes = found["change"].xs("earnings", level="outcome")
    assert changes["some", "educ > 12=1"] == pytest.approx(changes["all", "educ > 12=1"], rel=1e-3)
    assert changes["some", "educ > 12=0"] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"where": "educ > 12"}, "Set wages"),
        ({"wages": 1.1, "where": "educ > 99"}, "nobody"),
        ({"wages": 1.1, "where": "job == 'home'"}, "job that was chosen"),
    ],
)
def test_a_where_that_makes_no_sense_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        simulate_at(prepared(study(), panels.panel()), TRUTH, scenario)
