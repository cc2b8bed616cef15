"""What couples choose today and under a reform, from either baseline.

An imputation is one value of all that is not known of a couple: unseen wages and, from the observed
baseline, the true job i. Results are averages over a couple's imputations, with the weights

    (density of the wages) exp(log_weight)                    from the predicted baseline
    that, times (V_i / S) R1 R2                               from the observed one

From the predicted baseline, choices are logit before and after. From the observed one, the couple
is in job i today and moves as `labour.kernels.moves` says. `b` counts the blocks of a batch, and
`s` the imputations. No gradient is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from bayeswork.families.couples.kernels import layout as lay
from bayeswork.families.couples.kernels import stages as st
from bayeswork.families.couples.kernels.layout import Grid
from bayeswork.families.labour.kernels import wage_errors
from bayeswork.families.labour.kernels.moves import exponentiate, move
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, larger, put, where
from bayeswork.numerics.vector_math import allocating, inlined_stage, kernel, stage


class PackedCouples(NamedTuple):
    """The imputations of one batch. Each array is blocks x the axes below x WIDTH."""

    is_observed: bool
    design: np.ndarray  # coefficients
    log_wages: np.ndarray  # imputations x partners
    log_weight: np.ndarray  # imputations
    origin: np.ndarray  # imputations: the true job
    true: np.ndarray  # imputations x partners: the true level
    reported: np.ndarray  # partners
    today: np.ndarray  # imputations x jobs: log c


class Scratch(NamedTuple):
    """The tables of one imputation. All but the first have a last axis of WIDTH."""

    jobs: np.ndarray  # 0, 1, 2, ...
    indices: np.ndarray  # (today, the reform) x indices
    other_utility: np.ndarray  # (today, the reform) x jobs
    scores: np.ndarray  # partners: z; then a free row
    money: np.ndarray  # jobs x 2: for `stages.fill_utility`
    utility: np.ndarray  # jobs: log V
    before: np.ndarray  # jobs: today's probabilities
    today: np.ndarray  # jobs: V
    reformed: np.ndarray  # jobs: log V'
    ratio: np.ndarray  # jobs: for `move`, as is the next
    segment: np.ndarray
    probabilities: np.ndarray  # jobs: under the reform; then a free row


@allocating
def new_scratch(jobs: int) -> Scratch:
    return Scratch(
        np.arange(jobs),
        vm.table(2 * lay.INDICES, WIDTH).reshape((2, lay.INDICES, WIDTH)),
        vm.table(2 * jobs, WIDTH).reshape((2, jobs, WIDTH)),
        vm.table(3, WIDTH),
        vm.table(2 * jobs, WIDTH).reshape((jobs, 2, WIDTH)),
        vm.table(jobs, WIDTH),
        vm.table(jobs, WIDTH),
        vm.table(jobs, WIDTH),
        vm.table(jobs, WIDTH),
        vm.table(jobs, WIDTH),
        vm.table(jobs, WIDTH),
        vm.table(jobs + 1, WIDTH),
    )


@kernel
def expectations(
    thetas: np.ndarray,
    terms: np.ndarray,
    rates: np.ndarray,
    grid: Grid,
    couples: PackedCouples,
    reformed_design: np.ndarray,
    budgets: np.ndarray,
    floor: float,
    by_level: np.ndarray,
    by_job: np.ndarray,
) -> np.ndarray:
    """The mean of each amount under a reform, for one batch.

    thetas      draws x (today, the reform) x entries of theta
    terms       draws x (today, the reform) x what `stages.common_terms` gives
    rates       draws: of a flat tax
    budgets     blocks x (consumption, taxed) x (imputations * jobs) x WIDTH; c under the reform is
                consumption - rate * taxed. If it has no jobs, the choices are today's
    by_level    blocks x imputations x amounts x the levels of both partners x WIDTH
    by_job      blocks x imputations x amounts x jobs x WIDTH
    result      (the amounts by level, then those by job) x draws x blocks x WIDTH
    """
    blocks, count, jobs, _ = couples.today.shape
    scratch, table = new_scratch(jobs), vm.table(budgets.shape[2], WIDTH)
    means = vm.table(by_level.shape[2] + by_job.shape[2], WIDTH)
    margins = vm.table(by_level.shape[3], WIDTH)
    results = np.empty((len(means), len(thetas), blocks, WIDTH))
    for b in range(blocks):
        for draw in range(len(thetas)):
            if draw == 0 or rates[draw] != rates[draw - 1]:
                for cell in range(len(table)):
                    amount = get(budgets, b, 0, cell) - rates[draw] * get(budgets, b, 1, cell)
                    put(simd.log(larger(amount, floor)), table, cell)
            theta, common = thetas[draw], terms[draw]
            for side in range(2):
                design = reformed_design[b] if side else couples.design[b]
                indices, other_utility = scratch.indices[side], scratch.other_utility[side]
                st.fill_indices(theta[side], common[side], grid, design, indices, other_utility)
            mass = full(0.0)
            clear(means)
            for s in range(count):
                weight, total = weigh(theta[0], common[0], grid, couples, b, s, scratch)
                mass += weight
                chosen = scratch.before
                if len(table):
                    reformed = scratch.reformed
                    fill_utility(theta[1], common[1], grid, table[s * jobs :], 1, scratch, reformed)
                    choose(couples, b, s, total, scratch)
                    chosen = scratch.probabilities
                _add_means(grid, chosen, by_level[b, s], by_job[b, s], weight, margins, means)
            for row in range(len(means)):
                put(get(means, row) / mass, results, row, draw, b)
    return results


@stage
def weigh(
    theta: np.ndarray,
    terms: np.ndarray,
    grid: Grid,
    couples: PackedCouples,
    b: int,
    s: int,
    scratch: Scratch,
) -> tuple[Lanes, Lanes]:
    """Fill in the scores, and today's V and probabilities. Return the imputation's weight and S."""
    logs, correlation = get(couples.log_weight, b, s), theta[lay.CORRELATION]
    for partner in range(2):
        sd, z = theta[lay.WAGE_SD + partner], full(0.0)
        if sd > 0.0:
            shape = st.error_shape(theta, terms, grid, partner)
            mean = get(scratch.indices, 0, lay.MEAN_WAGE + partner)
            error = (get(couples.log_wages, b, s, partner) - mean) * (1 / sd)
            z, slope, _, _ = wage_errors.score(shape, error)
            logs += wage_errors.log_density(shape, z, slope) - math.log(sd)
        put(z, scratch.scores, partner)
    logs += st.log_copula(correlation, get(scratch.scores, 0), get(scratch.scores, 1))
    fill_utility(theta, terms, grid, couples.today[b, s], 0, scratch, scratch.utility)
    best, total = exponentiate(scratch.utility, scratch.today)
    reciprocal = 1.0 / total
    if not couples.is_observed:
        for job in range(len(scratch.jobs)):
            put(get(scratch.today, job) * reciprocal, scratch.before, job)
        return simd.exp(logs), total
    origin = get(couples.origin, b, s)
    for job in range(len(scratch.jobs)):
        put(where(origin == job, 1.0, 0.0), scratch.before, job)
        logs += where(origin == job, get(scratch.utility, job) - best, 0.0)
    for partner in range(2):
        for n in range(WIDTH):
            said, true = couples.reported[b, partner, n], couples.true[b, s, partner, n]
            scratch.scores[2, n] = terms[partner, st.REPORTS + said, true]
        logs += get(scratch.scores, 2)
    return simd.exp(logs) * reciprocal, total


@stage
def fill_utility(
    theta: np.ndarray,
    terms: np.ndarray,
    grid: Grid,
    table: np.ndarray,
    side: int,
    scratch: Scratch,
    utility: np.ndarray,
) -> None:
    """Fill `utility` with log V at the log c in `table`. `side` is 1 for the reform's tastes."""
    st.fill_utility(
        theta[lay.CONSUMPTION_EXPONENT],
        get(scratch.indices, side, lay.CONSUMPTION),
        terms,
        grid.levels,
        (get(scratch.scores, 0), get(scratch.scores, 1)),
        table,
        scratch.jobs,
        scratch.other_utility[side],
        utility,
        scratch.money,
    )


