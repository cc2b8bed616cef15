"""Choice probabilities, and expectations under them, for many draws of theta."""

import numpy as np

from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.stages import Common, Work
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
    """Results x draws x blocks x WIDTH for a run of blocks, in which no wage is taken as seen.

    `budgets` is blocks x (consumption, taxed) x cells x WIDTH, and at each draw people consume
    `consumption - rate * taxed`. The results are the probability of each job, and the mean of
    each of `amounts`, which are laid out alike.
    """
    work, rows = st.workspace(layout), st.job_count(layout) + amounts.shape[1]
    results = np.empty((rows, len(thetas), len(budgets), WIDTH))
    table, reach = vm.table(budgets.shape[2], WIDTH), np.zeros(work.total.shape)
    commons, found = [st.unpack(theta, layout) for theta in thetas], vm.table(rows, WIDTH)
    st.find_bounds(layout, first_block, work)
    for b in range(len(budgets)):
        block = first_block + b
        for draw, common in enumerate(commons):
            if draw == 0 or rates[draw] != rates[draw - 1]:
                fill_table(common.box_cox, budgets[b], rates[draw], floor, table)
            st.fill_indices(thetas[draw], layout, block, work)
            _fill_values(common, layout, block, table, work)
            scale = 1.0 / _integrate(layout, block, work, reach)
            _reduce(common, layout, work, reach, amounts[b], found)
            for row in range(rows):
                put(get(found, row) * scale, results, row, draw, b)
    return results


@stage
def fill_table(
    box_cox: bool, budgets: np.ndarray, rate: float, floor: float, table: np.ndarray
) -> None:
    for cell in range(len(table)):
        amount = get(budgets, 0, cell) - rate * get(budgets, 1, cell)
        put(simd.log(larger(amount, floor)) if box_cox else amount, table, cell)


@stage
def _fill_values(common: Common, layout: Layout, block: int, table: np.ndarray, work: Work) -> None:
    st.weigh_wages(common, layout, block, work)
    st.fill_utility(common, layout, table, work, False)
    st.choose_shifts(layout, block, work)
    st.exponentiate(common, layout, work)


@stage
def _integrate(layout: Layout, block: int, work: Work, reach: np.ndarray) -> Lanes:
    """`reach` gets weights over denominators, by taste node and slot. Returns the total weight."""
    points, first, mass = layout.points, layout.blocks[block, lay.FIRST_POINT], full(0.0)
    for node in range(len(reach)):
        clear(reach[node])
        for point in range(first, first + layout.blocks[block, lay.POINTS]):
            total, weight = st.weigh_point(layout, point, node, work)
            mass += weight
            weight /= total
            for sector in range(points.shape[1]):
                add(weight, reach, node, points[point, sector])
        for slot in range(1, work.bounds[2]):  # every point has one slot in the first sector
            add(get(reach, node, slot), reach, node, 0)
    return mass


@stage
def _reduce(
    common: Common,
    layout: Layout,
    work: Work,
    reach: np.ndarray,
    amounts: np.ndarray,
    found: np.ndarray,
) -> None:
    jobs, chances = st.job_count(layout), work.value
    for job in range(jobs):
        (_, level, slots, offset), total = st.locate(layout, work, job), full(0.0)
        for slot in slots:
            chance = get(work.value, offset + slot) * st.over_tastes(common, reach, level, slot)
            put(chance, chances, offset + slot)
            total += chance
        put(total, found, job)
    for k in range(len(amounts)):
        mean = full(0.0)
        for cell in range(amounts.shape[1]):
            mean += get(chances, cell) * get(amounts, k, cell)
        put(mean, found, jobs + k)
