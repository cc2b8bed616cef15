"""One PyTensor op for every compiled likelihood."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import objmode
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op


class Likelihood(Op):
    """(theta, weights, *data) -> (weighted total, its gradient in theta, pointwise values).

    `weights` and the pointwise values are parts by units. The kernel is the `log_likelihood`
    function of the named module, and has the same signature. A module may also have
    `split(data, count)`, giving data for parts whose totals add up.
    """

    __props__ = ("module",)

    def __init__(self, module: str) -> None:
        self.module = module

    @property
    def kernel(self) -> Callable[..., Any]:
        return import_module(self.module).log_likelihood

    def make_node(self, theta: Any, weights: Any, *data: Any) -> Apply:
        inputs = [pt.as_tensor(theta).astype("float64"), pt.as_tensor(weights).astype("float64")]
        inputs += [pt.as_tensor(array) for array in data]
        return Apply(self, inputs, [pt.dscalar(), pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        results = self.kernel(*(np.ascontiguousarray(array) for array in inputs))
        for cell, result in zip(storage, results, strict=True):
            cell[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * 3, [True, True, False]] + [[False] * 3] * (len(node.inputs) - 2)

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        theta, weights, *data = inputs
        total, gradient, pointwise = (
            None if isinstance(cotangent.type, DisconnectedType) else cotangent
            for cotangent in cotangents
        )
        unconnected = [DisconnectedType()() for _ in data]
        if gradient is not None:
            missing = [grad_not_implemented(self, i, x) for i, x in enumerate((theta, weights))]
            return missing + unconnected
        by_weights = DisconnectedType()() if total is None else total * outputs[2]
        if pointwise is None:
            return [total * outputs[1], by_weights, *unconnected]
        # A cotangent on the pointwise values is one more set of weights.
        combined = pointwise if total is None else pointwise + total * weights
        return [self(theta, combined, *data)[1], by_weights, *unconnected]


def _funcify(op: Likelihood, node: Apply, **options: Any) -> tuple[Callable[..., Any], None]:
    """The op in a graph that Numba compiles. It has no cache key, since it may hold people's data.

    The kernel is called through Python: linking it in would take minutes, and it may be NumPy.
    """
    kernel = op.kernel

    def call(inputs: tuple[np.ndarray, ...]) -> tuple[float, np.ndarray, np.ndarray]:
        # A strided or read-only array would have the kernel compiled again.
        total, gradient, terms = kernel(*(np.require(array, None, ["C", "W"]) for array in inputs))
        return float(total), np.ascontiguousarray(gradient), np.ascontiguousarray(terms)

    @basic.numba_njit
    def likelihood(*inputs: Any) -> Any:
        with objmode(total="float64", gradient="float64[::1]", terms="float64[:, ::1]"):
            total, gradient, terms = call(inputs)
        return np.asarray(total), gradient, terms

    return likelihood, None


# This import fails where PyTensor cannot make its cache folder. A fit seldom compiles a graph,
# so it can do without.
with suppress(OSError):
    from pytensor.link.numba.dispatch import basic

    basic.register_funcify_and_cache_key(Likelihood)(_funcify)
