"""Expected jobs, moves and incomes under several reforms, for each posterior draw.

The chances p of a person's jobs are carried forward by Q. With C, G and N as in `likelihood`:

    B_i    = C + G sum_l N_il V_l
    p_j(t) = C p_j(t-1) / B_j + G V_j sum_i N_ij p_i(t-1) / B_i

An expected amount is the sum of p_j times its value in job j. After a person's last row V and rho
are held. In the long run D = sum_l V_l / (1 - d), and p_j is proportional to V_j B_j.
`expectation_arrays` gives the shapes of the inputs.
"""

import numpy as np

from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.kernels import stages as st
from bayeswork.families.persistence.kernels.expectation_arrays import (
    AMOUNTS,
    CARRIED,
    RHO,
    SCALE,
    STOCK,
    BlockRun,
    ExpectationWorkspace,
    ParameterDraws,
    ReformArrays,
    workspace,
)
from bayeswork.families.persistence.kernels.layout import Layout
from bayeswork.families.persistence.kernels.stages import SharedTerms
from bayeswork.numerics import simd
from bayeswork.numerics.simd import Lanes, clear, full, get, larger, put, smaller, where
from bayeswork.numerics.vector_math import inlined_stage, kernel, stage


@kernel
def accumulate(
    layout: Layout,
    draws: ParameterDraws,
    reforms: ReformArrays,
    chunk: BlockRun,
    totals: np.ndarray,
    flows: np.ndarray,
) -> None:
    """Adds the weighted results of a run of people to `totals` and `flows`.

    Both begin with draws x reforms x weightings. `totals` goes on with (periods, steps ahead, the
    long run, groups at their last row) x results; `flows`, with flow tables x from x to.
    """
    work = workspace(st.most_slots(layout), layout.leisure.shape[1])
    shared_by_draw = [st.unpack(draws.theta[draw], layout) for draw in range(len(totals))]
    for b in range(len(chunk.members)):
        for d in range(len(totals)):
            _block(
                layout, shared_by_draw[d], draws, d, reforms, chunk, b, work, totals[d], flows[d]
            )


@stage
def _block(
    layout: Layout,
    shared: SharedTerms,
    draws: ParameterDraws,
    draw: int,
    reforms: ReformArrays,
    chunk: BlockRun,
    b: int,
    work: ExpectationWorkspace,
    totals: np.ndarray,
    flows: np.ndarray,
) -> None:
    """Adds the results of block `b` under every reform, for one draw."""
    first, stop = layout.starts[chunk.first_block + b], layout.starts[chunk.first_block + b + 1]
    periods, offset = len(layout.leisure), layout.starts[chunk.first_block]
    weight, factors = get(chunk.members, b, 0), draws.factors[draw]
    for slot in range(first, stop):
        st.linear_indices(draws.theta[draw], layout, shared, slot, work.indices[slot - first])
        coefficients = draws.wage[draw, layout.period[slot]]
        _relative_wages(coefficients, chunk.wage_design[slot - offset], work.wage[slot - first])
    for r in range(len(totals)):
        clear(work.chance)
        clear(work.state)
        for slot in range(first, stop):
            s, t, last = slot - first, layout.period[slot], get(chunk.is_last, slot - offset)
            budget, rate = chunk.budgets[r, slot - offset], draws.flat_rate[draw, r]
            _amounts_by_job(shared, reforms, r, t, budget, draws.variance[draw, t], rate, work, s)
            _one_period(layout, shared, reforms.start, r, slot, s, last, work)
            for w in range(len(factors)):
                present = where(get(layout.gap, slot) > 0, weight * get(factors, w, b), 0.0)
                _add_up(work.result, present, totals[r, w, t])
                if s > 0:
                    _count_moves(shared, present, work, flows[r, w, reforms.flow_table[t]])
        _look_ahead(shared, r, stop - first, work)
        for w in range(len(factors)):
            for moment in range(len(work.ahead)):
                sums = totals[r, w, periods + moment]
                _add_up(work.ahead[moment], weight * get(factors, w, b), sums)
            for group in range(chunk.members.shape[1]):
                sums = totals[r, w, periods + len(work.ahead) + group]
                _add_up(work.final_result, get(chunk.members, b, group) * get(factors, w, b), sums)


@inlined_stage
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for row in range(len(target)):
        put(get(source, row), target, row)


@inlined_stage
def _copy_where(target: np.ndarray, source: np.ndarray, chosen: Lanes) -> None:
    for row in range(len(target)):
        put(where(chosen > 0, get(source, row), get(target, row)), target, row)


@inlined_stage
def _add_up(result: np.ndarray, weight: Lanes, sums: np.ndarray) -> None:
    for row in range(len(result)):
        sums[row] += simd.total(get(result, row) * weight)


