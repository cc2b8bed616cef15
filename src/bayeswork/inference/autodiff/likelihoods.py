"""A graph's likelihood ops, run outside the graph so that threads can share the work."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import import_module
from operator import is_
from typing import Any

import numpy as np

from bayeswork.core.hardware import cores
from bayeswork.inference.autodiff.recording import evaluate_all

# The parts depend on the data alone, so the sums are the same on any number of cores.
_BYTES_IN_A_PART, _MOST_PARTS = 4_000_000, 16


class Kernels:
    """The sum of the totals of some `Likelihood` nodes."""

    def __init__(self, nodes: list[Any]) -> None:
        self._nodes = nodes
        self.thetas = [node.inputs[0] for node in self._nodes]
        self._cells = [_cells(node) for node in self._nodes]
        self._held: list[np.ndarray] = []
        self._parts: list[tuple[int, Any, list[np.ndarray]]] = []

    def __call__(self, thetas: list[np.ndarray], threads: bool) -> tuple[float, list[np.ndarray]]:
        """The total, and its gradient in each theta."""
        held = [cell[0] for cells in self._cells for cell in cells]
        if len(held) != len(self._held) or not all(map(is_, held, self._held)):  # a new grid
            self._parts, self._held = self._split(), held

        def run(part: tuple[int, Any, list[np.ndarray]]) -> Any:
            k, kernel, arrays = part
            return k, *kernel(thetas[k], *arrays)[:2]

        threads = threads and sum(array.nbytes for array in held) > _BYTES_IN_A_PART
        total, gradients = 0.0, [np.zeros(len(theta)) for theta in thetas]
        for k, value, gradient in (_pool().map if threads else map)(run, self._parts):
            total += value
            gradients[k] += gradient
        return total, gradients

    def _split(self) -> list[tuple[int, Any, list[np.ndarray]]]:
        parts = []
        for k, (node, cells) in enumerate(zip(self._nodes, self._cells, strict=True)):
            weights, *data = (np.ascontiguousarray(cell[0]) for cell in cells)
            count = min(sum(array.nbytes for array in data) // _BYTES_IN_A_PART, _MOST_PARTS)
            module = import_module(node.op.module)
            split = getattr(module, "split", None)
            pieces = split(data, 1 << (count.bit_length() - 1)) if split and count > 1 else [data]
            parts += [(k, module.log_likelihood, [weights, *piece]) for piece in pieces]
        return parts


def _cells(node: Any) -> list[list[np.ndarray]]:
    """The weights and the data, which an op may hold itself."""
    return [*map(_cell, node.inputs[1:]), *([array] for array in getattr(node.op, "data", ()))]


def _cell(variable: Any) -> list[np.ndarray]:
    """Where a shared variable's latest value is; anything else is constant."""
    if hasattr(variable, "container"):
        return variable.container.storage
    return [evaluate_all([variable])[0]]


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores())
