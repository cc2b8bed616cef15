"""From outcomes per draw to effects with intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayeswork.policy.bootstrap import WeightedDraws

EFFECT_COLUMNS = [
    "scenario",
    "outcome",
    "group",
    "baseline",
    "change",
    "change_lower",
    "change_upper",
    "percent",
    "percent_lower",
    "percent_upper",
]
_ROUNDING = 1e-7
_MEANS = [0, 1, 4]  # among the figures: baseline, change and percent
_AS_ELASTICITY = {
    "scenario": "cause",
    "outcome": "outcome",
    "group": "group",
    "baseline": "baseline",
    "percent": "elasticity",
    "percent_lower": "lower",
    "percent_upper": "upper",
}
# From figures x draws, the Monte Carlo error of each figure's mean.
MeanError = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Contrast:
    """Draws x groups for each outcome. A draw in which a reform has no solution is NaN."""

    name: str
    groups: list[str]
    baseline: dict[str, np.ndarray]
    reformed: dict[str, np.ndarray]
    unresampled: "Contrast | None" = None  # where the figures above have a sampling error

    @property
    def own(self) -> "Contrast":
        """With the sample's own weights in every draw."""
        return self.unresampled or self

    def folded(self, draws: WeightedDraws) -> "Contrast":
        """From figures for each of these, to figures for each posterior draw."""
        if not draws.is_replicate.any():
            return self
        before, after = (draws.own_figures(of) for of in (self.baseline, self.reformed))
        baseline = draws.spread_figures(self.baseline)
        # By way of the change, so that none stays exactly none.
        reformed = {
            name: baseline[name] + draws.spread(values - self.baseline[name])
            for name, values in self.reformed.items()
        }
        own = Contrast(self.name, self.groups, before, after)
        return Contrast(self.name, self.groups, baseline, reformed, own)


def effects(
    contrasts: Sequence[Contrast], interval: float, error: MeanError | None = None
) -> pd.DataFrame:
    """With `error`, a last column has that of `change`."""
    rows = []
    for contrast in contrasts:
        for outcome, reformed in contrast.reformed.items():
            figures = _effects(contrast.baseline[outcome], reformed, interval)
            if own := contrast.unresampled:
                figures[_MEANS] = _effects(own.baseline[outcome], own.reformed[outcome], interval)[
                    _MEANS
                ]
            rows += [
                [contrast.name, outcome, group, *row]
                for group, row in zip(contrast.groups, figures.T.tolist(), strict=True)
            ]
    types = {name: str if k < 3 else float for k, name in enumerate(EFFECT_COLUMNS)}
    table = pd.DataFrame(rows, columns=EFFECT_COLUMNS).astype(types)
    return table.assign(change_mcse=_errors(contrasts, error, in_percent=False)) if error else table


def chances(contrasts: Sequence[Contrast]) -> pd.DataFrame:
    """The probabilities of a rise and of a fall, among the draws that have a result."""
    rows = []
    for contrast in contrasts:
        for outcome, reformed in contrast.reformed.items():
            signs = directions(contrast.baseline[outcome], reformed)
            solved = np.isfinite(signs).sum(axis=0)
            rise, fall = (
                (signs == s).sum(axis=0) / np.where(solved, solved, np.nan) for s in (1, -1)
            )
            rows += [
                (contrast.name, outcome, *r) for r in zip(contrast.groups, rise, fall, strict=True)
            ]
    types = {"scenario": str, "outcome": str, "group": str, "rise": float, "fall": float}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def directions(baseline: np.ndarray, reformed: np.ndarray) -> np.ndarray:
    """1 or -1, or 0 for a change that is only rounding or the tolerance of a solver."""
    change = reformed - baseline
    return np.sign(change) * (np.abs(change) > _ROUNDING * np.abs(baseline))


def elasticities(
    contrasts: Sequence[Contrast], interval: float, error: MeanError | None = None
) -> pd.DataFrame:
    """Each contrast is a rise of 1%, so its percentage effect is an elasticity."""
    table = effects(contrasts, interval)[list(_AS_ELASTICITY)].rename(columns=_AS_ELASTICITY)
    return table.assign(mcse=_errors(contrasts, error, in_percent=True)) if error else table


def levels(groups: list[str], figures: dict[str, np.ndarray], tails: list[float]) -> pd.DataFrame:
    """From draws x groups for each outcome."""
    rows = [
        (outcome, group, values.mean(), *np.quantile(values, tails))
        for outcome, table in figures.items()
        for group, values in zip(groups, table.T, strict=True)
    ]
    return pd.DataFrame(rows, columns=["outcome", "group", "mean", "lower", "upper"])


def as_draws(contrasts: Sequence[Contrast]) -> xr.Dataset:
    def stacked(contrast: Contrast, values: dict[str, np.ndarray]) -> xr.DataArray:
        outcomes = list(contrast.reformed)
        return xr.DataArray(
            [[values[outcome] for outcome in outcomes]],
            dims=("scenario", "outcome", "draw", "group"),
            coords={"scenario": [contrast.name], "outcome": outcomes, "group": contrast.groups},
        )

    pairs = [
        xr.Dataset({"baseline": stacked(c, c.baseline), "reformed": stacked(c, c.reformed)})
        for c in contrasts
    ]
    parts: dict[str, xr.Dataset] = {}  # a scenario may come in several, for different groups
    for contrast, pair in zip(contrasts, pairs, strict=True):
        known = parts.get(contrast.name)
        parts[contrast.name] = pair if known is None else known.combine_first(pair)
    return xr.concat(list(parts.values()), "scenario", join="outer")


def changes(baseline: np.ndarray, reformed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Also in percent of the absolute baseline, so that a rise in a negative revenue is a rise."""
    change, size = reformed - baseline, np.where(baseline == 0, np.nan, np.abs(baseline))
    return change, np.where(change == 0, 0.0, 100 * change / size)


def _errors(contrasts: Sequence[Contrast], error: MeanError, *, in_percent: bool) -> np.ndarray:
    """In the order of the rows of `effects`, and none where the mean itself has no value."""
    found = [np.zeros(0)]
    for contrast in (contrast.own for contrast in contrasts):
        for outcome, reformed in contrast.reformed.items():
            change, percent = changes(contrast.baseline[outcome], reformed)
            values = percent if in_percent else change
            has_mean = (np.isfinite(values) | np.isnan(reformed)).all(axis=0)
            found.append(np.where(has_mean, error(values.T), np.nan))
    return np.concatenate(found)


def _effects(baseline: np.ndarray, reformed: np.ndarray, interval: float) -> np.ndarray:
    """Figures x groups, each over the draws that have a result."""
    found = np.full((len(EFFECT_COLUMNS) - 3, reformed.shape[1]), np.nan)
    solved, tails = ~np.isnan(reformed.T), [(1 - interval) / 2, (1 + interval) / 2]
    alike: dict[bytes, list[int]] = {}
    for k, draws in enumerate(solved):
        alike.setdefault(draws.tobytes(), []).append(k)
    for groups in alike.values():
        draws = solved[groups[0]]
        if not draws.any():
            found[0, groups] = baseline[:, groups].mean(axis=0)
            continue
        before, after = (values.T[np.ix_(groups, draws)] for values in (baseline, reformed))
        figures = [before.mean(axis=1)]
        for values in changes(before, after):
            figures += [values.mean(axis=1), *np.quantile(values, tails, axis=1)]
        found[:, groups] = figures
    return found
