"""A likelihood op that holds its data, for models that PyMC will compile.

With each array as an input of the graph, nutpie compiles for minutes.
"""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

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
    return import_module(module).log_likelihood(theta, weights, *data)
