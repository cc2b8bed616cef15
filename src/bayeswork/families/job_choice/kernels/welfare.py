"""The distribution of equivalent variation, exact in the tastes for single jobs.

Keep someone's tastes, and give her `m` on top of today's budget. Let `d_j` be what the reform adds
to her net income in job j. The best of all jobs under either budget is a logit choice, so she
prefers the gift with probability

    S / (S + T)    S = sum over d_j <= m of V_j(today + m)    T = sum over d_j > m of V_j(reform)

That is the distribution function of her equivalent variation, which lies between the least and the
greatest `d_j`. Each seat of a layout is a person at one draw of wages and of any random taste.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.stages import Common
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, full, get, larger, put, smaller, where
from bayeswork.numerics.vector_math import inlined_stage, kernel, stage

MASS, VARIATION, WINS, LOSES, MEANS = range(5)
_TODAY, _REFORM, _REST, _PEOPLE = range(4)  # tables by cell
_RANGE = 600.0


class Seats(NamedTuple):
    """A run of blocks. The first axis is the block, and the last is WIDTH. A cell is a job."""

    tables: np.ndarray  # (today, the reform, then today with each gift) x cells: as `money` takes
    change: np.ndarray  # by cell: d
    gifts: np.ndarray  # one between each two neighbouring values of d
    spans: np.ndarray  # the distance between those two
    is_needed: np.ndarray  # gifts x cells, without WIDTH: whether it counts in anyone's S
    least: np.ndarray
    taste: np.ndarray  # standard normal
    log_weight: np.ndarray  # less the log density from which the wages were drawn
    amounts: np.ndarray  # (today, the reform) x amounts x cells; the first is the income banded
    bands: np.ndarray  # (today, the reform) x cells


@kernel
def variation(
    thetas: np.ndarray,
    layout: Layout,
    first_block: int,
    seats: Seats,
    weights: np.ndarray,
    banded: np.ndarray,
) -> np.ndarray:
    """Results x draws x blocks x WIDTH, each times MASS; from MEANS on, the amounts in each world.

    `weights` is draws x weightings x blocks x WIDTH. Adds to `banded`: draws x weightings x
    (today, the reform) x bands x (people, income).
    """
    work, (blocks, cells, _) = st.workspace(layout), seats.change.shape
    found = vm.table(MEANS + 2 * seats.amounts.shape[2], WIDTH)
    results = np.empty((len(found), len(thetas), blocks, WIDTH))
    by_cell = vm.table((_PEOPLE + 1) * cells, WIDTH).reshape((_PEOPLE + 1, cells, WIDTH))
    commons = [st.unpack(theta, layout) for theta in thetas]
    jobs, scores = np.zeros((cells, 2), dtype=np.int64), vm.table(layout.centre.shape[1], WIDTH)
    st.list_jobs(layout, jobs)
    indices = work.indices
    for b in range(blocks):
        for draw, common in enumerate(commons):
            st.fill_indices(thetas[draw], layout, first_block + b, work)
            logs = st.weigh_seat(common, layout, indices, layout.centre[first_block + b], scores)
            mass = simd.exp(logs + get(seats.log_weight, b))
            st.fill_rest(common, jobs, indices, scores, get(seats.taste, b), by_cell[_REST])
            _block(common, seats, b, jobs, indices, by_cell, found)
            for w in range(weights.shape[1]):
                _band(seats, b, mass * get(weights, draw, w, b), by_cell, banded[draw, w])
            for row in range(len(found)):
                put(get(found, row) * mass, results, row, draw, b)
    return results


@stage
def _block(
    common: Common,
    seats: Seats,
    b: int,
    jobs: np.ndarray,
    indices: np.ndarray,
    by_cell: np.ndarray,
    found: np.ndarray,
) -> None:
    """`jobs` has each cell's sector and hours level."""
    change, best = seats.change[b], full(0.0)
    for world in range(2):
        values, before, best = by_cell[world], best, full(-np.inf)
        for cell in range(len(jobs)):
            utility = st.money(common, indices, jobs[cell, 1], get(seats.tables, b, world, cell))[0]
            put(utility + get(by_cell, _REST, cell), values, cell)
            best = larger(get(values, cell), best)
        for cell in range(len(jobs)):
            put(_bounded_exp(get(values, cell) - best), values, cell)
        _choose(seats.amounts[b, world], values, found[MEANS + world * seats.amounts.shape[2] :])
    ratio = _bounded_exp(before - best)  # puts today's V on the scale of the reform's
    put(full(1.0), found, MASS)
    put(_preferred(by_cell[_REFORM], 1.0 / ratio, by_cell[_TODAY], change, 1.0), found, WINS)
    put(_preferred(by_cell[_TODAY], ratio, by_cell[_REFORM], change, -1.0), found, LOSES)
    put(get(seats.least, b), found, VARIATION)
    for k in range(seats.gifts.shape[1]):
        gifted = reformed = full(0.0)
        for cell in range(len(jobs)):
            is_better = get(change, cell) > get(seats.gifts, b, k)
            reformed += where(is_better, get(by_cell, _REFORM, cell), 0.0)
            if seats.is_needed[b, k, cell]:
                amount = get(seats.tables, b, 2 + k, cell)
                utility = st.money(common, indices, jobs[cell, 1], amount)[0]
                value = _bounded_exp(utility + get(by_cell, _REST, cell) - best)
                gifted += where(is_better, 0.0, value)
        add(get(seats.spans, b, k) * reformed / (gifted + reformed + 1e-300), found, VARIATION)


@inlined_stage
def _bounded_exp(x: Lanes) -> Lanes:
    return simd.exp_in_range(smaller(larger(x, -_RANGE), _RANGE))


@inlined_stage
def _preferred(
    own: np.ndarray, scale: Lanes, other: np.ndarray, change: np.ndarray, sign: float
) -> Lanes:
    """The chance that the best job has a change of this sign. Such jobs take V from `own`."""
    inside = outside = full(0.0)
    for cell in range(len(change)):
        counts = sign * get(change, cell) > 0
        inside += where(counts, get(own, cell), 0.0)
        outside += where(counts, 0.0, get(other, cell))
    return inside * scale / (inside * scale + outside + 1e-300)


@inlined_stage
def _choose(amounts: np.ndarray, values: np.ndarray, means: np.ndarray) -> None:
    scale = 1.0 / _total(values)
    for k in range(len(amounts)):
        mean = full(0.0)
        for cell in range(len(values)):
            mean += get(values, cell) * get(amounts, k, cell)
        put(mean * scale, means, k)


@inlined_stage
def _total(values: np.ndarray) -> Lanes:
    total = full(0.0)
    for cell in range(len(values)):
        total += get(values, cell)
    return total


@stage
def _band(seats: Seats, b: int, weight: Lanes, by_cell: np.ndarray, banded: np.ndarray) -> None:
    people = by_cell[_PEOPLE]
    for world in range(2):
        values, incomes, bands = by_cell[world], seats.amounts[b, world, 0], seats.bands[b, world]
        scale = weight / _total(values)
        for cell in range(len(values)):
            put(get(values, cell) * scale, people, cell)
        for n in range(WIDTH):  # neighbours often share a band, so not along the lanes
            for cell in range(len(values)):
                banded[world, bands[cell, n], 0] += people[cell, n]
                banded[world, bands[cell, n], 1] += people[cell, n] * incomes[cell, n]
