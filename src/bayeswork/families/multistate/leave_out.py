"""One transition's log likelihood, less what it would be without each unit."""

import numpy as np
from scipy.special import gammaln

from bayeswork.families.multistate.denominators import Denominators
from bayeswork.families.multistate.kernels import nested, partial
from bayeswork.families.multistate.kernels.stages import FIXED, LEAST_VARIANCE, NONE
from bayeswork.families.multistate.likelihood import lay_out
from bayeswork.families.multistate.scores import group_of_rows
from bayeswork.families.multistate.transitions import Transition

_NOTHING = 1e-9


class LeaveOut:
    """Called with theta, returns how far the log likelihood falls without each unit.

    `unit` and `share` are by row. A row may count several people, and `share` is the part of it
    that one of them is. `centre` is a typical theta.
    """

    def __init__(
        self, t: Transition, unit: np.ndarray, share: np.ndarray, units: int, centre: np.ndarray
    ) -> None:
        self._t, self._units, self._kernel = t, units, lay_out(t)
        layout, source = self._kernel.layout, self._kernel.source
        self._unit, self._share, self._kind = unit[source], share[source], layout.kind[0]
        self._group, self._events = group_of_rows(layout.bounds), layout.weight * self._kernel.event
        cells, self._cell = np.unique(self._group * units + self._unit, return_inverse=True)
        self._cell_group, self._cell_unit = np.divmod(cells, units)
        self._own_events = np.bincount(self._cell, self._share * self._events)
        if t.has_frailties:
            self._first = (layout.bounds if t.is_cox else layout.person_bounds)[:-1].astype(int)
        if t.is_cox:
            risk = self._cox_risk(centre)[1]
            self._denominators = Denominators(t, self._kernel, self._unit, self._share, risk)

    @property
    def unpredictable(self) -> np.ndarray:
        """The units that have all the events of a group with an effect of its own."""
        rest = self._kernel.layout.events[self._cell_group] - self._own_events
        is_alone = (self._own_events > 0) & (rest < _NOTHING) & (self._kind == FIXED)
        return np.unique(self._cell_unit[is_alone])

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        if self._t.is_cox:
            found, expected, effects = self._cox(theta)
            if self._kind == NONE:
                return found
            # That held the effects at their best. Take back their part, and integrate instead.
            by_row = self._events * effects - expected
            found -= np.bincount(self._unit, self._share * by_row, self._units)
            return found + self._shared(theta, expected * np.exp(-effects))
        log_hazard, expected = self._parametric(theta)
        is_plain = self._kind == NONE and not self._t.has_frailties
        by_row = self._events * log_hazard
        if is_plain:
            by_row = by_row - expected
        found = np.bincount(self._unit, self._share * by_row, self._units)
        return found if is_plain else found + self._shared(theta, expected)

    def _parametric(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log hazard at its end and its expected events, at an effect of 1."""
        layout, pinned = self._kernel.layout, int(self._kind == FIXED)
        beta, rest = np.split(theta, [len(layout.x)])
        levels = np.append([0.0] * pinned, rest[: len(layout.widths) - pinned])
        index = beta @ layout.x + (1 - pinned) * beta @ layout.centre
        cumulative = np.append(0, np.cumsum(np.exp(levels) * layout.widths))
        start, stop = cumulative[layout.piece] + np.exp(levels)[layout.piece] * layout.offset
        return index + levels[layout.piece[1]], layout.weight * np.exp(index) * (stop - start)

    def _shared(self, theta: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """By unit: the log mean of its likelihood over its cluster's effect, given the others."""
        if self._t.has_frailties:
            return self._with_frailty(theta, expected)
        shape = 0.0 if self._kind == FIXED else 1 / max(theta[-1], LEAST_VARIANCE)
        events, exposure = self._own_events, np.bincount(self._cell, self._share * expected)
        a = shape + self._kernel.layout.events[self._cell_group] - events
        b = shape + np.bincount(self._group, expected)[self._cell_group] - exposure
        a, b = np.maximum(a, 1e-100), np.maximum(b, 1e-100)
        return np.bincount(self._cell_unit, _gamma_mean(a, b, events, exposure), self._units)

    def _with_frailty(self, theta: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """By unit: the log mean of its likelihood over a new frailty and any workplace effect."""
        layout, first, kind = self._kernel.layout, self._first, self._t.settings.clusters
        person_shape, weight = 1 / max(theta[-1], LEAST_VARIANCE), layout.weight[first]
        exposure, removed = np.add.reduceat(expected, first) / weight, self._share[first] * weight
        if kind == "none":
            events = np.add.reduceat(self._events, first) / weight
            terms = removed * _gamma_mean(person_shape, person_shape, events, exposure)
        else:
            shape = 1 / max(theta[-2], LEAST_VARIANCE) if kind == "random" else 0.0
            terms = nested.left_out(
                shape, person_shape, layout.workplace_bounds, layout.people, exposure, removed
            )
        return np.bincount(self._unit[first], terms, self._units)

    def _cox_risk(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's linear index, risk and log effect."""
        layout = self._kernel.layout
        effects = partial.evaluate(theta, *layout)[2][self._group]
        index = theta[: len(layout.x)] @ layout.x + effects
        return index, layout.weight * np.exp(index), effects

    def _cox(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fall by unit at fixed effects, and each row's expected events and log effect."""
        (index, risk, effects), denominators = self._cox_risk(theta), self._denominators
        sums = denominators.sets.at_risk(risk)
        found = np.bincount(self._unit, self._share * self._events * index, self._units)
        found -= np.bincount(denominators.unit, denominators.falls(risk, sums), self._units)
        return (
            found,
            risk * denominators.sets.over_spell(self._kernel.layout.tie_terms[1] / sums),
            effects,
        )


def _gamma_mean(
    a: np.ndarray | float, b: np.ndarray | float, events: np.ndarray, exposure: np.ndarray
) -> np.ndarray:
    """The log mean of eta**events exp(-eta exposure), over a gamma of shape a and rate b."""
    # The difference of log Gamma loses its digits where there is next to no variance.
    rising = np.where(a < 1e6, gammaln(a + events) - gammaln(a), events * np.log(a))
    return rising - events * np.log(b + exposure) - a * np.log1p(exposure / b)
