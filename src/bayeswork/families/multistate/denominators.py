"""By how much the log denominators of a partial likelihood fall without each unit.

A stretch is a run of risk sets in which a unit has the same rows at risk. Where the unit is a small
part of a risk set, a series in that part serves a whole stretch at once. The other risk sets, and
those in which it has an event, are worked out one by one.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from bayeswork.families.multistate.likelihood import BoundKernel, expanded
from bayeswork.families.multistate.scores import RiskSums
from bayeswork.families.multistate.transitions import Transition

_SMALL_SHARE, _ORDERS = 0.02, 4


class Denominators:
    """The fall in the log denominators on leaving out each unit, by stretch.

    `unit`, `share` and `risk` are by the kernel's rows, and `risk` is at typical parameters.
    """

    def __init__(
        self,
        t: Transition,
        kernel: BoundKernel,
        unit: np.ndarray,
        share: np.ndarray,
        risk: np.ndarray,
    ) -> None:
        self._kernel, self._share, self.sets = kernel, share, RiskSums(kernel)
        self._count, self._is_efron = t.count[kernel.source], t.settings.ties == "efron"
        slots = len(kernel.layout.first_denominator)
        keys = unit * (slots + 1) + kernel.layout.span.astype(int) + 1
        marks = np.unique(np.append(keys, keys[1, kernel.event] - 1))
        self.unit, self._first = np.divmod(marks, slots + 1)
        self._ends = np.searchsorted(marks, keys)  # the stretch a row enters, and the one after it
        is_at_risk = self._by_stretch(np.ones(len(unit))) > 0
        self._beyond = np.where(is_at_risk, np.roll(self._first, -1), self._first)
        self._has_event = np.isin(np.arange(len(marks)), self._ends[1, kernel.event] - 1)

        least = np.full(slots, np.inf)
        np.minimum.at(least, self.sets.slot, self.sets.at_risk(risk))
        self._is_large = least * _SMALL_SHARE > np.bincount(unit, share * risk).max()
        small = np.flatnonzero(~self._is_large)
        low, high = np.searchsorted(small, [self._first, self._beyond])
        stretch, rank = expanded((high - low) * ~self._has_event)
        self._exact_slot = np.append(small[low[stretch] + rank], self._first[self._has_event])
        self._exact_stretch = np.append(stretch, np.flatnonzero(self._has_event))

    def falls(self, risk: np.ndarray, denominators: np.ndarray) -> np.ndarray:
        """The fall in each stretch, given the rows' risks and the denominators."""
        layout, size, slots = self._kernel.layout, len(self.unit), len(self._is_large)
        part, fall = np.maximum(self._by_stretch(self._share * risk), 0), np.zeros(size)
        for k in range(1, _ORDERS + 1):
            moments = (
                np.bincount(self.sets.slot, layout.tie_terms[1] / denominators**k, slots)
                * self._is_large
            )
            cumulative = np.append(0, np.cumsum(moments))
            fall += (
                part**k
                / k
                * (cumulative[self._beyond] - cumulative[self._first])
                * ~self._has_event
            )

        slot, stretch = self._exact_slot, self._exact_stretch
        of_events = self._kernel.event * np.array([risk, self._count, layout.weight])
        whole = np.array([np.bincount(layout.span[1], v, slots)[slot] for v in of_events])
        removed = [
            np.bincount(self._ends[1] - 1, self._share * v, size)[stretch] for v in of_events
        ]
        at_risk = denominators[layout.first_denominator[slot]]
        exact = self._logs(at_risk, whole) - self._logs(at_risk - part[stretch], whole - removed)
        return fall + np.bincount(stretch, exact, size)

    def _by_stretch(self, values: np.ndarray) -> np.ndarray:
        """The sum of the values over the rows at risk in each stretch."""
        entering, leaving = (np.bincount(end, values, len(self.unit)) for end in self._ends)
        return np.cumsum(entering - leaving)

    def _logs(self, at_risk: np.ndarray, of_events: np.ndarray) -> np.ndarray:
        """The weighted sum of each risk set's log denominators."""
        event_risk, tied, mass = of_events
        mass, at_risk = mass * (tied > 0.5), np.maximum(at_risk, np.maximum(event_risk, 1e-300))
        if not self._is_efron:
            return xlogy(mass, at_risk)
        several = tied > 1.5
        step = np.where(several, event_risk / np.maximum(tied, 1), at_risk)
        top, tied = at_risk / step + 1, np.where(several, tied, 1)
        return mass * (np.log(step) + (gammaln(top) - gammaln(top - tied)) / tied)
