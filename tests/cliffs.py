"""A hand-made posterior that goes through the real sampler, here or on workers."""

from types import SimpleNamespace

import numpy as np

from bayeswork.inference.optimum import LocalMode
from bayeswork.inference.parameters import Parameter
from bayeswork.inference.target import WhitenedPosterior
from bayeswork.workflow.posterior import Posterior

SIZE = 2


class Cliff(Posterior):
    """A standard normal that ends where the first coordinate reaches `edge`."""

    density = SimpleNamespace(
        reported=np.asarray,
        log_prior=lambda points: np.zeros(len(points)),
        graph=SimpleNamespace(parameters=[Parameter("x", str(k), "") for k in range(SIZE)]),
    )

    def __init__(self, edge):
        self.edge = edge

    def __reduce__(self):
        return Cliff, (self.edge,)

    @property
    def target(self):
        def density(x, threads):
            return (-0.5 * x @ x if x[0] < self.edge else -np.inf), -x

        return WhitenedPosterior(density, LocalMode(np.zeros(SIZE), 0.0, np.eye(SIZE), True), SIZE)
