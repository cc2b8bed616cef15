"""Equivalent variation, from the observed baseline.

In the symbols of docs/guide/welfare.md, d_j is what the reform adds to net income in job j. Let
every job offer the better of a gift m and the reform. Someone prefers the gift if she then picks a
job with d_j <= m. That is a move like any other in `moves`, and its probability is the distribution
function of her equivalent variation. So for someone in job i,

    E[variation] = d_staying + integral over m of sum over j of
                   P(moves to j | m) (1[d_j > m] - 1[d_i > m])

She gains what she would in her recorded job, and what being free to move adds to that. Results are
averaged over imputations as in `moves`. No gradient is needed. The shapes are under
`ObservedBudgets` and `variation`.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import moves
from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.common_terms import CommonTerms, unpack
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.moves import MoveTables, PackedImputations
from bayeswork.families.labour.kernels.misreporting import report_probabilities
from bayeswork.families.labour.kernels.moves import move
from bayeswork.families.labour.kernels.welfare_rows import LOSES, MASS, MEANS, VARIATION, WINS
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, put, where
from bayeswork.numerics.vector_math import kernel, stage


class ObservedBudgets(NamedTuple):
    """The budgets of one batch. Each array is blocks x imputations x the axes below x WIDTH."""

    tables: np.ndarray  # (the reform, then today with each gift) x jobs: for `stages.money`
    change: np.ndarray  # (jobs, then staying): d
    gifts: np.ndarray  # gifts: m, spread evenly from the least d to the greatest
    span: np.ndarray  # no axes: the range of m that each gift stands for
    amounts: np.ndarray  # (today, the reform) x amounts x (jobs, then staying)
    bands: np.ndarray  # (today, the reform) x (jobs, then staying): the band of the first amount


@kernel
def variation(
    thetas: np.ndarray,
    layout: Layout,
    first_block: int,
    imputed: PackedImputations,
    budgets: ObservedBudgets,
    weights: np.ndarray,
    banded: np.ndarray,
) -> np.ndarray:
    """Each person's mean gain, probabilities of winning and losing, and mean amounts.

    `thetas`, `weights`, `banded` and the result are as in `predicted_welfare.variation`. Here a
    lane is a whole person, so MASS is 1.
    """
    work, scratch = st.new_workspace(layout), moves.new_scratch(layout)
    blocks, count, _ = imputed.taste.shape
    jobs = len(scratch.jobs)
    sums = vm.table(MEANS + 2 * budgets.amounts.shape[3], WIDTH)
    reform_utility = vm.table(jobs, WIDTH)
    results = np.empty((len(sums), len(thetas), blocks, WIDTH))
    # By imputation: its weight in each job under the reform, in staying, and in all.
    masses = vm.table(count * (jobs + 2), WIDTH).reshape((count, jobs + 2, WIDTH))
    weighted = vm.table(jobs + 2, WIDTH)
    commons = [unpack(theta, layout) for theta in thetas]
    reporting = [
        report_probabilities(layout.hours, layout.edges, common.hours_error_sd)
        for common in commons
    ]
    for b in range(blocks):
        for draw, common in enumerate(commons):
            st.fill_indices(thetas[draw], layout, first_block + b, work)
            moves.fill_reports(reporting[draw], imputed.reported[b], scratch)
            clear(sums)
            for s in range(count):
                logs, total = moves.weigh(common, layout, work.indices, imputed, b, s, scratch)
                weight = simd.exp(logs) / total
                origin = get(imputed.origin, b, s)
                moves.fill_utility(
                    common, work.indices, budgets.tables[b, s, 0], scratch, reform_utility
                )
                _add_amounts(
                    budgets.amounts[b, s], origin, total, weight, reform_utility, scratch, sums
                )
                for job in range(jobs + 1):
                    put(weight * get(scratch.probabilities, job), masses, s, job)
                put(weight, masses, s, jobs + 1)
                gain, wins, loses = _gain(
                    common, work.indices, budgets, b, s, origin, total, reform_utility, scratch
                )
                add(weight * gain, sums, VARIATION)
                add(weight * wins, sums, WINS)
                add(weight * loses, sums, LOSES)
                add(weight, sums, MASS)
            scale = 1.0 / get(sums, MASS)
            for row in range(len(sums)):
                put(get(sums, row) * scale, results, row, draw, b)
            for w in range(weights.shape[1]):
                _add_to_bands(
                    budgets, b, scale * get(weights, draw, w, b), masses, weighted, banded[draw, w]
                )
    return results


@stage
def _add_amounts(
    amounts: np.ndarray,
    origin: Lanes,
    total: Lanes,
    weight: Lanes,
    reform_utility: np.ndarray,
    scratch: MoveTables,
    sums: np.ndarray,
) -> None:
    """Add one imputation's weighted amounts, today and under the reform, to `sums`."""
    jobs, count = len(reform_utility), amounts.shape[1]
    for job in range(jobs):
        put(get(reform_utility, job), scratch.reformed, job)
    move(origin, total, scratch)
    for k in range(count):
        add(weight * get(amounts, 0, k, jobs), sums, MEANS + k)
        add(weight * moves.mean_of(amounts[1, k], scratch), sums, MEANS + count + k)


