"""The terms of log V and of the wage density that do not depend on the person.

They are worked out once for each theta. `stages` has the equation of log V and its symbols.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels.layout import Layout
from bayeswork.families.labour.kernels import wage_errors
from bayeswork.families.labour.kernels.wage_errors import ErrorShape
from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.vector_math import allocating

_TASTE_RANGE = 50.0  # bounds what a random taste adds to log V, so that every product is finite


class CommonTerms(NamedTuple):
    """What theta implies for everyone alike."""

    box_cox: bool
    exponent: float  # a1
    g: np.ndarray  # levels
    g_derivative: np.ndarray  # levels: dg / da3
    powers: np.ndarray  # levels x powers p of x: the sum over q of b_pq g^q
    peaks: np.ndarray  # sectors x levels
    wage_sd: np.ndarray  # sectors; 0 where wages are given
    taste_sd: float
    taste: np.ndarray  # taste nodes x levels: the factor that a random taste puts on V
    has_costs: bool  # fixed costs, under Box-Cox utility
    shape: ErrorShape
    is_tied: bool
    tie: np.ndarray  # levels: l0 + l1 h / usual hours
    hours_error_sd: float  # tau; 0 if hours are true


@allocating
def unpack(theta: np.ndarray, layout: Layout) -> CommonTerms:
    """Sort the entries of theta into the terms that do not depend on the person."""
    terms, levels, sectors = layout.terms, len(layout.leisure), layout.centre.shape[1]
    g, g_derivative = layout.leisure.copy(), np.zeros(levels)
    peaks, wage_sd = np.zeros((sectors, levels)), np.zeros(sectors)
    box_cox, exponent = False, 1.0
    is_normal, skew, tails = True, 0.0, 1.0
    is_tied, tie = False, np.zeros(levels)
    has_costs = False
    taste_sd = hours_error_sd = 0.0
    for k in range(len(theta)):
        kind = terms[k, 0]
        if kind == lay.CONSUMPTION_EXPONENT:
            box_cox, exponent = True, theta[k]
        elif kind == lay.LEISURE_EXPONENT:
            for level in range(levels):
                g[level], g_derivative[level] = vm.box_cox(np.log(layout.leisure[level]), theta[k])
        elif kind == lay.PEAK:
            peaks[terms[k, 1], terms[k, 2]] += theta[k]
        elif kind == lay.WAGE_SD:
            wage_sd[terms[k, 1]] = theta[k]
        elif kind == lay.TASTE_SD:
            taste_sd = theta[k]
        elif kind == lay.LINEAR:
            has_costs |= terms[k, 1] == lay.FIXED_COST
        elif kind == lay.WAGE_SKEW:
            skew = theta[k]
        elif kind == lay.WAGE_TAILS:
            is_normal, tails = False, theta[k]
        elif kind == lay.TIE:
            is_tied = True
            for level in range(1, levels):
                tie[level] += theta[k] * (layout.hours[level] if terms[k, 1] else 1.0)
        elif kind == lay.HOURS_ERROR_SD:
            hours_error_sd = theta[k]
    powers = np.zeros((levels, lay.MAX_DEGREE + 1))
    taste = np.empty((layout.taste_rule.shape[1], levels))
    for level in range(levels):
        for k in range(len(theta)):
            if terms[k, 0] == lay.PRODUCT:
                powers[level, terms[k, 1]] += theta[k] * g[level] ** terms[k, 2]
        for taste_node in range(len(taste)):
            added = taste_sd * layout.taste_rule[0, taste_node] * (g[level] - (g[0] + g[-1]) / 2)
            taste[taste_node, level] = np.exp(min(max(added, -_TASTE_RANGE), _TASTE_RANGE))
    return CommonTerms(
        box_cox,
        exponent,
        g,
        g_derivative,
        powers,
        peaks,
        wage_sd,
        taste_sd,
        taste,
        has_costs and box_cox,
        wage_errors.shape_of(is_normal, skew, tails),
        is_tied,
        tie,
        hours_error_sd,
    )
