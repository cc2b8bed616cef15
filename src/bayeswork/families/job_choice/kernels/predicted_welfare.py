"""Equivalent variation, from the predicted baseline. It is exact in the tastes for single jobs.

In the symbols of docs/guide/welfare.md, d_j is what the reform adds to net income in job j. Keep
someone's tastes, and give her m on top of today's budget. The best of all jobs under either budget
is a logit choice, so she prefers the gift with the probability

    S / (S + T)    S = sum over d_j <= m of V_j(today + m)    T = sum over d_j > m of V_j(reform)

That is the distribution function of her equivalent variation, so

    E[variation] = least d + integral of T / (S + T) dm, from the least d to the greatest

A lane is a person at one value of her wages and of any random taste. No gradient is needed. The
shapes are under `PredictedBudgets` and `variation`.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.common_terms import CommonTerms, unpack
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.labour.kernels.welfare_rows import LOSES, MASS, MEANS, VARIATION, WINS
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, full, get, larger, put, smaller, where
from bayeswork.numerics.vector_math import inlined_stage, kernel, stage

_TODAY, _REFORM, _OTHER_UTILITY, _PEOPLE = range(4)  # the tables of `by_job`, each jobs x WIDTH
_RANGE = 600.0


class PredictedBudgets(NamedTuple):
    """The budgets of one batch. Each array is blocks x the axes below x WIDTH."""

    tables: np.ndarray  # (today, the reform, then today with each gift) x jobs: for `stages.money`
    change: np.ndarray  # jobs: d
    gifts: np.ndarray  # gifts: one m between each two neighbouring values of d
    spans: np.ndarray  # gifts: the distance between those two
    is_needed: np.ndarray  # gifts x jobs, without WIDTH: whether the job counts in anyone's S
    least: np.ndarray  # no axes: the least d
    taste: np.ndarray  # no axes: standard normal
    log_weight: np.ndarray  # no axes: minus the log density from which the wages were drawn
    amounts: np.ndarray  # (today, the reform) x amounts x jobs
    bands: np.ndarray  # (today, the reform) x jobs: the band of the first amount


@kernel
def variation(
    thetas: np.ndarray,
    layout: Layout,
    first_block: int,
    budgets: PredictedBudgets,
    weights: np.ndarray,
    banded: np.ndarray,
) -> np.ndarray:
    """Each lane's mean gain, probabilities of winning and losing, and mean amounts.

        thetas     draws x entries of theta
        weights    draws x weightings x blocks x WIDTH
        banded     draws x weightings x (today, the reform) x bands x (people, income); added to
        result     rows x draws x blocks x WIDTH

    The rows are MASS (the importance weight), VARIATION, WINS and LOSES, and from MEANS on the
    amounts today and then under the reform. The others are multiplied by MASS.
    """
    work = st.new_workspace(layout)
    blocks, job_count, _ = budgets.change.shape
    means = vm.table(MEANS + 2 * budgets.amounts.shape[2], WIDTH)
    results = np.empty((len(means), len(thetas), blocks, WIDTH))
    by_job = vm.table((_PEOPLE + 1) * job_count, WIDTH).reshape((_PEOPLE + 1, job_count, WIDTH))
    commons = [unpack(theta, layout) for theta in thetas]
    scores = vm.table(layout.centre.shape[1], WIDTH)
    jobs = np.zeros((job_count, 2), dtype=np.int64)
    st.list_jobs(layout, jobs)
    indices = work.indices
    for b in range(blocks):
        for draw, common in enumerate(commons):
            st.fill_indices(thetas[draw], layout, first_block + b, work)
            logs = st.log_wage_density(
                common, layout, indices, layout.centre[first_block + b], scores
            )
            mass = simd.exp(logs + get(budgets.log_weight, b))
            st.fill_other_utility(
                common, jobs, indices, scores, get(budgets.taste, b), by_job[_OTHER_UTILITY]
            )
            _block(common, budgets, b, jobs, indices, by_job, means)
            for w in range(weights.shape[1]):
                _add_to_bands(budgets, b, mass * get(weights, draw, w, b), by_job, banded[draw, w])
            for row in range(len(means)):
                put(get(means, row) * mass, results, row, draw, b)
    return results


@stage
def _block(
    common: CommonTerms,
    budgets: PredictedBudgets,
    b: int,
    jobs: np.ndarray,
    indices: np.ndarray,
    by_job: np.ndarray,
    means: np.ndarray,
) -> None:
    """Fill `means` with the rows of `variation` for one block at one draw, before weighting."""
    change = budgets.change[b]
    best = full(0.0)
    for side in range(2):
        values = by_job[side]
        best_today = best
        best = full(-np.inf)
        for job in range(len(jobs)):
            utility = st.money(common, indices, jobs[job, 1], get(budgets.tables, b, side, job))[0]
            put(utility + get(by_job, _OTHER_UTILITY, job), values, job)
            best = larger(get(values, job), best)
        for job in range(len(jobs)):
            put(_bounded_exp(get(values, job) - best), values, job)
        _fill_means(
            budgets.amounts[b, side], values, means[MEANS + side * budgets.amounts.shape[2] :]
        )
    ratio = _bounded_exp(best_today - best)  # puts today's V on the scale of the reform's
    put(full(1.0), means, MASS)
    put(_preferred(by_job[_REFORM], 1.0 / ratio, by_job[_TODAY], change, 1.0), means, WINS)
    put(_preferred(by_job[_TODAY], ratio, by_job[_REFORM], change, -1.0), means, LOSES)
    put(get(budgets.least, b), means, VARIATION)
    for k in range(budgets.gifts.shape[1]):
        gifted = reformed = full(0.0)
        for job in range(len(jobs)):
            is_better = get(change, job) > get(budgets.gifts, b, k)
            reformed += where(is_better, get(by_job, _REFORM, job), 0.0)
            if budgets.is_needed[b, k, job]:
                amount = get(budgets.tables, b, 2 + k, job)
                utility = st.money(common, indices, jobs[job, 1], amount)[0]
                value = _bounded_exp(utility + get(by_job, _OTHER_UTILITY, job) - best)
                gifted += where(is_better, 0.0, value)
        add(get(budgets.spans, b, k) * reformed / (gifted + reformed + 1e-300), means, VARIATION)


@inlined_stage
def _bounded_exp(x: Lanes) -> Lanes:
    return simd.exp_in_range(smaller(larger(x, -_RANGE), _RANGE))


@inlined_stage
def _preferred(
    values: np.ndarray, scale: Lanes, other: np.ndarray, change: np.ndarray, sign: float
) -> Lanes:
    """The probability that the best job has a change of this sign.

    Such jobs take V from `values`, times `scale`. The rest take it from `other`.
    """
    inside = outside = full(0.0)
    for job in range(len(change)):
        counts = sign * get(change, job) > 0
        inside += where(counts, get(values, job), 0.0)
        outside += where(counts, 0.0, get(other, job))
    return inside * scale / (inside * scale + outside + 1e-300)


@inlined_stage
def _fill_means(amounts: np.ndarray, values: np.ndarray, means: np.ndarray) -> None:
    """Average `amounts` (amounts x jobs x WIDTH) over the logit choice among these V."""
    scale = 1.0 / _total(values)
    for k in range(len(amounts)):
        mean = full(0.0)
        for job in range(len(values)):
            mean += get(values, job) * get(amounts, k, job)
        put(mean * scale, means, k)


@inlined_stage
def _total(values: np.ndarray) -> Lanes:
    total = full(0.0)
    for job in range(len(values)):
        total += get(values, job)
    return total


@stage
def _add_to_bands(
    budgets: PredictedBudgets, b: int, weight: Lanes, by_job: np.ndarray, banded: np.ndarray
) -> None:
    """Add a block's people and incomes to the income bands, today and under the reform."""
    people = by_job[_PEOPLE]
    for side in range(2):
        values, incomes, bands = by_job[side], budgets.amounts[b, side, 0], budgets.bands[b, side]
        scale = weight / _total(values)
        for job in range(len(values)):
            put(get(values, job) * scale, people, job)
        for n in range(WIDTH):  # neighbours often share a band, so not along the lanes
            for job in range(len(values)):
                banded[side, bands[job, n], 0] += people[job, n]
                banded[side, bands[job, n], 1] += people[job, n] * incomes[job, n]
