"""The likelihood of a panel mixed logit, with people's tastes sampled or integrated out.

A person's random tastes `b` are shifted by `u = T v`, where v is standard normal and T is a
triangular root of their covariance: if they are independent, the diagonal matrix of standard
deviations. `choices` gives `l(inputs, u)`, the log probability of all the person's choices. Their
likelihood is the mean of `exp(l)` over v.

A Laplace proposal takes `dl/du` to be `a - H u - C inputs`. Given the parameters, v is then about
normal, and we measure it from there:

    Q = L L' = I + T' H T       m = inverse(Q) T' (a - C inputs)        v = m + inverse(L') z
    g(z) = l(inputs, T v) - v'v / 2 - log det L

So z is nearly standard normal and independent of the parameters, whether a person's choices say
much or little. The proposal affects efficiency only, never the posterior. A person's value is

    log sum_r exp(w_r + g(z_r))    integrated, over nodes z_r with log weights w_r
    g(z) + z'z / 2                 sampled: the model adds the standard normal density of z

Let E be the mean over the nodes, each by its share of that sum. The gradient of the value is

    h = dg/dz = inverse(L) (T' dl/du - v)       y = inverse(L') E[h]
    B = the symmetric matrix with the lower triangle of I + E[z h']
    G = inverse(L') B inverse(L) + y m' + m y'

    in the inputs     E[dl/dinputs] - C' T y
    in T_ij           E[v_j dl/du_i] + y_j (a - C inputs)_i - (H T G)_ij
    in a sampled z    h + z

The arrays, with K random tastes and `root` for the entries of T that `TasteIndex` lists:

    theta        the inputs, then `root` and, if sampled, people x K values of z
    weights      1 x people; 0 or 1 if tastes are sampled
    proposals    blocks x K x (K + inputs + 1) x WIDTH: H, C and a side by side
    nodes        nodes x (K + 1) x WIDTH: z_r, then w_r. With no nodes, tastes are sampled
    signs        blocks x K x WIDTH: 1 or -1, to mirror the nodes differently in each block
"""

from typing import Any, NamedTuple

import numpy as np

from bayeswork.families.logit.kernels.choices import (
    floored_exp,
    history_log_probability,
    situation_work,
)
from bayeswork.families.logit.kernels.layout import LOG_ZERO, PackedChoices, PackedSets, TasteIndex
from bayeswork.numerics import WIDTH, even_runs, simd
from bayeswork.numerics.simd import Lanes, add, clear, full, get, put
from bayeswork.numerics.vector_math import allocating, kernel, stage, table


class IntegralWork(NamedTuple):
    """Working arrays for the integral of one block. Each is K x WIDTH unless it says otherwise."""

    lower: np.ndarray  # K x K x WIDTH: L, with reciprocals on its diagonal
    linear_term: np.ndarray  # a - C inputs
    mean: np.ndarray  # m
    z: np.ndarray
    v: np.ndarray
    shifts: np.ndarray  # u
    by_z: np.ndarray  # h
    direct: np.ndarray  # (inputs + root) x WIDTH: dl/dinputs, then v_j dl/du_i
    sums: np.ndarray  # (inputs + root + K + K * K) x WIDTH: over the nodes, `direct`, h and z h'
    square: np.ndarray  # K x K x WIDTH: B, then G


@allocating
def _integral_work(parameters: int, random: int) -> IntegralWork:
    return IntegralWork(
        table(random * random, WIDTH).reshape((random, random, WIDTH)),
        table(random, WIDTH),
        table(random, WIDTH),
        table(random, WIDTH),
        table(random, WIDTH),
        table(random, WIDTH),
        table(random, WIDTH),
        table(parameters, WIDTH),
        table(parameters + random * (1 + random), WIDTH),
        table(random * random, WIDTH).reshape((random, random, WIDTH)),
    )


@stage
def _solve_lower(lower: np.ndarray, x: np.ndarray) -> None:
    """Replaces x by inverse(L) x."""
    for i in range(len(lower)):
        value = get(x, i)
        for j in range(i):
            value -= get(lower, i, j) * get(x, j)
        put(value * get(lower, i, i), x, i)


@stage
def _solve_upper(lower: np.ndarray, x: np.ndarray) -> None:
    """Replaces x by inverse(L') x."""
    for i in range(len(lower) - 1, -1, -1):
        value = get(x, i)
        for j in range(i + 1, len(lower)):
            value -= get(lower, j, i) * get(x, j)
        put(value * get(lower, i, i), x, i)


