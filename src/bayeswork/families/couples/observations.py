"""Both partners' hours and wages, as observed and as drawn again."""

import numpy as np

from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.synthetic import draw_afresh
from bayeswork.inference.observations import Observations, Outcomes
from bayeswork.inference.parameters import Values


def observations(observed: ObservedCouples) -> Observations:
    """Hours are those of the grid. A wage is an outcome only in a joint fit."""
    couples = observed.population

    def as_outcomes(level: np.ndarray, wage: np.ndarray) -> Outcomes:
        found = {}
        for p, partner in enumerate(couples.partners):
            found[f"hours[{partner.name}]"] = partner.spec.jobs.grid[level[:, p]]
            if partner.spec.wages.is_joint:
                found[f"wage[{partner.name}]"] = wage[:, p]
        return found

    def draw(values: Values, rng: np.random.Generator) -> Outcomes:
        drawn = draw_afresh(couples, {**values, **observed.structure.fixed}, observed.floor, rng)
        return as_outcomes(drawn.level, drawn.wage)

    recorded = as_outcomes(observed.level, np.exp(observed.recorded_log_wage))
    return Observations(recorded, draw, unit="couple")
