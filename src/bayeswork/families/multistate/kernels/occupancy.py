"""Where people are over time, from the renewal equations on a grid of equal steps.

Let F_k(n) be the chance that someone who enters a state leaves it by transition k after n steps.
With nodes g and h of the grid:

    entries_s(g) = [g = 0] first_s + sum over transitions k into s of flow_k(g)
    flow_k(g)    = sum over h <= g of entries_origin(h) F_k(g - h)

The share in a state is its first share plus the flows in, less the flows out. For F, time in a
state is cut into bins, finer than the grid where spells are short. Those who leave in a bin are
shared between the two nearest nodes so as to keep their mean time of leaving. A spell far shorter
than a step therefore still counts for its own length.

People are packed in blocks of WIDTH. The arrays are:

    risk         blocks x transitions x WIDTH: each person's hazard over the baseline
    first        blocks x states x WIDTH: 1 in the state that each starts in
    table_of     blocks: which of the baseline tables a block uses
    increments   tables x nodes of entry (or 1) x transitions x bins: of the cumulative baseline
    fraction     as `increments`: the mean time of leaving in the bin less its `lag`, in steps
    lag          states x bins: the last node at or before the bin's start
    ends         2 x transitions: origins and destinations, in order of origin
    first_exit   states + 1: the first transition out of each state
    counted      transitions x marks: how much of the flow at that node has come by then
    marks        the nodes at which shares are reported; the last is the horizon
"""

from typing import Any

import numpy as np

from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics.simd import add, full, get, put
from bayeswork.numerics.vector_math import kernel, stage


@stage
def _leaving(risk: np.ndarray, table: Any, graph: Any, last_lag: int, out: np.ndarray) -> None:
    """Fills `out` (transitions x lags x WIDTH) with F, for entry at one node."""
    increments, fraction = table
    first_exit, lag = graph
    for k in range(len(out)):
        for n in range(last_lag + 2):
            put(full(0.0), out, k, n)
    for s in range(len(lag)):
        low, high, staying = first_exit[s], first_exit[s + 1], full(1.0)
        for j in range(lag.shape[1] if high > low else 0):
            n = lag[s, j]
            if n > last_lag:
                break
            hazard = full(1e-300)
            for k in range(low, high):
                hazard += get(risk, k) * increments[k, j]
            decay = simd.exp(0.0 - hazard)
            share = staying * simd.complement(hazard, decay) / hazard
            staying *= decay
            for k in range(low, high):
                leaves = share * get(risk, k) * increments[k, j]
                add(leaves * (1 - fraction[k, j]), out, k, n)
                add(leaves * fraction[k, j], out, k, n + 1)


@stage
def _invert(leaving: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Fills `out` (states x states x WIDTH) with the entries at a node for each arrival there.

    Some move again within the same node, so this is the inverse of I - F(0).
    """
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
    increments: np.ndarray,
    fraction: np.ndarray,
    lag: np.ndarray,
    ends: np.ndarray,
    first_exit: np.ndarray,
    counted: np.ndarray,
    marks: np.ndarray,
    recurs: bool,
) -> np.ndarray:
    """Steps spent in each state, entries to it, and the share in it at each mark.

    The result is (2 + marks) x states x blocks x WIDTH. Unless `recurs`, only first spells count.
    """
    moves, states, nodes = risk.shape[1], first.shape[1], marks[-1]
    out = np.zeros((2 + len(marks), states, len(risk), WIDTH))
    leaving, flow = np.zeros((moves, nodes + 2, WIDTH)), np.zeros((moves, nodes + 1, WIDTH))
    inverse, arrivals = np.zeros((states, states, WIDTH)), np.zeros((states, WIDTH))
    for block in range(len(risk)):
        flow.fill(0.0)
        for g in range(nodes + 1 if recurs else 1):
            if g < increments.shape[1]:
                table = increments[table_of[block], g], fraction[table_of[block], g]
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
