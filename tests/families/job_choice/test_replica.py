"""The synthetic replica of Dagsvik and Strøm (2004), and recovery of known parameters."""

import numpy as np
import pytest
from inside import prepared, sample_in
from scipy import stats
from support import EXAMPLES, TRUTH, modelled_people, simulate_at, study

from bayeswork import load_study
from bayeswork.workflow.assess import stated_parameters

NEUTRAL = {"name": "flat", "tax": {"flat": "revenue_neutral"}}
SHARES = ["participation", "share[public]", "share[private]"]
HOURS = ["hours_if_working[public]", "hours_if_working[private]", "hours"]


@pytest.fixture(scope="module")
def replica():
    norway = load_study("norway-1994")
    sample = prepared(norway, None)
    return norway, sample, stated_parameters(norway._definition, sample)


@pytest.mark.slow
def test_the_replica_meets_the_papers_tables(replica):
    _, sample, stated = replica
    effects, slopes = simulate_at(sample, stated, NEUTRAL, assess=True)
    flat = effects.loc["flat", "all"]
    assert list(flat["baseline"][SHARES]) == pytest.approx([0.921, 0.483, 0.438], abs=0.02)
    assert list(flat["baseline"][HOURS]) == pytest.approx([1585, 1632, 1480], abs=50)
    public, private, both = (
        slopes.loc[cause, "all"]["elasticity"]
        for cause in ("wages[public]", "wages[private]", "wages")
    )
    assert list(public[SHARES]) == pytest.approx([0.15, 1.52, -1.29], abs=0.2)
    assert list(private[SHARES]) == pytest.approx([0.16, -1.40, 1.80], abs=0.2)
    assert both["hours"] == pytest.approx(0.65, abs=0.1)
    assert flat["change"]["flat_rate"] == pytest.approx(0.29, abs=0.03)
    assert flat["change"]["hours"] == pytest.approx(108, abs=30)


@pytest.mark.long
def test_a_joint_fit_recovers_the_replicas_parameters(replica):
    norway, _, stated = replica
    found = norway.replace(synth={"people": 20000}).mode(flat=True).parameters
    errors = (found["estimate"] - [stated[name] for name in found.index]) / found["se"]
    assert errors.abs().max() < stats.norm.isf(0.005 / len(errors))  # 1% over all parameters


@pytest.mark.long
def test_intervals_cover_the_truth():
    """Over 60 synthetic samples, pooled over parameters and for the hours elasticity."""
    covered, elasticity = [], []
    for seed in range(60):
        frame = modelled_people(1500, seed)
        fit = study(report={"interval": 0.9, "draws": 200}).fit(
            frame, draws=300, tune=200, seed=seed
        )
        summary = fit.summary.set_index("parameter")
        covered.append([summary["lower"][n] < v < summary["upper"][n] for n, v in TRUTH.items()])
        true = simulate_at(sample_in(fit), TRUTH, assess=True)[1].loc[("wages", "all", "hours")]
        found = fit.elasticities.set_index(["cause", "group", "outcome"]).loc[
            ("wages", "all", "hours")
        ]
        elasticity.append(found["lower"] < true["elasticity"] < found["upper"])
    print(f"coverage {np.mean(covered):.3f}, of the elasticity {np.mean(elasticity):.3f}")
    for hits in [*np.transpose(covered), elasticity]:
        assert stats.binomtest(int(np.sum(hits)), 60, 0.9).pvalue > 0.001


@pytest.mark.long
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_converge_at_default_settings(name, tmp_path):
    fit = load_study(name).fit(out=tmp_path)
    print(name, *fit.diagnostics["text"], sep="\n  ")
    assert fit.summary["r_hat"].max() <= 1.01
    assert fit.summary["ess_bulk"].min() >= 400
    assert not fit.trace["sample_stats"]["diverging"].any()
