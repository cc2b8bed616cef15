"""Simulations against direct draws of choices, and the identities they must keep."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from support import TRUTH, people, plausible, simulate_at, study

from bayeswork import InputError
from bayeswork.policy.groups import deciles
from bayeswork.policy.neutral import neutral_rates

US = {"data": {"children": "kids"}, "tax": {"system": "us_1975"}}
PREDICTED = {"simulation": {"baseline": "predicted"}}
NOTCH = {"benefits": {"aid": {"amount": 2500, "when": "earnings < 6000"}}}
REFORMS = [
    {"name": "wages", "wages": 1.2},
    {"name": "flat", "tax": {"flat": 0.25}},
    {"name": "neutral", "tax": {"flat": "revenue_neutral"}},
    {"name": "notch", "tax": {"change": NOTCH}},
    {"name": "peak", "opportunities": {"remove_peaks": ["usual"]}},
    {"name": "mixed", "wages": 0.9, "other_income": 1.1, "tax": "none"},
]


def spread_of(values, count=12):
    noise = np.random.default_rng(0).normal(1, 0.05, (count, len(values)))
    return pd.DataFrame(noise * list(values.values()), columns=list(values))


@pytest.fixture(scope="module", params=["observed", "predicted"])
def sample(request):
    return prepared(study(**US, simulation={"baseline": request.param}), people(300))


@pytest.fixture(scope="module")
def predicted():
    return prepared(study(**US, **PREDICTED), people(300))


@pytest.fixture(scope="module")
def results(sample):
    return simulate_at(sample, spread_of(TRUTH), *REFORMS)


@pytest.mark.parametrize(
    ("sectors", "utility", "change"),
    [
        (1, {}, {}),
        (1, {}, NOTCH),
        (2, {"interaction": True, "subsistence": 9000}, {}),
        (4, {}, {}),
        (2, {"form": "polynomial", "degree": 3, "fixed_costs": "1", "random_leisure": True}, {}),
    ],
)
def test_expectations_match_direct_draws(sectors, utility, change):
    model = study(**US, **PREDICTED).replace(
        data={"sector": "sector"}, utility=utility, tax={"change": change}
    )
    frame = people(200, sectors)
    sample = prepared(model, frame)
    values = plausible(sample)
    model = model.replace(utility={"consumption_floor": sample.floor} if sample.floor > 0 else {})
    drawn = model.replace(synth={"parameters": values}).synth(pd.concat([frame] * 500))
    seen = {
        "participation": drawn["hours"] > 0,
        "share_at_hours[1600]": drawn["hours"] == 1600,
        "hours": drawn["hours"],
        "earnings": (drawn["hours"] * drawn["wage"]).fillna(0),
    } | ({"share[b]": drawn["sector"] == "b"} if sectors > 1 else {})
    expected = simulate_at(sample, values, {"name": "x"}).loc["x", "all"]["baseline"]
    for outcome, column in seen.items():
        assert column.mean() == pytest.approx(expected[outcome], abs=4 * column.sem()), outcome


@pytest.mark.parametrize(
    "scenario",
    [{}, {"wages": 1.0, "other_income": 1.0}, {"tax": "us_1975"}, {"opportunities": {"jobs": 1}}],
)
def test_no_reform_changes_nothing_at_all(sample, scenario):
    found = simulate_at(sample, spread_of(TRUTH), {"name": "same", **scenario}, REFORMS[1])
    assert (found.loc["same"].drop(columns="baseline") == 0).all(axis=None)


def test_mechanical_and_behavioural_revenue_add_up(results):
    change = results["change"].unstack("outcome")
    change = change[~change.index.get_level_values("group").str.startswith("net_income_decile")]
    parts = change["tax_revenue_mechanical"] + change["tax_revenue_behavioural"]
    assert parts.to_numpy() == pytest.approx(change["tax_revenue"].to_numpy(), abs=1e-8)
    assert (change.loc["peak", "tax_revenue_mechanical"] == 0).all()


def test_mechanical_revenue_of_a_flat_tax_is_the_rate_times_todays_income(results):
    flat = results.loc["flat", "all"]
    gross = flat.loc["net_income", "baseline"] + flat.loc["tax_revenue", "baseline"]
    mechanical = flat.loc["tax_revenue_mechanical"]
    assert mechanical["baseline"] + mechanical["change"] == pytest.approx(0.25 * gross)


def test_the_neutral_rate_is_solved_for_each_draw(sample, results):
    neutral = results.loc["neutral", "all"]
    assert neutral.loc["tax_revenue", ["change_lower", "change_upper"]].abs().max() < 1e-3
    assert neutral.loc["flat_rate", "change_lower"] < neutral.loc["flat_rate", "change_upper"]
    rate = simulate_at(sample, TRUTH, REFORMS[2]).loc[("neutral", "all", "flat_rate"), "change"]
    stated = simulate_at(sample, TRUTH, {"name": "x", "tax": {"flat": rate}})
    assert stated.loc[("x", "all", "tax_revenue"), "percent"] == pytest.approx(0, abs=0.01)


def test_neutral_rates_on_known_laffer_curves():
    targets = np.array([0.09, 0.2, 0.1873, 0.3, -0.11])
    rates = neutral_rates(lambda t, k: t * (1 - 4 * t / 3) - targets[k], np.full(5, 0.6))
    with np.errstate(invalid="ignore"):
        lower_root = 3 / 8 * (1 - np.sqrt(1 - 16 * targets / 3))
    assert rates == pytest.approx(lower_root, abs=1e-6, nan_ok=True)
    assert np.isnan(rates).sum() == 2


def test_draws_without_a_neutral_rate_are_counted(tmp_path):
    levy = {"credits": {"levy": {"amount": -3000}}}  # a flat tax replaces it, on earnings alone
    sample = prepared(study(tax={"change": levy}, **PREDICTED), people(100))
    keen = [TRUTH | {"jobs[Intercept]": jobs} for jobs in (5, 5.5, 6, -4, -5)]
    found = sample.simulate(pd.DataFrame(keen), [REFORMS[2]], tmp_path, assess=False)
    assert "in 2 of 5 draws" in found.simulation.scenarios[0].notes[0]
    assert np.isnan(found.effects[0].reformed["hours"][:, 0]).tolist() == [0, 0, 0, 1, 1]


def test_opportunities_move_like_their_parameters(predicted):
    def level(values, **change):
        found = simulate_at(predicted, values, {"name": "x", "opportunities": change}).loc[
            "x", "all"
        ]
        return found.loc[["hours", "participation"], ["baseline", "change"]].sum(axis=1).to_numpy()

    flat = TRUTH | {"peaks[usual]": 0}
    assert level(TRUTH, remove_peaks=["usual"]) == pytest.approx(level(flat), rel=1e-4)
    doubled = TRUTH | {"jobs[Intercept]": TRUTH["jobs[Intercept]"] + np.log(2)}
    assert level(TRUTH, jobs=2) == pytest.approx(level(doubled), rel=1e-4)
    spread = level(TRUTH, remove_peaks=["usual"], keep_total=True)
    assert spread == pytest.approx(level(flat, jobs=(2 + np.exp(0.7)) / 3), rel=1e-4)


def test_a_wage_rise_equals_a_higher_wage_intercept(predicted):
    risen = simulate_at(predicted, TRUTH, REFORMS[0]).loc[("wages", "all", "hours")]
    higher = TRUTH | {"wage[Intercept]": 1 + np.log(1.2)}
    expected = simulate_at(predicted, higher, {"name": "x"}).loc[("x", "all", "hours"), "baseline"]
    assert risen["baseline"] + risen["change"] == pytest.approx(expected, rel=1e-4)


def test_own_and_cross_elasticities():
    sample = prepared(study(**US, **PREDICTED).replace(data={"sector": "sector"}), people(200, 2))
    slopes = simulate_at(sample, plausible(sample), assess=True)[1]["elasticity"]
    assert slopes["wages[a]", "all", "share[a]"] > 0 > slopes["wages[a]", "all", "share[b]"]
    assert slopes["other_income", "all", "hours"] < 0
    apart = slopes["wages[a]", "all", "hours"] + slopes["wages[b]", "all", "hours"]
    assert apart == pytest.approx(slopes["wages", "all", "hours"], abs=0.01)


def test_signs_under_a_full_tax_and_negative_revenue(sample):
    takes_all = {"taxes": {"all": {"on": ["earnings"], "rates": [1.0]}}}
    confiscation = {"name": "x", "tax": {"system": "none", "change": takes_all}}
    assert simulate_at(sample, TRUTH, confiscation).loc[("x", "all", "hours"), "change"] < 0
    generous = prepared(study(tax={"change": {"benefits": {"grant": {"amount": 5000}}}}), people())
    taxed = simulate_at(generous, TRUTH, REFORMS[1]).loc[("flat", "all", "tax_revenue")]
    assert taxed["baseline"] < 0 < min(taxed["change"], taxed["percent"])


def test_a_function_equals_the_schedule_it_mimics(sample):
    def progressive(frame):
        gross = frame["earnings"] + frame["other_income"]
        return gross - 0.4 * (gross - 10000 - 1000 * frame["age"] // 10).clip(lower=0)

    rule = {"on": ["earnings", "other_income"], "rates": [0.4], "allowance": "10000 + 100 * age"}
    schedule = {"system": "none", "change": {"taxes": {"t": rule}}}
    found = simulate_at(
        sample, TRUTH, {"name": "f", "tax": progressive}, {"name": "s", "tax": schedule}
    )
    assert found.loc["f"].to_numpy() == pytest.approx(
        found.loc["s"].to_numpy(), abs=1e-8, nan_ok=True
    )


def test_weights_count_as_repeated_people_and_groups_add_up():
    frame = people(120)
    model = study(**US, **PREDICTED)
    model = model.replace(wages={"mean": None, "given": "offer"}, report={"by": ["kids > 0"]})
    values = {name: value for name, value in TRUTH.items() if "wage" not in name}
    weighted = simulate_at(
        prepared(model.replace(data={"weight": "weight"}), frame), values, *REFORMS
    )
    repeated = simulate_at(
        prepared(model, frame.loc[frame.index.repeat(frame["weight"])]), values, *REFORMS
    )
    repeated = repeated.drop(index="gini", level="outcome")  # whose income bands follow the rows
    assert weighted.loc[repeated.index].to_numpy() == pytest.approx(
        repeated.to_numpy(), abs=1e-4, nan_ok=True
    )
    totals = weighted.loc["wages"].xs("total_hours", level="outcome")["change"]
    assert totals["all"] == pytest.approx(totals["kids > 0=0"] + totals["kids > 0=1"])
    mean = weighted.loc[("wages", "all", "hours"), "change"]
    assert totals["all"] == pytest.approx(mean * frame["weight"].sum())


def test_deciles_follow_weights_and_keep_ties_together():
    assert deciles(np.arange(10.0)[::-1], np.ones(10)).tolist() == list(range(10, 0, -1))
    assert deciles(np.array([1.0, 2, 2, 3]), np.array([1.0, 1, 1, 17])).tolist() == [1, 2, 2, 6]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"wages": {"public": 1.1}}, "Set data.sector"),
        ({"wage": 1.1}, "Did you mean 'wages'"),
        ({"tax": {"flat": 28}}, "0.28 for 28%"),
        ({"tax": "us_1976"}, "Did you mean 'us_1975'"),
        ({"opportunities": {"remove_peaks": ["usal"]}}, "Did you mean 'usual'"),
    ],
)
def test_a_faulty_scenario_is_refused_before_sampling(scenario, message):
    with pytest.raises(InputError, match=message):
        study(scenario=[{"name": "x", **scenario}]).check(people())


def benefit(when, amount=500):
    return {"name": "x", "tax": {"change": {"benefits": {"b": {"amount": amount, "when": when}}}}}


def test_a_rule_reads_the_job_considered_and_never_the_one_chosen(sample):
    lower, upper = (simulate_at(sample, TRUTH, benefit(f"{h} > 1000")) for h in ("hours", "Hours"))
    pd.testing.assert_frame_equal(lower, upper)
    weekly = study(data={"hours": "52 * weekly"}, scenario=[benefit("weekly > 20")])
    with pytest.raises(InputError, match="records the job that was chosen"):
        weekly.check(people().eval("weekly = hours / 52"))


def test_a_rule_for_a_sector_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match="Did you mean 'a'"):
        study(data={"sector": "sector"}, scenario=[benefit("sector == 'A'")]).check(
            people(sectors=2)
        )


def test_a_reform_that_may_not_do_what_was_meant_gets_a_note(tmp_path):
    (tmp_path / "ubi.toml").write_text('[benefits.ubi]\namount = "1000 * children"')
    sample = prepared(
        study(tax={"change": {"taxes": {"levy": {"on": ["earnings"], "rates": [0.1]}}}}), people()
    )
    found = sample.simulate(pd.DataFrame([TRUTH]), [{"tax": "ubi.toml"}], tmp_path, assess=False)
    notes = " ".join(found.simulation.scenarios[0].notes)
    assert "children is not set" in notes
    assert "levy no longer" in notes


def test_a_sector_without_jobs_has_no_hours_per_worker():
    sample = prepared(study(data={"sector": "sector"}), people(sectors=2))
    closed = {"name": "x", "opportunities": {"jobs": {"a": 0}}}
    found = simulate_at(sample, plausible(sample), closed).loc["x", "all"]
    assert found["percent"]["share[a]"] == pytest.approx(-100)
    assert np.isnan(found["change"]["hours_if_working[a]"])


@pytest.mark.parametrize("saved", [False, True])
def test_a_function_meets_the_same_types_everywhere(tmp_path, saved):
    def net(frame):
        return frame["earnings"] + 9000 * (frame["single"] == "yes") + 2000 * ~frame["rich"]

    frame, model = people().assign(single="yes", rich=False), study(tax={"system": net})
    frame.to_csv(tmp_path / "data.csv")
    sample = prepared(model.replace(data={"file": tmp_path / "data.csv"}), None if saved else frame)
    found = sample.simulate(pd.DataFrame([TRUTH]), [], tmp_path, assess=True)
    assert found.simulation.budget.line.y[0] == 11000


@pytest.mark.parametrize(
    ("weight", "share", "verdict"), [(3, "0.0%", "passed"), (-1, "100.0%", "failed")]
)
def test_a_dislike_of_income_fails_the_fit(predicted, weight, share, verdict):
    (check,) = predicted.checks(spread_of(TRUTH | {"consumption[Intercept]": weight}))
    assert (check.verdict, check.withholds) == (verdict, verdict == "failed")
    assert f"for {share} of people" in check.text
    assert ("utility.increasing = true" in check.text) == check.withholds
