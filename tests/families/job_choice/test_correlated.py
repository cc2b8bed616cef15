"""Wages tied to tastes, skewed wage errors and misreported hours, against independent sums."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from scipy import integrate, special, stats
from support import HOURS, TRUTH, people, plausible, study

from bayeswork import InputError
from bayeswork.families.job_choice.identification import assumptions, tie_p_value
from bayeswork.families.job_choice.kernels.likelihood import log_likelihood
from bayeswork.families.job_choice.likelihood_data import fit_weights, kernel_data
from bayeswork.families.labour.offers import SinhArcsinh

GRID, EDGES = np.array(HOURS, dtype=float), np.array([0, 1200, 2000, np.inf])
CORRELATED = {"fit": "correlated"}
EXTRA = {
    "wage_skew": -0.3,
    "wage_tails": 1.4,
    "wage_tie[work]": 0.4,
    "wage_tie[hours]": -0.7,
    "hours_error_sd": 0.3,
}
CASES = {
    "one sector": (1, CORRELATED, {"fixed_costs": "kids", "interaction": True}),
    "two sectors": (2, CORRELATED, {"random_leisure": True}),
    "five sectors": (5, CORRELATED, {}),
    "true hours": (2, CORRELATED | {"misreported_hours": False}, {"fixed_costs": "1"}),
    "normal": (1, CORRELATED | {"errors": "normal"}, {"form": "polynomial", "fixed_costs": "1"}),
    "two steps": (1, {"fit": "two_step", "errors": "skewed"}, {}),
}


def prepare(sectors, wages, utility, frame):
    model = study(data={"sector": "sector" if sectors > 1 else None}, wages=wages, utility=utility)
    sample = prepared(model, frame)
    values = plausible(sample) | {n: v for n, v in EXTRA.items() if n in sample.structure.names}
    return model, sample, values


def kernel(sample, values, fineness=1, weights=None):
    weights = fit_weights(sample) if weights is None else weights
    tables = kernel_data(sample, values, fineness)
    return lambda theta: log_likelihood(theta, weights, *tables)


def rough(frame):
    """With hours off the grid, and some wages missing."""
    hours = frame["hours"] * np.random.default_rng(1).uniform(0.85, 1.15, len(frame))
    return frame.assign(hours=hours, wage=frame["wage"].where(frame.index % 6 > 0))


def by_quadrature(row, p):
    """One person's likelihood in one sector, straight from the formulas."""

    def raw(z):
        return np.sinh(p["wage_tails"] * np.arcsinh(z) + p["wage_skew"])

    z = np.linspace(-8, 8, 3201)
    mass = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    centre = mass @ raw(z)
    scale = p["wage_sd"] / np.sqrt(mass @ (raw(z) - centre) ** 2)
    mean = p["wage[Intercept]"] + p["wage[educ]"] * row.educ

    def chances(score):
        hours, wage = np.append(0, GRID), np.exp(mean + scale * (raw(score) - centre))
        income = (row.income + np.multiply.outer(wage, hours)) / 1e4
        left = income - (hours > 0) * p["fixed_costs[Intercept]"]
        left = np.where(left > income / 4, left, (income / 4) ** 2 / (income / 2 - left))
        utility = p["consumption[Intercept]"] * special.boxcox(left, p["consumption_exponent"])
        leisure = special.boxcox(1 - hours / 3640, p["leisure_exponent"])
        utility += (p["leisure[Intercept]"] + p["leisure[kids]"] * row.kids) * leisure
        tie = (hours > 0) * p["wage_tie[work]"] + p["wage_tie[hours]"] * hours / 1600
        utility += np.multiply.outer(score, tie) + p["peaks[usual]"] * (hours == 1600)
        return special.softmax(utility + p["jobs[Intercept]"] * (hours > 0), axis=-1)

    if row.hours == 0:
        return mass @ chances(z)[:, 0]
    cell = np.searchsorted(EDGES, row.hours) - 1
    said = stats.lognorm(p["hours_error_sd"], scale=GRID)
    reports = said.cdf(EDGES[cell + 1]) - said.cdf(EDGES[cell])
    if np.isnan(row.wage):
        return mass @ chances(z)[:, 1:] @ reports

    def score_of(log_wage):
        angle = np.arcsinh(centre + (log_wage - mean) / scale)
        return np.sinh((angle - p["wage_skew"]) / p["wage_tails"])

    logs = np.log(np.where(np.arange(3) == cell, row.wage, row.wage * row.hours / GRID))
    density = (
        stats.norm.pdf(score_of(logs)) * (score_of(logs + 1e-6) - score_of(logs - 1e-6)) / 2e-6
    )
    return (reports * density) @ np.diag(chances(score_of(logs))[:, 1:])


