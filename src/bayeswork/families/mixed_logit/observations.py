"""The choice in each situation, as observed and as drawn again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeswork.families.mixed_logit.observed import Observed
from bayeswork.families.mixed_logit.synthetic import draw_choices
from bayeswork.inference.observations import Observations, Outcomes


def observations(observed: Observed) -> Observations:
    """A choice is the alternative's place, from 0, in the audit's table of alternatives."""
    situations = observed.situations

    def draw(values: Mapping[str, Any], rng: np.random.Generator) -> Outcomes:
        return {"choice": situations.alternative[draw_choices(observed, values, rng)]}

    chosen = situations.alternative[observed.order[observed.is_chosen]]
    return Observations({"choice": chosen}, draw, owner=situations.person)
