"""The job-choice log likelihood and its gradient, in one pass over the data."""

import numpy as np

from bayeswork.families.job_choice.kernels import gradient as back
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels import wage_errors
from bayeswork.families.job_choice.kernels.gradient import CHOICE, Adjoint, new_adjoint
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.misreporting import report_chances
from bayeswork.families.job_choice.kernels.stages import Common, Work
from bayeswork.numerics import WIDTH, even_runs, simd
from bayeswork.numerics.simd import Lanes, add, clear, full, get, larger, put, smaller, where
from bayeswork.numerics.vector_math import inlined_stage, kernel, stage

_TINY = 1e-300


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
    adjoint = new_adjoint(layout, work, report_chances(layout, common.hours_error_sd))
    gradient, pointwise = np.zeros(len(theta)), np.zeros(weights.shape)
    total = _blocks(theta, weights, table, chosen, layout, common, work, adjoint, pointwise)
    back.through_common(theta, common, layout, adjoint, gradient)
    return (total if np.isfinite(theta.sum()) else np.nan), gradient, pointwise


def split(data: list[np.ndarray], count: int) -> list[list[np.ndarray]]:
    table, chosen, layout = data[0], data[1], Layout(*data[2:])
    work = layout.blocks[:, lay.SLOTS] * len(layout.leisure) + layout.blocks[:, lay.POINTS]
    by_block = ("blocks", "people", "design", "centre", "readings")
    return [
        [table, chosen[run], *layout._replace(**{n: getattr(layout, n)[run] for n in by_block})]
        for run in even_runs(work, count)
    ]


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
        st.weigh_wages(common, layout, block, work)
        st.fill_utility(common, layout, table[layout.blocks[block, lay.FIRST_CELL] :], work, True)
        st.choose_shifts(layout, block, work)
        seen = _seen_density(common, layout, block, get(chosen, block), work, adjoint)
        if common.hours_error_sd != 0.0 and layout.blocks[block, lay.SECTOR] >= 0:
            peak = _claim_any_hours(layout, block, chosen[block], work, adjoint) - seen
        else:
            peak = _claim_stated_hours(layout, block, get(chosen, block), work, adjoint)
        st.exponentiate(common, layout, work)
        _integrate(common, layout, block, work, adjoint)
        total += _score(common, layout, block, weights, peak, seen, adjoint, pointwise)
        back.through_utility(common, layout, block, work, adjoint)
        back.through_wages(common, layout, block, get(chosen, block), work, adjoint)
        for k in range(len(theta)):
            if layout.terms[k, 0] == lay.LINEAR:
                covariate = get(layout.design, block, layout.terms[k, 2])
                add(get(adjoint.indices, layout.terms[k, 1]) * covariate, adjoint.theta, k)
    return simd.total(total)


@inlined_stage
def _seen_density(
    common: Common, layout: Layout, block: int, chosen: Lanes, work: Work, adjoint: Adjoint
) -> Lanes:
    """The log density of the standardised wage error at face value; that of each reading."""
    sector, seen = st.seen_sector(layout, block), full(0.0)
    if sector >= 0:
        first = work.bounds[sector + 1]
        for slot in range(first, work.bounds[sector + 2]):
            z, slope = get(work.wages, st.SCORE, slot), get(work.wages, st.SCORE_SLOPE, slot)
            logs = wage_errors.log_density(common.shape, z, slope)
            put(logs, adjoint.reading_density, slot)
            seen = where(chosen == 1 + slot - first, logs, seen) if slot > first else logs
    return seen


@inlined_stage
def _claim_stated_hours(
    layout: Layout, block: int, chosen: Lanes, work: Work, adjoint: Adjoint
) -> Lanes:
    """The chosen alternative keeps its own scale, so that no choice is too unlikely to score."""
    own, peak = adjoint.numerator[0], full(-np.inf)
    for job in back.own_jobs(layout, block):
        _, level, slots, offset = st.locate(layout, work, job)
        for slot in slots:
            put(where(chosen == level, get(work.value, offset + slot), get(own, slot)), own, slot)
    for slot in slots:
        put(smaller(get(own, slot) - get(work.shift, slot), st.UTILITY_RANGE), own, slot)
        peak = larger(get(own, slot), peak)
    for slot in slots:
        put(_below_peak(get(own, slot), peak), own, slot)
    for job in back.own_jobs(layout, block):
        _, level, slots, offset = st.locate(layout, work, job)
        for slot in slots:
            put(where(chosen == level, get(own, slot), 0.0), adjoint.claim, offset + slot)
    return peak