@stage
def choose(couples: PackedCouples, b: int, s: int, total: Lanes, scratch: Scratch) -> None:
    """Fill `scratch.probabilities` from log V' in `scratch.reformed`. `total` is today's S."""
    jobs = len(scratch.jobs)
    if couples.is_observed:
        move(get(couples.origin, b, s), total, scratch)
        stays = get(scratch.probabilities, jobs)
        for job in range(jobs):
            add(stays * get(scratch.before, job), scratch.probabilities, job)
    else:
        reciprocal = 1.0 / exponentiate(scratch.reformed, scratch.reformed)[1]
        for job in range(jobs):
            put(get(scratch.reformed, job) * reciprocal, scratch.probabilities, job)


@inlined_stage
def mean_of(amounts: np.ndarray, probabilities: np.ndarray) -> Lanes:
    mean = full(0.0)
    for row in range(len(amounts)):
        mean += get(probabilities, row) * get(amounts, row)
    return mean


@stage
def _add_means(
    grid: Grid,
    probabilities: np.ndarray,
    by_level: np.ndarray,
    by_job: np.ndarray,
    weight: Lanes,
    margins: np.ndarray,
    means: np.ndarray,
) -> None:
    """Add one imputation's weighted means to `means`."""
    clear(margins)
    for j in range(grid.levels[0]):
        for k in range(grid.levels[1]):
            probability = get(probabilities, j * grid.levels[1] + k)
            add(probability, margins, j)
            add(probability, margins, grid.levels[0] + k)
    for row in range(len(by_level)):
        add(weight * mean_of(by_level[row], margins), means, row)
    for row in range(len(by_job)):
        add(weight * mean_of(by_job[row], probabilities), means, len(by_level) + row)
