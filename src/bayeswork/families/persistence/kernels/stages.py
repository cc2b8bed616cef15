"""The forward steps that the likelihood and the predictions share, for one slot.

V and the stock of tastes D are kept relative to a running scale. D is converted whenever the
scale moves, so this guards against overflow without changing the model.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.kernels.layout import Layout
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, full, get, larger, put, smaller, stream, where
from bayeswork.numerics.vector_math import allocating, inlined_stage, stage

# Bounds on logarithms that keep every product finite.
UTILITY_RANGE, RATE_RANGE, NEARNESS_RANGE = 500.0, 40.0, 50.0
LEAST_RATE = 1e-17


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
    runs: np.ndarray  # of linear terms: (row of the index table, first term, one past the last)


@allocating
def unpack(theta: np.ndarray, layout: Layout) -> Common:
    terms, (periods, jobs) = layout.terms, layout.leisure.shape
    g, g_slope = layout.leisure.copy(), np.zeros((periods, jobs))
    powers, near = np.zeros((periods, jobs, lay.MAX_DEGREE + 1)), np.zeros((jobs, jobs + 1))
    has_utility = box_cox = has_availability = False
    degree, exponent, count, runs = 0, 1.0, 0, np.zeros((len(theta), 3), dtype=np.int64)
    for k in range(len(theta)):
        kind, first = terms[k, 0], terms[k, 1]
        if kind == lay.LINEAR:
            has_utility |= first == lay.CONSUMPTION
            has_availability |= first >= lay.AVAILABILITY
            if count == 0 or runs[count - 1, 0] != first:
                runs[count, 0], runs[count, 1], count = first, k, count + 1
            runs[count - 1, 2] = k + 1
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
    flags = (has_utility, box_cox, has_availability, len(layout.pairs) > 0)
    return Common(*flags, degree, exponent, g, g_slope, powers, near, runs[:count])


@allocating
def tables(count: int, rows: int) -> np.ndarray:
    return vm.table(count * rows, WIDTH).reshape((count, rows, WIDTH))


@stage
def most_slots(layout: Layout) -> int:
    most = 0
    for block in range(len(layout.people)):
        most = max(most, layout.starts[block + 1] - layout.starts[block])
    return most


@inlined_stage
def linear_indices(
    theta: np.ndarray, layout: Layout, common: Common, slot: int, indices: np.ndarray
) -> None:
    """The terms of one index are next to each other; an index without any stays 0."""
    for run in range(len(common.runs)):
        index = full(0.0)
        for k in range(common.runs[run, 1], common.runs[run, 2]):
            index += theta[k] * covariate(layout, slot, k)
        put(index, indices, common.runs[run, 0])


@inlined_stage
def covariate(layout: Layout, slot: int, k: int) -> Lanes:
    column = layout.terms[k, 2]
    return full(1.0) if column == lay.ONE else stream(layout.design, slot, column)


@inlined_stage
def rate(layout: Layout, index: Lanes) -> Lanes:
    if layout.options[lay.LINEAR_RATE]:
        return larger(index, LEAST_RATE)
    return simd.exp_in_range(smaller(larger(index, -RATE_RANGE), RATE_RANGE))


@inlined_stage
def freshness(gap: Lanes, rho: Lanes) -> tuple[Lanes, Lanes]:
    """The factor on new values, (1 - d**gap) / (1 - d), and its slope in rho."""
    if simd.total(where(gap > 1, 1.0, 0.0)) == 0:
        return gap, full(0.0)
    decay, over_gap = simd.exp(0.0 - rho), simd.exp(0.0 - gap * rho)
    inverse = 1.0 / simd.complement(rho, decay)
    fresh = simd.complement(gap * rho, over_gap) * inverse
    return fresh, (gap * over_gap - fresh * decay) * inverse


@inlined_stage
def utilities(
    common: Common,
    period: int,
    indices: np.ndarray,
    consumption: np.ndarray,
    x: np.ndarray,
    slope: np.ndarray,
    u: np.ndarray,
) -> Lanes:
    """Returns the largest. `consumption` is in logs for Box-Cox; `slope` is x's in its exponent."""
    g, powers, top = common.g[period], common.powers[period], full(-np.inf)
    reciprocal = 1.0 / common.exponent
    for j in range(len(u) * common.has_utility):
        amount = stream(consumption, j)
        if common.box_cox:
            amount, in_exponent = simd.box_cox(amount, common.exponent, reciprocal)
            put(in_exponent, slope, j)
        put(amount, x, j)
    for j in range(len(u)):
        utility = powers[j, 0] + get(indices, lay.LEISURE) * g[j]
        if common.has_utility:
            utility += get(indices, lay.CONSUMPTION) * get(x, j)
        if common.degree:
            higher = full(0.0)
            for p in range(common.degree, 0, -1):
                higher = (higher + powers[j, p]) * get(x, j)
            utility += higher
        if common.has_availability:
            utility += get(indices, lay.AVAILABILITY + j)
        put(utility, u, j)
        top = larger(utility, top)
    return top


@inlined_stage
def rescale(scale: Lanes, stock: Lanes, fade: Lanes, top: Lanes) -> tuple[Lanes, Lanes]:
    """The next scale, and the factor that carries the stock over to it."""
    faded = where(stock > 0, scale - fade, -np.inf)
    scale = larger(top, faded)
    return scale, where(stock > 0, simd.exp_in_range(larger(faded - scale, -700.0)), 0.0)


@inlined_stage
def exponentiate(value: np.ndarray, scale: Lanes) -> Lanes:
    """Turns utilities, which are at most `scale`, into V. Returns their sum."""
    total = full(0.0)
    for j in range(len(value)):
        v = simd.exp_in_range(larger(get(value, j) - scale, -UTILITY_RANGE))
        put(v, value, j)
        total += v
    return total
