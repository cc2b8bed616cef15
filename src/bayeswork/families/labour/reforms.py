"""What a scenario does to budgets, wages and job openings, whoever chooses."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from bayeswork.budgets.households import Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.budgets.tax_parameters import TaxParameter, find_dial
from bayeswork.core.spec import validate
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, listing
from bayeswork.families.labour import wording
from bayeswork.families.labour.keys import BalancedReform, RevenueCurve, Scenario, ScenarioList
from bayeswork.families.labour.people import Budgets
from bayeswork.families.labour.units import Scale
from bayeswork.policy.factors import doubts_on_jobs, doubts_on_money
from bayeswork.policy.scenarios import Scenarios

# Rows of `LabourReform.accounts`. TAXED is the base of a flat tax. Utility meets
# CONSUMED, which is above subsistence, less the flat rate times LEVIED.
EARNINGS, NET, REVENUE, TAXED, CONSUMED, LEVIED = range(6)
_USUAL_RATES = [k / 10 for k in range(10)]


class WageChanges(Protocol):
    """What new covariates do to the wage equations."""

    @property
    def wage_terms(self) -> dict[int, tuple[int, np.ndarray]]:
        """By place in theta: the sector or partner, and the change in a coefficient's column."""


@dataclass(frozen=True)
class CurveReforms:
    """The reforms along a revenue curve: one for each value of a tax parameter."""

    words: str
    is_rate: bool
    values: list[float]
    points: list[Any]  # of the same class as the reform that has the curve


@dataclass(frozen=True)
class LabourReform:
    """A scenario, resolved against the sample. Each model adds how its jobs are priced."""

    PLACE: ClassVar[str] = "in {}"  # the words for one entry of a table of factors

    name: str
    description: str
    scenario: Scenario
    population: Budgets  # with the reform's incomes and tax system
    wages: np.ndarray  # factors by household, and by sector or partner
    jobs: np.ndarray  # factors by sector or partner
    floor: float
    tax_parameter: TaxParameter | None = None  # shifted until revenue is unchanged
    curve: CurveReforms | None = None
    covariates: WageChanges | None = None
    lump_sum: np.ndarray | None = None  # by household; it comes from outside the tax system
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

    def priced(self, theta: np.ndarray) -> Self:
        """The reform with the wages that its covariates bring at these coefficients."""
        if not self.wage_terms:
            return self
        wages = self.wages.copy()
        for k, (place, change) in self.wage_terms.items():
            wages[:, place] *= np.exp(theta[k] * change)
        return replace(self, wages=wages)

    def shifted(self, shift: float) -> Self:
        """The reform with its tax parameter, if it has one, moved by `shift`."""
        if self.tax_parameter is None:
            return self
        population: Any = self.population
        return replace(self, population=replace(population, tax=self.tax_parameter.shifted(shift)))

    @property
    def flat(self) -> float | str | None:
        return self.scenario.tax.flat

    def budget(self, households: Households) -> tuple[np.ndarray, np.ndarray]:
        """Net income before any flat tax, and the income on which that tax falls."""
        if self.flat is None:
            net = self.population.tax.net_income(households)
            return net, np.zeros(net.shape)
        return self.population.tax.flat_parts(households)

    def accounts(
        self,
        person: np.ndarray,
        earnings: np.ndarray,
        gross: np.ndarray,
        net: np.ndarray,
        taxed: np.ndarray,
    ) -> np.ndarray:
        """The amounts EARNINGS to LEVIED, before any flat tax. `net` and `taxed` are `budget`'s."""
        revenue = gross - net
        consumed = net - self.population.spec.utility.subsistence
        if self.lump_sum is not None:
            # On top of the floor, or it would be worth nothing to someone without any income.
            consumed = np.maximum(consumed, self.floor) + self.lump_sum[person]
            net = net + self.lump_sum[person]
        return np.array([earnings, net, revenue, taxed, consumed, taxed])

    def job_shifts(self, peaks: np.ndarray, is_removed: np.ndarray, factor: Any) -> np.ndarray:
        """The changes in the log number of jobs. The last axis is the levels of work."""
        shifts = -peaks * is_removed
        if self.scenario.opportunities.keep_total:
            before, after = (np.exp(x).sum(axis=-1, keepdims=True) for x in (peaks, peaks + shifts))
            shifts += np.log(before / after)
        return shifts + np.log(np.maximum(factor, 1e-30))

    def doubts(self, scale: Scale, today: TaxSystem) -> list[str]:
        """Likely slips of unit in the scenario. Sure ones are refused."""
        stated = self.scenario
        return [
            *doubts_on_money(self.name, wages=stated.wages, other_income=stated.other_income),
            *doubts_on_jobs(stated.opportunities.jobs),
            *scale.doubts_on_tax(self.population.tax, today),
        ]

    def definition(self) -> dict[str, Any]:
        stated = self.scenario.model_dump(exclude={"name", "tax"}, exclude_none=True)
        if self.tax_parameter:
            stated["revenue_neutral"] = self.tax_parameter.name
        return {**stated, "tax": self.population.tax.definition(), "flat": self.flat}


def checked_scenarios(tables: Scenarios) -> list[Scenario]:
    return validate(ScenarioList, {"scenario": list(tables)}, "A scenario").scenario


def completed[R: LabourReform](reform: R, today: TaxSystem, key: str) -> R:
    """A new reform with its name, its description, and any tax parameter that it varies."""
    scenario, tax = reform.scenario, reform.population.tax
    parts = []
    if name := scenario.tax.revenue_neutral:
        tax_parameter = find_dial(tax, name, f"{key}, tax.revenue_neutral")
        reform = replace(reform, tax_parameter=tax_parameter)
        parts = [f"the {tax_parameter.words} can move, to keep revenue unchanged"]
    if scenario.revenue_curve:
        curve = _curve(reform, scenario.revenue_curve, f"{key}, revenue_curve")
        reform = replace(reform, curve=curve)
        parts = [f"revenue is traced over the {curve.words}"]
    description = wording.sentence([*_changes(scenario, today, tax, reform.PLACE), *parts])
    return replace(reform, name=scenario.name or description, description=description)


def who(rows: Rows, text: str | None, key: str) -> np.ndarray:
    """Whether a scenario's `where` holds for each person."""
    if text is None:
        return np.ones(len(rows), dtype=bool)
    values = rows.evaluate(text, key)
    remedy = "Say what holds there, with missing(), or leave those rows out with data.keep."
    rows.refuse(np.isnan(values), f'{key}: "{text}" is missing', remedy)
    if not values.any():
        raise InputError(f'{key}: "{text}" is true of nobody. Widen it.')
    return values != 0


def _curve(reform: LabourReform, stated: RevenueCurve, key: str) -> CurveReforms:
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


def _changes(scenario: Scenario, before: TaxSystem, after: TaxSystem, place: str) -> list[str]:
    """A phrase for each thing that a scenario changes."""
    opportunities = scenario.opportunities
    targeted = [
        *wording.factors("wages", scenario.wages, place),
        *(f"{name} set to {value}" for name, value in (scenario.covariates or {}).items()),
    ]
    parts = [
        *(f"{part} where {scenario.where}" if scenario.where else part for part in targeted),
        *wording.factors("other incomes", scenario.other_income),
        *wording.factors("job openings", opportunities.jobs, place),
        *wording.taxes([(before, after)], scenario.tax.flat),
    ]
    if opportunities.remove_peaks:
        fate = "are spread over all hours" if opportunities.keep_total else "disappear"
        parts.append(f"the extra jobs at {listing(opportunities.remove_peaks)} {fate}")
    return parts
