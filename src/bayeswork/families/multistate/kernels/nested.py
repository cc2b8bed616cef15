"""A piecewise constant hazard with a gamma frailty for each person, inside any workplace effects.

Given a workplace's effect, its people integrate out in closed form. What is left is log-concave in
the log effect, and is summed by the trapezoid rule, outwards from its peak until nothing remains.
A FIXED effect is integrated under a prior of 1/effect, which is a gamma of shape 0.

theta is as in `full`, and then the variance of people's frailties.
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

_NEGLIGIBLE, _MOST_NODES = 1e-11, 20_000  # of the peak; on each side of it


class Layout(NamedTuple):
    """As in `full`, with the rows in order of person within each workplace."""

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
    person_bounds: np.ndarray  # of each person's rows
    staff: np.ndarray  # the bounds of each workplace's people
    people: np.ndarray  # 2 x people: their own events, and their weight
    tallies: np.ndarray  # 2 x distinct numbers of events: that number, and the weight with it


@inlined_stage
def _log1p(z: float) -> float:
    """Keeps its digits as the variance nears 0, and vectorises."""
    series = z * (1 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5))))
    return series if z < 1e-3 else vm.log(1 + z)


@stage
def _peak(shape: float, events: float, power: np.ndarray, load: np.ndarray) -> tuple[float, float]:
    """Where the integrand is highest, and a step that is fine enough there.

    At an effect u it is u**(shape + events) exp(-shape u) over the product of (1 + u load)**power.
    """
    exposure = shape
    for i in range(len(load)):
        exposure += power[i] * load[i] / (1 + load[i])
    s, bend = math.log((shape + events) / exposure), 0.0
    for _ in range(200):
        u = math.exp(s)
        slope, bend = events - shape * math.expm1(s), shape * u
        for i in range(len(load)):
            rest = 1 / (1 + u * load[i])
            slope -= power[i] * u * load[i] * rest
            bend += power[i] * u * load[i] * rest * rest
        if not slope * slope > 1e-3 * bend:
            break
        s += min(max(slope / bend, -1.0), 1.0)
    return s, 0.8 / math.sqrt(bend + 4)  # however flat, it can fall away within a unit


@stage
def _height(s: float, shape: float, events: float, group: Any) -> tuple[float, float]:
    """The log integrand, and the weighted sum of the people's logs in it."""
    (power, load, weight), u = group, math.exp(s)
    fall, logs = 0.0, 0.0
    for i in range(len(load)):
        own = _log1p(u * load[i])
        fall += power[i] * own
        logs += weight[i] * own
    return shape * (s - math.expm1(s)) + events * s - fall, logs


