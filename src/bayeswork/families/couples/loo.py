"""Each couple's choice, for cross-validation."""

import numpy as np

from bayeswork.errors import listing
from bayeswork.families.couples.kernels.likelihood import log_likelihood
from bayeswork.families.couples.likelihood_data import KernelData, fit_weights
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.labour.wording import FIRST_STEP_KEPT
from bayeswork.inference.parameters import Values
from bayeswork.inference.scoring import Predictand, Scoring, digest

_MANY = 2000  # couples, among whom the errors of a coarse grid cancel


def scoring(observed: ObservedCouples, centre: Values) -> Scoring:
    """The terms by which each couple is left out and scored.

    The score never uses the partners' own wages, which would give away that they work.
    """
    weights, seen = fit_weights(observed), observed.fitted_log_wage
    views = [seen] if np.isnan(seen).all() else [seen, np.full(seen.shape, np.nan)]
    fineness = 0 if len(seen) > _MANY else 1
    tables = [KernelData(observed, log_wages)(centre, fineness) for log_wages in views]

    def terms(values: Values) -> tuple[np.ndarray, np.ndarray]:
        theta = observed.structure.theta(values)
        pointwise = [log_likelihood(theta, weights, *table)[2][0] for table in tables]
        return weights[0] * pointwise[0], pointwise[-1]

    grids = (
        listing((f"{hours:g}" for hours in partner.jobs.hours), 30)
        for partner in observed.spec.partners.values()
    )
    traits = {"hours": "the hours {} for the first partner, and {} for the second".format(*grids)}
    remedies = {
        "hours": "A coarser grid is always easier to predict. Give both the same jobs.hours."
    }
    outcomes = digest(observed.person, *observed.hours.T, *observed.level.T)
    notes = (FIRST_STEP_KEPT,) if observed.first_step.size else ()
    target = Predictand("couple", traits, remedies, outcomes)
    return Scoring(target, np.ones(len(seen)), weights[0], terms, notes, observed.sampling_design)