@stage
def _centre(
    inputs: np.ndarray,
    root: np.ndarray,
    index: TasteIndex,
    proposal: np.ndarray,
    work: IntegralWork,
) -> Lanes:
    """Works out L and m from one block's proposal. Returns log det L."""
    random, lower = len(work.z), work.lower
    row, column = index.root_row, index.root_column
    for i in range(random):
        for j in range(i + 1):
            put(full(1.0 if i == j else 0.0), lower, i, j)
    for e in range(len(root)):
        for f in range(len(root)):
            if column[f] <= column[e]:
                term = get(proposal, row[e], row[f]) * (root[e] * root[f])
                add(term, lower, column[e], column[f])
    # `lower` now holds Q, which Cholesky's method turns into L.
    log_determinant = full(0.0)
    for i in range(random):
        for j in range(i + 1):
            value = get(lower, i, j)
            for k in range(j):
                value -= get(lower, i, k) * get(lower, j, k)
            if i == j:
                log_diagonal = 0.5 * simd.log(simd.larger(value, 0.5))
                put(simd.exp(0.0 - log_diagonal), lower, i, i)
                log_determinant += log_diagonal
            else:
                put(value * get(lower, j, j), lower, i, j)
        linear_term = get(proposal, i, random + len(inputs))
        for p in range(len(inputs)):
            linear_term -= get(proposal, i, random + p) * inputs[p]
        put(linear_term, work.linear_term, i)
        put(linear_term * root[i], work.mean, i)
    for e in range(random, len(root)):
        add(get(work.linear_term, row[e]) * root[e], work.mean, column[e])
    _solve_lower(lower, work.mean)
    _solve_upper(lower, work.mean)
    return log_determinant


@stage
def _at_node(
    inputs: np.ndarray, root: np.ndarray, data: Any, block: int, situation: Any, work: IntegralWork
) -> Lanes:
    """Returns l - v'v / 2 at `work.z`, and fills `work.direct` and `work.by_z`."""
    index: TasteIndex = data[2]
    random, row, column = len(work.z), index.root_row, index.root_column
    for k in range(random):
        put(get(work.z, k), work.v, k)
    _solve_upper(work.lower, work.v)
    value = full(0.0)
    for k in range(random):
        v = get(work.v, k) + get(work.mean, k)
        put(v, work.v, k)
        put(v * root[k], work.shifts, k)
        value -= 0.5 * v * v
    for e in range(random, len(root)):
        add(get(work.v, column[e]) * root[e], work.shifts, row[e])
    value += history_log_probability(inputs, work.shifts, data, block, situation, work.direct)
    for k in range(random):
        put(get(work.direct, len(inputs) + k) * root[k] - get(work.v, k), work.by_z, k)
    for e in range(random, len(root)):
        add(get(work.direct, len(inputs) + row[e]) * root[e], work.by_z, column[e])
    # Backwards, since the diagonal's terms take the place of dl/du.
    for e in range(len(root) - 1, -1, -1):
        by_shift = get(work.direct, len(inputs) + row[e])
        put(by_shift * get(work.v, column[e]), work.direct, len(inputs) + e)
    _solve_lower(work.lower, work.by_z)
    return value


@stage
def _add_node(work: IntegralWork, rescale: Lanes, share: Lanes) -> None:
    """Multiplies `work.sums` by `rescale`, and adds `share` times the terms of this node."""
    sums = work.sums
    parameters, random = len(work.direct), len(work.z)
    for p in range(parameters):
        put(rescale * get(sums, p) + share * get(work.direct, p), sums, p)
    for j in range(random):
        by_z = share * get(work.by_z, j)
        put(rescale * get(sums, parameters + j) + by_z, sums, parameters + j)
        for i in range(j, random):
            at = parameters + random * (1 + i) + j
            put(rescale * get(sums, at) + by_z * get(work.z, i), sums, at)


@stage
def _add_indirect_gradient(
    root: np.ndarray, index: TasteIndex, proposal: np.ndarray, work: IntegralWork
) -> None:
    """Adds to the direct gradient in `work.sums` the part that comes through m and L."""
    sums, square = work.sums, work.square
    parameters, random = len(work.direct), len(work.z)
    inputs = parameters - len(root)
    row, column = index.root_row, index.root_column
    y = sums[parameters : parameters + random]
    _solve_upper(work.lower, y)
    for i in range(random):
        for j in range(i + 1):
            identity = 1.0 if i == j else 0.0
            value = get(sums, parameters + random * (1 + i) + j) + identity
            put(value, square, i, j)
            put(value, square, j, i)
    # To solve for every row and transpose, twice, turns B into inverse(L') B inverse(L).
    for _ in range(2):
        for i in range(random):
            _solve_upper(work.lower, square[i])
        for i in range(random):
            for j in range(i):
                value = get(square, i, j)
                put(get(square, j, i), square, i, j)
                put(value, square, j, i)
    for i in range(random):
        for j in range(random):
            through_mean = get(y, i) * get(work.mean, j) + get(y, j) * get(work.mean, i)
            put(get(square, i, j) + through_mean, square, i, j)
    for e in range(len(root)):
        i, j = row[e], column[e]
        by_root = get(y, j) * get(work.linear_term, i)
        for f in range(len(root)):
            by_root -= get(square, j, column[f]) * get(proposal, i, row[f]) * root[f]
        add(by_root, sums, inputs + e)
        for p in range(inputs):
            add(get(proposal, i, random + p) * get(y, j) * -root[e], sums, p)


