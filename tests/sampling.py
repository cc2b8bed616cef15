"""Two fits beside each other."""

import numpy as np
from arviz_stats.base import array_stats

from bayeswork.inference.posterior import as_sampled, by_name


def assert_same_posterior(one, other):
    """Each parameter's mean and deviation agree, within four Monte Carlo errors."""
    draws = [by_name(fit.trace, as_sampled(fit.trace)) for fit in (one, other)]
    assert list(draws[0]) == list(draws[1])
    for name in draws[0]:
        pair = draws[0][name], draws[1][name]
        if min(values.min() for values in pair) > 0:  # a variance has a long tail
            pair = tuple(np.sqrt(values) for values in pair)
        for statistic, method in ((np.mean, "mean"), (np.std, "sd")):
            error = np.hypot(*(array_stats.mcse(values, method=method) for values in pair))
            assert abs(statistic(pair[0]) - statistic(pair[1])) < 4 * error, (name, method)
            assert error < 0.35 * pair[1].std(), (name, "too few draws to tell")
