"""The chance of reporting each level of hours, given the true one."""

import math

import numpy as np

from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.numerics.vector_math import strict

_LEAST = 1e-300


@strict
def report_chances(layout: Layout, sd: float) -> np.ndarray:
    """(log chance, its derivative in `sd`) x reported level x true level.

    All are 0 for not working, which is never misreported, and if `sd` is 0.
    """
    levels = len(layout.hours)
    found = np.zeros((2, levels, levels))
    for true in range(1, levels if sd != 0.0 else 1):
        low, tail_low, bend_low = -1.0, 0.0, 0.0
        for reported in range(1, levels):
            high, tail_high, bend_high = 1.0, 0.0, 0.0
            if reported < levels - 1:
                high = math.log(layout.edges[reported - 1] / layout.hours[true]) / sd
                tail_high = 0.5 * math.erfc(abs(high) / math.sqrt(2))
                bend_high = high * math.exp(-0.5 * high**2) / math.sqrt(2 * math.pi)
            # Differences of the nearer tails keep their precision far from the truth.
            chance = 1 - tail_low - tail_high if low < 0 < high else abs(tail_high - tail_low)
            found[0, reported, true] = math.log(chance + _LEAST)
            found[1, reported, true] = (bend_low - bend_high) / (sd * (chance + _LEAST))
            low, tail_low, bend_low = high, tail_high, bend_high
    return found
