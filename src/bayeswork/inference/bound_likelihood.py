"""A likelihood op that holds its data, for models that PyMC will compile.

With each array as an input of the graph, and the kernel linked in, nutpie compiles for minutes.
"""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numba
import numpy as np
from pytensor.graph import Apply, graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch import basic

from bayeswork.inference.autodiff.recording import evaluate_all
from bayeswork.numerics.likelihood_op import Likelihood


class BoundLikelihood(Likelihood):
    """(theta, weights) -> the results of `Likelihood`."""

    __props__ = ("module", "identity")  # type: ignore[assignment]

    def __init__(self, module: str, data: Sequence[np.ndarray]) -> None:
        super().__init__(module)
        self.data, self.identity = [np.ascontiguousarray(array) for array in data], id(self)

    @property
    def kernel(self) -> Callable[..., Any]:
        return partial(_call, self.module, self.data)


def bind(expression: Any) -> Any:
    """The same expression, with the data as they now stand inside its likelihood ops."""
    replaced: dict[Any, Any] = {}
    for node in dict.fromkeys(v.owner for v in ancestors([expression]) if v.owner):
        if isinstance(node.op, Likelihood):
            theta, weights, *data = node.inputs
            bound = BoundLikelihood(node.op.module, evaluate_all(data))(theta, weights)
            replaced |= dict(zip(node.outputs, bound, strict=True))
    return graph_replace(expression, replaced, strict=False) if replaced else expression


def _call(module: str, data: list[np.ndarray], theta: np.ndarray, weights: np.ndarray) -> Any:
    # Copies, since a kernel would be compiled again for a strided or read-only array.
    arguments = np.array(theta, order="C"), np.array(weights, order="C")
    total, gradient, terms = import_module(module).log_likelihood(*arguments, *data)
    return float(total), np.ascontiguousarray(gradient), np.ascontiguousarray(terms)


@basic.register_funcify_and_cache_key(BoundLikelihood)
def _funcify(op: BoundLikelihood, node: Apply, **options: Any) -> tuple[Callable[..., Any], None]:
    """It has no cache key, so that the data are never written to disk."""
    kernel = op.kernel

    def call(theta: np.ndarray, weights: np.ndarray) -> Any:
        return kernel(theta, weights)

    @basic.numba_njit
    def likelihood(theta: Any, weights: Any) -> Any:
        with numba.objmode(total="float64", gradient="float64[::1]", terms="float64[:, ::1]"):
            total, gradient, terms = call(theta, weights)
        return np.asarray(total), gradient, terms

    return likelihood, None
