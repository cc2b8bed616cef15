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

from bayeswork.inference.autodiff.program import at_points
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import LocalMode, maximise
from bayeswork.inference.parameters import Standardisation

_STEP = 1e-5


class Reparameterisation:
    """A density in which some variables are `shift + scale * coordinate`."""

    def __init__(self, density: Density, standardisations: Mapping[Any, tuple[Any, Any]]) -> None:
        self._density, self._standardisations, self.start = density, standardisations, density.start
        fresh = {value: value.type() for value in standardisations}
        moved = {
            v: (fresh[v], shift + scale * fresh[v])
            for v, (shift, scale) in standardisations.items()
        }
        volume = pt.log(pt.stack([scale for _, scale in standardisations.values()])).sum()
        self._tape = density.record([*density.shapes, volume], moved)

    def __call__(
        self, point: np.ndarray, prior_weight: float = 1.0, *, threads: bool = True
    ) -> tuple[float, np.ndarray]:
        found, values = self._tape.forward(point)
        value, gradient = self._density(found[:-1], prior_weight, threads=threads)
        weights = np.concatenate([gradient, (prior_weight,)])
        return value + prior_weight * found[-1], self._tape.backward(values, weights)

    def plain(self, points: np.ndarray) -> np.ndarray:
        """Map points to the density's own coordinates."""
        return at_points(self._tape, points)[:, :-1]

    def locate(self, plain: np.ndarray) -> np.ndarray:
        """Map points from the density's own coordinates to these."""
        own = {v: (v - shift) / scale for v, (shift, scale) in self._standardisations.items()}
        return at_points(self._density.record([own.get(v, v) for v in self._density.shapes]), plain)


def reparameterise(density: Density, mode: LocalMode) -> tuple[Reparameterisation, LocalMode]:
    """New coordinates for the graph's standardised variables, and the mode in them."""
    graph = density.graph
    standardisations = {
        graph.model.rvs_to_values[graph.model[n]]: own for n, own in graph.standardisations.items()
    }
    by_data = Reparameterisation(
        density, {v: (own.shift, own.scale) for v, own in standardisations.items()}
    )
    z, blended = by_data.locate(mode.point[None])[0], {}
    for value, standardisation in standardisations.items():
        k = density.names.index(graph.coordinates[value.name][0])
        step = _STEP * (np.arange(len(z)) == k)
        precision = (by_data(z - step, 0.0)[1][k] - by_data(z + step, 0.0)[1][k]) / (2 * _STEP)
        is_seen = precision > 0 and density.names[k] not in graph.unidentified
        blended[value] = _blend(standardisation, z[k], precision if is_seen else 0.0)
    coordinates = Reparameterisation(density, blended)
    return coordinates, maximise(coordinates, coordinates.locate(mode.point[None])[0])


def _blend(standardisation: Standardisation, z: float, precision: float) -> tuple[Any, Any]:
    """The mean and deviation, if the data say that z is normal with this precision."""
    from_data, from_prior = (
        precision / standardisation.scale**2,
        np.float64(standardisation.prior_sd) ** -2,
    )
    weighted = (
        from_data * (standardisation.shift + standardisation.scale * z)
        + from_prior * standardisation.prior_mean
    )
    return weighted / (from_data + from_prior), (from_data + from_prior) ** -0.5
