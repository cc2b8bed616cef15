"""The likelihoods against cases derived by hand, plain loops, and each other."""

import numba
import numpy as np
import pandas as pd
import pytest
from inside import prepared
from scipy import integrate, optimize, stats
from spells import CELLS, arbitrary, at, histories, single, study

from bayeswork import load_study
from bayeswork.families.multistate import specifications
from bayeswork.families.multistate.kernels.stages import gamma_term
from bayeswork.families.multistate.likelihood import lay_out
from bayeswork.families.multistate.maxima import find_maximum

SMALL = pd.DataFrame(
    {
        "start": [0, 0, 0, 1.5, 0],
        "stop": [1, 2, 2, 3, 4],
        "ends": [1, 1, 1, 0, 1],
        "x": [1, 0, 1, 1, 0],
        "place": list("aabba"),
    }
)
DOUBLES = {"hazard[x]": np.log(2)}


def small(values, **hazard):
    data = {"start": "start", "stop": "stop", "event": "ends", "cluster": "place"}
    hazard = {"covariates": "x", "clusters": "none", "cuts": [2], **hazard}
    model = load_study({"model": "multistate", "data": data, "hazard": hazard})
    return at(model, SMALL, DOUBLES | values)["event"]


@pytest.fixture(scope="module")
def frame():
    return histories(whole=True)


def test_partial_likelihoods_by_hand():
    # Risks are 2, 1, 2, 2, 1. At time 1 the fourth row has not entered; at 2, two are tied.
    assert small({}, ties="breslow") == pytest.approx(np.log(2 / 6 * (1 * 2) / (6 * 6) * 1))
    assert small({}) == pytest.approx(np.log(2 / 6 * (1 * 2) / (6 * 4.5) * 1))
    assert small({}, clusters="stratified") == pytest.approx(np.log(2 / 4 * 1 / 2 * 2 / 4))


def test_full_likelihoods_by_hand():
    # Risk times length is 2, 2, 4, 3, 4; after time 2 it is 0, 0, 0, 2, 2.
    constant = small({"baseline": np.log(0.1)}, baseline="constant")
    assert constant == pytest.approx(np.log(0.1**4 * 2 * 2) - 0.1 * 15)
    pieces = {"baseline[up to 2]": np.log(0.1), "baseline[over 2]": np.log(0.3)}
    assert small(pieces, baseline="piecewise") == pytest.approx(
        np.log(0.1**3 * 0.3 * 2 * 2) - 0.1 * 11 - 0.3 * 4
    )
    fixed = small({}, baseline="constant", clusters="fixed")
    assert fixed == pytest.approx(np.log((3 / 8) ** 3 * (1 / 7) * 2 * 2) - 4)
    own = small({}, baseline="piecewise", clusters="stratified")
    assert own == pytest.approx(np.log((2 / 6) ** 2 * (1 / 2) * (1 / 5) * 2 * 2) - 4)
    # With a variance of 1 an effect is exponential: d! / (1 + expected)**(d + 1).
    values = {"baseline": np.log(0.1), "frailty_variance": 1.0}
    assert small(values, baseline="constant", clusters="random") == pytest.approx(
        np.log(0.1**4 * 2 * 2 * 6 / 1.8**4 / 1.7**2)
    )


@numba.njit
def gamma_value(shape, events, expected):
    return gamma_term(shape, events, expected)[0]


@pytest.mark.parametrize("shape", [0.3, 4, 12, 900])
@pytest.mark.parametrize(("events", "expected"), [(0, 2.0), (1, 0.2), (7.5, 11.0)])
def test_the_gamma_integral(shape, events, expected):
    law = stats.gamma(shape, scale=1 / shape)

    def integrand(u):
        return law.ppf(u) ** events * np.exp(-law.ppf(u) * expected)

    mean = integrate.quad(integrand, 0, 1, epsabs=0, epsrel=1e-8, limit=200)[0]
    assert gamma_value(float(shape), float(events), expected) == pytest.approx(np.log(mean))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("baseline", "clusters"), CELLS)
def test_gradients(frame, baseline, clusters, ties):
    model = single(baseline=baseline, clusters=clusters, ties=ties, clock="as_given")
    sample = prepared(model.replace(data={"weight": "copies"}, hazard={"cuts": [9, 30]}), frame)
    kernel, theta = lay_out(sample.transitions[0]), np.array([*arbitrary(sample).values()])
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(kernel(theta + step)[0] - kernel(theta - step)[0]) / 2e-5 for step in steps]
    assert kernel(theta)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-4)


def maximum(model, frame):
    sample = prepared(model, frame)
    return find_maximum(sample, sample.transitions[0])


@pytest.mark.parametrize(
    "hazard",
    [{"baseline": "constant"}, {"baseline": "piecewise"}, {}, {"ties": "breslow"}],
)
def test_concentrated_equals_a_dummy_for_each_workplace(frame, hazard):
    fixed = maximum(single(clusters="fixed", **hazard), frame)
    dummies = maximum(single(clusters="none", covariates="x + z + C(place)", **hazard), frame)
    assert fixed.log_likelihood == pytest.approx(dummies.log_likelihood, abs=1e-6)
    assert fixed.theta[:2] == pytest.approx(dummies.theta[:2], abs=1e-5)
    assert fixed.covariance[:2, :2] == pytest.approx(dummies.covariance[:2, :2], rel=1e-3, abs=1e-7)
    assert fixed.robust_se[:2] == pytest.approx(dummies.robust_se[:2], rel=1e-3)


