"""Expected jobs, moves and incomes under several reforms, for each posterior draw."""

from typing import NamedTuple

import numpy as np

from bayeswork.ops import vector_math as vm
from bayeswork.ops.persistence import layout as lay
from bayeswork.ops.persistence import stages as st
from bayeswork.ops.persistence.layout import WIDTH, Layout
from bayeswork.ops.persistence.stages import Common, width
from bayeswork.ops.vector_math import allocating, kernel, stage

_AMOUNTS = lay.MECHANICAL


class Draws(NamedTuple):
    theta: np.ndarray  # draws first, in all of these
    wage: np.ndarray  # periods x jobs x terms: the log expected wage less its central value
    variance: np.ndarray  # periods x jobs: likewise for the variance of the log wage
    flat_rate: np.ndarray  # by reform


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
    state: np.ndarray  # by slot, after one of zeros
    wage: np.ndarray  # by slot: the expected wage over its central value
    usual: np.ndarray  # by slot: the baseline's amounts
    usual_chance: np.ndarray  # by slot, then by period ahead
    amounts: np.ndarray
    final: np.ndarray  # the amounts of a person's last row
    final_state: np.ndarray
    chance: np.ndarray
    leaving: np.ndarray  # the chance of a job, over the denominator of moves from it
    scratch: np.ndarray
    result: np.ndarray
    final_result: np.ndarray
    lanes: np.ndarray


_WEIGHT, _TEMPORARY = range(2)


