"""The synthetic physicians and nurses, and recovery of known parameters."""

import numpy as np
import panels
import pytest
from inside import prepared, sample_in
from panels import NEAR, TRUTH, study
from scipy import stats
from support import simulate_at

from bayeswork import load_study
from bayeswork.workflow.assess import stated_parameters

FIGURES = [
    ("wages up 1%", "share[not_working]"),
    ("wages up 1%", "share[private_hospital_full]"),
    ("wages up 1%", "hours"),
    ("flat tax", "share[private_hospital_full]"),
    ("flat tax", "hours"),
]
# The papers' figures, then those of a one-year static replica made with other code.
TARGETS = {
    "physicians": ([-0.30, 0.26, 0.04, 11.4, 0.76], [-0.36, 0.20, 0.05, 10.0, 1.29]),
    "nurses": ([-0.24, 0.14, 0.03, 1.8, 0.05], [-0.46, 0.21, 0.07, 4.5, 0.56]),
}


@pytest.fixture(scope="module", params=TARGETS)
def replica(request):
    example = load_study(request.param)
    sample = prepared(example, None)
    return request.param, example, sample, stated_parameters(example._definition, sample)


def assert_recovered(found, truth):
    errors = ((found["estimate"] - found.index.map(truth)) / found["se"]).dropna()
    assert len(errors) == len(truth)
    assert errors.abs().max() < stats.norm.isf(0.005 / len(errors))  # 1% over all parameters


def test_the_papers_tables(replica):
    name, example, sample, stated = replica
    table, shares = (
        simulate_at(sample, stated, *example._definition.scenarios),
        example._definition.spec.published[0],
    )
    found = table.loc["wages up 1%", "all"]["baseline"][shares.outcomes]
    assert list(found) == pytest.approx(shares.groups["all"], abs=0.002)
    ours = np.array([table.loc[(scenario, "all", o), "percent"] for scenario, o in FIGURES])
    paper, static = np.array(TARGETS[name])
    print(name, ours)
    assert np.mean(np.abs(ours / paper - 1)) <= np.mean(np.abs(static / paper - 1))


@pytest.mark.long
def test_a_fit_recovers_the_replicas_parameters(replica):
    _, example, _, stated = replica
    assert_recovered(example.mode(flat=True).parameters, stated)


@pytest.mark.parametrize("near", [False, True])
def test_recovery_with_rationing_and_gaps(near):
    truth, keys = (TRUTH | {"nearness[place]": 0.8}, NEAR) if near else (TRUTH, {})
    frame = panels.modelled(6000, 5, seen=0.7, truth=truth, persistence=keys)
    assert_recovered(study(persistence=keys).mode(frame, flat=True).parameters, truth)


@pytest.mark.long
def test_intervals_cover_the_truth():
    """Over 60 synthetic panels, for each parameter and for the hours elasticity."""
    truth, hits, cell = TRUTH | panels.WAGE_TRUTH, [], ("wages", "all", "hours")
    model = study(report={"interval": 0.9, "draws": 200}, **panels.WAGE_EQUATION)
    for seed in range(60):
        frame = panels.modelled(1500, 4, 0.85, seed, truth, **panels.WAGE_EQUATION)
        fit = model.fit(frame, draws=300, tune=200, seed=seed)
        summary = fit.summary.set_index("parameter")
        true = simulate_at(sample_in(fit), truth, assess=True)[1].loc[cell, "elasticity"]
        found = fit.elasticities.set_index(["cause", "group", "outcome"]).loc[cell]
        hits.append([summary["lower"][n] < v < summary["upper"][n] for n, v in TRUTH.items()])
        hits[-1].append(found["lower"] < true < found["upper"])
    print(dict(zip([*TRUTH, "elasticity"], np.sum(hits, axis=0).tolist(), strict=True)))
    for count in np.sum(hits, axis=0):
        assert stats.binomtest(int(count), 60, 0.9).pvalue > 0.001
