"""The backward pass of the job-choice likelihood: from d log P and d log D to theta.

`likelihood` defines the symbols. Let Q be the sum over p of q_p N_p / S_p, the numerator of P.
For the V of one cell, with sums over the points that hold its node,

    dQ / d log V = (its term in N) (sum of q_p / S_p) - V (sum of q_p N_p / S_p^2)

`through_utility` carries that to the indices and the common terms. `through_wages` does the same
for the wage densities and scores. `through_common` collects the gradient, once for all blocks.
A name `d_x` is a derivative in x.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels import stages as st
from bayeswork.families.job_choice.kernels.common_terms import CommonTerms
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.job_choice.kernels.stages import Workspace
from bayeswork.families.labour.kernels import wage_errors
from bayeswork.numerics import WIDTH, simd
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.simd import Lanes, add, clear, full, get, where
from bayeswork.numerics.vector_math import allocating, inlined_stage, stage

# Rows of `Adjoint.rows`. The first two are also those of the weights and the pointwise values.
CHOICE, WAGE, PROBABILITY, MASS, SCRATCH = range(5)
# Rows of `Adjoint.scalars`; the spreads of wages follow, by sector.
_TASTE_SD, _EXPONENT, _HOURS_ERROR, _SKEW, _TAILS, _X_MEAN, _X_SD, _WAGE_SD = range(8)


class Adjoint(NamedTuple):
    """The tables of the backward pass. All but the first have a last axis of WIDTH."""

    report_probabilities: np.ndarray  # as `misreporting` gives them

    # For the block in hand.
    rows: np.ndarray  # the weights of log P and log D, then Q, the sum of q, and a spare row
    report_derivative: np.ndarray  # true levels: d log R / d tau
    implied_density: np.ndarray  # nodes: the log density of an implied wage's standardised error
    chosen_value: np.ndarray  # cells of the chosen sector: the terms of N, without a random taste
    numerator: np.ndarray  # taste nodes x nodes: N
    d_numerator: np.ndarray  # taste nodes x nodes: dQ / dN
    minus_d_total: np.ndarray  # taste nodes x nodes: minus dQ / d `Workspace.total`
    posterior: np.ndarray  # nodes: each one's part of Q
    prior: np.ndarray  # nodes: each one's part of the sum of q
    scores: np.ndarray  # nodes: dQ / dz, through the tie
    indices: np.ndarray  # indices: the weighted log likelihood's derivative in each

    # Derivatives of the weighted log likelihood, summed over blocks.
    theta: np.ndarray  # entries of theta; filled for the linear ones only
    jobs: np.ndarray  # sectors * levels: in log V
    moments: np.ndarray  # levels * powers of x: in `CommonTerms.powers`
    leisure: np.ndarray  # levels: in g, through B g
    tie: np.ndarray  # levels
    scalars: np.ndarray  # the rows above


@allocating
def new_adjoint(layout: Layout, work: Workspace, report_probabilities: np.ndarray) -> Adjoint:
    levels, sectors = len(layout.leisure), layout.centre.shape[1]
    taste_nodes, nodes, _ = work.total.shape
    return Adjoint(
        report_probabilities,
        vm.table(SCRATCH + 1, WIDTH),
        vm.table(levels, WIDTH),
        vm.table(nodes, WIDTH),
        vm.table(len(work.value), WIDTH),
        vm.table(taste_nodes * nodes, WIDTH).reshape((taste_nodes, nodes, WIDTH)),
        vm.table(taste_nodes * nodes, WIDTH).reshape((taste_nodes, nodes, WIDTH)),
        vm.table(taste_nodes * nodes, WIDTH).reshape((taste_nodes, nodes, WIDTH)),
        vm.table(nodes, WIDTH),
        vm.table(nodes, WIDTH),
        vm.table(nodes, WIDTH),
        vm.table(len(work.indices), WIDTH),
        vm.table(len(layout.terms), WIDTH),
        vm.table(sectors * levels, WIDTH),
        vm.table(levels * (lay.MAX_DEGREE + 1), WIDTH),
        vm.table(levels, WIDTH),
        vm.table(levels, WIDTH),
        vm.table(_WAGE_SD + sectors, WIDTH),
    )


@inlined_stage
def chosen_jobs(layout: Layout, block: int) -> range:
    """The jobs of the sector that a block's people chose, or only job 0 if they do not work."""
    sector, levels = layout.blocks[block, lay.SECTOR], len(layout.leisure) - 1
    return range(1 + sector * levels, 1 + (sector + 1) * levels) if sector >= 0 else range(1)


