"""The job-choice log likelihood and its gradient, in one pass over the data."""

import math
from typing import NamedTuple

import numpy as np

from bayeswork.ops import even_runs
from bayeswork.ops import vector_math as vm
from bayeswork.ops.job_choice import layout as lay
from bayeswork.ops.job_choice import stages
from bayeswork.ops.job_choice.layout import WIDTH, Layout
from bayeswork.ops.job_choice.stages import Common, Work, cell_of, clear, levels_of, width
from bayeswork.ops.vector_math import allocating, kernel, stage

CHOICE, WAGE = 0, 1  # rows of the weights and of the pointwise values
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_TINY = 1e-300

# Rows of `Adjoint.rows`.
_PEAK, _PROBABILITY, _MASS, _SCALE, _WEIGHT, _TASTE, _DENOMINATOR, _POINT, _TERM = range(9)


class Adjoint(NamedTuple):
    """Scratch tables of the backward pass, each with WIDTH columns."""

    rows: np.ndarray
    numerator: np.ndarray  # by slot: V of the chosen hours, over its largest value
    share: np.ndarray  # by slot: its part of the probability, at one taste node
    pull: np.ndarray  # by slot: minus the derivative of the probability in its total
    posterior: np.ndarray  # by slot: `share` over all taste nodes
    prior: np.ndarray  # by slot: its part of the integration weight
    utility: np.ndarray  # by cell: derivative of the probability
    tilted: np.ndarray  # by hours level: the same, times the taste node
    indices: np.ndarray
    jobs: np.ndarray  # by sector and hours level, summed over blocks, as are the rest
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
    common, work = stages.unpack(theta, layout), stages.workspace(layout)
    adjoint = _adjoint(layout, work)
    gradient, pointwise = np.zeros(len(theta)), np.zeros(weights.shape)
    levels, total = len(layout.leisure), 0.0
    for block in range(len(layout.blocks)):
        slots, first_cell = layout.blocks[block, lay.SLOTS], layout.blocks[block, lay.FIRST_CELL]
        stages.fill_indices(theta, layout, block, work)
        stages.fill_utility(common, layout, block, table, first_cell, work)
        _fill_numerator(layout, block, chosen, work, adjoint)
        stages.exponentiate(slots, levels, work)
        stages.weigh_wages(common, layout, block, work)
        for node in range(len(common.taste)):
            stages.sum_over_hours(common, slots, node, work)
            _integrate(common, layout, block, chosen, node, work, adjoint)
        total += _score(common, layout, block, weights, work, adjoint, pointwise)
        _pull_back_utility(common, layout, block, work, adjoint)
        _pull_back_wages(common, layout, block, work, adjoint)
        _pull_back_indices(layout, block, adjoint, gradient)
    _pull_back_common(theta, common, layout, adjoint, gradient)
    return total, gradient, pointwise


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
    levels, sectors, by_slot = len(layout.leisure), layout.centre.shape[1], work.total.shape
    return Adjoint(
        vm.table(_TERM + 1, WIDTH),
        vm.table(*by_slot),
        vm.table(*by_slot),
        vm.table(*by_slot),
        vm.table(*by_slot),
        vm.table(*by_slot),
        vm.table(*work.value.shape),
        vm.table(levels, WIDTH),
        vm.table(*work.indices.shape),
        vm.table(sectors * levels, WIDTH),
        vm.table(levels * (lay.MAX_DEGREE + 1), WIDTH),
        vm.table(levels, WIDTH),
        vm.table(sectors + 2, WIDTH),
    )


@stage
def _fill_numerator(
    layout: Layout, block: int, chosen: np.ndarray, work: Work, adjoint: Adjoint
) -> None:
    """The chosen alternative keeps its own scale, so that no choice is too unlikely to score."""
    numerator, rows, value, shift = adjoint.numerator, adjoint.rows, work.value, work.shift
    first, slots = layout.blocks[block, lay.FIRST_SLOT], layout.blocks[block, lay.SLOTS]
    levels, own = len(layout.leisure), layout.blocks[block, lay.SECTOR]
    clear(rows, len(rows))
    for i in range(width()):
        rows[_PEAK, i] = -np.inf
    for slot in range(slots):
        if layout.slot_sector[first + slot] == own:
            base = cell_of(slot, 0, levels)
            for i in range(width()):
                relative = value[base + chosen[block, i], i] - shift[slot, i]
                numerator[slot, i] = vm.smaller(relative, stages.UTILITY_RANGE)
                rows[_PEAK, i] = vm.larger(numerator[slot, i], rows[_PEAK, i])
    for slot in range(slots):
        if layout.slot_sector[first + slot] == own:
            for i in range(width()):
                relative = numerator[slot, i] - rows[_PEAK, i]
                numerator[slot, i] = vm.exp(vm.larger(relative, -2 * stages.UTILITY_RANGE))
    clear(adjoint.posterior, slots)
    clear(adjoint.prior, slots)
    clear(adjoint.tilted, levels)
    clear(adjoint.utility, 1 + (slots - 1) * (levels - 1))


