"""The steps from theta to V that all the kernels share, for one block of people.

    log V(j, h) = u + f_j + peak_j(h) + z_j (l0 + l1 h / usual hours)       log V(no work) = u
    u           = A x + B g + sum of b_pq x^p g^q

Under Box-Cox utility x = BC(C, a1), g = BC(L, a3), and the only product has b_11 = a9. For a
polynomial x = C and g = L. A random taste adds a normal term to B. The symbols are those of
docs/models/job-choice.md, and `layout` defines lane, level, job, node, cell and point.

An index is a linear function of covariates: A, B, the fixed cost, each f_j and each mean log
wage. `indices` is always indices x WIDTH, with the rows that `layout` names.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels.common_terms import CommonTerms
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.labour.kernels import wage_errors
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
WAGE_RANGE = 60.0


# Rows of `Workspace.wages`: the standardised error, then what `wage_errors.score` makes of it.
ERROR, SCORE, SCORE_DERIVATIVE, ANGLE, ASINH_DERIVATIVE = range(5)


class Workspace(NamedTuple):
    """The tables of one block. All but the first have a last axis of WIDTH."""

    bounds: np.ndarray  # sectors + 2: sector j has the nodes from bounds[j + 1] to bounds[j + 2]
    indices: np.ndarray  # indices
    x: np.ndarray  # cells
    derivative: np.ndarray  # cells: dx / da1 for Box-Cox, du / dx for a polynomial
    value: np.ndarray  # cells: log V, then V over exp(shift); both without a random taste
    shift: np.ndarray  # nodes: what is taken off log V before exponentiating
    cost_derivative: np.ndarray  # cells: dx / d fixed cost, for Box-Cox
    wages: np.ndarray  # the rows above x nodes
    density: np.ndarray  # nodes: of the log wage, up to a constant
    total: np.ndarray  # taste nodes x nodes: V summed over hours


@allocating
def new_workspace(layout: Layout) -> Workspace:
    """Tables with room for the largest block."""
    nodes, sectors = 0, layout.centre.shape[1]
    for block in range(len(layout.blocks)):
        nodes = max(nodes, layout.blocks[block, lay.NODES])
    cells = 1 + (nodes - 1) * (len(layout.leisure) - 1)
    taste_nodes = layout.taste_rule.shape[1]
    return Workspace(
        np.zeros(sectors + 2, dtype=np.int64),
        vm.table(lay.AVAILABILITY + 2 * sectors, WIDTH),
        vm.table(cells, WIDTH),
        vm.table(cells, WIDTH),
        vm.table(cells, WIDTH),
        vm.table(nodes, WIDTH),
        vm.table(cells, WIDTH),
        vm.table((ASINH_DERIVATIVE + 1) * nodes, WIDTH).reshape(
            (ASINH_DERIVATIVE + 1, nodes, WIDTH)
        ),
        vm.table(nodes, WIDTH),
        vm.table(taste_nodes * nodes, WIDTH).reshape((taste_nodes, nodes, WIDTH)),
    )


@stage
def find_bounds(layout: Layout, block: int, work: Workspace) -> None:
    """Fill `work.bounds` for a block."""
    first = layout.blocks[block, lay.FIRST_NODE]
    for node in range(layout.blocks[block, lay.NODES]):
        work.bounds[layout.node_sector[first + node] + 2] = node + 1


@inlined_stage
def job_count(layout: Layout) -> int:
    return 1 + layout.centre.shape[1] * (len(layout.leisure) - 1)


@inlined_stage
def locate(layout: Layout, work: Workspace, job: int) -> tuple[int, int, range, int]:
    """A job's sector (0 for no work), level and nodes, and the offset from a node to its cell."""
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
def fill_indices(theta: np.ndarray, layout: Layout, block: int, work: Workspace) -> None:
    """Fill `work.indices` for a block."""
    clear(work.indices)
    for k in range(len(theta)):
        if layout.terms[k, 0] == lay.LINEAR:
            term = theta[k] * get(layout.design, block, layout.terms[k, 2])
            add(term, work.indices, layout.terms[k, 1])


@inlined_stage
def utility_apart_from_money(
    common: CommonTerms, indices: np.ndarray, sector: int, level: int
) -> Lanes:
    """The terms of log V that depend on neither x, a wage nor a random taste."""
    utility = common.g[level] * get(indices, lay.LEISURE)
    utility += common.powers[level, 0] + common.peaks[sector, level]
    return utility + get(indices, lay.AVAILABILITY + sector) if level else utility


