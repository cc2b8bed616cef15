"""A Numba type for one number from each of `WIDTH` people, held in vector registers.

A kernel written with it reads like scalar code. Unlike a loop that is left to the vectoriser, it
keeps its intermediate values out of memory. LLVM splits the vector to suit any processor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial

from bayeswork.numerics import WIDTH
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.vector_math import inlined_stage

Lanes = Any

_DOUBLES, _INTEGERS = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64)))
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)
_BYTES_AHEAD = 2048
_FLAGS = ("contract",)  # Numba adds its own, looser flags only where there are none


class _Numbers(types.Type):
    def __init__(self) -> None:
        super().__init__(f"lanes{WIDTH}")


class _Truths(types.Type):
    def __init__(self) -> None:
        super().__init__(f"truths{WIDTH}")


_numbers, _truths = _Numbers(), _Truths()
register_model(_Numbers)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_Truths)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH))
)


def _repeated(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, _INDICES([0] * WIDTH))


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """From `emit(builder, *vectors)`. A scalar argument is repeated in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = [
            _repeated(builder, context.cast(builder, value, kind, types.float64))
            if isinstance(kind, types.Number)
            else value
            for value, kind in zip(args, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _operation(result: Any, emit: Callable[..., Any]) -> Callable[..., Any]:
    generate = _generator(emit)
    typers = (
        lambda context, a: (result(a), generate),
        lambda context, a, b: (result(a, b), generate),
        lambda context, a, b, c: (result(a, b, c), generate),
    )
    return intrinsic(typers[emit.__code__.co_argcount - 2])


def _define(functions: tuple[Any, ...], result: Any, emit: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return result if {a, b} & {_numbers, _truths} else None

    pairs = [(_Numbers, _Numbers), (_Numbers, types.Number), (types.Number, _Numbers)]
    for function in functions:
        type_callable(function)(lambda context: typer)
        for pair in [(_Truths, _Truths)] if function is operator.and_ else pairs:
            lower_builtin(function, *pair)(_generator(emit))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_define((operator.add, operator.iadd), _numbers, _arithmetic("fadd"))
_define((operator.sub, operator.isub), _numbers, _arithmetic("fsub"))
_define((operator.mul, operator.imul), _numbers, _arithmetic("fmul"))
_define((operator.truediv, operator.itruediv), _numbers, _arithmetic("fdiv"))
_define((operator.lt,), _truths, _comparison("<"))
_define((operator.gt,), _truths, _comparison(">"))
_define((operator.ge,), _truths, _comparison(">="))
_define((operator.eq,), _truths, _comparison("=="))
_define((operator.and_,), _truths, lambda builder, a, b: builder.and_(a, b))


def _sum(builder: Any, vector: Any) -> Any:
    size = WIDTH
    while size := size // 2:
        kind = ir.VectorType(ir.IntType(32), size)
        low, high = (
            builder.shuffle_vector(vector, vector, kind(list(range(start, start + size))))
            for start in (0, size)
        )
        vector = builder.fadd(low, high, flags=_FLAGS)
    return builder.extract_element(vector, ir.IntType(32)(0))


def _square_root(builder: Any, vector: Any) -> Any:
    kind, name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.sqrt.v{WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])


def _as_integers(builder: Any, vector: Any) -> Any:
    return builder.bitcast(vector, _INTEGERS)


def _each(number: int) -> Any:
    return _INTEGERS([number] * WIDTH)


def _binary_exponent(builder: Any, x: Any) -> Any:
    return builder.ashr(builder.sub(_as_integers(builder, x), _each(vm.SQRT_HALF_BITS)), _each(52))


def _times_two_to(builder: Any, x: Any, power: Any) -> Any:
    shifted = builder.shl(_as_integers(builder, power), _each(52))
    return builder.bitcast(builder.add(_as_integers(builder, x), shifted), _DOUBLES)


full = _operation(_numbers, lambda builder, value: value)
where = _operation(_numbers, lambda builder, test, yes, no: builder.select(test, yes, no))
sqrt = _operation(_numbers, _square_root)
total = _operation(types.float64, _sum)
# The power is the integer in the low bits of a number that `vm.ROUNDER` was added to.
_scaled = _operation(_numbers, _times_two_to)
_exponent = _operation(
    _numbers, lambda builder, x: builder.sitofp(_binary_exponent(builder, x), _DOUBLES)
)


def _address(context: Any, builder: Any, kind: Any, table: Any, index_kind: Any, index: Any) -> Any:
    array = context.make_array(kind)(context, builder, table)
    places = [
        context.cast(builder, value, value_kind, types.intp)
        for value, value_kind in zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)
    ]
    row = places[0]
    for place, size in zip(
        places[1:], cgutils.unpack_tuple(builder, array.shape)[1:-1], strict=True
    ):
        row = builder.add(builder.mul(row, size), place)
    return builder.gep(builder.bitcast(array.data, _DOUBLES.as_pointer()), [row], inbounds=True)


def _is_table(table: Any, index: Any) -> bool:
    return table.dtype == types.float64 and table.layout == "C" and table.ndim == len(index) + 1


def _prefetch(builder: Any, address: Any) -> None:
    byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for line in range(_BYTES_AHEAD, _BYTES_AHEAD + 8 * WIDTH, 64):
        ahead = builder.gep(builder.bitcast(address, byte), [word(line)])
        builder.call(prefetch, [ahead, word(0), word(3), word(1)])


def _reader(streams: bool) -> Callable[..., Any]:
    def typer(context: Any, table: Any, *index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kinds = signature.args
            address = _address(context, builder, kinds[0], args[0], kinds[1], args[1])
            if streams:
                _prefetch(builder, address)
            return builder.load(address, align=8)

        signature = _numbers(table, types.StarArgTuple.from_types(index))
        return (signature, generate) if _is_table(table, index) else None

    return intrinsic(typer)


def _writer(adds: bool) -> Callable[..., Any]:
    def typer(context: Any, value: Any, table: Any, *index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kinds, vector = signature.args, args[0]
            address = _address(context, builder, kinds[1], args[1], kinds[2], args[2])
            if adds:
                vector = builder.fadd(builder.load(address, align=8), vector, flags=_FLAGS)
            builder.store(vector, address, align=8)
            return context.get_dummy_value()

        signature = types.none(_numbers, table, types.StarArgTuple.from_types(index))
        return (signature, generate) if _is_table(table, index) else None

    return intrinsic(typer)


# Each takes a table whose last axis has `WIDTH` entries, and an index for every other axis.
# `stream` is `get` for a large table that is read in order.
get, stream = _reader(streams=False), _reader(streams=True)
put, add = _writer(adds=False), _writer(adds=True)


@inlined_stage
def clear(table: Any) -> None:
    for row in range(len(table)):
        put(full(0.0), table, row)


@inlined_stage
def larger(x: Lanes, bound: Any) -> Lanes:
    """max, keeping a NaN in `x`."""
    return where(x < bound, bound, x)


@inlined_stage
def smaller(x: Lanes, bound: Any) -> Lanes:
    return where(x > bound, bound, x)


@intrinsic
def _polynomial(context: Any, coefficients: Any, x: Any) -> Any:
    """Highest power first."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = None
        for coefficient in cgutils.unpack_tuple(builder, args[0]):
            term = _repeated(builder, coefficient)
            if result is not None:
                term = builder.fadd(builder.fmul(result, args[1], flags=_FLAGS), term, flags=_FLAGS)
            result = term
        return result

    return _numbers(coefficients, _numbers), generate


def _exp_series(degree: int) -> tuple[float, ...]:
    """Taylor's series less its highest Chebyshev terms, for the range that reduction leaves."""
    tail = Polynomial([(k > degree) / math.factorial(k) for k in range(20)])
    span = [-math.log(2) / 2, math.log(2) / 2]
    folded = tail.convert(span, Chebyshev).cutdeg(degree).convert(kind=Polynomial).coef
    return tuple(float(1 / math.factorial(k) + folded[k]) for k in range(degree, -1, -1))


_EXP_SERIES, _LN2 = _exp_series(10), math.log(2)


@inlined_stage
def exp_in_range(x: Lanes) -> Lanes:
    """e**x for x from -700 to 700, about as accurate as x itself."""
    shifted = x * vm.LOG2_E + vm.ROUNDER
    return _scaled(_polynomial(_EXP_SERIES, x - (shifted - vm.ROUNDER) * _LN2), shifted)


@inlined_stage
def exp(x: Lanes) -> Lanes:
    """Saturates beyond -700 and 700."""
    return exp_in_range(smaller(larger(x, -700.0), 700.0))


@inlined_stage
def log(x: Lanes) -> Lanes:
    """Of positive, normal numbers; NaN stays NaN."""
    power = _exponent(x)
    mantissa = _scaled(x, vm.ROUNDER - power)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = ratio * _polynomial(vm.ATANH_SERIES, ratio * ratio)
    return power * vm.LN2_HIGH + (series + power * vm.LN2_LOW) + 0.0 * x


@inlined_stage
def complement(x: Lanes, decay: Lanes) -> Lanes:
    """1 - e**-x for x >= 0, given e**-x; accurate near 0."""
    small = smaller(x, 0.1)
    return where(x < 0.1, small * _polynomial(vm.BOX_COX_SERIES, 0.0 - small), 1.0 - decay)


@inlined_stage
def box_cox(log_x: Lanes, exponent: float, reciprocal: float) -> tuple[Lanes, Lanes]:
    """(x**a - 1) / a and its derivative in a, given 1 / a."""
    product = exponent * log_x
    if exponent == 0:
        return log_x, 0.5 * log_x * log_x
    if abs(exponent) < vm.NEAR_ZERO:
        slope = log_x * log_x * _polynomial(vm.BOX_COX_SLOPE_SERIES, product)
        return log_x * _polynomial(vm.BOX_COX_SERIES, product), slope
    power = exp_in_range(smaller(larger(product, -250.0), 250.0))
    value = power * reciprocal - reciprocal
    return value, (log_x * power - value) * reciprocal
