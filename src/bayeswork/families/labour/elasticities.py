"""The small reforms whose percentage effects are elasticities."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayeswork.budgets.schedule import INCOMES
from bayeswork.families.labour.keys import Scenario
from bayeswork.families.labour.people import People
from bayeswork.families.labour.reforms import LabourReform

OTHER_INCOME = "other_income"
_RISE = 0.01


def plan_rises[R: LabourReform](
    people: People,
    plan: Callable[[Scenario], R],
    all_wages: str,
    places: Mapping[str, str],
    net_income: Callable[[R], np.ndarray],
) -> list[R]:
    """The rises of one percent to simulate. The first is that of all wages.

    `all_wages` is its label, and `places` has one for each sector or partner. `net_income` gives
    each household's in the jobs that it holds.
    """

    def cause(name: str, label: str, **change: Any) -> R:
        return replace(plan(Scenario(name=name, **change)), description=label)

    weights = people.population.weights
    causes = [cause("wages", all_wages, wages=1 + _RISE)]
    causes += [
        cause(f"wages[{place}]", label, wages={place: 1 + _RISE}) for place, label in places.items()
    ]
    causes.append(cause(OTHER_INCOME, "Other income", other_income=1 + _RISE))
    net = net_income(plan(Scenario()))
    if np.average(has_other_income(people), weights=weights) < 0.5:
        size = _RISE * abs(np.average(net, weights=weights))
        lump_sum = cause("lump_sum", "Mean net income, paid as a lump sum")
        causes.append(replace(lump_sum, lump_sum=np.full(len(net), size)))
    if people.spec.simulation.baseline == "observed":
        rise = cause("wages_compensated", "Wages, with the gain taken back", wages=1 + _RISE)
        causes.append(replace(rise, lump_sum=net - net_income(rise)))
    return causes


def has_other_income(people: People) -> np.ndarray:
    """Whether each household has any income that does not depend on the job."""
    fixed = people.population.households.fixed
    return np.any([income != 0 for name, income in fixed.items() if name in INCOMES], axis=0)
