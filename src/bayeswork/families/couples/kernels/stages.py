"""The steps from theta to V that the kernels share, for one block of couples.

    log V(j, k) = A x + J g1_j g2_k + own1_j + own2_k
    own_j       = B g_j + f + peak_j + z (l0 + l1 h_j / usual hours)        own_0 = 0

Here x = BC(c, a1) and g = BC(L, a3), in the symbols of docs/models/couples.md. `layout` defines
lane, level, job, node, point and cell. `indices` is always indices x WIDTH.
"""

import math

import numpy as np

from bayeswork.families.couples.kernels import layout as lay
from bayeswork.families.couples.kernels.layout import Grid
from bayeswork.families.labour.kernels import wage_errors
from bayeswork.families.labour.kernels.misreporting import report_probabilities
from bayeswork.families.labour.kernels.wage_errors import ErrorShape
from bayeswork.numerics import simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, larger, put, stream
from bayeswork.numerics.vector_math import inlined_stage, kernel, stage

# Rows of `common_terms`. MOMENTS holds the mean and sd that standardise a skewed error. From
# REPORTS on there is a row of log R for each reported level, and then one of its derivative.
G, G_DERIVATIVE, PEAK, TIE, MOMENTS, REPORTS = range(6)
_UNREPORTED = -1e4  # log R of a level that cannot be the true one


@kernel
def common_terms(theta: np.ndarray, grid: Grid) -> np.ndarray:
    """What theta implies for all couples alike: partners x the rows above x levels."""
    most = grid.leisure.shape[1]
    terms = np.zeros((2, REPORTS + 2 * most, most))
    for partner in range(2):
        own, levels = terms[partner], grid.levels[partner]
        error_sd = theta[lay.HOURS_ERROR_SD + partner]
        reports = report_probabilities(grid.hours[partner, :levels], grid.edges[partner], error_sd)
        for level in range(levels):
            own[G, level], own[G_DERIVATIVE, level] = vm.box_cox(
                math.log(grid.leisure[partner, level]), theta[lay.LEISURE_EXPONENT + partner]
            )
            own[PEAK, level] = theta[lay.PEAKS + partner * most + level]
            if level:
                by_hours = theta[lay.TIE_HOURS + partner] * grid.hours[partner, level]
                own[TIE, level] = theta[lay.TIE_WORK + partner] + by_hours
            for said in range(levels):
                can_be = said == level or (error_sd != 0.0 and said > 0 and level > 0)
                own[REPORTS + said, level] = reports[0, said, level] if can_be else _UNREPORTED
                own[REPORTS + most + said, level] = reports[1, said, level]
        shape = wage_errors.shape_of(
            not grid.is_skewed[partner], theta[lay.SKEW + partner], theta[lay.TAILS + partner]
        )
        own[MOMENTS, 0], own[MOMENTS, 1] = shape.mean, shape.sd
    return terms


@inlined_stage
def error_shape(theta: np.ndarray, terms: np.ndarray, grid: Grid, partner: int) -> ErrorShape:
    skew, tails = theta[lay.SKEW + partner], theta[lay.TAILS + partner]
    mean, sd = terms[partner, MOMENTS, 0], terms[partner, MOMENTS, 1]
    return ErrorShape(not grid.is_skewed[partner], skew, tails, mean, sd)


@stage
def fill_indices(
    theta: np.ndarray,
    terms: np.ndarray,
    grid: Grid,
    design: np.ndarray,
    indices: np.ndarray,
    other_utility: np.ndarray,
) -> None:
    """Fill `indices`, and `other_utility` (jobs x WIDTH) with what holds neither x nor z."""
    clear(indices)
    first = len(theta) - len(design)
    for k in range(len(design)):
        add(theta[first + k] * get(design, k), indices, grid.index_of[k])
    for j in range(grid.levels[0]):
        for k in range(grid.levels[1]):
            together = theta[lay.JOINT_LEISURE] * terms[0, G, j] * terms[1, G, k]
            own = _own_utility(terms, indices, 0, j) + _own_utility(terms, indices, 1, k)
            put(own + together, other_utility, j * grid.levels[1] + k)


@inlined_stage
def _own_utility(terms: np.ndarray, indices: np.ndarray, partner: int, level: int) -> Lanes:
    utility = terms[partner, G, level] * get(indices, lay.LEISURE + partner)
    utility += terms[partner, PEAK, level]
    return utility + get(indices, lay.AVAILABILITY + partner) if level else utility


@inlined_stage
def fill_utility(
    exponent: float,
    weight: Lanes,
    terms: np.ndarray,
    levels: np.ndarray,
    scores: tuple[Lanes, Lanes],
    table: np.ndarray,
    cells: np.ndarray,
    other_utility: np.ndarray,
    utility: np.ndarray,
    money: np.ndarray,
) -> Lanes:
    """Fill `utility` (jobs x WIDTH) with log V at one point, and return the highest.

    `weight` is A, `scores` are the partners' z, and `cells` has each job's row of `table`, which
    holds log c. `money` is jobs x (x, dx / da1) x WIDTH, and is filled too.
    """
    best, reciprocal = full(-np.inf), 1.0 / exponent
    for j in range(levels[0]):
        tied = terms[0, TIE, j] * scores[0]
        for k in range(levels[1]):
            job = np.uint64(j * levels[1] + k)
            x, derivative = simd.box_cox(stream(table, cells[job]), exponent, reciprocal)
            put(x, money, job, 0)
            put(derivative, money, job, 1)
            value = weight * x + (get(other_utility, job) + tied + terms[1, TIE, k] * scores[1])
            put(value, utility, job)
            best = larger(value, best)
    return best


@inlined_stage
def log_copula(correlation: float, first: Lanes, second: Lanes) -> Lanes:
    """The log of two normal scores' joint density over the product of their own, but a constant."""
    cross = 2.0 * first * second - correlation * (first * first + second * second)
    return cross * (0.5 * correlation / (1 - correlation**2))
