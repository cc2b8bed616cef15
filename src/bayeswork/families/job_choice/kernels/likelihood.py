"""The job-choice log likelihood and its gradient, in one pass over the data.

In the symbols of docs/models/job-choice.md, a person's log likelihood is log P + log D, with

    P = (sum over p of q_p N_p / S_p) / (sum over p of q_p)
    D = phi(z) (dz / de) / sd_j, the density of her log wage, or 1 if that is not seen

Here p runs over the points of the integral over unseen wages and any random taste, q_p is the
rule's weight times the densities of those wages, and S_p is the sum of all V. N_p is V(j, h) of
the job chosen. Where hours may be misreported, it is a sum over the true hours:

    N_p = sum over h of R(reported | h) V(j, h) D_h / D

R is in `misreporting`. If the wage is seen, D_h is the density of the wage that h implies, and
V(j, h) and S_p are taken at that wage too. Otherwise D_h = D = 1.

With r_p the share of point p in P, and s_p its share in the sum of q,

    d log P = sum over p of r_p (d log N_p - d log S_p) + (r_p - s_p) d log q_p

`stages` works out V, and `gradient` carries this derivative back to theta. The shapes of the data
are under `log_likelihood` and in `layout.Layout`.
"""

import numpy as np

from bayeswork.families.job_choice.kernels import gradient as backward
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.common_terms import CommonTerms, unpack
from bayeswork.families.job_choice.kernels.gradient import CHOICE, Adjoint, new_adjoint
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.stages import Workspace
from bayeswork.families.labour.kernels import wage_errors
from bayeswork.families.labour.kernels.misreporting import report_probabilities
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
    """The weighted log likelihood, its gradient in theta, and its unweighted terms.

    `weights` and the terms are (log P, log D) x people. `table` is the cells of all blocks x WIDTH:
    consumption as `stages.money` takes it. `chosen` is blocks x WIDTH: the reported level of hours.
    `arrays` are the fields of a `Layout`.
    """
    layout = Layout(*arrays)
    common, work = unpack(theta, layout), st.new_workspace(layout)
    adjoint = new_adjoint(
        layout, work, report_probabilities(layout.hours, layout.edges, common.hours_error_sd)
    )
    gradient, pointwise = np.zeros(len(theta)), np.zeros(weights.shape)
    total = _sum_over_blocks(
        theta, weights, table, chosen, layout, common, work, adjoint, pointwise
    )
    backward.through_common(theta, common, layout, adjoint, gradient)
    return (total if np.isfinite(theta.sum()) else np.nan), gradient, pointwise


def split(data: list[np.ndarray], count: int) -> list[list[np.ndarray]]:
    """Divide the data into at most `count` parts of about equal cost, whose totals add up."""
    table, chosen, layout = data[0], data[1], Layout(*data[2:])
    cost = layout.blocks[:, lay.NODES] * len(layout.leisure) + layout.blocks[:, lay.POINTS]
    by_block = ("blocks", "people", "design", "centre", "implied_log_wages")
    return [
        [table, chosen[batch], *layout._replace(**{n: getattr(layout, n)[batch] for n in by_block})]
        for batch in even_runs(cost, count)
    ]


@stage
def _sum_over_blocks(
    theta: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    chosen: np.ndarray,
    layout: Layout,
    common: CommonTerms,
    work: Workspace,
    adjoint: Adjoint,
    pointwise: np.ndarray,
) -> float:
    """The weighted log likelihood. Fills `pointwise`, and sums derivatives into `adjoint`."""
    total = full(0.0)
    for block in range(len(layout.blocks)):
        st.find_bounds(layout, block, work)
        st.fill_indices(theta, layout, block, work)
        st.weigh_wages(common, layout, block, work)
        st.fill_utility(common, layout, table[layout.blocks[block, lay.FIRST_CELL] :], work, True)
        st.choose_shifts(layout, block, work)
        seen_density = _seen_density(common, layout, block, get(chosen, block), work, adjoint)
        if common.hours_error_sd != 0.0 and layout.blocks[block, lay.SECTOR] >= 0:
            log_scale = _fill_chosen_if_misreported(layout, block, chosen[block], work, adjoint)
            log_scale -= seen_density
        else:
            log_scale = _fill_chosen_if_true(layout, block, get(chosen, block), work, adjoint)
        st.exponentiate(common, layout, work)
        _integrate(common, layout, block, work, adjoint)
        total += _record_log_likelihood(
            common, layout, block, weights, log_scale, seen_density, adjoint, pointwise
        )
        backward.through_utility(common, layout, block, work, adjoint)
        backward.through_wages(common, layout, block, get(chosen, block), work, adjoint)
        for k in range(len(theta)):
            if layout.terms[k, 0] == lay.LINEAR:
                covariate = get(layout.design, block, layout.terms[k, 2])
                add(get(adjoint.indices, layout.terms[k, 1]) * covariate, adjoint.theta, k)
    return simd.total(total)


