"""Welfare against closed forms, and against people who are given tastes and asked."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from scipy.special import logsumexp
from support import HOURS, TRUTH, people, simulate_at, study

from bayeswork import InputError
from bayeswork.families.job_choice.simulation import Simulator
from bayeswork.policy.effects import Contrast
from bayeswork.policy.priors import POWERS, sensitivity

FRAME, GRID = people(200), np.array([0, *HOURS])
TAX = {"taxes": {"t": {"on": ["earnings"], "thresholds": [0, 9000], "rates": [0.1, 0.4]}}}
SWAP = {"taxes": {"t": {"rates": [0.25, 0.05]}}}
PREDICTED = {"simulation": {"baseline": "predicted"}}
GIFT = {"benefits": {"gift": {"amount": 700}}}


def owed(earnings, low=0.1, high=0.4):
    return low * np.minimum(earnings, 9000) + high * np.maximum(earnings - 9000, 0)


def utility(net, at):
    """Of ... x people x hours."""
    a, b = at["consumption_exponent"], at["leisure_exponent"]
    taste = at["leisure[Intercept]"] + at["leisure[kids]"] * FRAME["kids"].to_numpy()[:, None]
    jobs = at["jobs[Intercept]"] * (GRID > 0) + at["peaks[usual]"] * (GRID == 1600)
    consumption = at["consumption[Intercept]"] * ((net / 1e4) ** a - 1) / a
    return consumption + taste * ((1 - GRID / 3640) ** b - 1) / b + jobs


def budgets(wage):
    earnings = wage[..., None] * GRID
    gross = earnings + FRAME["income"].to_numpy()[:, None]
    return gross - owed(earnings), gross - owed(earnings, 0.25, 0.05)


def offers(errors):
    mean = TRUTH["wage[Intercept]"] + TRUTH["wage[educ]"] * FRAME["educ"].to_numpy()
    return np.exp(mean + TRUTH["wage_sd"] * errors)


def found(change, at=TRUTH, given=False, **keys):
    model = study(tax={"change": TAX}, **PREDICTED | keys)
    model = model.replace(wages={"mean": None, "given": "offer"}) if given else model
    scenario = {"name": "x", **(change if "tax" in change else {"tax": {"change": change}})}
    return simulate_at(prepared(model, FRAME), at, scenario).loc["x"]


@pytest.mark.parametrize(("given", "tolerance"), [(True, 1e-5), (False, 5e-3)])
def test_linear_utility_gives_the_log_sum(given, tolerance):
    at = TRUTH | {"consumption_exponent": 1.0}
    nodes = np.linspace(-7, 7, 561)
    weights = np.ones(1) if given else np.exp(-(nodes**2) / 2)
    today, reformed = budgets(FRAME["offer"].to_numpy()[None] if given else offers(nodes[:, None]))
    gain = logsumexp(utility(reformed, at), axis=-1) - logsumexp(utility(today, at), axis=-1)
    expected = 1e4 / at["consumption[Intercept]"] * np.average(gain.mean(axis=1), weights=weights)
    variation = found(SWAP, at, given).loc[("all", "equivalent_variation"), "change"]
    print(variation / expected - 1)
    assert variation == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("baseline", ["observed", "predicted"])
def test_a_lump_sum_is_worth_itself_to_everyone(baseline):
    change = found(GIFT, simulation={"baseline": baseline})["change"].unstack("outcome")
    assert change["equivalent_variation"].to_numpy() == pytest.approx(700, rel=1e-9)
    assert change["winners"].to_numpy() == pytest.approx(1)
    assert (change["losers"] == 0).all()
    assert sum(change.index.str.startswith("net_income_decile")) == 10
    assert change.loc["all", "mvpf"] < 1  # people work less, so it costs more than it gives
    linear = found(GIFT, TRUTH | {"consumption_exponent": 1.0})
    assert linear.loc[("all", "mvpf"), "change"] == pytest.approx(1)


def test_the_poverty_line_follows_the_exact_median():
    today = budgets(FRAME["offer"].to_numpy())[0]
    logs = utility(today, TRUTH)
    chances, order = np.exp(logs - logsumexp(logs, axis=1, keepdims=True)), np.argsort(today, None)
    median = today.flat[order[np.searchsorted(np.cumsum(chances.flat[order]), len(FRAME) / 2)]]
    sample = study(tax={"change": TAX}, wages={"mean": None, "given": "offer"}, **PREDICTED)
    sample = prepared(sample, FRAME)
    line = Simulator(sample, pd.DataFrame([TRUTH])).welfare.line
    assert line == pytest.approx(0.6 * median, rel=1e-12)


def test_no_reform_is_worth_exactly_nothing():
    change = found(TAX)["change"]
    assert {"equivalent_variation", "gini", "poverty_rate"} <= set(change["all"].index)
    assert (change == 0).all()


def test_against_people_who_keep_their_tastes():
    rng, copies = np.random.default_rng(0), 1500
    today, reformed = budgets(offers(rng.standard_normal((copies, len(FRAME)))))
    noise = rng.gumbel(size=today.shape)
    reached = (utility(reformed, TRUTH) + noise).max(axis=-1)
    low, high = (reformed - today).min(axis=-1), (reformed - today).max(axis=-1)
    for _ in range(25):
        gift = (low + high) / 2
        is_enough = (utility(today + gift[..., None], TRUTH) + noise).max(axis=-1) >= reached
        low, high = np.where(is_enough, low, gift), np.where(is_enough, gift, high)
    before, after = (
        np.take_along_axis(net, (utility(net, TRUTH) + noise).argmax(-1)[..., None], -1).ravel()
        for net in (today, reformed)
    )

    def gini(incomes):
        share = (np.arange(len(incomes)) + 0.5) / len(incomes)
        return (2 * share - 1) @ np.sort(incomes) / incomes.sum()

    ours = found(SWAP, welfare={"poverty_line": 18000}).loc["all"]
    error = gift.mean(axis=1).std() / np.sqrt(copies)
    assert ours.loc["equivalent_variation", "change"] == pytest.approx(gift.mean(), abs=4 * error)
    expected = {
        ("winners", "change"): (gift > 0.01).mean(),
        ("losers", "change"): (gift < -0.01).mean(),
        ("poverty_rate", "baseline"): (before < 18000).mean(),
        ("poverty_rate", "change"): (after < 18000).mean() - (before < 18000).mean(),
        ("gini", "baseline"): gini(before),
        ("gini", "change"): gini(after) - gini(before),
    }
    assert [ours.loc[key] for key in expected] == pytest.approx(list(expected.values()), abs=0.004)


@pytest.mark.parametrize(
    "name", ["taxes.t.rates[2]", "taxes.t.rates", "taxes.t.thresholds[2]", "benefits.gift.amount"]
)
@pytest.mark.parametrize("baseline", ["observed", "predicted"])
def test_any_named_parameter_can_balance_revenue(name, baseline):
    keys = {"simulation": {"baseline": baseline}}
    change = {"benefits": {"gift": {"amount": 200}}, "taxes": {"t": {"rates": [0.11, 0.4]}}}
    ours = found({"tax": {"change": change, "revenue_neutral": name}}, **keys).loc["all"]
    assert ours.loc["tax_revenue", "change"] == pytest.approx(0, abs=1e-6)
    shift = ours.loc["neutral_parameter", "change"]
    if name.startswith("benefits"):
        change["benefits"]["gift"]["amount"] += shift
    elif "thresholds" in name:
        change["taxes"]["t"]["thresholds"] = [0, 9000 + shift]
    else:
        change["taxes"]["t"]["rates"] = [0.11 + shift * ("[" not in name), 0.4 + shift]
    stated = found(change, **keys).loc["all"]
    assert stated.loc["tax_revenue", "percent"] == pytest.approx(0, abs=0.05)
    assert stated.loc["hours", "change"] == pytest.approx(ours.loc["hours", "change"], abs=0.05)


def test_a_mistyped_parameter_gets_the_nearest():
    with pytest.raises(InputError, match=r"Did you mean 'taxes\.t\.rates'"):
        found({"tax": {"revenue_neutral": "taxes.t.rate"}})


def test_a_revenue_curve_is_a_row_of_reforms():
    curve = {"over": "taxes.t.rates[2]", "values": [0.2, 0.4, 0.95]}
    revenue = found({"tax": {}, "revenue_curve": curve})["change"].xs("tax_revenue", level=1)
    single = found({"taxes": {"t": {"rates": [0.1, 0.2]}}})["change"]["all", "tax_revenue"]
    assert revenue[["value=0.2", "value=0.4"]].tolist() == pytest.approx([single, 0], abs=1e-6)


def test_power_scaling_has_the_closed_form_of_a_normal_mean():
    """The prior is Normal(0, 1), and the data say 2 with variance 1."""
    draws = np.random.default_rng(0).normal(1, np.sqrt(0.5), (200_000, 1))
    contrast = Contrast("s", ["all"], {"y": 0 * draws}, {"y": draws})
    table = sensitivity({"scenario": [contrast]}, ["y"], -(draws[:, 0] ** 2) / 2)
    expected = pd.Series([2 / (1 + power) for power in POWERS], ["weaker", "stronger"])
    assert table.loc[0, expected.index].tolist() == pytest.approx(expected.tolist(), abs=0.01)
