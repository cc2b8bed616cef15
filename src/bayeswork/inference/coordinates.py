"""From parameters on the user's scale back to the coordinates that are sampled."""

import numpy as np
from scipy.optimize import root

from bayeswork.inference.density import Density

_ROUNDS, _TOLERANCE = 12, 1e-7  # the latter is in units of the coordinates
_BESIDE = 1e-3


def locate(density: Density, values: np.ndarray) -> np.ndarray | None:
    """The points at which the density reports these draws x parameters.

    None if the model's own priors cannot reach some of them.
    """
    with np.errstate(all="ignore"):
        middle = np.median(values, axis=0)
        centre = _solve(density, middle, density.trial)
        if centre is None:
            return None
        # Newton's steps with one Jacobian suit most draws. The others get a search of their own.
        inverse = _inverse_jacobian(density, centre)
        points = centre + (values - middle) @ inverse
        waiting = np.arange(len(values))
        for _ in range(_ROUNDS):
            steps = (values[waiting] - density.reported(points[waiting])) @ inverse
            points[waiting] += steps
            waiting = waiting[~(np.abs(steps).max(axis=1) < _TOLERANCE)]
            if not len(waiting):
                break
        for k in waiting:
            if (point := _solve(density, values[k], centre)) is None:
                return None
            points[k] = point
    return points


def _solve(density: Density, values: np.ndarray, start: np.ndarray) -> np.ndarray | None:
    inverse = _inverse_jacobian(density, start)

    def gap(point: np.ndarray) -> np.ndarray:
        return (density.reported(point[None])[0] - values) @ inverse

    for method in ("hybr", "lm"):
        point = root(gap, start, method=method, tol=1e-12).x
        if np.abs(gap(point)).max() < _TOLERANCE:
            return point
    return None


def jacobian_at(density: Density, point: np.ndarray) -> np.ndarray:
    """Coordinates x parameters. A deviation of 0 is a kink, so it is taken from one side."""
    is_at_kink = np.isin(density.names, density.graph.signed) & (np.abs(point) < _BESIDE)
    beside = np.where(is_at_kink, np.copysign(_BESIDE, point), point)
    return density.jacobian(beside, np.eye(len(point)))


def _inverse_jacobian(density: Density, point: np.ndarray) -> np.ndarray:
    return np.linalg.inv(jacobian_at(density, point))
