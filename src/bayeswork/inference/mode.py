"""The posterior mode, or the maximum of the likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeswork.errors import InputError, listing
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import Objective, Optimum, curvature, maximise, unbounded
from bayeswork.inference.parameters import ROUGH, Estimate, Values

GRID_TOLERANCE = 0.05  # standard errors by which a twice finer grid may move the mode
_FINEST, _FINEST_LOCAL, _FOR_CURVATURE, _MOST_MOVES = 3, 4, 2, 15
_NEAR = 0.3  # standard errors
Regrid = Callable[[Values, int], None]


@dataclass(frozen=True)
class Peak:
    optimum: Optimum
    grid_shift: float | None  # what a twice finer grid does; None without an integral


def find_peak(density: Density, *, flat: bool = False, polish: bool = False) -> Peak:
    """Leaves the coarsest adequate grid in place, or with `polish` the one beyond it."""
    objective = partial(density, prior_weight=0.0 if flat else 1.0)
    if not np.isfinite(density(density.start)[0]):
        raise InputError(
            "The model has no finite density at the centre of its priors. Check [priors], and "
            "look for extreme values in the incomes and covariates."
        )
    regrid, shift = density.graph.regrid, None
    if regrid is None:
        optimum = maximise(density, density.start)
        optimum = maximise(objective, optimum.point) if flat else optimum
    elif density.graph.is_local:
        optimum = _follow(density, regrid)
        if polish or not density.graph.joint:  # otherwise the mode only steers the sampler
            optimum, shift = _refine_local(density, objective, regrid, optimum, polish)
    else:
        optimum, shift = _refine(density, objective, regrid, flat or polish)
    if flat and (loose := unbounded(objective, optimum)):
        raise InputError(
            "No maximum exists: the likelihood stays level or keeps rising along "
            f"{listing(density.names[k] for k in loose)}. A term may separate the outcomes "
            "perfectly, repeat other terms, or be best at its bound. Remove or fix it, or "
            "leave out --flat: the posterior is proper."
        )
    return Peak(optimum, shift)


def _refine(
    density: Density, objective: Objective, regrid: Regrid, polish: bool
) -> tuple[Optimum, float]:
    optimum = maximise(density, density.start)
    for level in range(_FINEST + 1):
        centre = density.values(optimum.point)
        regrid(centre, level)
        optimum = maximise(objective, optimum.point)
        regrid(centre, level + 1)
        shift = optimum.distance(objective(optimum.point)[1])
        if shift < GRID_TOLERANCE:
            break
    if polish:
        return maximise(objective, optimum.point), shift
    regrid(centre, level)
    return optimum, shift


def _follow(density: Density, regrid: Regrid) -> Optimum:
    """Moves a rough grid along with the search, until the two agree."""
    point, known = density.start, None
    for _ in range(_MOST_MOVES):
        regrid(density.values(point), ROUGH)
        if known and known.distance(density(point)[1]) < _NEAR:
            break
        known = maximise(density, point, known=known, rounds=1)
        point = known.point
    assert known is not None
    return known


def _refine_local(
    density: Density, objective: Objective, regrid: Regrid, optimum: Optimum, polish: bool
) -> tuple[Optimum, float]:
    """As `_refine`, where a curvature is too dear to measure on every grid."""

    def climb(start: Optimum) -> Optimum:
        return maximise(objective, start.point, lambda point: start.curvature)

    for level in range(_FINEST_LOCAL + 1):
        regrid(density.values(optimum.point), level)
        optimum = climb(optimum)
        if level == 0:
            optimum = replace(optimum, curvature=curvature(objective, optimum.point))
        centre = density.values(optimum.point)
        regrid(centre, level + 1)
        covariance = optimum.root @ optimum.root.T
        step = covariance @ objective(optimum.point)[1]
        shift = float(np.max(np.abs(step) / np.sqrt(np.diag(covariance))))
        if shift < GRID_TOLERANCE:
            break
    polished = climb(optimum) if polish else optimum
    regrid(centre, min(level, _FOR_CURVATURE))
    optimum = replace(polished, curvature=curvature(objective, polished.point))
    regrid(centre, level + polish)
    return optimum, shift


def estimates(density: Density, optimum: Optimum) -> dict[str, Estimate]:
    """On the user's scale, with standard errors by the delta method."""
    step = 1e-6 * np.eye(len(optimum.point))
    slopes = (
        density.reported(optimum.point + step) - density.reported(optimum.point - step)
    ) / 2e-6
    errors = np.linalg.norm(slopes.T @ optimum.root, axis=1)
    values = density.values(optimum.point)
    return {n: Estimate(v, float(se)) for (n, v), se in zip(values.items(), errors, strict=True)}


def prior_reliant(density: Density, optimum: Optimum) -> list[str]:
    """Parameters that owe most of their precision to the priors, or move if those are wider."""
    from_prior = optimum.curvature - curvature(partial(density, prior_weight=0.0), optimum.point)
    covariance = optimum.root @ optimum.root.T
    share = np.diag(covariance @ from_prior @ covariance) / np.diag(covariance)
    wider = partial(density, prior_weight=0.25)
    twice_as_wide = maximise(
        wider, optimum.point, lambda point: optimum.curvature - 0.75 * from_prior
    )
    moved = np.abs(twice_as_wide.point - optimum.point) / np.sqrt(np.diag(covariance))
    reliant = [density.names[k] for k in np.flatnonzero((share > 0.5) | (moved > 0.5))]
    return [name for name in dict.fromkeys(reliant) if name not in density.graph.unidentified]
