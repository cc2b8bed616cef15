"""The likelihood of moves between jobs, with its gradient.

In the symbols of docs/models/persistence.md, someone of weight w moves from job i to job j over a
gap of k periods with probability Q = A / B:

    d = exp(-rho)       G = (1 - d^k) / (1 - d)       N_l = exp(phi z_il), and N_i = 1
    C = d^k D(t-1)      D(t) = C + G sum_l V_l
    A = G N_j V_j + [i = j] C
    B = G sum_l N_l V_l + C

The log likelihood L is the sum of w log Q. In a first row C = 0 and N = 1, and k is 1 for a fresh
start and infinite for a stationary one. The gradient is found backwards through each history, from
dL/dD = 0 at its last row. With r_l = w ([l = j] / A - 1 / B):

    dL/dC       = dL/dD(t) + r_i
    dL/dD(t-1)  = d^k dL/dC
    dL/dlog V_l = G V_l (dL/dD(t) + N_l r_l)
    dL/drho     = dG/drho sum_l V_l (dL/dD(t) + N_l r_l) - k C dL/dC
    dL/dphi     = G sum_l N_l V_l z_il r_l

In the code, D is `stock`, C is `carried`, G is `gap_factor`, and `d_name` is dL/dname. `stages`
defines log V. The arrays are those of `layout.Layout`, and:

    theta         parameters, fixed ones included
    weights       1 x people
    consumption   slots x jobs x WIDTH; in logs for Box-Cox utility
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.kernels import stages as st
from bayeswork.families.persistence.kernels.layout import Layout
from bayeswork.families.persistence.kernels.stages import SharedTerms
from bayeswork.numerics import WIDTH, even_runs, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, full, get, put, stream, where
from bayeswork.numerics.vector_math import allocating, inlined_stage, kernel, stage

# Rows of a slot's state, which the forward pass saves for the backward pass.
_RHO, _GAP_FACTOR, _GAP_DERIVATIVE, _DISCOUNT, _CARRIED, _SUM_V = range(6)
_D_NUMERATOR, _D_DENOMINATOR, _D_GAP_FACTOR = range(6, 9)
# Rows of what is held for each person.
_WEIGHT, _LOG_LIKELIHOOD, _D_EXPONENT, _D_LEISURE_EXPONENT = range(4)


class _LikelihoodWorkspace(NamedTuple):
    """Scratch arrays for one block. Each has a last axis of WIDTH beyond those stated."""

    indices: np.ndarray  # slots x rows of the index table
    x: np.ndarray  # slots x jobs: transformed consumption
    x_derivative: np.ndarray  # slots x jobs: the derivative of x in its exponent
    value: np.ndarray  # slots x jobs: V
    nearness: np.ndarray  # slots x jobs: N from the job before
    state: np.ndarray  # slots x rows of the state
    person: np.ndarray  # rows of what is held for each person
    d_index: np.ndarray  # rows of the index table, for the current slot
    d_powers: np.ndarray  # periods x jobs x power of x
    d_theta: np.ndarray  # theta


@allocating
def _workspace(layout: Layout, shared: SharedTerms) -> _LikelihoodWorkspace:
    slots, (periods, jobs) = st.most_slots(layout), layout.leisure.shape
    powers = shared.degree + 1
    return _LikelihoodWorkspace(
        st.tables(slots, lay.AVAILABILITY + jobs),
        st.tables(slots, jobs),
        st.tables(slots, jobs),
        st.tables(slots, jobs),
        st.tables(slots, jobs),
        st.tables(slots, _D_GAP_FACTOR + 1),
        vm.table(_D_LEISURE_EXPONENT + 1, WIDTH),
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
    """The weighted log likelihood, its gradient, and each person's own (1 x people).

    A linear rate of 0 or less gives minus infinity.
    """
    shape = (terms, loadings, pairs, leisure, options)
    layout = Layout(*shape, starts, period, people, design, gap, job, previous)
    shared = st.unpack(theta, layout)
    work = _workspace(layout, shared)
    gradient, pointwise = np.zeros(len(theta)), np.zeros(weights.shape)
    total = _all_blocks(theta, weights, consumption, layout, shared, work, pointwise)
    _gradient_in_theta(theta, layout, shared, work, gradient)
    return (total if np.isfinite(theta.sum()) else np.nan), gradient, pointwise


def split(data: list[np.ndarray], count: int) -> list[list[np.ndarray]]:
    """Divides the data among `count` threads, in runs of blocks with about equal work."""
    layout = Layout(*data[1:])
    starts, people = layout.starts, layout.people
    return [
        [data[0], *layout._replace(starts=starts[run.start : run.stop + 1], people=people[run])]
        for run in even_runs(np.diff(starts), count)
    ]


@stage
def _all_blocks(
    theta: np.ndarray,
    weights: np.ndarray,
    consumption: np.ndarray,
    layout: Layout,
    shared: SharedTerms,
    work: _LikelihoodWorkspace,
    pointwise: np.ndarray,
) -> float:
    """Runs both passes over every block, and returns the weighted log likelihood."""
    total = full(0.0)
    for block in range(len(layout.people)):
        first, stop, people = layout.starts[block], layout.starts[block + 1], layout.people[block]
        for n in range(WIDTH):
            work.person[_WEIGHT, n] = weights[0, np.uint64(people[n])] if people[n] >= 0 else 0.0
        log_q = _forward(theta, consumption, layout, shared, first, stop, work)
        total += where(log_q == -np.inf, log_q, log_q * get(work.person, _WEIGHT))
        put(log_q, work.person, _LOG_LIKELIHOOD)
        for n in range(WIDTH):
            if people[n] >= 0:
                pointwise[0, np.uint64(people[n])] = work.person[_LOG_LIKELIHOOD, n]
        _backward(layout, shared, first, stop, work)
    return simd.total(total)


@inlined_stage
def _forward(
    theta: np.ndarray,
    consumption: np.ndarray,
    layout: Layout,
    shared: SharedTerms,
    first: int,
    stop: int,
    work: _LikelihoodWorkspace,
) -> Lanes:
    """The log likelihood of each person in the block with slots `first` to `stop`."""
    log_q = scale = stock = full(0.0)
    # A first row has the number of jobs as its job before, so it counts only on request.
    limit = layout.leisure.shape[1] + layout.options[lay.FIRST_JOB_COUNTS]
    for slot in range(first, stop):
        local_slot, gap = slot - first, stream(layout.gap, slot)
        indices, value = work.indices[local_slot], work.value[local_slot]
        state = work.state[local_slot]
        st.linear_indices(theta, layout, shared, slot, indices)
        rho = st.rate(layout, get(indices, lay.RATE))
        if layout.options[lay.LINEAR_RATE]:
            log_q = where(get(indices, lay.RATE) > 0, log_q, -np.inf)
        gap_factor, gap_derivative = st.gap_factor(gap, rho)
        put(rho, state, _RHO)
        put(gap_factor, state, _GAP_FACTOR)
        put(gap_derivative, state, _GAP_DERIVATIVE)
        period = layout.period[slot]
        x, x_derivative = work.x[local_slot], work.x_derivative[local_slot]
        largest = st.utilities(shared, period, indices, consumption[slot], x, x_derivative, value)
        scale, discount = st.rescale(scale, stock, gap * rho, largest)
        total, carried = st.exponentiate(value, scale), discount * stock
        stock = carried + gap_factor * total
        put(discount, state, _DISCOUNT)
        put(carried, state, _CARRIED)
        put(total, state, _SUM_V)

        job, previous = stream(layout.job, slot), stream(layout.previous, slot)
        counts = where((gap > 0) & (previous < limit), 1.0, 0.0)
        d_numerator = d_denominator = d_gap_factor = full(0.0)
        if simd.total(counts):
            nearness = work.nearness[local_slot]
            chosen, offered = _chosen_and_offered(layout, shared, slot, value, nearness, total)
            numerator = gap_factor * chosen + where(job == previous, carried, 0.0)
            numerator = where(counts > 0, numerator, 1.0)
            inverse = 1.0 / where(counts > 0, gap_factor * offered + carried, 1.0)
            weight = counts * get(work.person, _WEIGHT)
            log_q += simd.log(numerator * inverse)
            d_numerator, d_denominator = weight / numerator, 0.0 - weight * inverse
            d_gap_factor = d_numerator * chosen + d_denominator * offered
        put(d_numerator, state, _D_NUMERATOR)
        put(d_denominator, state, _D_DENOMINATOR)
        put(d_gap_factor, state, _D_GAP_FACTOR)
    return log_q


@inlined_stage
def _chosen_and_offered(
    layout: Layout,
    shared: SharedTerms,
    slot: int,
    value: np.ndarray,
    nearness: np.ndarray,
    total: Lanes,
) -> tuple[Lanes, Lanes]:
    """N V of the chosen job, and its sum over all jobs. Fills `nearness` with N."""
    job, chosen, offered = get(layout.job, slot), full(0.0), full(0.0)
    if not shared.has_nearness:
        for j in range(len(value)):
            chosen = where(job == j, get(value, j), chosen)
        return chosen, total
    for n in range(WIDTH):
        before = np.uint64(layout.previous[slot, n])
        for j in range(len(value)):
            nearness[j, n] = shared.nearness[j, before]
    for j in range(len(value)):
        offer = get(value, j) * get(nearness, j)
        chosen, offered = where(job == j, offer, chosen), offered + offer
    return chosen, offered


@inlined_stage
def _backward(
    layout: Layout, shared: SharedTerms, first: int, stop: int, work: _LikelihoodWorkspace
) -> None:
    """Adds one block's derivatives to the workspace, from its last slot to its first."""
    d_stock = full(0.0)
    for slot in range(stop - 1, first - 1, -1):
        local_slot = slot - first
        state = work.state[local_slot]
        gap_factor = get(state, _GAP_FACTOR)
        d_numerator, d_denominator = get(state, _D_NUMERATOR), get(state, _D_DENOMINATOR)
        stays = get(layout.job, slot) == get(layout.previous, slot)
        d_carried = d_stock + d_denominator + where(stays, d_numerator, 0.0)
        d_gap_factor = get(state, _D_GAP_FACTOR) + d_stock * get(state, _SUM_V)
        d_rate = d_gap_factor * get(state, _GAP_DERIVATIVE)
        d_rate -= get(layout.gap, slot) * (d_carried * get(state, _CARRIED))
        if not layout.options[lay.LINEAR_RATE]:
            d_rate *= get(state, _RHO)
        put(d_rate, work.d_index, lay.RATE)
        via_numerator, via_denominator = gap_factor * d_numerator, gap_factor * d_denominator
        via_stock = gap_factor * d_stock
        _backward_utility(
            layout, shared, slot, local_slot, via_numerator, via_denominator, via_stock, work
        )
        d_stock = d_carried * get(state, _DISCOUNT)
        for run in range(len(shared.runs)):
            d_index = get(work.d_index, shared.runs[run, 0])
            for k in range(shared.runs[run, 1], shared.runs[run, 2]):
                add(d_index * st.covariate(layout, slot, k), work.d_theta, k)
        for k in range(len(layout.terms) if shared.has_nearness else 0):
            if layout.terms[k, 0] == lay.NEARNESS:
                _backward_nearness(
                    layout, slot, local_slot, k, via_numerator, via_denominator, work
                )


