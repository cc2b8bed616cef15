"""The job-choice log likelihood and its gradient, in one pass over the data."""

import math
from typing import NamedTuple

import numpy as np

from bayeswork.ops import WIDTH, even_runs, lanes
from bayeswork.ops import vector_math as vm
from bayeswork.ops.job_choice import layout as lay
from bayeswork.ops.job_choice import stages as st
from bayeswork.ops.job_choice.layout import Layout
from bayeswork.ops.job_choice.stages import Common, Work
from bayeswork.ops.lanes import Lanes, add, clear, full, get, larger, put, smaller, where
from bayeswork.ops.vector_math import allocating, inlined_stage, kernel, stage

CHOICE, WAGE = 0, 1  # rows of the weights and of the pointwise values
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_TINY = 1e-300

# Rows of `Adjoint.rows`, after the two weights.
_TASTE, _PROBABILITY, _MASS, _TILT = range(2, 6)


class Adjoint(NamedTuple):
    """Scratch tables of the backward pass, each with WIDTH columns."""

    rows: np.ndarray
    numerator: np.ndarray  # by slot: V of the chosen hours, over its largest value
    posterior: np.ndarray  # by slot: its part of the probability
    prior: np.ndarray  # by slot: its part of the integration weight
    pull: np.ndarray  # by taste node and slot: minus the probability's derivative in its total
    indices: np.ndarray
    theta: np.ndarray  # summed over blocks, as are the rest
    jobs: np.ndarray  # by sector and hours level
    moments: np.ndarray  # by hours level and power of x
    leisure: np.ndarray  # by hours level: derivative in g through the leisure taste
    spreads: np.ndarray  # wage sd by sector, then taste sd, then consumption exponent


