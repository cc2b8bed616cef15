"""Expected incomes in every job, at constant prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from bayeswork.budgets.engines.system import in_few_calls
from bayeswork.budgets.households import SIDE_EARNINGS, Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.families.labour.expected_income import mean_factor, wage_rule
from bayeswork.families.persistence.kernels.layout import (
    BUDGET_ROWS,
    GROSS,
    NET,
    OWN_EARNINGS,
    PAY,
    TAXABLE,
)
from bayeswork.families.persistence.offers import WageOffers
from bayeswork.families.persistence.population import Population

_ROWS_AT_ONCE = 512  # keeps the tax system's temporary arrays in the cache


@dataclass(frozen=True)
class Regime:
    """The taxes, other incomes and wages that decide incomes, by period."""

    taxes: Sequence[TaxSystem]
    flat: np.ndarray  # whether a flat tax, not yet levied, replaces those on earnings
    other_income: np.ndarray  # factors
    wages: np.ndarray  # factors, periods x jobs
    where: str | None = None  # a condition on the rows that get those factors; by default all

    @classmethod
    def today(cls, population: Population) -> "Regime":
        ones = np.ones(population.hours.shape)
        flat = np.zeros(len(ones), dtype=bool)
        return cls(population.taxes, flat, other_income=ones[:, 0], wages=ones)

    def key(self, t: int) -> tuple[object, ...]:
        """A value that is equal where two regimes give the same incomes in period `t`."""
        return t, self.taxes[t], self.flat[t], self.other_income[t], self.where, *self.wages[t]


class Incomes:
    """Incomes in every job, averaged over the errors of the wage offers."""

    def __init__(self, population: Population, offers: WageOffers) -> None:
        self._population, self._offers = population, offers
        paid = population.jobs.paid
        self._quadrature = wage_rule(offers.scale[:, paid], offers.factor[:, paid])
        self._mean_factor = mean_factor(offers.scale, offers.factor)
        self._reached: dict[str, np.ndarray] = {}

    def budgets(self, regimes: Sequence[Regime], rows: np.ndarray) -> np.ndarray:
        """The budgets of these rows under each regime: regimes x rows x jobs x BUDGET_ROWS."""
        population = self._population
        found = np.zeros((len(regimes), len(rows), len(population.jobs), BUDGET_ROWS))
        period = population.panel.period[rows]
        scaled = cache(population.households.with_income_times)
        tasks, copies = [], []
        for t in np.unique(period).tolist():
            in_period, keys = np.flatnonzero(period == t), [regime.key(t) for regime in regimes]
            for r, regime in enumerate(regimes):
                if (same := keys.index(keys[r])) < r:
                    copies.append((r, same, in_period))
                    continue
                households = scaled(regime.other_income[t])
                for part in np.array_split(in_period, -(-len(in_period) // _ROWS_AT_ONCE)):
                    tasks.append(
                        (r, part, partial(self._budget, regime, households, t, rows[part]))
                    )
        taxes = (tax for regime in regimes for tax in regime.taxes)
        for r, part, budget in in_few_calls(taxes, tasks, lambda task: task[-1]()):
            found[r, part] = budget()
        for r, same, in_period in copies:
            found[r, in_period] = found[same, in_period]
        return found

    def net(self, regime: Regime | None = None, flat_rate: float = 0.0) -> np.ndarray:
        """Expected net income, rows x jobs; by default under today's rules."""
        regimes, count = [regime or Regime.today(self._population)], len(self._population.rows)
        parts = np.array_split(np.arange(count), -(-count // 20_000))
        budgets = (self.budgets(regimes, part)[0] for part in parts)
        return np.concatenate([b[..., NET] - flat_rate * b[..., TAXABLE] for b in budgets])

    def _factors(self, regime: Regime, t: int, rows: np.ndarray) -> np.ndarray:
        """The regime's factors on the wage offers of these rows, by job."""
        if regime.where is None:
            return regime.wages[t]
        if regime.where not in self._reached:
            self._reached[regime.where] = reached(self._population, regime.where, "where")
        return np.where(self._reached[regime.where][rows, None], regime.wages[t], 1.0)

    def _budget(
        self, regime: Regime, households: Households, t: int, rows: np.ndarray
    ) -> np.ndarray:
        """The budgets of rows that are all in period `t`: rows x jobs x BUDGET_ROWS."""
        population, paid = self._population, self._population.jobs.paid
        hours, sectors = population.hours[t], np.array(population.jobs.sectors, dtype=object)
        median = np.exp(self._offers.log_medians(population, rows)) * self._factors(regime, t, rows)
        budget = np.zeros((len(rows), len(hours), BUDGET_ROWS))

        wages = median[:, paid, None] * np.exp(self._quadrature.offsets[t])
        working = households.at(rows[:, None, None], hours[paid, None], wages, sectors[paid, None])
        idle = households.at(rows[:, None, None], 0.0, 0.0)
        for jobs, cases, weights in (
            (paid, working, self._quadrature.weights[t]),
            (~paid, idle, None),
        ):
            if not jobs.any():
                continue
            tax = regime.taxes[t]
            net, base = tax.flat_parts(cases) if regime.flat[t] else (tax.net_income(cases), None)
            for row, count, values in ((NET, 3, net), (TAXABLE, 1, base)):
                if values is None:
                    continue
                if weights is None:
                    budget[:, jobs, row] = values[..., 0]
                else:
                    averages = values.swapaxes(0, 1) @ weights[:, :count].swapaxes(1, 2)
                    budget[:, jobs, row : row + count] = averages.swapaxes(0, 1)
        budget[..., PAY] = hours * median * self._mean_factor[t]
        side = (
            households.fixed[SIDE_EARNINGS][rows, None] if SIDE_EARNINGS in households.fixed else 0
        )
        budget[..., OWN_EARNINGS] = budget[..., PAY] + side
        budget[..., GROSS] = budget[..., PAY] + idle.total()[..., 0]
        return budget / population.deflator[rows, None, None]


def reached(population: Population, where: str, key: str) -> np.ndarray:
    """By row: whether a scenario's condition holds. Where it is missing, it does not."""
    return np.nan_to_num(population.rows.evaluate(where, key)) != 0


def consumption_floor(population: Population, net: np.ndarray) -> float:
    """The least consumption that counts, in money, given net incomes (rows x jobs)."""
    utility, paid = population.spec.utility, population.jobs.paid
    income = net - utility.subsistence
    return utility.floor(float(np.median(income[:, paid])), income[:, ~paid])


def consumption(population: Population, net: np.ndarray, floor: float) -> np.ndarray:
    """Net income above subsistence, floored and in units of consumption."""
    utility = population.spec.utility
    return np.maximum(net - utility.subsistence, floor) / utility.consumption_unit
