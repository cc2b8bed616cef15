"""The sinh-arcsinh distribution of a wage error (Jones and Pewsey, 2009).

With z standard normal, x = sinh(t asinh z + k), where k is the skew and t the tails. The error e
is x, moved and scaled to a mean of 0 and an sd of 1. So

    z           = sinh((asinh x - k) / t)        x = mean + sd e
    log density = log phi(z) + log(dz / de)

k = 0 and t = 1 give the normal. `angle` is asinh z, and `d_name` is a derivative in `name`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayeswork.numerics import simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, full, larger, smaller, where
from bayeswork.numerics.vector_math import inlined_stage, strict

# A trapezoid rule in asinh(z) for even functions of z; it is exact to rounding.
_ANGLES = 0.1 * np.arange(36)
_MASSES = np.exp(-0.5 * np.sinh(_ANGLES) ** 2) * np.cosh(_ANGLES) * np.where(_ANGLES, 1, 0.5)
_MASSES /= _MASSES.sum()
_WIDEST = 10.0  # asinh of the most extreme score that is told from the next
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class ErrorShape(NamedTuple):
    """The skew k and the tails t, with the moments that standardise the error."""

    is_normal: bool
    skew: float
    tails: float
    mean: float  # of x, as is the sd
    sd: float


@strict
def _mean_cosh(power: float) -> tuple[float, float]:
    """The mean of cosh(power * asinh(z)), and its derivative."""
    mean = derivative = 0.0
    for k in range(len(_ANGLES)):
        exp_angle = vm.exp(power * _ANGLES[k])
        mean += 0.5 * _MASSES[k] * (exp_angle + 1 / exp_angle)
        derivative += 0.5 * _MASSES[k] * (exp_angle - 1 / exp_angle) * _ANGLES[k]
    return mean, derivative


@strict
def shape_of(is_normal: bool, skew: float, tails: float) -> ErrorShape:
    if is_normal:
        return ErrorShape(is_normal, 0.0, 1.0, 0.0, 1.0)
    mean = math.sinh(skew) * _mean_cosh(tails)[0]
    square = (math.cosh(2 * skew) * _mean_cosh(2 * tails)[0] - 1) / 2
    return ErrorShape(is_normal, skew, tails, mean, math.sqrt(square - mean**2))


@strict
def through_moments(shape: ErrorShape, d_mean: float, d_sd: float) -> tuple[float, float]:
    """Turn derivatives in the mean and sd of x into those in the skew and the tails."""
    once, once_derivative = _mean_cosh(shape.tails)
    twice, twice_derivative = _mean_cosh(2 * shape.tails)
    d_square = d_sd / (2 * shape.sd)
    d_mean -= 2 * shape.mean * d_square
    skew = shape.skew
    return (
        d_mean * math.cosh(skew) * once + d_square * math.sinh(2 * skew) * twice,
        d_mean * math.sinh(skew) * once_derivative
        + d_square * math.cosh(2 * skew) * twice_derivative,
    )


@inlined_stage
def score(shape: ErrorShape, error: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The normal score z of an error, then dz / de, asinh z and d asinh(x) / dx."""
    if shape.is_normal:
        return error, full(1.0), full(0.0), full(1.0)
    x = shape.mean + shape.sd * error
    root = simd.sqrt(1.0 + x * x)
    size = simd.log(root + larger(x, 0.0 - x))
    angle = (where(x < 0.0, 0.0 - size, size) - shape.skew) * (1 / shape.tails)
    angle = smaller(larger(angle, -_WIDEST), _WIDEST)
    exp_angle = simd.exp_in_range(angle)
    reciprocal = 1.0 / (exp_angle * root)  # one division serves for two
    exp_minus_angle, asinh_derivative = reciprocal * root, reciprocal * exp_angle
    derivative = (exp_angle + exp_minus_angle) * asinh_derivative * (0.5 * shape.sd / shape.tails)
    return 0.5 * (exp_angle - exp_minus_angle), derivative, angle, asinh_derivative


@inlined_stage
def log_density(shape: ErrorShape, z: Lanes, derivative: Lanes) -> Lanes:
    """The log density of an error, from its score z and dz / de."""
    normal = -LOG_ROOT_TWO_PI - 0.5 * z * z
    return normal if shape.is_normal else normal + simd.log(derivative)


@inlined_stage
def through_score(
    shape: ErrorShape,
    error: Lanes,
    z: Lanes,
    derivative: Lanes,
    asinh_derivative: Lanes,
    d_log_density: Lanes,
    d_z: Lanes,
) -> tuple[Lanes, Lanes]:
    """Turn derivatives in the log density and in z into those in x and in asinh z."""
    d_z = d_z - d_log_density * z
    if shape.is_normal:
        return d_z, d_z
    # dz / de is cosh(asinh z) times d asinh(x) / dx, up to a constant.
    square = 1.0 + z * z
    d_angle = (
        (d_z * square + d_log_density * z)
        * asinh_derivative
        / derivative
        * (shape.sd / shape.tails)
    )
    x = shape.mean + shape.sd * error
    return (
        d_angle * (1 / shape.tails) - d_log_density * x * asinh_derivative
    ) * asinh_derivative, d_angle
