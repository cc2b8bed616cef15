"""The kernel against a hand-derived case, a plain graph and finite differences."""

import numpy as np
import pandas as pd
import plain
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from inside import prepared
from numba import njit
from support import people, plausible, study

from bayeswork.families.job_choice.kernels import likelihood
from bayeswork.families.job_choice.likelihood_data import fit_weights, kernel_data
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.likelihood_op import Likelihood

POLYNOMIAL = {"form": "polynomial", "degree": 5, "fixed_costs": "kids", "random_leisure": True}
CASES = {
    "given wages": (1, "given", {}),
    "joint": (1, "joint", {"consumption": "kids"}),
    "two steps": (1, "two_step", {"interaction": True}),
    "two sectors, joint": (2, "joint", {"interaction": True}),
    "two sectors, two steps": (2, "two_step", {}),
    "random taste": (1, "joint", {"random_leisure": True}),
    "quadratic": (2, "given", {"form": "polynomial"}),
    "quintic with fixed costs": (1, "joint", POLYNOMIAL),
}


def prepare(sectors, wages, utility, size=70):
    frame = people(size, sectors)
    frame.loc[frame.index[::6], "wage"] = np.nan
    sample = prepared(
        study(
            data={"weight": "weight", "sector": "sector" if sectors > 1 else None},
            wages={"mean": None, "given": "offer"} if wages == "given" else {"fit": wages},
            utility={"subsistence": plain.SUBSISTENCE, **utility},
            opportunities={"jobs": "educ"},
            tax={"system": plain.smooth_tax},
        ),
        frame,
    )
    return frame, sample, sample.structure.fixed | plausible(sample)


def kernel(sample, fineness):
    weights, data = fit_weights(sample), kernel_data(sample, sample.wage_start, fineness)
    return lambda theta: likelihood.log_likelihood(theta, weights, *data)


def test_two_alternatives_by_hand():
    # Log utility: V(0) = 1 * 1 and V(work) = 2**2 * (1/2)**1 * 1.5 = 3, so P(work) = 3/4.
    frame = pd.DataFrame({"hours": [0, 1000, 1000], "income": 10000, "offer": 10})
    sample = prepared(
        study(
            data={"wage": None},
            jobs={"hours": [1000], "time_budget": 2000},
            wages={"mean": None, "given": "offer"},
            utility={"leisure": "1", "consumption_exponent": 0, "leisure_exponent": 0},
            opportunities={"peaks": None},
        ),
        frame,
    )
    values = {"consumption[Intercept]": 2, "leisure[Intercept]": 1, "jobs[Intercept]": np.log(1.5)}
    _, gradient, pointwise = kernel(sample, 0)(sample.structure.theta(values))
    assert np.exp(pointwise[0]) == pytest.approx([0.25, 0.75, 0.75], rel=1e-14)
    surplus = 2 - 3 * 0.75  # workers seen less workers expected
    expected = surplus * np.array([np.log(2), -np.log(2), np.log(2) ** 2, np.log(2) ** 2 / 2, 1])
    assert gradient == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_matches_a_plain_graph(case):
    frame, sample, values = prepare(*CASES[case])
    values = {name: values[name] for name in sample.structure.names}
    total, gradient, pointwise = kernel(sample, 2)(sample.structure.theta(values))
    choice, wage, expected = plain.log_likelihood(
        values, frame, sample.population.sectors, CASES[case][1], 120 // CASES[case][0]
    )
    assert pointwise[0] == pytest.approx(choice, abs=1e-5)
    assert pointwise[1] == pytest.approx(wage, abs=1e-12)
    assert total == pytest.approx((fit_weights(sample) * pointwise).sum(), rel=1e-12)
    assert gradient == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize(("sectors", "nodes"), [(3, 12), (4, 10)])
def test_many_sectors_match_a_product_rule(sectors, nodes):
    frame, sample, values = prepare(sectors, "joint", {}, size=120)
    values = {name: values[name] for name in sample.structure.names}
    pointwise = kernel(sample, 1)(sample.structure.theta(values))[2]
    names = sample.population.sectors
    choice, _ = plain.log_likelihood(values, frame, names, "joint", nodes, gradient=False)
    assert pointwise[0] == pytest.approx(choice, abs=0.01)


@pytest.mark.parametrize("case", [*CASES, "five sectors"])
def test_gradient_matches_finite_differences(case):
    _, sample, values = prepare(*CASES.get(case, (5, "joint", {})), size=120)
    function, theta = kernel(sample, 0), sample.structure.theta(values)
    steps = 1e-6 * np.eye(len(theta))
    expected = [(function(theta + h)[0] - function(theta - h)[0]) / 2e-6 for h in steps]
    assert function(theta)[1] == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("exponent", [1e-9, 1e-4, 0.99 * vm.NEAR_ZERO, 1.01 * vm.NEAR_ZERO])
def test_exponents_near_zero(exponent):
    frame, sample, values = prepare(1, "given", {"interaction": True})
    values = {name: values[name] for name in sample.structure.names}
    values |= {"consumption_exponent": exponent, "leisure_exponent": -exponent}
    _, gradient, pointwise = kernel(sample, 0)(sample.structure.theta(values))
    choice, _, expected = plain.log_likelihood(values, frame, [""], "given")
    assert pointwise[0] == pytest.approx(choice, abs=1e-11)
    assert gradient == pytest.approx(expected, abs=1e-4 if exponent < 1e-6 else 1e-8)


@pytest.fixture(scope="module", params=["two sectors, joint", "quintic with fixed costs"])
def laid_out(request):
    _, sample, values = prepare(*CASES[request.param])
    return sample, sample.structure.theta(values), kernel(sample, 0)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), stretch=st.sampled_from([1, 3, 10, 30]))
def test_extreme_parameters_stay_finite(laid_out, seed, stretch):
    sample, theta, function = laid_out
    wild = theta * stretch * np.random.default_rng(seed).normal(size=len(theta))
    spreads = np.array(["_sd" in name for name in sample.structure.names])
    total, gradient, pointwise = function(np.where(spreads, np.abs(wild), wild))
    assert np.isfinite([total, *gradient]).all()
    assert pointwise[0].max() <= 1e-9


def test_the_op_differentiates_its_pointwise_values(laid_out):
    sample, theta, function = laid_out
    variable, data = pt.dvector(), kernel_data(sample, sample.wage_start, 0)
    total, _, pointwise = Likelihood(likelihood.__name__)(variable, fit_weights(sample), *data)
    cost = 0.5 * total + pt.tanh(pointwise).sum()
    found = pytensor.function([variable], pytensor.grad(cost, variable), mode="FAST_COMPILE")(theta)

    def by_hand(at):
        value, _, terms = function(at)
        return 0.5 * value + np.tanh(terms).sum()

    expected = [(by_hand(theta + h) - by_hand(theta - h)) / 2e-6 for h in 1e-6 * np.eye(len(theta))]
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_the_vectorised_exp_and_log():
    @njit
    def both(values, powers):
        return [vm.exp(x) for x in values], [vm.log(x) for x in powers]

    values = np.random.default_rng(0).uniform(-699, 699, 5000) * np.repeat([1, 1e-3], 2500)
    exps, logs = both(values, np.exp(values))
    np.testing.assert_allclose(exps, np.exp(values), rtol=5e-16)
    np.testing.assert_allclose(logs, np.log(np.exp(values)), rtol=1e-15)
