"""What people choose, at tastes that are rows of menus x nodes x features x WIDTH."""

import numpy as np

from bayeswork.families.logit.kernels.choices import average, weigh
from bayeswork.families.logit.kernels.layout import Shelf
from bayeswork.numerics import WIDTH
from bayeswork.numerics.simd import add, get
from bayeswork.numerics.vector_math import kernel, table


@kernel
def chances(tastes: np.ndarray, shelf: Shelf) -> np.ndarray:
    """Of each slot on the shelf, averaged over the nodes."""
    out, odds = np.zeros((len(shelf.own), WIDTH)), table(len(shelf.shared), WIDTH)
    for row in range(len(tastes)):
        for r in range(tastes.shape[1]):
            scale = 1.0 / (weigh(tastes[row, r], shelf, row, odds)[1] * tastes.shape[1])
            for j in range(shelf.start[row + 1] - shelf.start[row]):
                add(get(odds, j) * scale, out, shelf.start[row] + j)
    return out


@kernel
def means(tastes: np.ndarray, shelf: Shelf, outcomes: Shelf) -> np.ndarray:
    """Rows x nodes x WIDTH for each feature of `outcomes`, a shelf with the same slots."""
    out = np.zeros((len(tastes), tastes.shape[1], outcomes.shared.shape[1], WIDTH))
    odds = table(len(shelf.shared), WIDTH)
    for row in range(len(tastes)):
        for r in range(tastes.shape[1]):
            average(odds, weigh(tastes[row, r], shelf, row, odds)[1], outcomes, row, out[row, r])
    return out
