"""Willingness to pay against the ratios of directly simulated tastes."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from logits import CORRELATED_TASTES, correlated_logit, direct_tastes, logit, trips
from scipy import stats

from bayeswork import InputError, load_fit

PRICE = {"willingness_to_pay": {"price": "price"}, "elasticities": []}


def findings(study, draws):
    found = prepared(study, trips(20)).simulate(pd.DataFrame(draws), [], None, assess=True)
    table = found.tables["willingness_to_pay"].set_index(["term", "statistic"])
    cautions = [check.text for check in found.simulation.checks if check.verdict == "caution"]
    return table, found.simulation.tastes[-1], cautions


def statistics_of(ratio):
    p10, median, p90 = np.quantile(ratio, [0.1, 0.5, 0.9])
    return {"p10": p10, "median": median, "p90": p90, "mean": ratio.mean()}


def test_with_a_log_normal_price_and_correlated_tastes():
    table, _, cautions = findings(correlated_logit(report=PRICE), [CORRELATED_TASTES])
    price, time, comfort = direct_tastes(CORRELATED_TASTES, points=2**18)
    for term, taste in {"time": time, "comfort": comfort}.items():
        found = table["estimate"][term].to_dict()
        assert found == pytest.approx(statistics_of(-taste / price), abs=0.01)
    assert not cautions


def test_two_log_normal_tastes_give_a_log_normal_ratio():
    utility = {"random": {"time": "negative_lognormal"}, "correlated": True}
    values = {"taste[comfort]": 0.5, "log_taste[price]": -0.3, "log_taste_sd[price]": 0.5}
    values |= {"log_taste[time]": 0.2, "log_taste_sd[time]": 0.7, "taste_corr[price, time]": 0.6}
    table = findings(logit(utility=utility, report=PRICE), [values])[0]["estimate"]
    size = stats.lognorm(np.sqrt(0.25 + 0.49 - 2 * 0.6 * 0.35), scale=np.exp(0.5))
    assert list(-table["time"]) == pytest.approx(
        [*size.ppf([0.9, 0.5, 0.1]), size.mean()], rel=3e-3
    )
    assert table["comfort", "mean"] == pytest.approx(0.5 * np.exp(0.3 + 0.125))


def test_a_normal_price_has_quantiles_and_a_caution_but_no_mean():
    study = logit(utility={"random": {"price": "normal"}, "correlated": True}, report=PRICE)
    values = {"taste[price]": -1, "taste[time]": -0.8, "taste[comfort]": 0.5}
    values |= {"taste_sd[price]": 0.6, "taste_sd[time]": 0.9, "taste_corr[price, time]": -0.5}
    table, shown, cautions = findings(study, [values])
    law = stats.qmc.MultivariateNormalQMC([-1, -0.8], [[0.36, -0.27], [-0.27, 0.81]], rng=0)
    price, time = law.random(2**18).T
    expected = statistics_of(-time / price)
    del expected["mean"]
    assert table["estimate"]["time"].to_dict() == pytest.approx(expected, rel=0.01, abs=0.005)
    assert "Mean" not in shown.columns
    assert "There is no mean" in shown.note
    assert f"wrong sign is {stats.norm.cdf(-1 / 0.6):.0%}" in cautions[0]


@pytest.mark.parametrize(("kind", "sign"), [("price", -1), ("income", 1)])
def test_with_fixed_tastes_the_interval_is_that_of_the_ratio_over_draws(kind, sign):
    rng = np.random.default_rng(0)
    means = {"taste[price]": -1, "taste[time]": -0.8, "taste[comfort]": 0.5}
    draws = {name: rng.normal(mean, 0.3, 50) for name, mean in means.items()}
    report = {"willingness_to_pay": {kind: "price"}, "elasticities": []}
    table, shown, cautions = findings(logit(utility={"random": None}, report=report), draws)
    ratio = sign * draws["taste[time]"] / draws["taste[price]"]
    expected = np.quantile(ratio, [0.5, 0.025, 0.975])
    assert table.loc["time"].to_numpy() == pytest.approx(np.tile(expected, (4, 1)))
    assert shown.columns[1:] == ["Everyone"]
    assert bool(cautions) == (kind == "income")  # people dislike it


@pytest.mark.parametrize(
    ("terms", "money", "words"),
    [
        ("price + time + price:old", {"price": "price"}, "price:old"),
        ("price + time + I(price**2)", {"price": "price"}, "no single coefficient"),
        ("time + C(alt):price", {"price": "C(alt):price"}, "no single coefficient"),
        ("price + time", {"price": "prize"}, "Did you mean"),
        ("price", {"price": "price"}, "no term but"),
        ("price + time", {"price": "price", "income": "time"}, "either price"),
    ],
)
def test_refusals(terms, money, words):
    utility, report = {"terms": terms, "random": None}, {"willingness_to_pay": money}
    with pytest.raises(InputError, match=words):
        logit(utility=utility, report=report).check(trips(20))


def test_money_may_share_a_trait_of_the_person_with_other_terms():
    utility = {"terms": "I(price / copies) + time + time:copies", "random": None}
    report = {"willingness_to_pay": {"price": "I(price/copies)"}}
    sample = prepared(logit(utility=utility, report=report), trips(20))
    assert sample.planner.willingness_to_pay.money.name == "I(price / copies)"


def test_a_run_keeps_the_table_and_reports_it(tmp_path):
    study = correlated_logit(report=PRICE | {"draws": 20})
    fit = study.fit(trips(30), draws=20, tune=50, chains=1, out=tmp_path / "run")
    saved = load_fit(tmp_path / "run").tables["willingness_to_pay"]
    pd.testing.assert_frame_equal(saved, fit.tables["willingness_to_pay"])
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "Willingness to pay, in units of price" in page
    assert "How tastes are correlated" in page
