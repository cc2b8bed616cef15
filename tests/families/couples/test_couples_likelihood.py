"""The kernel against a plain graph, finite differences, and the two simpler models within it."""

import numpy as np
import pandas as pd
import plain_couples
import pytest
from graphs import agrees_with_pymc
from inside import prepared
from pairs import HOURS, couples, partner, study, truth_for

from bayeswork import load_study
from bayeswork.families.couples.kernels import likelihood
from bayeswork.families.couples.likelihood_data import KernelData, fit_weights
from bayeswork.inference.density import Density

METHODS = [("correlated", "correlated"), ("given", "joint"), ("two_step", "two_step")]


def prepare(methods, size=60):
    frame = couples(size)
    frame.loc[frame.index[::6], "wife_wage"] = frame.loc[frame.index[::7], "husband_wage"] = np.nan
    keys = {"utility": {"consumption": "kids"}, "tax": {"system": plain_couples.smooth_tax}}
    sample = prepared(study(*methods, data={"weight": "weight"}, **keys), frame)
    return frame, sample, truth_for(sample)


def kernel(sample, values, fineness):
    """The total, its gradient by name, and each couple's term, as a function of the values."""
    weights, structure = fit_weights(sample), sample.structure
    data = KernelData(sample, sample.fitted_log_wage)(values, fineness)

    def at(values):
        total, gradient, terms = likelihood.log_likelihood(structure.theta(values), weights, *data)
        return total, {name: gradient[structure.slots[name]] for name in values}, terms[0]

    return at


@pytest.mark.parametrize("methods", METHODS, ids="-".join)
def test_matches_a_plain_graph(methods):
    frame, sample, values = prepare(methods)
    total, gradient, terms = kernel(sample, values, 2)(values)
    expected, expected_gradient = plain_couples.log_likelihood(values, frame, methods)
    assert terms == pytest.approx(expected, abs=1e-4)
    assert total == pytest.approx(fit_weights(sample)[0] @ terms, rel=1e-12)
    assert list(gradient.values()) == pytest.approx(expected_gradient, rel=1e-3, abs=2e-3)


@pytest.mark.parametrize("methods", [*METHODS, ("joint", "correlated")], ids="-".join)
def test_the_gradient_matches_finite_differences(methods):
    _, sample, values = prepare(methods)
    at = kernel(sample, sample.wage_start, 0)  # nodes away from the values, as in a search
    for name, slope in at(values)[1].items():
        above, below = (at(values | {name: values[name] + h})[0] for h in (1e-6, -1e-6))
        assert slope == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-6), name


def test_parts_of_the_data_add_up():
    _, sample, values = prepare(METHODS[0], 200)
    theta, weights = sample.structure.theta(values), fit_weights(sample)
    data = KernelData(sample, sample.fitted_log_wage)(values, 0)
    parts = [likelihood.log_likelihood(theta, weights, *p) for p in likelihood.split(data, 4)]
    assert len(parts) == 4
    for whole, *pieces in zip(
        likelihood.log_likelihood(theta, weights, *data), *parts, strict=True
    ):
        assert whole == pytest.approx(sum(pieces), rel=1e-12, abs=1e-12)


def test_the_sampler_sees_the_graph_that_pymc_does():
    model = study("correlated", "joint", utility={"increasing": True, "consumption": "kids"})
    model = model.replace(partners={"husband": {"utility": {"leisure_exponent": -1}}})
    agrees_with_pymc(prepared(model, couples(40)).graph())


def test_a_stated_prior_keeps_the_correlation_within_its_bounds():
    model = study(priors={"wage_correlation": {"mean": 0.5, "sd": 3}})
    density = Density(prepared(model, couples(40)).graph())
    draws = density.prior(200, 0)[
        :, [p.name for p in density.graph.parameters].index("wage_correlation")
    ]
    assert -1 < draws.min() < -0.8 < 0.8 < draws.max() < 1


