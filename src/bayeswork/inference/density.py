"""A model's log density and gradient as one function of one vector."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob import logp
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery

from bayeswork.inference.autodiff.likelihoods import Kernels
from bayeswork.inference.autodiff.recording import evaluate, record
from bayeswork.inference.autodiff.tape import Tape, at_points, backward, forward
from bayeswork.inference.parameters import Graph

_STEP = 1e-6
_UNCOMPILED = Mode(linker="py", optimizer=RewriteDatabaseQuery(include=["merge"]))


class Density:
    """A point holds the model's free variables in their order, with bounds transformed away."""

    def __init__(self, graph: Graph) -> None:
        self.graph, model = graph, graph.model
        self.names = [name for free in model.free_RVs for name in graph.coordinates[free.name]]
        self.shapes: dict[Any, tuple[int, ...]] = {}
        self._aliases: dict[Any, Any] = {}
        starts, priors, kept = [], [], [pt.zeros(1)]
        for free in model.free_RVs:
            value = model.rvs_to_values[free]
            self._aliases[free], log_prior, centre = _unbounded(free, value, model)
            if not graph.coordinates[free.name]:  # people's own: many, so summed in one step
                log_prior = -0.5 * (pt.dot(value, value) + centre.size * np.log(2 * np.pi))
            starts.append(np.full(centre.shape, graph.start.get(value.name, centre), float).ravel())
            self.shapes[value] = centre.shape
            priors.append(pt.atleast_1d(log_prior))
            if (own := np.isin(graph.coordinates[free.name], graph.unidentified)).any():
                kept.append(priors[-1][np.flatnonzero(own)])
        self.start = np.concatenate(starts)
        self._kernels = Kernels(model.potentials)
        totals = [pt.concatenate(terms).sum() for terms in (priors, kept)]
        self._tape, sizes = record(self.shapes, [*totals, *self._kernels.thetas], self._aliases)
        ends = np.cumsum(sizes).tolist()[1:]
        self._thetas = [slice(*pair) for pair in pairwise(ends)]
        blocks = dict.fromkeys(parameter.block for parameter in graph.parameters)
        self._reported = self.record([model[block] for block in blocks])

    def __call__(
        self, point: np.ndarray, prior_weight: float = 1.0, *, threads: bool = True
    ) -> tuple[float, np.ndarray]:
        """Unidentified parameters keep their priors, whatever the weight."""
        found, values = forward(*self._tape, point)
        likelihood, gradients = self._kernels([found[own] for own in self._thetas], threads)
        weights = np.concatenate([(prior_weight, 1 - prior_weight), *gradients])
        prior = prior_weight * found[0] + (1 - prior_weight) * found[1]
        return float(likelihood + prior), backward(*self._tape, values, weights)

    def record(self, outputs: Sequence[Any], moved: Mapping[Any, Any] = {}) -> Tape:
        """Of expressions in the model's variables. `moved` gives some of the point's variables
        as a new variable that takes their place, and their expression in it.
        """
        inputs = {moved[v][0] if v in moved else v: shape for v, shape in self.shapes.items()}
        return record(inputs, outputs, self._aliases | {v: new[1] for v, new in moved.items()})[0]

    def reported(self, points: np.ndarray) -> np.ndarray:
        """Points by parameters, on the user's scale."""
        return at_points(self._reported, points)

    def jacobian(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Derivatives of the parameters, with a row for each column of `directions`."""
        lengths = np.maximum(np.linalg.norm(directions, axis=0)[:, None], 1e-300) / _STEP
        steps = directions.T / lengths
        return (self.reported(point + steps) - self.reported(point - steps)) * lengths / 2

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        return at_points(self._tape._replace(outputs=self._tape.outputs[:1]), points)[:, 0]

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


def _unbounded(free: Any, value: Any, model: Any) -> tuple[Any, Any, np.ndarray]:
    """The variable and its log prior in terms of its coordinate, and that at the prior's centre.

    The model's own `logp` and `initial_point` give the same, after a second of rewriting.
    """
    transform, inputs, centre = (
        model.rvs_to_transforms[free],
        free.owner.inputs,
        support_point(free),
    )
    own = transform.backward(value, *inputs) if transform else value
    log_prior = logp(free, own)
    if transform:
        log_prior += transform.log_jac_det(value, *inputs)
        centre = transform.forward(centre, *inputs)
    return own, log_prior, evaluate(centre)