@inlined_stage
def through_utility(
    common: CommonTerms, layout: Layout, block: int, work: Workspace, adjoint: Adjoint
) -> None:
    """Carry a block's derivatives in log V back to the indices and the common terms."""
    d_indices, scalars = adjoint.indices, adjoint.scalars
    scale = get(adjoint.rows, CHOICE) / get(adjoint.rows, PROBABILITY)
    jobs_in_numerator = chosen_jobs(layout, block)
    clear(d_indices)
    if common.is_tied:
        clear(adjoint.scores[: work.bounds[-1]])
    for job in range(st.job_count(layout)):
        sector, level, nodes, offset = st.locate(layout, work, job)
        is_chosen = jobs_in_numerator.start <= job < jobs_in_numerator.stop
        first_moment = level * (lay.MAX_DEGREE + 1)
        # Sums over the job's nodes of dQ / d log V: alone, times x, and times `work.derivative`.
        d_utility = with_x = with_derivative = full(0.0)
        for node in nodes:
            cell = offset + node
            minus_d_total = st.over_tastes(common, adjoint.minus_d_total, level, node)
            term = 0.0 - get(work.value, cell) * minus_d_total
            if is_chosen:
                d_numerator = st.over_tastes(common, adjoint.d_numerator, level, node)
                numerator_term = get(adjoint.chosen_value, cell) * d_numerator
                term += numerator_term
                if common.hours_error_sd != 0.0:
                    d_tau = numerator_term * scale * get(adjoint.report_derivative, level)
                    add(d_tau, scalars, _HOURS_ERROR)
            if common.is_tied:
                add(term * common.tie[level], adjoint.scores, node)
                add(term * scale * get(work.wages, st.SCORE, node), adjoint.tie, level)
            if common.has_costs:
                marginal = st.marginal(common, work.indices, level)
                utility_per_cost = marginal * get(work.cost_derivative, cell)
                add(term * scale * utility_per_cost, d_indices, lay.FIXED_COST)
            d_utility += term
            with_derivative += term * get(work.derivative, cell)
            term *= get(work.x, cell)
            with_x += term
            if not common.box_cox:
                for power in range(2, lay.MAX_DEGREE + 1):
                    term *= get(work.x, cell)
                    add(term * scale, adjoint.moments, first_moment + power)
        d_utility = scale * d_utility
        with_x = scale * with_x
        with_derivative = scale * with_derivative
        add(d_utility, adjoint.jobs, sector * len(layout.leisure) + level)
        add(d_utility * get(work.indices, lay.LEISURE), adjoint.leisure, level)
        add(d_utility * common.g[level], d_indices, lay.LEISURE)
        add(with_x, d_indices, lay.CONSUMPTION)
        add(with_x, adjoint.moments, first_moment + 1)
        if level:
            add(d_utility, d_indices, lay.AVAILABILITY + sector)
        if common.box_cox:
            add(with_derivative * st.marginal(common, work.indices, level), scalars, _EXPONENT)
        elif level:
            add(0.0 - with_derivative, d_indices, lay.FIXED_COST)
        if len(adjoint.minus_d_total) > 1:
            d_taste = scale * _through_random_taste(common, layout, job, is_chosen, work, adjoint)
            add(d_taste * common.taste_sd, adjoint.leisure, level)
            add(d_taste * common.g[level], scalars, _TASTE_SD)


@stage
def _through_random_taste(
    common: CommonTerms,
    layout: Layout,
    job: int,
    is_chosen: bool,
    work: Workspace,
    adjoint: Adjoint,
) -> Lanes:
    """The derivative of Q in the coefficient of a standard normal taste in one job's log V."""
    _, level, nodes, offset = st.locate(layout, work, job)
    d_taste = full(0.0)
    for taste_node in range(len(adjoint.minus_d_total)):
        factor = layout.taste_rule[0, taste_node] * common.taste[taste_node, level]
        for node in nodes:
            cell = offset + node
            minus_d_total = get(adjoint.minus_d_total, taste_node, node)
            d_taste -= factor * get(work.value, cell) * minus_d_total
            if is_chosen:
                d_numerator = get(adjoint.d_numerator, taste_node, node)
                d_taste += factor * get(adjoint.chosen_value, cell) * d_numerator
    return d_taste