@inlined_stage
def marginal(common: CommonTerms, indices: np.ndarray, level: int) -> Lanes:
    """The coefficient of x in u."""
    return get(indices, lay.CONSUMPTION) + common.powers[level, 1]


@stage
def _less_cost(log_consumption: Lanes, cost: Lanes) -> tuple[Lanes, Lanes]:
    """The log of `labour.utility.less_cost`, and its derivative in the cost."""
    consumption = simd.exp(log_consumption)
    left = consumption - cost
    knee = 0.25 * consumption
    is_low = left < knee
    divisor = where(is_low, 2.0 * knee - left, left)
    return simd.log(where(is_low, knee * knee / divisor, left)), -1.0 / divisor


@inlined_stage
def money(
    common: CommonTerms, indices: np.ndarray, level: int, amount: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The terms of u that hold x, then x, `Workspace.derivative` and d log C / d fixed cost.

    `amount` is log c under Box-Cox utility, and c for a polynomial. The last result is 0 unless
    `common.has_costs`.
    """
    cost_derivative = full(0.0)
    if common.box_cox:
        if common.has_costs and level:
            amount, cost_derivative = _less_cost(amount, get(indices, lay.FIXED_COST))
        x, derivative = simd.box_cox(amount, common.exponent, 1.0 / common.exponent)
        return marginal(common, indices, level) * x, x, derivative, cost_derivative
    x = amount - get(indices, lay.FIXED_COST) if level else amount
    p2, p3 = common.powers[level, 2], common.powers[level, 3]
    p4, p5 = common.powers[level, 4], common.powers[level, 5]
    linear = marginal(common, indices, level)
    derivative = linear + x * (2 * p2 + x * (3 * p3 + x * (4 * p4 + x * (5 * p5))))
    return x * (linear + x * (p2 + x * (p3 + x * (p4 + x * p5)))), x, derivative, cost_derivative


@inlined_stage
def fill_utility(
    common: CommonTerms, layout: Layout, table: np.ndarray, work: Workspace, keeps_x: bool
) -> None:
    """Put log V in `work.value`, and each node's highest in `work.shift`.

    `table` is cells x WIDTH, amounts as `money` takes them. `keeps_x` also stores what the gradient
    needs. Call `weigh_wages` first, for the wage scores.
    """
    for node in range(work.bounds[-1]):
        put(full(-np.inf), work.shift, node)
    for job in range(job_count(layout)):
        sector, level, nodes, offset = locate(layout, work, job)
        other_utility = utility_apart_from_money(common, work.indices, sector, level)
        for node in nodes:
            amount = stream(table, offset + node)
            utility, x, derivative, cost_derivative = money(common, work.indices, level, amount)
            if common.is_tied:
                utility += common.tie[level] * get(work.wages, SCORE, node)
            if keeps_x:
                put(x, work.x, offset + node)
                put(derivative, work.derivative, offset + node)
                if common.has_costs:
                    put(
                        cost_derivative * (1.0 + common.exponent * x),
                        work.cost_derivative,
                        offset + node,
                    )
            put(utility + other_utility, work.value, offset + node)
            put(larger(utility + other_utility, get(work.shift, node)), work.shift, node)


@stage
def choose_shifts(layout: Layout, block: int, work: Workspace) -> None:
    """Turn each node's best utility into its shift: the best at central wages, if that is safe."""
    shift, first, central = work.shift, layout.blocks[block, lay.FIRST_NODE], full(-np.inf)
    for node in range(work.bounds[-1]):
        if layout.node_offset[first + node] == 0.0:
            central = larger(get(shift, node), central)
    for node in range(work.bounds[-1]):
        put(larger(central, get(shift, node) - UTILITY_RANGE), shift, node)


@stage
def exponentiate(common: CommonTerms, layout: Layout, work: Workspace) -> None:
    """Turn `work.value` into V, and sum that over hours into `work.total`."""
    for taste_node in range(len(work.total)):
        clear(work.total[taste_node, : work.bounds[-1]])
    for job in range(job_count(layout)):
        _, level, nodes, offset = locate(layout, work, job)
        for node in nodes:
            relative = get(work.value, offset + node) - get(work.shift, node)
            relative = smaller(larger(relative, -UTILITY_RANGE), UTILITY_RANGE)
            put(simd.exp_in_range(relative), work.value, offset + node)
        for taste_node in range(len(work.total)):
            for node in nodes:
                add(
                    common.taste[taste_node, level] * get(work.value, offset + node),
                    work.total,
                    taste_node,
                    node,
                )


@inlined_stage
def mean_wage(layout: Layout, indices: np.ndarray, sector: int) -> Lanes:
    return get(indices, lay.AVAILABILITY + layout.centre.shape[1] + sector)


@inlined_stage
def seen_sector(layout: Layout, block: int) -> int:
    """The sector in which a block's wage is seen, or -1."""
    return layout.blocks[block, lay.SECTOR] if layout.blocks[block, lay.WAGE_SEEN] else -1


@stage
def weigh_wages(common: CommonTerms, layout: Layout, block: int, work: Workspace) -> None:
    """Fill `work.wages` at every node, and `work.density` (1 where the wage is seen)."""
    first, seen = layout.blocks[block, lay.FIRST_NODE], seen_sector(layout, block)
    for sector, sd in enumerate(common.wage_sd):
        precision = 1.0 / sd if sd != 0.0 else 0.0
        mean, start = mean_wage(layout, work.indices, sector), work.bounds[sector + 1]
        for node in range(start, work.bounds[sector + 2]):
            if sector == seen and layout.implied_log_wages.shape[1]:
                log_wage = get(layout.implied_log_wages, block, node - start)
            else:
                log_wage = get(layout.centre, block, sector) + layout.node_offset[first + node]
            error = (log_wage - mean) * precision
            z, derivative, angle, asinh_derivative = wage_errors.score(common.shape, error)
            put(error, work.wages, ERROR, node)
            put(z, work.wages, SCORE, node)
            if not common.shape.is_normal:
                put(derivative, work.wages, SCORE_DERIVATIVE, node)
                put(angle, work.wages, ANGLE, node)
                put(asinh_derivative, work.wages, ASINH_DERIVATIVE, node)
            density = full(1.0)
            if sector != seen:
                density = derivative * simd.exp_in_range(larger(-0.5 * z * z, -WAGE_RANGE))
            put(density, work.density, node)


@inlined_stage
def log_wage_density(
    common: CommonTerms,
    layout: Layout,
    indices: np.ndarray,
    log_wages: np.ndarray,
    scores: np.ndarray,
) -> Lanes:
    """The joint log density of one log wage in every sector.

    `log_wages` is sectors x WIDTH, and their normal scores go to `scores`, of the same shape.
    """
    logs = full(0.0)
    for sector, sd in enumerate(common.wage_sd):
        if sd > 0.0:
            error = (get(log_wages, sector) - mean_wage(layout, indices, sector)) * (1 / sd)
            z, derivative, _, _ = wage_errors.score(common.shape, error)
            put(z, scores, sector)
            logs += wage_errors.log_density(common.shape, z, derivative) - np.log(sd)
    return logs


@inlined_stage
def fill_other_utility(
    common: CommonTerms,
    jobs: np.ndarray,
    indices: np.ndarray,
    scores: np.ndarray,
    taste: Lanes,
    other_utility: np.ndarray,
) -> None:
    """Fill `other_utility` (jobs x WIDTH) with the terms of log V that do not hold x.

    `jobs` is from `list_jobs`, `scores` is sectors x WIDTH, and `taste` is standard normal.
    """
    for job in range(len(jobs)):
        sector, level = jobs[job, 0], jobs[job, 1]
        unseen = common.taste_sd * common.g[level] * taste + common.tie[level] * get(scores, sector)
        put(utility_apart_from_money(common, indices, sector, level) + unseen, other_utility, job)


@inlined_stage
def list_jobs(layout: Layout, jobs: np.ndarray) -> None:
    """Write each job's sector and level into `jobs`, which is jobs x 2 and starts as zeros."""
    for job in range(1, len(jobs)):
        sector, below = divmod(job - 1, len(layout.leisure) - 1)
        jobs[job, 0], jobs[job, 1] = sector, below + 1


@inlined_stage
def weigh_point(
    layout: Layout, point: int, taste_node: int, work: Workspace
) -> tuple[Lanes, Lanes]:
    """The sum of all V at one point of the integral, and that point's weight."""
    total = get(work.total, taste_node, 0)
    weight = full(layout.point_weight[point] * layout.taste_rule[1, taste_node])
    for sector in range(layout.points.shape[1]):
        total += get(work.total, taste_node, layout.points[point, sector])
        weight *= get(work.density, layout.points[point, sector])
    return total, weight


@inlined_stage
def over_tastes(common: CommonTerms, by_node: np.ndarray, level: int, node: int) -> Lanes:
    """Sum `by_node` (taste nodes x nodes x WIDTH) over tastes, each times its factor on V."""
    total = common.taste[0, level] * get(by_node, 0, node)
    for taste_node in range(1, len(by_node)):
        total += common.taste[taste_node, level] * get(by_node, taste_node, node)
    return total