@pytest.mark.parametrize("cost", [0.2, 1.5])
def test_the_likelihood_matches_the_formulas(cost):
    frame = rough(people(60))
    _, sample, _ = prepare(1, CORRELATED, {"fixed_costs": "1"}, frame)
    values = TRUTH | EXTRA | {"fixed_costs[Intercept]": cost}
    found = kernel(sample, values, 3)(sample.structure.theta(values))[2].sum(axis=0)
    expected = np.log([by_quadrature(row, values) for row in frame.itertuples()])
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_matches_finite_differences(case):
    _, sample, values = prepare(*CASES[case], rough(people(120, CASES[case][0])))
    weights = np.random.default_rng(0).uniform(0.5, 2, (2, 120))
    function, theta = kernel(sample, sample.wage_start, 0, weights), sample.structure.theta(values)
    steps = 1e-6 * np.eye(len(theta))
    expected = [(function(theta + h)[0] - function(theta - h)[0]) / 2e-6 for h in steps]
    assert function(theta)[1] == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("case", ["two sectors", "five sectors", "true hours"])
@pytest.mark.long
def test_the_score_of_synthetic_people_has_a_mean_of_zero(case):
    frame = people(200, CASES[case][0])
    model, _, values = prepare(*CASES[case], frame)
    scores = []
    for seed in range(12):
        drawn = model.replace(synth={"parameters": values}).synth(pd.concat([frame] * 3), seed=seed)
        sample = prepared(model.replace(jobs={"sectors": list("abcde")[: CASES[case][0]]}), drawn)
        scores.append(kernel(sample, values, 0)(sample.structure.theta(values))[1])
    assert stats.ttest_1samp(scores, 0).pvalue.min() > 0.001 / len(values)


def test_loo_scores_the_chance_of_the_reported_cell():
    frame = people(40)
    model, sample, values = prepare(1, CORRELATED, {}, frame)
    drawn = model.replace(synth={"parameters": values}).synth(pd.concat([frame] * 2000))
    shares = (drawn["hours"].to_numpy().reshape(-1, 40) == frame["hours"].to_numpy()).mean(axis=0)
    assert np.exp(sample.scoring(values).terms(values)[1]) == pytest.approx(shares, abs=0.04)


@pytest.mark.parametrize(
    "distribution", [SinhArcsinh(), SinhArcsinh(-0.6, 1.9), SinhArcsinh(0.4, 0.7)]
)
def test_wage_errors_have_a_mean_of_0_and_an_sd_of_1(distribution):
    def moment(power):
        return integrate.quad(
            lambda e: e**power * np.exp(distribution.log_density(e)), -np.inf, np.inf
        )[0]

    assert [moment(power) for power in range(3)] == pytest.approx([1, 0, 1], abs=1e-6)


def test_a_first_step_finds_the_shape_of_the_errors():
    frame, distribution = people(8000), SinhArcsinh(-0.4, 1.5)
    errors = distribution.error(np.random.default_rng(5).standard_normal(len(frame)))
    frame = frame.assign(wage=np.exp(1 + 0.07 * frame["educ"] + 0.5 * errors))
    found = prepared(study(wages=CASES["two steps"][1]), frame).first_step.estimates
    assert found["wage_skew"].estimate == pytest.approx(-0.4, abs=0.06)
    assert found["wage_tails"].estimate == pytest.approx(1.5, abs=0.12)


@pytest.mark.long
def test_the_test_for_a_tie_has_its_size_and_finds_one():
    def p_value(tie, seed):
        wages = CORRELATED | {"errors": "normal", "misreported_hours": False}
        truth = TRUTH | {"wage_tie[work]": 0, "wage_tie[hours]": tie}
        drawn = study(wages=wages, synth={"parameters": truth}).synth(people(1500), seed=seed)
        sample = prepared(study(), drawn)
        return tie_p_value(sample, sample.structure.theta(TRUTH))

    assert stats.kstest([p_value(0, seed) for seed in range(30)], "uniform").pvalue > 0.01
    assert p_value(-1, 0) < 0.001


@pytest.mark.parametrize(
    ("leisure", "verdict", "words"),
    [("kids", "assumed", "openings: educ."), ("kids + educ", "caution", "No variable shifts")],
)
def test_the_report_names_what_identifies_the_elasticity(leisure, verdict, words):
    _, sample, values = prepare(1, CORRELATED, {"leisure": leisure}, people())
    check = assumptions(sample, sample.structure.theta(values))[1]
    assert check.verdict == verdict
    assert words in check.text


def test_only_ties_that_choices_can_show_are_estimated():
    workers = people().query("hours > 0")
    names = [p.name for p in prepared(study(wages=CORRELATED), workers).parameters]
    assert [name for name in names if "tie" in name] == ["wage_tie[hours]"]


@pytest.mark.parametrize(
    ("wages", "message"),
    [
        ({"misreported_hours": True}, 'needs mean and fit = "correlated"'),
        ({"mean": None, "given": "offer", "errors": "skewed"}, "no error to model"),
    ],
)
def test_keys_that_do_not_go_together(wages, message):
    with pytest.raises(InputError, match=message):
        study(wages=wages)