@stage
def _integrate(shape: float, events: float, group: Any, out: np.ndarray) -> Any:
    """The log integral, and the means of the prior's slope in its shape and of the people's logs.

    `out` gets each person's mean of u / (1 + u load).
    """
    load = group[1]
    peak, step = _peak(shape, events, group[0], load)
    top, mass, by_shape, logs = 0.0, 0.0, 0.0, 0.0
    for side in range(2):
        for j in range(side, _MOST_NODES):
            s = peak + (1 - 2 * side) * j * step
            height, own = _height(s, shape, events, group)
            top = height if j == 0 else top
            part, u = math.exp(height - top), math.exp(s)
            if not part > _NEGLIGIBLE:
                break
            mass += part
            by_shape += part * (s - math.expm1(s))
            logs += part * own
            for i in range(len(load)):
                out[i] += part * u / (1 + u * load[i])
    for i in range(len(load)):
        out[i] /= mass
    return top + math.log(mass * step), by_shape / mass, logs / mass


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
    staff: np.ndarray,
    people: np.ndarray,
    tallies: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, its gradient, and each person's mean of frailty times workplace effect."""
    terms, pieces, size, held = len(x), len(widths), people.shape[1], int(kind[0] == FIXED)
    plain, origin, shift = np.zeros(terms + pieces), np.zeros(terms), 0.0
    for k in range(terms):
        plain[k], origin[k] = theta[k], (1 - held) * centre[k]
        shift += plain[k] * origin[k]
    rate, reached = np.empty(pieces), np.zeros(pieces + 1)
    for k in range(pieces):
        plain[terms + k] = theta[terms + k - held] if k >= held else 0.0
        rate[k] = math.exp(shift + plain[terms + k])
        reached[k + 1] = reached[k] + rate[k] * widths[k]

    own_shape = 1 / max(theta[-1], LEAST_VARIANCE)
    risk, power, load, effects = (
        np.empty(len(weight)),
        np.empty(size),
        np.empty(size),
        np.zeros(size),
    )
    relative_risks(x, theta, weight, risk)
    for p in range(size):
        expected = 0.0
        for i in range(person_bounds[p], person_bounds[p + 1]):
            a, b = piece[0, i], piece[1, i]
            whole = reached[b] - reached[a]
            expected += risk[i] * (whole + rate[b] * offset[1, i] - rate[a] * offset[0, i])
        power[p] = people[1, p] * (own_shape + people[0, p])
        load[p] = expected / (people[1, p] * own_shape)

    total, by_own_shape, by_shape = 0.0, 0.0, 0.0
    for k in range(tallies.shape[1]):
        value, slope = gamma_term(own_shape, tallies[0, k], 0.0)
        total += tallies[1, k] * value
        by_own_shape += tallies[1, k] * slope
    shape = 1 / max(theta[-2], LEAST_VARIANCE) if kind[0] == RANDOM else 0.0
    for g in range(len(events)):
        low, high = staff[g], staff[g + 1]
        group = (power[low:high], load[low:high], people[1][low:high])
        if kind[0] == NONE:
            value, logs = _height(0.0, 0.0, 0.0, group)
            for p in range(low, high):
                effects[p] = 1 / (1 + load[p])
        elif shape + events[g] > 0:
            value, mean, logs = _integrate(shape, events[g], group, effects[low:high])
            # Under FIXED this constant gives the profile likelihood where people are alike.
            constant, slope = gamma_constant(events[g] if held else shape)
            value += constant
            by_shape += mean + slope
        else:
            continue
        total += value
        by_own_shape -= logs

    # The other slopes are those of a pooled model, with the effects held at their means.
    for p in range(size):
        part = effects[p] * power[p] * load[p]
        total += part
        by_own_shape += part / own_shape
        effects[p] *= 1 + people[0, p] / own_shape
        for i in range(person_bounds[p], person_bounds[p + 1]):
            risk[i] = weight[i] * effects[p]
    pooled, once = np.full(1, NONE), np.ones((1, 1))
    value, slopes, _ = full.log_likelihood(
        plain, once, pooled, x, origin, risk, piece, offset, widths, bounds, events, observed
    )
    gradient = np.zeros(len(theta))
    for k in range(terms + pieces - held):
        gradient[k] = slopes[k + held * (k >= terms)]
    if kind[0] == RANDOM:
        gradient[-2] = -by_shape * shape * shape
    gradient[-1] = -by_own_shape * own_shape * own_shape
    return total + value, gradient, effects


@kernel
def log_likelihood(
    theta: np.ndarray, weights: np.ndarray, *layout: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    total, gradient, _ = evaluate(theta, *layout)
    for k in range(len(gradient)):
        gradient[k] *= weights[0, 0]
    return weights[0, 0] * total, gradient, np.full((1, 1), total)


@kernel
def left_out(
    shape: float,
    own_shape: float,
    staff: np.ndarray,
    people: np.ndarray,
    expected: np.ndarray,
    gone: np.ndarray,
) -> np.ndarray:
    """By person: how far their workplace's log integral falls without `gone` of their weight."""
    size = len(expected)
    power, load, found = np.empty(size), np.empty(size), np.zeros(size)
    at_peak, without = np.empty(size), np.zeros(size)
    for p in range(size):
        power[p], load[p] = people[1, p] * (own_shape + people[0, p]), expected[p] / own_shape
    for g in range(len(staff) - 1):
        low, high, events = staff[g], staff[g + 1], 0.0
        for p in range(low, high):
            events += people[0, p] * people[1, p]
        if shape + events == 0:
            continue
        group = (power[low:high], load[low:high], people[1][low:high])
        peak, step = _peak(shape, events, group[0], group[1])
        top, mass = 0.0, 0.0
        for side in range(2):
            for j in range(side, _MOST_NODES):
                s = peak + (1 - 2 * side) * j * step
                height, u = _height(s, shape, events, group)[0], math.exp(s)
                top = height if j == 0 else top
                # Without someone the integrand is wider, so each must have died away.
                largest = math.exp(height - top)
                mass += largest
                for p in range(low, high):
                    own = people[0, p] * s - (own_shape + people[0, p]) * _log1p(u * load[p])
                    at_peak[p] = own if j == 0 else at_peak[p]
                    part = vm.exp(height - top - gone[p] * (own - at_peak[p]))
                    without[p] += part
                    largest = max(largest, part)
                if not largest > _NEGLIGIBLE:
                    break
        for p in range(low, high):
            constant = gamma_term(own_shape, people[0, p], 0.0)[0]
            found[p] = gone[p] * (constant + at_peak[p]) + math.log(mass / without[p])
    return found
