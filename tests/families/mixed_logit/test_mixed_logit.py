"""The mixed logit against plain sums, reference fits and direct simulation."""

import numpy as np
import pandas as pd
import pytest
from inside import prepared
from logits import LONG, TASTES, integrated, logit, logit_of, trips
from reference import samples
from scipy.special import logsumexp, softmax
from support import reference_figures, simulate_at

from bayeswork import load_study
from bayeswork.inference.density import Density
from bayeswork.inference.mode import find_mode


def product_rule(values=TASTES):
    """Tastes for price, time and comfort at each node, and the nodes' weights."""
    z, weights = np.polynomial.hermite_e.hermegauss(41)
    a, b = (grid.ravel() for grid in np.meshgrid(z, z))
    price = -np.exp(values["log_taste[price]"] + values["log_taste_sd[price]"] * a)
    time = values["taste[time]"] + values["taste_sd[time]"] * b
    tastes = np.array([price, time, values["taste[comfort]"] + 0 * a])
    return tastes, np.outer(weights, weights).ravel() / weights.sum() ** 2


def by_hand(frame):
    (tastes, weights), found = product_rule(), {}
    for (person, _), rows in frame.query("open == 1").groupby(["id", "task"]):
        utility = rows[["price", "time", "comfort"]].to_numpy() @ tastes
        found[person] = (
            found.get(person, 0) + utility[rows["chosen"].argmax()] - logsumexp(utility, 0)
        )
    return np.array([logsumexp(own, b=weights) for own in found.values()])


def test_the_integrated_likelihood_equals_a_product_rule():
    frame = trips()
    found = integrated(logit(), frame, TASTES, level=7)
    assert found == pytest.approx(by_hand(frame), abs=2e-3)
    assert (integrated(logit(), frame.sample(frac=1, random_state=0), TASTES, 7) == found).all()


@pytest.mark.parametrize("with_proposal", [False, True])
def test_the_sampled_model_has_the_integrated_one_as_its_margin(with_proposal):
    from bayeswork.families.logit.kernels.likelihood import log_likelihood

    frame = trips(20)
    model = logit_of(logit(), frame)
    if with_proposal:  # at other values, which may cost efficiency but nothing else
        model.regrid({name: 1.3 * value for name, value in TASTES.items()}, 0)
    theta = np.append(model.tastes.inputs(TASTES), model.tastes.sd(TASTES))
    z, weights = np.polynomial.hermite_e.hermegauss(41)
    arrays, ones = model.arrays(sampled=True), np.ones((1, 20))
    values = [
        log_likelihood(np.append(theta, [a, b] * 20), ones, *arrays)[2][0] for a in z for b in z
    ]
    mass = np.outer(weights, weights).reshape(-1, 1) / weights.sum() ** 2
    assert logsumexp(values, axis=0, b=mass) == pytest.approx(by_hand(frame), abs=1e-3)


@pytest.mark.parametrize("weight", [None, "copies"])
def test_gradients(weight):
    model = logit_of(logit(data={"weight": weight}), trips(20))
    model.regrid(TASTES, 0)
    graph, rng = model.graph(), np.random.default_rng(0)
    assert (graph.joint is None) == bool(weight)
    density = Density(graph if weight else graph.joint())
    point = rng.normal(0, 0.7, len(density.start))
    steps = 1e-5 * np.eye(len(point))
    differences = [(density(point + h)[0] - density(point - h)[0]) / 2e-5 for h in steps]
    assert density(point)[1] == pytest.approx(differences, abs=1e-6)


def test_frequencies_equal_repeated_people():
    frame = trips(150)
    repeated = pd.concat([frame[frame["copies"] > k].assign(copy=k) for k in range(3)])
    repeated["id"] = 3 * repeated["id"] + repeated["copy"]
    a, b = logit(data={"frequency": "copies"}).mode(frame), logit().mode(repeated)
    gaps = (a.parameters["estimate"] - b.parameters["estimate"]) / b.parameters["se"]
    assert gaps.abs().max() < 0.1
    assert list(a.parameters["se"]) == pytest.approx(list(b.parameters["se"]), rel=0.05)


def test_a_taste_that_does_not_vary_has_a_maximum():
    frame = trips(300)
    frame["noise"] = np.random.default_rng(3).normal(size=len(frame))
    model = logit(utility={"terms": "price + time + comfort + noise", "random": None})
    fixed, varied = (
        model.replace(utility={"random": r}).mode(frame, flat=True) for r in ([], "noise")
    )
    assert 0 <= varied.log_likelihood - fixed.log_likelihood + 1e-3 < 3


