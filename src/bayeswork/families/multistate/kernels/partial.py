"""Cox's partial likelihood, in time linear in rows, with any cluster effects solved for.

A row of weight w, in a cluster with log effect s, has risk r = w exp(x b + s). At an event time, R
is the sum of r over the rows at risk, and T over those with an event. The time has one denominator
R - q T under Breslow's rule, with q = 0. Under Efron's it has one for each of its n events, with q
= 0, 1/n, ... Their weights m are equal, and add up to the weight of the events.

    log L = sum over events of w (x b + s) - sum over denominators of m log(R - q T) + P

Under RANDOM, with a = 1 / variance, D a cluster's events and h as in `stages`, P is the sum over
clusters of a (s - exp(s) + 1) + h(a, D, D) + D. Otherwise it is 0. The effects are at their
maximum, so the gradient needs no term for them. With e a row's expected events:

    dlog L/db        = sum over events of w x - sum over rows of e x
    dlog L/dvariance = -a^2 sum over clusters of (s - exp(s) + 1 + dh/da)

theta holds b, and under RANDOM the variance. Where people have frailties, the clusters are people.
Each stratum has an empty *slot* and then one for each of its event times. `Layout` gives the
shapes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayeswork.families.multistate.kernels.stages import (
    FIXED,
    LEAST_VARIANCE,
    NONE,
    RANDOM,
    gamma_term,
    relative_risks,
    subtract_expected,
)
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.vector_math import allocating, kernel

_ROUNDS, _TOLERANCE = 400, 1e-11


class Layout(NamedTuple):
    """The rows at risk in order of cluster, as the likelihood's arguments."""

    kind: np.ndarray  # one entry: NONE, FIXED or RANDOM
    x: np.ndarray  # terms x rows, centred
    weight: np.ndarray  # by row
    span: np.ndarray  # 2 x rows: the slot before each row's first, and its last
    event_rows: np.ndarray  # the rows that end in an event
    first_denominator: np.ndarray  # the first denominator of each slot, then their number
    tie_terms: np.ndarray  # 2 x denominators: q and m
    bounds: np.ndarray  # the first row of each cluster, then the number of rows
    events: np.ndarray  # by cluster
    observed: np.ndarray  # by term: the sum of x over events
    copies: np.ndarray  # by cluster: how many it stands for, each with an effect of its own


@allocating
def _expect(risk: np.ndarray, sets: Any, expected: np.ndarray) -> np.ndarray:
    """Fills `expected` with each row's expected events, and returns the denominators."""
    span, event_rows, first_denominator, tie_terms = sets
    slots = len(first_denominator) - 1
    change, event_risk = np.zeros(slots), np.zeros(slots)
    denominators = np.empty(tie_terms.shape[1])
    for i in range(len(risk)):
        change[span[1, i]] += risk[i]
        change[span[0, i]] -= risk[i]
    for i in event_rows:
        event_risk[span[1, i]] += risk[i]
    # Backwards, so that nothing is subtracted unless someone enters late.
    at_risk = 0.0
    for t in range(slots - 1, -1, -1):
        has_events = first_denominator[t + 1] > first_denominator[t]
        at_risk = max(at_risk + change[t], event_risk[t]) if has_events else 0.0
        step, spared = 0.0, 0.0
        for j in range(first_denominator[t], first_denominator[t + 1]):
            denominators[j] = at_risk - tie_terms[0, j] * event_risk[t]
            step += tie_terms[1, j] / denominators[j]
            spared += tie_terms[0, j] * (tie_terms[1, j] / denominators[j])
        change[t], event_risk[t] = step, spared
    # The two arrays now hold the jumps of the baseline, and the parts that events are spared.
    for t in range(1, slots):
        change[t] += change[t - 1] if first_denominator[t + 1] > first_denominator[t] else 0.0
    for i in range(len(risk)):
        expected[i] = risk[i] * (change[span[1, i]] - change[span[0, i]])
    for i in event_rows:
        expected[i] -= risk[i] * event_risk[span[1, i]]
    return denominators


@allocating
def _scale(risk: np.ndarray, effects: np.ndarray, bounds: np.ndarray, out: np.ndarray) -> None:
    """Fills `out` with each row's risk times its cluster's effect. `effects` are in logs."""
    for g in range(len(effects)):
        effect = math.exp(effects[g])
        for i in range(bounds[g], bounds[g + 1]):
            out[i] = risk[i] * effect


