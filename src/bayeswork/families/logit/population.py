"""Tastes drawn from the population, for predictions."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeswork.core import progress
from bayeswork.core.hardware import cores
from bayeswork.families.logit.kernels.layout import seated
from bayeswork.families.logit.parameters import Tastes

_IN_ALL, _IN_A_GROUP = 16, 4  # nodes for each person in the fit
_MOST_NODES, _OVER_ALL_DRAWS, _MOST_NUMBERS = 64, 1024, 20_000_000


def node_count(tastes: Tastes, people: int, groups: np.ndarray, draws: int) -> int:
    """Enough that their noise adds little to an interval, even in the smallest of the groups."""
    if not tastes.random:
        return 1
    sizes = groups.sum(axis=1)
    count = min(people * max(_IN_ALL / sizes.max(), _IN_A_GROUP / sizes.min()), _MOST_NODES)
    count = min(
        max(count, _OVER_ALL_DRAWS / draws), _MOST_NUMBERS / groups[0].size / tastes.features
    )
    return 2 * int(np.ceil(count / 2))


def for_each_draw[T](
    predict: Callable[[int, dict[str, float], np.ndarray], T],
    tastes: Tastes,
    draws: pd.DataFrame,
    covariates: np.ndarray,
    seats: np.ndarray,
    nodes: int,
    seed: int,
) -> Iterator[T]:
    """Hands `predict` a draw's number and values, and seats x nodes x features x WIDTH.

    The nodes are a Latin hypercube and its mirror image. Every draw has its own, so that their
    error averages out instead of shifting the result.
    """

    def one(k: int, values: dict[str, float]) -> T:
        rng, pairs = np.random.default_rng([seed, k]), -(-nodes // 2)
        strata = np.tile(np.arange(pairs)[:, None], (len(covariates), 1, len(tastes.random)))
        place = rng.permuted(strata, axis=1) + rng.uniform(1e-9, 1 - 1e-9, strata.shape)
        half = ndtri(place / pairs)
        normals = np.concatenate([half, -half], axis=1)[:, :nodes]
        return predict(k, values, seated(tastes.of(values, covariates, normals), seats))

    with progress.bar("Simulating", len(draws)) as update, ThreadPoolExecutor(cores()) as pool:
        for done, result in enumerate(
            pool.map(one, range(len(draws)), draws.to_dict("records")), 1
        ):
            update(done)
            yield result
