"""Each physician-year's recorded practice and contract, as observed and as drawn again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeswork.families.contract_choice.observed import Observed
from bayeswork.families.contract_choice.spec import PRACTICE
from bayeswork.families.contract_choice.synthetic import draw_records
from bayeswork.inference.observations import Observations, Outcomes


def observations(observed: Observed) -> Observations:
    """Practices are those of the grid. A record that is only a lower bound counts as not seen."""
    is_bound = observed.spec.choice.recording == "lower_bound" and observed.offered.any()

    def as_outcomes(ranks: np.ndarray, mixed: np.ndarray) -> Outcomes:
        found = {name: observed.practices.values(ranks, name) for name in PRACTICE}
        if is_bound:
            found["non_billable"] = np.where(mixed, np.nan, found["non_billable"])
        if observed.offered.any():
            found["mixed"] = mixed.astype(float)
        return found

    def draw(values: Mapping[str, Any], rng: np.random.Generator) -> Outcomes:
        return as_outcomes(*draw_records(observed, values, rng))

    recorded = as_outcomes(observed.ranks, observed.mixed)
    return Observations(recorded, draw, owner=observed.person, is_law=not is_bound)
