"""Correlation matrices with an LKJ prior, from operations that the tape can record.

The coordinates are the partial correlations of each pair of variables, given all the variables
before the first of the two. Any values between -1 and 1 give a valid matrix. If they are
independent with the right beta laws, its density is proportional to `det ** (eta - 1)`
(Lewandowski, Kurowicka and Joe, 2009). PyMC's own `LKJCorr` has no prior by coordinate, which the
adjustment for a survey design needs.

Pairs are in the order of `itertools.combinations`.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pytensor.tensor as pt

from bayeswork.inference.priors import Tensor


def beta_shapes(size: int, eta: float) -> np.ndarray:
    """By pair: both shapes of the beta law of `(1 + its partial correlation) / 2`."""
    return np.array([eta + (size - 2 - given) / 2 for given, _ in combinations(range(size), 2)])


def from_partial(partial: Tensor, size: int) -> Tensor:
    """By pair: the correlations that these partial correlations imply."""
    pairs = list(combinations(range(size), 2))
    below = symmetric(partial, pairs, size) * np.tri(size, k=-1)
    # Row i, column j: the log of variable i's variance, given the variables before j.
    log_variance = pt.dot(pt.log1p(-below * below), np.tri(size, k=-1).T)
    root = (below + np.eye(size)) * pt.exp(log_variance / 2)
    first, second = np.transpose(pairs)
    return (root[first] * root[second]).sum(axis=1)


def symmetric(correlations: Tensor, pairs: Sequence[tuple[int, int]], size: int) -> Tensor:
    """The matrix with these correlations at these pairs, and none at the others."""
    place = np.eye(size, dtype=int)  # in 0, 1 and then the correlations
    for k, (i, j) in enumerate(pairs):
        place[i, j] = place[j, i] = 2 + k
    return pt.concatenate([np.array([0.0, 1.0]), correlations])[place]


def cholesky(matrix: Tensor, size: int) -> Tensor:
    """The lower triangular root. Above the diagonal it is 0 only up to rounding."""
    columns = []
    for k in range(size):
        column = matrix[:, k] / pt.sqrt(matrix[k, k])
        matrix = matrix - column[:, None] * column
        columns.append(column[:, None])
    return pt.concatenate(columns, axis=1)