@inlined_stage
def _seen_density(
    common: CommonTerms,
    layout: Layout,
    block: int,
    chosen: Lanes,
    work: Workspace,
    adjoint: Adjoint,
) -> Lanes:
    """The log density of the standardised error of the wage as reported, or 0 if none is seen.

    Also stores that of each implied wage in `adjoint.implied_density`.
    """
    sector = st.seen_sector(layout, block)
    as_reported = full(0.0)
    if sector >= 0:
        first = work.bounds[sector + 1]
        for node in range(first, work.bounds[sector + 2]):
            z = get(work.wages, st.SCORE, node)
            logs = wage_errors.log_density(
                common.shape, z, get(work.wages, st.SCORE_DERIVATIVE, node)
            )
            put(logs, adjoint.implied_density, node)
            if node == first:
                as_reported = logs
            else:
                as_reported = where(chosen == 1 + node - first, logs, as_reported)
    return as_reported


@inlined_stage
def _fill_chosen_if_true(
    layout: Layout, block: int, chosen: Lanes, work: Workspace, adjoint: Adjoint
) -> Lanes:
    """Fill `adjoint.chosen_value` where reported hours are true, and return the log of its scale.

    The chosen job has a scale of its own, so that no choice is too unlikely to score.
    """
    by_node = adjoint.numerator[0]  # free until `_integrate` fills it
    log_scale = full(-np.inf)
    for job in backward.chosen_jobs(layout, block):
        _, level, nodes, offset = st.locate(layout, work, job)
        for node in nodes:
            log_value = get(work.value, offset + node)
            put(where(chosen == level, log_value, get(by_node, node)), by_node, node)
    for node in nodes:
        put(smaller(get(by_node, node) - get(work.shift, node), st.UTILITY_RANGE), by_node, node)
        log_scale = larger(get(by_node, node), log_scale)
    for node in nodes:
        put(_scaled_exp(get(by_node, node), log_scale), by_node, node)
    for job in backward.chosen_jobs(layout, block):
        _, level, nodes, offset = st.locate(layout, work, job)
        for node in nodes:
            value = where(chosen == level, get(by_node, node), 0.0)
            put(value, adjoint.chosen_value, offset + node)
    return log_scale


@stage
def _fill_chosen_if_misreported(
    layout: Layout, block: int, chosen: np.ndarray, work: Workspace, adjoint: Adjoint
) -> Lanes:
    """Fill `adjoint.chosen_value` where any level may be the true one; return the log of its scale.

    If the wage is seen, each level counts only at the node of the wage that it implies.
    """
    is_seen = layout.blocks[block, lay.WAGE_SEEN]
    chosen_value = adjoint.chosen_value
    log_scale = full(-np.inf)
    for job in backward.chosen_jobs(layout, block):
        _, level, nodes, offset = st.locate(layout, work, job)
        for n in range(WIDTH):
            reported = np.uint64(chosen[n])
            adjoint.rows[backward.SCRATCH, n] = adjoint.report_probabilities[0, reported, level]
            adjoint.report_derivative[level, n] = adjoint.report_probabilities[1, reported, level]
        for node in nodes:
            if not is_seen or node == nodes.start + level - 1:
                logs = get(work.value, offset + node) - get(work.shift, node)
                logs = smaller(logs, st.UTILITY_RANGE) + get(adjoint.rows, backward.SCRATCH)
                if is_seen:
                    logs += get(adjoint.implied_density, node)
                put(logs, chosen_value, offset + node)
                log_scale = larger(logs, log_scale)
    for job in backward.chosen_jobs(layout, block):
        _, level, nodes, offset = st.locate(layout, work, job)
        for node in nodes:
            cell = offset + node
            if not is_seen or node == nodes.start + level - 1:
                put(_scaled_exp(get(chosen_value, cell), log_scale), chosen_value, cell)
            else:
                put(full(0.0), chosen_value, cell)
    return log_scale


