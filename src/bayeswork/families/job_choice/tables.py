"""The sample as the likelihood kernel reads it."""

from itertools import batched

import numpy as np

from bayeswork.families.job_choice.grid import lay_out, wage_nodes
from bayeswork.families.job_choice.observed import Observed
from bayeswork.inference.parameters import Values
from bayeswork.ops.job_choice.layout import Group, cells, seated

_BLOCKS_AT_ONCE = 32  # keeps the tax system's temporary arrays small


def fit_weights(observed: Observed) -> np.ndarray:
    """For the choice and the wage of each person, scaled to the sample size."""
    weights = observed.population.weights
    return np.tile(weights / weights.mean(), (2, 1))


def kernel_data(observed: Observed, wage_values: Values, fineness: int) -> list[np.ndarray]:
    population, utility = observed.population, observed.spec.utility
    means, spreads = observed.structure.offers(wage_values)
    seen, centre = ~np.isnan(observed.log_wage), means.copy()
    centre[seen, observed.sector[seen]] = observed.log_wage[seen]
    groups = [
        Group(people, sector, wage_seen)
        for sector in range(-1, len(population.sectors))
        for wage_seen in (False, True)
        if len(people := np.flatnonzero((observed.sector == sector) & (seen == wage_seen)))
    ]
    layout = lay_out(observed.structure, groups, centre, wage_nodes(spreads, fineness), fineness)
    table = []
    for blocks in batched(range(len(layout.blocks)), _BLOCKS_AT_ONCE):
        at = cells(layout, blocks)
        income = population.above_subsistence(
            population.at(at.person, at.level, at.sector, at.wage)
        )
        consumption = np.maximum(income, observed.floor) / utility.consumption_unit
        table.append(np.log(consumption) if utility.is_box_cox else consumption)
    return [np.concatenate(table), observed.level[seated(layout.people)], *layout]
