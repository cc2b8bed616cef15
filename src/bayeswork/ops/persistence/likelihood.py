"""The likelihood of moves between jobs, with its gradient, by person.

A move has probability (fresh V'[job] + stays carry) / (carry + fresh sum of V').
"""

from typing import NamedTuple

import numpy as np

from bayeswork.ops import vector_math as vm
from bayeswork.ops.persistence import layout as lay
from bayeswork.ops.persistence import stages as st
from bayeswork.ops.persistence.layout import WIDTH, Layout
from bayeswork.ops.persistence.stages import Common, width
from bayeswork.ops.vector_math import kernel, stage

# Rows of a slot's move: V' of the chosen job, the sum of V', and the log likelihood's slopes in
# the numerator and the denominator.
_CHOSEN, _OFFERED, _BY_TOP, _BY_BOTTOM = range(4)
# Rows that a block's slots share. A name with BY is a slope of the log likelihood.
_WEIGHT, _LOG, _ONES, _BY_STOCK, _OWN, _RIVAL, _LATER, _BY_U, _POWER, _BY_EXPONENT = range(10)


class _Slopes(NamedTuple):
    """Of the log likelihood, in the tables of `Common`."""

    g: np.ndarray
    powers: np.ndarray


@kernel
def log_likelihood(
    theta: np.ndarray,
    weights: np.ndarray,
    consumption: np.ndarray,
    terms: np.ndarray,
    loadings: np.ndarray,
    pairs: np.ndarray,
    leisure: np.ndarray,
    options: np.ndarray,
    starts: np.ndarray,
    period: np.ndarray,
    people: np.ndarray,
    design: np.ndarray,
    gap: np.ndarray,
    job: np.ndarray,
    previous: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """`consumption` is slots x jobs x WIDTH. A linear rate of 0 or less gives minus infinity."""
    shape = (terms, loadings, pairs, leisure, options)
    layout = Layout(*shape, starts, period, people, design, gap, job, previous)
    common, slots, jobs = st.unpack(theta, layout), st.most_slots(layout), leisure.shape[1]
    indices, state = st.tables(slots, lay.AVAILABILITY + jobs), st.tables(slots + 1, st.STATE_ROWS)
    x, slope, value = st.tables(slots, jobs), st.tables(slots, jobs), st.tables(slots, jobs)
    near, move = st.tables(slots, jobs), st.tables(slots, 4)
    by_index, lanes = vm.table(lay.AVAILABILITY + jobs, WIDTH), vm.table(10, WIDTH)
    slopes = _Slopes(np.zeros(leisure.shape), np.zeros(common.powers.shape))
    total, gradient, pointwise = 0.0, np.zeros(len(theta)), np.zeros(weights.shape)
    st.fill(lanes[_ONES], 1.0)
    invalid = 0
    for block in range(len(people)):
        for n in range(WIDTH):
            lanes[_WEIGHT, n] = weights[0, people[block, n]] if people[block, n] >= 0 else 0.0
        st.fill(lanes[_LOG], 0.0)
        st.fill(lanes[_BY_STOCK], 0.0)
        first, count = starts[block], starts[block + 1] - starts[block]
        for s in range(count):
            slot, now = first + s, state[s + 1]
            st.linear_indices(theta, layout, common, slot, indices[s])
            invalid += st.rates(layout, slot, indices[s, lay.RATE], now)
            st.utilities(
                common, period[slot], indices[s], consumption[slot], x[s], slope[s], value[s]
            )
            st.advance(gap[slot], state[s], now, value[s])
            _observe(layout, common, slot, now, value[s], near[s], move[s], lanes)
        for s in range(count - 1, -1, -1):
            slot = first + s
            _stock_adjoint(layout, slot, state[s + 1], move[s], lanes, by_index)
            cells = (x[s], slope[s], value[s], near[s])
            _job_adjoint(layout, common, slot, indices[s], cells, lanes, by_index, slopes)
            _collect(layout, slot, value[s], near[s], lanes, by_index, gradient)
        total += st.dot(lanes[_WEIGHT], lanes[_LOG])
        for n in range(WIDTH):
            if people[block, n] >= 0:
                pointwise[0, people[block, n]] = lanes[_LOG, n]
    _finish(theta, layout, common, slopes, lanes, gradient)
    return (-np.inf if invalid else total), gradient, pointwise


@stage
def _observe(
    layout: Layout,
    common: Common,
    slot: int,
    state: np.ndarray,
    value: np.ndarray,
    near: np.ndarray,
    move: np.ndarray,
    lanes: np.ndarray,
) -> None:
    job, previous, gap, jobs = layout.job[slot], layout.previous[slot], layout.gap[slot], len(value)
    chosen, offered = move[_CHOSEN], move[_OFFERED]
    st.fill(chosen, 0.0)
    if common.has_nearness:
        st.fill(offered, 0.0)
        for j in range(jobs):
            for n in range(width()):
                near[j, n] = common.near[j, np.uint64(previous[n])]
            for n in range(width()):
                offer = value[j, n] * near[j, n]
                offered[n] += offer
                chosen[n] += offer * (job[n] == j)
    else:
        for n in range(width()):
            offered[n] = state[st.SUM, n]
            chosen[n] = value[np.uint64(job[n]), n]
    limit = jobs + layout.options[lay.FIRST_JOB_COUNTS]
    for n in range(width()):
        counts = (gap[n] > 0) & (previous[n] < limit)
        fresh, carry = state[st.FRESH, n], state[st.CARRY, n]
        top = fresh * chosen[n] + carry * (job[n] == previous[n])
        bottom = fresh * offered[n] + carry
        move[_BY_TOP, n], move[_BY_BOTTOM, n] = top if counts else 0.0, bottom
    for n in range(width()):
        top, bottom = move[_BY_TOP, n], move[_BY_BOTTOM, n]
        counts = top != 0
        inverse = 1.0 / bottom
        share = top * inverse
        lanes[_LOG, n] += vm.log(share) + 0.0 * share if counts else 0.0  # keeps a NaN
        move[_BY_TOP, n] = lanes[_WEIGHT, n] / top if counts else 0.0
        move[_BY_BOTTOM, n] = -lanes[_WEIGHT, n] * inverse if counts else 0.0


@stage
def _stock_adjoint(
    layout: Layout,
    slot: int,
    state: np.ndarray,
    move: np.ndarray,
    lanes: np.ndarray,
    by_index: np.ndarray,
) -> None:
    """The slopes in the rate, in the stock before, and in V by its three routes."""
    job, previous, gap = layout.job[slot], layout.previous[slot], layout.gap[slot]
    by_rate = by_index[lay.RATE]
    for n in range(width()):
        by_fresh = move[_BY_TOP, n] * move[_CHOSEN, n] + move[_BY_BOTTOM, n] * move[_OFFERED, n]
        by_rate[n] = (by_fresh + lanes[_BY_STOCK, n] * state[st.SUM, n]) * state[st.FRESH_SLOPE, n]
    for n in range(width()):
        lanes[_OWN, n] = state[st.FRESH, n] * move[_BY_TOP, n]
        lanes[_RIVAL, n] = state[st.FRESH, n] * move[_BY_BOTTOM, n]
    for n in range(width()):
        lanes[_LATER, n] = state[st.FRESH, n] * lanes[_BY_STOCK, n]
        lanes[_BY_STOCK, n] += move[_BY_TOP, n] * (job[n] == previous[n]) + move[_BY_BOTTOM, n]
    for n in range(width()):
        by_rate[n] -= gap[n] * (lanes[_BY_STOCK, n] * state[st.CARRY, n])
        lanes[_BY_STOCK, n] *= state[st.KEPT, n] if state[st.CARRY, n] > 0 else 0.0
    if not layout.options[lay.LINEAR_RATE]:
        for n in range(width()):
            by_rate[n] *= state[st.RHO, n]


@stage
def _job_adjoint(
    layout: Layout,
    common: Common,
    slot: int,
    indices: np.ndarray,
    cells: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    lanes: np.ndarray,
    by_index: np.ndarray,
    slopes: _Slopes,
) -> None:
    x, slope, value, near = cells
    period, job, a, b = layout.period[slot], layout.job[slot], lay.CONSUMPTION, lay.LEISURE
    own, rival, later = lanes[_OWN], lanes[_RIVAL], lanes[_LATER]
    by_a, by_b, by_exponent = by_index[a], by_index[b], lanes[_BY_EXPONENT]
    st.fill(by_a, 0.0)
    st.fill(by_b, 0.0)
    for j in range(len(value)):
        by_u = by_index[lay.AVAILABILITY + j] if common.has_availability else lanes[_BY_U]
        by_constant = 0.0
        if common.has_nearness:
            for n in range(width()):
                by_u[n] = value[j, n] * (
                    near[j, n] * (own[n] * (job[n] == j) + rival[n]) + later[n]
                )
                by_constant += by_u[n]
        else:
            for n in range(width()):
                by_u[n] = value[j, n] * ((own[n] if job[n] == j else 0.0) + rival[n] + later[n])
                by_constant += by_u[n]
        slopes.powers[period, j, 0] += by_constant
        if not common.has_utility:
            continue
        g, by_g = common.g[period, j], 0.0
        for n in range(width()):
            by_a[n] += by_u[n] * x[j, n]
            by_b[n] += by_u[n] * g
        for n in range(width()):
            by_exponent[n] += by_u[n] * indices[a, n] * slope[j, n]
            by_g += by_u[n] * indices[b, n]
        slopes.g[period, j] += by_g
        if common.degree:
            power = lanes[_POWER]
            for n in range(width()):
                power[n] = by_u[n]
            for p in range(1, common.degree + 1):
                factor = p * common.powers[period, j, p]
                for n in range(width()):
                    by_exponent[n] += factor * power[n] * slope[j, n]
                    power[n] *= x[j, n]
                slopes.powers[period, j, p] += st.dot(power, lanes[_ONES])


@stage
def _collect(
    layout: Layout,
    slot: int,
    value: np.ndarray,
    near: np.ndarray,
    lanes: np.ndarray,
    by_index: np.ndarray,
    gradient: np.ndarray,
) -> None:
    job, previous, jobs = layout.job[slot], layout.previous[slot], len(value)
    for k in range(len(gradient)):
        kind, first, column = layout.terms[k, 0], layout.terms[k, 1], layout.terms[k, 2]
        if kind == lay.LINEAR:
            covariate = lanes[_ONES] if column == lay.ONE else layout.design[slot, column]
            gradient[k] += st.dot(by_index[first], covariate)
        elif kind == lay.NEARNESS:
            total, pair = 0.0, layout.pairs[first]
            for j in range(jobs):
                for n in range(width()):
                    by_offer = lanes[_OWN, n] * (job[n] == j) + lanes[_RIVAL, n]
                    term = pair[np.uint64(min(previous[n], jobs - 1)), j] * (previous[n] < jobs)
                    total += by_offer * value[j, n] * near[j, n] * term
            gradient[k] += total


@stage
def _finish(
    theta: np.ndarray,
    layout: Layout,
    common: Common,
    slopes: _Slopes,
    lanes: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """From the slopes in what everyone shares to those in theta."""
    periods, jobs = layout.leisure.shape
    for k in range(len(theta)):
        kind, p, q = layout.terms[k, 0], layout.terms[k, 1], layout.terms[k, 2]
        if kind == lay.CONSUMPTION_EXPONENT:
            gradient[k] = st.dot(lanes[_BY_EXPONENT], lanes[_ONES])
        for t in range(periods):
            for j in range(jobs):
                if kind == lay.CONSTANT:
                    gradient[k] += slopes.powers[t, j, 0] * layout.loadings[k, j]
                elif kind == lay.PRODUCT:
                    by_power, g = slopes.powers[t, j, p], common.g[t, j]
                    gradient[k] += by_power * g**q
                    slopes.g[t, j] += by_power * theta[k] * q * g ** max(q - 1, 0)
    for k in range(len(theta)):
        if layout.terms[k, 0] == lay.LEISURE_EXPONENT:
            for t in range(periods):
                for j in range(jobs):
                    gradient[k] += slopes.g[t, j] * common.g_slope[t, j]
