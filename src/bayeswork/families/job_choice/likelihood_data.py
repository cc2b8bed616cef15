"""The sample as the likelihood kernel reads it."""

from collections.abc import Sequence

import numpy as np

from bayeswork.budgets.engines.system import in_few_calls
from bayeswork.families.job_choice.grid import lay_out, wage_rules
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.labour.lanes import by_block
from bayeswork.inference.parameters import Values
from bayeswork.numerics import WIDTH, aligned

_PEOPLE_AT_ONCE = 2048  # keeps the tax system's temporary arrays small


def fit_weights(observed: Observed) -> np.ndarray:
    """The weights, scaled to a mean of 1: (choice, wage) x people."""
    weights = observed.population.weights
    return np.tile(weights / weights.mean(), (2, 1))


def kernel_data(
    observed: Observed,
    wage_values: Values,
    fineness: int,
    extra_terms: Sequence[tuple[int, int, int]] = (),
) -> list[np.ndarray]:
    """The arguments of `log_likelihood` after theta and the weights.

    The wage nodes are placed by the wage parameters in `wage_values`.
    """
    population = observed.population
    means, spreads = observed.structure.offers(wage_values)
    seen = ~np.isnan(observed.log_wage)
    centre = means.copy()
    centre[seen, observed.sector[seen]] = observed.log_wage[seen]
    groups = []
    for sector in range(-1, len(population.sectors)):
        for wage_seen in (False, True):
            people = np.flatnonzero((observed.sector == sector) & (seen == wage_seen))
            if len(people):
                groups.append(lay.ChoiceGroup(people, sector, wage_seen))
    rules = wage_rules(spreads, observed.structure.error_distribution(wage_values), fineness)
    implied_log_wages = observed.implied_log_wages() if observed.misreports else None
    layout = lay_out(
        observed.structure, groups, centre, rules, fineness, extra_terms, implied_log_wages
    )
    starts = layout.blocks[:, lay.FIRST_CELL]
    last_cells = 1 + (layout.blocks[-1, lay.NODES] - 1) * (len(layout.leisure) - 1)
    size = starts[-1] + last_cells
    table = aligned(np.broadcast_to(0.0, (size, WIDTH)))

    def income(batch: slice) -> np.ndarray:
        at = lay.cells(layout, batch)
        return population.above_subsistence(population.at(at.person, at.level, at.sector, at.wage))

    for batch in in_few_calls([population.tax], lay.batches(layout, _PEOPLE_AT_ONCE), income):
        consumption = by_block(observed.consumption(income(batch))).reshape(-1, WIDTH)
        first = starts[batch.start]
        table[first : first + len(consumption)] = consumption
    return [table, aligned(observed.level[lay.lane_people(layout.people)]), *layout]
