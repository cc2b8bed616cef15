"""A transition laid out for its likelihood kernel."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from bayeswork.families.multistate.kernels import full, nested, partial
from bayeswork.families.multistate.kernels.stages import FIXED, NONE, RANDOM
from bayeswork.families.multistate.transitions import Transition

ONCE = np.ones((1, 1))  # the op's weights: rows share risk sets, so theirs are in the layout
_KINDS = {"none": NONE, "fixed": FIXED, "random": RANDOM}


@dataclass(frozen=True)
class BoundKernel:
    """A kernel with its data. Called with theta, it returns the log likelihood and gradient."""

    module: ModuleType
    layout: Any
    source: np.ndarray  # for each of its rows, the transition's row
    event: np.ndarray  # by its rows

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        return self.module.log_likelihood(theta, ONCE, *self.layout)[:2]


def lay_out(transition: Transition) -> BoundKernel:
    """Picks the kernel for a transition's settings, and arranges the rows for it."""
    return _partial(transition) if transition.is_cox else _full(transition)


def _full(t: Transition) -> BoundKernel:
    source = np.arange(len(t.rows))
    start, stop, event, group = t.start, t.stop, t.event, t.cluster
    if t.has_frailties:
        source = np.lexsort([t.holder, group * (t.settings.clusters != "none")])
        start, stop, event, group = start[source], stop[source], event[source], group[source]
    edges = t.edges
    piece = np.array([np.searchsorted(edges, start, "right"), np.searchsorted(edges, stop)]) - 1
    kind = _KINDS.get(str(t.settings.clusters), FIXED)
    if t.settings.clusters == "stratified":  # a constant hazard for each workplace and piece
        source, rank = expanded(piece[1] - piece[0] + 1)
        part = piece[0, source] + rank
        order = np.lexsort([part, t.cluster[source]])
        source, part = source[order], part[order]
        event, group = event[source] & (part == piece[1, source]), group[source] * len(edges) + part
        stop = np.minimum(stop[source], np.append(edges[1:], np.inf)[part])
        stop -= np.maximum(start[source], edges[part])
        start, edges, piece = np.zeros(len(stop)), np.zeros(1), np.zeros((2, len(stop)), dtype=int)
    x, weight = _columns(t.x, source), t.weight[source]
    bounds, events = _groups(group * (kind != NONE), weight * event)
    layout = full.Layout(
        kind=np.array([kind]),
        x=x,
        centre=t.centre,
        weight=weight,
        piece=piece.astype(np.uint32),
        offset=np.array([start, stop]) - edges[piece],
        widths=np.append(np.diff(edges), 0.0),
        bounds=bounds,
        events=events,
        observed=np.append(x @ (weight * event), np.bincount(piece[1], weight * event, len(edges))),
    )
    if t.has_frailties:
        return BoundKernel(nested, _with_frailties(layout, t.holder[source], event), source, event)
    return BoundKernel(full, layout, source, event)


def _with_frailties(layout: full.Layout, holder: np.ndarray, event: np.ndarray) -> nested.Layout:
    bounds, events = _groups(holder, event.astype(float))
    weight = layout.weight[bounds[:-1]]
    distinct, place = np.unique(events, return_inverse=True)
    return nested.Layout(
        *layout,
        person_bounds=bounds,
        workplace_bounds=np.searchsorted(bounds, layout.bounds),
        people=np.array([events, weight]),
        tallies=np.array([distinct, np.bincount(place, weight)]),
    )


def _partial(t: Transition) -> BoundKernel:
    kind = RANDOM if t.has_frailties else _KINDS.get(str(t.settings.clusters), NONE)
    stratum = t.cluster * (t.settings.clusters == "stratified")
    times = np.unique(t.stop[t.event])
    # A slot's key is its stratum and then the rank of its time, from 1.
    empty = stratum * (len(times) + 1)
    keys = empty + np.searchsorted(times, [t.start, t.stop], "right")
    slots = np.unique(np.append(empty, keys[1, t.event]))
    span = np.searchsorted(slots, keys, "right") - 1
    useful = span[1] > span[0]
    if kind == FIXED:
        useful &= t.by_cluster(t.event)[t.cluster] > 0
    source, group = np.flatnonzero(useful), t.holder if t.has_frailties else t.cluster
    if t.has_frailties:
        source = source[np.argsort(group[source], kind="stable")]
    x, span = _columns(t.x, source), span[:, source]
    weight, event = t.weight[source], t.event[source]
    tied = np.bincount(span[1], t.count[source] * event, len(slots)).round().astype(int)
    terms = tied if t.settings.ties == "efron" else np.minimum(tied, 1)
    slot, rank = expanded(terms)
    mass = np.bincount(span[1], weight * event, len(slots))
    bounds, events = _groups(group[source] * (kind != NONE), weight * event)
    layout = partial.Layout(
        kind=np.array([kind]),
        x=x,
        weight=weight,
        span=np.ascontiguousarray(span, dtype=np.uint32),
        event_rows=np.flatnonzero(event).astype(np.uint32),
        first_denominator=np.append(0, np.cumsum(terms)).astype(np.uint32),
        tie_terms=np.array([rank, mass[slot]]) / terms[slot],
        bounds=bounds,
        events=events,
        observed=x @ (weight * event),
        copies=weight[bounds[:-1]] if t.has_frailties else np.ones(len(events)),
    )
    return BoundKernel(partial, layout, source, event)


def _columns(x: np.ndarray, source: np.ndarray) -> np.ndarray:
    is_all = np.array_equal(source, np.arange(x.shape[1]))
    return x if is_all else np.take(x, source, axis=1)


def expanded(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index repeated `counts` times, and the rank of each repeat."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def _groups(group: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds and events of rows that are in order of group."""
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    return np.append(starts, len(group)).astype(np.uint32), np.add.reduceat(events, starts)
