"""The law of a wage error: sinh-arcsinh (Jones and Pewsey, 2009), with the normal as one case.

With z standard normal, `x = sinh(tails * asinh(z) + skew)`. The error is x, moved and scaled to a
mean of 0 and an sd of 1.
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


class Shape(NamedTuple):
    is_normal: bool
    skew: float
    tails: float
    mean: float  # of x, as is the sd
    sd: float


@strict
def _mean_cosh(power: float) -> tuple[float, float]:
    """The mean of cosh(power * asinh(z)), and its derivative."""
    mean = slope = 0.0
    for k in range(len(_ANGLES)):
        rise = vm.exp(power * _ANGLES[k])
        mean += 0.5 * _MASSES[k] * (rise + 1 / rise)
        slope += 0.5 * _MASSES[k] * (rise - 1 / rise) * _ANGLES[k]
    return mean, slope


@strict
def shape_of(is_normal: bool, skew: float, tails: float) -> Shape:
    if is_normal:
        return Shape(is_normal, 0.0, 1.0, 0.0, 1.0)
    mean = math.sinh(skew) * _mean_cosh(tails)[0]
    square = (math.cosh(2 * skew) * _mean_cosh(2 * tails)[0] - 1) / 2
    return Shape(is_normal, skew, tails, mean, math.sqrt(square - mean**2))


@strict
def through_moments(shape: Shape, by_mean: float, by_sd: float) -> tuple[float, float]:
    """From derivatives in the mean and sd of x, those in the skew and the tails."""
    once, once_slope = _mean_cosh(shape.tails)
    twice, twice_slope = _mean_cosh(2 * shape.tails)
    by_square = by_sd / (2 * shape.sd)
    by_mean -= 2 * shape.mean * by_square
    skew = shape.skew
    return (
        by_mean * math.cosh(skew) * once + by_square * math.sinh(2 * skew) * twice,
        by_mean * math.sinh(skew) * once_slope + by_square * math.cosh(2 * skew) * twice_slope,
    )


@inlined_stage
def score(shape: Shape, error: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """z, its slope in the error, and for `pull_back` asinh(z) and the slope of asinh(x)."""
    if shape.is_normal:
        return error, full(1.0), full(0.0), full(1.0)
    x = shape.mean + shape.sd * error
    root = simd.sqrt(1.0 + x * x)
    size = simd.log(root + larger(x, 0.0 - x))
    angle = (where(x < 0.0, 0.0 - size, size) - shape.skew) * (1 / shape.tails)
    angle = smaller(larger(angle, -_WIDEST), _WIDEST)
    rise = simd.exp_in_range(angle)
    both = 1.0 / (rise * root)  # one division serves for two
    fall, flatness = both * root, both * rise
    slope = (rise + fall) * flatness * (0.5 * shape.sd / shape.tails)
    return 0.5 * (rise - fall), slope, angle, flatness


@inlined_stage
def log_density(shape: Shape, z: Lanes, slope: Lanes) -> Lanes:
    normal = -LOG_ROOT_TWO_PI - 0.5 * z * z
    return normal if shape.is_normal else normal + simd.log(slope)


@inlined_stage
def pull_back(
    shape: Shape,
    error: Lanes,
    z: Lanes,
    slope: Lanes,
    flatness: Lanes,
    by_log_density: Lanes,
    by_z: Lanes,
) -> tuple[Lanes, Lanes]:
    """The derivatives in x and in asinh(z)."""
    by_z = by_z - by_log_density * z
    if shape.is_normal:
        return by_z, by_z
    # The slope is cosh(asinh z) times the flatness, up to a constant.
    square = 1.0 + z * z
    by_angle = (by_z * square + by_log_density * z) * flatness / slope * (shape.sd / shape.tails)
    x = shape.mean + shape.sd * error
    return (by_angle * (1 / shape.tails) - by_log_density * x * flatness) * flatness, by_angle
