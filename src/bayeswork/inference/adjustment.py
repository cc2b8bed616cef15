"""What a posterior leaves out: how the sample was drawn, and the error of a first step.

Both are measured at the mode, in coordinates where the curvature H is the identity. With J the
design covariance of the score and P the curvature of the priors, the estimates vary over samples by
`J + P`, and draws are stretched by its root (Williams and Savitsky, 2021). Each draw of a first
step then shifts one draw of the rest, by as much as it would move their mode: a cut posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import LocalMode, matrix_power
from bayeswork.inference.parameters import FirstStep

_STEP = 1e-3  # standard errors
_NEAR_ZERO = 2.0  # likewise; within it, a deviation's or its correlations' scores say nothing
_LEAST_RATIO = 0.1  # of variances, where it must be inverted


class Adjusted(NamedTuple):
    points: np.ndarray
    first_step: pd.DataFrame  # a row for each point
    log_prior: np.ndarray  # what to weigh the points by, to raise the priors to a power


@dataclass(frozen=True)
class Adjustment:
    density: Density
    mode: LocalMode
    first_step: FirstStep
    ratio: np.ndarray  # J + P
    widened: np.ndarray  # the same, allowing for few PSUs
    first_step_shift: np.ndarray  # of the mode, for each of the first step's standard normals

    def table(self) -> pd.DataFrame:
        """By parameter: the factors on its variance."""
        jacobian = self.density.jacobian(self.mode.point, self.mode.root)
        own = np.maximum((jacobian**2).sum(axis=0), 1e-300)
        by_design = (jacobian * (self.ratio @ jacobian)).sum(axis=0)
        from_first = ((self.first_step_shift.T @ jacobian) ** 2).sum(axis=0)
        return pd.DataFrame(
            {
                "parameter": [parameter.name for parameter in self.density.graph.parameters],
                "design_effect": by_design / own,
                "first_step_effect": 1 + from_first / np.maximum(by_design, 1e-300),
            }
        )

    def apply(
        self,
        points: np.ndarray,
        rng: np.random.Generator,
        locate: Callable[[np.ndarray], np.ndarray] = np.asarray,
        plain: Callable[[np.ndarray], np.ndarray] = np.asarray,
        log_prior: np.ndarray | None = None,
    ) -> Adjusted:
        """`locate` leads to the coordinates in which the posterior is straightest, `plain` back.

        `log_prior` is that of the points, if the priors are not the density's.
        """
        at_mode, size = self.mode.point, len(self.mode.point)
        if log_prior is None:
            log_prior = self.density.log_prior(points)
        points = locate(with_signs_of(at_mode, points, self.density))
        axes = (locate(at_mode + _STEP * self.mode.root.T) - locate(at_mode[None])) / _STEP
        centre = points.mean(axis=0)
        z = np.linalg.solve(axes.T, (points - centre).T).T
        # By the draws' own spread, so that a long tail in one direction leaks into no other.
        spread = (z.T @ z + size * np.eye(size)) / (len(z) + size)
        z = z @ matrix_power(spread, -0.5)
        normals = rng.standard_normal((len(z), self.first_step.size))
        normals -= normals.mean(axis=0)
        moved = z @ matrix_power(self.widened, 0.5) @ matrix_power(spread, 0.5)
        moved += normals @ self.first_step_shift.T
        # Other priors would move the centre no further than before the draws were stretched.
        gradient = z.T @ (log_prior - log_prior.mean()) / len(z)
        tilt = z @ (matrix_power(self.widened, -0.5, _LEAST_RATIO) @ gradient - gradient)
        first = pd.DataFrame(self.first_step.at(normals))
        points = plain(centre + moved @ axes)
        # A deviation that is stretched past 0 must not reverse its correlations.
        has_correlations = np.isin(self.density.names, list(self.density.graph.mirrored))
        points = np.where(has_correlations, np.copysign(points, at_mode), points)
        return Adjusted(points, first, log_prior + tilt)


def find_adjustment(
    density: Density,
    mode: LocalMode,
    design: SamplingDesign,
    first_step: FirstStep,
    *,
    flat: bool = False,
) -> Adjustment:
    same = np.eye(len(mode.point))
    found = Adjustment(
        density, mode, first_step, same, same, _first_step_shift(density, mode, first_step)
    )
    if not design.adjusts:
        return found
    counts = np.isin(density.names, density.graph.unidentified) | (not flat)
    priors = mode.root * (counts * _prior_curvature(density, mode)) @ mode.root
    scored, unscored = _score_covariance(density, mode, design, same - priors)
    ratios = (factor * scored + unscored + priors for factor in (1, design.widening**2))
    ratio, widened = (matrix_power(own, 1, least=design.least_effect) for own in ratios)
    if density.graph.pools:
        ratio, widened = (_not_narrower(own, density, mode) for own in (ratio, widened))
    return replace(found, ratio=ratio, widened=widened)


def _not_narrower(ratio: np.ndarray, density: Density, mode: LocalMode) -> np.ndarray:
    """Pooled levels keep at least the model's own variance: one may have a single PSU."""
    levels = [p.name for pool in density.graph.pools for p in pool.category.coefficients]
    basis = _orthonormal(mode.root[np.isin(density.names, levels)].T)
    own = basis.T @ ratio @ basis
    return ratio + basis @ (matrix_power(own, 1, least=1.0) - own) @ basis.T


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    return columns @ matrix_power(columns.T @ columns, -0.5)


