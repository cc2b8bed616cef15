"""A setting that differs by draw, where each value tried costs a new table of budgets.

Draws share a few trial values. A draw's results are interpolated between the two that bracket it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

Figures = dict[str, np.ndarray]  # draws first
Gap = Callable[[float, np.ndarray], np.ndarray]  # (a value, some draws) -> revenue gained

_QUANTILES = [0, 0.02, 0.16, 0.5, 0.84, 0.98, 1]
_MOST_HALVINGS = 24


@dataclass(frozen=True)
class Brackets:
    """By draw. All three are NaN where there is no solution."""

    low: np.ndarray
    high: np.ndarray
    share: np.ndarray  # of the way from one to the other

    @classmethod
    def around(cls, values: np.ndarray) -> Self:
        if np.isnan(values).all():
            return cls(values, values, values)
        points = np.unique(np.nanquantile(values, _QUANTILES))
        place = np.searchsorted(points, values, "right") - 1
        low, high = points[place], points[np.minimum(place + 1, len(points) - 1)]
        share = (values - low) / np.where(high > low, high - low, 1)
        low, high = np.where(np.isnan(values), np.nan, [low, high])
        return cls(low, high, share)

    @property
    def values(self) -> np.ndarray:
        return self.low + self.share * (self.high - self.low)

    def blend(self, figures: Callable[[float, np.ndarray], Figures]) -> Figures:
        """Interpolate each draw's results. `figures` gives them at one value, for some draws."""
        solved, found = ~np.isnan(self.share), {}
        for point in np.unique([self.low[solved], self.high[solved]]) if solved.any() else [0.0]:
            weight = (1 - self.share) * (self.low == point) + self.share * (self.high == point)
            draws = np.flatnonzero(weight > 0) if solved.any() else np.arange(1)
            for name, own in (figures(float(point), draws) if len(draws) else {}).items():
                if name not in found:
                    found[name] = np.zeros((len(solved), own.shape[1]))
                found[name][draws] += weight[draws, None] * own
        return {name: np.where(solved[:, None], own, np.nan) for name, own in found.items()}


def nearest_roots(gap: Gap, count: int, size: float, limits: tuple[float, float]) -> Brackets:
    """Each draw's root near 0, for a setting of about this size.

    One draw first finds the neighbourhood, since it costs little.
    """
    step = size / 50
    roots = solve(gap, 1, 0.0, step, limits, step / 100)
    if count == 1:
        return roots
    near = float(np.nan_to_num(roots.values[0]))
    return solve(gap, count, near, abs(near) / 20 or step, limits, step / 100)


def solve(
    gap: Gap, count: int, origin: float, step: float, limits: tuple[float, float], least: float
) -> Brackets:
    """The root nearest to `origin`, in brackets narrower than `least` or than the roots' spread."""
    start = gap(origin, np.arange(count))
    ends = np.where(start == 0, origin, np.full((2, count), np.nan))
    gaps, reached = np.zeros((2, count)), dict.fromkeys((1, -1), (origin, start))
    while np.isnan(ends[0]).any() and (reached[-1][0], reached[1][0]) != limits:
        for side, (inner, before) in reached.items():
            outer, draws = float(np.clip(origin + side * step, *limits)), np.isnan(ends[0])
            if outer != inner and draws.any():
                after = before.copy()
                after[draws] = gap(outer, np.flatnonzero(draws))
                crossed = draws & (np.sign(after) != np.sign(before))
                ends[:, crossed] = [[inner], [outer]]
                gaps[:, crossed] = before[crossed], after[crossed]
                reached[side] = outer, after
        step *= 2

    def brackets() -> Brackets:
        share = gaps[0] / np.where(gaps[0] == 0, 1, gaps[0] - gaps[1])
        return Brackets(ends[0], ends[1], np.where(np.isnan(ends[0]), np.nan, share))

    for _ in range(_MOST_HALVINGS * bool(np.isfinite(ends).any())):
        spread = np.ptp(np.nanquantile(brackets().values, [0.25, 0.75]))
        middle, wide = ends.mean(axis=0), np.abs(ends[1] - ends[0]) > max(spread, least)
        for point in np.unique(middle[wide]):
            draws = np.flatnonzero(wide & (middle == point))
            found = gap(float(point), draws)
            end = (np.sign(found) != np.sign(gaps[0, draws])).astype(int)
            ends[end, draws], gaps[end, draws] = point, found
    return brackets()
