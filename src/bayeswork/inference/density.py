"""A model's log density and gradient as one function of one vector."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery

from bayeswork.inference.parameters import Graph

_POINTS_AT_ONCE = 200  # a transform may pass over every row of the data
_UNCOMPILED = Mode(linker="py", optimizer=RewriteDatabaseQuery(include=["merge"]))


class Density:
    """Compiling takes seconds for each new shape of model, which only sampling repays."""

    def __init__(self, graph: Graph, *, compiled: bool) -> None:
        self.graph, model = graph, graph.model
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            initial = model.initial_point(0)
        for name, value in graph.start.items():
            if name in initial:
                initial[name] = np.full_like(initial[name], value)
        variables = [model.rvs_to_values[free] for free in model.free_RVs]
        self.start = np.concatenate([np.ravel(initial[value.name]) for value in variables])
        self.names = [name for free in model.free_RVs for name in graph.coordinates[free.name]]

        point, prior_weight = pt.vector("point", shape=self.start.shape), pt.dscalar("weight")
        pieces, position = {}, 0
        for value in variables:
            size = initial[value.name].size
            piece = point[position : position + size] if value.ndim else point[position]
            pieces[value], position = value.type.filter_variable(piece), position + size
        blocks = dict.fromkeys(parameter.block for parameter in graph.parameters)
        reported = pt.concatenate([pt.atleast_1d(model[block]) for block in blocks])
        likelihood, reported = model.replace_rvs_by_values([pt.sum(model.potentials), reported])
        log_prior = model.logp(vars=model.free_RVs)
        total = likelihood + prior_weight * log_prior
        for free in model.free_RVs:
            if (kept := np.isin(graph.coordinates[free.name], graph.unidentified)).any():
                total += (1 - prior_weight) * (kept * model.logp(free, sum=False)[0]).sum()
        total, reported, log_prior = graph_replace([total, reported, log_prior], pieces)
        self._log_prior = [point], log_prior

        # Rewrites merge sums into more operands than the interpreter can take.
        total = rewrite_pregrad(total) if compiled else total
        inputs, outputs = [point, prior_weight], [total, pytensor.grad(total, point)]
        self._evaluate = (_compile if compiled else _interpret)(inputs, outputs)
        points = pt.matrix("points", shape=(None, len(self.start)))
        self._reported = pytensor.function(
            [points], vectorize_graph(reported, {point: points}), mode=_UNCOMPILED
        )

    def __call__(self, point: np.ndarray, prior_weight: float = 1.0) -> tuple[float, np.ndarray]:
        value, gradient = self._evaluate(point, np.array(prior_weight))
        return float(value), gradient

    def reported(self, points: np.ndarray) -> np.ndarray:
        """Points by parameters, on the user's scale."""
        starts = range(0, len(points), _POINTS_AT_ONCE)
        return np.vstack([self._reported(points[k : k + _POINTS_AT_ONCE]) for k in starts])

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        (point,), term = self._log_prior
        many = pt.matrix("points", shape=(None, len(self.start)))
        return _interpret([many], [vectorize_graph(term, {point: many})])(points)[0]

    def prior(self, count: int, seed: int) -> np.ndarray:
        """Draws by parameters, on the user's scale."""
        model, coordinates = self.graph.model, []
        for free in model.free_RVs:
            transform = model.rvs_to_transforms[free]
            coordinates.append(transform.forward(free, *free.owner.inputs) if transform else free)
        draw = compile_graph([], coordinates, random_seed=seed, mode=_UNCOMPILED)
        return self.reported(np.array([np.hstack(draw()) for _ in range(count)]))

    def values(self, point: np.ndarray) -> dict[str, float]:
        names = [parameter.name for parameter in self.graph.parameters]
        return dict(zip(names, self.reported(point[None])[0].tolist(), strict=True))


def _interpret(inputs: list[Any], outputs: list[Any]) -> Callable[..., Any]:
    function = compile_graph(inputs, outputs, mode=_UNCOMPILED)
    return np.errstate(all="ignore")(function)


def _compile(inputs: list[Any], outputs: list[Any]) -> Callable[..., Any]:
    """PyTensor's own wrapper holds the GIL and has one set of buffers, so chains would queue."""
    function = compile_graph(inputs, outputs, mode="NUMBA")
    jitted, shared = function.vm.jit_fn, function.input_storage[len(inputs) :]
    options = {**jitted.targetoptions, "nogil": True}
    released = numba.jit(jitted.py_func, cache=jitted.stats.cache_path is not None, **options)
    cells = [container.storage for container in shared]
    return lambda *args: released(*args, *[cell[0] for cell in cells])
