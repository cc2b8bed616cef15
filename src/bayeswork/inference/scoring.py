"""What a model must say about each unit of its data, for cross-validation and sandwiches."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.inference.parameters import Parameter, Values, as_array


@dataclass(frozen=True)
class Predictand:
    """What is predicted. Two scores compare only if all of this agrees."""

    unit: str  # "person" or "workplace"
    # By topic, in words; and how to bring each into line.
    traits: dict[str, str]
    remedies: dict[str, str]
    outcomes: str  # a digest of the units and what they did


@dataclass(frozen=True)
class Scoring:
    target: Predictand
    count: np.ndarray  # by unit: how many it stands for
    weight: np.ndarray  # of each of those, with a mean of 1
    # By unit: what one of them adds to the log posterior, and their log predictive density.
    terms: Callable[[Values], tuple[np.ndarray, np.ndarray]]
    notes: tuple[str, ...] = ()
    sampling_design: SamplingDesign | None = None  # by unit


def digest(*columns: np.ndarray) -> str:
    """The same for any order of the rows."""
    table = pd.DataFrame(dict(enumerate(columns)))
    rows = np.sort(pd.util.hash_pandas_object(table, index=False).to_numpy())
    return hashlib.sha256(rows.tobytes()).hexdigest()


def independent(
    target: Predictand,
    count: np.ndarray,
    fit_weight: np.ndarray,
    pointwise: Callable[[Values], np.ndarray],
    notes: tuple[str, ...] = (),
    sampling_design: SamplingDesign | None = None,
) -> Scoring:
    """For a likelihood that is a weighted sum over units."""
    weight = fit_weight / count

    def terms(values: Values) -> tuple[np.ndarray, np.ndarray]:
        own = pointwise(values)
        return weight * own, own

    return Scoring(target, count, weight, terms, notes, sampling_design)


def by_differences(
    pointwise: Callable[[Values], np.ndarray], parameters: list[Parameter], design: SamplingDesign
) -> Callable[[Values, np.ndarray], np.ndarray]:
    """`Graph.scores`, from what each person adds to the log likelihood."""

    def at(theta: np.ndarray) -> np.ndarray:
        return pointwise({p.name: value for p, value in zip(parameters, theta, strict=True)})

    def scores(values: Values, steps: np.ndarray) -> np.ndarray:
        theta = as_array(parameters, values)
        return np.column_stack([design.totals(at(theta + h) - at(theta - h)) / 2 for h in steps])

    return scores
