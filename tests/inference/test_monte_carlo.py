"""The Monte Carlo errors of effects."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from support import SAVED

from bayeswork import load_fit
from bayeswork.core.records import Outcome, SimulationRecord
from bayeswork.inference.monte_carlo import mean_error
from bayeswork.policy import effects
from bayeswork.report import precision


def chains(correlation, repeats, count=4, draws=250):
    """Repeats x chains x draws, of a stationary autoregression."""
    noise = np.random.default_rng(0).standard_normal((repeats, count, 100 + draws))
    return lfilter([1], [1, -correlation], noise)[..., 100:]


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.9])
@pytest.mark.parametrize(("count", "draws"), [(4, 250), (1, 101), (2, 10)])
def test_the_error_is_that_of_arviz(correlation, count, draws):
    values = chains(correlation, 20, count, draws)
    expected = array_stats.mcse(values, method="mean")
    assert mean_error(values.reshape(20, -1), count) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("correlation", "unsolved"), [(-0.5, 0), (0.9, 0), (0.9, 0.3)])
def test_the_error_is_the_spread_over_repeats(correlation, unsolved):
    repeats, kept = 1000, np.arange(1001) * 3000 // 1001  # thinned unevenly
    values = chains(correlation, repeats, 3, 1000).reshape(repeats, -1)[:, kept]
    values[np.random.default_rng(1).random(values.shape) < unsolved] = np.nan
    typical = np.sqrt(np.mean(mean_error(values, 3) ** 2))
    spread = np.nanmean(values, axis=1).std()
    assert typical == pytest.approx(spread, rel=4 / np.sqrt(2 * repeats))


def test_constants_have_no_error_and_too_few_draws_an_unknown_one():
    rows = np.array([np.full(20, 2.0), np.full(20, np.nan), [1, 2, *[np.nan] * 18]])
    np.testing.assert_equal(mean_error(rows, 4), [0, np.nan, np.nan])
    assert np.isnan(mean_error(np.ones((2, 1)), 4)).all()
    assert mean_error(np.arange(6.0)[None], 8) > 0


@pytest.mark.parametrize(("correlation", "verdict"), [(0, "passed"), (0.99, "caution")])
def test_a_large_error_in_a_headline_is_a_caution(correlation, verdict):
    change = chains(correlation, 2).reshape(2, -1).T
    baseline, error = np.full(change.shape, 50.0), partial(mean_error, chains=4)
    contrast = effects.Contrast("s", ["all", "men"], {"h": baseline}, {"h": baseline + change})
    tables = {
        "effects": effects.effects([contrast], 0.95, error),
        "elasticities": effects.elasticities([contrast], 0.95, error),
    }
    assert tables["effects"]["change_mcse"].to_numpy() == pytest.approx(error(change.T))
    assert tables["elasticities"]["mcse"].to_numpy() == pytest.approx(2 * error(change.T))
    outcomes = {"h": Outcome(label="Hours", unit="hours", headline=True)}
    simulation = SimulationRecord(draws=1000, outcomes=outcomes, causes={}, scenarios=[])
    for name, table in tables.items():
        assert [check.verdict for check in precision.assess(simulation, {name: table})] == [verdict]


def test_a_run_saved_without_errors_keeps_its_figures_when_scenarios_are_added(tmp_path):
    folder = shutil.copytree(SAVED / "format-1", tmp_path / "run")
    fit = load_fit(folder)
    before, slopes = fit.effects, fit.elasticities
    added = fit.add_scenarios(name="new", wages=1.02)
    after = load_fit(fit.save(folder))
    assert list(after.effects) == [*before, "change_mcse"]
    old, new = after.effects[: len(before)], after.effects[len(before) :]
    pd.testing.assert_frame_equal(old[list(before)], before, check_exact=True)
    pd.testing.assert_frame_equal(after.elasticities, slopes, check_exact=True)
    assert old["change_mcse"].isna().all()
    np.testing.assert_equal(new["change_mcse"].to_numpy(), added["change_mcse"].to_numpy())
    assert "Monte Carlo error" in (folder / "report.html").read_text(encoding="utf-8")
