"""Where people go under a reform, given the jobs that they were seen in.

`labour.kernels.moves` has the probability of each move, in terms of V and their sum S.

An imputation is one value for all that is not known of a person: unseen wages, a random taste and
her true job i. Results are averages over her imputations, with the importance weights

    (density of the wages) (V_i / S) R(reported hours | true hours) exp(log_weight)

`b` counts the blocks of a batch, and `s` the imputations. No gradient is needed. The shapes are
under `PackedImputations` and `expectations`.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.common_terms import CommonTerms, unpack
from bayeswork.families.job_choice.kernels.expectation import fill_table
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.labour.kernels.misreporting import report_probabilities
from bayeswork.families.labour.kernels.moves import exponentiate, move
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, put, where
from bayeswork.numerics.vector_math import allocating, inlined_stage, kernel, stage


class PackedImputations(NamedTuple):
    """The imputations of one batch of people."""

    log_wages: np.ndarray  # blocks x imputations x sectors x WIDTH
    taste: np.ndarray  # blocks x imputations x WIDTH: standard normal
    log_weight: np.ndarray  # blocks x imputations x WIDTH: minus the log density of the proposal
    origin: np.ndarray  # blocks x imputations x WIDTH: the true job
    today: np.ndarray  # blocks x imputations x jobs x WIDTH: consumption, for `stages.money`
    reported: np.ndarray  # blocks x WIDTH: the level of hours


class MoveTables(NamedTuple):
    """The tables of one imputation. All but the first have a last axis of WIDTH."""

    jobs: np.ndarray  # jobs x (sector, level)
    scores: np.ndarray  # sectors: z
    reports: np.ndarray  # true levels: log R of the reported one
    other_utility: np.ndarray  # jobs: the terms of log V that do not hold consumption
    utility: np.ndarray  # jobs: log V
    today: np.ndarray  # jobs: V
    reformed: np.ndarray  # jobs: log V', then V'
    ratio: np.ndarray  # jobs: a
    segment: np.ndarray  # jobs: the integral from this a to the next
    probabilities: np.ndarray  # jobs + 1: of moving to each job, then of staying


@allocating
def new_scratch(layout: Layout) -> MoveTables:
    count = st.job_count(layout)
    jobs = np.zeros((count, 2), dtype=np.int64)
    st.list_jobs(layout, jobs)
    return MoveTables(
        jobs,
        vm.table(layout.centre.shape[1], WIDTH),
        vm.table(len(layout.hours), WIDTH),
        vm.table(count, WIDTH),
        vm.table(count, WIDTH),
        vm.table(count, WIDTH),
        vm.table(count, WIDTH),
        vm.table(count, WIDTH),
        vm.table(count, WIDTH),
        vm.table(count + 1, WIDTH),
    )


@kernel
def log_weights(
    thetas: np.ndarray, layout: Layout, first_block: int, imputed: PackedImputations
) -> np.ndarray:
    """The log importance weights, up to a constant for each draw and person.

    `thetas` is draws x entries of theta, and the result draws x blocks x imputations x WIDTH.
    """
    work, scratch = st.new_workspace(layout), new_scratch(layout)
    blocks, count, _ = imputed.taste.shape
    results = np.empty((len(thetas), blocks, count, WIDTH))
    for draw in range(len(thetas)):
        common = unpack(thetas[draw], layout)
        reporting = report_probabilities(layout.hours, layout.edges, common.hours_error_sd)
        for b in range(blocks):
            st.fill_indices(thetas[draw], layout, first_block + b, work)
            fill_reports(reporting, imputed.reported[b], scratch)
            for s in range(count):
                logs, total = weigh(common, layout, work.indices, imputed, b, s, scratch)
                put(logs - simd.log(total), results, draw, b, s)
    return results


@kernel
def expectations(
    thetas: np.ndarray,
    layout: Layout,
    reformed_thetas: np.ndarray,
    reformed: Layout,
    rates: np.ndarray,
    first_block: int,
    imputed: PackedImputations,
    budgets: np.ndarray,
    floor: float,
    amounts: np.ndarray,
    static_amounts: np.ndarray,
) -> np.ndarray:
    """The probability of moving to each job, then the mean of each amount, for one batch.

    thetas, reformed_thetas    draws x entries of theta
    rates             draws: of a flat tax
    budgets           blocks x (consumption, taxed) x (imputations * jobs) x WIDTH; c under the
                      reform is consumption - rate * taxed. If it has no jobs, nobody moves
    amounts           blocks x imputations x amounts x (jobs, then staying) x WIDTH
    static_amounts    blocks x imputations x static amounts x WIDTH; no move changes them
    result            (jobs + amounts + static amounts) x draws x blocks x WIDTH
    """
    work, reformed_work = st.new_workspace(layout), st.new_workspace(reformed)
    scratch = new_scratch(layout)
    blocks, jobs = len(imputed.taste), len(scratch.jobs)
    means = vm.table(jobs + amounts.shape[2] + static_amounts.shape[2], WIDTH)
    results = np.empty((len(means), len(thetas), blocks, WIDTH))
    table = vm.table(budgets.shape[2], WIDTH)
    commons = [unpack(theta, layout) for theta in thetas]
    reformed_commons = [unpack(theta, reformed) for theta in reformed_thetas]
    reporting = [
        report_probabilities(layout.hours, layout.edges, common.hours_error_sd)
        for common in commons
    ]
    put(full(1.0), scratch.probabilities, jobs)
    for b in range(blocks):
        for draw, common in enumerate(commons):
            if draw == 0 or rates[draw] != rates[draw - 1]:
                fill_table(common.box_cox, budgets[b], rates[draw], floor, table)
            st.fill_indices(thetas[draw], layout, first_block + b, work)
            st.fill_indices(reformed_thetas[draw], reformed, first_block + b, reformed_work)
            fill_reports(reporting[draw], imputed.reported[b], scratch)
            both_sides = (common, work.indices), (reformed_commons[draw], reformed_work.indices)
            _block(both_sides, layout, imputed, b, table, amounts, static_amounts, scratch, means)
            for row in range(len(means)):
                put(get(means, row), results, row, draw, b)
    return results


@stage
def _block(
    both_sides: tuple[tuple[CommonTerms, np.ndarray], tuple[CommonTerms, np.ndarray]],
    layout: Layout,
    imputed: PackedImputations,
    b: int,
    table: np.ndarray,
    amounts: np.ndarray,
    static_amounts: np.ndarray,
    scratch: MoveTables,
    means: np.ndarray,
) -> None:
    """Fill `means` with the results of `expectations` for one block at one draw."""
    (common, indices), (reformed_common, reformed_indices) = both_sides
    jobs = len(scratch.jobs)
    mass = full(0.0)
    clear(means)
    for s in range(imputed.taste.shape[1]):
        logs, total = weigh(common, layout, indices, imputed, b, s, scratch)
        weight = simd.exp(logs) / total
        mass += weight
        if len(table):
            taste = get(imputed.taste, b, s)
            st.fill_other_utility(
                reformed_common,
                scratch.jobs,
                reformed_indices,
                scratch.scores,
                taste,
                scratch.other_utility,
            )
            fill_utility(
                reformed_common, reformed_indices, table[s * jobs :], scratch, scratch.reformed
            )
            move(get(imputed.origin, b, s), total, scratch)
            for job in range(jobs):
                add(weight * get(scratch.probabilities, job), means, job)
        for k in range(amounts.shape[2]):
            add(weight * mean_of(amounts[b, s, k], scratch), means, jobs + k)
        for k in range(static_amounts.shape[2]):
            add(weight * get(static_amounts, b, s, k), means, jobs + amounts.shape[2] + k)
    scale = 1.0 / mass
    for row in range(len(means)):
        put(get(means, row) * scale, means, row)


@inlined_stage
def fill_reports(reporting: np.ndarray, reported: np.ndarray, scratch: MoveTables) -> None:
    """Fill `scratch.reports` for the levels that a block reported."""
    for level in range(len(scratch.reports)):
        for n in range(WIDTH):
            scratch.reports[level, n] = reporting[0, np.uint64(reported[n]), level]


@stage
def weigh(
    common: CommonTerms,
    layout: Layout,
    indices: np.ndarray,
    imputed: PackedImputations,
    b: int,
    s: int,
    scratch: MoveTables,
) -> tuple[Lanes, Lanes]:
    """Fill in today's V. Return the log of S times the imputation's weight, and S."""
    logs = st.log_wage_density(common, layout, indices, imputed.log_wages[b, s], scratch.scores)
    taste, origin = get(imputed.taste, b, s), get(imputed.origin, b, s)
    st.fill_other_utility(
        common, scratch.jobs, indices, scratch.scores, taste, scratch.other_utility
    )
    fill_utility(common, indices, imputed.today[b, s], scratch, scratch.utility)
    best, total = exponentiate(scratch.utility, scratch.today)
    for job in range(len(scratch.jobs)):
        if_origin = get(scratch.utility, job) + get(scratch.reports, scratch.jobs[job, 1])
        logs += where(origin == job, if_origin, 0.0)
    return logs - best + get(imputed.log_weight, b, s), total


@stage
def fill_utility(
    common: CommonTerms,
    indices: np.ndarray,
    table: np.ndarray,
    scratch: MoveTables,
    utility: np.ndarray,
) -> None:
    """Fill `utility` (jobs x WIDTH) with log V at the consumption in `table`."""
    for job in range(len(scratch.jobs)):
        money = st.money(common, indices, scratch.jobs[job, 1], get(table, job))[0]
        put(money + get(scratch.other_utility, job), utility, job)


@inlined_stage
def mean_of(amounts: np.ndarray, scratch: MoveTables) -> Lanes:
    """The mean of `amounts` ((jobs, then staying) x WIDTH) over the moves."""
    mean = full(0.0)
    for job in range(len(amounts)):
        mean += get(scratch.probabilities, job) * get(amounts, job)
    return mean
