"""The sample as the likelihood kernel reads it."""

from collections.abc import Sequence

import numpy as np

from bayeswork.families.job_choice.grid import lay_out, wage_nodes
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.observed import Observed
from bayeswork.inference.parameters import Values
from bayeswork.numerics import WIDTH, aligned

_PEOPLE_AT_ONCE = 2048  # keeps the tax system's temporary arrays small


def fit_weights(observed: Observed) -> np.ndarray:
    """For the choice and the wage of each person, scaled to the sample size."""
    weights = observed.population.weights
    return np.tile(weights / weights.mean(), (2, 1))


def kernel_data(
    observed: Observed,
    wage_values: Values,
    fineness: int,
    extra_terms: Sequence[tuple[int, int, int]] = (),
) -> list[np.ndarray]:
    population = observed.population
    means, spreads = observed.structure.offers(wage_values)
    seen, centre = ~np.isnan(observed.log_wage), means.copy()
    centre[seen, observed.sector[seen]] = observed.log_wage[seen]
    groups = [
        lay.Group(people, sector, wage_seen)
        for sector in range(-1, len(population.sectors))
        for wage_seen in (False, True)
        if len(people := np.flatnonzero((observed.sector == sector) & (seen == wage_seen)))
    ]
    nodes = wage_nodes(spreads, observed.structure.error_law(wage_values), fineness)
    readings = observed.readings() if observed.misreports else None
    layout = lay_out(observed.structure, groups, centre, nodes, fineness, extra_terms, readings)
    starts, last = layout.blocks[:, lay.FIRST_CELL], layout.blocks[-1, lay.SLOTS]
    size = starts[-1] + 1 + (last - 1) * (len(layout.leisure) - 1)
    table = aligned(np.broadcast_to(0.0, (size, WIDTH)))
    for run in lay.runs(layout, _PEOPLE_AT_ONCE):
        at = lay.cells(layout, run)
        income = population.above_subsistence(
            population.at(at.person, at.level, at.sector, at.wage)
        )
        own = lay.by_block(observed.consumption(income))
        table[starts[run.start] :][: own.size // WIDTH] = own.reshape(-1, WIDTH)
    return [table, aligned(observed.level[lay.seated(layout.people)]), *layout]
