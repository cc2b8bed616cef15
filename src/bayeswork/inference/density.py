"""A model's log density and gradient as one function of one vector."""

from functools import reduce
from operator import add

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.replace import graph_replace, vectorize_graph

from bayeswork.inference import compiling
from bayeswork.inference.kernels import Kernels
from bayeswork.inference.parameters import Graph

_POINTS_AT_ONCE = 200  # a transform may pass over every row of the data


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
        self._kernels = Kernels(pt.sum(model.potentials))
        reported, *thetas = model.replace_rvs_by_values([reported, *self._kernels.thetas])
        # In pairs, since the interpreter cannot take a sum of over 32 terms.
        log_prior = reduce(add, [part.sum() for part in model.logp(model.free_RVs, sum=False)])
        total = prior_weight * log_prior
        for free in model.free_RVs:
            if (kept := np.isin(graph.coordinates[free.name], graph.unidentified)).any():
                total += (1 - prior_weight) * (kept * model.logp(free, sum=False)[0]).sum()
        total, reported, log_prior, *thetas = graph_replace(
            [total, reported, log_prior, *thetas], pieces
        )
        self._log_prior = [point], log_prior
        build = compiling.compiled if compiled else compiling.interpreted
        pair: compiling.Pair = build(point, prior_weight, total, thetas)
        self._thetas, self._pull_back = pair
        points = pt.matrix("points", shape=(None, len(self.start)))
        self._reported = compiling.interpret([points], vectorize_graph(reported, {point: points}))

    def __call__(
        self, point: np.ndarray, prior_weight: float = 1.0, *, threads: bool = True
    ) -> tuple[float, np.ndarray]:
        likelihood, slopes = self._kernels(self._thetas(point), threads)
        prior, gradient = self._pull_back(point, np.array(prior_weight), *slopes)
        return likelihood + float(prior), gradient

    def reported(self, points: np.ndarray) -> np.ndarray:
        """Points by parameters, on the user's scale."""
        starts = range(0, len(points), _POINTS_AT_ONCE)
        return np.vstack([self._reported(points[k : k + _POINTS_AT_ONCE]) for k in starts])

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        (point,), term = self._log_prior
        many = pt.matrix("points", shape=(None, len(self.start)))
        return compiling.interpret([many], [vectorize_graph(term, {point: many})])(points)[0]

    def prior(self, count: int, seed: int) -> np.ndarray:
        """Draws by parameters, on the user's scale."""
        model, coordinates = self.graph.model, []
        for free in model.free_RVs:
            transform = model.rvs_to_transforms[free]
            coordinates.append(transform.forward(free, *free.owner.inputs) if transform else free)
        draw = compile_graph([], coordinates, random_seed=seed, mode=compiling.UNCOMPILED)
        return self.reported(np.array([np.hstack(draw()) for _ in range(count)]))

    def values(self, point: np.ndarray) -> dict[str, float]:
        names = [parameter.name for parameter in self.graph.parameters]
        return dict(zip(names, self.reported(point[None])[0].tolist(), strict=True))
