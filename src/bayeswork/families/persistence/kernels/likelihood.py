"""The likelihood of moves between jobs, with its gradient, by person.

A move has probability (fresh V'[job] + stays carry) / (carry + fresh sum of V'). A name that
starts with `by` is a slope of the log likelihood.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.kernels import stages as st
from bayeswork.families.persistence.kernels.layout import Layout
from bayeswork.families.persistence.kernels.stages import Common
from bayeswork.numerics import WIDTH, even_runs, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, full, get, put, stream, where
from bayeswork.numerics.vector_math import allocating, inlined_stage, kernel, stage

# Rows of what the way back needs of a slot.
_RHO, _FRESH, _FRESH_SLOPE, _KEPT, _CARRY, _SUM, _BY_TOP, _BY_BOTTOM, _BY_FRESH = range(9)
_WEIGHT, _LOG, _BY_EXPONENT, _BY_LEISURE_EXPONENT = range(4)


class _Work(NamedTuple):
    """The first six are by slot."""

    indices: np.ndarray
    x: np.ndarray
    slope: np.ndarray
    value: np.ndarray
    near: np.ndarray
    state: np.ndarray
    person: np.ndarray
    by_index: np.ndarray
    by_powers: np.ndarray  # periods x jobs x power of x
    by_theta: np.ndarray


@allocating
def _workspace(layout: Layout, common: Common) -> _Work:
    slots, (periods, jobs) = st.most_slots(layout), layout.leisure.shape
    powers = common.degree + 1
    return _Work(
        st.tables(slots, lay.AVAILABILITY + jobs),
        st.tables(slots, jobs),
        st.tables(slots, jobs),
        st.tables(slots, jobs),
        st.tables(slots, jobs),
        st.tables(slots, _BY_FRESH + 1),
        vm.table(_BY_LEISURE_EXPONENT + 1, WIDTH),
        vm.table(lay.AVAILABILITY + jobs, WIDTH),
        st.tables(periods * jobs, powers).reshape((periods, jobs, powers, WIDTH)),
        vm.table(len(layout.terms), WIDTH),
    )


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
    common = st.unpack(theta, layout)
    work, gradient, pointwise = (
        _workspace(layout, common),
        np.zeros(len(theta)),
        np.zeros(weights.shape),
    )
    total = _blocks(theta, weights, consumption, layout, common, work, pointwise)
    _finish(theta, layout, common, work, gradient)
    return (total if np.isfinite(theta.sum()) else np.nan), gradient, pointwise


def split(data: list[np.ndarray], count: int) -> list[list[np.ndarray]]:
    layout = Layout(*data[1:])
    starts, people = layout.starts, layout.people
    return [
        [data[0], *layout._replace(starts=starts[run.start : run.stop + 1], people=people[run])]
        for run in even_runs(np.diff(starts), count)
    ]


@stage
def _blocks(
    theta: np.ndarray,
    weights: np.ndarray,
    consumption: np.ndarray,
    layout: Layout,
    common: Common,
    work: _Work,
    pointwise: np.ndarray,
) -> float:
    total = full(0.0)
    for block in range(len(layout.people)):
        first, stop, people = layout.starts[block], layout.starts[block + 1], layout.people[block]
        for n in range(WIDTH):
            work.person[_WEIGHT, n] = weights[0, np.uint64(people[n])] if people[n] >= 0 else 0.0
        logs = _forward(theta, consumption, layout, common, first, stop, work)
        total += where(logs == -np.inf, logs, logs * get(work.person, _WEIGHT))
        put(logs, work.person, _LOG)
        for n in range(WIDTH):
            if people[n] >= 0:
                pointwise[0, np.uint64(people[n])] = work.person[_LOG, n]
        _backward(layout, common, first, stop, work)
    return simd.total(total)


@inlined_stage
def _forward(
    theta: np.ndarray,
    consumption: np.ndarray,
    layout: Layout,
    common: Common,
    first: int,
    stop: int,
    work: _Work,
) -> Lanes:
    logs = scale = stock = full(0.0)
    limit = layout.leisure.shape[1] + layout.options[lay.FIRST_JOB_COUNTS]
    for slot in range(first, stop):
        s, gap = slot - first, stream(layout.gap, slot)
        indices, value, state = work.indices[s], work.value[s], work.state[s]
        st.linear_indices(theta, layout, common, slot, indices)
        rho = st.rate(layout, get(indices, lay.RATE))
        if layout.options[lay.LINEAR_RATE]:
            logs = where(get(indices, lay.RATE) > 0, logs, -np.inf)
        fresh, fresh_slope = st.freshness(gap, rho)
        put(rho, state, _RHO)
        put(fresh, state, _FRESH)
        put(fresh_slope, state, _FRESH_SLOPE)
        period = layout.period[slot]
        best = st.utilities(
            common, period, indices, consumption[slot], work.x[s], work.slope[s], value
        )
        scale, kept = st.rescale(scale, stock, gap * rho, best)
        total, carry = st.exponentiate(value, scale), kept * stock
        stock = carry + fresh * total
        put(kept, state, _KEPT)
        put(carry, state, _CARRY)
        put(total, state, _SUM)

        job, previous = stream(layout.job, slot), stream(layout.previous, slot)
        counts = where((gap > 0) & (previous < limit), 1.0, 0.0)
        by_top = by_bottom = by_fresh = full(0.0)
        if simd.total(counts):
            chosen, offered = _offers(layout, common, slot, value, work.near[s], total)
            top = where(counts > 0, fresh * chosen + where(job == previous, carry, 0.0), 1.0)
            inverse = 1.0 / where(counts > 0, fresh * offered + carry, 1.0)
            weight = counts * get(work.person, _WEIGHT)
            logs += simd.log(top * inverse)
            by_top, by_bottom = weight / top, 0.0 - weight * inverse
            by_fresh = by_top * chosen + by_bottom * offered
        put(by_top, state, _BY_TOP)
        put(by_bottom, state, _BY_BOTTOM)
        put(by_fresh, state, _BY_FRESH)
    return logs


@inlined_stage
def _offers(
    layout: Layout, common: Common, slot: int, value: np.ndarray, near: np.ndarray, total: Lanes
) -> tuple[Lanes, Lanes]:
    """V' of the chosen job, and the sum of V'."""
    job, chosen, offered = get(layout.job, slot), full(0.0), full(0.0)
    if not common.has_nearness:
        for j in range(len(value)):
            chosen = where(job == j, get(value, j), chosen)
        return chosen, total
    for n in range(WIDTH):
        before = np.uint64(layout.previous[slot, n])
        for j in range(len(value)):
            near[j, n] = common.near[j, before]
    for j in range(len(value)):
        offer = get(value, j) * get(near, j)
        chosen, offered = where(job == j, offer, chosen), offered + offer
    return chosen, offered


@inlined_stage
def _backward(layout: Layout, common: Common, first: int, stop: int, work: _Work) -> None:
    by_stock = full(0.0)
    for slot in range(stop - 1, first - 1, -1):
        state = work.state[slot - first]
        fresh, by_top, by_bottom = get(state, _FRESH), get(state, _BY_TOP), get(state, _BY_BOTTOM)
        stays = get(layout.job, slot) == get(layout.previous, slot)
        by_carry = by_stock + by_bottom + where(stays, by_top, 0.0)
        by_rate = (get(state, _BY_FRESH) + by_stock * get(state, _SUM)) * get(state, _FRESH_SLOPE)
        by_rate -= get(layout.gap, slot) * (by_carry * get(state, _CARRY))
        if not layout.options[lay.LINEAR_RATE]:
            by_rate *= get(state, _RHO)
        put(by_rate, work.by_index, lay.RATE)
        own, rival = fresh * by_top, fresh * by_bottom
        _through_jobs(layout, common, slot, slot - first, own, rival, fresh * by_stock, work)
        by_stock = by_carry * get(state, _KEPT)
        for run in range(len(common.runs)):
            by_index = get(work.by_index, common.runs[run, 0])
            for k in range(common.runs[run, 1], common.runs[run, 2]):
                add(by_index * st.covariate(layout, slot, k), work.by_theta, k)
        for k in range(len(layout.terms) if common.has_nearness else 0):
            if layout.terms[k, 0] == lay.NEARNESS:
                _through_nearness(layout, slot, slot - first, k, own, rival, work)


@inlined_stage
def _through_jobs(
    layout: Layout,
    common: Common,
    slot: int,
    s: int,
    own: Lanes,
    rival: Lanes,
    later: Lanes,
    work: _Work,
) -> None:
    """V acts as the chosen job, as a rival to it, and through the stock on later periods."""
    period, job, any_job = layout.period[slot], get(layout.job, slot), rival + later
    x, slope, by_powers = work.x[s], work.slope[s], work.by_powers[period]
    for j in range(len(x)):
        by_v = where(job == j, own + any_job, any_job)
        if common.has_nearness:
            by_v = get(work.near, s, j) * where(job == j, own + rival, rival) + later
        put(by_v * get(work.value, s, j), work.by_index, lay.AVAILABILITY + j)
        add(by_v * get(work.value, s, j), by_powers, j, 0)
    by_u, g, g_slope = work.by_index[lay.AVAILABILITY :], common.g[period], common.g_slope[period]
    by_a = by_b = by_x = by_g = full(0.0)
    for j in range(len(by_u) * common.has_utility):
        by_a += get(by_u, j) * get(x, j)
        by_x += get(by_u, j) * get(slope, j)
    for j in range(len(by_u) * common.has_utility):
        by_b += get(by_u, j) * g[j]
        by_g += get(by_u, j) * g_slope[j]
    for j in range(len(by_u) * (common.degree > 0)):
        term = get(by_u, j)
        for p in range(1, common.degree + 1):
            add(p * common.powers[period, j, p] * term * get(slope, j), work.person, _BY_EXPONENT)
            term *= get(x, j)
            add(term, by_powers, j, p)
    put(by_a, work.by_index, lay.CONSUMPTION)
    put(by_b, work.by_index, lay.LEISURE)
    add(by_x * get(work.indices, s, lay.CONSUMPTION), work.person, _BY_EXPONENT)
    add(by_g * get(work.indices, s, lay.LEISURE), work.person, _BY_LEISURE_EXPONENT)


@stage
def _through_nearness(
    layout: Layout, slot: int, s: int, k: int, own: Lanes, rival: Lanes, work: _Work
) -> None:
    job, previous, pair = get(layout.job, slot), get(layout.previous, slot), layout.terms[k, 1]
    total, jobs = full(0.0), work.value.shape[1]
    for j in range(jobs):
        term = full(0.0)
        for i in range(jobs):
            if layout.pairs[pair, i, j]:
                term = where(previous == i, layout.pairs[pair, i, j], term)
        offer = get(work.value, s, j) * get(work.near, s, j)
        total += where(job == j, own + rival, rival) * offer * term
    add(total, work.by_theta, k)


@stage
def _finish(
    theta: np.ndarray, layout: Layout, common: Common, work: _Work, gradient: np.ndarray
) -> None:
    """From the slopes in what everyone shares to those in theta."""
    periods, jobs = layout.leisure.shape
    by_leisure_exponent = simd.total(get(work.person, _BY_LEISURE_EXPONENT))
    for k in range(len(theta)):
        kind, p, q = layout.terms[k, 0], layout.terms[k, 1], layout.terms[k, 2]
        gradient[k] = simd.total(get(work.by_theta, k))
        for t in range(periods):
            for j in range(jobs):
                if kind == lay.CONSTANT and layout.loadings[k, j]:
                    gradient[k] += simd.total(get(work.by_powers, t, j, 0)) * layout.loadings[k, j]
                elif kind == lay.PRODUCT:
                    by_power, g = simd.total(get(work.by_powers, t, j, p)), common.g[t, j]
                    gradient[k] += by_power * g**q
                    in_exponent = q * g ** max(q - 1, 0) * common.g_slope[t, j]
                    by_leisure_exponent += by_power * theta[k] * in_exponent
    for k in range(len(theta)):
        if layout.terms[k, 0] == lay.CONSUMPTION_EXPONENT:
            gradient[k] = simd.total(get(work.person, _BY_EXPONENT))
        elif layout.terms[k, 0] == lay.LEISURE_EXPONENT:
            gradient[k] = by_leisure_exponent
