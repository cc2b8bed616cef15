"""The likelihood of moves, against calculations that share no code with it."""

from itertools import product

import numpy as np
import pandas as pd
import panels
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from inside import prepared
from panels import NAMES, NEAR, TRUTH, constants_only, panel, study
from scipy import stats

from bayeswork.families.persistence.kernels.likelihood import log_likelihood
from bayeswork.families.persistence.model import kernel_data

LINEAR = {"rate[Intercept]": 1.2, "rate[age]": -0.012}


def kernel(model, frame):
    """The sample, and a function from parameters to the total, gradient and values by person."""
    sample = prepared(model, frame)
    arrays, weights = kernel_data(sample)[1], sample.population.panel.fit_weight[None]

    def evaluate(at):
        theta = sample.structure.theta(at) if isinstance(at, dict) else at
        total, gradient, pointwise = log_likelihood(theta, weights, *arrays)
        return total, gradient, pointwise[0]

    return sample, evaluate


@pytest.mark.parametrize(("start", "stays"), [("fresh", 2 / 4), ("stationary", 5 / 8)])
def test_by_hand(start, stays):
    # V is (1, 3) and d is 1/2, so the carry is 2 after a fresh start and 4 after a stationary one.
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "year": [1, 2, 1, 2], "job": list("aaab")})
    at = {"jobs[b: Intercept]": np.log(3), "rate[Intercept]": np.log(np.log(2))}
    found = kernel(constants_only(persistence={"start": start}), frame)[1](at)[2]
    assert np.exp(found) == pytest.approx([stays, 1 - stays])


@pytest.mark.parametrize(
    ("start", "link", "first_job", "near"),
    list(product(["stationary", "fresh"], ["log", "linear"], [False, True], [False, True])),
)
def test_an_unbalanced_panel_against_the_formulas(start, link, first_job, near):
    frame, keys = panel(70, 6, seen=0.6), {"start": start, "link": link, "first_job": first_job}
    at = TRUTH | (LINEAR if link == "linear" else {}) | ({"nearness[place]": 0.8} if near else {})
    total, _, found = kernel(study(persistence=keys | (NEAR if near else {})), frame)[1](at)
    assert found == pytest.approx(panels.log_likelihoods(frame, at, **keys), rel=1e-11, abs=1e-11)
    assert total == pytest.approx(found.sum())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(-3, 1.5), st.sampled_from([0, 1e-9, 1e-4, -0.02, -4, 1]))
def test_any_exponents_and_rate(seed, log_rate, exponent):
    frame = panel(40, 5, seen=0.8, seed=seed)
    at = TRUTH | {"rate[Intercept]": log_rate, "consumption_exponent": exponent, "interaction": 0.4}
    found = kernel(study(utility={"interaction": True}), frame)[1](at)[2]
    assert found == pytest.approx(panels.log_likelihoods(frame, at), abs=1e-5)


@pytest.mark.parametrize("start", ["fresh", "stationary"])
@pytest.mark.parametrize("years", [[1, 2, 3], [1, 4, 6]], ids=["yearly", "gaps"])
def test_against_the_utility_process(start, years):
    """U = max(U before - rho, log V + Gumbel), run each year whether or not anyone looks."""
    rng, size = np.random.default_rng(1), 200_000
    rows = pd.DataFrame(
        {"year": years, "age": [30, 45, 60], "kids": [2, 0, 1], "income": [9e3, 3e4, 15e3]}
    ).assign(offer=[6.0, 7, 11])
    log_v, rho = np.log(panels.values(rows, TRUTH)), panels.rates(rows, TRUTH)
    utility, held = np.full((size, len(NAMES)), -np.inf), []
    for row, steps in enumerate([40 if start == "stationary" else 1, *np.diff(years)]):
        for _ in range(steps):
            utility = np.maximum(utility - rho[row], log_v[row] + rng.gumbel(size=utility.shape))
        held.append(utility.argmax(axis=1))
    counts = np.zeros((len(NAMES),) * 3)
    np.add.at(counts, tuple(held), 1)

    histories = list(product(NAMES, repeat=3))
    frame = pd.concat([rows.assign(id=n, job=jobs) for n, jobs in enumerate(histories)])
    model = study(persistence={"start": start, "first_job": True})
    chances = np.exp(kernel(model, frame.reset_index())[1](TRUTH)[2])
    assert chances.sum() == pytest.approx(1)
    assert stats.chisquare(counts.ravel(), size * chances).pvalue > 0.001


