"""What the wage elasticities rest on, and tests of that."""

import numpy as np

from bayeswork.core.records import Check
from bayeswork.families.job_choice.kernels.layout import TIE
from bayeswork.families.job_choice.kernels.likelihood import log_likelihood
from bayeswork.families.job_choice.likelihood_data import fit_weights, kernel_data
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.parameters import ties
from bayeswork.families.labour import identification
from bayeswork.families.labour.sectors import by_sector

_FINENESS = 1


def assumptions(observed: Observed, theta: np.ndarray) -> list[Check]:
    """What the findings assume, and tests of it. `theta` is a central posterior draw."""
    wages, population = observed.spec.wages, observed.population
    checks = [identification.method_check(wages, misreports=observed.misreports)]
    if wages.mean:
        checks.append(_exclusions(observed))
    if wages.is_joint and not wages.is_correlated and ties(population):
        checks.append(identification.tie_check(tie_p_value(observed, theta)))
    if population.all_work:
        text = "The sample has workers only, so the effects leave out anyone starting or stopping."
        checks.append(Check(name="Everyone works", verdict="assumed", text=text))
    return checks


def _exclusions(observed: Observed) -> Check:
    """The check that names the exclusion restrictions of the wage equations."""
    spec, rows, sectors = observed.spec, observed.rows, observed.population.sectors
    tastes = [getattr(spec.utility, name) for name in observed.population.tastes]
    jobs = by_sector(spec.opportunities.jobs, sectors, "opportunities.jobs", "1")
    return identification.exclusions(rows, spec.report, spec.wages, sectors, [*tastes, *jobs])


def tie_p_value(observed: Observed, theta: np.ndarray) -> float:
    """The p-value of Neyman's C(alpha) test of no tie. `theta` need only be near the truth."""
    structure, weights = observed.structure, fit_weights(observed)
    extra = [(TIE, power, 0) for power in ties(observed.population).values()]
    tables = kernel_data(observed, dict(zip(structure.names, theta, strict=True)), _FINENESS, extra)
    theta = np.append(theta, np.zeros(len(extra)))
    free = [name not in structure.fixed for name in structure.names] + [True] * len(extra)

    def pointwise(at: np.ndarray) -> np.ndarray:
        return log_likelihood(at, weights, *tables)[2]

    return identification.score_test(pointwise, theta, np.array(free), len(extra), weights[0])
