"""The couples' log likelihood and its gradient, in one pass over the data.

In the symbols of docs/models/couples.md, a couple's likelihood is

    sum over p of q_p N_p / S_p        N_p = sum over jobs of R1_j R2_k V_p(j, k)

Here p runs over the points, S_p is the sum of all V, and R is the probability of the level that a
partner reported, given the true one. An implied wage counts only at the level that implies it.

q_p is the density of the wages that are seen, times the share of the unseen ones given those. The
shares are in proportion to the joint density times the nodes' widths, and sum to 1 over each
*stratum*: the points that have the same seen wages. With r_p the part of point p in the likelihood,
and r the sum of those over its stratum,

    d log likelihood = sum over p of r_p (d log N_p - d log S_p + d log seen density)
                                     + (r_p - share_p r) d log joint density

`stages` works out V, and `layout` has the shapes of the data. `d_name` is a derivative in `name`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayeswork.families.couples.kernels import layout as lay
from bayeswork.families.couples.kernels import stages as st
from bayeswork.families.couples.kernels.layout import Grid, Layout
from bayeswork.families.labour.kernels import wage_errors
from bayeswork.numerics import WIDTH, even_runs, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, larger, put
from bayeswork.numerics.vector_math import inlined_stage, kernel, stage

# Bounds that keep every product a normal number. They bind only on what is this much less likely
# than the best job or wage.
_LEAST_UTILITY, _LEAST_DENSITY, _LEAST_REPORT, _TINY = -450.0, -100.0, -100.0, 1e-300
_FIELDS = lay.GRID_FIELDS

# Rows of `Workspace.nodes`: what `wage_errors.score` gives, and derivatives.
_ERROR, _SCORE, _SLOPE, _ANGLE, _ASINH_SLOPE, _DENSITY, _D_DENSITY, _D_SCORE = range(8)
_SHARE, _Q, _PART = range(3)  # rows of `Workspace.points`
_BEST, _MASS, _PARTS = range(3)  # rows of `Workspace.strata`
# Rows of `Workspace.sums`, for the moments that standardise each partner's skewed error.
_D_MEAN, _D_SD = 0, 2


class Workspace(NamedTuple):
    """The tables of one block. All but the first have a last axis of WIDTH."""

    reports: np.ndarray  # nodes x (R, dR / dtau) x levels
    nodes: np.ndarray  # the first partner's nodes and then the second's x the rows above
    points: np.ndarray  # points x the rows above
    strata: np.ndarray  # strata x the rows above
    indices: np.ndarray
    other_utility: np.ndarray  # jobs
    value: np.ndarray  # jobs: log V, then V over the highest
    money: np.ndarray  # jobs x (x, dx / da1)
    d_jobs: np.ndarray  # jobs: in log V, summed over points
    d_levels: np.ndarray  # nodes x levels: in log V, summed over the other partner's
    d_indices: np.ndarray
    d_theta: np.ndarray  # entries of theta; it is summed over blocks, as is the next
    sums: np.ndarray  # the rows above


@kernel
def log_likelihood(
    theta: np.ndarray, weights: np.ndarray, *arrays: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The weighted log likelihood, its gradient in theta, and its unweighted terms.

    `weights` and the terms are 1 x couples. `arrays` are the fields of a `Grid` and a `Layout`.
    """
    grid, layout = Grid(*arrays[:_FIELDS]), Layout(*arrays[_FIELDS:])
    terms = st.common_terms(theta, grid)
    nodes = points = 0
    for block in layout.blocks:
        nodes = max(nodes, block[lay.NODES] + block[lay.NODES + 1])
        points = max(points, block[lay.POINTS])
    jobs, most = layout.cells.shape[1], grid.leisure.shape[1]
    work = Workspace(
        np.zeros((nodes, 2, most)),
        vm.table(nodes * 8, WIDTH).reshape((nodes, 8, WIDTH)),
        vm.table(points * 3, WIDTH).reshape((points, 3, WIDTH)),
        vm.table(nodes * 3, WIDTH).reshape((nodes, 3, WIDTH)),
        vm.table(lay.INDICES, WIDTH),
        vm.table(jobs, WIDTH),
        vm.table(jobs, WIDTH),
        vm.table(jobs * 2, WIDTH).reshape((jobs, 2, WIDTH)),
        vm.table(jobs, WIDTH),
        vm.table(nodes * most, WIDTH).reshape((nodes, most, WIDTH)),
        vm.table(lay.INDICES, WIDTH),
        vm.table(len(theta), WIDTH),
        vm.table(_D_SD + 2, WIDTH),
    )
    gradient, pointwise = np.zeros(len(theta)), np.zeros(weights.shape)
    lane = vm.table(2, WIDTH)  # the weights, and the terms
    total = 0.0
    for b in range(len(layout.blocks)):
        people = layout.people[b]
        for n in range(WIDTH):
            lane[0, n] = weights[0, people[n]] if people[n] >= 0 else 0.0
        total += _block(theta, terms, grid, layout, b, work, lane)
        for n in range(WIDTH):
            if people[n] >= 0:
                pointwise[0, people[n]] = lane[1, n]
    _fill_gradient(theta, terms, grid, work, gradient)
    return (total if np.isfinite(theta.sum()) else np.nan), gradient, pointwise


