"""The log probability of people's choices given their tastes, and its gradient.

With features `x` and tastes `b`, alternative j of a choice set is chosen with probability

    P_j = exp(x_j b) / sum_k exp(x_k b)

What was seen in a situation has probability `p = sum_e w_e P_e`, over its candidates e, where
`log w_e = offset_e + powers_e q`. The mixed logit has one candidate, with w = 1. In contract choice
`q` holds the logs of c, 1 - c, `recorded` and 1 - `recorded`, and w is 1, c, 1 - c or (1 - c) R.
With `s_e = w_e P_e / p`, and `mean x` the sum of `P_k x_k` over the candidate's set,

    d log p / d b = sum_e s_e (x_e - mean x)
    d log p / d q = sum_e s_e powers_e

A taste is the sum of its coefficients times their covariates, plus the person's shift `u` if it is
random. A log-normal taste is the exponential of that. A history adds up `log p` over situations.

    inputs      coefficients + log probabilities: the coefficients, then q
    shifts      random tastes x WIDTH: u
    gradient    (inputs + random tastes) x WIDTH

`layout` gives the shapes of the packed data.
"""

from typing import Any, NamedTuple

import numpy as np

from bayeswork.families.logit.kernels.layout import LOG_ZERO, PackedChoices, PackedSets, TasteIndex
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics.simd import Lanes, add, clear, full, get, put, stream
from bayeswork.numerics.vector_math import allocating, inlined_stage, stage, table


class SituationWork(NamedTuple):
    """Working arrays for one packed situation."""

    taste: np.ndarray  # features x WIDTH: b
    by_taste: np.ndarray  # features x WIDTH: d log p / d b
    odds: np.ndarray  # positions x WIDTH
    means: np.ndarray  # 2 choice sets x features x WIDTH: mean x
    shares: np.ndarray  # candidates x WIDTH: first log(w P), then s


@allocating
def situation_work(sets: PackedSets, choices: PackedChoices) -> SituationWork:
    positions, features = sets.shared.shape
    means = table(2 * features, WIDTH).reshape((2, features, WIDTH))
    most_candidates = 2 * np.diff(choices.first_candidate).max()
    return SituationWork(
        table(features, WIDTH),
        table(features, WIDTH),
        table(positions, WIDTH),
        means,
        table(most_candidates, WIDTH),
    )


@inlined_stage
def floored_exp(log_ratio: Lanes) -> Lanes:
    """The exponential of a number of at most 0, kept far from the slow, subnormal numbers."""
    return simd.exp_in_range(simd.larger(log_ratio, -200.0))


@stage
def choice_odds(
    taste: np.ndarray, sets: PackedSets, packed_set: int, odds: np.ndarray
) -> tuple[Lanes, Lanes]:
    """Fills `odds` with each alternative's odds against the best one.

    Returns the best utility and the sum of the odds.
    """
    shared, bounds, attributes = sets.shared, sets.bounds, sets.attributes
    start = sets.start[packed_set]
    positions = sets.start[packed_set + 1] - start
    # `odds` holds the utilities at first. Two positions share each read of a taste.
    for j in range(0, positions, 2):
        for column in range(-1, len(bounds) - 2):  # -1 is for the features with no attribute
            even, odd = full(0.0), full(0.0)
            for f in range(bounds[column + 1], bounds[column + 2]):
                even += get(taste, f) * shared[j, f]
                odd += get(taste, f) * shared[j + 1, f]
            if column < 0:
                put(even, odds, j)
                put(odd, odds, j + 1)
            else:
                add(even * stream(attributes, start + j, column), odds, j)
                add(odd * stream(attributes, start + j + 1, column), odds, j + 1)
    best = full(LOG_ZERO)
    for j in range(positions):
        utility = simd.where(get(sets.size, packed_set) > j, get(odds, j), LOG_ZERO)
        put(utility, odds, j)
        best = simd.larger(utility, best)
    total = full(0.0)
    for j in range(positions):
        ratio = floored_exp(get(odds, j) - best)
        put(ratio, odds, j)
        total += ratio
    return best, total


