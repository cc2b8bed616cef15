"""The forward steps that the likelihood and the predictions share, for one block of people.

Both utility forms are `A x + B g + sum of c x**p g**q`: x and g are Box-Cox transforms of
consumption and leisure, or for a polynomial the quantities themselves.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.ops import WIDTH, lanes
from bayeswork.ops import vector_math as vm
from bayeswork.ops.job_choice import layout as lay
from bayeswork.ops.job_choice.layout import Layout
from bayeswork.ops.lanes import Lanes, add, clear, full, get, larger, put, smaller, stream
from bayeswork.ops.vector_math import allocating, inlined_stage, stage

# Bounds on logarithms that keep every product finite. They bind only where an alternative or a
# wage is already less likely than e**-50.
UTILITY_RANGE = 200.0
TASTE_RANGE = 50.0
WAGE_RANGE = 60.0


class Common(NamedTuple):
    """What theta implies for everyone alike."""

    box_cox: bool
    exponent: float
    g: np.ndarray  # by hours level
    g_slope: np.ndarray  # in the leisure exponent
    powers: np.ndarray  # hours level x power of x
    peaks: np.ndarray  # sector x hours level
    wage_sd: np.ndarray
    taste_sd: float
    taste: np.ndarray  # node x hours level: the factor that a random taste puts on V


class Work(NamedTuple):
    """Scratch tables, all but the first with WIDTH columns."""

    bounds: np.ndarray  # of the slots without work, then of those in each sector
    indices: np.ndarray
    x: np.ndarray  # by cell
    slope: np.ndarray  # by cell: dx / d exponent for Box-Cox, du / dx for a polynomial
    value: np.ndarray  # by cell: utility, then V
    shift: np.ndarray  # by slot: what is taken off utility before exponentiating
    z: np.ndarray  # by slot: the standardised wage error
    density: np.ndarray  # by slot, up to a constant
    total: np.ndarray  # by taste node and slot: V summed over hours


@allocating
def workspace(layout: Layout) -> Work:
    slots, sectors = 0, layout.centre.shape[1]
    for block in range(len(layout.blocks)):
        slots = max(slots, layout.blocks[block, lay.SLOTS])
    cells, nodes = 1 + (slots - 1) * (len(layout.leisure) - 1), layout.taste_rule.shape[1]
    return Work(
        np.zeros(sectors + 2, dtype=np.int64),
        vm.table(lay.AVAILABILITY + 2 * sectors, WIDTH),
        vm.table(cells, WIDTH),
        vm.table(cells, WIDTH),
        vm.table(cells, WIDTH),
        vm.table(slots, WIDTH),
        vm.table(slots, WIDTH),
        vm.table(slots, WIDTH),
        vm.table(nodes * slots, WIDTH).reshape((nodes, slots, WIDTH)),
    )


@allocating
def unpack(theta: np.ndarray, layout: Layout) -> Common:
    terms, levels, sectors = layout.terms, len(layout.leisure), layout.centre.shape[1]
    g, g_slope = layout.leisure.copy(), np.zeros(levels)
    peaks, wage_sd = np.zeros((sectors, levels)), np.zeros(sectors)
    box_cox, exponent, taste_sd = False, 1.0, 0.0
    for k in range(len(theta)):
        kind = terms[k, 0]
        if kind == lay.CONSUMPTION_EXPONENT:
            box_cox, exponent = True, theta[k]
        elif kind == lay.LEISURE_EXPONENT:
            for level in range(levels):
                g[level], g_slope[level] = vm.box_cox(np.log(layout.leisure[level]), theta[k])
        elif kind == lay.PEAK:
            peaks[terms[k, 1], terms[k, 2]] += theta[k]
        elif kind == lay.WAGE_SD:
            wage_sd[terms[k, 1]] = theta[k]
        elif kind == lay.TASTE_SD:
            taste_sd = theta[k]
    powers = np.zeros((levels, lay.MAX_DEGREE + 1))
    taste = np.empty((layout.taste_rule.shape[1], levels))
    for level in range(levels):
        for k in range(len(theta)):
            if terms[k, 0] == lay.PRODUCT:
                powers[level, terms[k, 1]] += theta[k] * g[level] ** terms[k, 2]
        for node in range(len(taste)):
            tilt = taste_sd * layout.taste_rule[0, node] * (g[level] - (g[0] + g[-1]) / 2)
            taste[node, level] = np.exp(min(max(tilt, -TASTE_RANGE), TASTE_RANGE))
    return Common(box_cox, exponent, g, g_slope, powers, peaks, wage_sd, taste_sd, taste)


@stage
def find_bounds(layout: Layout, block: int, work: Work) -> None:
    first = layout.blocks[block, lay.FIRST_SLOT]
    for slot in range(layout.blocks[block, lay.SLOTS]):
        work.bounds[layout.slot_sector[first + slot] + 2] = slot + 1


@inlined_stage
def job_count(layout: Layout) -> int:
    return 1 + layout.centre.shape[1] * (len(layout.leisure) - 1)


@inlined_stage
def locate(layout: Layout, work: Work, job: int) -> tuple[int, int, range, int]:
    """Its sector (0 for no work), hours level and slots, and what to add to a slot for its cell."""
    if job == 0:
        return 0, 0, range(1), 0
    levels = len(layout.leisure) - 1
    sector, below = divmod(job - 1, levels)
    first, stop = work.bounds[sector + 1], work.bounds[sector + 2]
    return (
        sector,
        below + 1,
        range(first, stop),
        (first - 1) * (levels - 1) + below * (stop - first),
    )


@stage
def fill_indices(theta: np.ndarray, layout: Layout, block: int, work: Work) -> None:
    clear(work.indices)
    for k in range(len(theta)):
        if layout.terms[k, 0] == lay.LINEAR:
            term = theta[k] * get(layout.design, block, layout.terms[k, 2])
            add(term, work.indices, layout.terms[k, 1])


@inlined_stage
def apart_from_money(common: Common, indices: np.ndarray, sector: int, level: int) -> Lanes:
    utility = common.g[level] * get(indices, lay.LEISURE)
    utility += common.powers[level, 0] + common.peaks[sector, level]
    return utility + get(indices, lay.AVAILABILITY + sector) if level else utility


@inlined_stage
def marginal(common: Common, indices: np.ndarray, level: int) -> Lanes:
    """The coefficient of x."""
    return get(indices, lay.CONSUMPTION) + common.powers[level, 1]


@inlined_stage
def money(
    common: Common, indices: np.ndarray, level: int, amount: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Utility, x and its slope. `amount` is log consumption for Box-Cox, otherwise consumption."""
    if common.box_cox:
        x, slope = lanes.box_cox(amount, common.exponent, 1.0 / common.exponent)
        return marginal(common, indices, level) * x, x, slope
    x = amount - get(indices, lay.FIXED_COST) if level else amount
    p2, p3 = common.powers[level, 2], common.powers[level, 3]
    p4, p5 = common.powers[level, 4], common.powers[level, 5]
    linear = marginal(common, indices, level)
    slope = linear + x * (2 * p2 + x * (3 * p3 + x * (4 * p4 + x * (5 * p5))))
    return x * (linear + x * (p2 + x * (p3 + x * (p4 + x * p5)))), x, slope


