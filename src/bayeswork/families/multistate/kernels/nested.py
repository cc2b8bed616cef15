"""A piecewise constant hazard with a gamma frailty for each person, inside any workplace effects.

Take a person of weight w with D events, of which E were expected at a frailty and an effect of 1.
Frailties have variance 1 / c. Given the workplace's effect u, and with h as in `stages`, the
frailty integrates out in closed form:

    P(u)  = exp(w h(c, D, 0)) u^(w D) (1 + u E / c)^(-w (c + D))
    log L = sum over events of w (x b + log baseline(t))
            + sum over workplaces of log mean over u of the product of its people's P(u)

Under NONE u is 1. Under RANDOM it is gamma with variance 1 / a. Under FIXED it has a prior of
1 / u, which is a gamma of shape 0. The integrand is log-concave in s = log u, and is summed by the
trapezoid rule, outwards from its mode until nothing remains.

With means taken over u given the data, and m = mean of u (c + D) / (c + u E):

    dlog L/dc = sum over people of w (dh(c, D, 0)/dc - mean of log(1 + u E / c) + m E / c)
    dlog L/da = sum over workplaces of (mean of (s - u + 1) + log a - digamma(a))

The gradient in b and the baseline is that of `full` under NONE, with each row's e times m.

theta is as in `full`, and then the variance of people's frailties. `Layout` gives the shapes. In
the code, `power` is w (c + D) and `scaled_exposure` is E / c, both by person; a `group` holds those
two and w for one workplace.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayeswork.families.multistate.kernels import full
from bayeswork.families.multistate.kernels.stages import (
    FIXED,
    LEAST_VARIANCE,
    NONE,
    RANDOM,
    gamma_constant,
    gamma_term,
    relative_risks,
)
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.vector_math import inlined_stage, kernel, stage

_NEGLIGIBLE, _MOST_NODES = 1e-11, 20_000  # a share of the highest value; on each side of the mode


class Layout(NamedTuple):
    """The arrays of `full.Layout`, with rows in order of person within each workplace, and more."""

    kind: np.ndarray
    x: np.ndarray
    centre: np.ndarray
    weight: np.ndarray
    piece: np.ndarray
    offset: np.ndarray
    widths: np.ndarray
    bounds: np.ndarray
    events: np.ndarray
    observed: np.ndarray
    person_bounds: np.ndarray  # the first row of each person, then the number of rows
    workplace_bounds: np.ndarray  # the first person of each workplace, then the number of people
    people: np.ndarray  # 2 x people: their unweighted events, and their weight
    tallies: np.ndarray  # 2 x distinct numbers of events: that number, and the weight with it


@inlined_stage
def _log1p(z: float) -> float:
    """log(1 + z), in a form that vectorises and keeps its digits as the variance nears 0."""
    series = z * (1 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5))))
    return series if z < 1e-3 else vm.log(1 + z)


@stage
def _mode(
    shape: float, events: float, power: np.ndarray, scaled_exposure: np.ndarray
) -> tuple[float, float]:
    """The log effect at which the integrand is highest, and a step that is fine enough there."""
    exposure = shape
    for i in range(len(scaled_exposure)):
        exposure += power[i] * scaled_exposure[i] / (1 + scaled_exposure[i])
    s, curvature = math.log((shape + events) / exposure), 0.0
    for _ in range(200):
        u = math.exp(s)
        gradient, curvature = events - shape * math.expm1(s), shape * u
        for i in range(len(scaled_exposure)):
            rest = 1 / (1 + u * scaled_exposure[i])
            gradient -= power[i] * u * scaled_exposure[i] * rest
            curvature += power[i] * u * scaled_exposure[i] * rest * rest
        if not gradient * gradient > 1e-3 * curvature:
            break
        s += min(max(gradient / curvature, -1.0), 1.0)
    return s, 0.8 / math.sqrt(curvature + 4)  # even a flat one can fall within a unit


@stage
def _log_integrand(s: float, shape: float, events: float, group: Any) -> tuple[float, float]:
    """The log integrand at s, and the sum over people of w log(1 + u E / c)."""
    (power, scaled_exposure, weight), u = group, math.exp(s)
    log_divisor, logs = 0.0, 0.0
    for i in range(len(scaled_exposure)):
        log_term = _log1p(u * scaled_exposure[i])
        log_divisor += power[i] * log_term
        logs += weight[i] * log_term
    return shape * (s - math.expm1(s)) + events * s - log_divisor, logs


@stage
def _integrate(shape: float, events: float, group: Any, out: np.ndarray) -> Any:
    """The log integral, the mean of s - u + 1, and the mean of the sum of w log(1 + u E / c).

    `out` gets each person's mean of u / (1 + u E / c).
    """
    scaled_exposure = group[1]
    mode, step = _mode(shape, events, group[0], scaled_exposure)
    log_highest, mass, d_shape, logs = 0.0, 0.0, 0.0, 0.0
    for side in range(2):
        for j in range(side, _MOST_NODES):
            s = mode + (1 - 2 * side) * j * step
            log_value, logs_here = _log_integrand(s, shape, events, group)
            log_highest = log_value if j == 0 else log_highest
            part, u = math.exp(log_value - log_highest), math.exp(s)
            if not part > _NEGLIGIBLE:
                break
            mass += part
            d_shape += part * (s - math.expm1(s))
            logs += part * logs_here
            for i in range(len(scaled_exposure)):
                out[i] += part * u / (1 + u * scaled_exposure[i])
    for i in range(len(scaled_exposure)):
        out[i] /= mass
    return log_highest + math.log(mass * step), d_shape / mass, logs / mass


@kernel
def evaluate(
    theta: np.ndarray,
    kind: np.ndarray,
    x: np.ndarray,
    centre: np.ndarray,
    weight: np.ndarray,
    piece: np.ndarray,
    offset: np.ndarray,
    widths: np.ndarray,
    bounds: np.ndarray,
    events: np.ndarray,
    observed: np.ndarray,
    person_bounds: np.ndarray,
    workplace_bounds: np.ndarray,
    people: np.ndarray,
    tallies: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log likelihood, its gradient, and each person's m: their frailty times the effect."""
    terms, pieces, size = len(x), len(widths), people.shape[1]
    pinned = int(kind[0] == FIXED)  # pieces whose log baseline is 0 and not in theta
    pooled_theta, origin, shift = np.zeros(terms + pieces), np.zeros(terms), 0.0
    for k in range(terms):
        pooled_theta[k], origin[k] = theta[k], (1 - pinned) * centre[k]
        shift += pooled_theta[k] * origin[k]
    rate, cumulative = np.empty(pieces), np.zeros(pieces + 1)
    for k in range(pieces):
        pooled_theta[terms + k] = theta[terms + k - pinned] if k >= pinned else 0.0
        rate[k] = math.exp(shift + pooled_theta[terms + k])
        cumulative[k + 1] = cumulative[k] + rate[k] * widths[k]

    person_shape = 1 / max(theta[-1], LEAST_VARIANCE)
    risk, effects = np.empty(len(weight)), np.zeros(size)
    power, scaled_exposure = np.empty(size), np.empty(size)
    relative_risks(x, theta, weight, risk)
    for p in range(size):
        expected = 0.0
        for i in range(person_bounds[p], person_bounds[p + 1]):
            first, last = piece[0, i], piece[1, i]
            whole = cumulative[last] - cumulative[first]
            expected += risk[i] * (whole + rate[last] * offset[1, i] - rate[first] * offset[0, i])
        power[p] = people[1, p] * (person_shape + people[0, p])
        scaled_exposure[p] = expected / (people[1, p] * person_shape)

    total, d_person_shape, d_shape = 0.0, 0.0, 0.0
    for k in range(tallies.shape[1]):
        value, derivative = gamma_term(person_shape, tallies[0, k], 0.0)
        total += tallies[1, k] * value
        d_person_shape += tallies[1, k] * derivative
    shape = 1 / max(theta[-2], LEAST_VARIANCE) if kind[0] == RANDOM else 0.0
    for g in range(len(events)):
        low, high = workplace_bounds[g], workplace_bounds[g + 1]
        group = (power[low:high], scaled_exposure[low:high], people[1][low:high])
        if kind[0] == NONE:
            value, logs = _log_integrand(0.0, 0.0, 0.0, group)
            for p in range(low, high):
                effects[p] = 1 / (1 + scaled_exposure[p])
        elif shape + events[g] > 0:
            value, mean, logs = _integrate(shape, events[g], group, effects[low:high])
            # Under FIXED this constant gives the profile likelihood where people are alike.
            constant, derivative = gamma_constant(events[g] if pinned else shape)
            value += constant
            d_shape += mean + derivative
        else:
            continue
        total += value
        d_person_shape -= logs

    # The other derivatives are those of a pooled model, with the effects held at their means.
    for p in range(size):
        part = effects[p] * power[p] * scaled_exposure[p]
        total += part
        d_person_shape += part / person_shape
        effects[p] *= 1 + people[0, p] / person_shape
        for i in range(person_bounds[p], person_bounds[p + 1]):
            risk[i] = weight[i] * effects[p]
    pooled, once = np.full(1, NONE), np.ones((1, 1))
    value, pooled_gradient, _ = full.log_likelihood(
        pooled_theta, once, pooled, x, origin, risk, piece, offset, widths, bounds, events, observed
    )
    gradient = np.zeros(len(theta))
    for k in range(terms + pieces - pinned):
        gradient[k] = pooled_gradient[k + pinned if k >= terms else k]
    if kind[0] == RANDOM:
        gradient[-2] = -d_shape * shape * shape
    gradient[-1] = -d_person_shape * person_shape * person_shape
    return total + value, gradient, effects


