"""The small reforms whose percentage effects are elasticities."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.budgets.schedule import INCOMES
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.scenarios import NET, Reform, baseline, plan
from bayeswork.families.job_choice.spec import Scenario

OTHER_INCOME = "other_income"
_RISE = 0.01


def plan_elasticities(observed: Observed) -> list[Reform]:
    """The rises of one percent to simulate. The first is that of all wages."""

    def cause(name: str, label: str, **change: Any) -> Reform:
        return replace(plan(observed, Scenario(name=name, **change), Path()), description=label)

    population, jobs = observed.population, observed.recorded_jobs()
    sectors = population.sectors if len(population.sectors) > 1 else []
    causes = [cause("wages", "All wages" if sectors else "Wages", wages=1 + _RISE)]
    causes += [
        cause(f"wages[{sector}]", f"Wages in the {sector} sector", wages={sector: 1 + _RISE})
        for sector in sectors
    ]
    causes.append(cause(OTHER_INCOME, "Other income", other_income=1 + _RISE))
    net = baseline(observed).amounts(*jobs)[NET]
    if np.average(has_other_income(observed), weights=population.weights) < 0.5:
        size = _RISE * abs(np.average(net, weights=population.weights))
        lump_sum = cause("lump_sum", "Mean net income, paid as a lump sum")
        causes.append(replace(lump_sum, lump_sum=np.full(len(net), size)))
    if observed.spec.simulation.baseline == "observed":
        rise = cause("wages_compensated", "Wages, with the gain taken back", wages=1 + _RISE)
        causes.append(replace(rise, lump_sum=net - rise.amounts(*jobs)[NET]))
    return causes


def has_other_income(observed: Observed) -> np.ndarray:
    """Whether each household has any income that does not depend on the job."""
    fixed = observed.population.households.fixed
    return np.any([income != 0 for name, income in fixed.items() if name in INCOMES], axis=0)
