"""Where people go under a reform, given the jobs that they were seen in.

Tastes for jobs stay as they are, so moves have a closed form (de Palma and Kilani, 2011). With V
today, V' under the reform, `a = V / V'`, `S = sum of V` and `O(u) = sum of max(V, u V')`, someone
in job i moves to job j with the chance

    S V'_j (integral of du / O(u)**2 from a_j to a_i)        if a_j < a_i

Here a lane is a person. Her *seats* are values for all that is not known of her: unseen wages, a
random taste, her true hours. Each counts by its density times the chance of what she reported.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.expectation import fill_table
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.misreporting import report_chances
from bayeswork.families.job_choice.kernels.stages import Common
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, larger, put, smaller, where
from bayeswork.numerics.vector_math import allocating, inlined_stage, kernel, stage

_ROUNDING = 1 + 1e-12  # values of a that are closer than this move nobody
_RANGE = 300.0  # of log V, so that the square of O is finite


class Seats(NamedTuple):
    """A run of blocks. The axes are blocks, seats, any named below, and WIDTH."""

    log_wages: np.ndarray  # by sector
    taste: np.ndarray  # standard normal
    log_weight: np.ndarray  # less the log density from which the seat was drawn
    origin: np.ndarray  # the true job
    today: np.ndarray  # by job: as `money` takes
    reported: np.ndarray  # the level of hours; without the axis of seats


class Scratch(NamedTuple):
    """By job, unless said otherwise."""

    jobs: np.ndarray  # sector and hours level
    scores: np.ndarray  # by sector
    reports: np.ndarray  # by true level: the log chance of the reported one
    rest: np.ndarray
    utility: np.ndarray  # today
    today: np.ndarray  # V
    reformed: np.ndarray  # V'
    ratio: np.ndarray  # a
    stretch: np.ndarray  # the integral from this a to the next
    chances: np.ndarray  # with one more row, for staying


@allocating
def new_scratch(layout: Layout) -> Scratch:
    count = st.job_count(layout)
    jobs = np.zeros((count, 2), dtype=np.int64)
    st.list_jobs(layout, jobs)
    return Scratch(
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
def log_weights(thetas: np.ndarray, layout: Layout, first_block: int, seats: Seats) -> np.ndarray:
    """Draws x blocks x seats x WIDTH, up to a constant for each draw and person."""
    work, scratch, (blocks, count, _) = st.workspace(layout), new_scratch(layout), seats.taste.shape
    found = np.empty((len(thetas), blocks, count, WIDTH))
    for draw in range(len(thetas)):
        common = st.unpack(thetas[draw], layout)
        chances = report_chances(layout, common.hours_error_sd)
        for b in range(blocks):
            st.fill_indices(thetas[draw], layout, first_block + b, work)
            fill_reports(chances, seats.reported[b], scratch)
            for s in range(count):
                logs, total = weigh(common, layout, work.indices, seats, b, s, scratch)
                put(logs - simd.log(total), found, draw, b, s)
    return found


@kernel
def expectations(
    thetas: np.ndarray,
    layout: Layout,
    reformed_thetas: np.ndarray,
    reformed: Layout,
    rates: np.ndarray,
    first_block: int,
    seats: Seats,
    budgets: np.ndarray,
    floor: float,
    amounts: np.ndarray,
    kept: np.ndarray,
) -> np.ndarray:
    """Results x draws x blocks x WIDTH: the chance of moving to each job, and two sets of means.

    `budgets` is blocks x (consumption, taxed) x (seats by jobs), as in `expectation.expectations`;
    without jobs, nothing changes. `amounts` is blocks x seats x amounts x (jobs, then staying),
    and `kept`, which does not depend on any move, blocks x seats x amounts.
    """
    work, later, scratch = st.workspace(layout), st.workspace(reformed), new_scratch(layout)
    blocks, jobs = len(seats.taste), len(scratch.jobs)
    found = vm.table(jobs + amounts.shape[2] + kept.shape[2], WIDTH)
    results = np.empty((len(found), len(thetas), blocks, WIDTH))
    table = vm.table(budgets.shape[2], WIDTH)
    commons = [st.unpack(theta, layout) for theta in thetas]
    changed = [st.unpack(theta, reformed) for theta in reformed_thetas]
    chances = [report_chances(layout, common.hours_error_sd) for common in commons]
    put(full(1.0), scratch.chances, jobs)
    for b in range(blocks):
        for draw, common in enumerate(commons):
            if draw == 0 or rates[draw] != rates[draw - 1]:
                fill_table(common.box_cox, budgets[b], rates[draw], floor, table)
            st.fill_indices(thetas[draw], layout, first_block + b, work)
            st.fill_indices(reformed_thetas[draw], reformed, first_block + b, later)
            fill_reports(chances[draw], seats.reported[b], scratch)
            worlds = (common, work.indices), (changed[draw], later.indices)
            _block(worlds, layout, seats, b, table, amounts, kept, scratch, found)
            for row in range(len(found)):
                put(get(found, row), results, row, draw, b)
    return results


@stage
def _block(
    worlds: tuple[tuple[Common, np.ndarray], tuple[Common, np.ndarray]],
    layout: Layout,
    seats: Seats,
    b: int,
    table: np.ndarray,
    amounts: np.ndarray,
    kept: np.ndarray,
    scratch: Scratch,
    found: np.ndarray,
) -> None:
    (common, indices), (changed, later) = worlds
    jobs, mass = len(scratch.jobs), full(0.0)
    clear(found)
    for s in range(seats.taste.shape[1]):
        logs, total = weigh(common, layout, indices, seats, b, s, scratch)
        weight = simd.exp(logs) / total
        mass += weight
        if len(table):
            taste = get(seats.taste, b, s)
            st.fill_rest(changed, scratch.jobs, later, scratch.scores, taste, scratch.rest)
            fill_utility(changed, later, table[s * jobs :], scratch, scratch.reformed)
            move(get(seats.origin, b, s), total, scratch)
            for job in range(jobs):
                add(weight * get(scratch.chances, job), found, job)
        for k in range(amounts.shape[2]):
            add(weight * mean_of(amounts[b, s, k], scratch), found, jobs + k)
        for k in range(kept.shape[2]):
            add(weight * get(kept, b, s, k), found, jobs + amounts.shape[2] + k)
    scale = 1.0 / mass
    for row in range(len(found)):
        put(get(found, row) * scale, found, row)


@inlined_stage
def fill_reports(chances: np.ndarray, reported: np.ndarray, scratch: Scratch) -> None:
    for level in range(len(scratch.reports)):
        for n in range(WIDTH):
            scratch.reports[level, n] = chances[0, np.uint64(reported[n]), level]


@stage
def weigh(
    common: Common,
    layout: Layout,
    indices: np.ndarray,
    seats: Seats,
    b: int,
    s: int,
    scratch: Scratch,
) -> tuple[Lanes, Lanes]:
    """Fills today's V. Returns the log of the seat's weight times S, and S."""
    logs = st.weigh_seat(common, layout, indices, seats.log_wages[b, s], scratch.scores)
    taste, origin = get(seats.taste, b, s), get(seats.origin, b, s)
    st.fill_rest(common, scratch.jobs, indices, scratch.scores, taste, scratch.rest)
    fill_utility(common, indices, seats.today[b, s], scratch, scratch.utility)
    best, total = _exponentiate(scratch.utility, scratch.today)
    for job in range(len(scratch.jobs)):
        own = get(scratch.utility, job) + get(scratch.reports, scratch.jobs[job, 1])
        logs += where(origin == job, own, 0.0)
    return logs - best + get(seats.log_weight, b, s), total


@stage
def fill_utility(
    common: Common, indices: np.ndarray, table: np.ndarray, scratch: Scratch, utility: np.ndarray
) -> None:
    for job in range(len(scratch.jobs)):
        money = st.money(common, indices, scratch.jobs[job, 1], get(table, job))[0]
        put(money + get(scratch.rest, job), utility, job)


@stage
def _exponentiate(utility: np.ndarray, values: np.ndarray) -> tuple[Lanes, Lanes]:
    """Relative to the best. Returns that best, and the sum."""
    best, total = full(-np.inf), full(0.0)
    for job in range(len(utility)):
        best = larger(get(utility, job), best)
    for job in range(len(utility)):
        put(simd.exp_in_range(larger(get(utility, job) - best, -_RANGE)), values, job)
        total += get(values, job)
    return best, total


@stage
def move(origin: Lanes, total: Lanes, scratch: Scratch) -> None:
    """From the utilities in `scratch.reformed` to `scratch.chances`.

    O is linear between neighbouring values of a. Each job finds its neighbour by comparing itself
    with all others, which suits the lanes better than sorting does.
    """
    today, reformed, ratio, count = (
        scratch.today,
        scratch.reformed,
        scratch.ratio,
        len(scratch.jobs),
    )
    _exponentiate(reformed, reformed)
    own = full(0.0)
    for job in range(count):
        put(get(today, job) / get(reformed, job), ratio, job)
        own = where(origin == job, get(ratio, job), own)
    for job in range(count):
        here = get(ratio, job)
        following, level, slope = own, full(0.0), get(reformed, job)
        for other in range(count):
            if other != job:
                there = get(ratio, other)
                # Of equal values, only the last has a stretch of any length.
                is_above = here < there if other < job else there >= here
                following = where(is_above, smaller(there, following), following)
                level += where(is_above, get(today, other), 0.0)
                slope += where(is_above, 0.0, get(reformed, other))
        stretch = (following - here) / ((level + slope * here) * (level + slope * following))
        put(where(following > _ROUNDING * here, stretch, 0.0), scratch.stretch, job)
    stays = full(1.0)
    for job in range(count):
        integral = full(0.0)
        for other in range(count):
            integral += where(get(ratio, other) < get(ratio, job), 0.0, get(scratch.stretch, other))
        put(total * get(reformed, job) * integral, scratch.chances, job)
        stays -= get(scratch.chances, job)
    put(stays, scratch.chances, count)


@inlined_stage
def mean_of(amounts: np.ndarray, scratch: Scratch) -> Lanes:
    mean = full(0.0)
    for job in range(len(amounts)):
        mean += get(scratch.chances, job) * get(amounts, job)
    return mean
