"""A couple's equivalent variation, from either baseline.

In the symbols of docs/guide/welfare.md, d_j is what the reform adds to net income in job j. Let
every job offer the better of a gift m and the reform, and let P_j(m) be the probability of choosing
j then. The couple prefers the gift if that job has d_j <= m. So with P_j today's probabilities,

    E[variation] = sum over j of P_j d_j + integral over m of sum over d_j > m of (P_j(m) - P_j)

That is the gain without moving, and what being free to move adds. Results are averaged over
imputations as in `choices`. No gradient is needed.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.couples.kernels import choices
from bayeswork.families.couples.kernels import stages as st
from bayeswork.families.couples.kernels.choices import PackedCouples, Scratch, mean_of
from bayeswork.families.couples.kernels.layout import Grid
from bayeswork.families.labour.kernels.welfare_rows import LOSES, MASS, MEANS, VARIATION, WINS
from bayeswork.numerics import WIDTH
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, put, where
from bayeswork.numerics.vector_math import kernel, stage


class CoupleBudgets(NamedTuple):
    """The budgets of one batch. Each array is blocks x imputations x the axes below x WIDTH."""

    tables: np.ndarray  # (the reform, then today with each gift) x jobs: log c
    change: np.ndarray  # jobs: d, as utility meets it
    gain: np.ndarray  # jobs: d, but from the accounts in a job that the couple was seen in
    gifts: np.ndarray  # gifts: m, spread evenly from the least d to the greatest
    span: np.ndarray  # no axes: the range of m that each gift stands for
    amounts: np.ndarray  # (today, the reform) x amounts x jobs
    bands: np.ndarray  # (today, the reform) x jobs: the band of the first amount


@kernel
def variation(
    thetas: np.ndarray,
    terms: np.ndarray,
    grid: Grid,
    couples: PackedCouples,
    budgets: CoupleBudgets,
    weights: np.ndarray,
    banded: np.ndarray,
) -> np.ndarray:
    """Each couple's mean gain, probabilities of winning and losing, and mean amounts.

    thetas     draws x entries of theta
    terms      draws x what `stages.common_terms` gives
    weights    draws x weightings x blocks x WIDTH
    banded     draws x weightings x (today, the reform) x bands x (people, income); added to
    result     `welfare_rows` x draws x blocks x WIDTH. A lane is a whole couple, so MASS is 1
    """
    blocks, count, jobs, _ = couples.today.shape
    scratch, reform_utility = choices.new_scratch(jobs), vm.table(jobs, WIDTH)
    amounts = budgets.amounts.shape[3]
    sums = vm.table(MEANS + 2 * amounts, WIDTH)
    results = np.empty((len(sums), len(thetas), blocks, WIDTH))
    masses = vm.table(count * 2 * jobs, WIDTH).reshape((count, 2, jobs, WIDTH))
    for b in range(blocks):
        for draw in range(len(thetas)):
            theta, common = thetas[draw], terms[draw]
            indices, other_utility = scratch.indices[0], scratch.other_utility[0]
            st.fill_indices(theta, common, grid, couples.design[b], indices, other_utility)
            clear(sums)
            for s in range(count):
                weight, total = choices.weigh(theta, common, grid, couples, b, s, scratch)
                table = budgets.tables[b, s, 0]
                choices.fill_utility(theta, common, grid, table, 0, scratch, reform_utility)
                for job in range(jobs):
                    put(get(reform_utility, job), scratch.reformed, job)
                choices.choose(couples, b, s, total, scratch)
                for side in range(2):
                    chosen = scratch.probabilities if side else scratch.before
                    for job in range(jobs):
                        put(weight * get(chosen, job), masses, s, side, job)
                    for k in range(amounts):
                        mean = mean_of(budgets.amounts[b, s, side, k], masses[s, side])
                        add(mean, sums, MEANS + side * amounts + k)
                gain, wins, loses = _gain(
                    theta, common, grid, couples, budgets, b, s, total, reform_utility, scratch
                )
                add(weight * gain, sums, VARIATION)
                add(weight * wins, sums, WINS)
                add(weight * loses, sums, LOSES)
                add(weight, sums, MASS)
            for row in range(len(sums)):
                put(get(sums, row) / get(sums, MASS), results, row, draw, b)
            for w in range(weights.shape[1]):
                put(get(weights, draw, w, b) / get(sums, MASS), scratch.scores, 2)
                scale = scratch.scores[2]
                _add_to_bands(budgets.amounts[b], budgets.bands[b], scale, masses, banded[draw, w])
    return results


@stage
def _gain(
    theta: np.ndarray,
    terms: np.ndarray,
    grid: Grid,
    couples: PackedCouples,
    budgets: CoupleBudgets,
    b: int,
    s: int,
    total: Lanes,
    reform_utility: np.ndarray,
    scratch: Scratch,
) -> tuple[Lanes, Lanes, Lanes]:
    """The mean equivalent variation, and the probabilities that it is above and below 0."""
    change, gains, jobs = budgets.change[b, s], budgets.gain[b, s], len(reform_utility)
    for job in range(jobs):
        better = where(get(change, job) > 0.0, get(reform_utility, job), get(scratch.utility, job))
        put(better, scratch.reformed, job)
    choices.choose(couples, b, s, total, scratch)
    wins = loses = full(0.0)
    for job in range(jobs):
        wins += where(get(gains, job) > 0.0, get(scratch.probabilities, job), 0.0)
        loses += where(get(gains, job) < 0.0, get(scratch.probabilities, job), 0.0)
    gain = mean_of(gains, scratch.before)
    for k in range(budgets.gifts.shape[2]):
        gift, table = get(budgets.gifts, b, s, k), budgets.tables[b, s, 1 + k]
        choices.fill_utility(theta, terms, grid, table, 0, scratch, scratch.reformed)
        for job in range(jobs):
            prefers_reform = get(change, job) > gift
            better = where(prefers_reform, get(reform_utility, job), get(scratch.reformed, job))
            put(better, scratch.reformed, job)
        choices.choose(couples, b, s, total, scratch)
        for job in range(jobs):
            more = get(scratch.probabilities, job) - get(scratch.before, job)
            gain += where(get(change, job) > gift, get(budgets.span, b, s) * more, 0.0)
    return gain, wins, loses


@stage
def _add_to_bands(
    amounts: np.ndarray,
    bands: np.ndarray,
    scale: np.ndarray,
    masses: np.ndarray,
    banded: np.ndarray,
) -> None:
    """Add a block's households and incomes to the income bands, today and under the reform."""
    for s in range(len(masses)):
        for side in range(2):
            for job in range(masses.shape[2]):
                for n in range(WIDTH):
                    if masses[s, side, job, n] != 0.0:
                        mass, band = masses[s, side, job, n] * scale[n], bands[s, side, job, n]
                        banded[side, band, 0] += mass
                        banded[side, band, 1] += mass * amounts[s, side, 0, job, n]
