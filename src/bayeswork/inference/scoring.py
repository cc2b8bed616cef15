"""What a model must say about its data for cross-validation."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeswork.inference.parameters import Values


@dataclass(frozen=True)
class Target:
    """What is predicted. Two scores compare only if all of this agrees."""

    unit: str  # "person" or "workplace"
    # By topic, in words; and how to bring each into line.
    traits: dict[str, str]
    remedies: dict[str, str]
    outcomes: str  # a digest of the units and what they did


@dataclass(frozen=True)
class Scoring:
    target: Target
    count: np.ndarray  # by unit: how many it stands for
    weight: np.ndarray  # of each of those, with a mean of 1
    # By unit: what one of them adds to the log posterior, and their log predictive density.
    terms: Callable[[Values], tuple[np.ndarray, np.ndarray]]
    notes: tuple[str, ...] = ()


def digest(*columns: np.ndarray) -> str:
    """The same for any order of the rows."""
    table = pd.DataFrame(dict(enumerate(columns)))
    rows = np.sort(pd.util.hash_pandas_object(table, index=False).to_numpy())
    return hashlib.sha256(rows.tobytes()).hexdigest()


def independent(
    target: Target,
    count: np.ndarray,
    fit_weight: np.ndarray,
    pointwise: Callable[[Values], np.ndarray],
    notes: tuple[str, ...] = (),
) -> Scoring:
    """For a likelihood that is a weighted sum over units."""
    weight = fit_weight / count

    def terms(values: Values) -> tuple[np.ndarray, np.ndarray]:
        own = pointwise(values)
        return weight * own, own

    return Scoring(target, count, weight, terms, notes)
