"""Time in each state, entries and shares for a cohort, under one draw of every hazard."""

from collections.abc import Sequence

import numpy as np

from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.frailties import CohortFrailties
from bayeswork.families.multistate.hazard_draws import HazardDraw
from bayeswork.families.multistate.kernels.occupancy import forecast
from bayeswork.families.multistate.scenarios import Reform
from bayeswork.families.multistate.transitions import Transition
from bayeswork.numerics import WIDTH
from bayeswork.policy.bootstrap import WeightedDraws

_STEPS, _MOST_EXACT_STEPS = 64, 128  # of the grid; the second where it holds every time in the data
_MARKS = 16  # times at which shares are reported
_FINE_BINS = 32  # quantiles of the lengths of spells, as edges of bins
_STARTS = {True: 8, False: 32}  # distinct starting times on a calendar clock, by recurrence


class Forecaster:
    """Runs the `occupancy` kernel for a cohort. The grid and the packing serve every draw."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, observed = cohort, cohort.observed
        self._transitions, self._recurs = observed.transitions, observed.is_recurrent
        is_calendar = [observed.is_calendar(t) for t in self._transitions]
        starts, start_index = _starts(cohort, _STARTS[self._recurs] if any(is_calendar) else 1)
        nodes, is_exact = _grid(cohort)
        self._step = cohort.horizon / nodes
        self._marks = np.unique(np.linspace(0, nodes, _MARKS + 1).round().astype(int))[1:]
        self.times = self._marks * self._step
        # Half of a node's flow comes after it, unless it is a jump that falls on the node.
        on_nodes = np.array([t.is_cox and is_exact for t in self._transitions])
        is_whole = on_nodes[:, None] | ((self._marks == nodes) & (not self._recurs))
        self._counted = np.where(is_whole, 1.0, 0.5)

        self._ends = np.array([(t.origin, t.destination) for t in self._transitions]).T.copy()
        self._first_exit = np.searchsorted(self._ends[0], np.arange(len(observed.states) + 1))
        grid = np.arange(nodes + 1 + self._recurs) * cohort.horizon / nodes
        self._edges = _bins(cohort, grid, is_exact)
        self._lag = np.searchsorted(grid, self._edges[:, :-1], "right") - 1
        entries = grid[: nodes + 1 if self._recurs and any(is_calendar) else 1]
        self._shape = (len(starts), len(entries), len(self._transitions), self._lag.shape[1])
        entered = (starts[:, None] + entries)[:, :, None]
        self._zeros = [entered if dated else np.zeros((1, 1, 1)) for dated in is_calendar]
        # The nudge keeps a jump in the bin that it ends, whatever the rounding.
        self._points = [
            zero + self._edges[t.origin] + 1e-9 * self._step
            for t, zero in zip(self._transitions, self._zeros, strict=True)
        ]
        self._located: dict[int, np.ndarray] = {}
        self._frailties = {
            k: CohortFrailties(cohort, t)
            for k, t in enumerate(self._transitions)
            if t.has_frailties
        }

        lanes = [np.flatnonzero(start_index == c) for c in range(len(starts))]
        lanes = [np.pad(units, (0, -len(units) % WIDTH), constant_values=-1) for units in lanes]
        self._lanes = np.concatenate(lanes).reshape(-1, WIDTH)
        self._table_of = start_index[self._lanes[:, 0]]
        self._first = self._packed(np.eye(len(observed.states))[:, cohort.state])
        members = np.array(list(cohort.groups.values())) * cohort.weight
        self._members = (members[:, self._lanes.ravel()] * (self._lanes.ravel() >= 0)).T

    def means(
        self, hazards: Sequence[HazardDraw], reforms: Sequence[Reform], draw: WeightedDraws
    ) -> np.ndarray:
        """Each group's means under every reform, for one draw.

        The result is weightings x reforms x (time, entries, then the share at each of `times`) x
        states x groups.
        """
        rows = self._cohort.first[self._lanes.ravel()]
        members = draw.factors(rows)[:, :, None] * self._members
        members /= members.sum(axis=1, keepdims=True)
        tables = self._tables(hazards)
        graph = (self._lag, self._ends, self._first_exit, self._counted, self._marks, self._recurs)
        # One draw serves every reform. Over the draws, that integrates over the frailties.
        frailties = [
            self._frailties[k].draw(hazard.frailty_posterior) if hazard.frailty_posterior else 1.0
            for k, hazard in enumerate(hazards)
        ]

        def under(reform: Reform) -> np.ndarray:
            risk = [
                np.exp(np.minimum(hazard.beta @ reform.designs[k], 100))
                * reform.effects(k, hazard.effects)[self._cohort.cluster]
                * reform.factors[k]
                * frailties[k]
                for k, hazard in enumerate(hazards)
            ]
            out = forecast(
                self._packed(np.array(risk)), self._first, self._table_of, *tables, *graph
            )
            return out.reshape(*out.shape[:2], -1) @ members[:, None]

        means = np.stack([under(reform) for reform in reforms], axis=1)
        means[:, :, 0] *= self._step
        return means

    def _packed(self, values: np.ndarray) -> np.ndarray:
        """Rearranges rows x units as blocks x rows x WIDTH."""
        return np.ascontiguousarray(values[:, self._lanes].swapaxes(0, 1))

    def _tables(self, hazards: Sequence[HazardDraw]) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's `increments` and `fraction`, from one draw of the baselines."""
        increments, fraction = np.empty(self._shape), np.empty(self._shape)
        for k, (t, hazard, points) in enumerate(
            zip(self._transitions, hazards, self._points, strict=True)
        ):
            if k not in self._located:
                self._located[k] = hazard.baseline.locate(points)
            rise = np.maximum(np.diff(hazard.baseline.cumulative(points, self._located[k])), 0)
            when = np.diff(hazard.baseline.moment(points, self._located[k])) / np.maximum(
                rise, 1e-100
            )
            edges = self._edges[t.origin]
            when = np.clip(when - self._zeros[k], edges[:-1], edges[1:])
            increments[:, :, k], fraction[:, :, k] = rise, when / self._step - self._lag[t.origin]
        return increments, fraction


