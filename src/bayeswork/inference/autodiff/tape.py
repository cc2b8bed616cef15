"""A list of scalar steps, run forwards for values and backwards for their gradient.

A step is an operation and up to three operands. An operand is a place among the values, or if it
is negative, among the constants. The values begin with the point, and each step adds one.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from bayeswork.numerics.caching import cached_njit

(COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, NO_MORE, EQUAL) = range(9)
(EXP, EXPM1, LOG, LOG1P, ERFC, SIGMOID, SOFTPLUS, ABS) = range(9, 17)
CHOOSE = 17  # the first operand if the third is not 0, or else the second
DOT, LARGEST = 18, 19  # over runs of places, whose length is the third operand

_exact = cached_njit(nogil=True, error_model="numpy")
_inlined = njit(_nrt=False, forceinline=True, error_model="numpy")


class Tape(NamedTuple):
    steps: np.ndarray
    constants: np.ndarray
    outputs: np.ndarray  # their places

    def forward(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return forward(*self, point)

    def backward(self, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return backward(*self, state, weights)


@_inlined
def _read(values: np.ndarray, constants: np.ndarray, place: int) -> float:
    return values[place] if place >= 0 else constants[place]


@_inlined
def _result(operation: int, x: float, y: float) -> float:
    if operation == ADD:
        return x + y
    if operation == SUBTRACT:
        return x - y
    if operation == MULTIPLY:
        return x * y
    if operation == DIVIDE:
        return x / y
    if operation == POWER:
        return x * x if y == 2 else x**y
    if operation == LESS:
        return 1.0 * (x < y)
    if operation == NO_MORE:
        return 1.0 * (x <= y)
    if operation == EQUAL:
        return 1.0 * (x == y)
    if operation == EXP:
        return math.exp(x)
    if operation == EXPM1:
        return math.expm1(x)
    if operation == LOG:
        return math.log(x)
    if operation == LOG1P:
        return math.log1p(x)
    if operation == ERFC:
        return math.erfc(x)
    if operation == SIGMOID:
        return 1 / (1 + math.exp(-x))
    if operation == SOFTPLUS:
        return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    return abs(x) if operation == ABS else x


@_inlined
def _slopes(operation: int, x: float, y: float, result: float) -> tuple[float, float]:
    """The exponent of a power is constant."""
    if operation == ADD:
        return 1.0, 1.0
    if operation == SUBTRACT:
        return 1.0, -1.0
    if operation == MULTIPLY:
        return y, x
    if operation == DIVIDE:
        return 1 / y, -result / y
    if operation == POWER:
        return 2 * x if y == 2 else y * x ** (y - 1), 0.0
    if operation in (EXP, EXPM1):
        return math.exp(x), 0.0
    if operation == LOG:
        return 1 / x, 0.0
    if operation == LOG1P:
        return 1 / (1 + x), 0.0
    if operation == ERFC:
        return -2 / math.sqrt(math.pi) * math.exp(-x * x), 0.0
    if operation == SIGMOID:
        return result * (1 - result), 0.0
    if operation == SOFTPLUS:
        return 1 / (1 + math.exp(-x)), 0.0
    if operation == ABS:
        return np.sign(x), 0.0
    return 1.0 * (operation == COPY), 0.0


@_exact
def forward(
    steps: np.ndarray, constants: np.ndarray, outputs: np.ndarray, point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The outputs, and all the values."""
    values, found = np.empty(len(point) + len(steps)), np.empty(len(outputs))
    for k in range(len(point)):
        values[k] = point[k]
    for k in range(len(steps)):
        operation, a, b, c = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3]
        x, y = _read(values, constants, a), _read(values, constants, b)
        if operation == CHOOSE:
            result = x if _read(values, constants, c) else y
        elif operation == DOT:
            result = x * y
            for i in range(1, c):
                result += _read(values, constants, a + i) * _read(values, constants, b + i)
        elif operation == LARGEST:
            result = x
            for i in range(1, c):
                result = max(result, _read(values, constants, a + i))
        else:
            result = _result(operation, x, y)
        values[len(point) + k] = result
    for k in range(len(outputs)):
        found[k] = _read(values, constants, outputs[k])
    return found, values


@_inlined
def _add(gradient: np.ndarray, place: int, derivative: float) -> None:
    if place >= 0:
        gradient[place] += derivative


@_exact
def backward(
    steps: np.ndarray,
    constants: np.ndarray,
    outputs: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The gradient of the outputs' weighted sum."""
    gradient, size = np.zeros(len(values)), len(values) - len(steps)
    for k in range(len(outputs)):
        _add(gradient, outputs[k], weights[k])
    for k in range(len(steps) - 1, -1, -1):
        derivative = gradient[size + k]
        if derivative == 0:  # so a branch that was not chosen may hold anything
            continue
        operation, a, b, c = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3]
        if operation == CHOOSE:
            _add(gradient, a if _read(values, constants, c) else b, derivative)
        elif operation == DOT:
            for i in range(c):
                _add(gradient, a + i, derivative * _read(values, constants, b + i))
                _add(gradient, b + i, derivative * _read(values, constants, a + i))
        elif operation == LARGEST:
            for i in range(c):
                if _read(values, constants, a + i) == values[size + k]:
                    _add(gradient, a + i, derivative)
                    break
        else:
            x, y = _read(values, constants, a), _read(values, constants, b)
            in_x, in_y = _slopes(operation, x, y, values[size + k])
            _add(gradient, a, derivative * in_x)
            _add(gradient, b, derivative * in_y)
    return gradient[:size]
