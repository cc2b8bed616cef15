"""A posterior as the sampler sees it: in standard errors around the mode."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeswork.inference.optimum import LocalMode

_PROBES = 32
# Of the mean square by which the gradient departs from a standard normal's. Beyond it, steps that
# count on a normal save little, and diverge more often than plain ones.
_NEAR_NORMAL = 0.05


@dataclass(frozen=True)
class Guess:
    """A rough centre, and a root of a rough covariance, which warm-up must improve on."""

    point: np.ndarray
    root: Any  # a matrix, which may be sparse


@dataclass(frozen=True)
class WhitenedPosterior:
    """A log density in coordinates that are standard normal near the mode.

    Coordinates beyond those of the mode are people's own. They are not kept.
    """

    density: Callable[..., tuple[float, np.ndarray]]
    mode: LocalMode | Guess
    size: int
    plain: Callable[[np.ndarray], np.ndarray] = np.asarray  # points in the model's coordinates
    locate: Callable[[np.ndarray], np.ndarray] = np.asarray  # and back

    def __call__(self, whitened: np.ndarray, *, threads: bool) -> tuple[float, np.ndarray]:
        centre, root, point = self.mode.point, self.mode.root, whitened.copy()
        kept = len(centre)
        point[:kept] = centre + root @ whitened[:kept]
        value, gradient = self.density(point, threads=threads)
        gradient[:kept] = gradient[:kept] @ root
        return value, gradient

    @cached_property
    def is_near_normal(self) -> bool:
        """It decides the sampler's speed, never the posterior."""
        probes = np.random.default_rng(0).standard_normal((_PROBES, self.size))
        with np.errstate(all="ignore"):
            gaps = [np.mean((self(z, threads=False)[1] + z) ** 2) for z in probes]
        return bool(np.mean(gaps) < _NEAR_NORMAL)
