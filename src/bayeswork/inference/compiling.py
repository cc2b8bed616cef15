"""The graph around the kernels as two functions: from a point to the thetas, and back.

The second takes the point, the prior's weight and the likelihood's slopes in the thetas. It gives
the weighted log prior, and the gradient of the whole density.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import toposort

UNCOMPILED = Mode(linker="py", optimizer=RewriteDatabaseQuery(include=["merge"]))
Pair = tuple[Callable[..., Any], Callable[..., Any]]

# By the graph's form: the code, and which of the graph's shared variables it takes.
_KNOWN: dict[tuple[Any, ...], tuple[Any, list[int]]] = {}
_MOST_KNOWN = 32


def interpret(inputs: list[Any], outputs: Any) -> Callable[..., Any]:
    return np.errstate(all="ignore")(compile_graph(inputs, outputs, mode=UNCOMPILED))


def interpreted(point: Any, weight: Any, prior: Any, thetas: list[Any]) -> Pair:
    slopes, gradient = _gradient(point, prior, thetas)
    return interpret([point], thetas), interpret([point, weight, *slopes], [prior, gradient])


# Under fast math, code that has just been compiled can round otherwise than that from the cache.
@pytensor.config.change_flags(numba__fastmath=False)
def compiled(point: Any, weight: Any, prior: Any, thetas: list[Any]) -> Pair:
    """One function serves both ways, which costs microseconds and saves seconds of compiling."""
    form, shared = _form([point, weight], [prior, *thetas])
    if form not in _KNOWN:
        if len(_KNOWN) >= _MOST_KNOWN:
            del _KNOWN[next(iter(_KNOWN))]
        _KNOWN[form] = _compile(point, weight, prior, thetas, shared)
    code, places = _KNOWN[form]
    held, one = [shared[k].get_value(borrow=True) for k in places], np.array(1.0)
    sizes = map(len, interpret([point], thetas)(np.zeros(point.type.shape)))
    level = [np.zeros(size) for size in sizes]
    code(np.zeros(point.type.shape), one, *level, *held)  # Numba compiles on the first call
    return lambda at: code(at, one, *level, *held)[2:], lambda *args: code(*args, *held)[:2]


def _gradient(point: Any, prior: Any, thetas: list[Any]) -> tuple[list[Any], Any]:
    slopes = [pt.vector(f"slope_{k}") for k in range(len(thetas))]
    pulls = [(slope * theta).sum() for slope, theta in zip(slopes, thetas, strict=True)]
    return slopes, pytensor.grad(sum(pulls, prior), point)


def _compile(
    point: Any, weight: Any, prior: Any, thetas: list[Any], shared: list[Any]
) -> tuple[Any, list[int]]:
    """PyTensor's own wrapper holds the GIL and has one set of buffers, so chains would queue."""
    # On a copy, since rewriting would change the last digit of all else that shares these nodes.
    prior, *thetas = rewrite_pregrad(clone_replace([prior, *thetas]))
    slopes, gradient = _gradient(point, prior, thetas)
    inputs = [point, weight, *slopes]
    function = compile_graph(inputs, [prior, gradient, *thetas], mode="NUMBA")
    jitted, taken = function.vm.jit_fn, function.maker.inputs[len(inputs) :]
    options = {**jitted.targetoptions, "nogil": True}
    code = numba.jit(jitted.py_func, cache=jitted.stats.cache_path is not None, **options)
    return code, [shared.index(entry.variable) for entry in taken]


def _form(inputs: list[Any], outputs: list[Any]) -> tuple[tuple[Any, ...], list[Any]]:
    """Equal for graphs that differ only in their shared variables' values; and those variables."""
    numbers = {variable: k for k, variable in enumerate(inputs)}
    form: list[Any] = [variable.type for variable in inputs]
    shared = []
    for node in toposort(outputs, blockers=inputs):
        for variable in (v for v in node.inputs if v not in numbers):
            numbers[variable] = len(numbers)
            if isinstance(variable, Constant):
                data = np.asarray(variable.data)
                content = repr(variable.data).encode() if data.dtype == object else data.tobytes()
                form.append((variable.type, data.shape, hashlib.sha256(content).digest()))
            else:
                shared.append(variable)
                form.append(variable.type)
        form.append((node.op, *(numbers[variable] for variable in node.inputs)))
        numbers |= {variable: len(numbers) + k for k, variable in enumerate(node.outputs)}
    return (*form, *(numbers[variable] for variable in outputs)), shared
