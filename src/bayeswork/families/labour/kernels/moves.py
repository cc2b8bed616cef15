"""The probability of moving to each job under a reform, given the job that is held.

Tastes for jobs stay as they are, so moves have a closed form (de Palma and Kilani, 2011). In the
symbols of docs/models/job-choice.md, let V be today's, V' the reform's, a = V / V', S the sum of
all V and O(u) the sum of max(V, u V'). Someone in job i moves to job j with the probability

    S V'_j (integral of du / O(u)^2 from a_j to a_i)        if a_j < a_i
"""

from typing import Any

import numpy as np

from bayeswork.numerics import simd
from bayeswork.numerics.simd import Lanes, full, get, larger, put, smaller, where
from bayeswork.numerics.vector_math import stage

_ROUNDING = 1 + 1e-12  # values of a that are closer than this move nobody
_RANGE = 300.0  # of log V, so that the square of O is finite


@stage
def exponentiate(utility: np.ndarray, values: np.ndarray) -> tuple[Lanes, Lanes]:
    """Fill `values` with V relative to the highest. Return that highest log V, and the sum."""
    best, total = full(-np.inf), full(0.0)
    for job in range(len(utility)):
        best = larger(get(utility, job), best)
    for job in range(len(utility)):
        put(simd.exp_in_range(larger(get(utility, job) - best, -_RANGE)), values, job)
        total += get(values, job)
    return best, total


@stage
def move(origin: Lanes, total: Lanes, scratch: Any) -> None:
    """Fill `scratch.probabilities` from log V' in `scratch.reformed`. `total` is S.

    `scratch` is a named tuple of tables, each jobs x WIDTH: `today` holds V, and `ratio` and
    `segment` are free. `probabilities` has a last row more, for staying.

    O is linear between neighbouring values of a. Each job finds its neighbour by comparing itself
    with all others, which suits the lanes better than sorting does.
    """
    today, reformed, ratio = scratch.today, scratch.reformed, scratch.ratio
    count = len(today)
    exponentiate(reformed, reformed)
    origin_ratio = full(0.0)
    for job in range(count):
        put(get(today, job) / get(reformed, job), ratio, job)
        origin_ratio = where(origin == job, get(ratio, job), origin_ratio)
    for job in range(count):
        here = get(ratio, job)
        following = origin_ratio
        intercept, slope = full(0.0), get(reformed, job)  # of O(u), from here to the following a
        for other in range(count):
            if other != job:
                there = get(ratio, other)
                # Of equal values, only the last has a segment of any length.
                is_above = here < there if other < job else there >= here
                following = where(is_above, smaller(there, following), following)
                intercept += where(is_above, get(today, other), 0.0)
                slope += where(is_above, 0.0, get(reformed, other))
        segment = (following - here) / (
            (intercept + slope * here) * (intercept + slope * following)
        )
        put(where(following > _ROUNDING * here, segment, 0.0), scratch.segment, job)
    stays = full(1.0)
    for job in range(count):
        integral = full(0.0)
        for other in range(count):
            integral += where(get(ratio, other) < get(ratio, job), 0.0, get(scratch.segment, other))
        put(total * get(reformed, job) * integral, scratch.probabilities, job)
        stays -= get(scratch.probabilities, job)
    put(stays, scratch.probabilities, count)