def split(data: list[np.ndarray], count: int) -> list[list[np.ndarray]]:
    """Divide the data into at most `count` parts of about equal cost, whose totals add up."""
    grid, layout = data[:_FIELDS], Layout(*data[_FIELDS:])
    by_block = ("blocks", "people", "design")
    return [
        [*grid, *layout._replace(**{name: getattr(layout, name)[run] for name in by_block})]
        for run in even_runs(layout.blocks[:, lay.POINTS], count)
    ]


@stage
def _block(
    theta: np.ndarray,
    terms: np.ndarray,
    grid: Grid,
    layout: Layout,
    b: int,
    work: Workspace,
    lane: np.ndarray,
) -> float:
    """One block's weighted log likelihood. Its derivatives are added to `work.d_theta`."""
    block, design = layout.blocks[b], layout.design[b]
    first, stop = block[lay.FIRST_POINT], block[lay.FIRST_POINT] + block[lay.POINTS]
    points = layout.points[first:stop]
    st.fill_indices(theta, terms, grid, design, work.indices, work.other_utility)
    for partner in range(2):
        _fill_nodes(theta, terms, grid, layout, block, partner, work)
    log_scale = _weigh_points(theta[lay.CORRELATION], block, points, work)
    table, cells = layout.table[block[lay.FIRST_CELL] :], layout.cells[first:stop]
    likelihood, d_x, d_exponent, d_errors = _sum_over_points(
        theta[lay.CONSUMPTION_EXPONENT], terms, grid.levels, block, points, table, cells, work
    )
    logs = log_scale + simd.log(likelihood)
    put(logs, lane, 1)

    scale = get(lane, 0) / likelihood  # turns derivatives of the likelihood into those of its log
    clear(work.d_indices)
    put(d_x * scale, work.d_indices, lay.CONSUMPTION)
    d_exponent *= get(work.indices, lay.CONSUMPTION)
    add(d_exponent * scale, work.d_theta, lay.CONSUMPTION_EXPONENT)
    _through_jobs(theta, terms, grid, scale, work)
    _through_points(theta[lay.CORRELATION], block, points, scale, work)
    for partner in range(2):
        add(d_errors[partner] * scale, work.d_theta, lay.HOURS_ERROR_SD + partner)
        _through_nodes(theta, terms, grid, block, partner, scale, work)
    for k in range(len(design)):
        d_coefficient = get(work.d_indices, grid.index_of[k]) * get(design, k)
        add(d_coefficient, work.d_theta, len(theta) - len(design) + k)
    return simd.total(get(lane, 0) * logs)