def _starts(cohort: Cohort, most: int) -> tuple[np.ndarray, np.ndarray]:
    """A few starting times, and the index of each unit's among them."""
    start = cohort.observed.histories.start[cohort.first]
    distinct, start_index = np.unique(start, return_inverse=True)
    if len(distinct) > most:
        share = np.cumsum(np.bincount(start_index)) / len(start)
        start_index = np.unique(np.ceil(most * share - 1e-9)[start_index], return_inverse=True)[1]
    middles = [
        np.quantile(start[start_index == c], 0.5, method="lower")
        for c in range(start_index.max() + 1)
    ]
    return np.array(middles), start_index


def _grid(cohort: Cohort) -> tuple[int, bool]:
    """The number of steps, and whether every time in the data falls on one."""
    times = [np.append(t.start, t.stop) for t in cohort.observed.transitions]
    distinct = np.unique(np.concatenate([[0, cohort.horizon], *map(np.unique, times)]))
    step = np.diff(distinct).min()
    nodes = round(cohort.horizon / step)
    if nodes <= _MOST_EXACT_STEPS and np.allclose(distinct / step, (distinct / step).round(), 0):
        is_smooth = not all(t.is_cox for t in cohort.observed.transitions)
        return nodes * (max(_STEPS // nodes, 1) if is_smooth else 1), True
    return _STEPS, False


def _bins(cohort: Cohort, grid: np.ndarray, is_exact: bool) -> np.ndarray:
    """The edges of the bins of time in each state, states x edges, padded with the last edge."""

    def fine(t: Transition) -> np.ndarray:
        if is_exact and t.is_cox:
            return np.zeros(0)
        histories, among = cohort.observed.histories, t.rows[t.leaves]
        lengths = histories.stop[among] - histories.entered[among]
        usual = np.quantile(lengths, np.arange(1, _FINE_BINS) / _FINE_BINS, method="lower")
        cuts = np.zeros(0) if cohort.observed.is_calendar(t) else t.edges[1:]
        return np.concatenate([usual[usual < 4 * grid[1]], cuts, grid[1] / 2 ** np.arange(1, 5)])

    rows = []
    for state in range(len(cohort.observed.states)):
        fine_edges = [fine(t) for t in cohort.observed.transitions if t.origin == state]
        rows.append(np.unique(np.clip(np.concatenate([grid, *fine_edges]), 0, grid[-1])))
    size = max(map(len, rows))
    return np.array([np.pad(row, (0, size - len(row)), mode="edge") for row in rows])
