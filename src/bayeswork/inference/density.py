"""A model's log density and gradient as one function of one vector."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad

from bayeswork.inference.autodiff.compiled import CompiledGraph, without_aliases
from bayeswork.inference.autodiff.likelihoods import Kernels
from bayeswork.inference.autodiff.program import Program, as_program, at_points, by_variable
from bayeswork.inference.autodiff.recording import evaluate_all
from bayeswork.inference.parameters import Graph
from bayeswork.inference.terms import UNCOMPILED, Terms, split_kernels, terms_of

_STEP = 1e-6


class Density:
    """A point holds the model's free variables in their order, with bounds transformed away."""

    def __init__(self, graph: Graph, terms: Terms | None = None) -> None:
        self.graph, model, terms = graph, graph.model, terms or terms_of(graph)
        self.names = [name for free in model.free_RVs for name in graph.coordinates[free.name]]
        self.shapes = {value: start.shape for value, start in terms.starts.items()}
        self.start = np.concatenate([start.ravel() for start in terms.starts.values()])
        # Near the start, but with no two coordinates alike and none at 0.
        self.trial = self.start + 0.1 * np.sin(1 + np.arange(len(self.start)))
        self._aliases = terms.aliases
        nodes, others = split_kernels(terms.likelihood, terms.aliases | self.shapes)
        self._kernels, self._others = Kernels(nodes), self._sum_of(others)
        self._program = self.record([*self._prior_totals(terms), *self._kernels.thetas])
        thetas = evaluate_all(
            self._kernels.thetas, by_variable(self.shapes, self.start), self._aliases
        )
        ends = np.cumsum([3, *map(len, thetas)]).tolist()
        self._thetas = [slice(*pair) for pair in pairwise(ends)]
        blocks = dict.fromkeys(parameter.block for parameter in graph.parameters)
        self._reported = self.record([model[block] for block in blocks])

    def __call__(
        self, point: np.ndarray, prior_weight: float = 1.0, *, threads: bool = True
    ) -> tuple[float, np.ndarray]:
        """Unidentified parameters and pooled levels keep their priors, whatever the weight."""
        found, state = self._program.forward(point)
        likelihood, gradients = self._kernels([found[own] for own in self._thetas], threads)
        weights = np.concatenate([(prior_weight, 1 - prior_weight, 1.0), *gradients])
        value = likelihood + (prior_weight * found[0] + (1 - prior_weight) * found[1] + found[2])
        gradient = self._program.backward(state, weights)
        if self._others is not None:
            found, state = self._others.forward(point)
            value, gradient = value + found[0], gradient + self._others.backward(state, np.ones(1))
        return float(value), gradient

    def record(self, outputs: Sequence[Any], moved: Mapping[Any, Any] = {}) -> Program:
        """Of expressions in the model's variables. `moved` gives some of the point's variables
        as a new variable that takes their place, and their expression in it.
        """
        inputs = {moved[v][0] if v in moved else v: shape for v, shape in self.shapes.items()}
        aliases = self._aliases | {v: new[1] for v, new in moved.items()}
        return as_program(inputs, outputs, aliases, self.trial)

    def reported(self, points: np.ndarray) -> np.ndarray:
        """Points by parameters, on the user's scale."""
        return at_points(self._reported, points)

    def jacobian(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Derivatives of the parameters, with a row for each column of `directions`."""
        lengths = np.maximum(np.linalg.norm(directions, axis=0)[:, None], 1e-300) / _STEP
        steps = directions.T / lengths
        return (self.reported(point + steps) - self.reported(point - steps)) * lengths / 2

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Without that of pooled levels given their spread, which is part of the model."""
        return np.array([self._program.forward(p)[0][0] for p in np.ascontiguousarray(points)])

    def prior(self, count: int, seed: int) -> np.ndarray:
        """Draws by parameters, on the user's scale."""
        model, coordinates = self.graph.model, []
        for free in model.free_RVs:
            transform = model.rvs_to_transforms[free]
            coordinates.append(transform.forward(free, *free.owner.inputs) if transform else free)
        draw = compile_graph([], coordinates, random_seed=seed, mode=UNCOMPILED)
        return self.reported(np.array([np.hstack(draw()) for _ in range(count)]))

    def values(self, point: np.ndarray) -> dict[str, float]:
        names = [parameter.name for parameter in self.graph.parameters]
        return dict(zip(names, self.reported(point[None])[0].tolist(), strict=True))

    def _prior_totals(self, terms: Terms) -> list[Any]:
        """The log prior; its part for the unidentified coordinates; that of pooled levels."""
        priors, kept, levels = list[Any](), [pt.zeros(1)], [pt.zeros(1)]
        pooled = {pool.name for pool in self.graph.pools}
        for free, prior in zip(self.graph.model.free_RVs, terms.priors, strict=False):
            (levels if free.name in pooled else priors).append(prior.ravel())
            if (own := np.isin(self.graph.coordinates[free.name], self.graph.unidentified)).any():
                kept.append(prior.ravel()[np.flatnonzero(own)])
        return [pt.concatenate(terms).sum() for terms in (priors, kept, levels)]

    def _sum_of(self, addends: list[Any]) -> Program | None:
        if not addends:
            return None
        # As PyMC does, which turns log(sigmoid(x)) and the like into forms that do not overflow.
        total = rewrite_pregrad(without_aliases(pt.stack(addends).sum(), self._aliases))
        if self.graph.regrid:  # a tape would keep the first grid
            return CompiledGraph(self.shapes, [total], self._aliases)
        return self.record([total])
