"""Each person's choice, for cross-validation."""

from copy import copy

import numpy as np

from bayeswork.errors import listing
from bayeswork.families.job_choice.kernels.gradient import CHOICE
from bayeswork.families.job_choice.kernels.likelihood import log_likelihood
from bayeswork.families.job_choice.likelihood_data import fit_weights, kernel_data
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.labour.wording import FIRST_STEP_KEPT
from bayeswork.inference.parameters import Values
from bayeswork.inference.scoring import Predictand, Scoring, digest

_FINENESS = 1


def scoring(observed: Observed, centre: Values) -> Scoring:
    """The terms by which each person is left out and scored.

    The score never uses the person's own wage, which would give away that they work.
    """
    spec, population, weights = observed.spec, observed.population, fit_weights(observed)
    unseen = copy(observed)
    unseen.log_wage = np.full(len(observed.level), np.nan)
    samples = [observed, unseen] if spec.wages.is_joint else [observed]
    tables = [
        kernel_data(sample, {**observed.wage_start, **centre}, _FINENESS) for sample in samples
    ]

    def terms(values: Values) -> tuple[np.ndarray, np.ndarray]:
        theta = observed.structure.theta(values)
        pointwise = [log_likelihood(theta, weights, *table)[2] for table in tables]
        return (weights * pointwise[0]).sum(axis=0), pointwise[-1][CHOICE]

    sector = np.array([*population.sectors, ""], dtype=object)[observed.sector]
    traits = {
        "hours": f"the hours {listing((f'{h:g}' for h in spec.jobs.hours), 30)}",
        "sectors": f"the sectors {listing(sorted(population.sectors))}"
        if spec.data.sector
        else "no sectors",
    }
    remedies = {
        "hours": "A coarser grid is always easier to predict. Give both the same jobs.hours.",
        "sectors": "Give both the same data.sector; one can still constrain its terms.",
    }
    outcomes = digest(np.arange(len(sector)), observed.hours, observed.level, sector)
    notes = (FIRST_STEP_KEPT,) if spec.wages.is_two_step else ()
    target = Predictand("person", traits, remedies, outcomes)
    return Scoring(
        target, np.ones(len(sector)), weights[CHOICE], terms, notes, observed.sampling_design
    )
