"""A small PyTensor graph as a tape.

Compiling the graph around the kernels would take seconds in every run, and far more for each new
shape of model. Recording it takes milliseconds. Whatever does not depend on the inputs is worked
out here, and ops that only move numbers about are run on the numbers' places.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pytensor

from bayeswork.inference.autodiff import tape as t
from bayeswork.inference.autodiff.tape import Tape

_MOVERS = {
    "DimShuffle",
    "Subtensor",
    "AdvancedSubtensor",
    "Join",
    "Alloc",
    "Reshape",
    "JoinDims",
    "SplitDims",
    "SpecifyShape",
}
_STEPS = {
    **{"Add": t.ADD, "Sub": t.SUBTRACT, "Mul": t.MULTIPLY, "TrueDiv": t.DIVIDE, "Abs": t.ABS},
    **{"LT": t.LESS, "LE": t.NO_MORE, "EQ": t.EQUAL, "AND": t.MULTIPLY, "Erfc": t.ERFC},
    **{"Exp": t.EXP, "Expm1": t.EXPM1, "Log": t.LOG, "Log1p": t.LOG1P},
    **{"Sigmoid": t.SIGMOID, "Softplus": t.SOFTPLUS},
}
_LARGEST_ARRAY = 1_000_000  # beyond it, compiled loops repay their compiling many times over


@dataclass(frozen=True)
class _Varying:
    places: np.ndarray


def record(
    inputs: Mapping[Any, tuple[int, ...]], outputs: Sequence[Any], aliases: Mapping[Any, Any]
) -> Tape:
    """The tape of the outputs, or a `NotImplementedError`.

    `inputs` gives the variables that make up the point, with their shapes. A variable among the
    `aliases` stands for the expression that it is mapped to.
    """
    recorder = _Recorder(inputs, aliases)
    places = [recorder.places(recorder.value(output)).ravel() for output in outputs]
    steps = np.vstack([np.zeros((0, 4), np.int32), *recorder.steps])
    constants = np.concatenate([*reversed(recorder.constants), []])
    return Tape(steps, constants, np.concatenate(places))


def evaluate_all(
    outputs: Sequence[Any], given: Mapping[Any, np.ndarray] = {}, aliases: Mapping[Any, Any] = {}
) -> list[np.ndarray]:
    """The outputs' values, by PyTensor's own ops and without compiling."""
    recorder = _Recorder({}, aliases, given)
    return [np.asarray(recorder.value(output)) for output in outputs]


def evaluate(constant: Any, given: Mapping[Any, np.ndarray] = {}) -> np.ndarray:
    return evaluate_all([constant], given)[0].astype(float)


class _Recorder:
    def __init__(
        self,
        inputs: Mapping[Any, tuple[int, ...]],
        aliases: Mapping[Any, Any],
        given: Mapping[Any, np.ndarray] = {},
    ) -> None:
        self.steps: list[np.ndarray] = []
        self.constants: list[np.ndarray] = []
        self._aliases, self._next, self._lowest = aliases, 0, 0
        self._known: dict[Any, Any] = {v: self._fresh(shape) for v, shape in inputs.items()}
        self._known |= given

    def value(self, wanted: Any) -> Any:
        """Without recursion, since hundreds of stated priors make a deep graph."""
        waiting, known = [wanted], self._known
        while waiting:
            variable, node = waiting[-1], waiting[-1].owner
            alias = self._aliases.get(variable)
            needed = [alias] if alias is not None else node.inputs if node else []
            if variable in known:
                waiting.pop()
            elif missing := [other for other in needed if other not in known]:
                waiting += missing
            elif alias is not None:
                known[variable] = known[alias]
            elif node and any(isinstance(known[other], _Varying) for other in needed):
                known[variable] = self._apply(node, [known[other] for other in needed])
            elif node:
                found = _perform(node, [known[other] for other in needed])
                known.update(zip(node.outputs, found, strict=True))
            else:
                known[variable] = (
                    variable.get_value(True) if hasattr(variable, "container") else variable.data
                )
        return known[wanted]

    def places(self, value: Any) -> np.ndarray:
        if isinstance(value, _Varying):
            return value.places
        self.constants.append(np.ravel(value).astype(float))
        self._lowest -= np.size(value)
        return self._lowest + np.arange(np.size(value)).reshape(np.shape(value))

    def _fresh(self, shape: tuple[int, ...]) -> _Varying:
        if (size := int(np.prod(shape))) > _LARGEST_ARRAY:
            raise NotImplementedError(f"the tape is too slow for an array of shape {shape}.")
        self._next += size
        return _Varying(np.arange(self._next - size, self._next).reshape(shape))

    def _step(self, operation: int, *operands: Any) -> _Varying:
        return self._write(operation, *map(self.places, operands))

    def _write(self, operation: int, a: Any, b: Any = 0, c: Any = 0) -> _Varying:
        columns = np.stack(np.broadcast_arrays(operation, a, b, c), axis=-1)
        self.steps.append(columns.reshape(-1, 4).astype(np.int32))
        return self._fresh(columns.shape[:-1])

    def _apply(self, node: Any, given: list[Any]) -> Any:
        op, kind = node.op, type(node.op).__name__
        if kind == "Elemwise":
            return self._elementwise(type(op.scalar_op).__name__, given)
        if kind == "Shape":
            return np.array(given[0].places.shape)
        if kind == "MakeVector":
            return _Varying(np.array([self.places(value) for value in given]))
        if kind in _MOVERS or getattr(op, "set_instead_of_inc", False):
            pairs = zip(node.inputs[1:], given[1:], strict=True)
            if any(isinstance(value, _Varying) and not _is_float(v) for v, value in pairs):
                raise NotImplementedError("the tape cannot index by what varies.")
            moved = [
                self.places(value).astype(float) if _is_data(variable, value) else value
                for variable, value in zip(node.inputs, given, strict=True)
            ]
            return _Varying(np.asarray(_perform(node, moved)[0]).astype(int))
        if kind in ("ViewOp", "ScalarFromTensor"):
            return given[0]
        if kind == "CheckParameterValue":
            return reduce(self._checked, given[1:], given[0])
        if kind == "All" and op.axis is None:
            return reduce(
                lambda a, b: self._step(t.MULTIPLY, a, b),
                [_Varying(np.array(place)) for place in given[0].places.ravel()],
            )
        if kind == "Dot":
            left, right = map(self.places, given)
            return self._write(t.DOT, self._runs(left)[:, None], self._runs(right.T), len(right))
        if kind in ("Sum", "Max"):
            axes = range(given[0].places.ndim) if op.axis is None else op.axis
            return reduce(self._reducer(kind), sorted(axes, reverse=True), given[0])
        raise NotImplementedError(f"the tape has no step for {op}.")

    def _checked(self, log_density: Any, is_valid: Any) -> Any:
        """As in PyMC, a distribution with invalid parameters has no density."""
        if not isinstance(is_valid, _Varying) and is_valid:
            return log_density
        return self._step(t.CHOOSE, log_density, -np.inf, is_valid)

    def _elementwise(self, kind: str, given: list[Any]) -> Any:
        step, first, last = self._step, given[0], given[-1]
        match kind:
            case "Identity":
                return first
            case "Second" if not isinstance(last, _Varying):  # only its shape is of the first
                return np.broadcast_arrays(first.places, last)[1].copy()
            case "Second":
                return _Varying(np.broadcast_arrays(*map(self.places, given))[1])
            case "Neg":
                return step(t.SUBTRACT, 0.0, first)
            case "Sqr":
                return step(t.POWER, first, 2.0)
            case "Reciprocal":
                return step(t.DIVIDE, 1.0, first)
            case "Sqrt":
                return step(t.POWER, first, 0.5)
            case "Pow" if not isinstance(last, _Varying):
                return step(t.POWER, first, last)
            case "GT" | "GE":
                return step(t.LESS if kind == "GT" else t.NO_MORE, last, first)
            case "OR":
                return step(t.CHOOSE, 1.0, last, first)
            case "Maximum":
                return step(t.CHOOSE, last, first, step(t.LESS, first, last))
            case "Switch" if isinstance(first, _Varying):
                return step(t.CHOOSE, given[1], last, first)
            case "Switch":
                return _Varying(np.where(first, self.places(given[1]), self.places(last)))
            case _ if kind in _STEPS and len(given) == 1:
                return step(_STEPS[kind], first)
            case _ if kind in _STEPS:
                return reduce(lambda a, b: step(_STEPS[kind], a, b), given)
        raise NotImplementedError(f"the tape has no step for {kind}.")

    def _reducer(self, kind: str) -> Callable[[_Varying, int], _Varying]:
        def over(value: _Varying, axis: int) -> _Varying:
            places = np.moveaxis(value.places, axis, -1)
            if (size := places.shape[-1]) <= 1:
                return _Varying(
                    places[..., 0] if size else self.places(np.zeros(places.shape[:-1]))
                )
            if kind == "Max":
                return self._write(t.LARGEST, self._runs(places), 0, size)
            return self._write(t.DOT, self._runs(places), self.places(np.ones(size))[0], size)

        return over

    def _runs(self, places: np.ndarray) -> np.ndarray:
        """Where each row begins, after copying them if their places are not consecutive."""
        if (np.diff(places) != 1).any():
            places = self._write(t.COPY, places).places
        return places[..., 0]


def _is_data(variable: Any, value: Any) -> bool:
    """As against an index or a shape."""
    return isinstance(value, _Varying) or _is_float(variable)


def _is_float(variable: Any) -> bool:
    return str(getattr(variable, "dtype", "")).startswith("float")


def _perform(node: Any, given: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        with np.errstate(all="ignore"):
            node.op.perform(node, given, storage)
    except NotImplementedError:  # an op with no Python form
        inputs = [variable.type() for variable in node.inputs]
        return pytensor.function(inputs, node.clone_with_new_inputs(inputs).outputs)(*given)
    return [cell[0] for cell in storage]
