"""The likelihood's table of consumption, under wage equations close to the fitted ones."""

from collections.abc import Iterator

import numpy as np

from bayeswork.families.persistence.incomes import Incomes, Regime
from bayeswork.families.persistence.kernels.layout import (
    FIRST_ORDER,
    NET,
    SECOND_ORDER,
    pack_people,
)
from bayeswork.families.persistence.observed import Observed
from bayeswork.families.persistence.offers import read_offers, wage_design
from bayeswork.inference.parameters import Columns
from bayeswork.numerics import aligned

_ROWS_AT_ONCE = 20_000


def repriced(observed: Observed, table: np.ndarray, wages: Columns) -> Iterator[np.ndarray]:
    """To first order, so that the tax system is met once and not for each of many parameters."""
    population, utility, panel = (
        observed.population,
        observed.spec.utility,
        observed.population.panel,
    )
    incomes, today = Incomes(population, observed.offers), [Regime.today(population)]
    rows = np.array_split(np.arange(len(panel.person)), 1 + len(panel.person) // _ROWS_AT_ONCE)
    budgets = np.concatenate([incomes.budgets(today, part)[0] for part in rows])
    spare = budgets[..., NET] - utility.subsistence
    # Of the table, in net income.
    slope = (spare > observed.floor) / (
        np.maximum(spare, observed.floor) if utility.is_box_cox else utility.consumption_unit
    )
    packing = pack_people(panel.person, panel.period)
    by_mean, by_variance = (
        packing.pack(slope * budgets[..., row]) for row in (FIRST_ORDER, SECOND_ORDER)
    )
    design, count = packing.pack(wage_design(population)), len(next(iter(wages.values())))
    departures = read_offers(population, wages, (count,)).departures(observed.offers)
    for coefficients, variance in zip(*departures, strict=True):
        change = by_mean * (coefficients[packing.period] @ design)
        yield aligned(table + change + by_variance * variance[packing.period, :, None])
