"""The probability R of reporting each level of hours, given the true one.

Someone who works h hours reports the level whose edges enclose h exp(tau n), with n standard
normal. With `low` and `high` the logs of those edges over h, divided by tau,

    R         = Phi(high) - Phi(low)
    dR / dtau = (low phi(low) - high phi(high)) / tau
"""

import math

import numpy as np

from bayeswork.numerics.vector_math import strict

_LEAST = 1e-300


@strict
def report_probabilities(hours: np.ndarray, edges: np.ndarray, sd: float) -> np.ndarray:
    """(log R, its derivative in tau) x reported levels x true levels, where tau is `sd`.

    `hours` has one entry for each level, and `edges` lie between the levels of work. All results
    are 0 for not working, which is never misreported, and if `sd` is 0.
    """
    levels = len(hours)
    table = np.zeros((2, levels, levels))
    if sd == 0.0:
        return table
    for true in range(1, levels):
        # The outermost edges are infinite, and -1 and 1 stand for their signs.
        low, tail_low, edge_term_low = -1.0, 0.0, 0.0
        for reported in range(1, levels):
            high, tail_high, edge_term_high = 1.0, 0.0, 0.0
            if reported < levels - 1:
                high = math.log(edges[reported - 1] / hours[true]) / sd
                tail_high = 0.5 * math.erfc(abs(high) / math.sqrt(2))
                edge_term_high = high * math.exp(-0.5 * high**2) / math.sqrt(2 * math.pi)
            # Differences of the nearer tails keep their precision far from the truth.
            probability = 1 - tail_low - tail_high if low < 0 < high else abs(tail_high - tail_low)
            table[0, reported, true] = math.log(probability + _LEAST)
            table[1, reported, true] = (edge_term_low - edge_term_high) / (
                sd * (probability + _LEAST)
            )
            low, tail_low, edge_term_low = high, tail_high, edge_term_high
    return table
