"""Whether hours, wages, incomes and taxes are in units that belong together.

Money may be in any unit, so each test is of a ratio. Only what cannot be right is refused.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayeswork.budgets.amounts import Amounts, has_shipped_brackets
from bayeswork.budgets.engines.named import NamedEngine
from bayeswork.budgets.engines.system import layers
from bayeswork.budgets.households import Households
from bayeswork.budgets.systems import ScheduleSystem, TaxSystem
from bayeswork.errors import InputError
from bayeswork.families.labour.hours import LabourData, apparent_period

_ONE_UNIT = "Check that the wage is hourly, and that all amounts are in one money unit."
_STATE_HOURS = 'Set data.hours_per = "{}", and data.money_per if the incomes are not yearly either.'
_FEWEST_FOR_A_SLOPE = 20
_DOLLARS = (1000, 1e6)  # between which full-time pay has been in the United States since 1960


@dataclass(frozen=True)
class Scale:
    """A sample's typical pay, against which other sums of money are judged."""

    households: Households
    data: LabourData
    hours: float  # of the longest job
    wage: float  # the median offer
    time_budget: float

    @property
    def pay(self) -> float:
        return self.hours * self.wage

    def doubts(self, taxes: Iterable[TaxSystem], consumption_unit: float) -> list[str]:
        found = [doubt for tax in dict.fromkeys(taxes) for doubt in self.doubts_on_tax(tax)]
        found += self._on_incomes()
        if (period := apparent_period(self.hours)) != "year" and self.time_budget > 1000:
            found.append(
                f"The longest job has {self.hours:,.0f} hours, as if for a {period}, but "
                f"jobs.time_budget is for a year. {_STATE_HOURS.format(period)}"
            )
        if not found and self.pay > 1000 * consumption_unit:
            found.append(
                f"{self._pays}, over a thousand times utility.consumption_unit. Check that the "
                "wage is hourly; if it is, raise that unit to about a year's income."
            )
        return found

    def doubts_on_tax(self, tax: TaxSystem, before: TaxSystem | None = None) -> list[str]:
        """`before` is the system that a reform replaces, whose amounts are judged already."""
        if tax is before:
            return []
        period, amounts = apparent_period(self.hours), self._amounts(tax)
        is_dollars = _DOLLARS[0] < self.pay < _DOLLARS[1]
        if isinstance(tax, ScheduleSystem):
            self._refuse_misfit(tax, amounts, period)
        elif isinstance(layers(tax)[0], NamedEngine) and period == "year" and not is_dollars:
            return [f"{self._pays}, but {tax.title} is in dollars a year. {_ONE_UNIT}"]
        new = amounts.every - (self._amounts(before).every if before else set())
        if isinstance(tax, ScheduleSystem) and not new:
            return []
        if period != "year":
            return [
                f"The hours look like those of a {period}, so {tax.title} is applied to a "
                f"{period}'s pay. That is wrong unless its amounts are for a {period} too. "
                + _STATE_HOURS.format(period)
            ]
        least = min(amounts.brackets or amounts.every, default=0)
        if self.pay < max(least / 20, max(amounts.benefits, default=0) / 3):
            return [f"{self._pays}, far below the amounts in {tax.title}. {_ONE_UNIT}"]
        is_small = self.data.money_per != "year" and new and max(new) < self.pay / 10
        if is_small or self._dwarfs(amounts.brackets):
            return [
                f"{self._pays}, far above the amounts in {tax.title}. A schedule's amounts are "
                f"for a year, whatever data.money_per says. {_ONE_UNIT}"
            ]
        return []

    @property
    def _pays(self) -> str:
        return f"The longest job typically pays {_about(self.pay)}"

    def _amounts(self, tax: TaxSystem) -> Amounts:
        everyone = np.arange(len(self.households.rows))
        return Amounts.of(layers(tax)[1], self.households.at(everyone, self.hours, self.wage))

    def _refuse_misfit(self, tax: ScheduleSystem, amounts: Amounts, period: str) -> None:
        is_known = has_shipped_brackets(tax)
        reaches_none = is_known and self.pay < min(amounts.brackets)
        if period != "year" and (reaches_none or 3 * self.pay < max(amounts.benefits, default=0)):
            raise InputError(
                f"The hours look like those of a {period}, but the tax system ({tax.title}) is for "
                f"a year: the longest job typically pays only {_about(self.pay)}. "
                + _STATE_HOURS.format(period)
            )
        if is_known and self.pay > 20 * max(amounts.brackets):
            raise InputError(
                f"{self._pays} a year, over twenty times the top bracket of {tax.title}. Give the "
                'wage for an hour, as in wage = "earnings / hours", in the money of that system.'
            )

    def _dwarfs(self, brackets: frozenset[float]) -> bool:
        """Whether nearly all pay is in the top bracket. A lone allowance may well be small."""
        if len(brackets) < 2:
            return self.pay > 30 * max(brackets, default=np.inf)
        return self.pay > max(10 * float(np.median(list(brackets))), 2 * max(brackets))

    def _on_incomes(self) -> list[str]:
        fixed = self.households.fixed
        living = fixed["other_income"] + fixed["spouse_earnings"]
        unearned = float(np.median(living + fixed["capital_income"]))
        compared = f"{self._pays}, and typical other income is {_about(unearned)}."
        if unearned > 0 and not 1 / 10 < self.pay / unearned < 150:
            return [f"{compared} {_ONE_UNIT} Hours and incomes must be for the same period."]
        # Where nearly all have another income it is a partner's, and so of the order of pay.
        is_common = np.mean(living > 0) > 0.8 and np.ptp(living) > 0
        partners = living if is_common else fixed["spouse_earnings"]
        if self.data.money_per == "year" and (partners > 0).any():
            median, high = np.quantile(partners[partners > 0], [0.5, 0.9])
            if median < self.pay / 4 and high < 0.4 * self.pay:
                return [
                    f"{self._pays}, but other income is only about {_about(median)} for those "
                    "who have any. If it is for a month or a week, set data.money_per; and check "
                    "that the wage is hourly."
                ]
        return []


def doubts_on_wage(hours: np.ndarray, log_wage: np.ndarray) -> list[str]:
    """Earnings rise in proportion to hours, which no hourly wage does."""
    seen = (hours > 0) & ~np.isnan(log_wage)
    if seen.sum() < _FEWEST_FOR_A_SLOPE or np.ptp(hours[seen]) == 0:
        return []
    x, y = (v - v.mean() for v in (np.log(hours[seen]), log_wage[seen]))
    slope = x @ y / (x @ x)
    error = np.sqrt(np.mean((y - slope * x) ** 2) / (x @ x))
    if slope < 0.7 or slope - 2 * error < 0.5:
        return []
    return [
        f"The wage rises with hours as earnings would: by {slope:.1f}% for 1% more hours. If it is "
        "pay for a week, month or year, divide it by the hours of that period."
    ]


def period_notes(hours: float) -> list[str]:
    """`hours` are those of the longest job."""
    if (period := apparent_period(hours)) == "year":
        return []
    return [
        f"The hours look like those of a {period}. If so, the figures that the report gives for a "
        f"year are for a {period}. {_STATE_HOURS.format(period)}"
    ]


def _about(amount: float) -> str:
    """Rounded, since a median may be one household's own figure."""
    return f"{float(f'{amount:.2g}'):,.12g}"