@allocating
def _update(effects: np.ndarray, shape: float, sets: Any, work: Any) -> np.ndarray:
    """One round of u = (a + D) / (a + E) for every cluster, scaled to a mean of 1; in logs."""
    risk, scaled, expected, bounds, events, copies = work
    _scale(risk, effects, bounds, scaled)
    _expect(scaled, sets, expected)
    found, total, size = np.empty(len(effects)), 0.0, 0.0
    for g in range(len(effects)):
        exposure = 0.0
        for i in range(bounds[g], bounds[g + 1]):
            exposure += expected[i]
        prior = shape * copies[g]
        found[g] = (prior + events[g]) / (prior + exposure * math.exp(-effects[g]))
        total += copies[g] * found[g]
        size += copies[g]
    for g in range(len(effects)):
        found[g] = math.log(found[g] * size / total)
    return found


@allocating
def _solve(shape: float, sets: Any, work: Any) -> np.ndarray:
    """The log effects at the maximum, by Varadhan and Roland's (2008) squared extrapolation."""
    effects, longest = np.zeros(len(work[4])), 1.0
    for _ in range(_ROUNDS):
        once = _update(effects, shape, sets, work)
        twice = _update(once, shape, sets, work)
        first_squares, second_squares, largest_change = 0.0, 1e-300, 0.0
        for g in range(len(effects)):
            first_squares += (once[g] - effects[g]) ** 2
            second_squares += (twice[g] - 2 * once[g] + effects[g]) ** 2
            largest_change = max(largest_change, abs(twice[g] - once[g]))
        if not largest_change > _TOLERANCE:
            break
        step = min(max(math.sqrt(first_squares / second_squares), 1.0), longest)
        longest = min(4 * longest, 256.0) if step == longest else longest
        for g in range(len(effects)):
            first = once[g] - effects[g]  # the first and second differences
            second = twice[g] - 2 * once[g] + effects[g]
            leap = effects[g] + 2 * step * first + step * step * second - twice[g]
            effects[g] = twice[g] + min(max(leap, -1.0), 1.0)
    return twice


@kernel
def evaluate(
    theta: np.ndarray,
    kind: np.ndarray,
    x: np.ndarray,
    weight: np.ndarray,
    span: np.ndarray,
    event_rows: np.ndarray,
    first_denominator: np.ndarray,
    tie_terms: np.ndarray,
    bounds: np.ndarray,
    events: np.ndarray,
    observed: np.ndarray,
    copies: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log likelihood, its gradient, and the log effect of each cluster."""
    sets = (span, event_rows, first_denominator, tie_terms)
    total, gradient = 0.0, np.zeros(len(theta))
    risk, expected, effects = np.empty(len(weight)), np.empty(len(weight)), np.zeros(len(events))
    relative_risks(x, theta, weight, risk)
    if kind[0] != NONE:
        shape = 0.0 if kind[0] == FIXED else 1 / max(theta[-1], LEAST_VARIANCE)
        effects = _solve(shape, sets, (risk, np.empty(len(risk)), expected, bounds, events, copies))
        _scale(risk, effects, bounds, risk)
        for g in range(len(events)):
            total += events[g] * effects[g]
            if kind[0] == RANDOM:
                value, d_shape = gamma_term(shape, events[g] / copies[g], events[g] / copies[g])
                penalty = effects[g] - math.expm1(effects[g])
                total += copies[g] * (shape * penalty + value) + events[g]
                gradient[-1] -= copies[g] * (penalty + d_shape) * shape * shape
    denominators = _expect(risk, sets, expected)
    for j in range(len(denominators)):
        total -= tie_terms[1, j] * vm.log(denominators[j])
    for k in range(len(x)):
        total += theta[k] * observed[k]
    # Apart from the sum: a loop that also stores is vectorised or not by its arrays' addresses,
    # and the last digit would then vary from run to run.
    for k in range(len(x)):
        gradient[k] = observed[k]
    subtract_expected(x, expected, gradient)
    return total, gradient, effects


@kernel
def log_likelihood(
    theta: np.ndarray, weights: np.ndarray, *layout: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log likelihood and its gradient, both times `weights` (1 x 1), and the plain value."""
    total, gradient, _ = evaluate(theta, *layout)
    for k in range(len(gradient)):
        gradient[k] *= weights[0, 0]
    return weights[0, 0] * total, gradient, np.full((1, 1), total)