@stage
def _integrate(
    common: Common,
    layout: Layout,
    block: int,
    chosen: np.ndarray,
    node: int,
    work: Work,
    adjoint: Adjoint,
) -> None:
    """Add one taste node's part of the choice probability and of its derivative by cell."""
    rows, share, pull, prior = adjoint.rows, adjoint.share, adjoint.pull, adjoint.prior
    numerator, points = adjoint.numerator, layout.points
    first, slots = layout.blocks[block, lay.FIRST_SLOT], layout.blocks[block, lay.SLOTS]
    own, first_point = layout.blocks[block, lay.SECTOR], layout.blocks[block, lay.FIRST_POINT]
    clear(share, slots)
    clear(pull, slots)
    for i in range(width()):
        rows[_TASTE, i] = common.taste[node, chosen[block, i]]
    for point in range(first_point, first_point + layout.blocks[block, lay.POINTS]):
        stages.weigh_point(layout, point, node, work, rows[_DENOMINATOR], rows[_POINT])
        slot = 0 if own < 0 else points[point, own]
        for i in range(width()):
            reciprocal = 1.0 / rows[_DENOMINATOR, i]
            term = rows[_POINT, i] * rows[_TASTE, i] * numerator[slot, i] * reciprocal
            rows[_TERM, i], rows[_DENOMINATOR, i] = term, term * reciprocal
        for sector in range(points.shape[1]):
            slot = points[point, sector]
            for i in range(width()):
                share[slot, i] += rows[_TERM, i]
                pull[slot, i] += rows[_DENOMINATOR, i]
                prior[slot, i] += rows[_POINT, i]
    # Every point has one slot in the first sector, so those slots sum to the whole.
    for slot in range(1, slots):
        if layout.slot_sector[first + slot] == 0:
            for i in range(width()):
                share[0, i] += share[slot, i]
                pull[0, i] += pull[slot, i]

    utility, tilted, value, posterior = (
        adjoint.utility,
        adjoint.tilted,
        work.value,
        adjoint.posterior,
    )
    levels, z = len(layout.leisure), layout.taste_rule[0, node]
    for slot in range(slots):
        is_own = layout.slot_sector[first + slot] == own
        for i in range(width()):
            posterior[slot, i] += share[slot, i]
        for level in levels_of(slot, levels):
            cell, factor = cell_of(slot, level, levels), common.taste[node, level]
            match = level if is_own else -1
            for i in range(width()):
                picked = share[slot, i] * (chosen[block, i] == match)
                change = picked - factor * value[cell, i] * pull[slot, i]
                utility[cell, i] += change
                tilted[level, i] += z * change


@stage
def _score(
    common: Common,
    layout: Layout,
    block: int,
    weights: np.ndarray,
    work: Work,
    adjoint: Adjoint,
    pointwise: np.ndarray,
) -> float:
    """Each person's log likelihood; also starts the index adjoints with the wage density's."""
    rows, sectors = adjoint.rows, layout.centre.shape[1]
    first, own = layout.blocks[block, lay.FIRST_SLOT], layout.blocks[block, lay.SECTOR]
    own_slot = 0
    for slot in range(1, layout.blocks[block, lay.SLOTS]):
        if layout.slot_sector[first + slot] == own:
            own_slot = slot
        if layout.slot_sector[first + slot] == 0:
            for i in range(width()):
                rows[_MASS, i] += adjoint.prior[slot, i]
    for i in range(width()):
        rows[_PROBABILITY, i] = adjoint.posterior[0, i] + _TINY
        rows[_MASS, i] += _TINY
        rows[_TERM, i] = rows[_PEAK, i] + vm.log(rows[_PROBABILITY, i]) - vm.log(rows[_MASS, i])
    clear(adjoint.indices, len(adjoint.indices))
    seen = layout.blocks[block, lay.WAGE_SEEN] != 0
    sd = common.wage_sd[own] if seen else 1.0
    constant, total = -np.log(sd) - _LOG_ROOT_TWO_PI, 0.0
    for i in range(width()):
        person = layout.people[block, i]
        if person < 0:
            continue
        pointwise[CHOICE, person] = rows[_TERM, i]
        rows[_WEIGHT, i] = weights[CHOICE, person]
        rows[_SCALE, i] = weights[CHOICE, person] / rows[_PROBABILITY, i]
        total += weights[CHOICE, person] * rows[_TERM, i]
        if seen:
            z, weight = work.z[own_slot, i], weights[WAGE, person]
            pointwise[WAGE, person] = constant - 0.5 * z * z
            total += weight * pointwise[WAGE, person]
            adjoint.indices[lay.AVAILABILITY + sectors + own, i] = weight * z / sd
            adjoint.spreads[own, i] += weight * (z * z - 1.0) / sd
    return total


