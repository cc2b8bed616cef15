"""The forward steps that the likelihood and the predictions share, for one slot.

V and the stock of tastes D are kept relative to a running scale. D is converted whenever the
scale moves, so this guards against overflow without changing the model.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.ops import vector_math as vm
from bayeswork.ops.persistence import layout as lay
from bayeswork.ops.persistence.layout import WIDTH, Layout
from bayeswork.ops.vector_math import allocating, inlined_stage, stage

# Bounds on logarithms that keep every product finite.
UTILITY_RANGE, RATE_RANGE, NEARNESS_RANGE = 500.0, 40.0, 50.0
_LEAST_RATE = 1e-17

# Rows of a slot's state.
RHO, DECAY, FRESH, FRESH_SLOPE, TOP, SCALE, KEPT, CARRY, SUM, STOCK = range(10)
STATE_ROWS = 10


class Common(NamedTuple):
    """What theta implies for everyone alike."""

    has_utility: bool
    box_cox: bool
    has_availability: bool
    has_nearness: bool
    degree: int  # the highest power of consumption among the products
    exponent: float
    g: np.ndarray  # periods x jobs: transformed leisure
    g_slope: np.ndarray  # in the leisure exponent
    powers: np.ndarray  # periods x jobs x power of x; power 0 holds the job's constant too
    near: np.ndarray  # to x from, with one more column for having no job before


@allocating
def unpack(theta: np.ndarray, layout: Layout) -> Common:
    terms, (periods, jobs) = layout.terms, layout.leisure.shape
    g, g_slope = layout.leisure.copy(), np.zeros((periods, jobs))
    powers, near = np.zeros((periods, jobs, lay.MAX_DEGREE + 1)), np.zeros((jobs, jobs + 1))
    has_utility = box_cox = has_availability = False
    degree, exponent = 0, 1.0
    for k in range(len(theta)):
        kind, first = terms[k, 0], terms[k, 1]
        if kind == lay.LINEAR:
            has_utility |= first == lay.CONSUMPTION
            has_availability |= first >= lay.AVAILABILITY
        elif kind == lay.CONSUMPTION_EXPONENT:
            box_cox, exponent = True, theta[k]
        elif kind == lay.LEISURE_EXPONENT:
            for t in range(periods):
                for j in range(jobs):
                    g[t, j], g_slope[t, j] = vm.box_cox(np.log(layout.leisure[t, j]), theta[k])
        elif kind == lay.NEARNESS:
            for i in range(jobs):
                for j in range(jobs):
                    near[j, i] += theta[k] * layout.pairs[first, i, j]
    for k in range(len(theta)):
        for t in range(periods):
            for j in range(jobs):
                if terms[k, 0] == lay.CONSTANT:
                    powers[t, j, 0] += theta[k] * layout.loadings[k, j]
                elif terms[k, 0] == lay.PRODUCT:
                    powers[t, j, terms[k, 1]] += theta[k] * g[t, j] ** terms[k, 2]
                    degree = max(degree, terms[k, 1])
    for j in range(jobs):
        for i in range(jobs + 1):
            near[j, i] = np.exp(min(max(near[j, i], -NEARNESS_RANGE), NEARNESS_RANGE))
    has_nearness = len(layout.pairs) > 0
    flags = (has_utility, box_cox, has_availability, has_nearness)
    return Common(*flags, degree, exponent, g, g_slope, powers, near)


@allocating
def tables(count: int, rows: int) -> np.ndarray:
    return vm.table(count * rows, WIDTH).reshape((count, rows, WIDTH))


@stage
def most_slots(layout: Layout) -> int:
    most = 0
    for block in range(len(layout.people)):
        most = max(most, layout.starts[block + 1] - layout.starts[block])
    return most


@stage
def width() -> int:
    """WIDTH as a loop bound that LLVM vectorises."""
    return vm.opaque(WIDTH)


@inlined_stage
def fill(row: np.ndarray, value: float) -> None:
    for n in range(width()):
        row[n] = value


@inlined_stage
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for n in range(width()):
        total += a[n] * b[n]
    return total


@inlined_stage
def add_multiple(row: np.ndarray, factor: float, other: np.ndarray) -> None:
    for n in range(width()):
        row[n] += factor * other[n]


@stage
def linear_indices(
    theta: np.ndarray, layout: Layout, common: Common, slot: int, indices: np.ndarray
) -> None:
    for row in range(len(indices) if common.has_availability else lay.AVAILABILITY):
        fill(indices[row], 0.0)
    for k in range(len(theta)):
        if layout.terms[k, 0] == lay.LINEAR:
            row, column, value = indices[layout.terms[k, 1]], layout.terms[k, 2], theta[k]
            if column == lay.ONE:
                for n in range(width()):
                    row[n] += value
            else:
                add_multiple(row, value, layout.design[slot, column])


@stage
def rates(layout: Layout, slot: int, index: np.ndarray, state: np.ndarray) -> int:
    """rho, d, and the factor on new values with its slope in rho. Counts rates of 0 or less."""
    gap, invalid = layout.gap[slot], 0
    if layout.options[lay.LINEAR_RATE]:
        for n in range(width()):
            invalid += index[n] <= 0
            state[RHO, n] = vm.larger(index[n], _LEAST_RATE)
    else:
        for n in range(width()):
            state[RHO, n] = vm.exp(vm.smaller(vm.larger(index[n], -RATE_RANGE), RATE_RANGE))
    for n in range(width()):
        rho, periods = state[RHO, n], gap[n]
        decay, over_gap = vm.exp(-rho), vm.exp(-periods * rho)
        inverse = 1.0 / vm.complement(rho, decay)
        fresh = vm.complement(periods * rho, over_gap) * inverse
        state[DECAY, n], state[FRESH, n] = decay, fresh
        state[FRESH_SLOPE, n] = (periods * over_gap - fresh * decay) * inverse
    return invalid


@stage
def utilities(
    common: Common,
    period: int,
    indices: np.ndarray,
    consumption: np.ndarray,
    x: np.ndarray,
    slope: np.ndarray,
    u: np.ndarray,
) -> None:
    """`consumption` is in logs for Box-Cox; `slope` is that of x in its exponent."""
    a, b, exponent = indices[lay.CONSUMPTION], indices[lay.LEISURE], common.exponent
    for j in range(len(u)):
        g, powers = common.g[period, j], common.powers[period, j]
        constant, x_j, slope_j, u_j = powers[0], x[j], slope[j], u[j]
        if not common.has_utility:
            fill(u_j, constant)
        elif not common.box_cox:
            for n in range(width()):
                x_j[n] = consumption[j, n]
                u_j[n] = a[n] * consumption[j, n] + b[n] * g + constant
        elif abs(exponent) < vm.NEAR_ZERO:
            for n in range(width()):
                value, slope_j[n] = vm.box_cox_near_zero(consumption[j, n], exponent)
                x_j[n], u_j[n] = value, a[n] * value + b[n] * g + constant
        else:
            reciprocal = 1.0 / exponent
            for n in range(width()):
                value, slope_j[n] = vm.box_cox_closed(consumption[j, n], exponent, reciprocal)
                x_j[n], u_j[n] = value, a[n] * value + b[n] * g + constant
        if common.degree:
            c1, c2, c3, c4, c5 = powers[1], powers[2], powers[3], powers[4], powers[5]
            for n in range(width()):
                v = x_j[n]
                u_j[n] += v * (c1 + v * (c2 + v * (c3 + v * (c4 + v * c5))))
        if common.has_availability:
            add_multiple(u_j, 1.0, indices[lay.AVAILABILITY + j])


@stage
def advance(gap: np.ndarray, before: np.ndarray, state: np.ndarray, value: np.ndarray) -> None:
    """Turns utilities into V, and moves the stock on: D = carry + fresh * S."""
    top, scale, total = state[TOP], state[SCALE], state[SUM]
    fill(top, -np.inf)
    for j in range(len(value)):
        for n in range(width()):
            top[n] = vm.larger(value[j, n], top[n])
    for n in range(width()):
        faded = before[SCALE, n] - gap[n] * state[RHO, n] if before[STOCK, n] > 0 else -np.inf
        scale[n] = vm.larger(top[n], faded)
        state[KEPT, n] = vm.exp(faded - scale[n])
    fill(total, 0.0)
    for j in range(len(value)):
        row = value[j]
        for n in range(width()):
            row[n] = vm.exp(vm.larger(row[n] - scale[n], -UTILITY_RANGE))
            total[n] += row[n]
    for n in range(width()):
        state[CARRY, n] = state[KEPT, n] * before[STOCK, n]
        state[STOCK, n] = state[CARRY, n] + state[FRESH, n] * total[n]