@stage
def _gain(
    common: CommonTerms,
    indices: np.ndarray,
    budgets: ObservedBudgets,
    b: int,
    s: int,
    origin: Lanes,
    total: Lanes,
    reform_utility: np.ndarray,
    scratch: MoveTables,
) -> tuple[Lanes, Lanes, Lanes]:
    """The mean equivalent variation, and the probabilities that it is above and below 0."""
    change, jobs = budgets.change[b, s], len(reform_utility)
    origin_change = full(0.0)
    for job in range(jobs):
        origin_change = where(origin == job, get(change, job), origin_change)
        better = where(get(change, job) > 0.0, get(reform_utility, job), get(scratch.utility, job))
        put(better, scratch.reformed, job)
    move(origin, total, scratch)
    gain, stays = get(change, jobs), get(scratch.probabilities, jobs)
    wins = where(gain > 0.0, 1.0, 1.0 - stays)
    loses = where(gain < 0.0, stays, 0.0)
    for k in range(budgets.gifts.shape[2]):
        gift = get(budgets.gifts, b, s, k)
        moves.fill_utility(common, indices, budgets.tables[b, s, 1 + k], scratch, scratch.reformed)
        for job in range(jobs):
            prefers_reform = get(change, job) > gift
            better = where(prefers_reform, get(reform_utility, job), get(scratch.reformed, job))
            put(better, scratch.reformed, job)
        move(origin, total, scratch)
        origin_above = where(origin_change > gift, 1.0, 0.0)
        for job in range(jobs):
            switch = where(get(change, job) > gift, 1.0, 0.0) - origin_above
            gain += get(budgets.span, b, s) * get(scratch.probabilities, job) * switch
    return gain, wins, loses


@stage
def _add_to_bands(
    budgets: ObservedBudgets,
    b: int,
    scale: Lanes,
    masses: np.ndarray,
    weighted: np.ndarray,
    banded: np.ndarray,
) -> None:
    """Add a block's people and incomes to the income bands, today and under the reform."""
    stays = masses.shape[1] - 2
    for s in range(len(masses)):
        for row in range(len(weighted)):
            put(get(masses, s, row) * scale, weighted, row)
        today, reformed = budgets.amounts[b, s, 0, 0], budgets.amounts[b, s, 1, 0]
        bands_today, bands = budgets.bands[b, s, 0], budgets.bands[b, s, 1]
        for n in range(WIDTH):  # neighbours often share a band, so not along the lanes
            banded[0, bands_today[stays, n], 0] += weighted[stays + 1, n]
            banded[0, bands_today[stays, n], 1] += weighted[stays + 1, n] * today[stays, n]
            for job in range(stays + 1):
                banded[1, bands[job, n], 0] += weighted[job, n]
                banded[1, bands[job, n], 1] += weighted[job, n] * reformed[job, n]
