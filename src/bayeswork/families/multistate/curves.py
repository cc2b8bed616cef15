"""A transition over time: its baseline, and the model's incidence against Aalen and Johansen's."""

import numpy as np
import pandas as pd

from bayeswork.core.records import Chart, Series
from bayeswork.families.multistate.hazard_draws import HazardDraw, HazardSampler
from bayeswork.families.multistate.likelihood import lay_out
from bayeswork.families.multistate.scores import RiskSums

_POINTS, _BANDS, _LEAST_AT_RISK, _COSTLY_DRAWS = 80, 12, 10, 100


class Curves:
    """Collects one transition's curves, from draws of its hazard added one at a time."""

    def __init__(self, sampler: HazardSampler, draws: int) -> None:
        self._sampler = sampler
        t = sampler.transition
        self._every, self._seen = -(-draws // _COSTLY_DRAWS), 0
        marks = np.linspace(0, 1, min(_BANDS, 1 + t.event.sum() // 25) + 1)[1:]
        inner = t.settings.times or np.quantile(t.stop[t.event], marks, method="lower")
        inner = inner if t.is_cox or t.settings.times else [*t.edges[1:], t.stop.max()]
        self._edges = np.unique([t.start.min(), *(x for x in inner if x > t.start.min())])
        self._cumulative: list[np.ndarray] = []

        index = (sampler.mean_theta[: len(t.terms)] @ t.x).round(10)
        high = index > np.median(index) if np.median(index) < index.max() else index == index.max()
        halves = {"Higher risk": high, "Lower risk": ~high}
        self._groups = halves if 0 < high.sum() < len(high) else {"Everyone": high}
        self._present = [sampler.sets.at_risk(t.weight * g) for g in self._groups.values()]
        self._other = [sampler.sets.leaving(t.weight * g * ~t.event) for g in self._groups.values()]
        self._shown = [_shown(sampler, group) for group in self._groups.values()]
        self._predicted: list[list[np.ndarray]] = []
        self._by_workplace = (
            _WorkplaceBaselines(sampler, self._edges)
            if t.settings.clusters == "stratified"
            else None
        )

    def add(self, hazard: HazardDraw) -> None:
        self._cumulative.append(hazard.baseline.cumulative(self._edges))
        if self._seen % self._every == 0:
            sets = self._sampler.sets
            risk = hazard.risk * hazard.frailty * hazard.effects[self._sampler.transition.cluster]
            steps = np.diff(hazard.baseline.cumulative(sets.times), prepend=0)
            events = [
                steps * (sets.at_risk(risk * g) - hazard.spared * sets.leaving(risk * g))
                for g in self._groups.values()
            ]
            self._predicted.append([self._incidence(k, e) for k, e in enumerate(events)])
            if self._by_workplace:
                self._by_workplace.add(hazard)
        self._seen += 1

    def baseline_table(self, tails: list[float]) -> pd.DataFrame:
        """The baseline's mean hazard and cumulative hazard in bands of time, with intervals."""
        cumulative = np.array(self._cumulative)
        figures = {
            "hazard": np.diff(cumulative) / np.diff(self._edges),
            "cumulative": cumulative[:, 1:],
        }
        name = self._sampler.transition.name
        table = pd.DataFrame(
            {"transition": name, "start": self._edges[:-1], "stop": self._edges[1:]}
        )
        for name, draws in figures.items():
            table[name] = draws.mean(axis=0)
            table[f"{name}_lower"], table[f"{name}_upper"] = np.quantile(draws, tails, axis=0)
        return table

    def workplace_baselines(self, labels: np.ndarray) -> list[pd.DataFrame]:
        """The table of each workplace's baseline, if the transition is stratified."""
        return [self._by_workplace.table(labels)] if self._by_workplace else []

    def chart(self, axis: str, tails: list[float]) -> Chart:
        """Predicted against observed incidence, for rows of higher and of lower risk."""
        t, sets, series = self._sampler.transition, self._sampler.sets, []
        for k, (name, group) in enumerate(self._groups.items()):
            x, draws = sets.times[self._shown[k]], 100 * np.array([d[k] for d in self._predicted])
            seen = 100 * self._incidence(k, sets.leaving(t.weight * group * t.event))
            series += [
                Series.of(f"{name}: model", x, draws, tails, style="steps", colour=k),
                Series(label="Observed", x=list(x), y=list(seen), style="points", colour=k),
            ]
        return Chart(title=t.name, x_axis=axis, y_axis="% who have made this move", series=series)

    def _incidence(self, k: int, events: np.ndarray) -> np.ndarray:
        """The cumulative incidence in group `k`, given its events at each time."""
        present = np.where(self._present[k] > 0, self._present[k], np.inf)
        other = np.minimum(self._other[k] / present, 1)
        hazard = np.clip(events / present, 0, 1 - other)
        staying = np.cumprod(np.append(1, 1 - hazard - other)[:-1])
        return np.cumsum(staying * hazard)[self._shown[k]]


def _shown(sampler: HazardSampler, group: np.ndarray) -> np.ndarray:
    """The indices of the times to plot: until few are left, or nearly all moves are made."""
    sets, t = sampler.sets, sampler.transition
    enough = np.flatnonzero(sets.at_risk(t.count * group) >= _LEAST_AT_RISK)
    nearly_all = np.searchsorted(np.cumsum(sets.events), 0.97 * sets.events.sum())
    last = min(enough[-1], nearly_all) if len(enough) else nearly_all
    return np.unique(np.linspace(0, last, _POINTS).round().astype(int))


class _WorkplaceBaselines:
    """The paper's equation 8': each workplace's cumulative baseline from its own rows alone."""

    def __init__(self, sampler: HazardSampler, edges: np.ndarray) -> None:
        t = self._transition = sampler.transition
        self._times = edges[1:] if t.settings.times else edges[:0:-3][::-1]
        self._kernel = lay_out(t.changed(baseline="cox"))
        self._sums, rows = RiskSums(self._kernel), self._kernel.source[self._kernel.event]
        of_slot = np.zeros(len(self._kernel.layout.first_denominator), dtype=int)
        of_slot[self._kernel.layout.span[1, self._kernel.event]] = rows
        row = of_slot[self._sums.slot]
        self._cell = t.cluster[row] * (len(self._times) + 1) + np.searchsorted(
            self._times, t.stop[row]
        )
        self._moments, self._count = np.zeros((2, t.clusters, len(self._times))), 0

    def add(self, hazard: HazardDraw) -> None:
        def cumulated(values: np.ndarray) -> np.ndarray:
            shape = (self._transition.clusters, len(self._times) + 1)
            cells = np.bincount(self._cell, values, shape[0] * shape[1])
            return cells.reshape(shape).cumsum(axis=1)[:, :-1]

        mass = self._kernel.layout.tie_terms[1]
        steps = mass / self._sums.at_risk(hazard.risk[self._kernel.source])
        mean = cumulated(steps)
        self._moments += [mean, mean**2 + cumulated(steps**2 / mass)]
        self._count += 1

    def table(self, labels: np.ndarray) -> pd.DataFrame:
        t, (mean, square) = self._transition, self._moments / self._count
        latest = pd.Series(t.stop).groupby(t.cluster).max().reindex(range(t.clusters)).to_numpy()
        columns = {
            "transition": t.name,
            "workplace": np.repeat(labels, len(self._times)),
            "time": np.tile(self._times, t.clusters),
            "cumulative": mean.ravel(),
            "sd": np.sqrt(np.maximum(square - mean**2, 0)).ravel(),
        }
        return pd.DataFrame(columns)[(self._times <= latest[:, None]).ravel()]
