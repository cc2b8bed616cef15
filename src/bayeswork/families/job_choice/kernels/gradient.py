"""The backward pass of the job-choice likelihood."""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels import wage_errors
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.stages import Common, Work
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, where
from bayeswork.numerics.vector_math import allocating, inlined_stage, stage

# Rows of `Adjoint.rows`. The first two are also those of the weights and the pointwise values.
CHOICE, WAGE, PROBABILITY, MASS, SCRATCH = range(5)
# Rows of `Adjoint.scalars`; the spreads of wages follow, by sector.
_TASTE_SD, _EXPONENT, _HOURS_ERROR, _SKEW, _TAILS, _X_MEAN, _X_SD, _WAGE_SD = range(8)


class Adjoint(NamedTuple):
    """Scratch tables, all but the first with WIDTH columns."""

    report_chances: np.ndarray
    rows: np.ndarray
    report_slope: np.ndarray  # by true level: of the log chance of what was reported
    reading_density: np.ndarray  # by slot, in logs
    claim: np.ndarray  # by cell of the own sector: V, times the chance of what was then reported
    numerator: np.ndarray  # by taste node and slot: the claims, summed over hours
    reach: np.ndarray  # by taste node and slot: the probability's derivative in the numerator
    pull: np.ndarray  # by taste node and slot: minus the probability's derivative in its total
    posterior: np.ndarray  # by slot: its part of the probability
    prior: np.ndarray  # by slot: its part of the integration weight
    scores: np.ndarray  # by slot: the probability's derivative in the wage's score, by the tie
    indices: np.ndarray
    theta: np.ndarray  # summed over blocks, as are the rest
    jobs: np.ndarray  # by sector and hours level
    moments: np.ndarray  # by hours level and power of x
    leisure: np.ndarray  # by hours level: derivative in g through the leisure taste
    tie: np.ndarray  # by hours level
    scalars: np.ndarray


@allocating
def new_adjoint(layout: Layout, work: Work, report_chances: np.ndarray) -> Adjoint:
    levels, sectors = len(layout.leisure), layout.centre.shape[1]
    nodes, slots, _ = work.total.shape
    return Adjoint(
        report_chances,
        vm.table(SCRATCH + 1, WIDTH),
        vm.table(levels, WIDTH),
        vm.table(slots, WIDTH),
        vm.table(len(work.value), WIDTH),
        vm.table(nodes * slots, WIDTH).reshape((nodes, slots, WIDTH)),
        vm.table(nodes * slots, WIDTH).reshape((nodes, slots, WIDTH)),
        vm.table(nodes * slots, WIDTH).reshape((nodes, slots, WIDTH)),
        vm.table(slots, WIDTH),
        vm.table(slots, WIDTH),
        vm.table(slots, WIDTH),
        vm.table(len(work.indices), WIDTH),
        vm.table(len(layout.terms), WIDTH),
        vm.table(sectors * levels, WIDTH),
        vm.table(levels * (lay.MAX_DEGREE + 1), WIDTH),
        vm.table(levels, WIDTH),
        vm.table(levels, WIDTH),
        vm.table(_WAGE_SD + sectors, WIDTH),
    )


@inlined_stage
def own_jobs(layout: Layout, block: int) -> range:
    """Those of the chosen sector, or not working."""
    own, levels = layout.blocks[block, lay.SECTOR], len(layout.leisure) - 1
    return range(1 + own * levels, 1 + (own + 1) * levels) if own >= 0 else range(1)


@inlined_stage
def through_utility(
    common: Common, layout: Layout, block: int, work: Work, adjoint: Adjoint
) -> None:
    by_index, scalars = adjoint.indices, adjoint.scalars
    scale, own = get(adjoint.rows, CHOICE) / get(adjoint.rows, PROBABILITY), own_jobs(layout, block)
    clear(by_index)
    if common.is_tied:
        clear(adjoint.scores[: work.bounds[-1]])
    for job in range(st.job_count(layout)):
        sector, level, slots, offset = st.locate(layout, work, job)
        is_own, moment = own.start <= job < own.stop, level * (lay.MAX_DEGREE + 1)
        by_u = with_x = with_slope = full(0.0)
        for slot in slots:
            cell, pull = offset + slot, st.over_tastes(common, adjoint.pull, level, slot)
            change = 0.0 - get(work.value, cell) * pull
            if is_own:
                part = get(adjoint.claim, cell) * st.over_tastes(common, adjoint.reach, level, slot)
                change += part
                if common.hours_error_sd != 0.0:
                    add(part * scale * get(adjoint.report_slope, level), scalars, _HOURS_ERROR)
            if common.is_tied:
                add(change * common.tie[level], adjoint.scores, slot)
                add(change * scale * get(work.wages, st.SCORE, slot), adjoint.tie, level)
            if common.has_costs:
                by_cost = st.marginal(common, work.indices, level) * get(work.cost_slope, cell)
                add(change * scale * by_cost, by_index, lay.FIXED_COST)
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
            add(with_slope * st.marginal(common, work.indices, level), scalars, _EXPONENT)
        elif level:
            add(0.0 - with_slope, by_index, lay.FIXED_COST)
        if len(adjoint.pull) > 1:
            tilt = scale * _by_random_taste(common, layout, job, is_own, work, adjoint)
            add(tilt * common.taste_sd, adjoint.leisure, level)
            add(tilt * common.g[level], scalars, _TASTE_SD)


