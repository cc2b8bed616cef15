"""Elementary functions that LLVM can vectorise; Numba's own `exp` and `log` are scalar calls."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from bayeswork.numerics.caching import cached_njit

# Reassociation lets sums vectorise. NaN and infinity keep their meaning.
_FAST = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_INTERNAL = {**_FAST, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
kernel: Callable[..., Any] = cached_njit(nogil=True, **_FAST)
allocating: Callable[..., Any] = njit(**_INTERNAL)
# A stage allocates nothing, so it can skip the atomic reference counts on its many arrays.
stage: Callable[..., Any] = njit(_nrt=False, **_INTERNAL)
inlined_stage: Callable[..., Any] = njit(_nrt=False, forceinline=True, **_INTERNAL)
# Loose arithmetic in a scalar function can round differently when it is loaded from the cache.
strict: Callable[..., Any] = njit(**_INTERNAL | {"fastmath": False})
# Range reduction depends on the order of its operations, so these may not be reassociated.
_inlined: Callable[..., Any] = njit(error_model="numpy", fastmath={"contract"}, forceinline=True)

LOG2_E = 1 / math.log(2)
LN2_HIGH = 6.93147180369123816490e-01
LN2_LOW = 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
ATANH_SERIES = tuple(2 / k for k in range(21, 0, -2))
BOX_COX_SERIES = tuple(1 / math.factorial(k + 1) for k in range(9, -1, -1))
BOX_COX_SLOPE_SERIES = tuple((k + 1) / math.factorial(k + 2) for k in range(9, -1, -1))

NEAR_ZERO = 2e-3  # Box-Cox exponents smaller than this use the series


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.int64), generate


@intrinsic
def opaque(context: Any, value: Any) -> Any:
    """The integer, hidden from LLVM, which unrolls short constant loops instead of vectorising."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        identity = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.asm(identity, "", "=r,0", args, side_effect=False)

    return types.int64(types.int64), generate


@intrinsic
def _horner(context: Any, coefficients: Any, value: Any) -> Any:
    """A polynomial, highest power first. Unrolled here: a loop would stop the vectoriser."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = builder.extract_value(args[0], 0)
        for position in range(1, len(coefficients)):
            product = builder.fmul(total, args[1], flags=("contract",))
            term = builder.extract_value(args[0], position)
            total = builder.fadd(product, term, flags=("contract",))
        return total

    return types.float64(coefficients, types.float64), generate


@allocating
def table(rows: int, width: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    memory = np.zeros(rows * width + 8)
    start = -np.int64(memory.ctypes.data) % 64 // 8
    return memory[start : start + rows * width].reshape((rows, width))


@_inlined
def larger(x: float, bound: float) -> float:
    """max, keeping a NaN in `x`."""
    return bound if x < bound else x


@_inlined
def smaller(x: float, bound: float) -> float:
    """min, keeping a NaN in `x`."""
    return bound if x > bound else x


@_inlined
def exp(x: float) -> float:
    """e**x to about one unit in the last place, saturating beyond -700 and 700."""
    x = smaller(larger(x, -700.0), 700.0)
    shifted = x * LOG2_E + ROUNDER
    power = shifted - ROUNDER
    remainder = x - power * LN2_HIGH - power * LN2_LOW
    return _horner(_EXP_SERIES, remainder) * _from_bits((_bits(shifted) + 1023) << 52)


@_inlined
def log(x: float) -> float:
    """The logarithm of a positive, finite, normal number."""
    bits = _bits(x)
    exponent = (bits - SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(bits - (exponent << 52))
    power = _from_bits(_bits(ROUNDER) + exponent) - ROUNDER
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return power * LN2_HIGH + (ratio * _horner(ATANH_SERIES, ratio * ratio) + power * LN2_LOW)


@_inlined
def box_cox(log_x: float, exponent: float) -> tuple[float, float]:
    """(x**a - 1) / a and its derivative in a."""
    product = exponent * log_x
    if abs(exponent) < NEAR_ZERO:
        slope = log_x * log_x * _horner(BOX_COX_SLOPE_SERIES, product)
        return log_x * _horner(BOX_COX_SERIES, product), slope
    power = exp(smaller(product, 250.0))
    value = (power - 1.0) / exponent
    return value, (log_x * power - value) / exponent
