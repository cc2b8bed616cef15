"""The forward steps that the likelihood and the predictions share, for one slot.

    log V_j = a x_j + b g_j + sum over (p, q) of theta_pq x_j^p g_j^q + f_j

Here x and g are transformed consumption and leisure. Their weights a and b, each job's term f_j and
the rate are linear indices of the covariates. Unless stated, an array is jobs x WIDTH.

V and the stock of tastes D are divided by exp(scale), where the scale follows the largest utility.
D is converted whenever the scale moves, so this guards against overflow without changing the model.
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


class SharedTerms(NamedTuple):
    """The parts of the model that depend on theta but not on the person."""

    has_utility: bool
    box_cox: bool
    has_availability: bool
    has_nearness: bool
    degree: int  # the highest power of consumption among the products
    exponent: float  # of consumption
    g: np.ndarray  # periods x jobs: transformed leisure
    g_derivative: np.ndarray  # periods x jobs: the derivative of g in the leisure exponent
    powers: np.ndarray  # periods x jobs x power of x; power 0 includes job constants
    nearness: np.ndarray  # to x from: exp(phi z), with one more column for having no job before
    runs: np.ndarray  # of linear terms: (row of the index table, first term, one past the last)


@allocating
def unpack(theta: np.ndarray, layout: Layout) -> SharedTerms:
    """Works out from theta the terms that everyone shares."""
    terms, (periods, jobs) = layout.terms, layout.leisure.shape
    g, g_derivative = layout.leisure.copy(), np.zeros((periods, jobs))
    powers, nearness = np.zeros((periods, jobs, lay.MAX_DEGREE + 1)), np.zeros((jobs, jobs + 1))
    has_utility = box_cox = has_availability = False
    degree, exponent = 0, 1.0
    runs, count = np.zeros((len(theta), 3), dtype=np.int64), 0
    for k in range(len(theta)):
        kind, first = terms[k, 0], terms[k, 1]
        if kind == lay.LINEAR:
            has_utility |= first == lay.CONSUMPTION
            has_availability |= first >= lay.AVAILABILITY
            if count == 0 or runs[count - 1, 0] != first:
                runs[count, 0], runs[count, 1] = first, k
                count += 1
            runs[count - 1, 2] = k + 1
        elif kind == lay.CONSUMPTION_EXPONENT:
            box_cox, exponent = True, theta[k]
        elif kind == lay.LEISURE_EXPONENT:
            for t in range(periods):
                for j in range(jobs):
                    g[t, j], g_derivative[t, j] = vm.box_cox(np.log(layout.leisure[t, j]), theta[k])
        elif kind == lay.NEARNESS:
            for i in range(jobs):
                for j in range(jobs):
                    nearness[j, i] += theta[k] * layout.pairs[first, i, j]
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
            nearness[j, i] = np.exp(min(max(nearness[j, i], -NEARNESS_RANGE), NEARNESS_RANGE))
    flags = (has_utility, box_cox, has_availability, len(layout.pairs) > 0)
    return SharedTerms(*flags, degree, exponent, g, g_derivative, powers, nearness, runs[:count])


@allocating
def tables(count: int, rows: int) -> np.ndarray:
    """An aligned array of zeros, count x rows x WIDTH."""
    return vm.table(count * rows, WIDTH).reshape((count, rows, WIDTH))


@stage
def most_slots(layout: Layout) -> int:
    """The largest number of slots in a block."""
    most = 0
    for block in range(len(layout.people)):
        most = max(most, layout.starts[block + 1] - layout.starts[block])
    return most


@inlined_stage
def linear_indices(
    theta: np.ndarray, layout: Layout, shared: SharedTerms, slot: int, indices: np.ndarray
) -> None:
    """Fills `indices`, the slot's index table: (AVAILABILITY + jobs) x WIDTH.

    The terms of one index are next to each other in theta. An index without any stays 0.
    """
    for run in range(len(shared.runs)):
        index = full(0.0)
        for k in range(shared.runs[run, 1], shared.runs[run, 2]):
            index += theta[k] * covariate(layout, slot, k)
        put(index, indices, shared.runs[run, 0])


@inlined_stage
def covariate(layout: Layout, slot: int, k: int) -> Lanes:
    """The covariate that multiplies theta[k] in this slot."""
    column = layout.terms[k, 2]
    return full(1.0) if column == lay.ONE else stream(layout.design, slot, column)


@inlined_stage
def rate(layout: Layout, index: Lanes) -> Lanes:
    """The rate rho at which tastes fade, from its linear index."""
    if layout.options[lay.LINEAR_RATE]:
        return larger(index, LEAST_RATE)
    return simd.exp_in_range(smaller(larger(index, -RATE_RANGE), RATE_RANGE))


@inlined_stage
def gap_factor(gap: Lanes, rho: Lanes) -> tuple[Lanes, Lanes]:
    """The factor G = (1 - d^gap) / (1 - d) on V after a gap, and its derivative in rho."""
    if simd.total(where(gap > 1, 1.0, 0.0)) == 0:
        return gap, full(0.0)
    decay, over_gap = simd.exp(0.0 - rho), simd.exp(0.0 - gap * rho)
    inverse = 1.0 / simd.complement(rho, decay)
    factor = simd.complement(gap * rho, over_gap) * inverse
    return factor, (gap * over_gap - factor * decay) * inverse


@inlined_stage
def utilities(
    shared: SharedTerms,
    period: int,
    indices: np.ndarray,
    consumption: np.ndarray,
    x: np.ndarray,
    x_derivative: np.ndarray,
    log_v: np.ndarray,
) -> Lanes:
    """Fills `log_v` with each job's log V, and returns the largest.

    Also fills `x`, and `x_derivative` with the derivative of x in its exponent. `consumption` is in
    logs for Box-Cox utility.
    """
    g, powers, largest = shared.g[period], shared.powers[period], full(-np.inf)
    reciprocal = 1.0 / shared.exponent
    for j in range(len(log_v) if shared.has_utility else 0):
        amount = stream(consumption, j)
        if shared.box_cox:
            amount, derivative = simd.box_cox(amount, shared.exponent, reciprocal)
            put(derivative, x_derivative, j)
        put(amount, x, j)
    for j in range(len(log_v)):
        utility = powers[j, 0] + get(indices, lay.LEISURE) * g[j]
        if shared.has_utility:
            utility += get(indices, lay.CONSUMPTION) * get(x, j)
        if shared.degree:
            higher = full(0.0)
            for p in range(shared.degree, 0, -1):
                higher = (higher + powers[j, p]) * get(x, j)
            utility += higher
        if shared.has_availability:
            utility += get(indices, lay.AVAILABILITY + j)
        put(utility, log_v, j)
        largest = larger(utility, largest)
    return largest


@inlined_stage
def rescale(scale: Lanes, stock: Lanes, log_discount: Lanes, largest: Lanes) -> tuple[Lanes, Lanes]:
    """The next scale, and the factor that discounts the stock and converts it to that scale."""
    discounted = where(stock > 0, scale - log_discount, -np.inf)
    scale = larger(largest, discounted)
    return scale, where(stock > 0, simd.exp_in_range(larger(discounted - scale, -700.0)), 0.0)


@inlined_stage
def exponentiate(value: np.ndarray, scale: Lanes) -> Lanes:
    """Turns log V, which is at most `scale`, into V in place, and returns the sum of V."""
    total = full(0.0)
    for j in range(len(value)):
        v = simd.exp_in_range(larger(get(value, j) - scale, -UTILITY_RANGE))
        put(v, value, j)
        total += v
    return total
