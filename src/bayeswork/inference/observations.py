"""A model's observed outcomes, and how to draw them again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeswork.inference.parameters import Values

Outcomes = dict[str, np.ndarray]  # by name, a number for each record; never negative


@dataclass(frozen=True)
class Observations:
    """What was observed, in *records* such as people, or people in a period.

    Attributes:
        observed: The outcomes. NaN is one that was not seen, such as a wage without work.
        draw: `(values, rng)` to the same outcomes, drawn from the model. Where a built model
            samples people's own variables, `values` has those too, under the variable's name.
        unit: What the likelihood is a product over.
        owner: Each record's unit, counted from 0. None if every record is a unit.
        units: How many there are, if the last may own no record.
        is_law: False if the likelihood is no probability of the outcomes, as a partial one is not.
        log_density: `(values)` to each unit's weighted log likelihood. It is needed only if the
            likelihood is not one `Likelihood` op with a term for each unit.
    """

    observed: Outcomes
    draw: Callable[[Mapping[str, Any], np.random.Generator], Outcomes]
    unit: str = "person"
    owner: np.ndarray | None = None
    units: int = 0
    is_law: bool = True
    log_density: Callable[[Values], np.ndarray] | None = None