@inlined_stage
def _relative_wages(coefficients: np.ndarray, design: np.ndarray, wage: np.ndarray) -> None:
    """Fills `wage` (jobs x WIDTH) with the expected wage over its central value."""
    for j in range(len(wage)):
        index = full(0.0)
        for k in range(len(design)):
            index += coefficients[j, k] * get(design, k)
        put(simd.exp(index), wage, j)


@inlined_stage
def _amounts_by_job(
    shared: SharedTerms,
    reforms: ReformArrays,
    r: int,
    period: int,
    budgets: np.ndarray,
    variance: np.ndarray,
    flat_rate: float,
    work: ExpectationWorkspace,
    s: int,
) -> None:
    """Fills `work.amounts` with hours, incomes and log V in every job, under reform `r`."""
    amounts, consumption, per_unit = work.amounts, work.scratch[0], 1.0 / reforms.unit
    for j in range(len(consumption)):
        put(full(reforms.hours[period, j]), amounts, lay.HOURS, j)
        if not shared.has_utility:
            continue
        change = reforms.wages[r, period, j] * get(work.wage, s, j) - 1.0
        # The square is damped, because far from the centre a budget is linear again.
        square = change * change / (1.0 + larger(change, 0.0 - change)) + variance[j]
        extra = get(budgets, j, lay.PAY) * change
        taxed = reforms.flat[r, period] * (get(budgets, j, lay.TAXABLE) + extra)
        income = get(budgets, j, lay.NET) + get(budgets, j, lay.FIRST_ORDER) * change
        income += get(budgets, j, lay.SECOND_ORDER) * square - flat_rate * taxed
        put(taxed, amounts, lay.TAXED, j)
        put(income, amounts, lay.INCOME, j)
        put(get(budgets, j, lay.OWN_EARNINGS) + extra, amounts, lay.EARNINGS, j)
        put(get(budgets, j, lay.GROSS) + extra - income, amounts, lay.REVENUE, j)
        surplus = income - reforms.subsistence
        if shared.box_cox:
            put(simd.log(larger(surplus, reforms.floor) * per_unit), consumption, j)
        else:
            put(surplus * per_unit, consumption, j)
    utility, indices = amounts[lay.UTILITY], work.indices[s]
    st.utilities(shared, period, indices, consumption, work.scratch[1], work.scratch[2], utility)
    for j in range(len(utility)):
        simd.add(full(reforms.openings[r, period, j]), utility, j)


@inlined_stage
def _one_period(
    layout: Layout,
    shared: SharedTerms,
    start: int,
    r: int,
    slot: int,
    s: int,
    is_last: Lanes,
    work: ExpectationWorkspace,
) -> None:
    """Carries the chances of the jobs through one period, and fills `work.result`."""
    gap, previous, job = get(layout.gap, slot), get(layout.previous, slot), get(layout.job, slot)
    amounts, chance, jobs = work.amounts, work.chance, len(work.chance)
    is_first_job = where((gap > 0) & (previous == jobs), 1.0 * (start != lay.PREDICTED), 0.0)
    begins, ends = simd.total(is_first_job) > 0, simd.total(is_last) > 0
    for kind in range(AMOUNTS):
        if ends:
            _copy_where(work.final[kind], amounts[kind], is_last)
        if begins and r == 0:
            _copy(work.baseline[s, kind], amounts[kind])
        elif begins:  # a first row comes before the reform
            _copy_where(amounts[kind], work.baseline[s, kind], is_first_job)
    _update_stock(
        gap, st.rate(layout, get(work.indices, s, lay.RATE)), amounts[lay.UTILITY], work.state
    )
    if start == lay.STEPWISE:
        for j in range(jobs):
            put(where(previous == j, 1.0, 0.0), chance, j)
    movers = _move(shared, amounts[lay.UTILITY], get(work.state, CARRIED), work)
    put(where(previous < jobs, movers, 0.0), work.result, lay.MOVERS)
    if begins:
        for j in range(jobs):
            put(where(is_first_job > 0, where(job == j, 1.0, 0.0), get(chance, j)), chance, j)
    _expect(amounts, r, s, work)
    if ends:
        _copy_where(work.final_result, work.result, is_last)
        _copy_where(work.final_state, work.state, is_last)


@inlined_stage
def _update_stock(gap: Lanes, rho: Lanes, value: np.ndarray, state: np.ndarray) -> None:
    """Turns log V into G V in place, and updates the stock D in `state`."""
    largest, stock = full(-np.inf), get(state, STOCK)
    for j in range(len(value)):
        largest = larger(get(value, j), largest)
    scale, discount = st.rescale(get(state, SCALE), stock, gap * rho, largest)
    gap_factor, total = st.gap_factor(gap, rho)[0], st.exponentiate(value, scale)
    for j in range(len(value)):
        put(gap_factor * get(value, j), value, j)
    put(rho, state, RHO)
    put(scale, state, SCALE)
    put(discount * stock, state, CARRIED)
    put(discount * stock + gap_factor * total, state, STOCK)