@kernel
def log_likelihood(
    theta: np.ndarray, weights: np.ndarray, *layout: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log likelihood and its gradient, both times `weights` (1 x 1), and the plain value."""
    total, gradient, _ = evaluate(theta, *layout)
    for k in range(len(gradient)):
        gradient[k] *= weights[0, 0]
    return weights[0, 0] * total, gradient, np.full((1, 1), total)


@kernel
def left_out(
    shape: float,
    person_shape: float,
    workplace_bounds: np.ndarray,
    people: np.ndarray,
    expected: np.ndarray,
    removed: np.ndarray,
) -> np.ndarray:
    """By person: how far their workplace's log integral falls without `removed` of their weight.

    `expected` is E, by person.
    """
    size = len(expected)
    power, scaled_exposure, found = np.empty(size), np.empty(size), np.zeros(size)
    at_mode, without = np.empty(size), np.zeros(size)
    for p in range(size):
        power[p], scaled_exposure[p] = (
            people[1, p] * (person_shape + people[0, p]),
            expected[p] / person_shape,
        )
    for g in range(len(workplace_bounds) - 1):
        low, high, events = workplace_bounds[g], workplace_bounds[g + 1], 0.0
        for p in range(low, high):
            events += people[0, p] * people[1, p]
        if shape + events == 0:
            continue
        group = (power[low:high], scaled_exposure[low:high], people[1][low:high])
        mode, step = _mode(shape, events, group[0], group[1])
        log_highest, mass = 0.0, 0.0
        for side in range(2):
            for j in range(side, _MOST_NODES):
                s = mode + (1 - 2 * side) * j * step
                log_value, u = _log_integrand(s, shape, events, group)[0], math.exp(s)
                log_highest = log_value if j == 0 else log_highest
                # Without someone the integrand is wider, so each must have died away.
                largest = math.exp(log_value - log_highest)
                mass += largest
                for p in range(low, high):
                    log_p = people[0, p] * s - (person_shape + people[0, p]) * _log1p(
                        u * scaled_exposure[p]
                    )
                    at_mode[p] = log_p if j == 0 else at_mode[p]
                    part = vm.exp(log_value - log_highest - removed[p] * (log_p - at_mode[p]))
                    without[p] += part
                    largest = max(largest, part)
                if not largest > _NEGLIGIBLE:
                    break
        for p in range(low, high):
            constant = gamma_term(person_shape, people[0, p], 0.0)[0]
            found[p] = removed[p] * (constant + at_mode[p]) + math.log(mass / without[p])
    return found
