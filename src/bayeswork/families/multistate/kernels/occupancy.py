"""Where people are over time, from the renewal equations on a grid of equal steps.

Time in a state is cut into bins, finer than the grid where spells are short. Those who leave in a
bin are shared between the two nearest nodes so as to keep their mean time of leaving. A spell far
shorter than a step therefore still counts for its own length.
"""

from typing import Any

import numpy as np

from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics.simd import add, full, get, put
from bayeswork.numerics.vector_math import kernel, stage


@stage
def _leaving(risk: np.ndarray, table: Any, graph: Any, reach: int, out: np.ndarray) -> None:
    """Transitions x lags: the chance that someone who enters now leaves that way, then."""
    (steps, late), (first_exit, lag) = table, graph
    for k in range(len(out)):
        for n in range(reach + 2):
            put(full(0.0), out, k, n)
    for s in range(len(lag)):
        low, high, staying = first_exit[s], first_exit[s + 1], full(1.0)
        for j in range(lag.shape[1] if high > low else 0):
            n = lag[s, j]
            if n > reach:
                break
            hazard = full(1e-300)
            for k in range(low, high):
                hazard += get(risk, k) * steps[k, j]
            decay = simd.exp(0.0 - hazard)
            share = staying * simd.complement(hazard, decay) / hazard
            staying *= decay
            for k in range(low, high):
                leaves = share * get(risk, k) * steps[k, j]
                add(leaves * (1 - late[k, j]), out, k, n)
                add(leaves * late[k, j], out, k, n + 1)


@stage
def _invert(leaving: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Entries at a node for each arrival there, moves within the same node included."""
    size = len(out)
    for a in range(size):
        for b in range(size):
            put(full(1.0 * (a == b)), out, a, b)
    for k in range(ends.shape[1]):
        add(0.0 - get(leaving, k, 0), out, ends[1, k], ends[0, k])
    for p in range(size):
        scale = 1.0 / simd.larger(get(out, p, p), 1e-14)
        put(full(1.0), out, p, p)
        for b in range(size):
            put(get(out, p, b) * scale, out, p, b)
        for a in range(size):
            if a != p:
                factor = get(out, a, p)
                put(full(0.0), out, a, p)
                for b in range(size):
                    add(0.0 - factor * get(out, p, b), out, a, b)


@kernel
def forecast(
    risk: np.ndarray,
    first: np.ndarray,
    table_of: np.ndarray,
    steps: np.ndarray,
    late: np.ndarray,
    lag: np.ndarray,
    ends: np.ndarray,
    first_exit: np.ndarray,
    counted: np.ndarray,
    marks: np.ndarray,
    recurs: bool,
) -> np.ndarray:
    """(2 + marks) x states x blocks x WIDTH: steps spent, entries, then the share at each mark.

    `risk` and `first` are blocks x transitions or states x WIDTH. `steps` and `late` are tables x
    nodes of entry (1 if that does not matter) x transitions x bins: the baseline's increase, and
    how far past its `lag` that falls. `ends` has origins and destinations, in order of origin.
    `counted` is transitions x marks: how much of the flow at that node has come by then.
    """
    moves, states, nodes = risk.shape[1], first.shape[1], marks[-1]
    out = np.zeros((2 + len(marks), states, len(risk), WIDTH))
    leaving, flow = np.zeros((moves, nodes + 2, WIDTH)), np.zeros((moves, nodes + 1, WIDTH))
    inverse, arrivals = np.zeros((states, states, WIDTH)), np.zeros((states, WIDTH))
    for block in range(len(risk)):
        flow.fill(0.0)
        for g in range(nodes + 1 if recurs else 1):
            if g < steps.shape[1]:
                table = steps[table_of[block], g], late[table_of[block], g]
                _leaving(risk[block], table, (first_exit, lag), nodes - g, leaving)
                _invert(leaving, ends, inverse)
            for s in range(states):
                put(get(first, block, s) * (1.0 * (g == 0)), arrivals, s)
            for k in range(moves):
                add(get(flow, k, g), arrivals, ends[1, k])
            for k in range(moves):
                entering = full(0.0)
                for s in range(states):
                    entering += get(inverse, ends[0, k], s) * get(arrivals, s)
                for n in range(nodes - g + 1):
                    add(entering * get(leaving, k, n), flow, k, g + n)

        for s in range(states):
            put(get(first, block, s) * (1.0 * nodes), out, 0, s, block)
            for m in range(len(marks)):
                put(get(first, block, s), out, 2 + m, s, block)
        for k in range(moves):
            source, target, g = ends[0, k], ends[1, k], 0
            moved, time = full(0.0), full(0.0)
            for m in range(len(marks)):
                while g < marks[m]:
                    moved += get(flow, k, g)
                    time += moved
                    g += 1
                so_far = moved + counted[k, m] * get(flow, k, g)
                add(so_far, out, 2 + m, target, block)
                add(0.0 - so_far, out, 2 + m, source, block)
            add(moved + counted[k, -1] * get(flow, k, nodes), out, 1, target, block)
            add(time, out, 0, target, block)
            add(0.0 - time, out, 0, source, block)
    return out
