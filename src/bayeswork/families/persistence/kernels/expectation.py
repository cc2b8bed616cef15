"""Expected jobs, moves and incomes under several reforms, for each posterior draw."""

from typing import NamedTuple

import numpy as np

from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.kernels import stages as st
from bayeswork.families.persistence.kernels.layout import Layout
from bayeswork.families.persistence.kernels.stages import Common
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, clear, full, get, larger, put, smaller, where
from bayeswork.numerics.vector_math import allocating, inlined_stage, kernel, stage

_AMOUNTS = lay.MECHANICAL


class Draws(NamedTuple):
    theta: np.ndarray  # draws first, in all of these
    wage: np.ndarray  # periods x jobs x terms: the log expected wage less its central value
    variance: np.ndarray  # periods x jobs: likewise for the variance of the log wage
    flat_rate: np.ndarray  # by reform
    factors: np.ndarray  # weightings x the chunk's blocks x WIDTH: on people's weights


class Reforms(NamedTuple):
    """The first reform is the baseline."""

    start: int
    subsistence: float
    floor: float
    unit: float
    hours: np.ndarray  # periods x jobs
    wages: np.ndarray  # reforms x periods x jobs: factors that the budgets do not yet hold
    openings: np.ndarray  # likewise, in logs
    flat: np.ndarray  # reforms x periods: 1 where a flat tax is levied
    flow_table: np.ndarray  # by period: where its moves are added up


class Chunk(NamedTuple):
    """A run of blocks; slots and blocks count from its first."""

    first_block: int
    budgets: np.ndarray  # reforms x slots x jobs x rows x WIDTH
    wage_design: np.ndarray  # slots x terms x WIDTH
    is_last: np.ndarray  # slots x WIDTH
    members: np.ndarray  # blocks x groups x WIDTH, as weights; everyone is in the first group


class _Work(NamedTuple):
    indices: np.ndarray  # by slot
    wage: np.ndarray  # by slot: the expected wage over its central value
    usual: np.ndarray  # by slot: the baseline's amounts
    usual_chance: np.ndarray  # by slot, then by period ahead
    amounts: np.ndarray
    state: np.ndarray
    result: np.ndarray
    final: np.ndarray  # the last three, as they were in a person's last row
    final_state: np.ndarray
    final_result: np.ndarray
    ahead: np.ndarray  # the result at each step ahead, and in the long run
    chance: np.ndarray
    leaving: np.ndarray  # the chance of a job, over the denominator of moves from it
    scratch: np.ndarray


_RHO, _SCALE, _CARRY, _STOCK = range(4)  # rows of the state


@allocating
def _workspace(slots: int, jobs: int) -> _Work:
    rows = lay.SHARES + 2 * jobs
    return _Work(
        st.tables(slots, lay.AVAILABILITY + jobs),
        st.tables(slots, jobs),
        st.tables(slots * _AMOUNTS, jobs).reshape((slots, _AMOUNTS, jobs, WIDTH)),
        st.tables(slots + len(lay.AHEAD) + 1, jobs),
        st.tables(_AMOUNTS, jobs),
        vm.table(_STOCK + 1, WIDTH),
        vm.table(rows, WIDTH),
        st.tables(_AMOUNTS, jobs),
        vm.table(_STOCK + 1, WIDTH),
        vm.table(rows, WIDTH),
        st.tables(len(lay.AHEAD) + 1, rows),
        vm.table(jobs, WIDTH),
        vm.table(jobs, WIDTH),
        st.tables(3, jobs),
    )


@kernel
def accumulate(
    layout: Layout,
    draws: Draws,
    reforms: Reforms,
    chunk: Chunk,
    totals: np.ndarray,
    flows: np.ndarray,
) -> None:
    """Adds to weighted sums by draw, reform and weighting.

    `totals` has results for each period, each step ahead and each group at its last row.
    `flows` has moves, from x to.
    """
    work = _workspace(st.most_slots(layout), layout.leisure.shape[1])
    commons = [st.unpack(draws.theta[draw], layout) for draw in range(len(totals))]
    for b in range(len(chunk.members)):
        for d in range(len(totals)):
            _block(layout, commons[d], draws, d, reforms, chunk, b, work, totals[d], flows[d])