@inlined_stage
def _denominator(shared: SharedTerms, value: np.ndarray, carried: Lanes, before: int) -> Lanes:
    """B for moves from the job `before`."""
    total = carried + 1e-300  # before a person's first row everything is 0
    for j in range(len(value)):
        total += shared.nearness[j, before] * get(value, j)
    return total


@inlined_stage
def _move(
    shared: SharedTerms, value: np.ndarray, carried: Lanes, work: ExpectationWorkspace
) -> Lanes:
    """Multiplies the chances by Q in place, and returns the chance of a change of job."""
    chance, leaving, movers, inverse = work.chance, work.leaving, full(1.0), full(0.0)
    for i in range(len(chance)):
        if shared.has_nearness or i == 0:
            inverse = 1.0 / _denominator(shared, value, carried, i)
        put(get(chance, i) * inverse, leaving, i)
        movers -= get(leaving, i) * (carried + get(value, i))
    for j in range(len(chance)):
        inflow = inverse
        if shared.has_nearness:
            inflow = full(0.0)
            for i in range(len(chance)):
                inflow += shared.nearness[j, i] * get(leaving, i)
        put(carried * get(leaving, j) + get(value, j) * inflow, chance, j)
    return movers


@inlined_stage
def _expect(amounts: np.ndarray, r: int, moment: int, work: ExpectationWorkspace) -> None:
    """Fills `work.result`. The mechanical revenue uses the baseline's chances."""
    result, chance, jobs = work.result, work.chance, len(work.chance)
    if r == 0:
        _copy(work.baseline_chance[moment], chance)
    for kind in range(lay.HOURS, lay.MECHANICAL + 1):
        shares = work.baseline_chance[moment] if kind == lay.MECHANICAL else chance
        amount, mean = amounts[lay.REVENUE if kind == lay.MECHANICAL else kind], full(0.0)
        for j in range(jobs):
            mean += get(shares, j) * get(amount, j)
        put(mean, result, kind)
    for j in range(jobs):
        put(get(chance, j), result, lay.SHARES + j)
        put(get(amounts, lay.INCOME, j), result, lay.SHARES + jobs + j)


@inlined_stage
def _count_moves(
    shared: SharedTerms, weight: Lanes, work: ExpectationWorkspace, moves: np.ndarray
) -> None:
    """Adds the latest step's expected moves to `moves` (from x to)."""
    for i in range(len(moves)):
        leaving = get(work.leaving, i) * weight
        moves[i, i] += simd.total(leaving * get(work.state, CARRIED))
        for j in range(len(moves)):
            arriving = simd.total(leaving * get(work.amounts, lay.UTILITY, j))
            moves[i, j] += shared.nearness[j, i] * arriving


@inlined_stage
def _look_ahead(shared: SharedTerms, r: int, slots: int, work: ExpectationWorkspace) -> None:
    """Fills `work.ahead`, holding the covariates and budgets of each person's last row."""
    state, value, total = work.final_state, work.final[lay.UTILITY], full(0.0)
    rho, stock, done = get(state, RHO), get(state, STOCK), 0
    decay = simd.exp(0.0 - rho)
    for j in range(len(value)):
        put(get(work.final_result, lay.SHARES + j), work.chance, j)
        relative = larger(get(value, j) - get(state, SCALE), -st.UTILITY_RANGE)
        put(simd.exp_in_range(smaller(relative, 100.0)), value, j)
        total += get(value, j)
    for moment in range(len(lay.AHEAD) + 1):
        if moment == len(lay.AHEAD):
            stock = total / simd.complement(larger(rho, st.LEAST_RATE), decay)
            _long_run(shared, value, decay * stock, work.chance)
        steps = lay.AHEAD[moment] - done if moment < len(lay.AHEAD) else 1
        for _ in range(steps):
            put(_move(shared, value, decay * stock, work), work.result, lay.MOVERS)
            stock, done = decay * stock + total, done + 1
        _expect(work.final, r, slots + moment, work)
        _copy(work.ahead[moment], work.result)


@inlined_stage
def _long_run(shared: SharedTerms, value: np.ndarray, carried: Lanes, chance: np.ndarray) -> None:
    """Fills `chance` with the long run: nearness is symmetric, so it has a closed form."""
    total, unit = full(0.0), 1.0 / _denominator(shared, value, carried, 0)
    for j in range(len(chance)):
        share = get(value, j)
        if shared.has_nearness:
            share *= _denominator(shared, value, carried, j) * unit
        put(share, chance, j)
        total += share
    inverse = 1.0 / total
    for j in range(len(chance)):
        put(get(chance, j) * inverse, chance, j)
