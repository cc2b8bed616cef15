"""Scenarios, checked against the sample and made ready to simulate."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.budgets.households import Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.errors import InputError, listing, suggest
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.population import Population
from bayeswork.families.job_choice.spec import Scenario, ScenarioList
from bayeswork.labour import wording
from bayeswork.labour.sectors import by_sector
from bayeswork.policy.scenarios import Scenarios, check_names
from bayeswork.spec import validate


@dataclass(frozen=True)
class Reform:
    name: str
    description: str
    scenario: Scenario
    population: Population  # with the reform's incomes and tax system
    wages: np.ndarray  # factors by sector, as are jobs
    jobs: np.ndarray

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
        stated = self.scenario.model_dump(exclude={"name", "tax"})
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
    description = _describe(scenario, population.tax, reformed.tax)
    name = scenario.name or description
    return Reform(name, description, scenario, reformed, np.array(wages), np.array(jobs))


def _describe(scenario: Scenario, before: TaxSystem, after: TaxSystem) -> str:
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
    return wording.sentence(parts)