@stage
def _block(
    layout: Layout,
    common: Common,
    draws: Draws,
    draw: int,
    reforms: Reforms,
    chunk: Chunk,
    b: int,
    work: _Work,
    totals: np.ndarray,
    flows: np.ndarray,
) -> None:
    first, stop = layout.starts[chunk.first_block + b], layout.starts[chunk.first_block + b + 1]
    periods, offset = len(layout.leisure), layout.starts[chunk.first_block]
    weight, factors = get(chunk.members, b, 0), draws.factors[draw]
    for slot in range(first, stop):
        st.linear_indices(draws.theta[draw], layout, common, slot, work.indices[slot - first])
        coefficients = draws.wage[draw, layout.period[slot]]
        _wages(coefficients, chunk.wage_design[slot - offset], work.wage[slot - first])
    for r in range(len(totals)):
        clear(work.chance)
        clear(work.state)
        for slot in range(first, stop):
            s, t, last = slot - first, layout.period[slot], get(chunk.is_last, slot - offset)
            budget, rate = chunk.budgets[r, slot - offset], draws.flat_rate[draw, r]
            _price(common, reforms, r, t, budget, draws.variance[draw, t], rate, work, s)
            _live(layout, common, reforms.start, r, slot, s, last, work)
            for w in range(len(factors)):
                present = where(get(layout.gap, slot) > 0, weight * get(factors, w, b), 0.0)
                _add_up(work.result, present, totals[r, w, t])
                if s:
                    _count_moves(common, present, work, flows[r, w, reforms.flow_table[t]])
        _look_ahead(common, r, stop - first, work)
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
def _wages(coefficients: np.ndarray, design: np.ndarray, wage: np.ndarray) -> None:
    for j in range(len(wage)):
        index = full(0.0)
        for k in range(len(design)):
            index += coefficients[j, k] * get(design, k)
        put(simd.exp(index), wage, j)


@inlined_stage
def _price(
    common: Common,
    reforms: Reforms,
    r: int,
    period: int,
    budgets: np.ndarray,
    variance: np.ndarray,
    flat_rate: float,
    work: _Work,
    s: int,
) -> None:
    """The amounts in every job."""
    amounts, consumption, per_unit = work.amounts, work.scratch[0], 1.0 / reforms.unit
    for j in range(len(consumption)):
        put(full(reforms.hours[period, j]), amounts, lay.HOURS, j)
        if not common.has_utility:
            continue
        change = reforms.wages[r, period, j] * get(work.wage, s, j) - 1.0
        # Far from the centre a budget is straight again.
        square = change * change / (1.0 + larger(change, 0.0 - change)) + variance[j]
        extra = get(budgets, j, lay.PAY) * change
        taxed = reforms.flat[r, period] * (get(budgets, j, lay.TAXABLE) + extra)
        income = get(budgets, j, lay.NET) + get(budgets, j, lay.SLOPE) * change
        income += get(budgets, j, lay.BEND) * square - flat_rate * taxed
        put(taxed, amounts, lay.TAXED, j)
        put(income, amounts, lay.INCOME, j)
        put(get(budgets, j, lay.OWN) + extra, amounts, lay.EARNINGS, j)
        put(get(budgets, j, lay.GROSS) + extra - income, amounts, lay.REVENUE, j)
        spare = income - reforms.subsistence
        if common.box_cox:
            put(simd.log(larger(spare, reforms.floor) * per_unit), consumption, j)
        else:
            put(spare * per_unit, consumption, j)
    utility, indices = amounts[lay.UTILITY], work.indices[s]
    st.utilities(common, period, indices, consumption, work.scratch[1], work.scratch[2], utility)
    for j in range(len(utility)):
        simd.add(full(reforms.openings[r, period, j]), utility, j)


@inlined_stage
def _live(
    layout: Layout,
    common: Common,
    start: int,
    r: int,
    slot: int,
    s: int,
    is_last: Lanes,
    work: _Work,
) -> None:
    """One period: from the chances of the jobs before to those now, and the results."""
    gap, previous, job = get(layout.gap, slot), get(layout.previous, slot), get(layout.job, slot)
    amounts, chance, jobs = work.amounts, work.chance, len(work.chance)
    anchored = where((gap > 0) & (previous == jobs), 1.0 * (start != lay.PREDICTED), 0.0)
    begins, ends = simd.total(anchored) > 0, simd.total(is_last) > 0
    for kind in range(_AMOUNTS):
        if ends:
            _copy_where(work.final[kind], amounts[kind], is_last)
        if begins and r == 0:
            _copy(work.usual[s, kind], amounts[kind])
        elif begins:  # a first row comes before the reform
            _copy_where(amounts[kind], work.usual[s, kind], anchored)
    _advance(gap, st.rate(layout, get(work.indices, s, lay.RATE)), amounts[lay.UTILITY], work.state)
    for j in range(jobs if start == lay.STEPWISE else 0):
        put(where(previous == j, 1.0, 0.0), chance, j)
    movers = _move(common, amounts[lay.UTILITY], get(work.state, _CARRY), work)
    put(where(previous < jobs, movers, 0.0), work.result, lay.MOVERS)
    for j in range(jobs if begins else 0):
        put(where(anchored > 0, where(job == j, 1.0, 0.0), get(chance, j)), chance, j)
    _expect(amounts, r, s, work)
    if ends:
        _copy_where(work.final_result, work.result, is_last)
        _copy_where(work.final_state, work.state, is_last)