@stage
def _by_random_taste(
    common: Common, layout: Layout, job: int, is_own: bool, work: Work, adjoint: Adjoint
) -> Lanes:
    """The probability's derivative in what a standard normal taste adds to one job's utility."""
    (_, level, slots, offset), tilt = st.locate(layout, work, job), full(0.0)
    for node in range(len(adjoint.pull)):
        factor = layout.taste_rule[0, node] * common.taste[node, level]
        for slot in slots:
            tilt -= factor * get(work.value, offset + slot) * get(adjoint.pull, node, slot)
            if is_own:
                tilt += factor * get(adjoint.claim, offset + slot) * get(adjoint.reach, node, slot)
    return tilt


@stage
def through_wages(
    common: Common, layout: Layout, block: int, chosen: Lanes, work: Work, adjoint: Adjoint
) -> None:
    """The wage parameters move the weights and scores of the slots, not the wages."""
    rows, scalars, shape, wages = adjoint.rows, adjoint.scalars, common.shape, work.wages
    after, before = (
        get(rows, CHOICE) / get(rows, PROBABILITY),
        get(rows, CHOICE) / get(rows, MASS),
    )
    for sector, sd in enumerate(common.wage_sd):
        if sd == 0.0:
            continue
        first, stop = work.bounds[sector + 1], work.bounds[sector + 2]
        weight = by_mean = by_spread = full(0.0)
        for slot in range(first, stop):
            by_density = get(adjoint.posterior, slot) * after
            if sector != st.seen_sector(layout, block):
                by_density -= get(adjoint.prior, slot) * before
            elif stop == first + 1:
                by_density = get(rows, WAGE)
            else:  # the reading at face value is the wage's part, and is taken off the choice's
                apart = get(rows, WAGE) - get(rows, CHOICE)
                by_density += where(chosen == 1 + slot - first, apart, 0.0)
            error = get(wages, st.ERROR, slot)
            by_x, by_angle = wage_errors.pull_back(
                shape,
                error,
                get(wages, st.SCORE, slot),
                get(wages, st.SCORE_SLOPE, slot),
                get(wages, st.FLATNESS, slot),
                by_density,
                get(adjoint.scores, slot) * after,
            )
            weight, by_mean, by_spread = (
                weight + by_density,
                by_mean + by_x,
                by_spread + by_x * error,
            )
            if not shape.is_normal:
                add(by_angle * (-1 / shape.tails), scalars, _SKEW)
                by_tails = by_angle * get(wages, st.ANGLE, slot) + by_density
                add(by_tails * (-1 / shape.tails), scalars, _TAILS)
        by_spread = by_spread * shape.sd + weight  # in the log of the sd of x
        row = lay.AVAILABILITY + layout.centre.shape[1] + sector
        add(by_mean * (-shape.sd / sd), adjoint.indices, row)
        add(by_spread * (-1 / sd), scalars, _WAGE_SD + sector)
        add(by_mean, scalars, _X_MEAN)
        add(by_spread * (1 / shape.sd), scalars, _X_SD)


@stage
def _row_sum(table: np.ndarray, row: int) -> float:
    return simd.total(get(table, row))


@stage
def through_common(
    theta: np.ndarray, common: Common, layout: Layout, adjoint: Adjoint, gradient: np.ndarray
) -> None:
    terms, levels, sectors = layout.terms, len(layout.leisure), layout.centre.shape[1]
    by_exponent, scalars = 0.0, adjoint.scalars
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
            elif terms[k, 0] == lay.TIE and level:
                hours = layout.hours[level] if terms[k, 1] else 1.0
                gradient[k] += hours * _row_sum(adjoint.tie, level)
        by_exponent += by_g * common.g_slope[level]
    by_skew = by_tails = 0.0
    if not common.shape.is_normal:
        by_skew, by_tails = wage_errors.through_moments(
            common.shape, _row_sum(scalars, _X_MEAN), _row_sum(scalars, _X_SD)
        )
    for k in range(len(terms)):
        kind = terms[k, 0]
        if kind == lay.LINEAR:
            gradient[k] = _row_sum(adjoint.theta, k)
        elif kind == lay.PEAK:
            gradient[k] = _row_sum(adjoint.jobs, terms[k, 1] * levels + terms[k, 2])
        elif kind == lay.WAGE_SD:
            gradient[k] = _row_sum(scalars, _WAGE_SD + terms[k, 1])
        elif kind == lay.TASTE_SD:
            gradient[k] = _row_sum(scalars, _TASTE_SD)
        elif kind == lay.CONSUMPTION_EXPONENT:
            gradient[k] = _row_sum(scalars, _EXPONENT)
        elif kind == lay.LEISURE_EXPONENT:
            gradient[k] = by_exponent
        elif kind == lay.WAGE_SKEW:
            gradient[k] = by_skew + _row_sum(scalars, _SKEW)
        elif kind == lay.WAGE_TAILS:
            gradient[k] = by_tails + _row_sum(scalars, _TAILS)
        elif kind == lay.HOURS_ERROR_SD:
            gradient[k] = _row_sum(scalars, _HOURS_ERROR)
