"""The likelihood of a piecewise constant hazard, with any cluster effects integrated out.

theta holds the coefficients, the free log baselines, and under RANDOM the frailty variance. Under
FIXED the first piece's log baseline is 0; otherwise they are at covariates of 0.
"""

import math
from typing import NamedTuple

import numpy as np

from bayeswork.families.multistate.kernels.stages import (
    FIXED,
    LEAST_VARIANCE,
    RANDOM,
    gamma_term,
    relative_risks,
    subtract_expected,
)
from bayeswork.numerics.vector_math import kernel


class Layout(NamedTuple):
    kind: np.ndarray
    x: np.ndarray  # terms x rows, centred
    centre: np.ndarray
    weight: np.ndarray
    piece: np.ndarray  # 2 x rows: where each starts and stops
    offset: np.ndarray  # 2 x rows: how far into that piece
    widths: np.ndarray
    bounds: np.ndarray  # of each group's rows
    events: np.ndarray  # by group
    observed: np.ndarray  # over events: the sums of x, then the counts by piece


@kernel
def log_likelihood(
    theta: np.ndarray,
    weights: np.ndarray,
    kind: np.ndarray,
    x: np.ndarray,
    centre: np.ndarray,
    weight: np.ndarray,
    piece: np.ndarray,
    offset: np.ndarray,
    widths: np.ndarray,
    bounds: np.ndarray,
    events: np.ndarray,
    observed: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    terms, pieces, held = len(x), len(widths), int(kind[0] == FIXED)
    total, shift, gradient = 0.0, 0.0, np.zeros(len(theta))
    for k in range(terms):
        total += theta[k] * observed[k]
        shift += (1 - held) * theta[k] * centre[k]
        gradient[k] = observed[k]
    rate, reached = np.empty(pieces), np.zeros(pieces + 1)
    for k in range(pieces):
        level = shift + (theta[terms + k - held] if k >= held else 0.0)
        total += level * observed[terms + k]
        rate[k] = math.exp(level)
        reached[k + 1] = reached[k] + rate[k] * widths[k]

    risk, expected = np.empty(len(weight)), np.empty(len(weight))
    relative_risks(x, theta, weight, risk)
    for i in range(len(risk)):
        a, b = piece[0, i], piece[1, i]
        whole = reached[b] - reached[a]
        expected[i] = risk[i] * (whole + rate[b] * offset[1, i] - rate[a] * offset[0, i])

    shape = 1 / max(theta[-1], LEAST_VARIANCE) if kind[0] == RANDOM else 0.0
    through, within = np.zeros((2, pieces)), np.zeros((2, pieces))
    for g in range(len(events)):
        exposure, effect = 0.0, 1.0
        for i in range(bounds[g], bounds[g + 1]):
            exposure += expected[i]
        if kind[0] == RANDOM:
            value, slope = gamma_term(shape, events[g], exposure)
            total += value
            gradient[-1] -= slope * shape * shape
            effect = (shape + events[g]) / (shape + exposure)
        elif held:
            effect = events[g] / exposure if events[g] > 0 else 0.0
            total += events[g] * (math.log(effect) - 1) if events[g] > 0 else 0.0
        else:
            total -= exposure
        for i in range(bounds[g], bounds[g + 1]):
            expected[i] *= effect
            for end in range(2):
                through[end, piece[end, i]] += effect * risk[i]
                within[end, piece[end, i]] += effect * risk[i] * offset[end, i]

    subtract_expected(x, expected, gradient)
    beyond, by_shift = 0.0, 0.0
    for k in range(pieces - 1, held - 1, -1):
        time = beyond * widths[k] + within[1, k] - within[0, k]
        gradient[terms + k - held] = observed[terms + k] - rate[k] * time
        by_shift += gradient[terms + k - held]
        beyond += through[1, k] - through[0, k]
    for k in range(terms):
        gradient[k] += (1 - held) * by_shift * centre[k]
    for k in range(len(gradient)):
        gradient[k] *= weights[0, 0]
    return weights[0, 0] * total, gradient, np.full((1, 1), total)
