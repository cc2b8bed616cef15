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
        """The index of the last time at or before each point. All draws share these."""
        return np.maximum(np.searchsorted(self.times, points, "right") - 1, 0)

    def cumulative(self, points: np.ndarray, index: np.ndarray | None = None) -> np.ndarray:
        """The cumulative hazard at the points. `index` is their `locate`, if already known."""
        index = self.locate(points) if index is None else index
        return self._at_times()[index] + self.rates[index] * (points - self.times[index])

    def moment(self, points: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The integral of time times the hazard, up to each point."""
        between = self.rates[:-1] * np.diff(self.times**2) / 2
        cumulative = np.cumsum(self.jumps * self.times + np.append(0, between))
        return cumulative[index] + self.rates[index] * (points**2 - self.times[index] ** 2) / 2

    def inverse(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When the cumulative hazard reaches a level, and how far into any jump."""
        cumulative = self._at_times()
        index = np.maximum(np.searchsorted(cumulative, level) - 1, 0)
        following, rest = np.minimum(index + 1, len(cumulative) - 1), level - cumulative[index]
        with np.errstate(divide="ignore", invalid="ignore"):
            end = np.append(self.times[1:], np.inf)[index]
            time = np.minimum(self.times[index] + rest / self.rates[index], end)
            return time, np.where(self.jumps[following] > 0, rest / self.jumps[following], 0)

    def _at_times(self) -> np.ndarray:
        """The cumulative hazard at each of its times."""
        return np.cumsum(self.jumps + np.append(0, self.rates[:-1] * np.diff(self.times)))


class RiskSets:
    """Who is at risk at each time when anyone leaves the state, pooled over workplaces."""

    def __init__(self, t: Transition) -> None:
        self._t = t
        self.times = np.unique([t.start.min(), *np.unique(t.stop[t.leaves]), t.stop.max()])
        self._before, self._last = np.searchsorted(self.times, [t.start, t.stop], "right") - 1
        self.events = self.leaving(t.weight * t.event)
        tied = self.leaving(t.count)
        self._ties = np.maximum(tied - 1, 0) / np.maximum(tied, 1)

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """By time: the sum of the rows' values over those at risk."""
        size = len(self.times)
        change = np.bincount(self._last, values, size) - np.bincount(self._before, values, size)
        sums = np.cumsum(change[::-1])[::-1]
        return np.where(sums > 1e-13 * sums.max(), sums, 0)

    def leaving(self, values: np.ndarray) -> np.ndarray:
        """By time: the sum of the rows' values over those who leave the state then."""
        return np.bincount(self._last, values * self._t.leaves, len(self.times))

    def estimate(self, risk: np.ndarray, events: np.ndarray) -> tuple[Baseline, np.ndarray]:
        """The baseline, and how much of each jump those who leave then are spared.

        Tied times hide a continuous process, in which leavers go part-way through, as in Efron's
        rule. Without that, survival would be overstated wherever many leave on one day.
        """
        leaving_risk = self.leaving(risk)
        present = np.maximum(self.at_risk(risk), np.maximum(leaving_risk, 1e-300))
        share = np.maximum(leaving_risk / present, 1e-300)
        tied = np.maximum(share * self._ties, 1e-300)
        stretch = -np.log1p(-tied) / tied
        jumps, rates = events * stretch / present, np.zeros(len(self.times))
        span = self.times[-1] - self.times[0]
        rates[-1] = jumps[self.times > self.times[-1] - span / 3].sum() / (span / 3)
        return Baseline(self.times, jumps, rates), (1 - 1 / stretch) / share

    def exposure(self, baseline: Baseline, spared: np.ndarray) -> np.ndarray:
        """The cumulative baseline of each row."""
        cumulative, unspent = np.cumsum(baseline.jumps), baseline.jumps * spared
        return (
            cumulative[self._last] - cumulative[self._before] - self._t.leaves * unspent[self._last]
        )


class Pieces:
    """The time that rows spend in each piece of a parametric baseline."""

    def __init__(self, t: Transition) -> None:
        self.edges, self._points = t.edges, np.array([t.start, t.stop])
        self._index = Baseline.piecewise(self.edges, self.edges).locate(self._points)
        piece = np.searchsorted(self.edges, t.stop) - 1
        self.events = np.bincount(piece, t.weight * t.event, len(self.edges))

    def estimate(self, risk: np.ndarray, events: np.ndarray) -> Baseline:
        """The baseline whose rate in each piece is its events over its weighted time at risk."""
        size, time = len(self.edges), np.zeros(len(self.edges))
        for sign, index, points in zip((-1, 1), self._index, self._points, strict=True):
            beyond = risk.sum() - np.cumsum(np.bincount(index, risk, size))
            time += sign * np.bincount(index, risk * (points - self.edges[index]), size)
            time += sign * beyond * np.append(np.diff(self.edges), 0)
        return Baseline.piecewise(self.edges, events / np.maximum(time, 1e-300))

    def exposure(self, baseline: Baseline) -> np.ndarray:
        """The cumulative baseline of each row."""
        start, stop = baseline.cumulative(self._points, self._index)
        return stop - start