@kernel
def log_likelihood(
    theta: np.ndarray, weights: np.ndarray, *arrays: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The weighted log likelihood, its gradient in `theta`, and each person's value (1 x people).

    `arrays` are the fields of PackedSets, PackedChoices and TasteIndex, then the proposals, the
    nodes and their signs.
    """
    sets = PackedSets(*arrays[:5])
    choices = PackedChoices(*arrays[5:12])
    index = TasteIndex(*arrays[12:18])
    proposals, nodes, signs = arrays[18:]
    is_sampled = len(nodes) == 0
    random = len(index.random)
    input_count = proposals.shape[2] - random - 1
    parameters = input_count + len(index.root_row)
    inputs, root = theta[:input_count], theta[input_count:parameters]

    situation = situation_work(sets, choices)
    work = _integral_work(parameters, random)
    block_weights, block_values = table(1, WIDTH), table(1, WIDTH)
    gradient, pointwise = np.zeros(len(theta)), np.zeros(weights.shape)
    for block, people in enumerate(choices.person):
        log_determinant = _centre(inputs, root, index, proposals[block], work)
        clear(work.sums)
        for lane, person in enumerate(people):
            block_weights[0, lane] = weights[0, person] if person >= 0 else 0.0
            if is_sampled:
                for k in range(random):
                    work.z[k, lane] = theta[parameters + max(person, 0) * random + k]

        # The sums are kept relative to the largest value so far, so that they cannot overflow.
        largest, total = full(LOG_ZERO), full(0.0)
        for r in range(max(len(nodes), 1)):
            value = full(0.0) if is_sampled else get(nodes, r, random)
            for k in range(random):
                if is_sampled:
                    value += 0.5 * get(work.z, k) * get(work.z, k)
                else:
                    put(get(nodes, r, k) * get(signs, block, k), work.z, k)
            value += _at_node(inputs, root, (sets, choices, index), block, situation, work)
            new_largest = simd.larger(value, largest)
            rescale = floored_exp(largest - new_largest)
            share = floored_exp(value - new_largest)
            _add_node(work, rescale, share)
            largest = new_largest
            total = rescale * total + share

        for p in range(len(work.sums)):
            put(get(work.sums, p) / total, work.sums, p)
        _add_indirect_gradient(root, index, proposals[block], work)
        for p in range(parameters):
            gradient[p] += simd.total(get(work.sums, p) * get(block_weights, 0))
        put(largest + simd.log(total) - log_determinant, block_values, 0)
        for lane, person in enumerate(people):
            if person >= 0:
                pointwise[0, person] = block_values[0, lane]
                if is_sampled:
                    for k in range(random):
                        by_z = work.by_z[k, lane] + work.z[k, lane]
                        gradient[parameters + person * random + k] = block_weights[0, lane] * by_z
    return (weights * pointwise).sum(), gradient, pointwise


def split(data: list[np.ndarray], count: int) -> list[list[np.ndarray]]:
    """The kernel's data in at most `count` parts, each a run of blocks, whose totals add up."""
    sets = PackedSets(*data[:5])
    choices = PackedChoices(*data[5:12])
    index = TasteIndex(*data[12:18])
    proposals, nodes, signs = data[18:]
    positions_by_block = np.diff(sets.start[choices.first_set[choices.first_situation]])
    parts = []
    for run in even_runs(positions_by_block, count):
        part = choices._replace(
            person=choices.person[run],
            first_situation=choices.first_situation[run.start : run.stop + 1],
        )
        parts.append([*sets, *part, *index, proposals[run], nodes, signs[run]])
    return parts


@kernel
def gradient_at(
    inputs: np.ndarray,
    shifts: np.ndarray,
    sets: PackedSets,
    choices: PackedChoices,
    index: TasteIndex,
) -> np.ndarray:
    """The gradient of l in the inputs and then in u: blocks x (inputs + K) x WIDTH.

    `shifts` is u, as blocks x K x WIDTH.
    """
    data = (sets, choices, index)
    work = situation_work(sets, choices)
    gradient = np.zeros((len(shifts), len(inputs) + shifts.shape[1], WIDTH))
    for block in range(len(shifts)):
        history_log_probability(inputs, shifts[block], data, block, work, gradient[block])
    return gradient
