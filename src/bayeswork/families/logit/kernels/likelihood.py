"""The likelihood of a panel mixed logit, with people's tastes sampled or integrated out.

A person's tastes are shifted by `sd * v`, and v is standard normal. A guide approximates their log
likelihood as a quadratic: its slope in the shifts u is `a - H u - C inputs`. Given the parameters,
v is then about normal with precision `Q = L L' = I + sd H sd` and mean `m`, and we write
`v = m + inverse(L') z`. So z is nearly standard normal and independent of the parameters, whether
a person's choices say much or little. The guide affects efficiency only, never the posterior.

theta holds the inputs, the standard deviations, and then, unless there are nodes, everyone's z.
"""

from typing import Any, NamedTuple

import numpy as np

from bayeswork.families.logit.kernels.choices import history, relative, scratch
from bayeswork.families.logit.kernels.layout import NEVER, Links, Panel, Shelf
from bayeswork.numerics import WIDTH, even_runs, simd
from bayeswork.numerics.simd import Lanes, add, clear, full, get, put
from bayeswork.numerics.vector_math import allocating, kernel, stage, table


class Frame(NamedTuple):
    """For one block. `lower` is L with reciprocals on its diagonal."""

    lower: np.ndarray
    pull: np.ndarray  # a - C inputs
    mean: np.ndarray
    z: np.ndarray
    v: np.ndarray
    shifts: np.ndarray
    by_z: np.ndarray
    slopes: np.ndarray
    sums: np.ndarray  # over nodes: slopes in the inputs, the deviations and z, then z by the last
    square: np.ndarray


@allocating
def _frame(inputs: int, size: int) -> Frame:
    return Frame(
        table(size * size, WIDTH).reshape((size, size, WIDTH)),
        table(size, WIDTH),
        table(size, WIDTH),
        table(size, WIDTH),
        table(size, WIDTH),
        table(size, WIDTH),
        table(size, WIDTH),
        table(inputs + size, WIDTH),
        table(inputs + size * (2 + size), WIDTH),
        table(size * size, WIDTH).reshape((size, size, WIDTH)),
    )


@stage
def _forward(lower: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(lower)):
        value = get(x, i)
        for j in range(i):
            value -= get(lower, i, j) * get(x, j)
        put(value * get(lower, i, i), x, i)


@stage
def _backward(lower: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(lower) - 1, -1, -1):
        value = get(x, i)
        for j in range(i + 1, len(lower)):
            value -= get(lower, j, i) * get(x, j)
        put(value * get(lower, i, i), x, i)


@stage
def _centre(inputs: np.ndarray, sd: np.ndarray, guide: np.ndarray, frame: Frame) -> Lanes:
    """Returns the log determinant of L. `guide` is tastes x (H, C, a) x WIDTH."""
    size, lower, total = len(sd), frame.lower, full(0.0)
    for i in range(size):
        for j in range(i + 1):
            value = get(guide, i, j) * (sd[i] * sd[j]) + 1.0 * (i == j)
            for k in range(j):
                value -= get(lower, i, k) * get(lower, j, k)
            if i == j:
                half = 0.5 * simd.log(simd.larger(value, 0.5))
                put(simd.exp(0.0 - half), lower, i, i)
                total += half
            else:
                put(value * get(lower, j, j), lower, i, j)
        pull = get(guide, i, size + len(inputs))
        for p in range(len(inputs)):
            pull -= get(guide, i, size + p) * inputs[p]
        put(pull, frame.pull, i)
        put(pull * sd[i], frame.mean, i)
    _forward(lower, frame.mean)
    _backward(lower, frame.mean)
    return total


@stage
def _at_node(
    inputs: np.ndarray, sd: np.ndarray, data: Any, block: int, work: Any, frame: Frame
) -> Lanes:
    """The log joint density of choices and v, at `frame.z`."""
    for k in range(len(sd)):
        put(get(frame.z, k), frame.v, k)
    _backward(frame.lower, frame.v)
    value = full(0.0)
    for k in range(len(sd)):
        v = get(frame.v, k) + get(frame.mean, k)
        put(v, frame.v, k)
        put(v * sd[k], frame.shifts, k)
        value -= 0.5 * v * v
    value += history(inputs, frame.shifts, data, block, work, frame.slopes)
    for k in range(len(sd)):
        slope, v = get(frame.slopes, len(inputs) + k), get(frame.v, k)
        put(slope * sd[k] - v, frame.by_z, k)
        put(slope * v, frame.slopes, len(inputs) + k)
    _forward(frame.lower, frame.by_z)
    return value


@stage
def _gather(frame: Frame, kept: Lanes, share: Lanes) -> None:
    sums, direct, size = frame.sums, len(frame.slopes), len(frame.z)
    for p in range(direct):
        put(kept * get(sums, p) + share * get(frame.slopes, p), sums, p)
    for j in range(size):
        slope = share * get(frame.by_z, j)
        put(kept * get(sums, direct + j) + slope, sums, direct + j)
        for i in range(j, size):
            at = direct + size * (1 + i) + j
            put(kept * get(sums, at) + slope * get(frame.z, i), sums, at)


