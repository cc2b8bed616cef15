"""A model's log density and gradient as one compiled function of one vector."""

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace, vectorize_graph

from bayeswork.inference.parameters import Graph

_UNCOMPILED = Mode(linker="py", optimizer=None)


class Density:
    def __init__(self, graph: Graph) -> None:
        self.graph, model = graph, graph.model
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            initial = model.initial_point(0)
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
        total = likelihood + prior_weight * model.logp(vars=model.free_RVs)
        total, reported = graph_replace([total, reported], pieces)

        total = rewrite_pregrad(total)
        outputs = [total, pytensor.grad(total, point)]
        self._function = compile_graph([point, prior_weight], outputs, mode="NUMBA")
        # PyTensor's own wrapper holds the GIL and has one set of buffers, so chains would queue.
        jitted = self._function.vm.jit_fn
        cached = type(jitted._cache).__name__ != "NullCache"
        options = {**jitted.targetoptions, "nogil": True}
        self._compiled = numba.jit(jitted.py_func, cache=cached, **options)
        self._data = [cell.storage for cell in self._function.input_storage[2:]]

        points = pt.matrix("points", shape=(None, len(self.start)))
        self._reported = pytensor.function(
            [points], vectorize_graph(reported, {point: points}), mode=_UNCOMPILED
        )

    def __call__(self, point: np.ndarray, prior_weight: float = 1.0) -> tuple[float, np.ndarray]:
        data = [cell[0] for cell in self._data]
        value, gradient = self._compiled(point, np.array(prior_weight), *data)
        return float(value), gradient

    def reported(self, points: np.ndarray) -> np.ndarray:
        """Points by parameters, on the user's scale."""
        return self._reported(points)

    def values(self, point: np.ndarray) -> dict[str, float]:
        names = [parameter.name for parameter in self.graph.parameters]
        return dict(zip(names, self.reported(point[None])[0].tolist(), strict=True))