@inlined_stage
def _backward_utility(
    layout: Layout,
    shared: SharedTerms,
    slot: int,
    local_slot: int,
    via_numerator: Lanes,
    via_denominator: Lanes,
    via_stock: Lanes,
    work: _LikelihoodWorkspace,
) -> None:
    """Carries the derivatives in V back to the indices and exponents of utility.

    V enters the numerator if its job is chosen, the denominator, and the stock of later periods.
    The three `via` arguments are the derivatives in V along those routes, before nearness.
    """
    period, job = layout.period[slot], get(layout.job, slot)
    any_job = via_denominator + via_stock
    x, x_derivative = work.x[local_slot], work.x_derivative[local_slot]
    d_powers = work.d_powers[period]
    for j in range(len(x)):
        d_v = where(job == j, via_numerator + any_job, any_job)
        if shared.has_nearness:
            via_move = where(job == j, via_numerator + via_denominator, via_denominator)
            d_v = get(work.nearness, local_slot, j) * via_move + via_stock
        put(d_v * get(work.value, local_slot, j), work.d_index, lay.AVAILABILITY + j)
        add(d_v * get(work.value, local_slot, j), d_powers, j, 0)
    d_log_v = work.d_index[lay.AVAILABILITY :]
    g, g_derivative = shared.g[period], shared.g_derivative[period]
    d_a = d_b = d_exponent = d_g = full(0.0)
    utility_terms = len(d_log_v) if shared.has_utility else 0
    for j in range(utility_terms):
        d_a += get(d_log_v, j) * get(x, j)
        d_exponent += get(d_log_v, j) * get(x_derivative, j)
    for j in range(utility_terms):
        d_b += get(d_log_v, j) * g[j]
        d_g += get(d_log_v, j) * g_derivative[j]
    for j in range(len(d_log_v) if shared.degree > 0 else 0):
        term = get(d_log_v, j)
        for p in range(1, shared.degree + 1):
            derivative = p * shared.powers[period, j, p] * term * get(x_derivative, j)
            add(derivative, work.person, _D_EXPONENT)
            term *= get(x, j)
            add(term, d_powers, j, p)
    put(d_a, work.d_index, lay.CONSUMPTION)
    put(d_b, work.d_index, lay.LEISURE)
    add(d_exponent * get(work.indices, local_slot, lay.CONSUMPTION), work.person, _D_EXPONENT)
    add(d_g * get(work.indices, local_slot, lay.LEISURE), work.person, _D_LEISURE_EXPONENT)


