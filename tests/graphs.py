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


def is_a_change_of_variables(density, coordinates, peak):
    """Its Jacobian, gradient and inverse, beside finite differences."""
    rng, steps = np.random.default_rng(0), 1e-5 * np.eye(len(peak.point))
    for point in peak.point + rng.normal(size=(3, len(peak.point))) @ peak.root:
        plain, (value, gradient) = coordinates.plain(point[None])[0], coordinates(point)
        stretch = (coordinates.plain(point + steps) - coordinates.plain(point - steps)) / 2e-5
        assert value == pytest.approx(density(plain)[0] + np.linalg.slogdet(stretch)[1], abs=1e-4)
        slopes = [(coordinates(point + h)[0] - coordinates(point - h)[0]) / 2e-5 for h in steps]
        assert gradient == pytest.approx(slopes, rel=1e-3, abs=1e-3)
        assert coordinates.locate(plain[None])[0] == pytest.approx(point, abs=1e-8)
