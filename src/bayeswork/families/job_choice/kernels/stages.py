"""The forward steps that the likelihood and the predictions share, for one block of people.

Both utility forms are `A x + B g + sum of c x**p g**q`: x and g are Box-Cox transforms of
consumption and leisure, or for a polynomial the quantities themselves.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels import wage_errors
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.wage_errors import Shape
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import (
    Lanes,
    add,
    clear,
    full,
    get,
    larger,
    put,
    smaller,
    stream,
    where,
)
from bayeswork.numerics.vector_math import allocating, inlined_stage, stage

# Bounds on logarithms that keep every product finite. They bind only where an alternative or a
# wage is already less likely than e**-50.
UTILITY_RANGE = 200.0
TASTE_RANGE = 50.0
WAGE_RANGE = 60.0


# Rows of `Work.wages`: the standardised error, then what `wage_errors.score` makes of it.
ERROR, SCORE, SCORE_SLOPE, ANGLE, FLATNESS = range(5)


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
    has_costs: bool  # fixed costs, under Box-Cox utility
    shape: Shape
    is_tied: bool
    tie: np.ndarray  # by hours level: what a wage score of 1 adds to utility
    hours_error_sd: float


class Work(NamedTuple):
    """Scratch tables, all but the first with WIDTH columns."""

    bounds: np.ndarray  # of the slots without work, then of those in each sector
    indices: np.ndarray
    x: np.ndarray  # by cell
    slope: np.ndarray  # by cell: dx / d exponent for Box-Cox, du / dx for a polynomial
    value: np.ndarray  # by cell: utility, then V
    shift: np.ndarray  # by slot: what is taken off utility before exponentiating
    cost_slope: np.ndarray  # by cell: dx / d fixed cost, for Box-Cox
    wages: np.ndarray  # by the rows below and slot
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
        vm.table(cells, WIDTH),
        vm.table((FLATNESS + 1) * slots, WIDTH).reshape((FLATNESS + 1, slots, WIDTH)),
        vm.table(slots, WIDTH),
        vm.table(nodes * slots, WIDTH).reshape((nodes, slots, WIDTH)),
    )


@allocating
def unpack(theta: np.ndarray, layout: Layout) -> Common:
    terms, levels, sectors = layout.terms, len(layout.leisure), layout.centre.shape[1]
    g, g_slope = layout.leisure.copy(), np.zeros(levels)
    peaks, wage_sd = np.zeros((sectors, levels)), np.zeros(sectors)
    box_cox, exponent, taste_sd = False, 1.0, 0.0
    has_costs, is_normal, skew, tails = False, True, 0.0, 1.0
    is_tied, tie, hours_error_sd = False, np.zeros(levels), 0.0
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
        elif kind == lay.LINEAR:
            has_costs |= terms[k, 1] == lay.FIXED_COST
        elif kind == lay.WAGE_SKEW:
            skew = theta[k]
        elif kind == lay.WAGE_TAILS:
            is_normal, tails = False, theta[k]
        elif kind == lay.TIE:
            is_tied = True
            for level in range(1, levels):
                tie[level] += theta[k] * (layout.hours[level] if terms[k, 1] else 1.0)
        elif kind == lay.HOURS_ERROR_SD:
            hours_error_sd = theta[k]
    powers = np.zeros((levels, lay.MAX_DEGREE + 1))
    taste = np.empty((layout.taste_rule.shape[1], levels))
    for level in range(levels):
        for k in range(len(theta)):
            if terms[k, 0] == lay.PRODUCT:
                powers[level, terms[k, 1]] += theta[k] * g[level] ** terms[k, 2]
        for node in range(len(taste)):
            tilt = taste_sd * layout.taste_rule[0, node] * (g[level] - (g[0] + g[-1]) / 2)
            taste[node, level] = np.exp(min(max(tilt, -TASTE_RANGE), TASTE_RANGE))
    return Common(
        box_cox,
        exponent,
        g,
        g_slope,
        powers,
        peaks,
        wage_sd,
        taste_sd,
        taste,
        has_costs and box_cox,
        wage_errors.shape_of(is_normal, skew, tails),
        is_tied,
        tie,
        hours_error_sd,
    )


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


@stage
def _less_cost(log_consumption: Lanes, cost: Lanes) -> tuple[Lanes, Lanes]:
    """The log of `labour.utility.less_cost`, and its derivative in the cost."""
    consumption = simd.exp(log_consumption)
    left, bend = consumption - cost, 0.25 * consumption
    is_low = left < bend
    divisor = where(is_low, 2.0 * bend - left, left)
    return simd.log(where(is_low, bend * bend / divisor, left)), -1.0 / divisor


@inlined_stage
def money(
    common: Common, indices: np.ndarray, level: int, amount: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Utility, x and its slopes. `amount` is log consumption for Box-Cox, otherwise consumption."""
    by_cost = full(0.0)
    if common.box_cox:
        if common.has_costs and level:
            amount, by_cost = _less_cost(amount, get(indices, lay.FIXED_COST))
        x, slope = simd.box_cox(amount, common.exponent, 1.0 / common.exponent)
        return marginal(common, indices, level) * x, x, slope, by_cost
    x = amount - get(indices, lay.FIXED_COST) if level else amount
    p2, p3 = common.powers[level, 2], common.powers[level, 3]
    p4, p5 = common.powers[level, 4], common.powers[level, 5]
    linear = marginal(common, indices, level)
    slope = linear + x * (2 * p2 + x * (3 * p3 + x * (4 * p4 + x * (5 * p5))))
    return x * (linear + x * (p2 + x * (p3 + x * (p4 + x * p5)))), x, slope, by_cost