def test_a_very_large_rate_gives_a_pooled_logit():
    frame = panel(60, 5, seen=0.7)
    value, job = panels.values(frame, TRUTH), frame["job"].map(NAMES.index)
    logit = np.log(value[np.arange(len(frame)), job] / value.sum(axis=1))
    evaluate = kernel(study(persistence={"first_job": True}), frame)[1]
    for log_rate in (5, 100):
        assert evaluate(TRUTH | {"rate[Intercept]": log_rate})[0] == pytest.approx(logit.sum())


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"persistence": {"link": "linear", "start": "fresh", "first_job": True}},
        {"utility": {"interaction": True, "consumption": "age"}, "data": {"weight": "weight"}},
        {"utility": {"form": "polynomial", "degree": 3}},
        {"utility": {"consumption_exponent": 0, "leisure_exponent": 0}},
        {"opportunities": {"rationing": [], "jobs": {"ward": "educ", "clinic_full": "kids"}}},
        {"persistence": {"nearness": {**NEAR["nearness"], "hours": panels.JOBS}}},
    ],
    ids=["usual", "papers", "interaction", "polynomial", "logs", "availability", "nearness"],
)
def test_the_gradient_against_finite_differences(changes):
    sample, evaluate = kernel(study(**changes), panel(50, 6, seen=0.7))
    rng, linear = np.random.default_rng(0), "link" in changes.get("persistence", {})
    at = {p.name: TRUTH.get(p.name, rng.uniform(0.01, 0.04)) for p in sample.parameters}
    theta = sample.structure.theta(at | (LINEAR if linear else {}) | {"nearness[hours]": 1e-3})
    steps = np.diag(1e-5 * np.maximum(np.abs(theta), 0.01))
    slopes = [(evaluate(theta + s)[0] - evaluate(theta - s)[0]) / (2 * s.sum()) for s in steps]
    assert evaluate(theta)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-5)


def test_extreme_values_do_not_overflow():
    evaluate = kernel(study(), panel(50, 6, seen=0.7))[1]
    for change in (
        {"consumption[Intercept]": 5000},
        {"rate[Intercept]": -60},
        {"leisure_exponent": -300},
    ):
        total, gradient, _ = evaluate(TRUTH | change)
        assert np.isfinite([total, *gradient]).all()
    assert np.isnan(evaluate(TRUTH | {"leisure[kids]": np.nan})[0])


def test_a_linear_rate_must_be_positive_for_everyone():
    evaluate = kernel(study(persistence={"link": "linear"}), panel())[1]
    assert evaluate(TRUTH | {"rate[Intercept]": 0.5, "rate[age]": -0.01})[0] == -np.inf


def test_a_frequency_is_that_many_people_and_a_survey_weight_is_relative():
    frame = panel(60, seen=0.8)
    copies = frame.loc[frame.index.repeat(frame["weight"])]
    copies = copies.assign(id=copies["id"] * 10 + copies.groupby(level=0).cumcount())
    repeated = kernel(study(), copies.reset_index())[1](TRUTH)
    counted = kernel(study(data={"frequency": "weight"}), frame)[1](TRUTH)
    weighted = kernel(study(data={"weight": "100 * weight"}), frame)[1](TRUTH)
    share = frame["id"].nunique() / copies["id"].nunique()
    for part in (0, 1):
        assert counted[part] == pytest.approx(repeated[part])
        assert weighted[part] == pytest.approx(share * repeated[part])


def test_a_row_without_a_job_is_a_gap():
    frame = panel(60, 5)
    unseen = np.random.default_rng(0).random(len(frame)) < 0.2
    sample, evaluate = kernel(study(), frame.assign(job=frame["job"].mask(unseen)))
    assert evaluate(TRUTH)[0] == pytest.approx(panels.log_likelihoods(frame[~unseen], TRUTH).sum())
    assert sample.rows.audit.rows_used == (~unseen).sum()


def test_row_order_and_units_do_not_matter():
    frame = panels.modelled(800, seen=0.8)
    other = frame.sample(frac=1, random_state=0).eval("age = 12 * age")
    other[["income", "offer"]] *= 100
    first, second = (study().mode(data) for data in (frame, other))
    assert second.log_likelihood == pytest.approx(first.log_likelihood, abs=1e-3)
    same = ["consumption_exponent", "leisure[kids]", "rationing[full]"]
    assert list(second.parameters["estimate"][same]) == pytest.approx(
        list(first.parameters["estimate"][same]), abs=2e-3
    )
