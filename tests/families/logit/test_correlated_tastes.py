"""Correlated random tastes against direct simulation, finite differences and the LKJ density."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from graphs import agrees_with_pymc, interpreted
from inside import prepared
from logits import (
    CORRELATED_TASTES,
    PRACTICES,
    contracts,
    correlated_contracts,
    correlated_logit,
    direct_tastes,
    integrated,
    logit,
    logit_of,
    trips,
)
from scipy import stats
from scipy.special import log_softmax, logsumexp, softmax
from support import simulate_at

from bayeswork import InputError
from bayeswork.inference.adjustment import find_adjustment
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import LocalMode

ATTRIBUTES = ["price", "time", "comfort"]


@pytest.mark.parametrize("correlated", [True, ["price", "time"]])
def test_the_likelihood_equals_direct_simulation(correlated):
    frame, study = trips(20), correlated_logit(utility={"correlated": correlated})
    values = {name: CORRELATED_TASTES[name] for name in prepared(study, frame).tastes.names}
    tastes, by_person = direct_tastes(values), {}
    for (person, _), rows in frame.query("open == 1").groupby(["id", "task"]):
        log_chance = log_softmax(rows[ATTRIBUTES].to_numpy() @ tastes, axis=0)
        by_person[person] = by_person.get(person, 0) + log_chance[rows["chosen"].argmax()]
    expected = [logsumexp(own) - np.log(len(own)) for own in by_person.values()]
    assert integrated(study, frame, values, level=7) == pytest.approx(expected, abs=5e-3)


def test_a_physicians_likelihood_is_the_mean_of_those_at_fixed_tastes():
    frame = correlated_contracts().synth(people=20)
    fixed = logit_of(contracts(utility={"random": []}), frame)
    z, weights = np.polynomial.hermite_e.hermegauss(25)
    expected = 0
    for (a, first), (b, second) in product(zip(z, weights / weights.sum(), strict=True), repeat=2):
        own = {"taste[billable]": -0.015 + 0.01 * a}
        own["taste[leisure]"] = 0.03 + 0.04 * (-0.7 * a + np.sqrt(0.51) * b)
        expected += first * second * np.exp(fixed.pointwise(PRACTICES | own))
    found = integrated(correlated_contracts(), frame, PRACTICES, level=7)
    assert found == pytest.approx(np.log(expected), abs=2e-3)


@pytest.mark.parametrize("family", ["mixed_logit", "contract_choice"])
def test_gradients_with_tastes_integrated_and_sampled(family):
    if family == "mixed_logit":
        model, values = logit_of(correlated_logit(), trips(18)), CORRELATED_TASTES
    else:
        study = correlated_contracts()
        model, values = logit_of(study, study.synth(people=18)), PRACTICES
    model.regrid(values, 0)
    for graph in (model.graph(), model.graph().joint()):
        density = Density(graph)
        point = np.random.default_rng(0).normal(0, 0.5, len(density.start))
        steps = 1e-5 * np.eye(len(point))
        differences = [(density(point + h)[0] - density(point - h)[0]) / 2e-5 for h in steps]
        assert density(point)[1] == pytest.approx(differences, abs=1e-6)


@pytest.fixture(scope="module")
def model():
    return logit_of(correlated_logit(), trips(20))


@pytest.fixture(scope="module")
def density(model):
    return Density(model.graph())


def test_the_density_is_that_of_the_reported_parameters_whatever_the_signs(model, density):
    point = np.random.default_rng(1).uniform(0.4, 1, len(density.start))
    is_signed = np.isin(density.names, density.graph.signed)
    for signs in ([1, 1, 1], [-1, 1, 1], [1, -1, -1]):
        point[is_signed] = signs * np.abs(point[is_signed])
        values = density.values(point)
        model.regrid(values, 6)
        assert density(point, 0.0)[0] == pytest.approx(model.pointwise(values).sum(), abs=0.02)


def test_an_adjustment_keeps_the_correlations_of_draws_with_other_signs_than_the_modes(density):
    sample, size = prepared(correlated_logit(), trips(20)), len(density.start)
    mode = LocalMode(np.resize([1.0, -1.0], size), 0.0, np.eye(size), True)
    points = np.random.default_rng(0).normal(size=(50, size))
    nothing = find_adjustment(density, mode, sample.sampling_design, sample.first_step)
    moved = nothing.apply(points, np.random.default_rng(0)).points
    assert (moved != points).any()
    assert density.reported(moved) == pytest.approx(density.reported(points))

    # Many deviations now pass through 0, and only they are stretched.
    stretch = np.diag(np.where(np.isin(density.names, density.graph.signed), 9.0, 1.0))
    points = np.random.default_rng(0).normal(size=(2000, size))
    moved = replace(nothing, widened=stretch).apply(points, np.random.default_rng(0)).points
    own = np.char.startswith(density.names, "taste_corr")
    assert np.abs(density.reported(moved) - density.reported(points))[:, own].mean() < 0.03


@pytest.mark.parametrize("eta", [1, 3.5])
def test_the_prior_is_lkj(eta):
    terms = [*ATTRIBUTES, "I(time * comfort)"]
    utility = {"terms": " + ".join(terms), "random": terms, "correlated": True, "lkj_eta": eta}
    model = logit_of(logit(utility={"random": None}).replace(utility=utility), trips(20))
    density = Density(model.graph())
    own = np.char.startswith(density.names, "taste_corr")
    rng, gaps = np.random.default_rng(0), []
    for _ in range(5):
        signed = 0.5 * rng.choice([-1, 1], len(own))  # the same prior density for either sign
        point = np.where(own, rng.normal(0, 1.5, len(own)), signed)
        jacobian = density.jacobian(point, np.eye(len(own))[:, own])[:, own]
        log_density = density.log_prior(point[None])[0] - np.linalg.slogdet(jacobian)[1]
        matrix = model.tastes.correlation_matrix(density.values(point))
        gaps.append(log_density - (eta - 1) * np.linalg.slogdet(matrix)[1])
    assert np.ptp(gaps) < 1e-6

    # Every correlation among K variables is then a beta with both shapes eta - 1 + K / 2.
    law = stats.beta(eta + 1, eta + 1, loc=-1, scale=2)
    for draws in density.prior(400, seed=0)[:, own].T:
        assert stats.kstest(draws, law.cdf).pvalue > 0.001


def test_pymc_gives_the_same_density_and_gradient(model):
    agrees_with_pymc(model.graph())


@pytest.mark.parametrize("correlated", [False, True])
def test_an_intervention_on_the_reported_parameters_reaches_the_likelihood(correlated):
    frame, values = trips(6), CORRELATED_TASTES
    study = correlated_logit(utility={"correlated": correlated})
    stated = {}
    for parameter in prepared(study, frame).parameters:
        stated.setdefault(parameter.block, []).append(values[parameter.name])
    fixed = pm.do(study.build(frame), {name: np.array(own) for name, own in stated.items()})
    others = [rv for rv in fixed.free_RVs if rv.name != "person_z"]
    total = fixed["likelihood"]
    likelihood = interpreted([fixed["person_z"], *others], [total, *others])

    z = np.random.default_rng(0).normal(size=(6, 3))
    known = {name: value for name, value in values.items() if correlated or "corr" not in name}
    tastes, expected = direct_tastes(known, z.T), 0
    for (person, _), rows in frame.query("open == 1").groupby(["id", "task"]):
        utility = rows[ATTRIBUTES].to_numpy() @ tastes[:, person]
        expected += log_softmax(utility)[rows["chosen"].argmax()]
    for coordinate in (0.35, -0.75):  # what the priors still sample no longer matters
        given = [np.full(rv.type.shape, coordinate) for rv in others]
        assert likelihood(z.ravel(), *given)[0] == pytest.approx(expected)


def test_scenarios_equal_direct_simulation():
    frame, tastes = trips(20), direct_tastes(CORRELATED_TASTES)

    def spent(table):
        situations = table.query("open == 1").groupby(["id", "task"])
        attributes = [rows[ATTRIBUTES].to_numpy() for _, rows in situations]
        return np.mean([x[:, 0] @ softmax(x @ tastes, axis=0).mean(axis=1) for x in attributes])

    sample = prepared(correlated_logit(report={"outcomes": {"spent": "price"}}), frame)
    scenario = {"name": "slower", "attributes": {"time": "time + price"}}
    found = simulate_at(sample, CORRELATED_TASTES, scenario).loc["slower", "all", "mean[spent]"]
    after = spent(frame.assign(time=frame["time"] + frame["price"]))
    assert found["baseline"] == pytest.approx(spent(frame), abs=3e-3)
    assert found["change"] == pytest.approx(after - spent(frame), abs=3e-3)


def test_the_mode_recovers_the_correlations_of_synthetic_data():
    synth = {"people": 300, "situations": 8, "alternatives": ["a", "b", "c"]}
    synth |= {"columns": {"age": "normal(0, 1)"}, "parameters": CORRELATED_TASTES}
    synth["by_alternative"] = dict.fromkeys(ATTRIBUTES, "uniform(0, 3)")
    found = correlated_logit(data={"available": None}, synth=synth).mode().parameters
    errors = (found["estimate"] - pd.Series(CORRELATED_TASTES)) / found["se"]
    assert errors.abs().max(skipna=False) < 3
    assert found["se"].filter(like="taste_corr").max() < 0.2


@pytest.mark.long
def test_nuts_finds_one_posterior_with_tastes_sampled_or_integrated_out():
    once = trips(80)  # the taste for comfort does not vary, so its deviation often changes sign
    twice = pd.concat([once, once.assign(id=once["id"] + 80)])
    fits = [correlated_logit().fit(twice), correlated_logit(data={"frequency": "2"}).fit(once)]
    sampled, integrated_out = (fit.summary for fit in fits)
    gaps = (sampled["mean"] - integrated_out["mean"]).abs() / sampled["sd"]
    print(gaps.max(), sampled.round(3).to_string(), integrated_out.round(3).to_string(), sep="\n")
    assert all(fit.converged for fit in fits)
    assert gaps.max() < 0.15
    assert list(integrated_out["sd"]) == pytest.approx(list(sampled["sd"]), rel=0.12)


def test_both_reports_tabulate_the_correlations():
    study = correlated_contracts()
    cases = [
        (prepared(correlated_logit(), trips(20)), CORRELATED_TASTES),
        (prepared(study, study.synth(people=20)), PRACTICES),
    ]
    of_logit, of_contracts = (
        sample.simulate(pd.DataFrame([values]), [], None, assess=True).simulation.tastes[-1]
        for sample, values in cases
    )
    assert of_logit.columns == ["Taste for", "time", "comfort"]
    assert [[cell.split("\n")[0] for cell in row] for row in of_logit.rows] == [
        ["comfort", "\N{MINUS SIGN}0.50", ""],
        ["price (log of its size)", "+0.60", "+0.20"],
    ]
    assert of_contracts.rows[0][1].startswith("\N{MINUS SIGN}0.70")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"utility": {"correlated": ["time", "comfort"]}}, "'comfort' has no random taste"),
        ({"utility": {"correlated": ["time", "prize"]}}, "Did you mean"),
        ({"utility": {"correlated": "time"}}, "a correlation needs two"),
        ({"utility": {"lkj_eta": 4}}, "Set correlated = true"),
        ({"utility": {"correlated": True, "lkj_eta": 0.5}}, "lkj_eta"),
        (
            {
                "utility": {"correlated": True},
                "priors": {"taste_corr[time, price]": {"mean": 0, "sd": 1}},
            },
            "cannot have a prior of its own",
        ),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=words):
        logit(**changes).check(trips(20))


def test_synth_refuses_correlations_that_no_tastes_can_have():
    impossible = CORRELATED_TASTES | {"taste_corr[comfort, price]": 0.9}
    with pytest.raises(InputError, match="not positive definite"):
        correlated_logit(synth={"parameters": impossible}).synth(trips(20))