@stage
def _claim_any_hours(
    layout: Layout, block: int, chosen: np.ndarray, work: Work, adjoint: Adjoint
) -> Lanes:
    """Every level of hours may be the true one. A reading of a seen wage goes with one level."""
    is_seen, claim, peak = layout.blocks[block, lay.WAGE_SEEN], adjoint.claim, full(-np.inf)
    for job in back.own_jobs(layout, block):
        _, level, slots, offset = st.locate(layout, work, job)
        for n in range(WIDTH):
            adjoint.rows[back.SCRATCH, n] = adjoint.report_chances[0, np.uint64(chosen[n]), level]
            adjoint.report_slope[level, n] = adjoint.report_chances[1, np.uint64(chosen[n]), level]
        for slot in slots:
            if not is_seen or slot == slots.start + level - 1:
                logs = get(work.value, offset + slot) - get(work.shift, slot)
                logs = smaller(logs, st.UTILITY_RANGE) + get(adjoint.rows, back.SCRATCH)
                logs = logs + get(adjoint.reading_density, slot) if is_seen else logs
                put(logs, claim, offset + slot)
                peak = larger(logs, peak)
    for job in back.own_jobs(layout, block):
        _, level, slots, offset = st.locate(layout, work, job)
        for slot in slots:
            if not is_seen or slot == slots.start + level - 1:
                put(_below_peak(get(claim, offset + slot), peak), claim, offset + slot)
            else:
                put(full(0.0), claim, offset + slot)
    return peak


@inlined_stage
def _below_peak(logs: Lanes, peak: Lanes) -> Lanes:
    return simd.exp_in_range(larger(logs - peak, -2 * st.UTILITY_RANGE))


@stage
def _integrate(common: Common, layout: Layout, block: int, work: Work, adjoint: Adjoint) -> None:
    """The choice probability, and the parts of it and of its derivative that each slot has."""
    posterior, prior, pull, reach = adjoint.posterior, adjoint.prior, adjoint.pull, adjoint.reach
    points, count, numerator = layout.points, work.bounds[-1], adjoint.numerator
    own, first = layout.blocks[block, lay.SECTOR], layout.blocks[block, lay.FIRST_POINT]
    clear(posterior[:count])
    clear(prior[:count])
    for node in range(len(pull)):
        clear(pull[node, :count])
        for job in back.own_jobs(layout, block):
            _, level, slots, offset = st.locate(layout, work, job)
            for slot in slots:
                claim = common.taste[node, level] * get(adjoint.claim, offset + slot)
                if level > 1:
                    add(claim, numerator, node, slot)
                else:
                    put(claim, numerator, node, slot)
                    put(full(0.0), reach, node, slot)
        for point in range(first, first + layout.blocks[block, lay.POINTS]):
            total, weight = st.weigh_point(layout, point, node, work)
            slot, reciprocal = 0 if own < 0 else points[point, own], 1.0 / total
            add(weight * reciprocal, reach, node, slot)
            term = weight * get(numerator, node, slot) * reciprocal
            for sector in range(points.shape[1]):
                add(weight, prior, points[point, sector])
                add(term, posterior, points[point, sector])
                add(term * reciprocal, pull, node, points[point, sector])
        # Every point has one slot in the first sector, so those slots sum to the whole.
        for slot in range(1, work.bounds[2]):
            add(get(pull, node, slot), pull, node, 0)
    probability = mass = full(_TINY)
    for slot in range(1, work.bounds[2]):
        probability += get(posterior, slot)
        mass += get(prior, slot)
    put(probability, adjoint.rows, back.PROBABILITY)
    put(mass, adjoint.rows, back.MASS)


@inlined_stage
def _score(
    common: Common,
    layout: Layout,
    block: int,
    weights: np.ndarray,
    peak: Lanes,
    seen: Lanes,
    adjoint: Adjoint,
    pointwise: np.ndarray,
) -> Lanes:
    """Each person's log likelihood: the density of the wage at face value, and the rest."""
    rows, people, is_seen = adjoint.rows, layout.people[block], layout.blocks[block, lay.WAGE_SEEN]
    total = full(0.0)
    for part in range(1 + is_seen):
        for n in range(WIDTH):
            rows[part, n] = weights[part, np.uint64(people[n])] if people[n] >= 0 else 0.0
        if part == CHOICE:
            repeats = max(is_seen * layout.readings.shape[1], 1)  # of each point, in the mass
            chance = repeats * get(rows, back.PROBABILITY) / get(rows, back.MASS)
            logs = peak + simd.log(larger(chance, _TINY))
        else:
            logs = seen - np.log(common.wage_sd[layout.blocks[block, lay.SECTOR]])
        total += get(rows, part) * logs
        put(logs, rows, back.SCRATCH)
        for n in range(WIDTH):
            if people[n] >= 0:
                pointwise[part, np.uint64(people[n])] = rows[back.SCRATCH, n]
    return total
