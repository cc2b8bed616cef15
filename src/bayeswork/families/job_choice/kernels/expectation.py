"""Choice probabilities, and expectations under them, from the predicted baseline.

In the symbols of docs/models/job-choice.md, for an amount y such as earnings,

    P(j, h) = (sum over p of q_p V_p(j, h) / S_p) / (sum over p of q_p)
    E[y]    = (sum over p and jobs of q_p V_p(j, h) y_p(j, h) / S_p) / (sum over p of q_p)

Here p runs over the points of the integral over wages and any random taste, q_p is the rule's
weight times the densities of the wages, and S_p is the sum of all V. No wage is taken as seen, and
no gradient is needed. The shapes are under `expectations`.
"""

import numpy as np

from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.common_terms import CommonTerms, unpack
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.stages import Workspace
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, larger, put
from bayeswork.numerics.vector_math import kernel, stage


@kernel
def expectations(
    thetas: np.ndarray,
    rates: np.ndarray,
    layout: Layout,
    first_block: int,
    budgets: np.ndarray,
    floor: float,
    amounts: np.ndarray,
) -> np.ndarray:
    """The probability of each job, then the mean of each amount, for one batch.

    thetas     draws x entries of theta
    rates      draws: of a flat tax
    budgets    blocks x (consumption, taxed) x cells x WIDTH; c is consumption - rate * taxed
    amounts    blocks x amounts x cells x WIDTH
    result     (jobs + amounts) x draws x blocks x WIDTH
    """
    work = st.new_workspace(layout)
    rows = st.job_count(layout) + amounts.shape[1]
    results = np.empty((rows, len(thetas), len(budgets), WIDTH))
    table = vm.table(budgets.shape[2], WIDTH)
    weight_over_total = np.zeros(work.total.shape)
    sums = vm.table(rows, WIDTH)
    commons = [unpack(theta, layout) for theta in thetas]
    st.find_bounds(layout, first_block, work)
    for b in range(len(budgets)):
        block = first_block + b
        for draw, common in enumerate(commons):
            if draw == 0 or rates[draw] != rates[draw - 1]:
                fill_table(common.box_cox, budgets[b], rates[draw], floor, table)
            st.fill_indices(thetas[draw], layout, block, work)
            _fill_values(common, layout, block, table, work)
            scale = 1.0 / _integrate(layout, block, work, weight_over_total)
            _sum_over_cells(common, layout, work, weight_over_total, amounts[b], sums)
            for row in range(rows):
                put(get(sums, row) * scale, results, row, draw, b)
    return results


@stage
def fill_table(
    box_cox: bool, budgets: np.ndarray, rate: float, floor: float, table: np.ndarray
) -> None:
    """Fill `table` (cells x WIDTH) with consumption after a flat tax, for `stages.money`."""
    for cell in range(len(table)):
        amount = get(budgets, 0, cell) - rate * get(budgets, 1, cell)
        put(simd.log(larger(amount, floor)) if box_cox else amount, table, cell)


@stage
def _fill_values(
    common: CommonTerms, layout: Layout, block: int, table: np.ndarray, work: Workspace
) -> None:
    st.weigh_wages(common, layout, block, work)
    st.fill_utility(common, layout, table, work, False)
    st.choose_shifts(layout, block, work)
    st.exponentiate(common, layout, work)


@stage
def _integrate(layout: Layout, block: int, work: Workspace, weight_over_total: np.ndarray) -> Lanes:
    """Sum q / S into `weight_over_total` (taste nodes x nodes x WIDTH); return the sum of q."""
    points, first = layout.points, layout.blocks[block, lay.FIRST_POINT]
    mass = full(0.0)
    for taste_node in range(len(weight_over_total)):
        clear(weight_over_total[taste_node])
        for point in range(first, first + layout.blocks[block, lay.POINTS]):
            total, weight = st.weigh_point(layout, point, taste_node, work)
            mass += weight
            weight /= total
            for sector in range(points.shape[1]):
                add(weight, weight_over_total, taste_node, points[point, sector])
        for node in range(1, work.bounds[2]):  # every point has one node in the first sector
            add(get(weight_over_total, taste_node, node), weight_over_total, taste_node, 0)
    return mass


@stage
def _sum_over_cells(
    common: CommonTerms,
    layout: Layout,
    work: Workspace,
    weight_over_total: np.ndarray,
    amounts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums` ((jobs + amounts) x WIDTH) with the numerators of P and of E[y]."""
    jobs = st.job_count(layout)
    probabilities = work.value  # V is not needed again
    for job in range(jobs):
        _, level, nodes, offset = st.locate(layout, work, job)
        total = full(0.0)
        for node in nodes:
            probability = get(work.value, offset + node) * st.over_tastes(
                common, weight_over_total, level, node
            )
            put(probability, probabilities, offset + node)
            total += probability
        put(total, sums, job)
    for k in range(len(amounts)):
        mean = full(0.0)
        for cell in range(amounts.shape[1]):
            mean += get(probabilities, cell) * get(amounts, k, cell)
        put(mean, sums, jobs + k)