@stage
def _pull_back_utility(
    common: Common, layout: Layout, block: int, work: Work, adjoint: Adjoint
) -> None:
    x, slope, rows, utility = work.x, work.slope, adjoint.rows, adjoint.utility
    indices, by_index, jobs, moments = work.indices, adjoint.indices, adjoint.jobs, adjoint.moments
    leisure, spreads = adjoint.leisure, adjoint.spreads
    levels, sectors = len(layout.leisure), layout.centre.shape[1]
    for slot in range(layout.blocks[block, lay.SLOTS]):
        sector = max(layout.slot_sector[layout.blocks[block, lay.FIRST_SLOT] + slot], 0)
        works = 1.0 if slot else 0.0
        for level in levels_of(slot, levels):
            cell, g, p1 = cell_of(slot, level, levels), common.g[level], common.powers[level, 1]
            job, moment = sector * levels + level, level * (lay.MAX_DEGREE + 1)
            for i in range(width()):
                a = utility[cell, i] * rows[_SCALE, i]
                utility[cell, i] = a
                jobs[job, i] += a
                leisure[level, i] += a * indices[lay.LEISURE, i]
            for i in range(width()):
                by_index[lay.LEISURE, i] += utility[cell, i] * g
                by_index[lay.AVAILABILITY + sector, i] += utility[cell, i] * works
            if common.box_cox:
                for i in range(width()):
                    marginal = indices[lay.CONSUMPTION, i] + p1
                    spreads[sectors + 1, i] += utility[cell, i] * marginal * slope[cell, i]
            else:
                for i in range(width()):
                    by_index[lay.FIXED_COST, i] -= works * utility[cell, i] * slope[cell, i]
            for i in range(width()):
                utility[cell, i] *= x[cell, i]
                by_index[lay.CONSUMPTION, i] += utility[cell, i]
                moments[moment + 1, i] += utility[cell, i]
            if not common.box_cox:
                for power in range(2, lay.MAX_DEGREE + 1):
                    for i in range(width()):
                        utility[cell, i] *= x[cell, i]
                        moments[moment + power, i] += utility[cell, i]
    for level in range(levels):
        for i in range(width()):
            a = adjoint.tilted[level, i] * rows[_SCALE, i]
            leisure[level, i] += a * common.taste_sd
            spreads[sectors, i] += a * common.g[level]


@stage
def _pull_back_wages(
    common: Common, layout: Layout, block: int, work: Work, adjoint: Adjoint
) -> None:
    """The wage parameters move the weights of the slots, not the wages."""
    rows, z, sectors = adjoint.rows, work.z, layout.centre.shape[1]
    posterior, prior, by_index, spreads = (
        adjoint.posterior,
        adjoint.prior,
        adjoint.indices,
        adjoint.spreads,
    )
    seen = layout.blocks[block, lay.SECTOR] if layout.blocks[block, lay.WAGE_SEEN] else -1
    for i in range(width()):
        rows[_POINT, i] = rows[_WEIGHT, i] / rows[_MASS, i]
    for slot in range(1, layout.blocks[block, lay.SLOTS]):
        sector = layout.slot_sector[layout.blocks[block, lay.FIRST_SLOT] + slot]
        if sector == seen or common.wage_sd[sector] == 0.0:
            continue
        precision, mean = 1.0 / common.wage_sd[sector], lay.AVAILABILITY + sectors + sector
        for i in range(width()):
            excess = posterior[slot, i] * rows[_SCALE, i] - prior[slot, i] * rows[_POINT, i]
            a = excess * z[slot, i] * precision
            by_index[mean, i] += a
            spreads[sector, i] += a * z[slot, i]


@stage
def _pull_back_indices(layout: Layout, block: int, adjoint: Adjoint, gradient: np.ndarray) -> None:
    terms, design, by_index = layout.terms, layout.design, adjoint.indices
    for k in range(len(terms)):
        if terms[k, 0] == lay.LINEAR:
            row, column, total = terms[k, 1], terms[k, 2], 0.0
            for i in range(width()):
                total += by_index[row, i] * design[block, column, i]
            gradient[k] += total


@stage
def _row_sum(table: np.ndarray, row: int) -> float:
    total = 0.0
    for i in range(width()):
        total += table[row, i]
    return total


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
        if kind == lay.PEAK:
            gradient[k] = _row_sum(adjoint.jobs, terms[k, 1] * levels + terms[k, 2])
        elif kind == lay.WAGE_SD:
            gradient[k] = _row_sum(adjoint.spreads, terms[k, 1])
        elif kind == lay.TASTE_SD:
            gradient[k] = _row_sum(adjoint.spreads, sectors)
        elif kind == lay.CONSUMPTION_EXPONENT:
            gradient[k] = _row_sum(adjoint.spreads, sectors + 1)
        elif kind == lay.LEISURE_EXPONENT:
            gradient[k] = by_exponent