@pytest.mark.long
def test_nuts_matches_importance_sampling_of_the_integrated_posterior():
    frame, rng = trips(200), np.random.default_rng(0)
    fit = logit().fit(frame)
    density = Density(prepared(logit(), frame).graph())
    optimum = find_mode(density, polish=True).mode
    density.graph.regrid(density.values(optimum.point), 3)  # 64 points misjudge the tails
    z = rng.standard_t(6, (3000, len(optimum.point)))
    points = optimum.point + z @ optimum.root.T
    logs = [density(point)[0] for point in points] + 3.5 * np.log1p(z**2 / 6).sum(axis=1)
    # A deviation's two signs are mirror images: keep one.
    weights = softmax(
        np.where((points[:, -2:] * optimum.point[-2:] > 0).all(axis=1), logs, -np.inf)
    )
    values, summary = density.reported(points), fit.summary
    mean = weights @ values
    assert fit.converged
    assert (np.abs(mean - summary["mean"]) < 0.15 * summary["sd"]).all()
    assert np.sqrt(weights @ (values - mean) ** 2) == pytest.approx(summary["sd"], rel=0.12)
    assert (np.abs(summary["mean"] - summary["parameter"].map(TASTES)) < 3 * summary["sd"]).all()


def test_scenarios_and_elasticities_equal_plain_sums():
    frame, (tastes, weights) = trips(), product_rule()
    report = {"outcomes": {"spent": "price"}, "by": ["old"]}
    sample = prepared(logit(report=report, data={"weight": "copies"}), frame)

    def expected(table):
        table = table.query("open == 1 and old == 1").copy()
        for _, rows in table.groupby(["id", "task"]):
            odds = softmax(rows[["price", "time", "comfort"]].to_numpy() @ tastes, axis=0)
            table.loc[rows.index, "mass"] = odds @ weights * rows["copies"]
        figures = {"share[b]": table["alt"] == "b", "mean[spent]": table["price"]}
        return pd.Series({k: np.average(v, weights=table["mass"]) for k, v in figures.items()})

    def dearer(factor):
        return frame.assign(price=frame["price"].mask(frame["alt"] == "b", factor * frame["price"]))

    scenarios = [
        {"name": "dearer", "attributes": {"price": "2 * price"}, "where": "alt == 'b'"},
        {"name": "opened", "available": "alt != 'c'"},
        {"name": "same", "attributes": {"time": "time"}},
    ]
    changes, elasticities = simulate_at(sample, [TASTES] * 8, *scenarios, assess=True)
    today = expected(frame)
    for name, table in [
        ("dearer", dearer(2)),
        ("opened", frame.assign(open=1 * (frame.alt != "c"))),
    ]:
        found = changes.loc[name, "old=1"].loc[today.index]
        assert list(found["baseline"]) == pytest.approx(list(today), abs=3e-3)
        assert list(found["change"]) == pytest.approx(list(expected(table) - today), abs=3e-3)
    assert not changes.loc["same", ["change_lower", "change_upper"]].any(axis=None)
    own = elasticities.loc["price[b]", "old=1"]["elasticity"][today.index]
    assert list(own) == pytest.approx(list(100 * (expected(dearer(1.01)) / today - 1)), abs=0.01)


def brand_choice(random):
    data = LONG | {"situation": "purchase", "alternative": "brand"}
    utility = {"terms": " + ".join(samples.KETCHUP_TERMS), "random": random}
    return load_study({"model": "mixed_logit", "data": data, "utility": utility})


def test_the_conditional_logit_on_ketchup_is_that_of_r():
    fit = reference_figures("conditional_logit")["ketchup"]
    mode = brand_choice([]).mode(samples.ketchup(), flat=True)
    assert mode.log_likelihood == pytest.approx(fit["loglik"], abs=1e-6)
    assert list(mode.parameters["estimate"]) == pytest.approx([*fit["coef"].values()], abs=1e-6)
    assert list(mode.parameters["se"]) == pytest.approx([*fit["se"].values()], rel=1e-5)


def test_the_mixed_logit_on_ketchup_is_that_of_xlogit():
    model, offers = brand_choice(samples.KETCHUP_TERMS), samples.ketchup()
    theirs = reference_figures("mixed_logit")["ketchup"]
    estimates, errors = (np.array([*theirs[key].values()]) for key in ("coef", "se"))
    mode, fit = model.mode(offers, flat=True), model.fit(offers, chains=2)
    print(mode, fit.summary, (fit.summary["mean"] - estimates) / errors, sep="\n")
    assert mode.log_likelihood == pytest.approx(theirs["loglik"], abs=1)
    assert (np.abs(mode.parameters["estimate"] - estimates) < errors).all()
    assert (np.abs(fit.summary["mean"] - estimates) < errors).all()
    assert fit.converged