@pytest.mark.parametrize(("baseline", "clusters"), CELLS)
def test_equivalent_files_have_one_likelihood(frame, baseline, clusters):
    model = study(hazard={"baseline": baseline, "clusters": clusters})
    whole = at(model, frame)
    assert at(model, frame.sample(frac=1, random_state=0)) == pytest.approx(whole)

    middle = frame["start"] + 0.37 * (frame["stop"] - frame["start"])
    split = pd.concat([frame.assign(stop=middle, to=None), frame.assign(start=middle)])
    assert at(model, split) == pytest.approx(whole)

    repeated = pd.concat([frame[frame["copies"] > k].assign(copy=k) for k in range(3)])
    repeated["id"] = 3 * repeated["id"] + repeated["copy"]
    counted = at(model.replace(data={"frequency": "copies"}), frame)
    assert counted == pytest.approx(at(model, repeated))

    alone = single(baseline=baseline, clusters=clusters)
    values = arbitrary(prepared(model, frame))
    own = {
        k.replace("work -> sick: ", "").replace("[work -> sick]", ""): v for k, v in values.items()
    }
    assert at(alone, frame, own)["event"] == pytest.approx(whole["work -> sick"])


@pytest.mark.parametrize("baseline", ["piecewise", "cox"])
def test_survey_weights_act_as_repeats_and_their_scale_does_not(frame, baseline):
    model = single(baseline=baseline, clusters="fixed", ties="breslow")
    repeats = maximum(model.replace(data={"frequency": "copies"}), frame)
    weighted = maximum(model.replace(data={"weight": "copies"}), frame)
    scaled = maximum(model.replace(data={"weight": "1000 * copies"}), frame)
    assert weighted.theta == pytest.approx(repeats.theta, abs=1e-5)
    assert scaled.covariance == pytest.approx(weighted.covariance, rel=1e-4)
    assert weighted.covariance == pytest.approx(2 * repeats.covariance, rel=0.01, abs=1e-6)


@pytest.mark.parametrize("clusters", ["none", "random"])
def test_sandwich_errors_of_a_full_likelihood(frame, clusters):
    found = maximum(single(baseline="constant", clusters=clusters), frame)
    rows, shape = frame[frame["state"] == "work"], 1 / found.theta[-1]

    def by_place(theta):
        level, sick = theta[2] + rows[["x", "z"]] @ theta[:2], rows["to"] == "sick"
        parts = {"seen": level * sick, "d": sick, "e": np.exp(level) * (rows.stop - rows.start)}
        sums = pd.DataFrame(parts).groupby(rows["place"]).sum()
        rest = sums.e if clusters == "none" else (shape + sums.d) * np.log(shape + sums.e)
        return (sums.seen - rest).to_numpy()

    def scores(theta):
        return (
            np.array([by_place(theta + h) - by_place(theta - h) for h in 1e-4 * np.eye(3)]) / 2e-4
        )

    bread = np.linalg.inv(optimize.approx_fprime(found.theta[:3], lambda t: scores(t).sum(1), 1e-5))
    expected = np.linalg.norm(bread @ scores(found.theta[:3]), axis=1)
    assert found.robust_se[:3] == pytest.approx(expected, rel=1e-3)


def exponential_spells(size, seed, rounded=False, **hazard):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, 2))
    time = rng.exponential(2.5, size) / np.exp(0.4 * x[:, 0])
    table = pd.DataFrame({"x": x[:, 0], "z": x[:, 1], "place": np.arange(size) % 5})
    table["stop"] = np.ceil(time) if rounded else time
    data = {"stop": "stop", "event": "1", "cluster": "place"}
    values = {"model": "multistate", "data": data, "hazard": {"covariates": "x + z", **hazard}}
    return prepared(load_study(values), table)


def p_values(sample):
    (t,) = sample.transitions
    return specifications.tests_table(t, specifications.maxima(sample, t)).set_index("null")["p"]


@pytest.mark.long
def test_true_hypotheses_are_seldom_rejected():
    found = pd.DataFrame([p_values(exponential_spells(800, seed)) for seed in range(60)])
    assert found.shape == (60, 9)
    for null, rejected in (found < 0.1).sum().items():
        assert stats.binomtest(rejected, 60, 0.1, "greater").pvalue > 0.002, null


def test_rounded_times_are_told_and_not_taken_for_misfit():
    sample = exponential_spells(5000, 0, rounded=True, baseline="constant")
    (t,) = sample.transitions
    assert "are coarse" in str(sample.rows.audit)
    assert 1 - find_maximum(sample, t).theta[0] / 0.4 == pytest.approx(t.coarseness / 2, abs=0.07)
    assert "the pieces suffice" not in p_values(sample)
    assert "are coarse" not in str(exponential_spells(5000, 0, baseline="constant").rows.audit)
