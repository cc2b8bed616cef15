"""Cox's partial likelihood, in time linear in rows, with any cluster effects solved for.

Each stratum has an empty slot and then one for each of its event times. A row is at risk in the
slots after `before`, up to `last`. A slot's denominators are its terms: one under Breslow's rule,
one for each event under Efron's. theta holds the coefficients, and under RANDOM the variance.

The effects are at their maximum, so the gradient needs no term for them. Where people have
frailties, the clusters are people.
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

_ROUNDS, _SETTLED = 400, 1e-11


class Layout(NamedTuple):
    kind: np.ndarray
    x: np.ndarray  # terms x rows, centred
    weight: np.ndarray
    span: np.ndarray  # 2 x rows: before and last
    dying: np.ndarray  # the rows that end in an event
    first_term: np.ndarray  # by slot, and one beyond
    term: np.ndarray  # 2 x terms: the share of the slot's events already gone, and the weight
    bounds: np.ndarray  # of each cluster's rows
    events: np.ndarray  # by cluster
    observed: np.ndarray  # the sums of x over events
    copies: np.ndarray  # by cluster: how many it stands for, each with an effect of its own


@allocating
def _expect(risk: np.ndarray, sets: Any, expected: np.ndarray) -> np.ndarray:
    """Fills in each row's expected events, and returns the denominators."""
    span, dying, first_term, term = sets
    slots = len(first_term) - 1
    change, dead, sums = np.zeros(slots), np.zeros(slots), np.empty(term.shape[1])
    for i in range(len(risk)):
        change[span[1, i]] += risk[i]
        change[span[0, i]] -= risk[i]
    for i in dying:
        dead[span[1, i]] += risk[i]
    # Backwards, so that nothing is subtracted unless someone enters late.
    at_risk = 0.0
    for t in range(slots - 1, -1, -1):
        at_risk = max(at_risk + change[t], dead[t]) if first_term[t + 1] > first_term[t] else 0.0
        step, spared = 0.0, 0.0
        for j in range(first_term[t], first_term[t + 1]):
            sums[j] = at_risk - term[0, j] * dead[t]
            step += term[1, j] / sums[j]
            spared += term[0, j] * (term[1, j] / sums[j])
        change[t], dead[t] = step, spared
    for t in range(1, slots):
        change[t] += change[t - 1] if first_term[t + 1] > first_term[t] else 0.0
    for i in range(len(risk)):
        expected[i] = risk[i] * (change[span[1, i]] - change[span[0, i]])
    for i in dying:
        expected[i] -= risk[i] * dead[span[1, i]]
    return sums


@allocating
def _scale(risk: np.ndarray, effects: np.ndarray, bounds: np.ndarray, out: np.ndarray) -> None:
    for g in range(len(effects)):
        effect = math.exp(effects[g])
        for i in range(bounds[g], bounds[g + 1]):
            out[i] = risk[i] * effect


@allocating
def _update(effects: np.ndarray, shape: float, sets: Any, work: Any) -> np.ndarray:
    """One round of the fixed point, in logs, scaled to a mean effect of 1."""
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
    """Log effects, by the squared extrapolation of Varadhan and Roland (2008)."""
    effects, longest = np.zeros(len(work[4])), 1.0
    for _ in range(_ROUNDS):
        once = _update(effects, shape, sets, work)
        twice = _update(once, shape, sets, work)
        first, bend, latest = 0.0, 1e-300, 0.0
        for g in range(len(effects)):
            first += (once[g] - effects[g]) ** 2
            bend += (twice[g] - 2 * once[g] + effects[g]) ** 2
            latest = max(latest, abs(twice[g] - once[g]))
        if not latest > _SETTLED:
            break
        step = min(max(math.sqrt(first / bend), 1.0), longest)
        longest = min(4 * longest, 256.0) if step == longest else longest
        for g in range(len(effects)):
            rise, curve = once[g] - effects[g], twice[g] - 2 * once[g] + effects[g]
            leap = effects[g] + 2 * step * rise + step * step * curve - twice[g]
            effects[g] = twice[g] + min(max(leap, -1.0), 1.0)
    return twice


@kernel
def evaluate(
    theta: np.ndarray,
    kind: np.ndarray,
    x: np.ndarray,
    weight: np.ndarray,
    span: np.ndarray,
    dying: np.ndarray,
    first_term: np.ndarray,
    term: np.ndarray,
    bounds: np.ndarray,
    events: np.ndarray,
    observed: np.ndarray,
    copies: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, its gradient and the log effects."""
    sets, total, gradient = (span, dying, first_term, term), 0.0, np.zeros(len(theta))
    risk, expected, effects = np.empty(len(weight)), np.empty(len(weight)), np.zeros(len(events))
    relative_risks(x, theta, weight, risk)
    if kind[0] != NONE:
        shape = 0.0 if kind[0] == FIXED else 1 / max(theta[-1], LEAST_VARIANCE)
        effects = _solve(shape, sets, (risk, np.empty(len(risk)), expected, bounds, events, copies))
        _scale(risk, effects, bounds, risk)
        for g in range(len(events)):
            total += events[g] * effects[g]
            if kind[0] == RANDOM:
                value, slope = gamma_term(shape, events[g] / copies[g], events[g] / copies[g])
                penalty = effects[g] - math.expm1(effects[g])
                total += copies[g] * (shape * penalty + value) + events[g]
                gradient[-1] -= copies[g] * (penalty + slope) * shape * shape
    sums = _expect(risk, sets, expected)
    for j in range(len(sums)):
        total -= term[1, j] * vm.log(sums[j])
    for k in range(len(x)):
        total += theta[k] * observed[k]
        gradient[k] = observed[k]
    subtract_expected(x, expected, gradient)
    return total, gradient, effects


@kernel
def log_likelihood(
    theta: np.ndarray, weights: np.ndarray, *layout: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    total, gradient, _ = evaluate(theta, *layout)
    for k in range(len(gradient)):
        gradient[k] *= weights[0, 0]
    return weights[0, 0] * total, gradient, np.full((1, 1), total)
