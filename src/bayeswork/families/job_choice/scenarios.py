"""Scenarios, checked against the sample and made ready to simulate."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.budgets.households import Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.budgets.tax_parameters import TaxParameter, find_dial
from bayeswork.core.spec import validate
from bayeswork.errors import InputError, listing, suggest
from bayeswork.families.job_choice.audit import scale
from bayeswork.families.job_choice.covariates import (
    ChangedCovariates,
    changed_covariates,
    changed_population,
)
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.parameters import Structure
from bayeswork.families.job_choice.population import Population
from bayeswork.families.job_choice.spec import BalancedReform, RevenueCurve, Scenario, ScenarioList
from bayeswork.families.labour import wording
from bayeswork.families.labour.sectors import by_sector
from bayeswork.policy.factors import doubts_on_jobs, doubts_on_money
from bayeswork.policy.scenarios import Scenarios, check_names

# Rows of `Reform.amounts`. The accounts come first, with the base of a flat tax. Utility meets
# CONSUMED, which is above subsistence, less the flat rate times LEVIED.
EARNINGS, NET, REVENUE, TAXED, CONSUMED, LEVIED = range(6)
_USUAL_RATES = [k / 10 for k in range(10)]


@dataclass(frozen=True)
class CurveReforms:
    """The reforms along a revenue curve: one for each value of a tax parameter."""

    words: str
    is_rate: bool
    values: list[float]
    points: list["Reform"]


@dataclass(frozen=True)
class Reform:
    """A scenario, resolved against the sample."""

    name: str
    description: str
    scenario: Scenario
    population: Population  # with the reform's incomes and tax system
    wages: np.ndarray  # factors by person and sector
    jobs: np.ndarray  # factors by sector
    floor: float
    tax_parameter: TaxParameter | None = None  # shifted until revenue is unchanged
    curve: CurveReforms | None = None
    covariates: ChangedCovariates | None = None
    lump_sum: np.ndarray | None = None  # by person; it comes from outside the tax system
    is_today: bool = False

    @property
    def changes_jobs(self) -> bool:
        return bool((self.jobs != 1).any() or self.scenario.opportunities.remove_peaks)

    @property
    def has_welfare(self) -> bool:
        """Whether the reform gets welfare figures.

        No sum need make up for a lost job or a new taste, so only budgets may change.
        """
        is_tax = "tax" in self.scenario.model_fields_set
        return is_tax and not self.changes_jobs and not self.covariates

    @property
    def wage_terms(self) -> dict[int, tuple[int, np.ndarray]]:
        return self.covariates.wage_terms if self.covariates else {}

    def priced(self, theta: np.ndarray) -> "Reform":
        """The reform with the wages that its covariates bring at these coefficients."""
        if not self.wage_terms:
            return self
        wages = self.wages.copy()
        for k, (sector, change) in self.wage_terms.items():
            wages[:, sector] *= np.exp(theta[k] * change)
        return replace(self, wages=wages)

    def shifted(self, shift: float) -> "Reform":
        """The reform with its tax parameter, if it has one, moved by `shift`."""
        if self.tax_parameter is None:
            return self
        return replace(
            self, population=replace(self.population, tax=self.tax_parameter.shifted(shift))
        )

    @property
    def flat(self) -> float | str | None:
        return self.scenario.tax.flat

    def budget(self, households: Households) -> tuple[np.ndarray, np.ndarray]:
        """Net income before any flat tax, and the income on which that tax falls."""
        if self.flat is None:
            net = self.population.tax.net_income(households)
            return net, np.zeros(net.shape)
        return self.population.tax.flat_parts(households)

    def amounts(
        self,
        person: np.ndarray,
        level: np.ndarray,
        sector: np.ndarray,
        wage: np.ndarray,
        hours: np.ndarray | None = None,
    ) -> np.ndarray:
        """The amounts EARNINGS to LEVIED in given jobs, before any flat tax.

        `wage` is what the job pays today. The result is amounts x the arguments' common shape.
        """
        population = self.population
        households = population.at(person, level, sector, wage * self.wages[person, sector], hours)
        net, taxed = self.budget(households)
        revenue = households.total() - net
        consumed = net - population.spec.utility.subsistence
        if self.lump_sum is not None:
            # On top of the floor, or it would be worth nothing to someone without any income.
            consumed = np.maximum(consumed, self.floor) + self.lump_sum[person]
            net = net + self.lump_sum[person]
        earnings = households.value("earnings")
        return np.array([earnings, net, revenue, taxed, consumed, taxed])

    def applied_to(self, layout: lay.Layout, person: np.ndarray) -> lay.Layout:
        """A layout of these people, with the reform's covariates."""
        if self.covariates is None:
            return layout
        terms = np.vstack([self.covariates.terms, layout.terms[len(self.covariates.terms) :]])
        design = lay.by_lane(self.covariates.design[person], layout.people)
        return layout._replace(terms=terms, design=design)

    def with_job_shifts(self, structure: Structure, thetas: np.ndarray) -> np.ndarray:
        """Each theta, followed by the reform's changes in the log number of jobs.

        The result is draws x (entries of theta + sectors * levels of work).
        """
        spec, change = self.population.spec, self.scenario.opportunities
        peaks = np.zeros((len(thetas), len(self.jobs), len(spec.jobs.hours)))
        for k, (kind, sector, level) in enumerate(structure.terms):
            if kind == lay.PEAK:
                peaks[:, sector, level - 1] = thetas[:, k]
        removed = [spec.opportunities.peaks[name] for name in change.remove_peaks]
        shifts = -peaks * np.isin(spec.jobs.hours, removed)
        if change.keep_total:
            before, after = (np.exp(x).sum(axis=2, keepdims=True) for x in (peaks, peaks + shifts))
            shifts += np.log(before / after)
        shifts += np.log(np.maximum(self.jobs, 1e-30))[:, None]
        return np.column_stack([thetas, shifts.reshape(len(thetas), -1)])

    def definition(self) -> dict[str, Any]:
        stated = self.scenario.model_dump(exclude={"name", "tax"}, exclude_none=True)
        if self.tax_parameter:
            stated["revenue_neutral"] = self.tax_parameter.name
        return {**stated, "tax": self.population.tax.definition(), "flat": self.flat}


