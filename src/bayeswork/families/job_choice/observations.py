"""Each person's hours, sector and wage, as observed and as drawn again."""

import numpy as np

from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.synthetic import Reported, draw_choices
from bayeswork.inference.observations import Observations, Outcomes
from bayeswork.inference.parameters import Values


def observations(observed: Observed) -> Observations:
    """Hours are those of the grid. The wage is an outcome only in a joint fit."""
    spec = observed.spec

    def as_outcomes(reported: Reported) -> Outcomes:
        works, found = reported.level > 0, {"hours": spec.jobs.grid[reported.level]}
        if spec.data.sector:
            found["sector"] = np.where(works, reported.sector, np.nan)
        if spec.wages.is_joint:
            found["wage"] = np.where(works, reported.wage, np.nan)
        return found

    def draw(values: Values, rng: np.random.Generator) -> Outcomes:
        return as_outcomes(draw_choices(observed.structure, values, observed.floor, rng))

    recorded = Reported(observed.sector, observed.level, observed.recorded_wage)
    return Observations(as_outcomes(recorded), draw)