@stage
def _fill_nodes(
    theta: np.ndarray,
    terms: np.ndarray,
    grid: Grid,
    layout: Layout,
    block: np.ndarray,
    partner: int,
    work: Workspace,
) -> None:
    """Fill one partner's part of `work.nodes` and `work.reports`, and clear its derivatives."""
    known, sd = block[lay.KNOWN + partner], theta[lay.WAGE_SD + partner]
    shape = st.error_shape(theta, terms, grid, partner)
    most, said = terms.shape[2], st.REPORTS + block[lay.REPORTED + partner]
    for own in range(block[lay.NODES + partner]):
        node, row = own + partner * block[lay.NODES], own + block[lay.FIRST_NODE + partner]
        rows = work.nodes[node]
        clear(rows)
        clear(work.d_levels[node])
        for level in range(grid.levels[partner]):
            logs = terms[partner, said, level]
            counts = logs > _LEAST_REPORT and (known != lay.IMPLIED or level == own + 1)
            probability = math.exp(logs) if counts else 0.0
            work.reports[node, 0, level] = probability
            work.reports[node, 1, level] = probability * terms[partner, said + most, level]
        if known != lay.GIVEN:
            mean = get(work.indices, lay.MEAN_WAGE + partner)
            error = (get(layout.log_wages, row) - mean) * (1 / sd)
            z, slope, angle, asinh_slope = wage_errors.score(shape, error)
            put(error, rows, _ERROR)
            put(z, rows, _SCORE)
            put(slope, rows, _SLOPE)
            put(angle, rows, _ANGLE)
            put(asinh_slope, rows, _ASINH_SLOPE)
            density = wage_errors.log_density(shape, z, slope) + get(layout.log_widths, row)
            put(density - math.log(sd), rows, _DENSITY)


@inlined_stage
def _seen_partner(block: np.ndarray) -> int:
    """Whose nodes are the strata: 0 or 1. It is -1 if both wages are unseen, and 2 if neither."""
    if block[lay.KNOWN] == lay.UNSEEN:
        return -1 if block[lay.KNOWN + 1] == lay.UNSEEN else 1
    return 0 if block[lay.KNOWN + 1] == lay.UNSEEN else 2


@stage
def _weigh_points(
    correlation: float, block: np.ndarray, points: np.ndarray, work: Workspace
) -> Lanes:
    """Fill in each point's share and q, and return the log of the scale that q is relative to."""
    nodes, strata, seen = work.nodes, work.strata, _seen_partner(block)
    for stratum in range(len(strata)):
        clear(strata[stratum])
        put(full(-np.inf), strata, stratum, _BEST)
    log_scale = full(-np.inf)
    for p in range(len(points)):
        first, second = points[p, 0], block[lay.NODES] + points[p, 1]
        logs = st.log_copula(correlation, get(nodes, first, _SCORE), get(nodes, second, _SCORE))
        logs += get(nodes, first, _DENSITY) + get(nodes, second, _DENSITY)
        if seen == 2:
            logs -= 0.5 * math.log(1 - correlation**2)
        else:
            stratum = points[p, seen] if seen >= 0 else 0
            put(larger(logs, get(strata, stratum, _BEST)), strata, stratum, _BEST)
            put(logs, work.points, p, _SHARE)
            logs = get(nodes, second if seen else first, _DENSITY) if seen >= 0 else full(0.0)
        put(logs, work.points, p, _Q)
        log_scale = larger(logs, log_scale)
    for p in range(len(points) if seen < 2 else 0):
        stratum = points[p, seen] if seen >= 0 else 0
        share = _relative(get(work.points, p, _SHARE), get(strata, stratum, _BEST))
        put(share, work.points, p, _SHARE)
        add(share, strata, stratum, _MASS)
    for p in range(len(points)):
        q = _relative(get(work.points, p, _Q), log_scale)
        if seen < 2:
            stratum = points[p, seen] if seen >= 0 else 0
            put(get(work.points, p, _SHARE) / get(strata, stratum, _MASS), work.points, p, _SHARE)
            q *= get(work.points, p, _SHARE)
        put(q, work.points, p, _Q)
    return log_scale


@inlined_stage
def _relative(logs: Lanes, best: Lanes) -> Lanes:
    return simd.exp_in_range(larger(logs - best, _LEAST_DENSITY))


