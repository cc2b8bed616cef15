"""Coordinates for sampling parameters that have priors on the user's scale.

The data pin down such a parameter as `shift + scale * z`, where shift and scale depend on other
parameters, while its prior pins down the parameter itself. Either can leave a curved ridge. So each
is measured from the mean that the two together imply, in units of their joint deviation. One with
bounds is then bent into them, as in `bounds`. That changes the speed, never the posterior.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeswork.inference import bounds
from bayeswork.inference.autodiff.program import Program, as_program, at_points
from bayeswork.inference.density import Density
from bayeswork.inference.distributions import normal_near
from bayeswork.inference.optimum import LocalMode, maximise
from bayeswork.inference.parameters import Standardisation

_STEP = 1e-5
_WIDTH = 1.5  # of the bend at a bound, in posterior standard deviations
_NEAR = 3.0  # widths from a bound, beyond which there is no bend to speak of


@dataclass(frozen=True)
class _Change:
    """A change of variables, from coordinates nearer the sampler to those nearer the model."""

    program: Program  # its last output is the log of its Jacobian
    inverse: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Reparameterisation:
    """A density in other coordinates. Those beyond `size`, people's own, stay as they are."""

    density: Callable[..., tuple[float, np.ndarray]]
    size: int
    changes: tuple[_Change, ...]

    def __call__(
        self, point: np.ndarray, prior_weight: float = 1.0, *, threads: bool = True
    ) -> tuple[float, np.ndarray]:
        point, states, volume = point.copy(), [], 0.0
        for change in self.changes:
            found, state = change.program.forward(point[: self.size].copy())
            point[: self.size], volume = found[:-1], volume + found[-1]
            states.append(state)
        value, gradient = self.density(point, prior_weight, threads=threads)
        for change, state in zip(self.changes[::-1], states[::-1], strict=True):
            weights = np.concatenate([gradient[: self.size], (prior_weight,)])
            gradient[: self.size] = change.program.backward(state, weights)
        return value + prior_weight * volume, gradient

    def plain(self, points: np.ndarray) -> np.ndarray:
        """Map points to the density's own coordinates."""
        for change in self.changes:
            points = at_points(change.program, points)[:, :-1]
        return points

    def locate(self, points: np.ndarray) -> np.ndarray:
        """Map points from the density's own coordinates to these."""
        for change in reversed(self.changes):
            points = change.inverse(points)
        return points


@dataclass(frozen=True)
class _Placement:
    """A variable as `shift + scale * coordinate`, bent into its bounds if it has a `width`."""

    variable: Any
    support: tuple[float, float]
    shift: Any
    scale: Any
    width: float | None = None  # in units of the coordinate

    def distances(self, value: Any) -> list[Any]:
        """From each bound that there is, the lower first."""
        sides = zip((1, -1), np.array(self.support), strict=True)
        return [side * (value - bound) for side, bound in sides if np.isfinite(bound)]

    def in_widths(self, coordinate: Any) -> tuple[Any, Any | None]:
        """The `y` and `span` of `bounds`."""
        (lower, upper), unit = self.support, self.scale * np.float64(self.width)
        y = self.distances(self.shift + self.scale * coordinate)[0] / unit
        return y, np.float64(upper - lower) / unit if np.isfinite(upper - lower) else None

    def placed(self, coordinate: Any) -> tuple[Any, Any]:
        """PyMC's coordinate for the variable, and its derivative."""
        value = self.shift + self.scale * coordinate
        if not (distances := self.distances(value)):
            return value, self.scale
        stretch = self.scale
        if self.width is not None:
            y, span = self.in_widths(coordinate)
            distances = [self.scale * np.float64(self.width) * gap for gap in bounds.gaps(y, span)]
            stretch = self.scale * bounds.slope(y, span)
        return bounds.log_odds(distances), stretch * sum(1 / distance for distance in distances)


def reparameterise(density: Density, mode: LocalMode) -> tuple[Reparameterisation, LocalMode]:
    """New coordinates for the graph's variables with stated priors, and the mode in them."""
    graph, size = density.graph, len(mode.point)
    stated = {
        density.names.index(graph.coordinates[name][0]): (graph.model[name], own)
        for name, own in {**graph.standardisations, **graph.bounded}.items()
    }
    unblended = {
        k: _Placement(variable, own.prior.support, own.shift, own.scale)
        for k, (variable, own) in stated.items()
    }
    by_data = Reparameterisation(density, size, (_place(density, unblended),))
    z, placements = by_data.locate(mode.point[None])[0], {}
    for k, placement in unblended.items():
        value, scale = _at(density, mode, [placement.variable, placement.scale])
        step = np.zeros(size)
        step[k] = min([_STEP, *(gap / scale / 100 for gap in placement.distances(value))])
        precision = (by_data(z - step, 0.0)[1][k] - by_data(z + step, 0.0)[1][k]) / (2 * step[k])
        is_seen = precision > 0 and density.names[k] not in graph.unidentified
        shift, scale = _blend(stated[k][1], value, z[k], precision if is_seen else 0.0)
        placements[k] = replace(placement, shift=shift, scale=scale)
        if placement.distances(value):
            placements[k] = _with_bend(density, mode, placements[k])
    coordinates = Reparameterisation(density, size, (_place(density, placements),))
    mode = maximise(coordinates, coordinates.locate(mode.point[None])[0])
    if shear := _shear(density, placements, mode):
        coordinates = replace(coordinates, changes=(shear, *coordinates.changes))
    return coordinates, mode


