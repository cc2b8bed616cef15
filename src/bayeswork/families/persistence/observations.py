"""Each person's jobs, as observed and as drawn again."""

import numpy as np

from bayeswork.families.persistence.observed import Observed
from bayeswork.families.persistence.synthetic import draw_jobs, log_values_at
from bayeswork.inference.observations import Observations, Outcomes
from bayeswork.inference.parameters import Values


def observations(observed: Observed) -> Observations:
    """A record is a person in a period, and `job` counts the study's jobs from 0.

    First jobs are drawn only if the likelihood explains them.
    """
    panel, structure = observed.population.panel, observed.structure
    order = np.lexsort([panel.period, panel.person])
    first_jobs = None if observed.spec.persistence.first_job else observed.job[panel.first]

    def draw(values: Values, rng: np.random.Generator) -> Outcomes:
        values = {**values, **structure.fixed}
        log_v = log_values_at(structure, values, observed.consumption)
        return {"job": draw_jobs(structure, values, log_v, rng, first_jobs)[order]}

    return Observations({"job": observed.job[order]}, draw, owner=panel.person[order])
