"""The likelihood of a piecewise constant hazard, with any cluster effects integrated out.

As in docs/models/multistate.md, hazard(t) = baseline(t) u exp(x b), where u is the cluster's
effect. A row of weight w expects e = w exp(x b) times the baseline's integral over its time at
risk. With D and E the sums of a cluster's weighted events and of its e:

    log L = sum over events of w (x b + log baseline(t)) + sum over clusters of H

    kind      H                     fitted u
    NONE      -E                    1
    FIXED     D log(D / E) - D      D / E
    RANDOM    h(a, D, E)            (a + D) / (a + E)       h as in `stages`, a = 1 / variance

    dlog L/db              = sum over events of w x - sum over rows of u e x
    dlog L/dlog baseline_p = weighted events in piece p - sum over rows of u (e's part in p)
    dlog L/dvariance       = -a^2 sum over clusters of dh/da

theta holds b, the free log baselines, and under RANDOM the variance. Under FIXED the first piece's
log baseline is 0; otherwise they are at covariates of 0. `Layout` gives the shapes.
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
    """The rows at risk in order of cluster, as the likelihood's arguments."""

    kind: np.ndarray  # one entry: NONE, FIXED or RANDOM
    x: np.ndarray  # terms x rows, less `centre`
    centre: np.ndarray  # by term
    weight: np.ndarray  # by row
    piece: np.ndarray  # 2 x rows: the pieces in which each starts and stops
    offset: np.ndarray  # 2 x rows: how far into those pieces
    widths: np.ndarray  # by piece; 0 for the last, which has no end
    bounds: np.ndarray  # the first row of each cluster, then the number of rows
    events: np.ndarray  # by cluster
    observed: np.ndarray  # terms + pieces: the sums of x over events, then the events by piece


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
    """The log likelihood and its gradient, both times `weights` (1 x 1), and the plain value."""
    terms, pieces = len(x), len(widths)
    pinned = int(kind[0] == FIXED)  # pieces whose log baseline is 0 and not in theta
    total, shift, gradient = 0.0, 0.0, np.zeros(len(theta))
    for k in range(terms):
        total += theta[k] * observed[k]
        shift += (1 - pinned) * theta[k] * centre[k]
    for k in range(terms):  # apart from the sums, as in `partial`
        gradient[k] = observed[k]
    rate, cumulative = np.empty(pieces), np.zeros(pieces + 1)
    for k in range(pieces):
        level = shift + (theta[terms + k - pinned] if k >= pinned else 0.0)
        total += level * observed[terms + k]
        rate[k] = math.exp(level)
        cumulative[k + 1] = cumulative[k] + rate[k] * widths[k]

    risk, expected = np.empty(len(weight)), np.empty(len(weight))
    relative_risks(x, theta, weight, risk)
    for i in range(len(risk)):
        first, last = piece[0, i], piece[1, i]
        whole = cumulative[last] - cumulative[first]
        expected[i] = risk[i] * (whole + rate[last] * offset[1, i] - rate[first] * offset[0, i])

    shape = 1 / max(theta[-1], LEAST_VARIANCE) if kind[0] == RANDOM else 0.0
    # By end of a row and by piece: the risk that starts or stops there, and that times its offset.
    risk_at_ends, time_at_ends = np.zeros((2, pieces)), np.zeros((2, pieces))
    for g in range(len(events)):
        exposure, effect = 0.0, 1.0
        for i in range(bounds[g], bounds[g + 1]):
            exposure += expected[i]
        if kind[0] == RANDOM:
            value, d_shape = gamma_term(shape, events[g], exposure)
            total += value
            gradient[-1] -= d_shape * shape * shape
            effect = (shape + events[g]) / (shape + exposure)
        elif pinned:
            effect = events[g] / exposure if events[g] > 0 else 0.0
            total += events[g] * (math.log(effect) - 1) if events[g] > 0 else 0.0
        else:
            total -= exposure
        for i in range(bounds[g], bounds[g + 1]):
            expected[i] *= effect
            for end in range(2):
                risk_at_ends[end, piece[end, i]] += effect * risk[i]
                time_at_ends[end, piece[end, i]] += effect * risk[i] * offset[end, i]

    subtract_expected(x, expected, gradient)
    risk_through, d_shift = 0.0, 0.0
    for k in range(pieces - 1, pinned - 1, -1):
        time = risk_through * widths[k] + time_at_ends[1, k] - time_at_ends[0, k]
        gradient[terms + k - pinned] = observed[terms + k] - rate[k] * time
        d_shift += gradient[terms + k - pinned]
        risk_through += risk_at_ends[1, k] - risk_at_ends[0, k]
    for k in range(terms):
        gradient[k] += (1 - pinned) * d_shift * centre[k]
    for k in range(len(gradient)):
        gradient[k] *= weights[0, 0]
    return weights[0, 0] * total, gradient, np.full((1, 1), total)