@inlined_stage
def _scaled_exp(logs: Lanes, log_scale: Lanes) -> Lanes:
    return simd.exp_in_range(larger(logs - log_scale, -2 * st.UTILITY_RANGE))


@stage
def _integrate(
    common: CommonTerms, layout: Layout, block: int, work: Workspace, adjoint: Adjoint
) -> None:
    """Fill in the two sums of P, and each node's part in them and in their derivatives."""
    posterior, prior, numerator = adjoint.posterior, adjoint.prior, adjoint.numerator
    d_numerator, minus_d_total = adjoint.d_numerator, adjoint.minus_d_total
    points, first = layout.points, layout.blocks[block, lay.FIRST_POINT]
    count = work.bounds[-1]
    chosen_sector = layout.blocks[block, lay.SECTOR]
    clear(posterior[:count])
    clear(prior[:count])
    for taste_node in range(len(minus_d_total)):
        clear(minus_d_total[taste_node, :count])
        for job in backward.chosen_jobs(layout, block):
            _, level, nodes, offset = st.locate(layout, work, job)
            for node in nodes:
                cell = offset + node
                chosen_value = common.taste[taste_node, level] * get(adjoint.chosen_value, cell)
                if level > 1:
                    add(chosen_value, numerator, taste_node, node)
                else:
                    put(chosen_value, numerator, taste_node, node)
                    put(full(0.0), d_numerator, taste_node, node)
        for point in range(first, first + layout.blocks[block, lay.POINTS]):
            total, weight = st.weigh_point(layout, point, taste_node, work)
            node = 0 if chosen_sector < 0 else points[point, chosen_sector]
            reciprocal = 1.0 / total
            add(weight * reciprocal, d_numerator, taste_node, node)
            term = weight * get(numerator, taste_node, node) * reciprocal
            for sector in range(points.shape[1]):
                add(weight, prior, points[point, sector])
                add(term, posterior, points[point, sector])
                add(term * reciprocal, minus_d_total, taste_node, points[point, sector])
        # Every point has one node in the first sector, so those nodes sum to the whole.
        for node in range(1, work.bounds[2]):
            add(get(minus_d_total, taste_node, node), minus_d_total, taste_node, 0)
    probability = mass = full(_TINY)
    for node in range(1, work.bounds[2]):
        probability += get(posterior, node)
        mass += get(prior, node)
    put(probability, adjoint.rows, backward.PROBABILITY)
    put(mass, adjoint.rows, backward.MASS)


@inlined_stage
def _record_log_likelihood(
    common: CommonTerms,
    layout: Layout,
    block: int,
    weights: np.ndarray,
    log_scale: Lanes,
    seen_density: Lanes,
    adjoint: Adjoint,
    pointwise: np.ndarray,
) -> Lanes:
    """Write log P and log D to `pointwise`, and return their weighted sum by lane."""
    rows, people = adjoint.rows, layout.people[block]
    is_seen = layout.blocks[block, lay.WAGE_SEEN]
    total = full(0.0)
    for part in range(2 if is_seen else 1):
        for n in range(WIDTH):
            rows[part, n] = weights[part, np.uint64(people[n])] if people[n] >= 0 else 0.0
        if part == CHOICE:
            # The mass counts each point once for every implied wage.
            repeats = max(layout.implied_log_wages.shape[1], 1) if is_seen else 1
            probability = repeats * get(rows, backward.PROBABILITY) / get(rows, backward.MASS)
            logs = log_scale + simd.log(larger(probability, _TINY))
        else:
            logs = seen_density - np.log(common.wage_sd[layout.blocks[block, lay.SECTOR]])
        total += get(rows, part) * logs
        put(logs, rows, backward.SCRATCH)
        for n in range(WIDTH):
            if people[n] >= 0:
                pointwise[part, np.uint64(people[n])] = rows[backward.SCRATCH, n]
    return total