@stage
def mean_features(
    odds: np.ndarray, total: Lanes, sets: PackedSets, packed_set: int, means: np.ndarray
) -> None:
    """Fills `means`, features x WIDTH, with the expected features of the chosen alternative."""
    shared, bounds, attributes = sets.shared, sets.bounds, sets.attributes
    start = sets.start[packed_set]
    clear(means)
    for j in range(0, sets.start[packed_set + 1] - start, 2):
        for column in range(-1, len(bounds) - 2):
            even, odd = get(odds, j), get(odds, j + 1)
            if column >= 0:
                even *= get(attributes, start + j, column)
                odd *= get(attributes, start + j + 1, column)
            for f in range(bounds[column + 1], bounds[column + 2]):
                put(get(means, f) + even * shared[j, f] + odd * shared[j + 1, f], means, f)
    scale = 1.0 / total
    for f in range(len(means)):
        put(get(means, f) * scale, means, f)


@stage
def _situation_log_probability(
    q: np.ndarray,
    sets: PackedSets,
    choices: PackedChoices,
    situation: int,
    work: SituationWork,
    by_q: np.ndarray,
) -> Lanes:
    """Returns log p. Sets `work.by_taste` to its gradient in b, and adds that in q to `by_q`."""
    candidates, first_candidate = choices.candidates, choices.first_candidate
    features = len(work.taste)
    first_set = choices.first_set[situation]
    first = first_candidate[first_set]
    count = first_candidate[choices.first_set[situation + 1]] - first

    log_p = full(LOG_ZERO)  # the largest log(w P), until the others are added to it
    for packed_set in range(first_set, choices.first_set[situation + 1]):
        best, sum_of_odds = choice_odds(work.taste, sets, packed_set, work.odds)
        mean_features(work.odds, sum_of_odds, sets, packed_set, work.means[packed_set - first_set])
        log_sum = best + simd.log(sum_of_odds)
        for e in range(first_candidate[packed_set], first_candidate[packed_set + 1]):
            value = get(candidates, e, features + len(q)) - log_sum
            for f in range(features):
                value += get(work.taste, f) * get(candidates, e, f)
            for k in range(len(q)):
                value += q[k] * get(candidates, e, features + k)
            put(value, work.shares, e - first)
            log_p = simd.larger(value, log_p)

    if count == 1:
        put(get(choices.active, situation), work.shares, 0)
    else:
        total = full(0.0)
        for e in range(count):
            put(floored_exp(get(work.shares, e) - log_p), work.shares, e)
            total += get(work.shares, e)
        log_p += simd.log(total)
        for e in range(count):
            put(get(work.shares, e) * get(choices.active, situation) / total, work.shares, e)

    clear(work.by_taste)
    for packed_set in range(first_set, choices.first_set[situation + 1]):
        for e in range(first_candidate[packed_set], first_candidate[packed_set + 1]):
            share = get(work.shares, e - first)
            for f in range(features):
                deviation = get(candidates, e, f) - get(work.means, packed_set - first_set, f)
                add(share * deviation, work.by_taste, f)
            for k in range(len(q)):
                add(share * get(candidates, e, features + k), by_q, k)
    return log_p * get(choices.active, situation)


@stage
def history_log_probability(
    inputs: np.ndarray,
    shifts: np.ndarray,
    data: Any,
    block: int,
    work: SituationWork,
    gradient: np.ndarray,
) -> Lanes:
    """The log probability of all the choices of each person in a block. Also fills `gradient`."""
    sets: PackedSets = data[0]
    choices: PackedChoices = data[1]
    index: TasteIndex = data[2]
    taste, by_taste = work.taste, work.by_taste
    coefficients = len(index.feature)
    total = full(0.0)
    clear(gradient)
    for situation in range(choices.first_situation[block], choices.first_situation[block + 1]):
        clear(taste)
        for p in range(coefficients):
            covariate = get(choices.covariates, situation, index.covariate[p])
            add(inputs[p] * covariate, taste, index.feature[p])
        for k in range(len(shifts)):
            add(get(shifts, k), taste, index.random[k])
        for k in range(len(index.in_logs)):
            f = index.in_logs[k]
            put(simd.exp(simd.smaller(get(taste, f), 150.0)), taste, f)

        total += _situation_log_probability(
            inputs[coefficients:], sets, choices, situation, work, gradient[coefficients:]
        )

        for k in range(len(index.in_logs)):
            f = index.in_logs[k]
            put(get(by_taste, f) * get(taste, f), by_taste, f)
        for p in range(coefficients):
            by_feature = get(by_taste, index.feature[p])
            add(by_feature * get(choices.covariates, situation, index.covariate[p]), gradient, p)
        for k in range(len(shifts)):
            add(get(by_taste, index.random[k]), gradient, len(inputs) + k)
    return total