@kernel
def log_likelihood(
    theta: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    chosen: np.ndarray,
    *arrays: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """`table` is consumption by cell, `chosen` the hours level by block, `arrays` a Layout."""
    layout = Layout(*arrays)
    common, work = st.unpack(theta, layout), st.workspace(layout)
    adjoint = _adjoint(layout, work)
    gradient, pointwise = np.zeros(len(theta)), np.zeros(weights.shape)
    total = _blocks(theta, weights, table, chosen, layout, common, work, adjoint, pointwise)
    _pull_back_common(theta, common, layout, adjoint, gradient)
    return (total if np.isfinite(theta.sum()) else np.nan), gradient, pointwise


def split(data: list[np.ndarray], count: int) -> list[list[np.ndarray]]:
    table, chosen, layout = data[0], data[1], Layout(*data[2:])
    work = layout.blocks[:, lay.SLOTS] * len(layout.leisure) + layout.blocks[:, lay.POINTS]
    by_block = ("blocks", "people", "design", "centre")
    return [
        [table, chosen[run], *layout._replace(**{n: getattr(layout, n)[run] for n in by_block})]
        for run in even_runs(work, count)
    ]


@allocating
def _adjoint(layout: Layout, work: Work) -> Adjoint:
    levels, sectors, (nodes, slots, _) = (
        len(layout.leisure),
        layout.centre.shape[1],
        work.total.shape,
    )
    return Adjoint(
        vm.table(_TILT + 1, WIDTH),
        vm.table(slots, WIDTH),
        vm.table(slots, WIDTH),
        vm.table(slots, WIDTH),
        vm.table(nodes * slots, WIDTH).reshape((nodes, slots, WIDTH)),
        vm.table(len(work.indices), WIDTH),
        vm.table(len(layout.terms), WIDTH),
        vm.table(sectors * levels, WIDTH),
        vm.table(levels * (lay.MAX_DEGREE + 1), WIDTH),
        vm.table(levels, WIDTH),
        vm.table(sectors + 2, WIDTH),
    )


@stage
def _blocks(
    theta: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    chosen: np.ndarray,
    layout: Layout,
    common: Common,
    work: Work,
    adjoint: Adjoint,
    pointwise: np.ndarray,
) -> float:
    total = full(0.0)
    for block in range(len(layout.blocks)):
        st.find_bounds(layout, block, work)
        st.fill_indices(theta, layout, block, work)
        st.fill_utility(common, layout, table[layout.blocks[block, lay.FIRST_CELL] :], work, True)
        st.choose_shifts(layout, block, work)
        peak = _fill_numerator(layout, block, get(chosen, block), work, adjoint)
        st.exponentiate(common, layout, work)
        st.weigh_wages(common, layout, block, work)
        _integrate(common, layout, block, chosen[block], work, adjoint)
        total += _score(common, layout, block, weights, peak, work, adjoint, pointwise)
        _pull_back_utility(common, layout, block, get(chosen, block), work, adjoint)
        _pull_back_wages(common, layout, block, work, adjoint)
        for k in range(len(theta)):
            if layout.terms[k, 0] == lay.LINEAR:
                covariate = get(layout.design, block, layout.terms[k, 2])
                add(get(adjoint.indices, layout.terms[k, 1]) * covariate, adjoint.theta, k)
    return lanes.total(total)


@inlined_stage
def _fill_numerator(
    layout: Layout, block: int, chosen: Lanes, work: Work, adjoint: Adjoint
) -> Lanes:
    """The chosen alternative keeps its own scale, so that no choice is too unlikely to score."""
    numerator, own, peak = adjoint.numerator, layout.blocks[block, lay.SECTOR], full(-np.inf)
    levels = len(layout.leisure) - 1
    for job in range(1 + own * levels, 1 + (own + 1) * levels) if own >= 0 else range(1):
        _, level, slots, offset = st.locate(layout, work, job)
        for slot in slots:
            value = where(chosen == level, get(work.value, offset + slot), get(numerator, slot))
            put(value, numerator, slot)
    for slot in slots:
        relative = get(numerator, slot) - get(work.shift, slot)
        put(smaller(relative, st.UTILITY_RANGE), numerator, slot)
        peak = larger(get(numerator, slot), peak)
    for slot in slots:
        relative = larger(get(numerator, slot) - peak, -2 * st.UTILITY_RANGE)
        put(lanes.exp_in_range(relative), numerator, slot)
    return peak


@stage
def _integrate(
    common: Common, layout: Layout, block: int, chosen: np.ndarray, work: Work, adjoint: Adjoint
) -> None:
    """The choice probability, and the parts of it and of its derivative that each slot has."""
    rows, posterior, prior, pull = adjoint.rows, adjoint.posterior, adjoint.prior, adjoint.pull
    points, slots = layout.points, work.bounds[-1]
    own, first = layout.blocks[block, lay.SECTOR], layout.blocks[block, lay.FIRST_POINT]
    clear(posterior[:slots])
    clear(prior[:slots])
    clear(rows[_PROBABILITY:])
    for node in range(len(pull)):
        clear(pull[node, :slots])
        for n in range(WIDTH):
            rows[_TASTE, n] = common.taste[node, np.uint64(chosen[n])]
        for point in range(first, first + layout.blocks[block, lay.POINTS]):
            total, weight = st.weigh_point(layout, point, node, work)
            numerator = get(adjoint.numerator, 0 if own < 0 else points[point, own])
            reciprocal = 1.0 / total
            term = weight * get(rows, _TASTE) * numerator * reciprocal
            for sector in range(points.shape[1]):
                add(weight, prior, points[point, sector])
                add(term, posterior, points[point, sector])
                add(term * reciprocal, pull, node, points[point, sector])
        # Every point has one slot in the first sector, so those slots sum to the whole.
        so_far = full(0.0)
        for slot in range(1, work.bounds[2]):
            so_far += get(posterior, slot)
            add(get(pull, node, slot), pull, node, 0)
        add(layout.taste_rule[0, node] * (so_far - get(posterior, 0)), rows, _TILT)
        put(so_far, posterior, 0)
    put(get(posterior, 0) + _TINY, rows, _PROBABILITY)
    put(full(_TINY), rows, _MASS)
    for slot in range(1, work.bounds[2]):
        add(get(prior, slot), rows, _MASS)


@inlined_stage
def _score(
    common: Common,
    layout: Layout,
    block: int,
    weights: np.ndarray,
    peak: Lanes,
    work: Work,
    adjoint: Adjoint,
    pointwise: np.ndarray,
) -> Lanes:
    """Each person's log likelihood; also starts the index adjoints with the wage density's."""
    rows, people, own = adjoint.rows, layout.people[block], layout.blocks[block, lay.SECTOR]
    total = full(0.0)
    clear(adjoint.indices)
    for part in range(1 + layout.blocks[block, lay.WAGE_SEEN]):
        for n in range(WIDTH):
            rows[part, n] = weights[part, np.uint64(people[n])] if people[n] >= 0 else 0.0
        if part == CHOICE:
            logs = peak + lanes.log(larger(get(rows, _PROBABILITY) / get(rows, _MASS), _TINY))
        else:
            z, sd = get(work.z, work.bounds[own + 1]), common.wage_sd[own]
            logs, weight = -np.log(sd) - _LOG_ROOT_TWO_PI - 0.5 * z * z, get(rows, WAGE) * (1 / sd)
            put(weight * z, adjoint.indices, lay.AVAILABILITY + layout.centre.shape[1] + own)
            add(weight * (z * z - 1.0), adjoint.spreads, own)
        total += get(rows, part) * logs
        put(logs, rows, _TASTE)
        for n in range(WIDTH):
            if people[n] >= 0:
                pointwise[part, np.uint64(people[n])] = rows[_TASTE, n]
    return total


@inlined_stage
def _pull_back_utility(
    common: Common, layout: Layout, block: int, chosen: Lanes, work: Work, adjoint: Adjoint
) -> None:
    by_index, spreads, sectors = adjoint.indices, adjoint.spreads, layout.centre.shape[1]
    scale = get(adjoint.rows, CHOICE) / get(adjoint.rows, _PROBABILITY)
    for job in range(st.job_count(layout)):
        sector, level, slots, offset = st.locate(layout, work, job)
        is_own = level == 0 or sector == layout.blocks[block, lay.SECTOR]
        picked, moment = where(chosen == level, 1.0 * is_own, 0.0), level * (lay.MAX_DEGREE + 1)
        by_u = with_x = with_slope = full(0.0)
        for slot in slots:
            cell, pull = offset + slot, st.over_tastes(common, adjoint.pull, level, slot)
            change = picked * get(adjoint.posterior, slot) - get(work.value, cell) * pull
            by_u += change
            with_slope += change * get(work.slope, cell)
            change *= get(work.x, cell)
            with_x += change
            for power in range(2, 2 if common.box_cox else lay.MAX_DEGREE + 1):
                change *= get(work.x, cell)
                add(change * scale, adjoint.moments, moment + power)
        by_u, with_x, with_slope = scale * by_u, scale * with_x, scale * with_slope
        add(by_u, adjoint.jobs, sector * len(layout.leisure) + level)
        add(by_u * get(work.indices, lay.LEISURE), adjoint.leisure, level)
        add(by_u * common.g[level], by_index, lay.LEISURE)
        add(with_x, by_index, lay.CONSUMPTION)
        add(with_x, adjoint.moments, moment + 1)
        if level:
            add(by_u, by_index, lay.AVAILABILITY + sector)
        if common.box_cox:
            add(with_slope * st.marginal(common, work.indices, level), spreads, sectors + 1)
        elif level:
            add(0.0 - with_slope, by_index, lay.FIXED_COST)
        if len(adjoint.pull) > 1:
            tilt = picked * get(adjoint.rows, _TILT)
            for node in range(len(adjoint.pull)):
                factor = layout.taste_rule[0, node] * common.taste[node, level]
                for slot in slots:
                    tilt -= factor * get(work.value, offset + slot) * get(adjoint.pull, node, slot)
            add(scale * tilt * common.taste_sd, adjoint.leisure, level)
            add(scale * tilt * common.g[level], spreads, sectors)


@stage
def _pull_back_wages(
    common: Common, layout: Layout, block: int, work: Work, adjoint: Adjoint
) -> None:
    """The wage parameters move the weights of the slots, not the wages."""
    rows, sectors = adjoint.rows, layout.centre.shape[1]
    seen = layout.blocks[block, lay.SECTOR] if layout.blocks[block, lay.WAGE_SEEN] else -1
    for sector, sd in enumerate(common.wage_sd):
        if sector == seen or sd == 0.0:
            continue
        weight = get(rows, CHOICE) * (1 / sd)
        after, before = weight / get(rows, _PROBABILITY), weight / get(rows, _MASS)
        for slot in range(work.bounds[sector + 1], work.bounds[sector + 2]):
            excess = get(adjoint.posterior, slot) * after - get(adjoint.prior, slot) * before
            excess *= get(work.z, slot)
            add(excess, adjoint.indices, lay.AVAILABILITY + sectors + sector)
            add(excess * get(work.z, slot), adjoint.spreads, sector)


@stage
def _row_sum(table: np.ndarray, row: int) -> float:
    return lanes.total(get(table, row))


@stage
def _pull_back_common(
    theta: np.ndarray, common: Common, layout: Layout, adjoint: Adjoint, gradient: np.ndarray
) -> None:
    terms, levels, sectors = layout.terms, len(layout.leisure), layout.centre.shape[1]
    by_exponent = 0.0
    for level in range(levels):
        g, by_g = common.g[level], _row_sum(adjoint.leisure, level)
        by_constant = 0.0
        for sector in range(sectors):
            by_constant += _row_sum(adjoint.jobs, sector * levels + level)
        for k in range(len(terms)):
            if terms[k, 0] == lay.PRODUCT:
                p, q = terms[k, 1], terms[k, 2]
                row = level * (lay.MAX_DEGREE + 1) + p
                moment = _row_sum(adjoint.moments, row) if p else by_constant
                gradient[k] += moment * g**q
                by_g += theta[k] * moment * q * g ** max(q - 1, 0)
        by_exponent += by_g * common.g_slope[level]
    for k in range(len(terms)):
        kind = terms[k, 0]
        if kind == lay.LINEAR:
            gradient[k] = _row_sum(adjoint.theta, k)
        elif kind == lay.PEAK:
            gradient[k] = _row_sum(adjoint.jobs, terms[k, 1] * levels + terms[k, 2])
        elif kind == lay.WAGE_SD:
            gradient[k] = _row_sum(adjoint.spreads, terms[k, 1])
        elif kind == lay.TASTE_SD:
            gradient[k] = _row_sum(adjoint.spreads, sectors)
        elif kind == lay.CONSUMPTION_EXPONENT:
            gradient[k] = _row_sum(adjoint.spreads, sectors + 1)
        elif kind == lay.LEISURE_EXPONENT:
            gradient[k] = by_exponent