def _blend(own: Standardisation, value: float, z: float, precision: float) -> tuple[Any, Any]:
    """The mean and deviation, if the data say that z is normal with this precision."""
    prior_mean, prior_sd = normal_near(own.prior, value)
    from_data, from_prior = precision / own.scale**2, np.float64(prior_sd) ** -2
    weighted = from_data * (own.shift + own.scale * z) + from_prior * prior_mean
    return weighted / (from_data + from_prior), (from_data + from_prior) ** -0.5


def _with_bend(density: Density, mode: LocalMode, placement: _Placement) -> _Placement:
    """A bound that binds holds the variable near it, wherever the other parameters would move it.

    So it joins the blend, with the precision that a barrier `log(distance)` has at the mode.
    """
    distances = placement.distances(placement.variable)
    in_deviations = [distance / placement.scale for distance in distances]
    gaps = _at(density, mode, in_deviations)
    sides = zip((1, -1), np.array(placement.support), strict=True)
    finite = [(side, bound) for side, bound in sides if np.isfinite(bound)]
    weighted = placement.shift + sum(
        (bound + side * gap * placement.scale) / gap**2
        for (side, bound), gap in zip(finite, gaps, strict=True)
    )
    # An uncertain scale makes a distance vary in one of its two units without nearing the bound.
    nearer = int(np.argmin(gaps))
    logs = density.record([pt.log(distances[nearer]), pt.log(in_deviations[nearer])])
    relative_sd = np.linalg.norm(_derivatives(logs, mode.point) @ mode.root, axis=1).min()
    width = _WIDTH * relative_sd * gaps[nearer]
    return replace(placement, shift=weighted / (1 + np.sum(gaps**-2)), width=float(width))


def _place(density: Density, placements: Mapping[int, _Placement]) -> _Change:
    """`placements` are by the variable's place in a point."""
    values = density.graph.model.rvs_to_values
    moved, stretches, located = {}, [], {}
    for own in placements.values():
        fresh = values[own.variable].type()
        coordinate, stretch = own.placed(fresh)
        moved[values[own.variable]] = fresh, coordinate
        stretches.append(stretch)
        located[values[own.variable]] = (own.variable - own.shift) / own.scale
    program = density.record([*density.shapes, pt.log(pt.stack(stretches)).sum()], moved)
    unbent = density.record([located.get(value, value) for value in density.shapes])
    bent = {
        k: density.record([own.shift, own.scale])
        for k, own in placements.items()
        if own.width is not None
    }

    def inverse(plain: np.ndarray) -> np.ndarray:
        points = at_points(unbent, plain)
        for k, shift_and_scale in bent.items():
            points[:, k] = _unbend(placements[k], plain[:, k], *at_points(shift_and_scale, plain).T)
        return points

    return _Change(program, inverse)


def _unbend(own: _Placement, odds: np.ndarray, shift: np.ndarray, scale: np.ndarray) -> np.ndarray:
    (lower, upper), unit = own.support, scale * own.width
    if np.isfinite(upper - lower):
        distance = unit * bounds.inverse(odds, (upper - lower) / unit)
    else:
        distance = unit * bounds.inverse(odds - np.log(unit), None)
    return ((lower + distance if np.isfinite(lower) else upper - distance) - shift) / scale


def _shear(
    density: Density, placements: Mapping[int, _Placement], mode: LocalMode
) -> _Change | None:
    """Makes the other coordinates follow the bends at the bounds that are near.

    Parameters that are correlated with a bounded one move in line with it, and not with its
    coordinate. The shear is level at the mode and keeps volumes, so the mode stays as it is.
    """
    values = density.graph.model.rvs_to_values
    moved = {}
    for own in placements.values():
        fresh = values[own.variable].type()
        moved[values[own.variable]] = fresh, own.placed(fresh)[0]
    point, places, rows, remainders = pt.vector(shape=mode.point.shape), [], [], []
    for k, own in placements.items():
        if own.width is None:
            continue
        wanted = own.in_widths(moved[values[own.variable]][0])
        program = density.record([part for part in wanted if part is not None], moved)
        y, *span = program.forward(mode.point)[0]
        if min([y, *(length - y for length in span)]) < _NEAR:
            row, length = _derivatives(program, mode.point)[0], span[0] if span else None
            step = (row * (point - mode.point)).sum()
            rise = bounds.gaps(y + step, length)[0] - bounds.gaps(y, length)[0]
            remainders.append(rise / bounds.slope(y, length) - step)
            places.append(k)
            rows.append(row)
    if not places:
        return None
    # The regression of all coordinates on those `y`, with their own changed so that no `y` moves.
    of_y = np.array(rows)
    covariances = mode.root @ mode.root.T @ of_y.T
    directions = covariances @ np.linalg.inv(of_y @ covariances)
    directions[places] -= np.linalg.inv(of_y[:, places])
    shift, shapes = (directions * pt.stack(remainders)).sum(axis=1), {point: mode.point.shape}
    back = as_program(shapes, [point - shift], {}, density.trial)
    forth = as_program(shapes, [point + shift, pt.zeros(1)], {}, density.trial)
    return _Change(forth, lambda points: at_points(back, points))


def _at(density: Density, mode: LocalMode, expressions: list[Any]) -> np.ndarray:
    return density.record(expressions).forward(mode.point)[0]


def _derivatives(program: Program, point: np.ndarray) -> np.ndarray:
    """Outputs by coordinates."""
    found, state = program.forward(point)
    return np.array([program.backward(state, weights) for weights in np.eye(len(found))])
