"""Choice probabilities, and expectations under them, for many draws of theta."""

import numpy as np

from bayeswork.ops import vector_math as vm
from bayeswork.ops.job_choice import layout as lay
from bayeswork.ops.job_choice import stages
from bayeswork.ops.job_choice.layout import WIDTH, Layout
from bayeswork.ops.job_choice.stages import Common, Work, cell_of, clear, levels_of, width
from bayeswork.ops.vector_math import kernel, stage

_MASS, _DENOMINATOR, _POINT = range(3)


@kernel
def expectations(
    thetas: np.ndarray,
    rates: np.ndarray,
    layout: Layout,
    block: int,
    consumption: np.ndarray,
    taxed: np.ndarray,
    floor: float,
    amounts: np.ndarray,
) -> np.ndarray:
    """Draws x results x WIDTH for one block, in which no wage is taken as seen.

    At each draw people consume `consumption - rate * taxed`. The results are the probability of
    not working and of each sector and hours level; that of a choice at which more income lowers
    utility; and the mean of each of `amounts`, which like `consumption` are given by cell.
    """
    work = stages.workspace(layout)
    slots, levels = layout.blocks[block, lay.SLOTS], len(layout.leisure)
    sectors, cells = layout.centre.shape[1], len(consumption)
    jobs = 1 + sectors * (levels - 1)
    results = np.zeros((len(thetas), jobs + 1 + len(amounts), WIDTH))
    table, probability = vm.table(cells, WIDTH), vm.table(cells, WIDTH)
    rows, reach = vm.table(_POINT + 1, WIDTH), vm.table(slots, WIDTH)
    for draw in range(len(thetas)):
        common = stages.unpack(thetas[draw], layout)
        if draw == 0 or rates[draw] != rates[draw - 1]:
            _fill_table(common.box_cox, consumption, taxed, rates[draw], floor, table)
        stages.fill_indices(thetas[draw], layout, block, work)
        stages.fill_utility(common, layout, block, table, 0, work)
        stages.exponentiate(slots, levels, work)
        stages.weigh_wages(common, layout, block, work)
        clear(rows, len(rows))
        clear(probability, cells)
        for node in range(len(common.taste)):
            stages.sum_over_hours(common, slots, node, work)
            _integrate(common, layout, block, node, work, rows, reach, probability)
        _reduce(common, layout, block, work, rows, probability, amounts, results[draw])
    return results


@stage
def _fill_table(
    box_cox: bool,
    consumption: np.ndarray,
    taxed: np.ndarray,
    rate: float,
    floor: float,
    table: np.ndarray,
) -> None:
    for cell in range(len(table)):
        for i in range(width()):
            table[cell, i] = consumption[cell, i] - rate * taxed[cell, i]
        if box_cox:
            for i in range(width()):
                table[cell, i] = vm.log(vm.larger(table[cell, i], floor))


@stage
def _integrate(
    common: Common,
    layout: Layout,
    block: int,
    node: int,
    work: Work,
    rows: np.ndarray,
    reach: np.ndarray,
    probability: np.ndarray,
) -> None:
    """Add one taste node. `reach` is a slot's weight over the denominator, summed over points."""
    value, points = work.value, layout.points
    slots, levels = layout.blocks[block, lay.SLOTS], len(layout.leisure)
    first_point = layout.blocks[block, lay.FIRST_POINT]
    clear(reach, slots)
    for point in range(first_point, first_point + layout.blocks[block, lay.POINTS]):
        stages.weigh_point(layout, point, node, work, rows[_DENOMINATOR], rows[_POINT])
        for i in range(width()):
            rows[_MASS, i] += rows[_POINT, i]
            rows[_POINT, i] /= rows[_DENOMINATOR, i]
            reach[0, i] += rows[_POINT, i]
        for sector in range(points.shape[1]):
            slot = points[point, sector]
            for i in range(width()):
                reach[slot, i] += rows[_POINT, i]
    for slot in range(slots):
        for level in levels_of(slot, levels):
            cell, factor = cell_of(slot, level, levels), common.taste[node, level]
            for i in range(width()):
                probability[cell, i] += factor * value[cell, i] * reach[slot, i]


@stage
def _reduce(
    common: Common,
    layout: Layout,
    block: int,
    work: Work,
    rows: np.ndarray,
    probability: np.ndarray,
    amounts: np.ndarray,
    results: np.ndarray,
) -> None:
    levels, indices, slope = len(layout.leisure), work.indices, work.slope
    negative = 1 + layout.centre.shape[1] * (levels - 1)
    for slot in range(layout.blocks[block, lay.SLOTS]):
        sector = layout.slot_sector[layout.blocks[block, lay.FIRST_SLOT] + slot]
        for level in levels_of(slot, levels):
            cell, job = cell_of(slot, level, levels), cell_of(sector + 1, level, levels)
            p1 = common.powers[level, 1]
            if common.box_cox:
                for i in range(width()):
                    slope[cell, i] = indices[lay.CONSUMPTION, i] + p1
            for i in range(width()):
                results[job, i] += probability[cell, i]
                results[negative, i] += probability[cell, i] * (slope[cell, i] < 0.0)
            for amount in range(len(amounts)):
                row = negative + 1 + amount
                for i in range(width()):
                    results[row, i] += probability[cell, i] * amounts[amount, cell, i]
    for row in range(len(results)):
        for i in range(width()):
            results[row, i] /= rows[_MASS, i]