def with_signs_of(mode: np.ndarray, points: np.ndarray, density: Density) -> np.ndarray:
    """The same parameters, at the mirror image of each point that lies on the mode's side."""
    graph, points = density.graph, points.copy()
    for k in np.flatnonzero(np.isin(density.names, graph.signed)):
        name = density.names[k]
        turned = np.isin(density.names, [name, *graph.mirrored.get(name, [])])
        points[np.ix_(np.signbit(points[:, k]) != np.signbit(mode[k]), turned)] *= -1
    return points


def _score_covariance(
    density: Density, mode: LocalMode, design: SamplingDesign, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """J in two parts. Parameters without scores get the mean design effect of the others."""
    graph = density.graph
    assert graph.scores is not None
    is_near_zero = np.abs(mode.point) < _NEAR_ZERO * np.linalg.norm(mode.root, axis=1)
    spreads = [pool.category.spread.name for pool in graph.pools]
    is_scored = ~np.isin(density.names, [*graph.unscored, *spreads])
    for k in np.flatnonzero(np.isin(density.names, graph.signed) & is_near_zero):
        name = density.names[k]
        is_scored &= ~np.isin(density.names, [name, *graph.mirrored.get(name, [])])
    if not is_scored.any():
        return np.zeros_like(information), information
    basis = _orthonormal(np.linalg.inv(mode.root)[:, is_scored])  # moves those with scores alone
    steps = _STEP * _read_by_likelihood(density, mode, mode.root @ basis)
    covariance = design.covariance(graph.scores(density.values(mode.point), steps) / _STEP)
    effect = np.trace(covariance) / max(np.trace(basis.T @ information @ basis), _STEP)
    rest = np.eye(len(basis)) - basis @ basis.T
    return basis @ covariance @ basis.T, effect * rest @ information @ rest


def _prior_curvature(density: Density, mode: LocalMode) -> np.ndarray:
    """By coordinate, since their priors are independent."""
    sizes = 0.01 * np.linalg.norm(mode.root, axis=1)
    above, below = (density.log_prior(mode.point + sign * np.diag(sizes)) for sign in (1, -1))
    found = np.maximum(2 * density.log_prior(mode.point[None]) - above - below, 0) / sizes**2
    for pool in density.graph.pools:
        own = np.isin(density.names, density.graph.coordinates[pool.name])
        found[own] = density.record([pool.deviation**2]).forward(mode.point)[0]
    return found


def _read_by_likelihood(density: Density, mode: LocalMode, directions: np.ndarray) -> np.ndarray:
    """The Jacobian of the parameters, without the spreads of pooled categories."""
    jacobian = density.jacobian(mode.point, directions)
    return jacobian[:, : jacobian.shape[1] - len(density.graph.pools)]


def _first_step_shift(density: Density, mode: LocalMode, first_step: FirstStep) -> np.ndarray:
    if not first_step.size:
        return np.zeros((len(mode.point), 0))
    assert density.graph.gradients_given is not None
    nudged = first_step.at(_STEP * np.eye(first_step.size + 1, first_step.size))
    gradients = density.graph.gradients_given(density.values(mode.point), nudged)
    jacobian = _read_by_likelihood(density, mode, mode.root)
    return jacobian @ (gradients[:-1] - gradients[-1]).T / _STEP
