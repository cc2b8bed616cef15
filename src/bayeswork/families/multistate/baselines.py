"""Baseline hazards, and the sums over risk sets that estimate them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeswork.families.multistate.transitions import Transition


@dataclass(frozen=True)
class Baseline:
    """A hazard with a jump at each of its times, and a constant rate from each to the next."""

    times: np.ndarray
    jumps: np.ndarray
    rates: np.ndarray  # the last goes on for ever

    @classmethod
    def piecewise(cls, edges: np.ndarray, rates: np.ndarray) -> Self:
        return cls(edges, np.zeros(len(edges)), rates)

    def scaled(self, factor: float) -> Self:
        return replace(self, jumps=factor * self.jumps, rates=factor * self.rates)

    def locate(self, points: np.ndarray) -> np.ndarray:
        """Worth keeping: every draw of a baseline has the same times."""
        return np.maximum(np.searchsorted(self.times, points, "right") - 1, 0)

    def cumulative(self, points: np.ndarray, place: np.ndarray | None = None) -> np.ndarray:
        place = self.locate(points) if place is None else place
        return self._reached()[place] + self.rates[place] * (points - self.times[place])

    def moment(self, points: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The integral of time times the hazard."""
        between = self.rates[:-1] * np.diff(self.times**2) / 2
        reached = np.cumsum(self.jumps * self.times + np.append(0, between))
        return reached[place] + self.rates[place] * (points**2 - self.times[place] ** 2) / 2

    def inverse(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When the cumulative hazard reaches a level, and how far into any jump."""
        reached = self._reached()
        place = np.maximum(np.searchsorted(reached, level) - 1, 0)
        following, rest = np.minimum(place + 1, len(reached) - 1), level - reached[place]
        with np.errstate(divide="ignore", invalid="ignore"):
            end = np.append(self.times[1:], np.inf)[place]
            time = np.minimum(self.times[place] + rest / self.rates[place], end)
            return time, np.where(self.jumps[following] > 0, rest / self.jumps[following], 0)

    def _reached(self) -> np.ndarray:
        return np.cumsum(self.jumps + np.append(0, self.rates[:-1] * np.diff(self.times)))


class RiskSets:
    """Who is at risk at each time when anyone leaves the state, pooled over workplaces."""

    def __init__(self, t: Transition) -> None:
        self._t, self.times = (
            t,
            np.unique([t.start.min(), *np.unique(t.stop[t.leaves]), t.stop.max()]),
        )
        self._before, self._last = np.searchsorted(self.times, [t.start, t.stop], "right") - 1
        self.events = self.leaving(t.weight * t.event)
        tied = self.leaving(t.count)
        self._ties = np.maximum(tied - 1, 0) / np.maximum(tied, 1)

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        size = len(self.times)
        change = np.bincount(self._last, values, size) - np.bincount(self._before, values, size)
        sums = np.cumsum(change[::-1])[::-1]
        return np.where(sums > 1e-13 * sums.max(), sums, 0)

    def leaving(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._last, values * self._t.leaves, len(self.times))

    def estimate(self, risk: np.ndarray, events: np.ndarray) -> tuple[Baseline, np.ndarray]:
        """The baseline, and how much of each jump those who leave then are spared.

        Tied times hide a continuous process, in which leavers go part-way through, as in Efron's
        rule. Without that, survival would be overstated wherever many leave on one day.
        """
        gone = self.leaving(risk)
        present = np.maximum(self.at_risk(risk), np.maximum(gone, 1e-300))
        share = np.maximum(gone / present, 1e-300)
        tied = np.maximum(share * self._ties, 1e-300)
        stretch = -np.log1p(-tied) / tied
        jumps, rates = events * stretch / present, np.zeros(len(self.times))
        span = self.times[-1] - self.times[0]
        rates[-1] = jumps[self.times > self.times[-1] - span / 3].sum() / (span / 3)
        return Baseline(self.times, jumps, rates), (1 - 1 / stretch) / share

    def exposure(self, baseline: Baseline, spared: np.ndarray) -> np.ndarray:
        """The cumulative baseline of each row."""
        reached, unspent = np.cumsum(baseline.jumps), baseline.jumps * spared
        return reached[self._last] - reached[self._before] - self._t.leaves * unspent[self._last]


class Pieces:
    """The time that rows spend in each piece of a parametric baseline."""

    def __init__(self, t: Transition) -> None:
        self.edges, self._points = t.edges, np.array([t.start, t.stop])
        self._place = Baseline.piecewise(self.edges, self.edges).locate(self._points)
        piece = np.searchsorted(self.edges, t.stop) - 1
        self.events = np.bincount(piece, t.weight * t.event, len(self.edges))

    def estimate(self, risk: np.ndarray, events: np.ndarray) -> Baseline:
        size, time = len(self.edges), np.zeros(len(self.edges))
        for sign, place, points in zip((-1, 1), self._place, self._points, strict=True):
            beyond = risk.sum() - np.cumsum(np.bincount(place, risk, size))
            time += sign * np.bincount(place, risk * (points - self.edges[place]), size)
            time += sign * beyond * np.append(np.diff(self.edges), 0)
        return Baseline.piecewise(self.edges, events / np.maximum(time, 1e-300))

    def exposure(self, baseline: Baseline) -> np.ndarray:
        start, stop = baseline.cumulative(self._points, self._place)
        return stop - start