@stage
def _sum_over_points(
    exponent: float,
    terms: np.ndarray,
    levels: np.ndarray,
    block: np.ndarray,
    points: np.ndarray,
    table: np.ndarray,
    cells: np.ndarray,
    work: Workspace,
) -> tuple[Lanes, Lanes, Lanes, tuple[Lanes, Lanes]]:
    """The likelihood, and its derivatives in A, in a1 (over A) and in each partner's tau.

    Also fills each point's part in it, `work.d_jobs` and `work.d_levels`.
    """
    value, money, reports = work.value, work.money, work.reports
    weight = get(work.indices, lay.CONSUMPTION)
    clear(work.d_jobs)
    likelihood = full(_TINY)
    d_x = d_exponent = d_first_error = d_second_error = full(0.0)
    for p in range(len(points)):
        first, second = np.uint64(points[p, 0]), np.uint64(block[lay.NODES] + points[p, 1])
        scores = get(work.nodes, first, _SCORE), get(work.nodes, second, _SCORE)
        best = st.fill_utility(
            exponent,
            weight,
            terms,
            levels,
            scores,
            table,
            cells[p],
            work.other_utility,
            value,
            money,
        )
        total = full(0.0)
        for job in range(len(value)):
            relative = simd.exp_in_range(larger(get(value, job) - best, _LEAST_UTILITY))
            put(relative, value, job)
            total += relative
        reciprocal = 1.0 / total
        d_chosen = get(work.points, p, _Q) * reciprocal

        part = full(0.0)
        for j in range(levels[0]):
            if reports[first, 0, j] > 0.0:
                for k in range(levels[1]):
                    if reports[second, 0, k] > 0.0:
                        chosen = d_chosen * get(value, j * levels[1] + k)
                        part += chosen * (reports[first, 0, j] * reports[second, 0, k])
                        d_first_error += chosen * (reports[first, 1, j] * reports[second, 0, k])
                        d_second_error += chosen * (reports[first, 0, j] * reports[second, 1, k])
        put(part, work.points, p, _PART)
        likelihood += part

        minus_d_total = part * reciprocal
        for j in range(levels[0]):
            d_level, if_chosen = full(0.0), d_chosen * reports[first, 0, j]
            for k in range(levels[1]):
                job = j * levels[1] + k
                d_job = get(value, job) * (if_chosen * reports[second, 0, k] - minus_d_total)
                d_x += d_job * get(money, job, 0)
                d_exponent += d_job * get(money, job, 1)
                d_level += d_job
                add(d_job, work.d_jobs, job)
                add(d_job, work.d_levels, second, k)
            add(d_level, work.d_levels, first, j)
    return likelihood, d_x, d_exponent, (d_first_error, d_second_error)


@stage
def _through_jobs(
    theta: np.ndarray, terms: np.ndarray, grid: Grid, scale: Lanes, work: Workspace
) -> None:
    """Carry `work.d_jobs` back to the terms of leisure, availability and the peaks."""
    joint, most = theta[lay.JOINT_LEISURE], terms.shape[2]
    for job in range(len(work.d_jobs)):
        d_job, pair = get(work.d_jobs, job) * scale, divmod(job, grid.levels[1])
        together = terms[0, st.G, pair[0]] * terms[1, st.G, pair[1]]
        add(d_job * together, work.d_theta, lay.JOINT_LEISURE)
        for partner in range(2):
            level, other = pair[partner], terms[1 - partner, st.G, pair[1 - partner]]
            d_g = d_job * (get(work.indices, lay.LEISURE + partner) + joint * other)
            d_g *= terms[partner, st.G_DERIVATIVE, level]
            add(d_g, work.d_theta, lay.LEISURE_EXPONENT + partner)
            add(d_job * terms[partner, st.G, level], work.d_indices, lay.LEISURE + partner)
            add(d_job, work.d_theta, lay.PEAKS + partner * most + level)
            if level:
                add(d_job, work.d_indices, lay.AVAILABILITY + partner)