@inlined_stage
def fill_utility(
    common: Common, layout: Layout, table: np.ndarray, work: Work, keeps_x: bool
) -> None:
    """By cell, and the best of each slot in `work.shift`."""
    for slot in range(work.bounds[-1]):
        put(full(-np.inf), work.shift, slot)
    for job in range(job_count(layout)):
        sector, level, slots, offset = locate(layout, work, job)
        rest = apart_from_money(common, work.indices, sector, level)
        for slot in slots:
            utility, x, slope = money(common, work.indices, level, stream(table, offset + slot))
            if keeps_x:
                put(x, work.x, offset + slot)
                put(slope, work.slope, offset + slot)
            put(utility + rest, work.value, offset + slot)
            put(larger(utility + rest, get(work.shift, slot)), work.shift, slot)


@stage
def choose_shifts(layout: Layout, block: int, work: Work) -> None:
    """Turn each slot's best utility into its shift: the best at central wages, if that is safe."""
    shift, first, central = work.shift, layout.blocks[block, lay.FIRST_SLOT], full(-np.inf)
    for slot in range(work.bounds[-1]):
        if layout.slot_offset[first + slot] == 0.0:
            central = larger(get(shift, slot), central)
    for slot in range(work.bounds[-1]):
        put(larger(central, get(shift, slot) - UTILITY_RANGE), shift, slot)


@stage
def exponentiate(common: Common, layout: Layout, work: Work) -> None:
    """Also sums over hours."""
    for node in range(len(work.total)):
        clear(work.total[node, : work.bounds[-1]])
    for job in range(job_count(layout)):
        _, level, slots, offset = locate(layout, work, job)
        for slot in slots:
            relative = get(work.value, offset + slot) - get(work.shift, slot)
            relative = smaller(larger(relative, -UTILITY_RANGE), UTILITY_RANGE)
            put(lanes.exp_in_range(relative), work.value, offset + slot)
        for node in range(len(work.total)):
            for slot in slots:
                add(
                    common.taste[node, level] * get(work.value, offset + slot),
                    work.total,
                    node,
                    slot,
                )


@inlined_stage
def wage_error(layout: Layout, block: int, work: Work, sector: int) -> Lanes:
    """At the centre of someone's grid."""
    mean = get(work.indices, lay.AVAILABILITY + layout.centre.shape[1] + sector)
    return get(layout.centre, block, sector) - mean


@stage
def weigh_wages(common: Common, layout: Layout, block: int, work: Work) -> None:
    """The wage density at every slot. A sector with one slot has nothing to integrate."""
    first = layout.blocks[block, lay.FIRST_SLOT]
    seen = layout.blocks[block, lay.SECTOR] if layout.blocks[block, lay.WAGE_SEEN] else -1
    for sector, sd in enumerate(common.wage_sd):
        precision, half = 1.0 / sd if sd != 0.0 else 0.0, 0.0 if sector == seen else -0.5
        error = wage_error(layout, block, work, sector)
        for slot in range(work.bounds[sector + 1], work.bounds[sector + 2]):
            z = (error + layout.slot_offset[first + slot]) * precision
            put(z, work.z, slot)
            put(lanes.exp_in_range(larger(half * z * z, -WAGE_RANGE)), work.density, slot)


@inlined_stage
def weigh_point(layout: Layout, point: int, node: int, work: Work) -> tuple[Lanes, Lanes]:
    """The sum of all V at one point of the integral, and that point's weight."""
    total = get(work.total, node, 0)
    weight = full(layout.point_weight[point] * layout.taste_rule[1, node])
    for sector in range(layout.points.shape[1]):
        total += get(work.total, node, layout.points[point, sector])
        weight *= get(work.density, layout.points[point, sector])
    return total, weight


@inlined_stage
def over_tastes(common: Common, by_node: np.ndarray, level: int, slot: int) -> Lanes:
    """The sum of a table by taste node and slot, times the factor that each node puts on V."""
    total = common.taste[0, level] * get(by_node, 0, slot)
    for node in range(1, len(by_node)):
        total += common.taste[node, level] * get(by_node, node, slot)
    return total
