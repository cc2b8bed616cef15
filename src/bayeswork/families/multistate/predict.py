"""Time in each state, entries and shares for a cohort, under one draw of every hazard."""

from collections.abc import Sequence

import numpy as np

from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.frailties import CohortFrailties
from bayeswork.families.multistate.kernels.occupancy import forecast
from bayeswork.families.multistate.laws import Law
from bayeswork.families.multistate.scenarios import Reform
from bayeswork.families.multistate.transitions import Transition
from bayeswork.numerics import WIDTH
from bayeswork.policy.bootstrap import WeightedDraws

_STEPS, _MOST_EXACT_STEPS, _MARKS, _FINE_BINS = 64, 128, 16, 32
_STARTS = {True: 8, False: 32}  # distinct starting times on a calendar clock, by recurrence


class Forecaster:
    def __init__(self, cohort: Cohort) -> None:
        self._cohort, observed = cohort, cohort.observed
        self._transitions, self._recurs = observed.transitions, observed.is_recurrent
        is_calendar = [observed.is_calendar(t) for t in self._transitions]
        starts, kind = _starts(cohort, _STARTS[self._recurs] if any(is_calendar) else 1)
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
        self._places: dict[int, np.ndarray] = {}
        self._frailties = {
            k: CohortFrailties(cohort, t) for k, t in enumerate(self._transitions) if t.has_people
        }

        seats = [np.flatnonzero(kind == c) for c in range(len(starts))]
        seats = [np.pad(units, (0, -len(units) % WIDTH), constant_values=-1) for units in seats]
        self._seats = np.concatenate(seats).reshape(-1, WIDTH)
        self._table_of = kind[self._seats[:, 0]]
        self._first = self._seated(np.eye(len(observed.states))[:, cohort.state])
        members = np.array(list(cohort.groups.values())) * cohort.weight
        self._members = (members[:, self._seats.ravel()] * (self._seats.ravel() >= 0)).T

    def means(
        self, laws: Sequence[Law], reforms: Sequence[Reform], draw: WeightedDraws
    ) -> np.ndarray:
        """Weightings x reforms x (time, entries, then the share at each of `times`) x states x
        groups.
        """
        rows = self._cohort.first[self._seats.ravel()]
        members = draw.factors(rows)[:, :, None] * self._members
        members /= members.sum(axis=1, keepdims=True)
        tables = self._tables(laws)
        graph = (self._lag, self._ends, self._first_exit, self._counted, self._marks, self._recurs)
        # One draw serves every reform. Over the draws, that integrates over the frailties.
        frailties = [
            self._frailties[k].draw(law.people) if law.people else 1.0 for k, law in enumerate(laws)
        ]

        def under(reform: Reform) -> np.ndarray:
            risk = [
                np.exp(np.minimum(law.beta @ reform.designs[k], 100))
                * reform.effects(k, law.effects)[self._cohort.cluster]
                * reform.factors[k]
                * frailties[k]
                for k, law in enumerate(laws)
            ]
            out = forecast(
                self._seated(np.array(risk)), self._first, self._table_of, *tables, *graph
            )
            return out.reshape(*out.shape[:2], -1) @ members[:, None]

        means = np.stack([under(reform) for reform in reforms], axis=1)
        means[:, :, 0] *= self._step
        return means

    def _seated(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values[:, self._seats].swapaxes(0, 1))

    def _tables(self, laws: Sequence[Law]) -> tuple[np.ndarray, np.ndarray]:
        steps, late = np.empty(self._shape), np.empty(self._shape)
        for k, (t, law, points) in enumerate(
            zip(self._transitions, laws, self._points, strict=True)
        ):
            if k not in self._places:
                self._places[k] = law.baseline.locate(points)
            rise = np.maximum(np.diff(law.baseline.cumulative(points, self._places[k])), 0)
            when = np.diff(law.baseline.moment(points, self._places[k])) / np.maximum(rise, 1e-100)
            edges = self._edges[t.origin]
            when = np.clip(when - self._zeros[k], edges[:-1], edges[1:])
            steps[:, :, k], late[:, :, k] = rise, when / self._step - self._lag[t.origin]
        return steps, late


def _starts(cohort: Cohort, most: int) -> tuple[np.ndarray, np.ndarray]:
    """A few starting times, and each unit's."""
    start = cohort.observed.histories.start[cohort.first]
    distinct, kind = np.unique(start, return_inverse=True)
    if len(distinct) > most:
        share = np.cumsum(np.bincount(kind)) / len(start)
        kind = np.unique(np.ceil(most * share - 1e-9)[kind], return_inverse=True)[1]
    middles = [np.quantile(start[kind == c], 0.5, method="lower") for c in range(kind.max() + 1)]
    return np.array(middles), kind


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
    """States x edges, the last edge repeated to make the rows equal."""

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
        own = [fine(t) for t in cohort.observed.transitions if t.origin == state]
        rows.append(np.unique(np.clip(np.concatenate([grid, *own]), 0, grid[-1])))
    size = max(map(len, rows))
    return np.array([np.pad(row, (0, size - len(row)), mode="edge") for row in rows])
