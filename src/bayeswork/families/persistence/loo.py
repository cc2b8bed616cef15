"""Each person's history, for cross-validation."""

import numpy as np

from bayeswork.families.labour.wording import FIRST_STEP_KEPT
from bayeswork.families.persistence.kernels.likelihood import log_likelihood
from bayeswork.families.persistence.model import kernel_data
from bayeswork.families.persistence.observed import Observed
from bayeswork.inference.parameters import Values
from bayeswork.inference.scoring import Predictand, Scoring, digest, independent


def scoring(observed: Observed) -> Scoring:
    """The log likelihood of each person's history, as a function of the parameters."""
    spec, panel = observed.spec, observed.population.panel
    arrays = kernel_data(observed)[1]
    weights = panel.fit_weight[None]

    def pointwise(values: Values) -> np.ndarray:
        return log_likelihood(observed.structure.theta(values), weights, *arrays)[2][0]

    job = np.array(observed.population.jobs.names, dtype=object)[observed.job]
    target = Predictand(
        "person",
        {"first": "first jobs and later ones" if spec.persistence.first_job else "later jobs only"},
        {"first": "Give both the same persistence.first_job."},
        digest(panel.person, panel.periods[panel.period], job),
    )
    notes = (FIRST_STEP_KEPT,) if spec.wages and spec.wages.mean else ()
    return independent(
        target, panel.count, panel.fit_weight, pointwise, notes, observed.sampling_design
    )
