"""Tastes drawn from the population, for predictions."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeswork.core import progress
from bayeswork.core.hardware import cores
from bayeswork.families.logit.kernels.layout import to_lanes
from bayeswork.families.logit.parameters import Tastes

# Nodes for each person in the fit: over all situations, and over those of the smallest group.
_NODES_IN_ALL, _NODES_IN_A_GROUP = 16, 4
_MOST_NODES = 64  # for a situation, unless there are few draws
_FEWEST_OVER_ALL_DRAWS = 1024
_MOST_NUMBERS = 20_000_000  # in one draw's tastes


def node_count(tastes: Tastes, people: int, groups: np.ndarray, draws: int) -> int:
    """The number of nodes of taste for each situation in each draw.

    It is enough that their noise adds little to an interval, even in the smallest group. `groups`
    is groups x situations, and true for a member.
    """
    if not tastes.random:
        return 1
    sizes = groups.sum(axis=1)
    count = people * max(_NODES_IN_ALL / sizes.max(), _NODES_IN_A_GROUP / sizes.min())
    count = min(count, _MOST_NODES)
    count = max(count, _FEWEST_OVER_ALL_DRAWS / draws)
    count = min(count, _MOST_NUMBERS / groups[0].size / tastes.features)
    return 2 * int(np.ceil(count / 2))


def for_each_draw[T](
    predict: Callable[[int, dict[str, float], np.ndarray], T],
    tastes: Tastes,
    draws: pd.DataFrame,
    covariates: np.ndarray,
    lanes: np.ndarray,
    nodes: int,
    seed: int,
) -> Iterator[T]:
    """The result of `predict` for each posterior draw, in order.

    `predict` gets the draw's number, its values, and tastes as rows of `lanes` x nodes x features x
    WIDTH. `covariates` is situations x covariates, and `lanes` a lane index of the situations.
    Every draw has its own nodes, so that their error averages out instead of shifting the result.
    """

    def predict_draw(number: int, values: dict[str, float]) -> T:
        rng = np.random.default_rng([seed, number])
        normals = _antithetic_normals(rng, len(covariates), nodes, len(tastes.random))
        return predict(number, values, to_lanes(tastes.at(values, covariates, normals), lanes))

    with progress.bar("Simulating", len(draws)) as update, ThreadPoolExecutor(cores()) as pool:
        results = pool.map(predict_draw, range(len(draws)), draws.to_dict("records"))
        for done, result in enumerate(results, 1):
            update(done)
            yield result


def _antithetic_normals(
    rng: np.random.Generator, situations: int, nodes: int, random: int
) -> np.ndarray:
    """A normal Latin hypercube and its mirror image: situations x nodes x random tastes."""
    pairs = (nodes + 1) // 2
    strata = np.tile(np.arange(pairs)[:, None], (situations, 1, random))
    jittered = rng.permuted(strata, axis=1) + rng.uniform(1e-9, 1 - 1e-9, strata.shape)
    half = ndtri(jittered / pairs)
    return np.concatenate([half, -half], axis=1)[:, :nodes]
