"""The posterior mode, or the maximum of the likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from bayeswork.errors import InputError, listing
from bayeswork.inference.adjustment import Adjustment
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import (
    LocalMode,
    Objective,
    curvature,
    matrix_power,
    maximise,
    unbounded,
)
from bayeswork.inference.parameters import ROUGH, Estimate, Rival, Values
from bayeswork.inference.rivals import Modes, find_modes, scattered_starts

GRID_TOLERANCE = 0.05  # standard errors by which a twice finer grid may move the mode
_FINEST, _FINEST_LOCAL, _FOR_CURVATURE, _MOST_MOVES = 3, 4, 2, 15
_NEAR = 0.3  # standard errors
_MOST_APART = 3  # parameters that describe a rival
Regrid = Callable[[Values, int], None]


@dataclass(frozen=True)
class ModeSearch:
    """The mode in use, and what else the search for it found."""

    mode: LocalMode
    grid_shift: float | None  # what a twice finer grid does; None without an integral
    starts: int = 1
    rivals: list[Rival] = field(default_factory=list)  # heaviest first
    fineness: int = 0  # of the grid that was found adequate


def find_mode(
    density: Density, *, flat: bool = False, polish: bool = False, measured: bool = False
) -> ModeSearch:
    """The heaviest mode that a few starts lead to, or with `flat` the highest.

    Leaves the coarsest adequate grid in place, or with `polish` the one beyond it. With
    `measured`, the curvature will be used for more than steering the sampler.
    """
    objective = partial(density, prior_weight=0.0 if flat else 1.0)
    if not np.isfinite(density(density.start)[0]):
        raise InputError(
            "The model has no finite density at the centre of its priors. Check [priors], and "
            "look for extreme values in the incomes and covariates."
        )

    def search(first: LocalMode) -> Modes:
        starts = scattered_starts(
            density.names, density.graph.parameters, density.start, first.point
        )
        return find_modes(objective, first, starts, flat=flat)

    regrid, shift, found, level = density.graph.regrid, None, None, 0
    if regrid is None:
        mode = maximise(density, density.start)
        found = search(maximise(objective, mode.point) if flat else mode)
        mode = found.modes[0]
    elif density.graph.is_local:  # its grid does not hold at other starts
        mode = _follow(density, regrid, density.start)
        if polish or measured or not density.graph.joint:
            mode, shift, level = _refine_local(density, objective, regrid, mode, polish)
    else:
        mode, shift, level, found = _refine(density, objective, regrid, search, flat or polish)
    if flat and (loose := unbounded(objective, mode)):
        raise InputError(
            "No maximum exists: the likelihood stays level or keeps rising along "
            f"{listing(density.names[k] for k in loose)}. A term may separate the outcomes "
            "perfectly, repeat other terms, or be best at its bound. Remove or fix it, or "
            "leave out --flat: the posterior is proper."
        )
    if found is None:
        return ModeSearch(mode, shift, fineness=level)
    return ModeSearch(mode, shift, found.starts, _rivals(density, mode, found), level)


def _rivals(density: Density, mode: LocalMode, found: Modes) -> list[Rival]:
    rivals = []
    for other, weight in zip(found.modes[1:], found.weights[1:], strict=True):
        here, there = estimates(density, mode), estimates(density, other)
        gaps = {
            name: abs(own.estimate - there[name].estimate) / np.hypot(own.se, there[name].se)
            for name, own in here.items()
        }
        first, *rest = sorted(gaps, key=gaps.__getitem__, reverse=True)[:_MOST_APART]
        names = [first, *(name for name in rest if gaps[name] > 1)]
        apart = {name: (there[name].estimate, here[name].estimate) for name in names}
        rivals.append(Rival(float(weight), found.modes[0].value - other.value, apart))
    return rivals


def _refine(
    density: Density,
    objective: Objective,
    regrid: Regrid,
    search: Callable[[LocalMode], Modes],
    polish: bool,
) -> tuple[LocalMode, float, int, Modes]:
    mode = maximise(density, density.start)
    for level in range(_FINEST + 1):
        centre = density.values(mode.point)
        regrid(centre, level)
        mode = maximise(objective, mode.point)
        if level == 0:  # where climbs are cheapest
            found = search(mode)
            if found.modes[0] is not mode:
                regrid(centre := density.values(found.modes[0].point), level)
                mode = maximise(objective, found.modes[0].point)
        regrid(centre, level + 1)
        shift = mode.distance(objective(mode.point)[1])
        if shift < GRID_TOLERANCE:
            break
    if polish:
        return maximise(objective, mode.point), shift, level, found
    regrid(centre, level)
    return mode, shift, level, found


def rough_mode(density: Density, start: np.ndarray) -> LocalMode:
    """The mode that one climb leads to, on a coarse grid."""
    graph = density.graph
    if graph.regrid and graph.is_local:
        return _follow(density, graph.regrid, start)
    return maximise(density, start)


def _follow(density: Density, regrid: Regrid, start: np.ndarray) -> LocalMode:
    """Moves a rough grid along with the search, until the two agree."""
    point, known = start, None
    for _ in range(_MOST_MOVES):
        regrid(density.values(point), ROUGH)
        if known and known.distance(density(point)[1]) < _NEAR:
            break
        known = maximise(density, point, known=known, rounds=1)
        point = known.point
    assert known is not None
    return known


def _refine_local(
    density: Density, objective: Objective, regrid: Regrid, mode: LocalMode, polish: bool
) -> tuple[LocalMode, float, int]:
    """As `_refine`, where a curvature is too dear to measure on every grid."""

    def climb(start: LocalMode) -> LocalMode:
        return maximise(objective, start.point, lambda point: start.curvature)

    for level in range(_FINEST_LOCAL + 1):
        regrid(density.values(mode.point), level)
        mode = climb(mode)
        if level == 0:
            mode = replace(mode, curvature=curvature(objective, mode.point))
        centre = density.values(mode.point)
        regrid(centre, level + 1)
        covariance = mode.root @ mode.root.T
        step = covariance @ objective(mode.point)[1]
        shift = float(np.max(np.abs(step) / np.sqrt(np.diag(covariance))))
        if shift < GRID_TOLERANCE:
            break
    polished = climb(mode) if polish else mode
    regrid(centre, min(level, _FOR_CURVATURE))
    mode = replace(polished, curvature=curvature(objective, polished.point))
    regrid(centre, level + polish)
    return mode, shift, level


def estimates(
    density: Density, mode: LocalMode, ratio: np.ndarray | None = None
) -> dict[str, Estimate]:
    """On the user's scale, with errors by the delta method. `ratio` is an `Adjustment`'s."""
    root = mode.root if ratio is None else mode.root @ matrix_power(ratio, 0.5)
    errors = np.linalg.norm(density.jacobian(mode.point, root), axis=0)
    values = density.values(mode.point)
    return {n: Estimate(v, float(se)) for (n, v), se in zip(values.items(), errors, strict=True)}


def normal_draws(adjustment: Adjustment, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """By parameters, a first step's too. They are normal in the sampled coordinates, so they keep
    within bounds.
    """
    density, mode, first_step = adjustment.density, adjustment.mode, adjustment.first_step
    own, first = (rng.standard_normal((count, n)) for n in (len(mode.point), first_step.size))
    z = own @ matrix_power(adjustment.widened, 0.5) + first @ adjustment.first_step_shift.T
    names = [parameter.name for parameter in density.graph.parameters]
    draws = pd.DataFrame(density.reported(mode.point + z @ mode.root.T), columns=names)
    return draws.join(pd.DataFrame(first_step.at(first)))


def prior_reliant(density: Density, mode: LocalMode) -> list[str]:
    """Parameters that owe most of their precision to the priors, or move if those are wider."""
    from_prior = mode.curvature - curvature(partial(density, prior_weight=0.0), mode.point)
    covariance = mode.root @ mode.root.T
    share = np.diag(covariance @ from_prior @ covariance) / np.diag(covariance)
    wider = partial(density, prior_weight=0.25)
    twice_as_wide = maximise(wider, mode.point, lambda point: mode.curvature - 0.75 * from_prior)
    moved = np.abs(twice_as_wide.point - mode.point) / np.sqrt(np.diag(covariance))
    reliant = [density.names[k] for k in np.flatnonzero((share > 0.5) | (moved > 0.5))]
    return [name for name in dict.fromkeys(reliant) if name not in density.graph.unidentified]