@stage
def _through_points(
    correlation: float, block: np.ndarray, points: np.ndarray, scale: Lanes, work: Workspace
) -> None:
    """Carry the points' parts back to the correlation, and to the nodes' densities and scores."""
    nodes, seen, spread = work.nodes, _seen_partner(block), 1 / (1 - correlation**2)
    for p in range(len(points) if seen < 2 else 0):
        add(get(work.points, p, _PART), work.strata, points[p, seen] if seen >= 0 else 0, _PARTS)
    for p in range(len(points)):
        pair = points[p, 0], block[lay.NODES] + points[p, 1]
        part = d_joint = get(work.points, p, _PART) * scale
        if seen < 2:
            parts = get(work.strata, points[p, seen] if seen >= 0 else 0, _PARTS) * scale
            d_joint = part - get(work.points, p, _SHARE) * parts
        scores = get(nodes, pair[0], _SCORE), get(nodes, pair[1], _SCORE)
        gaps = scores[1] - correlation * scores[0], scores[0] - correlation * scores[1]
        d_correlation = (gaps[0] * gaps[1] * spread + correlation) * spread
        add(d_joint * d_correlation, work.d_theta, lay.CORRELATION)
        for partner in range(2):
            add(part if partner == seen else d_joint, nodes, pair[partner], _D_DENSITY)
            add(d_joint * gaps[partner] * (correlation * spread), nodes, pair[partner], _D_SCORE)


@stage
def _through_nodes(
    theta: np.ndarray,
    terms: np.ndarray,
    grid: Grid,
    block: np.ndarray,
    partner: int,
    scale: Lanes,
    work: Workspace,
) -> None:
    """Carry one partner's derivatives by node back to her ties and her wage equation."""
    if block[lay.KNOWN + partner] == lay.GIVEN:
        return
    shape, sd = st.error_shape(theta, terms, grid, partner), theta[lay.WAGE_SD + partner]
    for own in range(block[lay.NODES + partner]):
        node = own + partner * block[lay.NODES]
        rows = work.nodes[node]
        error, z, d_density = get(rows, _ERROR), get(rows, _SCORE), get(rows, _D_DENSITY)
        d_z = get(rows, _D_SCORE)
        for level in range(1, grid.levels[partner]):
            d_level = get(work.d_levels, node, level) * scale
            d_z += d_level * terms[partner, st.TIE, level]
            add(d_level * z, work.d_theta, lay.TIE_WORK + partner)
            add(d_level * z * grid.hours[partner, level], work.d_theta, lay.TIE_HOURS + partner)
        d_x, d_angle = wage_errors.through_score(
            shape, error, z, get(rows, _SLOPE), get(rows, _ASINH_SLOPE), d_density, d_z
        )
        d_spread = d_x * error * shape.sd + d_density  # in the log of the sd of x
        add(d_x * (-shape.sd / sd), work.d_indices, lay.MEAN_WAGE + partner)
        add(d_spread * (-1 / sd), work.d_theta, lay.WAGE_SD + partner)
        if not shape.is_normal:
            d_tails = d_angle * get(rows, _ANGLE) + d_density
            add(d_tails * (-1 / shape.tails), work.d_theta, lay.TAILS + partner)
            add(d_angle * (-1 / shape.tails), work.d_theta, lay.SKEW + partner)
            add(d_x, work.sums, _D_MEAN + partner)
            add(d_spread * (1 / shape.sd), work.sums, _D_SD + partner)


@stage
def _fill_gradient(
    theta: np.ndarray, terms: np.ndarray, grid: Grid, work: Workspace, gradient: np.ndarray
) -> None:
    for k in range(len(theta)):
        gradient[k] = simd.total(get(work.d_theta, k))
    for partner in range(2):
        if grid.is_skewed[partner]:
            d_skew, d_tails = wage_errors.through_moments(
                st.error_shape(theta, terms, grid, partner),
                simd.total(get(work.sums, _D_MEAN + partner)),
                simd.total(get(work.sums, _D_SD + partner)),
            )
            gradient[lay.SKEW + partner] += d_skew
            gradient[lay.TAILS + partner] += d_tails
