"""The chance of people's choices, given their tastes."""

from typing import Any, NamedTuple

import numpy as np

from bayeswork.families.logit.kernels.layout import NEVER, Links, Panel, Shelf
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics.simd import Lanes, add, clear, full, get, put, stream
from bayeswork.numerics.vector_math import allocating, inlined_stage, stage, table


class Scratch(NamedTuple):
    taste: np.ndarray
    slope: np.ndarray
    odds: np.ndarray
    means: np.ndarray
    shares: np.ndarray


@allocating
def scratch(shelf: Shelf, panel: Panel) -> Scratch:
    slots, features = shelf.shared.shape
    means = table(2 * features, WIDTH).reshape((2, features, WIDTH))
    most = 2 * np.diff(panel.first_entry).max()
    return Scratch(
        table(features, WIDTH),
        table(features, WIDTH),
        table(slots, WIDTH),
        means,
        table(most, WIDTH),
    )


@inlined_stage
def relative(log_ratio: Lanes) -> Lanes:
    """exp of at most 0, kept far from the slow, subnormal numbers."""
    return simd.exp_in_range(simd.larger(log_ratio, -200.0))


@stage
def weigh(taste: np.ndarray, shelf: Shelf, row: int, odds: np.ndarray) -> tuple[Lanes, Lanes]:
    """Each alternative's odds against the best. Returns the best utility and the sum of odds."""
    shared, bounds, own, start = shelf.shared, shelf.bounds, shelf.own, shelf.start[row]
    slots, top = shelf.start[row + 1] - start, full(NEVER)
    for j in range(0, slots, 2):
        for column in range(-1, len(bounds) - 2):
            one, two = full(0.0), full(0.0)
            for f in range(bounds[column + 1], bounds[column + 2]):
                one += get(taste, f) * shared[j, f]
                two += get(taste, f) * shared[j + 1, f]
            if column < 0:
                put(one, odds, j)
                put(two, odds, j + 1)
            else:
                add(one * stream(own, start + j, column), odds, j)
                add(two * stream(own, start + j + 1, column), odds, j + 1)
    for j in range(slots):
        utility = simd.where(get(shelf.size, row) > j, get(odds, j), NEVER)
        put(utility, odds, j)
        top = simd.larger(utility, top)
    total = full(0.0)
    for j in range(slots):
        ratio = relative(get(odds, j) - top)
        put(ratio, odds, j)
        total += ratio
    return top, total


@stage
def average(odds: np.ndarray, total: Lanes, shelf: Shelf, row: int, means: np.ndarray) -> None:
    """The expected value of each feature."""
    shared, bounds, own, start = shelf.shared, shelf.bounds, shelf.own, shelf.start[row]
    clear(means)
    for j in range(0, shelf.start[row + 1] - start, 2):
        for column in range(-1, len(bounds) - 2):
            one, two = get(odds, j), get(odds, j + 1)
            if column >= 0:
                one *= get(own, start + j, column)
                two *= get(own, start + j + 1, column)
            for f in range(bounds[column + 1], bounds[column + 2]):
                put(get(means, f) + one * shared[j, f] + two * shared[j + 1, f], means, f)
    scale = 1.0 / total
    for f in range(len(means)):
        put(get(means, f) * scale, means, f)


@stage
def _situation(
    logs: np.ndarray, shelf: Shelf, panel: Panel, t: int, work: Scratch, by_logs: np.ndarray
) -> Lanes:
    """The log chance of what was seen. Its slopes in the tastes go to `work.slope`."""
    entries, features, first = panel.entries, len(work.taste), panel.menus[t]
    base, top, total = panel.first_entry[first], full(NEVER), full(0.0)
    count = panel.first_entry[panel.menus[t + 1]] - base
    for row in range(first, panel.menus[t + 1]):
        best, odds = weigh(work.taste, shelf, row, work.odds)
        average(work.odds, odds, shelf, row, work.means[row - first])
        level = best + simd.log(odds)
        for e in range(panel.first_entry[row], panel.first_entry[row + 1]):
            value = get(entries, e, features + len(logs)) - level
            for f in range(features):
                value += get(work.taste, f) * get(entries, e, f)
            for w in range(len(logs)):
                value += logs[w] * get(entries, e, features + w)
            put(value, work.shares, e - base)
            top = simd.larger(value, top)
    if count == 1:
        put(get(panel.active, t), work.shares, 0)
    else:
        for e in range(count):
            put(relative(get(work.shares, e) - top), work.shares, e)
            total += get(work.shares, e)
        top += simd.log(total)
        for e in range(count):
            put(get(work.shares, e) * get(panel.active, t) / total, work.shares, e)
    clear(work.slope)
    for row in range(first, panel.menus[t + 1]):
        for e in range(panel.first_entry[row], panel.first_entry[row + 1]):
            share = get(work.shares, e - base)
            for f in range(features):
                add(share * (get(entries, e, f) - get(work.means, row - first, f)), work.slope, f)
            for w in range(len(logs)):
                add(share * get(entries, e, features + w), by_logs, w)
    return top * get(panel.active, t)


@stage
def history(
    inputs: np.ndarray, shifts: np.ndarray, data: Any, block: int, work: Scratch, slopes: np.ndarray
) -> Lanes:
    """The log chance of all of a block's choices, if their random tastes are shifted by so much.

    `inputs` are the coefficients, then the log parameters. `slopes` gets theirs, then the shifts'.
    """
    shelf: Shelf = data[0]
    panel: Panel = data[1]
    links: Links = data[2]
    taste, slope, size, total = work.taste, work.slope, len(links.feature), full(0.0)
    clear(slopes)
    for t in range(panel.rounds[block], panel.rounds[block + 1]):
        clear(taste)
        for p in range(size):
            add(inputs[p] * get(panel.covariates, t, links.column[p]), taste, links.feature[p])
        for k in range(len(shifts)):
            add(get(shifts, k), taste, links.random[k])
        for k in range(len(links.in_logs)):
            f = links.in_logs[k]
            put(simd.exp(simd.smaller(get(taste, f), 150.0)), taste, f)
        total += _situation(inputs[size:], shelf, panel, t, work, slopes[size:])
        for k in range(len(links.in_logs)):
            f = links.in_logs[k]
            put(get(slope, f) * get(taste, f), slope, f)
        for p in range(size):
            add(get(slope, links.feature[p]) * get(panel.covariates, t, links.column[p]), slopes, p)
        for k in range(len(shifts)):
            add(get(slope, links.random[k]), slopes, len(inputs) + k)
    return total
