"""The posterior mode, or the maximum of the likelihood."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayeswork.errors import InputError, listing
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import Optimum, curvature, maximise, unbounded
from bayeswork.inference.parameters import Estimate

GRID_TOLERANCE = 0.05  # standard errors by which a twice finer grid may move the mode
_FINEST = 3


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
    optimum = maximise(density, density.start)
    regrid, shift = density.graph.regrid, None
    if regrid:
        for level in range(_FINEST + 1):
            centre = density.values(optimum.point)
            regrid(centre, level)
            optimum = maximise(objective, optimum.point)
            regrid(centre, level + 1)
            shift = optimum.distance(objective(optimum.point)[1])
            if shift < GRID_TOLERANCE:
                break
        if not polish:
            regrid(centre, level)
    if flat or (regrid and polish):
        optimum = maximise(objective, optimum.point)
    if flat and (loose := unbounded(objective, optimum)):
        raise InputError(
            "No maximum exists: the likelihood stays level or keeps rising along "
            f"{listing(density.names[k] for k in loose)}. A term may separate the outcomes "
            "perfectly, repeat other terms, or be best at its bound. Remove or fix it, or "
            "leave out --flat: the posterior is proper."
        )
    return Peak(optimum, shift)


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
    twice_as_wide = maximise(partial(density, prior_weight=0.25), optimum.point)
    moved = np.abs(twice_as_wide.point - optimum.point) / np.sqrt(np.diag(covariance))
    reliant = [density.names[k] for k in np.flatnonzero((share > 0.5) | (moved > 0.5))]
    return [name for name in dict.fromkeys(reliant) if name not in density.graph.unidentified]