@stage
def through_wages(
    common: CommonTerms,
    layout: Layout,
    block: int,
    chosen: Lanes,
    work: Workspace,
    adjoint: Adjoint,
) -> None:
    """Carry a block's derivatives in the wage densities and scores back to the wage parameters.

    Those parameters move the weights and scores of the nodes, never the wages.
    """
    rows, scalars, shape, wages = adjoint.rows, adjoint.scalars, common.shape, work.wages
    posterior_scale = get(rows, CHOICE) / get(rows, PROBABILITY)
    prior_scale = get(rows, CHOICE) / get(rows, MASS)
    for sector, sd in enumerate(common.wage_sd):
        if sd == 0.0:
            continue
        first, stop = work.bounds[sector + 1], work.bounds[sector + 2]
        d_all_densities = d_mean = d_spread = full(0.0)
        for node in range(first, stop):
            d_log_density = get(adjoint.posterior, node) * posterior_scale
            if sector != st.seen_sector(layout, block):
                d_log_density -= get(adjoint.prior, node) * prior_scale
            elif stop == first + 1:
                d_log_density = get(rows, WAGE)
            else:  # the density of the reported wage is D, which also divides N
                weight_difference = get(rows, WAGE) - get(rows, CHOICE)
                d_log_density += where(chosen == 1 + node - first, weight_difference, 0.0)
            error = get(wages, st.ERROR, node)
            d_x, d_angle = wage_errors.through_score(
                shape,
                error,
                get(wages, st.SCORE, node),
                get(wages, st.SCORE_DERIVATIVE, node),
                get(wages, st.ASINH_DERIVATIVE, node),
                d_log_density,
                get(adjoint.scores, node) * posterior_scale,
            )
            d_all_densities += d_log_density
            d_mean += d_x
            d_spread += d_x * error
            if not shape.is_normal:
                add(d_angle * (-1 / shape.tails), scalars, _SKEW)
                d_tails = d_angle * get(wages, st.ANGLE, node) + d_log_density
                add(d_tails * (-1 / shape.tails), scalars, _TAILS)
        d_spread = d_spread * shape.sd + d_all_densities  # in the log of the sd of x
        row = lay.AVAILABILITY + layout.centre.shape[1] + sector
        add(d_mean * (-shape.sd / sd), adjoint.indices, row)
        add(d_spread * (-1 / sd), scalars, _WAGE_SD + sector)
        add(d_mean, scalars, _X_MEAN)
        add(d_spread * (1 / shape.sd), scalars, _X_SD)


@stage
def _row_sum(table: np.ndarray, row: int) -> float:
    return simd.total(get(table, row))


@stage
def through_common(
    theta: np.ndarray, common: CommonTerms, layout: Layout, adjoint: Adjoint, gradient: np.ndarray
) -> None:
    """Fill `gradient` (entries of theta) from the sums in `adjoint`."""
    terms, levels, sectors = layout.terms, len(layout.leisure), layout.centre.shape[1]
    scalars = adjoint.scalars
    d_leisure_exponent = 0.0
    for level in range(levels):
        g = common.g[level]
        d_g = _row_sum(adjoint.leisure, level)
        d_constant = 0.0
        for sector in range(sectors):
            d_constant += _row_sum(adjoint.jobs, sector * levels + level)
        for k in range(len(terms)):
            if terms[k, 0] == lay.PRODUCT:
                p, q = terms[k, 1], terms[k, 2]
                row = level * (lay.MAX_DEGREE + 1) + p
                moment = _row_sum(adjoint.moments, row) if p else d_constant
                gradient[k] += moment * g**q
                d_g += theta[k] * moment * q * g ** max(q - 1, 0)
            elif terms[k, 0] == lay.TIE and level:
                hours = layout.hours[level] if terms[k, 1] else 1.0
                gradient[k] += hours * _row_sum(adjoint.tie, level)
        d_leisure_exponent += d_g * common.g_derivative[level]
    d_skew = d_tails = 0.0
    if not common.shape.is_normal:
        d_skew, d_tails = wage_errors.through_moments(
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
            gradient[k] = d_leisure_exponent
        elif kind == lay.WAGE_SKEW:
            gradient[k] = d_skew + _row_sum(scalars, _SKEW)
        elif kind == lay.WAGE_TAILS:
            gradient[k] = d_tails + _row_sum(scalars, _TAILS)
        elif kind == lay.HOURS_ERROR_SD:
            gradient[k] = _row_sum(scalars, _HOURS_ERROR)
