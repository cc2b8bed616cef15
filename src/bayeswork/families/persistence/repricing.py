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
    """The kernel's table of consumption for each set of wage parameters, to first order.

    The expansion calls the tax system once, and not for each of many parameters.
    """
    population, utility = observed.population, observed.spec.utility
    panel = population.panel
    incomes, today = Incomes(population, observed.offers), [Regime.today(population)]
    rows = np.array_split(np.arange(len(panel.person)), 1 + len(panel.person) // _ROWS_AT_ONCE)
    budgets = np.concatenate([incomes.budgets(today, part)[0] for part in rows])
    surplus = budgets[..., NET] - utility.subsistence
    # The derivative of the table's entries in net income.
    derivative = (surplus > observed.floor) / (
        np.maximum(surplus, observed.floor) if utility.is_box_cox else utility.consumption_unit
    )
    packing = pack_people(panel.person, panel.period)
    d_mean = packing.pack(derivative * budgets[..., FIRST_ORDER])
    d_variance = packing.pack(derivative * budgets[..., SECOND_ORDER])
    design, count = packing.pack(wage_design(population)), len(next(iter(wages.values())))
    departures = read_offers(population, wages, (count,)).departures(observed.offers)
    for coefficients, variance in zip(*departures, strict=True):
        change = d_mean * (coefficients[packing.period] @ design)
        yield aligned(table + change + d_variance * variance[packing.period, :, None])
