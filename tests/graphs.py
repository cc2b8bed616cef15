"""A density beside what PyMC and PyTensor give for the same graph."""

import numpy as np
import pytensor
import pytest

from bayeswork.inference.density import Density


def interpreted(inputs, outputs):
    return pytensor.function(inputs, outputs, mode=pytensor.Mode("py", None))


def agrees_with_pymc(graph):
    density, built = Density(graph), graph.model
    variables, total = list(density.shapes), built.logp()
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        initial = built.initial_point(0)
    start = [graph.start.get(v.name, initial[v.name]) + 0 * initial[v.name] for v in variables]
    assert density.start == pytest.approx(np.hstack(start))
    point = density.start + np.random.default_rng(0).uniform(-0.1, 0.1, len(density.start))
    pieces = np.split(point, np.cumsum([np.size(piece) for piece in start])[:-1])
    given = [piece.reshape(density.shapes[v]) for piece, v in zip(pieces, variables, strict=True)]
    expected = interpreted(variables, [total, *pytensor.grad(total, variables)])(*given)
    assert np.hstack(density(point)) == pytest.approx(np.hstack(expected), rel=1e-7, abs=1e-7)
    return density