def test_linear_utility_without_tax_is_two_models_of_job_choice():
    frame, linear = couples(150), {"consumption_exponent": 1}
    sample = prepared(study("correlated", utility=linear | {"joint_leisure": False}), frame)
    values = truth_for(sample) | linear | {"consumption[Intercept]": 0.6, "wage_correlation": 0}
    alone = []
    for who in HOURS:
        keys = partner(who, "correlated")
        keys["data"]["other_income"] = "income"
        keys["utility"] |= linear
        single = prepared(load_study({"model": "job_choice", **keys}), frame)
        own = {n.replace(f"{who}: ", "").replace(f"[{who}]", ""): v for n, v in values.items()}
        graph = single.graph()
        graph.regrid(own, 2)
        alone.append(graph.parts(own))
    graph = sample.graph()
    graph.regrid(values, 2)
    for part, found in graph.parts(values).items():
        assert found == pytest.approx(alone[0][part] + alone[1][part], abs=1e-4)


def test_given_wages_make_a_conditional_logit_on_the_product_grid():
    frame, grids = couples(300), [np.array([0, *hours]) for hours in HOURS.values()]
    logs = {"utility": {"leisure_exponent": 0}}
    model = study(
        "given",
        utility={"consumption_exponent": 0},
        partners={"wife": logs, "husband": logs},
        tax={"system": plain_couples.smooth_tax},
    )
    long = frame.reset_index(names="id").merge(
        pd.MultiIndex.from_product(grids, names=["h1", "h2"]).to_frame(index=False), how="cross"
    )
    pay = long["h1"] * long["wife_offer"], long["h2"] * long["husband_offer"]
    g1, g2 = np.log(1 - long["h1"] / 3640), np.log(1 - long["h2"] / 3640)
    terms = {
        "consumption[Intercept]": np.log(plain_couples.net_income(*pay, long["income"])),
        "leisure[wife: Intercept]": g1,
        "leisure[wife: kids]": g1 * long["kids"],
        "leisure[husband: Intercept]": g2,
        "joint_leisure": g1 * g2,
        "jobs[wife: Intercept]": long["h1"] > 0,
        "jobs[husband: Intercept]": long["h2"] > 0,
        "peaks[wife: usual]": long["h1"] == 1600,
    }
    x = np.array([*terms.values()], dtype=float).T.reshape(len(frame), -1, len(terms))
    is_near = (long["h1"] - long["wife_hours"]).abs().le(150)
    is_near &= (long["h2"] - long["husband_hours"]).abs().le(150)
    chosen = is_near.to_numpy().reshape(x.shape[:2])
    beta = np.zeros(len(terms))
    for _ in range(25):  # Newton's method for a conditional logit
        chance = np.exp(x @ beta) / np.exp(x @ beta).sum(axis=1, keepdims=True)
        centred = x - (chance[..., None] * x).sum(axis=1, keepdims=True)
        information = np.einsum("nj,njk,njl->kl", chance, centred, centred)
        beta += np.linalg.solve(information, centred[chosen].sum(axis=0))
    mode = model.mode(frame, flat=True)
    found = mode.parameters.loc[list(terms)]
    assert mode.log_likelihood == pytest.approx(np.log(chance[chosen]).sum(), abs=1e-6)
    assert found["estimate"].to_numpy() == pytest.approx(beta, abs=1e-4)
    assert found["se"].to_numpy() == pytest.approx(
        np.diag(np.linalg.inv(information)) ** 0.5, rel=1e-3
    )


def test_a_partner_who_always_works_has_no_choice_of_not_working():
    frame = couples(90).query("husband_hours > 0")
    sample, anyone = prepared(study("given"), frame), prepared(study("given"), couples(90))
    assert "jobs[husband: Intercept]" not in sample.structure.slots
    values, sure = truth_for(sample), truth_for(anyone) | {"jobs[husband: Intercept]": 60}
    expected = kernel(anyone, sure, 0)(sure)[2][frame.index]
    assert kernel(sample, values, 0)(values)[2] == pytest.approx(expected, abs=1e-10)