@stage
def _backward_nearness(
    layout: Layout,
    slot: int,
    local_slot: int,
    k: int,
    via_numerator: Lanes,
    via_denominator: Lanes,
    work: _LikelihoodWorkspace,
) -> None:
    """Adds one slot's derivative in theta[k], a coefficient of nearness."""
    job, previous, pair = get(layout.job, slot), get(layout.previous, slot), layout.terms[k, 1]
    total, jobs = full(0.0), work.value.shape[1]
    for j in range(jobs):
        term = full(0.0)
        for i in range(jobs):
            if layout.pairs[pair, i, j]:
                term = where(previous == i, layout.pairs[pair, i, j], term)
        offer = get(work.value, local_slot, j) * get(work.nearness, local_slot, j)
        total += where(job == j, via_numerator + via_denominator, via_denominator) * offer * term
    add(total, work.d_theta, k)


@stage
def _gradient_in_theta(
    theta: np.ndarray,
    layout: Layout,
    shared: SharedTerms,
    work: _LikelihoodWorkspace,
    gradient: np.ndarray,
) -> None:
    """Sums the lanes, and carries the derivatives in the shared terms back to theta."""
    periods, jobs = layout.leisure.shape
    d_leisure_exponent = simd.total(get(work.person, _D_LEISURE_EXPONENT))
    for k in range(len(theta)):
        kind, p, q = layout.terms[k, 0], layout.terms[k, 1], layout.terms[k, 2]
        gradient[k] = simd.total(get(work.d_theta, k))
        for t in range(periods):
            for j in range(jobs):
                if kind == lay.CONSTANT and layout.loadings[k, j]:
                    gradient[k] += simd.total(get(work.d_powers, t, j, 0)) * layout.loadings[k, j]
                elif kind == lay.PRODUCT:
                    d_power, g = simd.total(get(work.d_powers, t, j, p)), shared.g[t, j]
                    gradient[k] += d_power * g**q
                    derivative = q * g ** max(q - 1, 0) * shared.g_derivative[t, j]
                    d_leisure_exponent += d_power * theta[k] * derivative
    for k in range(len(theta)):
        if layout.terms[k, 0] == lay.CONSUMPTION_EXPONENT:
            gradient[k] = simd.total(get(work.person, _D_EXPONENT))
        elif layout.terms[k, 0] == lay.LEISURE_EXPONENT:
            gradient[k] = d_leisure_exponent
