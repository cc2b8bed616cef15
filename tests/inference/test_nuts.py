"""The sampler alone, on densities whose quantiles are known."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from bayeswork.core.spec import Sampler
from bayeswork.inference.nuts import run_chains
from bayeswork.inference.optimum import LocalMode
from bayeswork.inference.target import WhitenedPosterior

SIZE = 8


def log_gamma(shape):
    """Each coordinate is the log of a gamma: the smaller the shape, the more skewed."""

    def density(x, threads):
        return float(np.sum(shape * x - np.exp(x))), shape - np.exp(x)

    mode = LocalMode(np.full(SIZE, np.log(shape)), 0.0, shape * np.eye(SIZE), True)
    return WhitenedPosterior(density, mode, SIZE)


@pytest.mark.parametrize(("shape", "is_near_normal"), [(1e6, True), (20, True), (2, False)])
def test_both_kinds_of_step_reach_the_tails(shape, is_near_normal):
    target = log_gamma(shape)
    assert target.is_near_normal == is_near_normal
    settings = Sampler(draws=2000, target_accept=0.8)
    chains = [chain for _, chain in run_chains(target, settings, [0, 1], threads=False)]
    shares = stats.gamma(shape).cdf(np.exp([chain["points"].T for chain in chains]))
    # Steps that only mirror a normal would leave a few dozen.
    ess = array_stats.ess(shares.swapaxes(0, 1), method="tail", prob=(0.05, 0.95))
    assert ess.min() > 1000
    for p in (0.025, 0.25, 0.75, 0.975):
        assert (shares < p).mean() == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / ess.sum()))
    if is_near_normal:
        assert np.mean([chain["n_steps"] for chain in chains]) < 4


def test_a_density_that_overflows_is_not_near_normal():
    mode = LocalMode(np.zeros(2), 0.0, np.eye(2), True)
    assert not WhitenedPosterior(lambda x, threads: (np.nan, np.nan * x), mode, 2).is_near_normal
