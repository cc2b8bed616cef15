"""A graph that the tape cannot record, compiled by PyTensor."""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import replace_vars_in_graphs, rewrite_pregrad
from pytensor.graph import clone_replace
from pytensor.graph.traversal import ancestors


class CompiledGraph:
    """The arguments are those of `recording.record`."""

    def __init__(
        self,
        inputs: Mapping[Any, tuple[int, ...]],
        outputs: Sequence[Any],
        aliases: Mapping[Any, Any],
    ) -> None:
        self._point, pieces, first = pt.dvector("point"), {}, 0
        for variable, shape in inputs.items():
            size = int(np.prod(shape))
            piece = self._point[first : first + size].reshape(shape)
            pieces[variable], first = variable.type.filter_variable(piece), first + size
        joined = pt.concatenate([output.ravel() for output in outputs]).astype("float64")
        (joined,) = replace_vars_in_graphs([without_aliases(joined, aliases)], pieces)
        self._outputs = rewrite_pregrad(joined)
        self._is_scalar = len(outputs) == 1 and outputs[0].ndim == 0
        self._lock = threading.Lock()  # a compiled function has one store for its values

    def forward(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state is the point, or for a lone output its gradient."""
        with self._lock:
            found, state = self._forward(point)
            return np.array(found), np.array(state)

    def backward(self, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if self._is_scalar:
            return weights[0] * state
        with self._lock:
            return np.array(self._backward(state, weights))

    @cached_property
    def _forward(self) -> Callable[..., Any]:
        state = self._gradient(self._outputs[0]) if self._is_scalar else self._point
        return compile_graph([self._point], [self._outputs, state])

    @cached_property
    def _backward(self) -> Callable[..., Any]:
        weights = pt.dvector("weights")
        gradient = self._gradient((weights * self._outputs).sum())
        return compile_graph([self._point, weights], gradient, on_unused_input="ignore")

    def _gradient(self, total: Any) -> Any:
        return pt.grad(total, self._point, disconnected_inputs="ignore")


def without_aliases(expression: Any, aliases: Mapping[Any, Any]) -> Any:
    """A copy in which each alias gives way to what it stands for, which may hold other aliases."""
    while aliases.keys() & set(ancestors([expression])):
        (expression,) = replace_vars_in_graphs([expression], dict(aliases))
    return clone_replace(expression)
