"""The persistence gradient at the nurses' size, beside its bare exponentials, on one core."""

import json
import timeit

import numpy as np
from numba import njit

import bayeswork
from bayeswork.families.persistence.kernels.likelihood import log_likelihood
from bayeswork.families.persistence.model import kernel_data
from bayeswork.numerics import WIDTH, aligned, simd
from bayeswork.workflow.assess import stated_parameters
from bayeswork.workflow.prepare import prepare


@njit
def exponentials(cells):
    """Two for each cell: the power of consumption, and that of utility."""
    total = simd.full(0.0)
    for k in range(len(cells)):
        x = simd.get(cells, k)
        total += simd.exp_in_range(0.5 * x) + simd.exp_in_range(x - 1.0)
    return simd.total(total)


if __name__ == "__main__":
    study = bayeswork.load_study("nurses")
    sample = prepare(study._definition, None)
    arrays, weights = kernel_data(sample)[1], sample.population.panel.fit_weight[None]
    theta = sample.structure.theta(stated_parameters(study._definition, sample))
    cells = aligned(arrays[0].reshape(-1, WIDTH))
    sides = [lambda: log_likelihood(theta, weights, *arrays), lambda: exponentials(cells)]
    # In turns, so that a busy moment on the machine hits both.
    rounds = [[timeit.timeit(side, number=5) / 5 for side in sides] for _ in range(40)]
    print(json.dumps(dict(zip(("gradient", "floor"), np.median(rounds, axis=0), strict=True))))
