"""Equivalent variation, given the jobs that people were seen in.

Let `d_j` be what the reform adds to net income in job j. Offered the better of a gift `m` and the
reform in every job, someone prefers the gift if she then picks a job with `d_j <= m`. That is a
move like any other, and its chance is the distribution function of her equivalent variation.
She gains what she would by staying in her recorded job, and what being free to move adds to it.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import moves
from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.misreporting import report_chances
from bayeswork.families.job_choice.kernels.moves import Scratch, Seats
from bayeswork.families.job_choice.kernels.stages import Common
from bayeswork.families.job_choice.kernels.welfare import LOSES, MASS, MEANS, VARIATION, WINS
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, put, where
from bayeswork.numerics.vector_math import kernel, stage


class Offers(NamedTuple):
    """The axes are blocks, seats, any named below, and WIDTH. Staying is one more job, the last."""

    tables: np.ndarray  # (the reform, then today with each gift) x jobs: as `money` takes
    change: np.ndarray  # by job, with staying: d
    gifts: np.ndarray  # by gift; spread evenly from the least d to the greatest
    span: np.ndarray  # that each gift stands for
    amounts: np.ndarray  # (today, the reform) x amounts x jobs, with staying; the first is banded
    bands: np.ndarray  # (today, the reform) x jobs, with staying


@kernel
def variation(
    thetas: np.ndarray,
    layout: Layout,
    first_block: int,
    seats: Seats,
    offers: Offers,
    weights: np.ndarray,
    banded: np.ndarray,
) -> np.ndarray:
    """As `welfare.variation`, by person."""
    work, scratch = st.workspace(layout), moves.new_scratch(layout)
    (blocks, count, _), jobs = seats.taste.shape, len(scratch.jobs)
    found, utility = vm.table(MEANS + 2 * offers.amounts.shape[3], WIDTH), vm.table(jobs, WIDTH)
    results = np.empty((len(found), len(thetas), blocks, WIDTH))
    # By seat: its weight in each job under the reform, in staying, and in all.
    people = vm.table(count * (jobs + 2), WIDTH).reshape((count, jobs + 2, WIDTH))
    weighed = vm.table(jobs + 2, WIDTH)
    commons = [st.unpack(theta, layout) for theta in thetas]
    chances = [report_chances(layout, common.hours_error_sd) for common in commons]
    for b in range(blocks):
        for draw, common in enumerate(commons):
            st.fill_indices(thetas[draw], layout, first_block + b, work)
            moves.fill_reports(chances[draw], seats.reported[b], scratch)
            clear(found)
            for s in range(count):
                logs, total = moves.weigh(common, layout, work.indices, seats, b, s, scratch)
                weight, origin = simd.exp(logs) / total, get(seats.origin, b, s)
                moves.fill_utility(common, work.indices, offers.tables[b, s, 0], scratch, utility)
                _incomes(offers.amounts[b, s], origin, total, weight, utility, scratch, found)
                for job in range(jobs + 1):
                    put(weight * get(scratch.chances, job), people, s, job)
                put(weight, people, s, jobs + 1)
                own = _gain(common, work.indices, offers, b, s, origin, total, utility, scratch)
                for row, value in ((VARIATION, own[0]), (WINS, own[1]), (LOSES, own[2])):
                    add(weight * value, found, row)
                add(weight, found, MASS)
            scale = 1.0 / get(found, MASS)
            for row in range(len(found)):
                put(get(found, row) * scale, results, row, draw, b)
            for w in range(weights.shape[1]):
                _band(offers, b, scale * get(weights, draw, w, b), people, weighed, banded[draw, w])
    return results


@stage
def _incomes(
    amounts: np.ndarray,
    origin: Lanes,
    total: Lanes,
    weight: Lanes,
    utility: np.ndarray,
    scratch: Scratch,
    found: np.ndarray,
) -> None:
    jobs, count = len(utility), amounts.shape[1]
    for job in range(jobs):
        put(get(utility, job), scratch.reformed, job)
    moves.move(origin, total, scratch)
    for k in range(count):
        add(weight * get(amounts, 0, k, jobs), found, MEANS + k)
        add(weight * moves.mean_of(amounts[1, k], scratch), found, MEANS + count + k)


@stage
def _gain(
    common: Common,
    indices: np.ndarray,
    offers: Offers,
    b: int,
    s: int,
    origin: Lanes,
    total: Lanes,
    utility: np.ndarray,
    scratch: Scratch,
) -> tuple[Lanes, Lanes, Lanes]:
    """The mean equivalent variation, and the chances that it is above and below 0."""
    change, jobs, own = offers.change[b, s], len(utility), full(0.0)
    for job in range(jobs):
        own = where(origin == job, get(change, job), own)
        better = where(get(change, job) > 0.0, get(utility, job), get(scratch.utility, job))
        put(better, scratch.reformed, job)
    moves.move(origin, total, scratch)
    gain, stays = get(change, jobs), get(scratch.chances, jobs)
    wins, loses = where(gain > 0.0, 1.0, 1.0 - stays), where(gain < 0.0, stays, 0.0)
    for k in range(offers.gifts.shape[2]):
        gift = get(offers.gifts, b, s, k)
        moves.fill_utility(common, indices, offers.tables[b, s, 1 + k], scratch, scratch.reformed)
        for job in range(jobs):
            better = where(get(change, job) > gift, get(utility, job), get(scratch.reformed, job))
            put(better, scratch.reformed, job)
        moves.move(origin, total, scratch)
        for job in range(jobs):
            switch = where(get(change, job) > gift, 1.0, 0.0) - where(own > gift, 1.0, 0.0)
            gain += get(offers.span, b, s) * get(scratch.chances, job) * switch
    return gain, wins, loses


@stage
def _band(
    offers: Offers,
    b: int,
    scale: Lanes,
    people: np.ndarray,
    weighed: np.ndarray,
    banded: np.ndarray,
) -> None:
    stays = people.shape[1] - 2
    for s in range(len(people)):
        for row in range(len(weighed)):
            put(get(people, s, row) * scale, weighed, row)
        today, reformed = offers.amounts[b, s, 0, 0], offers.amounts[b, s, 1, 0]
        bands_today, bands = offers.bands[b, s, 0], offers.bands[b, s, 1]
        for n in range(WIDTH):  # neighbours often share a band, so not along the lanes
            banded[0, bands_today[stays, n], 0] += weighed[stays + 1, n]
            banded[0, bands_today[stays, n], 1] += weighed[stays + 1, n] * today[stays, n]
            for job in range(stays + 1):
                banded[1, bands[job, n], 0] += weighed[job, n]
                banded[1, bands[job, n], 1] += weighed[job, n] * reformed[job, n]
