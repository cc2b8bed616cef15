"""Maximising a smooth function of coordinates that are each of order one."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from bayeswork.core.hardware import in_order

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
Stop = Callable[[np.ndarray, float], bool]  # of a point and the value there

_ROUNDS = 12
_CONVERGED = 1e-4  # standard errors from the maximum
_ROUGHLY = 1e-2  # a gradient, in standard errors, at which a rough climb stops
_WEAK = 0.05  # a curvature below this is probed for a ridge


@dataclass(frozen=True)
class LocalMode:
    """A local maximum, with the curvature there."""

    point: np.ndarray
    value: float
    curvature: np.ndarray  # minus the Hessian
    converged: bool

    @cached_property
    def root(self) -> np.ndarray:
        """A square root of the covariance."""
        return _inverse_root(self.curvature)

    def distance(self, gradient: np.ndarray) -> float:
        """How many standard errors away a function with this gradient here has its maximum."""
        return float(np.linalg.norm(gradient @ self.root))

    def offset(self, point: np.ndarray) -> float:
        """How many standard errors away a point is."""
        return float(np.linalg.norm(np.linalg.solve(self.root, point - self.point)))


def curvature(objective: Objective, point: np.ndarray, step: float = 1e-5) -> np.ndarray:
    def change(h: np.ndarray) -> np.ndarray:
        return objective(point - h)[1] - objective(point + h)[1]

    matrix = np.array(list(in_order(partial(change, h) for h in step * np.eye(len(point)))))
    return (matrix + matrix.T) / (4 * step)


def maximise(
    objective: Objective,
    start: np.ndarray,
    exact: Callable[[np.ndarray], np.ndarray] | None = None,
    *,
    known: LocalMode | None = None,
    rounds: int = _ROUNDS,
) -> LocalMode:
    """BFGS, restarted from the measured curvature until a Newton step would change nothing.

    `exact` gives the curvature where differences of gradients would be slow. `known` is the
    mode of a like function, whose curvature will do to begin with.
    """
    measure = exact or partial(curvature, objective)
    point, value = start, objective(start)[0]
    root = _inverse_root(known.curvature if known else measure(point), least=1.0)
    for _ in range(rounds):
        before, point = value, _climb(objective, point, root, _CONVERGED / 20)[0]
        value, gradient = objective(point)
        measured = measure(point)
        root = _inverse_root(measured)
        if np.linalg.norm(gradient @ root) < _CONVERGED or value - before < 1e-10:
            break
    converged = np.linalg.norm(gradient @ root) < 100 * _CONVERGED
    return LocalMode(point, value, measured, bool(converged))


def rough_climb(
    objective: Objective, start: np.ndarray, known: LocalMode, stop: Stop
) -> tuple[np.ndarray, float]:
    """Where one rough climb ends, or `stop` ends it, and how high. It measures no curvature."""
    return _climb(objective, start, _inverse_root(known.curvature, least=1.0), _ROUGHLY, stop)


def unbounded(objective: Objective, mode: LocalMode) -> list[int]:
    """The coordinates along which the function stays level or keeps rising."""
    eigenvalues, vectors = np.linalg.eigh(mode.curvature)
    found = np.zeros(len(eigenvalues), dtype=bool)
    for eigenvalue, vector in zip(eigenvalues, vectors.T, strict=True):
        if eigenvalue < _WEAK:
            probes = [objective(mode.point + length * vector)[0] for length in (-5.0, 5.0)]
            if eigenvalue < 1e-5 or max(probes) > mode.value - 1e-4:
                found |= np.abs(vector) > 0.3 * np.abs(vector).max()
    return np.flatnonzero(found).tolist()


def matrix_power(matrix: np.ndarray, power: float, least: float = 1e-12) -> np.ndarray:
    """Of a symmetric matrix, with its eigenvalues raised to at least `least`."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(eigenvalues, least) ** power) @ vectors.T


def _inverse_root(matrix: np.ndarray, least: float = 1e-8) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    return (vectors / np.sqrt(np.maximum(np.abs(eigenvalues), least))) @ vectors.T


def _climb(
    objective: Objective,
    origin: np.ndarray,
    root: np.ndarray,
    tolerance: float,
    stop: Stop = lambda point, value: False,
) -> tuple[np.ndarray, float]:
    def watch(intermediate_result: OptimizeResult) -> None:  # SciPy goes by the argument's name
        if stop(origin + root @ intermediate_result.x, -intermediate_result.fun):
            raise StopIteration

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(origin + root @ step)
        if not np.isfinite(value + gradient.sum()):
            return np.inf, np.zeros(len(step))
        return -value, -gradient @ root

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a failed line search ends the round
        options = {"gtol": tolerance, "maxiter": 200}
        result = minimize(
            loss, np.zeros(len(origin)), jac=True, method="BFGS", callback=watch, options=options
        )
    return origin + root @ result.x, -float(result.fun)