def baseline(observed: Observed) -> Reform:
    """The reform that changes nothing."""
    return replace(plan(observed, Scenario(), Path()), is_today=True)


def plan_reforms(observed: Observed, tables: Scenarios, folder: Path) -> list[Reform]:
    """Check the scenarios and resolve them. Their cautions go to the audit."""
    scenarios = validate(ScenarioList, {"scenario": list(tables)}, "A scenario").scenario
    reforms = [plan(observed, scenario, folder) for scenario in scenarios]
    check_names([reform.name for reform in reforms])
    for reform in reforms:
        # Meet any fault of the reform's tax system now rather than after sampling.
        reform.population.check_tax()
        reform.budget(reform.population.everywhere(observed.predicted_log_wage))
    observed.rows.audit.scenario_cautions = {r.name: doubts(observed, r) for r in reforms}
    return reforms


def doubts(observed: Observed, reform: Reform) -> list[str]:
    """Likely slips of unit in a scenario. Sure ones are refused."""
    stated = reform.scenario
    return [
        *doubts_on_money(reform.name, wages=stated.wages, other_income=stated.other_income),
        *doubts_on_jobs(stated.opportunities.jobs),
        *scale(observed).doubts_on_tax(reform.population.tax, observed.population.tax),
    ]


def plan(observed: Observed, scenario: Scenario, folder: Path) -> Reform:
    """Resolve one scenario against the sample."""
    population = observed.population
    key = f"scenario '{scenario.name or ''}'"
    peaks = observed.spec.opportunities.peaks
    for peak in scenario.opportunities.remove_peaks:
        if peak not in peaks:
            raise InputError(f"{key}: the study has no peak '{peak}'. {suggest(peak, peaks)}")
    among = _who(observed, scenario.where, f"{key}, where")
    reformed = replace(population, tax=scenario.tax.resolve(folder, population.tax))
    factors = by_sector(scenario.wages, population.sectors, f"{key}, wages", 1.0)
    wages = np.where(among[:, None], factors, 1.0)
    covariates = None
    if scenario.covariates:
        reformed = changed_population(reformed, scenario.covariates, among, f"{key}, covariates")
        covariates = changed_covariates(observed.structure, reformed)
        if reformed.given_log_wages is not None:
            wages *= np.exp(reformed.given_log_wages - observed.predicted_log_wage)
    households = reformed.households.with_income_times(scenario.other_income)
    reformed = replace(reformed, households=households)
    jobs = by_sector(scenario.opportunities.jobs, population.sectors, f"{key}, jobs", 1.0)
    reform = Reform(
        "", "", scenario, reformed, wages, np.array(jobs), observed.floor, covariates=covariates
    )
    parts = []
    if name := scenario.tax.revenue_neutral:
        tax_parameter = find_dial(reformed.tax, name, f"{key}, tax.revenue_neutral")
        reform = replace(reform, tax_parameter=tax_parameter)
        parts = [f"the {tax_parameter.words} can move, to keep revenue unchanged"]
    if scenario.revenue_curve:
        curve = _curve(reform, scenario.revenue_curve, f"{key}, revenue_curve")
        reform = replace(reform, curve=curve)
        parts = [f"revenue is traced over the {curve.words}"]
    description = wording.sentence([*_changes(scenario, population.tax, reformed.tax), *parts])
    return replace(reform, name=scenario.name or description, description=description)


