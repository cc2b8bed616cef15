"""Predictions against people simulated one by one, and what the replica recovers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from spells import HAZARDS, histories, single, study, walk
from support import simulate_at

from bayeswork import load_study
from bayeswork.families.multistate.maxima import find_maximum

HORIZON, REPEATS = 60, 150
POOLED = {"covariates": "x", "baseline": "piecewise", "clusters": "none"}
TRUTH = {
    name: value
    for (origin, destination), (early, late, slope) in HAZARDS.items()
    for move in [f"{origin} -> {destination}"]
    for name, value in {
        f"hazard[{move}: x]": slope,
        f"baseline[{move}: up to 3]": np.log(early),
        f"baseline[{move}: over 3]": np.log(late),
    }.items()
}


def simulated(xs, hazards=HAZARDS, calendar=False, factor=1.0, state="work"):
    """A row for each person and repeat."""
    rng, rows = np.random.default_rng(1), []
    for x in np.repeat(xs, REPEATS):
        risks = {move: np.exp(hazards[move][2] * x) for move in hazards}
        risks["sick", "work"] *= factor
        row = dict.fromkeys(["time[work]", "time[sick]", "falls"], 0.0)
        for now, to, start, stop in walk(rng, state, HORIZON, risks, hazards, calendar):
            row[f"time[{now}]"] += stop - start
            row["falls"] += to == "sick"
        rows.append(row | {f"share[{s}]": (to or now) == s for s in ("work", "sick", "exit")})
    return pd.DataFrame(rows, dtype=float)


def assert_close(found, people, names):
    for name in names:
        assert abs(found[name] - people[name].mean()) < 3.5 * people[name].sem(), name


@pytest.mark.parametrize("clock", ["spell", "as_given"])
def test_recurrent_spells(clock):
    frame = histories()
    sample = prepared(study(hazard=POOLED | {"clock": clock}, report={"horizon": HORIZON}), frame)
    change = {"name": "s", "covariates": {"x": "x + 1"}, "hazards": {"sick -> work": 1.5}}
    found = simulate_at(sample, TRUTH, change).loc["s", "all"]
    found["reformed"] = found["baseline"] + found["change"]
    xs = frame.groupby("id")["x"].first().to_numpy()
    for column, shift, factor in [("baseline", 0, 1), ("reformed", 1, 1.5)]:
        people = simulated(xs + shift, calendar=clock == "as_given", factor=factor)
        assert_close(found[column], people, people.columns.drop("falls"))
        years = (people["time[work]"] + people["time[sick]"]).mean() / 365.25
        rates = {"days_lost": people["time[sick]"] / years, "spells[sick]": people["falls"] / years}
        assert_close(found[column], rates, rates)


def test_spells_that_do_not_recur():
    frame = histories(60).query("state == 'sick'")
    model = study(hazard=POOLED, report={"horizon": HORIZON}, data={"person": None})
    truth = {name: value for name, value in TRUTH.items() if "sick -> work" in name}
    found = simulate_at(prepared(model, frame), truth, {"name": "s"}).loc["s", "all"]["baseline"]
    people = simulated(frame["x"], {("sick", "work"): HAZARDS["sick", "work"]}, state="sick")
    assert_close(found, people, ["time[sick]", "share[work]"])


@pytest.mark.parametrize("whole", [False, True])
def test_a_cox_baseline_gives_back_the_time_seen(whole):
    """Without censoring before the horizon, the data themselves show what is predicted."""
    frame = histories(1500, whole=whole)
    sample = prepared(study(report={"horizon": 40}, hazard={"clusters": "fixed"}), frame)
    values = {
        parameter.name: value
        for t in sample.transitions
        for parameter, value in zip(t.parameters, find_maximum(sample, t).theta, strict=True)
    }
    found = simulate_at(sample, [values] * 20, {"name": "s"}).loc["s", "all"]["baseline"]
    lengths = frame["stop"].clip(upper=40) - frame["start"].clip(upper=40)
    people = (
        lengths.groupby([frame["id"], "time[" + frame["state"] + "]"]).sum().unstack().fillna(0)
    )
    assert_close(found, people, people)


def test_scenarios_on_workplaces():
    sample = prepared(study(hazard={"covariates": "x"}), histories())
    draws = [{name: value for name, value in TRUTH.items() if name.startswith("hazard")}] * 10
    scenarios = [
        {"name": "same", "covariates": {"x": "x"}, "hazards": {"work -> sick": 1}},
        {"name": "quarter", "workplaces": {"worst": 0.25}},
        {"name": "all", "workplaces": {"worst": 1, "to": 1}},
    ]
    found = simulate_at(sample, draws, *scenarios)
    assert not found.loc["same", ["change_lower", "change_upper"]].any(axis=None)
    days = found.xs(("all", "days_lost"), level=["group", "outcome"])
    assert days["change"]["all"] < days["change"]["quarter"] < days["change_upper"]["quarter"] < 0


def test_the_correlation_of_effects_is_not_washed_out():
    rng, size = np.random.default_rng(0), 400
    logs = rng.multivariate_normal([0, 0], 0.16 * np.array([[1, 0.7], [0.7, 1]]), size)
    place = np.repeat(np.arange(size), 25)
    waits = rng.exponential(np.exp(-logs[place]))
    frame = pd.DataFrame({"place": place, "x": rng.normal(size=len(place))})
    frame["stop"] = np.minimum(waits.min(axis=1), 0.5)
    frame["to"] = np.where(frame["stop"] < 0.5, np.array(["a", "b"])[waits.argmin(axis=1)], None)
    data = {"cluster": "place", "to": "to", "stop": "stop"}
    hazard = {"covariates": "x", "baseline": "constant", "clusters": "fixed"}
    sample = prepared(load_study({"model": "multistate", "data": data, "hazard": hazard}), frame)
    draws = pd.DataFrame(0.0, range(100), [parameter.name for parameter in sample.parameters])
    found = sample.simulate(draws, [], Path(), assess=True).tables["statistics"]
    row = found.set_index("statistic").loc["correlation"]
    assert row["plug_in"] < row["lower"] < np.corrcoef(np.exp(logs).T)[0, 1] < row["upper"]


@pytest.fixture(scope="module")
def teachers():
    return load_study("teachers").synth()


def test_only_fits_within_schools_recover_part_time(teachers):
    sample = prepared(load_study("teachers"), teachers)
    t = sample.transitions[sample.transition("work -> sick", "")]

    def errors_off(baseline, clusters):
        found = find_maximum(sample, t.changed(baseline=baseline, clusters=clusters))
        k = t.terms.index("part_time")
        print(baseline, clusters, found.theta[k], np.sqrt(found.covariance[k, k]))
        return abs(found.theta[k] + 0.19) / np.sqrt(found.covariance[k, k])

    assert errors_off("cox", "none") > 6
    for kind in [("piecewise", "fixed"), ("cox", "fixed"), ("cox", "stratified")]:
        assert errors_off(*kind) < 2.5


@pytest.mark.long
def test_the_replica_recovers_the_spread_of_effects_and_samples_a_rare_move(teachers):
    fit = (
        load_study("teachers")
        .replace(scenario=[], report={"draws": 60})
        .fit(teachers, draws=500, tune=300, chains=2)
    )
    assert ((teachers["state"] == "sick") & (teachers["to"] == "exit")).sum() < 100
    rare = fit.summary[fit.summary["parameter"].str.contains("sick -> exit")]
    assert rare["ess_bulk"].min() > 400
    assert not fit.trace["sample_stats"]["diverging"].any()

    tests = fit.tables["tests"].set_index(["transition", "null"])["p"]["work -> sick"]
    assert (
        tests["one baseline for all workplaces"] < 1e-6 < tests["workplaces differ only in level"]
    )

    schools, found = teachers.groupby("school").first(numeric_only=True), fit.tables["statistics"]
    spreads = found[found["statistic"] == "effect_sd"].set_index("transition")
    for move, column in [("work -> sick", "sickness_effect"), ("sick -> work", "recovery_effect")]:
        true, row = schools[column] / schools[column].mean(), spreads.loc[move]
        print(move, true.std(ddof=0), row.to_dict())
        assert abs(row["mean"] - true.std(ddof=0)) < 0.75 * (row["upper"] - row["lower"])
        assert row["plug_in"] > row["upper"]
        effects = fit.tables["workplaces"].query("transition == @move")
        true = true[effects["workplace"].astype(int)].to_numpy()
        assert 0.87 < ((effects["lower"] < true) & (true < effects["upper"])).mean() < 0.99


@pytest.mark.long
@pytest.mark.parametrize("baseline", ["constant", "piecewise"])
def test_the_papers_other_specifications_converge(baseline):
    fit = load_study("teachers").replace(hazard={"baseline": baseline, "clusters": "fixed"}).fit()
    print(baseline, *fit.diagnostics["text"], sep="\n  ")
    assert fit.summary["r_hat"].max() <= 1.01
    assert fit.summary["ess_bulk"].min() >= 400
    assert not fit.trace["sample_stats"]["diverging"].any()


def test_synthetic_spells_from_a_fit_have_its_hazards():
    frame, model = histories(1500), single(baseline="piecewise", clusters="fixed")
    for own in (model, study()):
        drawn = own.synth(frame)
        first, second = (prepared(own, table) for table in (frame, drawn))
        for a, b in zip(first.transitions, second.transitions, strict=True):
            before, after = find_maximum(first, a), find_maximum(second, b)
            errors = np.sqrt(np.diag(after.covariance))
            assert (np.abs(after.theta - before.theta) < 3.5 * errors).all()
            assert b.crude_rate == pytest.approx(a.crude_rate, rel=0.15)
