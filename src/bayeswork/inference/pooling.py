"""Partial pooling: every level of a category, the reference too, is normal around a common mean.

With L levels and a spread s between them, the L - 1 coefficients are differences from the
reference, so their covariance is `s**2 (I + 11')`. They are `s` times a root of that matrix times
standard normals z, and no level is special.

Neither z nor the coefficients will do for sampling: the first make a funnel with `s` where the data
say much, the second where they say little. So each direction of z is measured from its conditional
posterior mean given `s`, in its conditional deviations, under a normal approximation to the
likelihood. That changes the sampler's speed, never the posterior. It also makes the mode that of
`s` with the levels integrated out by Laplace's method; the plain joint mode is far too large or 0.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayeswork.inference.optimum import matrix_power
from bayeswork.inference.parameters import Category


class Pool:
    """A pooled category in the model. Until `approximate` is called, its coordinates are z."""

    def __init__(self, name: str, category: Category, relative_spread: Any, scale: Any) -> None:
        self.name, self.category, self.relative_spread = name, category, relative_spread
        self.spread = scale * relative_spread
        size = len(category.coefficients)
        # Of the log likelihood in `relative_spread * z`: the directions in which it separates,
        # and along each its curvature and its gradient at 0.
        self._directions = pytensor.shared(np.eye(size), shape=(size, size))
        self._information = pytensor.shared(np.zeros(size), shape=(size,))
        self._gradient = pytensor.shared(np.zeros(size), shape=(size,))
        self.deviation = (1 + self._information * relative_spread**2) ** -0.5
        mean = relative_spread * self._gradient * self.deviation**2
        coordinates = pm.Normal(name, -mean / self.deviation, 1 / self.deviation, shape=size)
        self.z = mean + self.deviation * coordinates  # along the directions

    def slopes(self, loadings: np.ndarray) -> Any:
        """`loadings` is from `level_loadings`."""
        by_direction = pt.dot(pytensor.shared(loadings), self._directions)
        return pt.dot(by_direction, self.relative_spread * self.z)

    def approximate(self, spread: float, z: np.ndarray, curvature: np.ndarray) -> None:
        """From the relative spread and z at a mode, and the log posterior's curvature in z."""
        precision, turn = np.linalg.eigh(curvature)
        precision = np.maximum(precision, 1.0)  # the prior's own is 1
        self._directions.set_value(self._directions.get_value() @ turn)
        self._information.set_value((precision - 1) / spread**2)
        self._gradient.set_value(precision * (z @ turn) / spread)

    def follow(self, other: "Pool") -> None:
        """Takes the coordinates of the same category in another graph."""
        for own, theirs in zip(self.approximation, other.approximation, strict=True):
            own.set_value(theirs.get_value())

    @property
    def approximation(self) -> list[Any]:
        return [self._directions, self._information, self._gradient]


def level_loadings(
    centred: np.ndarray, levels: np.ndarray, free: list[int]
) -> tuple[np.ndarray, float]:
    """What a design's slopes gain from each z at a spread of 1, and the sd that the index gains.

    `levels` and `free` are the category's columns and those with default priors. The latter give
    up what they share with the levels, so that their priors hold for the average level and not
    for the reference. The sd leaves out what any other column explains, for the same reason.
    """
    root = matrix_power(np.eye(len(levels)) + 1, 0.5)
    index = centred[:, levels] @ root
    size = np.linalg.norm(centred, axis=0)
    loadings = np.zeros((centred.shape[1], len(levels)))
    loadings[levels] = root
    loadings[free] = -np.linalg.lstsq(centred[:, free] / size[free], index)[0] / size[free, None]
    others = np.delete(centred / size, levels, axis=1)
    unexplained = index - others @ np.linalg.lstsq(others, index)[0]
    return loadings, float(np.linalg.norm(unexplained) / np.sqrt(len(centred)))
