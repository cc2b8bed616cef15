"""One transition's log likelihood, less what it would be without each unit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from bayeswork.families.multistate.kernels import expanded, lay_out
from bayeswork.families.multistate.scores import RiskSums, group_of_rows
from bayeswork.families.multistate.transitions import Transition
from bayeswork.ops.hazards import partial
from bayeswork.ops.hazards.stages import FIXED, LEAST_VARIANCE, NONE

_SMALL_SHARE, _ORDERS, _NOTHING = 0.02, 4, 1e-9


class Removal:
    def __init__(
        self, t: Transition, unit: np.ndarray, share: np.ndarray, units: int, centre: np.ndarray
    ) -> None:
        """`unit` is by row, as is `share`: the part of the row that one of the unit is."""
        self._t, self._units, self._kernel = t, units, lay_out(t)
        layout, source = self._kernel.layout, self._kernel.source
        self._unit, self._share, self._kind = unit[source], share[source], layout.kind[0]
        self._group, self._events = group_of_rows(layout.bounds), layout.weight * self._kernel.event
        cells, self._cell = np.unique(self._group * units + self._unit, return_inverse=True)
        self._cell_group, self._cell_unit = np.divmod(cells, units)
        self._own_events = np.bincount(self._cell, self._share * self._events)
        if t.is_cox:
            self._sets = RiskSums(self._kernel)
            risk = self._cox_risk(centre)[1]
            self._stretches = _Stretches.of(self, risk)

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
            own = self._events * effects - expected
            found -= np.bincount(self._unit, self._share * own, self._units)
            return found + self._shared(theta, expected * np.exp(-effects))
        log_hazard, expected = self._parametric(theta)
        own = self._events * log_hazard - expected * (self._kind == NONE)
        found = np.bincount(self._unit, self._share * own, self._units)
        return found if self._kind == NONE else found + self._shared(theta, expected)

    def _parametric(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By row, at an effect of 1."""
        layout, held = self._kernel.layout, int(self._kind == FIXED)
        beta, rest = np.split(theta, [len(layout.x)])
        levels = np.append([0.0] * held, rest[: len(layout.widths) - held])
        index = beta @ layout.x + (1 - held) * beta @ layout.centre
        reached = np.append(0, np.cumsum(np.exp(levels) * layout.widths))
        start, stop = reached[layout.piece] + np.exp(levels)[layout.piece] * layout.offset
        return index + levels[layout.piece[1]], layout.weight * np.exp(index) * (stop - start)

    def _shared(self, theta: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """What a unit's events say, once its group's effect has been learnt from the others."""
        shape = 0.0 if self._kind == FIXED else 1 / max(theta[-1], LEAST_VARIANCE)
        events, exposure = self._own_events, np.bincount(self._cell, self._share * expected)
        a = shape + self._kernel.layout.events[self._cell_group] - events
        b = shape + np.bincount(self._group, expected)[self._cell_group] - exposure
        a, b = np.maximum(a, 1e-100), np.maximum(b, 1e-100)
        # The difference of log Gamma loses its digits where there is next to no variance.
        rising = np.where(a < 1e6, gammaln(a + events) - gammaln(a), events * np.log(a))
        terms = rising - events * np.log(b + exposure) - a * np.log1p(exposure / b)
        return np.bincount(self._cell_unit, terms, self._units)

    def _cox_risk(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        layout = self._kernel.layout
        effects = partial.evaluate(theta, *layout)[2][self._group]
        index = theta[: len(layout.x)] @ layout.x + effects
        return index, layout.weight * np.exp(index), effects

    def _cox(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Also by row: expected events, and the log effect."""
        (index, risk, effects), sets, mass = (
            self._cox_risk(theta),
            self._sets,
            self._kernel.layout.term[1],
        )
        sums = sets.at_risk(risk)
        own = np.bincount(self._unit, self._share * self._events * index, self._units)
        return (
            own - self._stretches.denominators(risk, sums),
            risk * sets.over_spell(mass / sums),
            effects,
        )


@dataclass(frozen=True)
class _Stretches:
    """Runs of risk sets in which a unit has the same rows at risk.

    Where the unit is a small part of a risk set, a series in that part serves a whole run at once.
    The other risk sets, and those in which it has an event, are worked out one by one.
    """

    removal: Removal
    unit: np.ndarray  # by stretch, as are the bounds of its slots
    first: np.ndarray
    beyond: np.ndarray
    ends: np.ndarray  # 2 x rows: the stretch that it is first in, and the first that it is not in
    is_large: np.ndarray  # by slot
    stretch: np.ndarray  # by exact pair, as is the slot
    slot: np.ndarray
    has_event: np.ndarray  # by stretch

    @classmethod
    def of(cls, removal: Removal, risk: np.ndarray) -> "_Stretches":
        kernel, sets = removal._kernel, removal._sets
        slots, span = len(kernel.layout.first_term), kernel.layout.span.astype(int) + 1
        keys = removal._unit * (slots + 1) + span
        marks = np.unique([*keys.ravel(), *(keys[1, kernel.event] - 1)])
        (unit, first), ends = np.divmod(marks, slots + 1), np.searchsorted(marks, keys)
        inside = (
            np.cumsum(
                np.bincount(ends[0], minlength=len(marks))
                - np.bincount(ends[1], minlength=len(marks))
            )
            > 0
        )
        beyond = np.where(inside, np.roll(first, -1), first)
        least = np.full(slots, np.inf)
        np.minimum.at(least, sets.slot, sets.at_risk(risk))
        is_large = least * _SMALL_SHARE > np.bincount(removal._unit, removal._share * risk).max()
        has_event = np.isin(np.arange(len(marks)), ends[1, kernel.event] - 1)
        small = np.flatnonzero(~is_large)
        low, high = np.searchsorted(small, [first, beyond])
        stretch, rank = expanded((high - low) * ~has_event)
        slot = np.append(small[low[stretch] + rank], first[has_event])
        stretch = np.append(stretch, np.flatnonzero(has_event))
        return cls(removal, unit, first, beyond, ends, is_large, stretch, slot, has_event)

    def denominators(self, risk: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """By unit: by how much the sum of their weighted logs falls without it."""
        removal, size = self.removal, len(self.unit)
        kernel, term_slot, share = removal._kernel, removal._sets.slot, removal._share
        steps = np.bincount(self.ends[0], share * risk, size) - np.bincount(
            self.ends[1], share * risk, size
        )
        part, fall, slots = np.maximum(np.cumsum(steps), 0), np.zeros(size), len(self.is_large)
        for k in range(1, _ORDERS + 1):
            moments = np.bincount(term_slot, kernel.layout.term[1] / sums**k, slots) * self.is_large
            reached = np.append(0, np.cumsum(moments))
            fall += part**k / k * (reached[self.beyond] - reached[self.first]) * ~self.has_event

        dying = kernel.event * np.array(
            [risk, removal._t.count[kernel.source], kernel.layout.weight]
        )
        whole = np.array([np.bincount(kernel.layout.span[1], v, slots)[self.slot] for v in dying])
        own = np.array(
            [np.bincount(self.ends[1] - 1, share * v, size)[self.stretch] for v in dying]
        )
        at_risk = sums[kernel.layout.first_term[self.slot]]
        is_efron = removal._t.settings.ties == "efron"
        exact = _logs(at_risk, *whole, is_efron) - _logs(
            at_risk - part[self.stretch], *(whole - own), is_efron
        )
        fall += np.bincount(self.stretch, exact, size)
        return np.bincount(self.unit, fall, removal._units)


def _logs(
    at_risk: np.ndarray, dead: np.ndarray, tied: np.ndarray, mass: np.ndarray, is_efron: bool
) -> np.ndarray:
    """The weighted sum of a risk set's log denominators."""
    mass, at_risk = mass * (tied > 0.5), np.maximum(at_risk, np.maximum(dead, 1e-300))
    if not is_efron:
        return xlogy(mass, at_risk)
    several = tied > 1.5
    step = np.where(several, dead / np.maximum(tied, 1), at_risk)
    top, tied = at_risk / step + 1, np.where(several, tied, 1)
    return mass * (np.log(step) + (gammaln(top) - gammaln(top - tied)) / tied)
