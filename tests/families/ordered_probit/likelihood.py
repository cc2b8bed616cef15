"""The ordered probit's log likelihood and its gradient.

Person i is at level j if x_i'b + e_i lies between the cut points c_j and c_(j+1), where e_i is
standard normal. Of J levels, c_0 = -inf, c_1 = 0 and c_J = inf; each inner level has a positive
width d_j = c_(j+1) - c_j. With l_i = c_j - x_i'b and u_i = c_(j+1) - x_i'b,

    P_i = Phi(u_i) - Phi(l_i)
    d log P_i / d c_(j+1) = phi(u_i) / P_i
    d log P_i / d c_j = -phi(l_i) / P_i
    d log P_i / d b = x_i (phi(l_i) - phi(u_i)) / P_i

Shapes: `x` is people x terms, `level` is by person, and `theta` is b and then the J - 2 widths.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr


def log_likelihood(
    theta: np.ndarray, weights: np.ndarray, x: np.ndarray, level: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The weighted total, its gradient in `theta`, and each person's unweighted log P.

    `weights` and the last result are 1 x people, since this likelihood has one part.
    """
    index, cuts = index_and_cuts(theta, x)
    lower, upper = cuts[level] - index, cuts[level + 1] - index
    log_p = _log_normal_between(lower, upper)
    by_lower = -weights[0] * np.exp(_log_density(lower) - log_p)
    by_upper = weights[0] * np.exp(_log_density(upper) - log_p)
    by_cut = np.bincount(level, by_lower, len(cuts)) + np.bincount(level + 1, by_upper, len(cuts))
    by_width = np.cumsum(by_cut[::-1])[::-1][2:-1]  # a width moves every cut point above it
    gradient = np.concatenate([-(by_lower + by_upper) @ x, by_width])
    return weights[0] @ log_p, gradient, log_p[None]


def probabilities(theta: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The probability of each level: people x levels."""
    index, cuts = index_and_cuts(theta, x)
    return np.diff(ndtr(cuts - index[:, None]), axis=1)


def index_and_cuts(theta: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each person's x'b, and the J + 1 cut points."""
    coefficients, widths = np.split(theta, [x.shape[1]])
    return x @ coefficients, np.concatenate([[-np.inf, 0], np.cumsum(widths), [np.inf]])


def _log_normal_between(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    # Phi rounds to 1 far to the right, so an interval there is mirrored to the left.
    is_right = lower > 0
    log_low = log_ndtr(np.where(is_right, -upper, lower))
    log_high = log_ndtr(np.where(is_right, -lower, upper))
    return log_high + np.log(-np.expm1(log_low - log_high))


def _log_density(z: np.ndarray) -> np.ndarray:
    return -0.5 * (z**2 + np.log(2 * np.pi))
