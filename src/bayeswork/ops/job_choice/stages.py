"""The forward steps that the likelihood and the predictions share, for one block of people.

Both utility forms are `A x + B g + sum of c x**p g**q`: x and g are Box-Cox transforms of
consumption and leisure, or for a polynomial the quantities themselves.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.ops import vector_math as vm
from bayeswork.ops.job_choice import layout as lay
from bayeswork.ops.job_choice.layout import WIDTH, Layout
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
    """Scratch tables, each with WIDTH columns."""

    indices: np.ndarray
    x: np.ndarray  # by cell
    slope: np.ndarray  # by cell: dx / d exponent for Box-Cox, du / dx for a polynomial
    value: np.ndarray  # by cell: utility, then V
    shift: np.ndarray  # by slot: what is taken off utility before exponentiating
    z: np.ndarray  # by slot: the standardised wage error
    density: np.ndarray  # by slot, up to a constant
    total: np.ndarray  # by slot: V summed over hours
    row: np.ndarray


@allocating
def workspace(layout: Layout) -> Work:
    slots = 0
    for block in range(len(layout.blocks)):
        slots = max(slots, layout.blocks[block, lay.SLOTS])
    by_cell = (1 + (slots - 1) * (len(layout.leisure) - 1), WIDTH)
    by_slot = (slots, WIDTH)
    return Work(
        vm.table(lay.AVAILABILITY + 2 * layout.centre.shape[1], WIDTH),
        vm.table(*by_cell),
        vm.table(*by_cell),
        vm.table(*by_cell),
        vm.table(*by_slot),
        vm.table(*by_slot),
        vm.table(*by_slot),
        vm.table(*by_slot),
        vm.table(1, WIDTH),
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
def width() -> int:
    """WIDTH as a loop bound that LLVM vectorises."""
    return vm.opaque(WIDTH)


@stage
def cell_of(slot: int, level: int, levels: int) -> int:
    return 0 if slot == 0 else (slot - 1) * (levels - 1) + level


@stage
def levels_of(slot: int, levels: int) -> range:
    return range(min(slot, 1), 1 if slot == 0 else levels)


@stage
def clear(table: np.ndarray, rows: int) -> None:
    for row in range(rows):
        for i in range(width()):
            table[row, i] = 0.0


@stage
def fill_indices(theta: np.ndarray, layout: Layout, block: int, work: Work) -> None:
    indices, design = work.indices, layout.design
    clear(indices, len(indices))
    for k in range(len(theta)):
        if layout.terms[k, 0] == lay.LINEAR:
            row, column, coefficient = layout.terms[k, 1], layout.terms[k, 2], theta[k]
            for i in range(width()):
                indices[row, i] += coefficient * design[block, column, i]


@stage
def fill_utility(
    common: Common, layout: Layout, block: int, table: np.ndarray, first_cell: int, work: Work
) -> None:
    """Utility by cell from `table`: log consumption for Box-Cox, otherwise consumption."""
    indices, x, slope, value, best = work.indices, work.x, work.slope, work.value, work.shift
    powers, peaks, levels = common.powers, common.peaks, len(layout.leisure)
    exponent, reciprocal = common.exponent, 1.0 / common.exponent
    for slot in range(layout.blocks[block, lay.SLOTS]):
        sector = max(layout.slot_sector[layout.blocks[block, lay.FIRST_SLOT] + slot], 0)
        works, job = 1.0 if slot else 0.0, lay.AVAILABILITY + sector
        for i in range(width()):
            best[slot, i] = -np.inf
        for level in levels_of(slot, levels):
            cell = cell_of(slot, level, levels)
            source, g = first_cell + cell, common.g[level]
            p0, p1 = powers[level, 0] + peaks[sector, level], powers[level, 1]
            if common.box_cox:
                if abs(exponent) < vm.NEAR_ZERO:
                    for i in range(width()):
                        x[cell, i], slope[cell, i] = vm.box_cox_near_zero(
                            table[source, i], exponent
                        )
                else:
                    for i in range(width()):
                        x[cell, i], slope[cell, i] = vm.box_cox_closed(
                            table[source, i], exponent, reciprocal
                        )
                for i in range(width()):
                    value[cell, i] = (indices[lay.CONSUMPTION, i] + p1) * x[cell, i]
            else:
                p2, p3 = powers[level, 2], powers[level, 3]
                p4, p5 = powers[level, 4], powers[level, 5]
                for i in range(width()):
                    c = table[source, i] - works * indices[lay.FIXED_COST, i]
                    linear = indices[lay.CONSUMPTION, i] + p1
                    x[cell, i] = c
                    value[cell, i] = c * (linear + c * (p2 + c * (p3 + c * (p4 + c * p5))))
                    slope[cell, i] = linear + c * (
                        2 * p2 + c * (3 * p3 + c * (4 * p4 + c * 5 * p5))
                    )
            for i in range(width()):
                u = value[cell, i] + p0 + g * indices[lay.LEISURE, i] + works * indices[job, i]
                value[cell, i] = u
                best[slot, i] = vm.larger(u, best[slot, i])
    _choose_shifts(layout, block, work)


@stage
def _choose_shifts(layout: Layout, block: int, work: Work) -> None:
    """Turn each slot's best utility into its shift: the best at central wages, if that is safe."""
    shift, central = work.shift, work.row
    first, slots = layout.blocks[block, lay.FIRST_SLOT], layout.blocks[block, lay.SLOTS]
    for i in range(width()):
        central[0, i] = shift[0, i]
    for slot in range(1, slots):
        if layout.slot_offset[first + slot] == 0.0:
            for i in range(width()):
                central[0, i] = vm.larger(central[0, i], shift[slot, i])
    for slot in range(slots):
        for i in range(width()):
            shift[slot, i] = vm.larger(central[0, i], shift[slot, i] - UTILITY_RANGE)