@allocating
def _workspace(slots: int, jobs: int) -> _Work:
    rows = lay.SHARES + 2 * jobs
    return _Work(
        st.tables(slots, lay.AVAILABILITY + jobs),
        st.tables(slots + 1, st.STATE_ROWS),
        st.tables(slots, jobs),
        st.tables(slots * _AMOUNTS, jobs).reshape((slots, _AMOUNTS, jobs, WIDTH)),
        st.tables(slots + len(lay.AHEAD) + 1, jobs),
        st.tables(_AMOUNTS, jobs),
        st.tables(_AMOUNTS, jobs),
        vm.table(st.STATE_ROWS, WIDTH),
        vm.table(jobs, WIDTH),
        vm.table(jobs, WIDTH),
        st.tables(3, jobs),
        vm.table(rows, WIDTH),
        vm.table(rows, WIDTH),
        vm.table(2, WIDTH),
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
    """Adds to weighted sums by draw and reform.

    `totals` has results for each period, each step ahead and each group at its last row.
    `flows` has moves, from x to.
    """
    periods, jobs = layout.leisure.shape
    work, offset = _workspace(st.most_slots(layout), jobs), layout.starts[chunk.first_block]
    commons = [st.unpack(draws.theta[draw], layout) for draw in range(len(totals))]
    for b in range(len(chunk.members)):
        first, stop = layout.starts[chunk.first_block + b], layout.starts[chunk.first_block + b + 1]
        weight = chunk.members[b, 0]
        for draw in range(len(totals)):
            common = commons[draw]
            for slot in range(first, stop):
                s = slot - first
                st.linear_indices(draws.theta[draw], layout, common, slot, work.indices[s])
                st.rates(layout, slot, work.indices[s, lay.RATE], work.state[s + 1])
                coefficients = draws.wage[draw, layout.period[slot]]
                _wages(coefficients, chunk.wage_design[slot - offset], work.wage[s])
            for r in range(totals.shape[1]):
                sums = totals[draw, r]
                _clear(work.chance)
                for slot in range(first, stop):
                    s, t, last = slot - first, layout.period[slot], chunk.is_last[slot - offset]
                    budget, rate = chunk.budgets[r, slot - offset], draws.flat_rate[draw, r]
                    _price(common, reforms, r, t, budget, draws.variance[draw, t], rate, work, s)
                    _live(layout, common, reforms.start, r, slot, s, last, work)
                    moves = flows[draw, r, reforms.flow_table[t]]
                    _count(layout, common, slot, s, weight, work, sums[t], moves)
                _look_ahead(common, r, stop - first, weight, work, sums[periods:])
                for group in range(chunk.members.shape[1]):
                    cell = sums[periods + len(lay.AHEAD) + 1 + group]
                    _add_up(work.final_result, chunk.members[b, group], cell)


@stage
def _clear(table: np.ndarray) -> None:
    for row in range(len(table)):
        st.fill(table[row], 0.0)


@stage
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for row in range(len(target)):
        for n in range(width()):
            target[row, n] = source[row, n]


@stage
def _copy_where(target: np.ndarray, source: np.ndarray, where: np.ndarray) -> None:
    for row in range(len(target)):
        for n in range(width()):
            new, old = source[row, n], target[row, n]
            target[row, n] = new if where[n] > 0 else old


@stage
def _add_up(result: np.ndarray, weight: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(result)):
        sums[row] += st.dot(result[row], weight)


@stage
def _wages(coefficients: np.ndarray, design: np.ndarray, wage: np.ndarray) -> None:
    for j in range(len(wage)):
        row = wage[j]
        st.fill(row, 0.0)
        for k in range(len(design)):
            st.add_multiple(row, coefficients[j, k], design[k])
        for n in range(width()):
            row[n] = vm.exp(row[n])


@stage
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
    amounts, consumption, levied = work.amounts, work.scratch[0], reforms.flat[r, period]
    subsistence, floor, per_unit = reforms.subsistence, reforms.floor, 1.0 / reforms.unit
    for j in range(len(consumption)):
        st.fill(amounts[lay.HOURS, j], reforms.hours[period, j])
        if not common.has_utility:
            continue
        budget, factor, spread = budgets[j], reforms.wages[r, period, j], variance[j]
        wage, income, extra = work.wage[s, j], amounts[lay.INCOME, j], work.lanes[_TEMPORARY]
        for n in range(width()):
            change = factor * wage[n] - 1.0
            # Far from the centre a budget is straight again.
            square = change * change / (1.0 + abs(change)) + spread
            extra[n] = budget[lay.PAY, n] * change
            income[n] = (
                budget[lay.NET, n] + budget[lay.SLOPE, n] * change + budget[lay.BEND, n] * square
            )
        for n in range(width()):
            amounts[lay.TAXED, j, n] = levied * (budget[lay.TAXABLE, n] + extra[n])
            income[n] -= flat_rate * amounts[lay.TAXED, j, n]
        for n in range(width()):
            amounts[lay.EARNINGS, j, n] = budget[lay.OWN, n] + extra[n]
            amounts[lay.REVENUE, j, n] = budget[lay.GROSS, n] + extra[n] - income[n]
        if common.box_cox:
            for n in range(width()):
                consumption[j, n] = vm.log(vm.larger(income[n] - subsistence, floor) * per_unit)
        else:
            for n in range(width()):
                consumption[j, n] = (income[n] - subsistence) * per_unit
    utility = amounts[lay.UTILITY]
    st.utilities(
        common, period, work.indices[s], consumption, work.scratch[1], work.scratch[2], utility
    )
    for j in range(len(utility)):
        opening = reforms.openings[r, period, j]
        for n in range(width() if opening else 0):
            utility[j, n] += opening


@stage
def _live(
    layout: Layout,
    common: Common,
    start: int,
    r: int,
    slot: int,
    s: int,
    is_last: np.ndarray,
    work: _Work,
) -> None:
    """One period: from the chances of the jobs before to those now, and the results."""
    gap, previous, job = layout.gap[slot], layout.previous[slot], layout.job[slot]
    amounts, chance, state, jobs = work.amounts, work.chance, work.state[s + 1], len(work.chance)
    anchored, ends, begins = work.lanes[_WEIGHT], st.dot(is_last, is_last) > 0, 0.0
    for n in range(width()):
        anchored[n] = (gap[n] > 0) & (previous[n] == jobs) & (start != lay.PREDICTED)
        begins += anchored[n]
    for kind in range(_AMOUNTS):
        if ends:
            _copy_where(work.final[kind], amounts[kind], is_last)
        if begins and r == 0:
            _copy(work.usual[s, kind], amounts[kind])
        elif begins:  # a first row comes before the reform
            _copy_where(amounts[kind], work.usual[s, kind], anchored)
    st.advance(gap, work.state[s], state, amounts[lay.UTILITY])
    for j in range(jobs):
        for n in range(width()):
            amounts[lay.UTILITY, j, n] *= state[st.FRESH, n]
        for n in range(width() if start == lay.STEPWISE else 0):
            chance[j, n] = previous[n] == j
    _move(common, amounts[lay.UTILITY], state[st.CARRY], work)
    for j in range(jobs if begins else 0):
        for n in range(width()):
            kept = chance[j, n]
            chance[j, n] = 1.0 * (job[n] == j) if anchored[n] else kept
    for n in range(width()):
        work.result[lay.MOVERS, n] *= previous[n] < jobs
    _expect(amounts, r, s, work)
    if ends:
        _copy_where(work.final_result, work.result, is_last)
        _copy_where(work.final_state, state, is_last)


@stage
def _denominators(common: Common, value: np.ndarray, carry: np.ndarray, found: np.ndarray) -> None:
    """Of the moves from each job; without nearness only the first row is filled."""
    for i in range(len(value) if common.has_nearness else 1):
        row = found[i]
        for n in range(width()):
            row[n] = carry[n] + 1e-300  # before a person's first row everything is 0
        for j in range(len(value)):
            st.add_multiple(row, common.near[j, i], value[j])


@stage
def _move(common: Common, value: np.ndarray, carry: np.ndarray, work: _Work) -> None:
    chance, leaving, movers = work.chance, work.leaving, work.result[lay.MOVERS]
    inverse, pull, jobs = work.scratch[0], work.lanes[_TEMPORARY], len(chance)
    _denominators(common, value, carry, inverse)
    st.fill(movers, 1.0)
    for i in range(jobs):
        row = inverse[i if common.has_nearness else 0]
        for n in range(width() if common.has_nearness or i == 0 else 0):
            row[n] = 1.0 / row[n]
        for n in range(width()):
            leaving[i, n] = chance[i, n] * row[n]
            movers[n] -= leaving[i, n] * (carry[n] + value[i, n])
    for j in range(jobs):
        if common.has_nearness:
            st.fill(pull, 0.0)
            for i in range(jobs):
                st.add_multiple(pull, common.near[j, i], leaving[i])
        else:
            pull = inverse[0]
        for n in range(width()):
            chance[j, n] = carry[n] * leaving[j, n] + value[j, n] * pull[n]


@stage
def _expect(amounts: np.ndarray, r: int, moment: int, work: _Work) -> None:
    result, chance, jobs = work.result, work.chance, len(work.chance)
    if r == 0:
        _copy(work.usual_chance[moment], chance)
    for kind in range(lay.HOURS, lay.MECHANICAL + 1):
        shares = work.usual_chance[moment] if kind == lay.MECHANICAL else chance
        amount, row = amounts[lay.REVENUE if kind == lay.MECHANICAL else kind], result[kind]
        st.fill(row, 0.0)
        for j in range(jobs):
            for n in range(width()):
                row[n] += shares[j, n] * amount[j, n]
    _copy(result[lay.SHARES : lay.SHARES + jobs], chance)
    _copy(result[lay.SHARES + jobs :], amounts[lay.INCOME])


@stage
def _count(
    layout: Layout,
    common: Common,
    slot: int,
    s: int,
    weight: np.ndarray,
    work: _Work,
    sums: np.ndarray,
    moves: np.ndarray,
) -> None:
    present, leaving, value = work.lanes[_WEIGHT], work.leaving, work.amounts[lay.UTILITY]
    for n in range(width()):
        present[n] = weight[n] * (layout.gap[slot, n] > 0)
    _add_up(work.result, present, sums)
    for i in range(len(moves) if s else 0):
        for n in range(width()):
            leaving[i, n] *= present[n]
        moves[i, i] += st.dot(leaving[i], work.state[s + 1, st.CARRY])
        for j in range(len(moves)):
            moves[i, j] += common.near[j, i] * st.dot(leaving[i], value[j])


@stage
def _look_ahead(
    common: Common, r: int, slots: int, weight: np.ndarray, work: _Work, sums: np.ndarray
) -> None:
    """Carries on from each person's last row, with its covariates and budgets held."""
    state, value, chance, jobs = (
        work.final_state,
        work.final[lay.UTILITY],
        work.chance,
        len(work.chance),
    )
    carry, stock, total, decay = state[st.CARRY], state[st.STOCK], state[st.SUM], state[st.DECAY]
    _copy(chance, work.final_result[lay.SHARES : lay.SHARES + jobs])
    st.fill(total, 0.0)
    for j in range(jobs):
        for n in range(width()):
            relative = vm.larger(value[j, n] - state[st.SCALE, n], -st.UTILITY_RANGE)
            value[j, n] = vm.exp(vm.smaller(relative, 100.0))
            total[n] += value[j, n]
    done = 0
    for moment in range(len(lay.AHEAD) + 1):
        if moment == len(lay.AHEAD):
            _settle(common, value, state, work)
        for _ in range(lay.AHEAD[moment] - done if moment < len(lay.AHEAD) else 1):
            for n in range(width()):
                carry[n] = decay[n] * stock[n]
                stock[n] = carry[n] + total[n]
            _move(common, value, carry, work)
            done += 1
        _expect(work.final, r, slots + moment, work)
        _add_up(work.result, weight, sums[moment])


@stage
def _settle(common: Common, value: np.ndarray, state: np.ndarray, work: _Work) -> None:
    """Nearness is symmetric, so the moves are reversible and the long run has a closed form."""
    chance, denominators, total = work.chance, work.scratch[0], work.lanes[_TEMPORARY]
    for n in range(width()):
        rest = vm.complement(vm.larger(state[st.RHO, n], 1e-17), state[st.DECAY, n])
        state[st.STOCK, n] = state[st.SUM, n] / rest
        state[st.CARRY, n] = state[st.DECAY, n] * state[st.STOCK, n]
    _denominators(common, value, state[st.CARRY], denominators)
    st.fill(total, 0.0)
    for j in range(len(chance)):
        row = denominators[j if common.has_nearness else 0]
        for n in range(width()):
            chance[j, n] = value[j, n] * (row[n] / denominators[0, n])
            total[n] += chance[j, n]
    for j in range(len(chance)):
        for n in range(width()):
            chance[j, n] /= total[n]