@inlined_stage
def _advance(gap: Lanes, rho: Lanes, value: np.ndarray, state: np.ndarray) -> None:
    """Turns utilities into V, with the factor for a gap, and moves the stock on."""
    top, stock = full(-np.inf), get(state, _STOCK)
    for j in range(len(value)):
        top = larger(get(value, j), top)
    scale, kept = st.rescale(get(state, _SCALE), stock, gap * rho, top)
    fresh, total = st.freshness(gap, rho)[0], st.exponentiate(value, scale)
    for j in range(len(value)):
        put(fresh * get(value, j), value, j)
    put(rho, state, _RHO)
    put(scale, state, _SCALE)
    put(kept * stock, state, _CARRY)
    put(kept * stock + fresh * total, state, _STOCK)


@inlined_stage
def _denominator(common: Common, value: np.ndarray, carry: Lanes, before: int) -> Lanes:
    total = carry + 1e-300  # before a person's first row everything is 0
    for j in range(len(value)):
        total += common.near[j, before] * get(value, j)
    return total


@inlined_stage
def _move(common: Common, value: np.ndarray, carry: Lanes, work: _Work) -> Lanes:
    """Updates the chances. Returns that of a change of job."""
    chance, leaving, movers, inverse = work.chance, work.leaving, full(1.0), full(0.0)
    for i in range(len(chance)):
        if common.has_nearness or i == 0:
            inverse = 1.0 / _denominator(common, value, carry, i)
        put(get(chance, i) * inverse, leaving, i)
        movers -= get(leaving, i) * (carry + get(value, i))
    for j in range(len(chance)):
        pull = inverse
        if common.has_nearness:
            pull = full(0.0)
            for i in range(len(chance)):
                pull += common.near[j, i] * get(leaving, i)
        put(carry * get(leaving, j) + get(value, j) * pull, chance, j)
    return movers


@inlined_stage
def _expect(amounts: np.ndarray, r: int, moment: int, work: _Work) -> None:
    result, chance, jobs = work.result, work.chance, len(work.chance)
    if r == 0:
        _copy(work.usual_chance[moment], chance)
    for kind in range(lay.HOURS, lay.MECHANICAL + 1):
        shares = work.usual_chance[moment] if kind == lay.MECHANICAL else chance
        amount, mean = amounts[lay.REVENUE if kind == lay.MECHANICAL else kind], full(0.0)
        for j in range(jobs):
            mean += get(shares, j) * get(amount, j)
        put(mean, result, kind)
    for j in range(jobs):
        put(get(chance, j), result, lay.SHARES + j)
        put(get(amounts, lay.INCOME, j), result, lay.SHARES + jobs + j)


@inlined_stage
def _count_moves(common: Common, weight: Lanes, work: _Work, moves: np.ndarray) -> None:
    for i in range(len(moves)):
        leaving = get(work.leaving, i) * weight
        moves[i, i] += simd.total(leaving * get(work.state, _CARRY))
        for j in range(len(moves)):
            arriving = simd.total(leaving * get(work.amounts, lay.UTILITY, j))
            moves[i, j] += common.near[j, i] * arriving


@inlined_stage
def _look_ahead(common: Common, r: int, slots: int, work: _Work) -> None:
    """Carries on from each person's last row, with its covariates and budgets held."""
    state, value, total = work.final_state, work.final[lay.UTILITY], full(0.0)
    rho, stock, done = get(state, _RHO), get(state, _STOCK), 0
    decay = simd.exp(0.0 - rho)
    for j in range(len(value)):
        put(get(work.final_result, lay.SHARES + j), work.chance, j)
        relative = larger(get(value, j) - get(state, _SCALE), -st.UTILITY_RANGE)
        put(simd.exp_in_range(smaller(relative, 100.0)), value, j)
        total += get(value, j)
    for moment in range(len(lay.AHEAD) + 1):
        if moment == len(lay.AHEAD):
            stock = total / simd.complement(larger(rho, st.LEAST_RATE), decay)
            _settle(common, value, decay * stock, work.chance)
        for _ in range(lay.AHEAD[moment] - done if moment < len(lay.AHEAD) else 1):
            put(_move(common, value, decay * stock, work), work.result, lay.MOVERS)
            stock, done = decay * stock + total, done + 1
        _expect(work.final, r, slots + moment, work)
        _copy(work.ahead[moment], work.result)


@inlined_stage
def _settle(common: Common, value: np.ndarray, carry: Lanes, chance: np.ndarray) -> None:
    """Nearness is symmetric, so the moves are reversible and the long run has a closed form."""
    total, unit = full(0.0), 1.0 / _denominator(common, value, carry, 0)
    for j in range(len(chance)):
        share = get(value, j)
        if common.has_nearness:
            share *= _denominator(common, value, carry, j) * unit
        put(share, chance, j)
        total += share
    inverse = 1.0 / total
    for j in range(len(chance)):
        put(get(chance, j) * inverse, chance, j)