def _who(observed: Observed, text: str | None, key: str) -> np.ndarray:
    """Whether a scenario's `where` holds for each person."""
    rows = observed.rows
    if text is None:
        return np.ones(len(rows), dtype=bool)
    values = rows.evaluate(text, key)
    remedy = "Say what holds there, with missing(), or leave those rows out with data.keep."
    rows.refuse(np.isnan(values), f'{key}: "{text}" is missing', remedy)
    if not values.any():
        raise InputError(f'{key}: "{text}" is true of nobody. Widen it.')
    return values != 0


def _curve(reform: Reform, stated: RevenueCurve, key: str) -> CurveReforms:
    values = sorted(set(stated.values or _USUAL_RATES))
    if stated.over == "flat":
        taxes = [validate(BalancedReform, {"flat": value}, key) for value in values]
        scenarios = [reform.scenario.model_copy(update={"tax": tax}) for tax in taxes]
        return CurveReforms(
            "flat rate", True, values, [replace(reform, scenario=s) for s in scenarios]
        )
    tax_parameter = find_dial(reform.population.tax, stated.over, key)
    if not stated.values and not (tax_parameter.is_rate and tax_parameter.is_single):
        raise InputError(f"{key}: {stated.over} is not a single rate. Give the values to try.")
    if not stated.values and tax_parameter.keys[-1] == "rate":
        values = values[1:]
    movable = replace(reform, tax_parameter=tax_parameter)
    points = [
        replace(movable.shifted(value - tax_parameter.value), tax_parameter=None)
        for value in values
    ]
    words = tax_parameter.words
    if not tax_parameter.is_single:
        words = f"change in the {words}"
    return CurveReforms(words, tax_parameter.is_rate, values, points)


def _changes(scenario: Scenario, before: TaxSystem, after: TaxSystem) -> list[str]:
    """A phrase for each thing that a scenario changes."""
    opportunities = scenario.opportunities
    targeted = [
        *wording.factors("wages", scenario.wages),
        *(f"{name} set to {value}" for name, value in (scenario.covariates or {}).items()),
    ]
    parts = [
        *(f"{part} where {scenario.where}" if scenario.where else part for part in targeted),
        *wording.factors("other incomes", scenario.other_income),
        *wording.factors("job openings", opportunities.jobs),
        *wording.taxes([(before, after)], scenario.tax.flat),
    ]
    if opportunities.remove_peaks:
        fate = "are spread over all hours" if opportunities.keep_total else "disappear"
        parts.append(f"the extra jobs at {listing(opportunities.remove_peaks)} {fate}")
    return parts