@stage
def _through_centre(sd: np.ndarray, guide: np.ndarray, frame: Frame) -> None:
    """Adds to the direct slopes in `frame.sums` what comes through m and L."""
    sums, square, size = frame.sums, frame.square, len(sd)
    inputs, direct = len(frame.slopes) - size, len(frame.slopes)
    y = sums[direct : direct + size]
    _backward(frame.lower, y)
    # Twice the negative adjoint of Q: inverse(L') B inverse(L), and the part from m.
    for i in range(size):
        for j in range(i + 1):
            value = get(sums, direct + size * (1 + i) + j) + 1.0 * (i == j)
            put(value, square, i, j)
            put(value, square, j, i)
    for _ in range(2):
        for i in range(size):
            _backward(frame.lower, square[i])
        for i in range(size):
            for j in range(i):
                value = get(square, i, j)
                put(get(square, j, i), square, i, j)
                put(value, square, j, i)
    for i in range(size):
        slope = get(y, i) * get(frame.pull, i)
        for j in range(size):
            both = get(y, i) * get(frame.mean, j) + get(y, j) * get(frame.mean, i)
            slope -= (get(square, i, j) + both) * get(guide, i, j) * sd[j]
        add(slope, sums, inputs + i)
        for p in range(inputs):
            add(get(guide, i, size + p) * get(y, i) * -sd[i], sums, p)


@kernel
def log_likelihood(
    theta: np.ndarray, weights: np.ndarray, *arrays: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """`arrays` are a Shelf, a Panel, Links, the guide, the nodes and their signs in each block.

    Nodes are points x (z, then a log weight) x WIDTH. Without any, a person's value is the log of
    their joint density over the standard normal one of z, and their weight must be 0 or 1.
    """
    shelf, panel, links = Shelf(*arrays[:5]), Panel(*arrays[5:12]), Links(*arrays[12:16])
    guides, nodes, signs = arrays[16:]
    size, is_sampled = len(links.random), len(nodes) == 0
    count = guides.shape[2] - size - 1
    inputs, sd, direct = theta[:count], theta[count : count + size], count + size
    work, frame, out = scratch(shelf, panel), _frame(count, size), table(2, WIDTH)
    gradient, pointwise = np.zeros(len(theta)), np.zeros(weights.shape)
    for block, seats in enumerate(panel.seats):
        volume, top, total = _centre(inputs, sd, guides[block], frame), full(NEVER), full(0.0)
        clear(frame.sums)
        for lane, person in enumerate(seats):
            out[0, lane] = weights[0, person] if person >= 0 else 0.0
            for k in range(size * is_sampled):
                frame.z[k, lane] = theta[direct + max(person, 0) * size + k]
        for r in range(max(len(nodes), 1)):
            value = full(0.0) if is_sampled else get(nodes, r, size)
            for k in range(size):
                if is_sampled:
                    value += 0.5 * get(frame.z, k) * get(frame.z, k)
                else:
                    put(get(nodes, r, k) * get(signs, block, k), frame.z, k)
            value += _at_node(inputs, sd, (shelf, panel, links), block, work, frame)
            higher = simd.larger(value, top)
            kept, share = relative(top - higher), relative(value - higher)
            _gather(frame, kept, share)
            top, total = higher, kept * total + share
        for p in range(len(frame.sums)):
            put(get(frame.sums, p) / total, frame.sums, p)
        _through_centre(sd, guides[block], frame)
        for p in range(direct):
            gradient[p] += simd.total(get(frame.sums, p) * get(out, 0))
        put(top + simd.log(total) - volume, out, 1)
        for lane, person in enumerate(seats):
            if person >= 0:
                pointwise[0, person] = out[1, lane]
                for k in range(size * is_sampled):
                    slope = frame.by_z[k, lane] + frame.z[k, lane]
                    gradient[direct + person * size + k] = out[0, lane] * slope
    return (weights * pointwise).sum(), gradient, pointwise


def split(data: list[np.ndarray], count: int) -> list[list[np.ndarray]]:
    shelf, panel, (guides, nodes, signs) = Shelf(*data[:5]), Panel(*data[5:12]), data[16:]
    parts = []
    for run in even_runs(np.diff(shelf.start[panel.menus[panel.rounds]]), count):
        own = panel._replace(seats=panel.seats[run], rounds=panel.rounds[run.start : run.stop + 1])
        parts.append([*shelf, *own, *data[12:16], guides[run], nodes, signs[run]])
    return parts


@kernel
def slopes_at(
    inputs: np.ndarray, shifts: np.ndarray, shelf: Shelf, panel: Panel, links: Links
) -> np.ndarray:
    """Blocks x (inputs, then shifts) x WIDTH, from shifts that are blocks x tastes x WIDTH."""
    work, out = scratch(shelf, panel), np.zeros((len(shifts), len(inputs) + shifts.shape[1], WIDTH))
    for block in range(len(shifts)):
        history(inputs, shifts[block], (shelf, panel, links), block, work, out[block])
    return out
