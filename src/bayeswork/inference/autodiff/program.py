"""A graph as a function of one vector: on the tape if it can be, and else compiled."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from bayeswork.core import progress
from bayeswork.inference.autodiff.compiled import CompiledGraph
from bayeswork.inference.autodiff.recording import evaluate_all, record


class Program(Protocol):
    def forward(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs as one vector, and a state for `backward`."""

    def backward(self, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradient of the outputs' weighted sum."""


def as_program(
    inputs: Mapping[Any, tuple[int, ...]],
    outputs: Sequence[Any],
    aliases: Mapping[Any, Any],
    trial: np.ndarray,
) -> Program:
    """The tape is used only if, at the `trial` point, it gives what PyTensor's own ops give."""
    try:
        tape = record(inputs, outputs, aliases)
        expected = evaluate_all(outputs, by_variable(inputs, trial), aliases)
        expected_vector = np.concatenate([value.ravel() for value in expected])
        if np.allclose(tape.forward(trial)[0], expected_vector, rtol=1e-9, equal_nan=True):
            return tape
        reason = "the tape gave other values"
    except Exception as error:  # a new release of PyTensor may change whatever the tape relies on
        reason = str(error).partition("\n")[0].rstrip(".")
    progress.note(f"Compiling part of the graph with PyTensor ({reason}) ...")
    return CompiledGraph(inputs, outputs, aliases)


def at_points(program: Program, points: np.ndarray) -> np.ndarray:
    """Points by outputs."""
    return np.array([program.forward(point)[0] for point in np.ascontiguousarray(points)])


def by_variable(shapes: Mapping[Any, tuple[int, ...]], points: np.ndarray) -> dict[Any, np.ndarray]:
    """Splits the last axis among the variables."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
    pieces = zip(shapes.items(), np.split(points, ends[:-1], axis=-1), strict=True)
    return {name: piece.reshape(points.shape[:-1] + shape) for (name, shape), piece in pieces}
