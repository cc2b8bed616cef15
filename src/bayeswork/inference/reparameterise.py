"""Coordinates for sampling parameters that have priors on the user's scale.

The data pin down such a parameter as `shift + scale * z`, where shift and scale depend on other
parameters, while its prior pins down the parameter itself. Either can leave a curved ridge. So each
is measured from the mean that the two together imply, in units of their joint deviation. That
changes the sampler's speed, never the posterior.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeswork.inference.autodiff.tape import at_points, backward, forward
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import Optimum, maximise
from bayeswork.inference.parameters import Frame

_STEP = 1e-5


class Chart:
    """A density in which some variables are `shift + scale * coordinate`."""

    def __init__(self, density: Density, frames: Mapping[Any, tuple[Any, Any]]) -> None:
        self._density, self._frames, self.start = density, frames, density.start
        fresh = {value: value.type() for value in frames}
        moved = {v: (fresh[v], shift + scale * fresh[v]) for v, (shift, scale) in frames.items()}
        volume = pt.log(pt.stack([scale for _, scale in frames.values()])).sum()
        self._tape = density.record([*density.shapes, volume], moved)

    def __call__(
        self, point: np.ndarray, prior_weight: float = 1.0, *, threads: bool = True
    ) -> tuple[float, np.ndarray]:
        found, values = forward(*self._tape, point)
        value, gradient = self._density(found[:-1], prior_weight, threads=threads)
        weights = np.concatenate([gradient, (prior_weight,)])
        return value + prior_weight * found[-1], backward(*self._tape, values, weights)

    def plain(self, points: np.ndarray) -> np.ndarray:
        """In the density's own coordinates."""
        return at_points(self._tape, points)[:, :-1]

    def locate(self, plain: np.ndarray) -> np.ndarray:
        """From points in the density's own coordinates."""
        own = {v: (v - shift) / scale for v, (shift, scale) in self._frames.items()}
        return at_points(self._density.record([own.get(v, v) for v in self._density.shapes]), plain)


def straighten(density: Density, mode: Optimum) -> tuple[Chart, Optimum]:
    """A chart for the graph's frames, and the mode in it."""
    graph = density.graph
    frames = {graph.model.rvs_to_values[graph.model[n]]: own for n, own in graph.frames.items()}
    by_data = Chart(density, {v: (own.shift, own.scale) for v, own in frames.items()})
    z, blended = by_data.locate(mode.point[None])[0], {}
    for value, frame in frames.items():
        k = density.names.index(graph.coordinates[value.name][0])
        step = _STEP * (np.arange(len(z)) == k)
        bend = (by_data(z - step, 0.0)[1][k] - by_data(z + step, 0.0)[1][k]) / (2 * _STEP)
        is_seen = bend > 0 and density.names[k] not in graph.unidentified
        blended[value] = _blend(frame, z[k], bend if is_seen else 0.0)
    chart = Chart(density, blended)
    return chart, maximise(chart, chart.locate(mode.point[None])[0])


def _blend(frame: Frame, z: float, precision: float) -> tuple[Any, Any]:
    """The mean and deviation, if the data say that z is normal with this precision."""
    from_data, from_prior = precision / frame.scale**2, np.float64(frame.prior_sd) ** -2
    pulls = from_data * (frame.shift + frame.scale * z) + from_prior * frame.prior_mean
    return pulls / (from_data + from_prior), (from_data + from_prior) ** -0.5
