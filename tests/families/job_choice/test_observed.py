"""Simulation from what was observed, against the rows and against people asked one by one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from scipy.special import boxcox
from support import HOURS, TRUTH, modelled_people, people, plausible, simulate_at, study

from bayeswork import InputError
from bayeswork.families.labour.offers import SinhArcsinh

GRID = np.array([0, *HOURS])
TAX = {"taxes": {"t": {"on": ["earnings"], "thresholds": [0, 9000], "rates": [0.1, 0.4]}}}
SWAP = {"name": "x", "tax": {"change": {"taxes": {"t": {"rates": [0.35, 0.05]}}}}}
TIED = {"wage_skew": -0.3, "wage_tails": 1.4, "wage_tie[work]": 0.4, "wage_tie[hours]": -0.7}
METHODS = [
    {"fit": "joint"},
    {"fit": "two_step"},
    {"fit": "correlated"},
    {"mean": None, "given": "offer"},
]


def owed(earnings, low=0.1, high=0.4):
    return low * np.minimum(earnings, 9000) + high * np.maximum(earnings - 9000, 0)


def off_grid(size=200, sectors=1):
    frame = people(size, sectors)
    return frame.assign(hours=frame["hours"] * np.random.default_rng(1).uniform(0.8, 1.4, size))


def values_for(sample):
    extra = TIED | {"hours_error_sd": 0.3}
    return plausible(sample) | {n: v for n, v in extra.items() if n in sample.structure.names}


@pytest.mark.parametrize("wages", METHODS)
def test_today_and_the_mechanical_effect_are_those_of_the_rows(wages):
    frame = off_grid(sectors=2)
    frame.loc[::15, "wage"] = 0
    data = {"weight": "weight", "sector": "sector"}
    sample = prepared(study(data=data, wages=wages, tax={"change": TAX}), frame)
    found = simulate_at(sample, values_for(sample), SWAP).loc["x"]
    earnings = (frame["hours"] * frame["wage"]).fillna(0)
    net = frame["income"] + earnings - owed(earnings)
    rows = {
        ("participation", "baseline"): frame["hours"] > 0,
        ("share[b]", "baseline"): frame["sector"] == "b",
        ("hours", "baseline"): frame["hours"],
        ("earnings", "baseline"): earnings,
        ("net_income", "baseline"): net,
        ("tax_revenue", "baseline"): owed(earnings),
        ("tax_revenue_mechanical", "change"): owed(earnings, 0.35, 0.05) - owed(earnings),
    }
    for key, column in rows.items():
        expected = np.average(column, weights=frame["weight"])
        assert found.loc["all"].loc[key] == pytest.approx(expected, rel=1e-12), key
    ranked = frame.assign(net=net).sort_values("net")
    middle = (ranked["weight"].cumsum() - ranked["weight"] / 2) / ranked["weight"].sum()
    top = ranked[middle >= 0.9]
    richest = found.loc[("net_income_decile=10", "equivalent_variation"), "baseline"]
    assert richest == pytest.approx(np.average(top["net"], weights=top["weight"]), rel=1e-12)


@pytest.mark.parametrize("wages", METHODS)
def test_no_reform_moves_nobody(wages):
    model = study(wages=wages, utility={"random_leisure": True}, tax={"change": TAX})
    sample, same = prepared(model, off_grid()), {"name": "x", "tax": {"change": TAX}}
    draws = pd.DataFrame([values_for(sample)])
    assert (simulate_at(sample, draws, same)["change"] == 0).all()
    moves = sample.simulate(draws, [same], Path(), assess=False).tables["moves"]
    assert (moves.query("origin != destination")["share"] == 0).all()
    assert moves["share"].sum() == pytest.approx(1)


class Crowd:
    """Synthetic people whose tastes are kept, so that each can be asked again."""

    def __init__(self, values, size=40_000):
        self.values, self.frame, rng = values, people(size), np.random.default_rng(7)
        self.score, self.taste = rng.standard_normal((2, size, 1))
        mean = values["wage[Intercept]"] + values["wage[educ]"] * self.frame[["educ"]].to_numpy()
        self.wage = np.exp(mean + values["wage_sd"] * SinhArcsinh.at(values).error(self.score))
        self.noise, self.income = rng.gumbel(size=(size, 4)), self.frame[["income"]].to_numpy()
        self.today = self.net(self.wage)
        self.job = self.utility(self.today).argmax(axis=1)
        said = GRID[self.job] * rng.lognormal(0, values.get("hours_error_sd", 0), size)
        self.reported = np.searchsorted([0, 1200, 2000], said)
        self.earnings = self.wage[:, 0] * GRID[self.job]
        hours = GRID[self.reported]
        self.rows = self.frame.assign(hours=hours, wage=self.earnings / np.maximum(hours, 1))

    def net(self, wage, *rates):
        return self.income + wage * GRID - owed(wage * GRID, *rates)

    def utility(self, net, kids=None):
        p, kids = self.values, self.frame[["kids"]].to_numpy() if kids is None else kids
        taste = p["leisure[Intercept]"] + p["leisure[kids]"] * kids
        taste = taste + p.get("random_leisure_sd", 0) * self.taste
        tie = p.get("wage_tie[work]", 0) * (GRID > 0) + p.get("wage_tie[hours]", 0) * GRID / 1600
        return (
            p["consumption[Intercept]"] * boxcox(net / 1e4, p["consumption_exponent"])
            + taste * boxcox(1 - GRID / 3640, p["leisure_exponent"])
            + p["jobs[Intercept]"] * (GRID > 0)
            + p["peaks[usual]"] * (GRID == 1600)
            + tie * self.score
            + self.noise
        )


CROWDS = {
    "plain": (TRUTH, {}),
    "random taste": (TRUTH | {"random_leisure_sd": 1.0}, {"utility": {"random_leisure": True}}),
    "correlated": (TRUTH | TIED | {"hours_error_sd": 0.3}, {"wages": {"fit": "correlated"}}),
}


@pytest.fixture(scope="module", params=CROWDS)
def asked(request):
    values, keys = CROWDS[request.param]
    crowd = Crowd(values)
    return crowd, prepared(study(tax={"change": TAX}, report={"by": []}, **keys), crowd.rows)


def assert_near(found, by_person, name):
    error = np.std(by_person) / np.sqrt(len(by_person))
    assert found == pytest.approx(np.mean(by_person), abs=4 * error + 1e-4), name


def test_moves_and_gains_match_people_asked_one_by_one(asked):
    crowd, sample = asked
    reformed = crowd.net(crowd.wage, 0.35, 0.05)
    job, reached = crowd.utility(reformed).argmax(axis=1), crowd.utility(reformed).max(axis=1)
    low, high = (reformed - crowd.today).min(axis=1), (reformed - crowd.today).max(axis=1)
    for _ in range(25):
        gift = (low + high) / 2
        is_enough = crowd.utility(crowd.today + gift[:, None]).max(axis=1) >= reached
        low, high = np.where(is_enough, low, gift), np.where(is_enough, gift, high)
    found = sample.simulate(pd.DataFrame([crowd.values]), [SWAP], Path(), assess=False)
    ends = np.where(job == crowd.job, crowd.reported, job)
    for k, row in enumerate(found.tables["moves"].itertuples()):
        if row.origin != row.destination:
            assert_near(row.share, (crowd.reported == k // 4) & (ends == k % 4), row)
    earnings = crowd.wage[:, 0] * GRID[job]
    static = owed(crowd.earnings) - owed(crowd.earnings, 0.35, 0.05)
    change = {n: (v - c.baseline[n])[0, 0] for c in found.effects for n, v in c.reformed.items()}
    change["option value"] = change["equivalent_variation"] - static.mean()
    change["winners"] -= np.mean(static > 0)
    expected = {
        "participation": 1.0 * (job > 0) - (crowd.job > 0),
        "earnings": earnings - crowd.earnings,
        "tax_revenue_behavioural": owed(earnings, 0.35, 0.05) - owed(crowd.earnings, 0.35, 0.05),
        "option value": gift - static,
        "winners": 1.0 * (gift > 0.01) - (static > 0),
        "losers": gift < -0.01,
    }
    for name, by_person in expected.items():
        assert_near(change[name], by_person, name)


def test_new_covariates_for_some_match_people_asked_one_by_one(asked):
    crowd, sample = asked
    among = crowd.frame[["age"]].to_numpy() < 40
    wage = crowd.wage * np.where(among, 1.1 * np.exp(3 * TRUTH["wage[educ]"]), 1)
    kids = np.where(among, 0, crowd.frame[["kids"]].to_numpy())
    job = crowd.utility(crowd.net(wage), kids).argmax(axis=1)
    change = {"wages": 1.1, "covariates": {"kids": 0, "educ": "educ + 3"}, "where": "age < 40"}
    found = simulate_at(sample, crowd.values, {"name": "x", **change}).loc["x", "all"]["change"]
    assert_near(found["participation"], 1.0 * (job > 0) - (crowd.job > 0), "participation")
    assert_near(found["earnings"], wage[:, 0] * GRID[job] - crowd.earnings, "earnings")


@pytest.mark.long
def test_both_baselines_estimate_the_same_thing_in_a_true_model(asked):
    crowd, sample = asked
    keys = sample.spec.stated() | {"simulation": {"baseline": "predicted"}}
    fresh = prepared(study(**keys), crowd.rows[:5000])
    reform = {"name": "x", "wages": 1.1, "covariates": {"kids": 0}}
    seen, drawn = (simulate_at(s, crowd.values, reform).loc["x", "all"] for s in (sample, fresh))
    outcomes = ["participation", "hours", "earnings", "tax_revenue"]
    assert seen["percent"][outcomes].tolist() == pytest.approx(
        drawn["percent"][outcomes].tolist(), rel=0.05
    )


def test_uncertain_returns_to_schooling_widen_the_effect_of_more_of_it():
    sample, slopes = prepared(study(), modelled_people(300)), np.linspace(0.06, 0.08, 5)
    draws = [TRUTH | {"wage[educ]": b, "wage[Intercept]": 1.875 - 12.5 * b} for b in slopes]
    reform = {"name": "x", "covariates": {"educ": "educ + 1"}}
    together = sample.simulate(pd.DataFrame(draws), [reform], Path(), assess=False).effects[0].own
    found = (together.reformed["earnings"] - together.baseline["earnings"])[:, 0]
    alone = [simulate_at(sample, draw, reform)["change"]["x", "all", "earnings"] for draw in draws]
    assert found == pytest.approx(alone, rel=0.02)


def test_compensation_takes_away_the_income_effect():
    frame = modelled_people(300)
    sample = prepared(study(), frame)
    curved, linear = (
        simulate_at(sample, TRUTH | {"consumption_exponent": a}, assess=True)[1]["elasticity"]
        for a in (0.0, 1.0)
    )
    assert curved["wages_compensated", "all", "hours"] > curved["wages", "all", "hours"]
    assert linear["wages_compensated", "all", "hours"] == pytest.approx(
        linear["wages", "all", "hours"]
    )


def test_without_other_income_a_lump_sum_shows_the_income_effect():
    frame, grant = modelled_people(300), {"benefits": {"b": {"amount": 6000}}}
    sample = prepared(study(data={"other_income": None}, tax={"change": grant}), frame)
    found = sample.simulate(pd.DataFrame([TRUTH]), [], Path(), assess=True)
    assert list(found.simulation.causes) == ["wages", "lump_sum", "wages_compensated"]
    more = 6000 + 0.01 * (6000 + (frame["hours"] * frame["wage"]).fillna(0).mean())
    paid = {"name": "x", "tax": {"change": {"benefits": {"b": {"amount": more}}}}}
    effects, slopes = simulate_at(sample, TRUTH, paid, assess=True)
    expected = effects["percent"]["x", "all", "hours"]
    assert slopes["elasticity"]["lump_sum", "all", "hours"] == pytest.approx(expected)
    assert expected < 0


@pytest.mark.parametrize("threshold", [1560, 1700])
def test_a_benefit_for_long_hours_is_worth_between_nothing_and_itself(threshold):
    benefit = {"benefits": {"b": {"amount": 3000, "when": f"hours >= {threshold}"}}}
    groups = {"short": f"1200 < hours < {threshold}", "enough": f"hours >= {threshold}"}
    sample = prepared(study(report={"groups": groups}), off_grid(400))
    found = simulate_at(sample, TRUTH, {"name": "x", "tax": {"change": benefit}})["change"]["x"]
    assert 0 < found["short", "equivalent_variation"] < 3000
    assert found["short", "hours"] > 0
    assert 2900 < found["enough", "equivalent_variation"] <= 3000 + 1e-6


def test_a_report_hides_levels_that_tell_of_a_few(tmp_path):
    frame = modelled_people(300)
    frame.loc[frame.index[frame["hours"] == 2400][3:], "hours"] = 1600
    model = study(scenario=[{"wages": 1.1}], report={"draws": 5, "by": []})
    fit = model.fit(frame, draws=20, tune=50, chains=1)
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "share_at_hours[2400]" in set(fit.effects["outcome"])
    assert "Share working 1,600 hours" in page
    assert "Share working 2,400 hours" not in page


def test_the_order_of_the_rows_changes_nothing():
    frame, model = off_grid(), study(wages={"fit": "correlated"}, tax={"change": TAX})
    samples = [prepared(model, rows) for rows in (frame, frame[::-1])]
    one, other = (simulate_at(sample, values_for(samples[0]), SWAP) for sample in samples)
    assert one["change"].to_numpy() == pytest.approx(other["change"].to_numpy(), abs=1e-6)


def test_a_model_that_misses_the_data_says_so():
    def doubts(frame):
        draws = pd.DataFrame([TRUTH] * 100)
        found = prepared(study(tax={"change": TAX}), frame).simulate(draws, [], Path(), assess=True)
        return {c.name: c.touches for c in found.simulation.checks if c.verdict == "caution"}

    frame = Crowd(TRUTH, 2000).rows
    assert not doubts(frame)
    assert "tax_revenue" in doubts(frame.eval("wage = 1.3 * wage"))["The model reproduces earnings"]
    outliers = frame.assign(wage=frame["wage"].where(frame.index % 20 > 0, 60))
    assert "Both baselines give like responses" in doubts(outliers)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"where": "age < 40"}, "whose wages or covariates change"),
        ({"wages": 1.1, "where": "age > 99"}, "true of nobody"),
        ({"wages": 1.1, "where": "wage > 5"}, "is missing"),
        ({"covariates": {"age": 30}}, "does not read 'age'"),
        ({"covariates": {"hours": 0}}, "records what was chosen"),
        ({"covariates": {"kidz": 0}}, "kids"),
    ],
)
def test_a_faulty_change_of_covariates_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        study(scenario=[scenario]).check(people())
