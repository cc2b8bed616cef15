"""Scenarios, checked against the sample and made ready to simulate."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.budgets.dials import Dial, find_dial
from bayeswork.budgets.households import Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.errors import InputError, listing, suggest
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.population import Population
from bayeswork.families.job_choice.spec import BalancedReform, RevenueCurve, Scenario, ScenarioList
from bayeswork.labour import wording
from bayeswork.labour.sectors import by_sector
from bayeswork.policy.scenarios import Scenarios, check_names
from bayeswork.spec import validate

_USUAL_RATES = [k / 10 for k in range(10)]


@dataclass(frozen=True)
class Curve:
    words: str
    is_rate: bool
    values: list[float]
    points: list["Reform"]


@dataclass(frozen=True)
class Reform:
    name: str
    description: str
    scenario: Scenario
    population: Population  # with the reform's incomes and tax system
    wages: np.ndarray  # factors by sector, as are jobs
    jobs: np.ndarray
    dial: Dial | None = None  # turned until revenue is unchanged
    curve: Curve | None = None

    @property
    def has_welfare(self) -> bool:
        """No sum of money need make up for the loss of a job, so only budgets may change."""
        same_jobs = (self.jobs == 1).all() and not self.scenario.opportunities.remove_peaks
        return "tax" in self.scenario.model_fields_set and bool(same_jobs)

    def turned(self, shift: float) -> "Reform":
        if self.dial is None:
            return self
        return replace(self, population=replace(self.population, tax=self.dial.turned(shift)))

    @property
    def flat(self) -> float | str | None:
        return self.scenario.tax.flat

    def budget(self, households: Households) -> tuple[np.ndarray, np.ndarray]:
        """Net income before any flat tax, and the income on which that tax falls."""
        if self.flat is None:
            net = self.population.tax.net_income(households)
            return net, np.zeros(net.shape)
        return self.population.tax.flat_parts(households)

    def definition(self) -> dict[str, Any]:
        stated = self.scenario.model_dump(exclude={"name", "tax"}, exclude_none=True)
        stated |= {"revenue_neutral": self.dial.name} if self.dial else {}
        return {**stated, "tax": self.population.tax.definition(), "flat": self.flat}


def baseline(observed: Observed) -> Reform:
    return _plan(observed, Scenario(), Path())


def plan_reforms(observed: Observed, tables: Scenarios, folder: Path) -> list[Reform]:
    scenarios = validate(ScenarioList, {"scenario": list(tables)}, "A scenario").scenario
    reforms = [_plan(observed, scenario, folder) for scenario in scenarios]
    check_names([reform.name for reform in reforms])
    for reform in reforms:
        # Meet any fault of the reform's tax system now rather than after sampling.
        reform.population.check_tax()
        reform.budget(reform.population.everywhere(observed.predicted_log_wage))
    return reforms


def plan_elasticities(observed: Observed) -> list[Reform]:
    sectors = observed.population.sectors
    causes = [(Scenario(name="wages", wages=1.01), "All wages" if len(sectors) > 1 else "Wages")]
    for sector in sectors if len(sectors) > 1 else ():
        scenario = Scenario(name=f"wages[{sector}]", wages={sector: 1.01})
        causes.append((scenario, f"Wages in the {sector} sector"))
    causes.append((Scenario(name="other_income", other_income=1.01), "Other income"))
    return [replace(_plan(observed, cause, Path()), description=label) for cause, label in causes]


def _plan(observed: Observed, scenario: Scenario, folder: Path) -> Reform:
    population, key = observed.population, f"scenario '{scenario.name or ''}'"
    peaks = observed.spec.opportunities.peaks
    for peak in scenario.opportunities.remove_peaks:
        if peak not in peaks:
            raise InputError(f"{key}: the study has no peak '{peak}'. {suggest(peak, peaks)}")
    reformed = replace(
        population,
        tax=scenario.tax.resolve(folder, population.tax),
        households=population.households.with_income_times(scenario.other_income),
    )
    wages = by_sector(scenario.wages, population.sectors, f"{key}, wages", 1.0)
    jobs = by_sector(scenario.opportunities.jobs, population.sectors, f"{key}, jobs", 1.0)
    reform, parts = Reform("", "", scenario, reformed, np.array(wages), np.array(jobs)), []
    if name := scenario.tax.revenue_neutral:
        dial = find_dial(reformed.tax, name, f"{key}, tax.revenue_neutral")
        reform, parts = (
            replace(reform, dial=dial),
            [f"the {dial.words} can move, to keep revenue unchanged"],
        )
    if scenario.revenue_curve:
        curve = _curve(reform, scenario.revenue_curve, f"{key}, revenue_curve")
        reform, parts = replace(reform, curve=curve), [f"revenue is traced over the {curve.words}"]
    description = wording.sentence([*_changes(scenario, population.tax, reformed.tax), *parts])
    return replace(reform, name=scenario.name or description, description=description)


def _curve(reform: Reform, stated: RevenueCurve, key: str) -> Curve:
    values = sorted(set(stated.values or _USUAL_RATES))
    if stated.over == "flat":
        taxes = [validate(BalancedReform, {"flat": value}, key) for value in values]
        scenarios = [reform.scenario.model_copy(update={"tax": tax}) for tax in taxes]
        return Curve("flat rate", True, values, [replace(reform, scenario=s) for s in scenarios])
    dial = find_dial(reform.population.tax, stated.over, key)
    if not stated.values and not (dial.is_rate and dial.is_single):
        raise InputError(f"{key}: {stated.over} is not a single rate. Give the values to try.")
    values = values[1:] if not stated.values and dial.keys[-1] == "rate" else values
    points = [replace(replace(reform, dial=dial).turned(v - dial.value), dial=None) for v in values]
    return Curve(
        f"{'' if dial.is_single else 'change in the '}{dial.words}", dial.is_rate, values, points
    )


def _changes(scenario: Scenario, before: TaxSystem, after: TaxSystem) -> list[str]:
    opportunities = scenario.opportunities
    parts = [
        *wording.factors("wages", scenario.wages),
        *wording.factors("other incomes", scenario.other_income),
        *wording.factors("job openings", opportunities.jobs),
        *wording.taxes([(before, after)], scenario.tax.flat),
    ]
    if opportunities.remove_peaks:
        fate = "are spread over all hours" if opportunities.keep_total else "disappear"
        parts.append(f"the extra jobs at {listing(opportunities.remove_peaks)} {fate}")
    return parts
