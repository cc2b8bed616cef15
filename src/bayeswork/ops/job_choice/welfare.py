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

from bayeswork.ops import vector_math as vm
from bayeswork.ops.job_choice import layout as lay
from bayeswork.ops.job_choice import stages
from bayeswork.ops.job_choice.layout import WIDTH, Layout
from bayeswork.ops.job_choice.stages import Common, Work, clear, width
from bayeswork.ops.vector_math import kernel, stage

MASS, VARIATION, WINS, LOSES, MEANS = range(5)
_TOP, _GIFT, _REFORM = range(3)


class Seats(NamedTuple):
    """One block. The last axis is WIDTH."""

    tables: np.ndarray  # (today, the reform, then today with each gift) x cells: as `fill_utility`
    change: np.ndarray  # by cell: d
    gifts: np.ndarray  # one between each two neighbouring values of d
    spans: np.ndarray  # the distance between those two
    least: np.ndarray
    taste: np.ndarray  # standard normal
    log_weight: np.ndarray  # less the log density from which the wages were drawn
    amounts: np.ndarray  # (today, the reform) x amounts x cells; the first is the income banded
    bands: np.ndarray  # (today, the reform) x cells
    person_weight: np.ndarray


@kernel
def variation(
    thetas: np.ndarray, layout: Layout, block: int, seats: Seats, banded: np.ndarray
) -> np.ndarray:
    """Draws x results x WIDTH, each times MASS; from MEANS on, the amounts today and reformed.

    Adds to `banded`: draws x (today, the reform) x (people, income) x bands.
    """
    work, cells, count = stages.workspace(layout), len(seats.change), seats.amounts.shape[1]
    results = np.zeros((len(thetas), MEANS + 2 * count, WIDTH))
    today, reformed = vm.table(cells, WIDTH), vm.table(cells, WIDTH)
    rows, loss = vm.table(_REFORM + 1, WIDTH), -seats.change
    zero, one = np.zeros(WIDTH), np.ones(WIDTH)
    for draw in range(len(thetas)):
        common, found = stages.unpack(thetas[draw], layout), results[draw]
        stages.fill_indices(thetas[draw], layout, block, work)
        stages.weigh_wages(common, layout, block, work)
        _weigh(common, seats, work, found[MASS])
        for world, kept in enumerate((today, reformed)):
            stages.fill_utility(common, layout, block, seats.tables, world * cells, work)
            _copy(work.value, kept)
            _choose(seats, world, work.value, rows, found, banded[draw, world])
        _split(today, reformed, seats.change, zero, work.x, rows)
        _add_chance(rows, one, found[WINS])
        _split(reformed, today, loss, zero, work.x, rows)
        _add_chance(rows, one, found[LOSES])
        for i in range(width()):
            found[VARIATION, i] = seats.least[i]
        for k in range(len(seats.gifts)):
            stages.fill_utility(common, layout, block, seats.tables, (2 + k) * cells, work)
            _split(work.value, reformed, seats.change, seats.gifts[k], work.x, rows)
            _add_chance(rows, seats.spans[k], found[VARIATION])
        for row in range(MASS + 1, len(found)):
            for i in range(width()):
                found[row, i] *= found[MASS, i]
    return results


@stage
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for cell in range(len(target)):
        for i in range(width()):
            target[cell, i] = source[cell, i]


@stage
def _add_chance(rows: np.ndarray, factor: np.ndarray, total: np.ndarray) -> None:
    """Of preferring the reform: T / (S + T)."""
    for i in range(width()):
        total[i] += factor[i] * rows[_REFORM, i] / (rows[_GIFT, i] + rows[_REFORM, i])


@stage
def _weigh(common: Common, seats: Seats, work: Work, mass: np.ndarray) -> None:
    """Adds the random taste, and weighs each seat by the density of its wages at this draw."""
    for i in range(width()):
        work.indices[lay.LEISURE, i] += common.taste_sd * seats.taste[i]
        mass[i] = seats.log_weight[i]
    for sector in range(len(common.wage_sd)):
        if common.wage_sd[sector] > 0.0:
            constant = np.log(common.wage_sd[sector])
            for i in range(width()):
                mass[i] -= 0.5 * work.z[1 + sector, i] ** 2 + constant
    for i in range(width()):
        mass[i] = vm.exp(mass[i])


@stage
def _choose(
    seats: Seats,
    world: int,
    value: np.ndarray,
    rows: np.ndarray,
    found: np.ndarray,
    banded: np.ndarray,
) -> None:
    cells, amounts, bands = len(seats.change), seats.amounts, seats.bands
    _relative(value, cells, rows)
    for cell in range(cells):
        for i in range(width()):
            rows[_GIFT, i] += value[cell, i]
    for cell in range(cells):
        for i in range(width()):
            value[cell, i] /= rows[_GIFT, i]
        for amount in range(amounts.shape[1]):
            row = MEANS + world * amounts.shape[1] + amount
            for i in range(width()):
                found[row, i] += value[cell, i] * amounts[world, amount, cell, i]
        for i in range(width()):
            people = value[cell, i] * found[MASS, i] * seats.person_weight[i]
            banded[0, bands[world, cell, i]] += people
            banded[1, bands[world, cell, i]] += people * amounts[world, 0, cell, i]


@stage
def _split(
    gifted: np.ndarray,
    reformed: np.ndarray,
    change: np.ndarray,
    gift: np.ndarray,
    scratch: np.ndarray,
    rows: np.ndarray,
) -> None:
    """S and T, from utilities."""
    for cell in range(len(change)):
        for i in range(width()):
            first, second = gifted[cell, i], reformed[cell, i]
            scratch[cell, i] = first if change[cell, i] <= gift[i] else second
    _relative(scratch, len(change), rows)
    for cell in range(len(change)):
        for i in range(width()):
            own = scratch[cell, i] * (change[cell, i] <= gift[i])
            rows[_GIFT, i] += own
            rows[_REFORM, i] += scratch[cell, i] * (change[cell, i] > gift[i])


@stage
def _relative(value: np.ndarray, cells: int, rows: np.ndarray) -> None:
    """From utility to V over the best V. Clears the sums."""
    clear(rows, len(rows))
    for i in range(width()):
        rows[_TOP, i] = value[0, i]
    for cell in range(1, cells):
        for i in range(width()):
            rows[_TOP, i] = vm.larger(value[cell, i], rows[_TOP, i])
    for cell in range(cells):
        for i in range(width()):
            value[cell, i] = vm.exp(value[cell, i] - rows[_TOP, i])
