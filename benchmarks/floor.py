"""The persistence gradient at the nurses' size, beside its bare exponentials, on one core."""

import json
import timeit

import numpy as np
from numba import njit

import bayeswork.fitting
from bayeswork.families.persistence.graph import kernel_data
from bayeswork.ops import WIDTH, aligned, lanes
from bayeswork.ops.persistence.likelihood import log_likelihood


@njit
def exponentials(cells):
    """Two for each cell: the power of consumption, and that of utility."""
    total = lanes.full(0.0)
    for k in range(len(cells)):
        x = lanes.get(cells, k)
        total += lanes.exp_in_range(0.5 * x) + lanes.exp_in_range(x - 1.0)
    return lanes.total(total)


if __name__ == "__main__":
    study = bayeswork.load_study("nurses")
    sample = study._prepare(None)
    arrays, weights = kernel_data(sample)[1], sample.population.panel.fit_weight[None]
    theta = sample.structure.theta(bayeswork.fitting._stated(study, sample))
    cells = aligned(arrays[0].reshape(-1, WIDTH))
    sides = [lambda: log_likelihood(theta, weights, *arrays), lambda: exponentials(cells)]
    # In turns, so that a busy moment on the machine hits both.
    rounds = [[timeit.timeit(side, number=5) / 5 for side in sides] for _ in range(40)]
    print(json.dumps(dict(zip(("gradient", "floor"), np.median(rounds, axis=0), strict=True))))
