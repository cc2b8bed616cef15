"""What the full and the partial likelihoods share.

A gamma effect u with mean 1 and variance 1 / a, behind D events of which E were expected, gives

    h(a, D, E) = log mean of u^D exp(-u E)
               = log Gamma(a + D) - log Gamma(a) - D log a - (a + D) log(1 + E / a)
    dh/da      = digamma(a + D) - digamma(a) - log(1 + E / a) + (E - D) / (a + E)

In every kernel `x` is terms x rows, and a is called `shape`.
"""

import math

import numpy as np

from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.vector_math import stage

NONE, FIXED, RANDOM = 0, 1, 2  # the kinds of cluster effect
LEAST_VARIANCE = 1e-10
_BLOCK = 1024  # rows, so that a block stays in the nearest cache


@stage
def relative_risks(x: np.ndarray, beta: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    """Fills `out` with each row's weight times exp(x b)."""
    for first in range(0, len(out), _BLOCK):
        block, scale = out[first : first + _BLOCK], weight[first : first + _BLOCK]
        for i in range(len(block)):
            block[i] = 0.0
        for k in range(len(x)):
            column, coefficient = x[k, first : first + _BLOCK], beta[k]
            for i in range(len(block)):
                block[i] += coefficient * column[i]
        for i in range(len(block)):
            block[i] = scale[i] * vm.exp(block[i])


@stage
def subtract_expected(x: np.ndarray, expected: np.ndarray, gradient: np.ndarray) -> None:
    """Subtracts from `gradient` the sum over rows of x times expected events."""
    for first in range(0, len(expected), _BLOCK):
        block = expected[first : first + _BLOCK]
        for k in range(len(x)):
            column, total = x[k, first : first + _BLOCK], 0.0
            for i in range(len(block)):
                total += block[i] * column[i]
            gradient[k] -= total


@stage
def _stirling(z: float) -> tuple[float, float]:
    """The error of Stirling's formula for log Gamma(z), and its derivative; for z >= 10."""
    u = 1 / (z * z)
    value = (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680 - u / 1188)))) / z
    return value, -u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u / 132))))


@stage
def gamma_term(shape: float, events: float, expected: float) -> tuple[float, float]:
    """h(shape, events, expected), and its derivative in the shape.

    It uses Stirling's series, because differences of log Gamma would lose all their digits as the
    variance nears 0.
    """
    rest = math.log1p(expected / shape)
    value = -(shape + events) * rest
    derivative = (shape + events) * expected / (shape * (shape + expected)) - rest
    if events == 0:
        return value, derivative
    z, product = shape, 1.0
    while z < 10:
        product *= z / (z + events)
        derivative += 1 / z - 1 / (z + events)
        z += 1
    if z > shape:
        value += math.log(product) + events * math.log(z / shape)
        derivative += events / z - events / shape
    ratio, high, low = math.log1p(events / z), _stirling(z + events), _stirling(z)
    value += (z + events - 0.5) * ratio - events + high[0] - low[0]
    derivative += ratio - (z + events - 0.5) * events / (z * (z + events)) + high[1] - low[1]
    return value, derivative


@stage
def gamma_constant(shape: float) -> tuple[float, float]:
    """The log density at 0 of the log of a gamma of mean 1, and its derivative in the shape."""
    z, value, derivative = shape, 0.0, 0.0
    while z < 10:
        ratio = math.log1p(1 / z)
        value += 1 - (z + 1) * ratio
        derivative += 1 / z - ratio
        z += 1
    rest = _stirling(z)
    return value + math.log(z / (2 * math.pi)) / 2 - rest[0], derivative + 1 / (2 * z) - rest[1]
