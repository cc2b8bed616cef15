"""Predicted choices at given tastes.

At the tastes `b_r` of node r, alternative j is chosen with probability

    P_j(b_r) = exp(x_j b_r) / sum_k exp(x_k b_r)

Its predicted probability is the mean of that over the nodes, and the expected value of an outcome
`y` at one node is `sum_j P_j(b_r) y_j`. Predictions need no gradient.

    tastes    packed sets x nodes x features x WIDTH
"""

import numpy as np

from bayeswork.families.logit.kernels.choices import choice_odds, mean_features
from bayeswork.families.logit.kernels.layout import PackedSets
from bayeswork.numerics import WIDTH
from bayeswork.numerics.simd import add, get
from bayeswork.numerics.vector_math import kernel, table


@kernel
def choice_probabilities(tastes: np.ndarray, sets: PackedSets) -> np.ndarray:
    """Each alternative's probability, averaged over the nodes: packed positions x WIDTH."""
    nodes = tastes.shape[1]
    probabilities = np.zeros((len(sets.attributes), WIDTH))
    odds = table(len(sets.shared), WIDTH)
    for packed_set in range(len(tastes)):
        for r in range(nodes):
            _, total = choice_odds(tastes[packed_set, r], sets, packed_set, odds)
            scale = 1.0 / (total * nodes)
            for j in range(sets.start[packed_set + 1] - sets.start[packed_set]):
                add(get(odds, j) * scale, probabilities, sets.start[packed_set] + j)
    return probabilities


@kernel
def expected_outcomes(tastes: np.ndarray, sets: PackedSets, outcomes: PackedSets) -> np.ndarray:
    """The expected outcomes at each node: packed sets x nodes x outcomes x WIDTH.

    `outcomes` has the alternatives of `sets`, with the outcomes as their features.
    """
    nodes = tastes.shape[1]
    means = np.zeros((len(tastes), nodes, outcomes.shared.shape[1], WIDTH))
    odds = table(len(sets.shared), WIDTH)
    for packed_set in range(len(tastes)):
        for r in range(nodes):
            _, total = choice_odds(tastes[packed_set, r], sets, packed_set, odds)
            mean_features(odds, total, outcomes, packed_set, means[packed_set, r])
    return means