@stage
def exponentiate(slots: int, levels: int, work: Work) -> None:
    value, shift = work.value, work.shift
    for slot in range(slots):
        for level in levels_of(slot, levels):
            cell = cell_of(slot, level, levels)
            for i in range(width()):
                relative = vm.larger(value[cell, i] - shift[slot, i], -UTILITY_RANGE)
                value[cell, i] = vm.exp(vm.smaller(relative, UTILITY_RANGE))


@stage
def weigh_wages(common: Common, layout: Layout, block: int, work: Work) -> None:
    """The wage density at every slot. A sector with one slot has nothing to integrate."""
    z, density, indices, centre = work.z, work.density, work.indices, layout.centre
    sectors = centre.shape[1]
    first, slots = layout.blocks[block, lay.FIRST_SLOT], layout.blocks[block, lay.SLOTS]
    seen = layout.blocks[block, lay.SECTOR] if layout.blocks[block, lay.WAGE_SEEN] else -1
    for slot in range(1, slots):
        sector, offset = layout.slot_sector[first + slot], layout.slot_offset[first + slot]
        sd, mean = common.wage_sd[sector], lay.AVAILABILITY + sectors + sector
        precision = 1.0 / sd if sd != 0.0 else 0.0
        half = 0.0 if sector == seen else -0.5
        for i in range(width()):
            error = (centre[block, sector, i] + offset - indices[mean, i]) * precision
            z[slot, i] = error
            density[slot, i] = vm.exp(vm.larger(half * error * error, -WAGE_RANGE))


@stage
def sum_over_hours(common: Common, slots: int, node: int, work: Work) -> None:
    value, total, levels = work.value, work.total, len(common.g)
    clear(total, slots)
    for slot in range(slots):
        for level in levels_of(slot, levels):
            cell, factor = cell_of(slot, level, levels), common.taste[node, level]
            for i in range(width()):
                total[slot, i] += factor * value[cell, i]


@inlined_stage
def weigh_point(
    layout: Layout, point: int, node: int, work: Work, denominator: np.ndarray, weight: np.ndarray
) -> None:
    """The sum of all V at one point of the integral, and that point's weight."""
    total, density, points = work.total, work.density, layout.points
    constant, slot = layout.point_weight[point] * layout.taste_rule[1, node], points[point, 0]
    for i in range(width()):
        denominator[i] = total[0, i] + total[slot, i]
        weight[i] = constant * density[slot, i]
    for sector in range(1, points.shape[1]):
        slot = points[point, sector]
        for i in range(width()):
            denominator[i] += total[slot, i]
            weight[i] *= density[slot, i]