@inlined_stage
def fill_utility(
    common: Common, layout: Layout, table: np.ndarray, work: Work, keeps_x: bool
) -> None:
    """By cell, and the best of each slot in `work.shift`. Follows `weigh_wages`."""
    for slot in range(work.bounds[-1]):
        put(full(-np.inf), work.shift, slot)
    for job in range(job_count(layout)):
        sector, level, slots, offset = locate(layout, work, job)
        rest = apart_from_money(common, work.indices, sector, level)
        for slot in slots:
            amount = stream(table, offset + slot)
            utility, x, slope, by_cost = money(common, work.indices, level, amount)
            if common.is_tied:
                utility += common.tie[level] * get(work.wages, SCORE, slot)
            if keeps_x:
                put(x, work.x, offset + slot)
                put(slope, work.slope, offset + slot)
                if common.has_costs:
                    put(by_cost * (1.0 + common.exponent * x), work.cost_slope, offset + slot)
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
            put(simd.exp_in_range(relative), work.value, offset + slot)
        for node in range(len(work.total)):
            for slot in slots:
                add(
                    common.taste[node, level] * get(work.value, offset + slot),
                    work.total,
                    node,
                    slot,
                )


@inlined_stage
def mean_wage(layout: Layout, indices: np.ndarray, sector: int) -> Lanes:
    return get(indices, lay.AVAILABILITY + layout.centre.shape[1] + sector)


@inlined_stage
def seen_sector(layout: Layout, block: int) -> int:
    """Where the wage is seen, or -1."""
    return layout.blocks[block, lay.SECTOR] if layout.blocks[block, lay.WAGE_SEEN] else -1


@stage
def weigh_wages(common: Common, layout: Layout, block: int, work: Work) -> None:
    """The wage's score at every slot, and its density wherever it is integrated over."""
    first, seen = layout.blocks[block, lay.FIRST_SLOT], seen_sector(layout, block)
    for sector, sd in enumerate(common.wage_sd):
        precision = 1.0 / sd if sd != 0.0 else 0.0
        mean, start = mean_wage(layout, work.indices, sector), work.bounds[sector + 1]
        for slot in range(start, work.bounds[sector + 2]):
            if sector == seen and layout.readings.shape[1]:
                log_wage = get(layout.readings, block, slot - start)
            else:
                log_wage = get(layout.centre, block, sector) + layout.slot_offset[first + slot]
            error = (log_wage - mean) * precision
            z, slope, angle, flatness = wage_errors.score(common.shape, error)
            put(error, work.wages, ERROR, slot)
            put(z, work.wages, SCORE, slot)
            if not common.shape.is_normal:
                put(slope, work.wages, SCORE_SLOPE, slot)
                put(angle, work.wages, ANGLE, slot)
                put(flatness, work.wages, FLATNESS, slot)
            density = full(1.0)
            if sector != seen:
                density = slope * simd.exp_in_range(larger(-0.5 * z * z, -WAGE_RANGE))
            put(density, work.density, slot)


@inlined_stage
def weigh_seat(
    common: Common, layout: Layout, indices: np.ndarray, log_wages: np.ndarray, scores: np.ndarray
) -> Lanes:
    """The log density of one log wage in every sector. Their scores go to `scores`."""
    logs = full(0.0)
    for sector, sd in enumerate(common.wage_sd):
        if sd > 0.0:
            error = (get(log_wages, sector) - mean_wage(layout, indices, sector)) * (1 / sd)
            z, slope, _, _ = wage_errors.score(common.shape, error)
            put(z, scores, sector)
            logs += wage_errors.log_density(common.shape, z, slope) - np.log(sd)
    return logs


@inlined_stage
def fill_rest(
    common: Common,
    jobs: np.ndarray,
    indices: np.ndarray,
    scores: np.ndarray,
    taste: Lanes,
    rest: np.ndarray,
) -> None:
    """By job, all utility but that of money, at given wage scores and a standard normal taste."""
    for job in range(len(jobs)):
        sector, level = jobs[job, 0], jobs[job, 1]
        unseen = common.taste_sd * common.g[level] * taste + common.tie[level] * get(scores, sector)
        put(apart_from_money(common, indices, sector, level) + unseen, rest, job)


@inlined_stage
def list_jobs(layout: Layout, jobs: np.ndarray) -> None:
    """Each job's sector and hours level, into rows of zeros."""
    for job in range(1, len(jobs)):
        sector, below = divmod(job - 1, len(layout.leisure) - 1)
        jobs[job, 0], jobs[job, 1] = sector, below + 1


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
