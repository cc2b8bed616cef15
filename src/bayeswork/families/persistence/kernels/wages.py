"""The likelihood of wages with logistic errors and a logistic person factor.

In the symbols of docs/models/persistence.md, with f the standard logistic density, a person's wages
have

    z_i = (log w_i - X_i b - k tau) / s
    L   = integral of f(tau) prod_i f(z_i) / s over tau

where b and s are those of wage i's job and period, and k is that of its job. Given tau, and with
psi = tanh(z / 2), the scores of one wage are

    in X b: psi / s        in s: (z psi - 1) / s        in k: tau psi / s

The gradient of log L is the mean of the scores over tau, given the person's wages. The Hessian is
their covariance plus the mean of the second derivatives. The integral is a sum over `NODES` nodes,
centred and scaled for each person. The arrays are those of `WagePanel`, and:

    equations    equations x (terms + 1): b, then s
    factors      jobs: k
    placement    people x 2: the centre and spread of the nodes
"""

from typing import NamedTuple

import numpy as np

from bayeswork.numerics import vector_math as vm
from bayeswork.numerics.vector_math import inlined_stage, kernel, stage

NODES = 32
_STEPS = np.linspace(-2.3, 2.3, NODES)
# Dense in the middle, and far enough out for exponential tails.
_OFFSETS = 2.5 * np.sinh(_STEPS)
_LOG_SPACING = np.log(2.5 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0]))


class WagePanel(NamedTuple):
    """Observed wages, in order of person."""

    log_wage: np.ndarray  # by wage
    design: np.ndarray  # wages x terms
    cell: np.ndarray  # by wage: the equation that it belongs to
    job: np.ndarray  # by wage
    starts: np.ndarray  # the first wage of each person, then the number of wages
    weight: np.ndarray  # by person
    group: np.ndarray  # by person, from 0: the gradient has a row for each


@inlined_stage
def _logistic(z: float) -> tuple[float, float]:
    """The log of the logistic density at z, and minus its derivative, psi."""
    tail = vm.exp(-abs(z))
    psi = (1.0 - tail) / (1.0 + tail)
    return -abs(z) - 2.0 * vm.log(1.0 + tail), psi if z > 0 else -psi


@stage
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for q in range(len(a)):
        total += a[q] * b[q]
    return total


@kernel
def wage_likelihood(
    panel: WagePanel,
    equations: np.ndarray,
    factors: np.ndarray,
    placement: np.ndarray,
    with_derivatives: bool,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log likelihood, its gradient and Hessian, and a better placement of the nodes.

    The parameters are `equations`, flattened, and then `factors`. The gradient is groups x
    parameters. It and the Hessian are empty unless `with_derivatives`.
    """
    terms, longest = panel.design.shape[1], 0
    for n in range(len(placement)):
        longest = max(longest, panel.starts[n + 1] - panel.starts[n])
    size = equations.size + len(factors) if with_derivatives else 0
    total, hessian = 0.0, np.zeros((size, size))
    gradient = np.zeros((panel.group.max() + 1, size))
    better, tau, node_weight = placement.copy(), np.zeros(NODES), np.zeros(NODES)
    z, psi = np.zeros((longest, NODES)), np.zeros((longest, NODES))
    score, local_hessian = np.zeros((3 * longest, NODES)), np.zeros((3 * longest, 3 * longest))
    # For each parameter that a person's wages touch: its position in the gradient, the row of
    # `score` that it acts through (a wage's mean, scale or factor), and its multiplier there.
    position = np.zeros(longest * (terms + 2), dtype=np.int64)
    score_row, loading = np.zeros(len(position), dtype=np.int64), np.ones(len(position))
    nodes = vm.opaque(NODES)
    for n in range(len(placement)):
        first, count = panel.starts[n], panel.starts[n + 1] - panel.starts[n]
        level = np.log(placement[n, 1])
        for q in range(nodes):
            tau[q] = placement[n, 0] + placement[n, 1] * _OFFSETS[q]
            node_weight[q] = _logistic(tau[q])[0] + _LOG_SPACING[q]
        for i in range(count):
            equation, kappa = equations[panel.cell[first + i]], factors[panel.job[first + i]]
            residual = panel.log_wage[first + i] - _dot(panel.design[first + i], equation)
            sigma = equation[terms]
            level -= np.log(sigma)
            for q in range(nodes):
                z[i, q] = (residual - kappa * tau[q]) / sigma
                density, psi[i, q] = _logistic(z[i, q])
                node_weight[q] += density
        largest, mass = -np.inf, 0.0
        for q in range(nodes):
            largest = max(largest, node_weight[q])
        for q in range(nodes):
            node_weight[q] = vm.exp(node_weight[q] - largest)
            mass += node_weight[q]
        total += panel.weight[n] * (level + largest + np.log(mass))
        mean = variance = 0.0
        for q in range(nodes):
            node_weight[q] /= mass
            mean += node_weight[q] * tau[q]
        for q in range(nodes):
            variance += node_weight[q] * (tau[q] - mean) ** 2
        better[n, 0], better[n, 1] = mean, max(np.sqrt(variance), 0.3 * placement[n, 1])
        if not with_derivatives:
            continue
        for i in range(count):
            cell, start = panel.cell[first + i], i * (terms + 2)
            for k in range(terms + 1):
                position[start + k], score_row[start + k] = (
                    cell * (terms + 1) + k,
                    3 * i + (k == terms),
                )
                loading[start + k] = panel.design[first + i, k] if k < terms else 1.0
            position[start + terms + 1] = equations.size + panel.job[first + i]
            score_row[start + terms + 1] = 3 * i + 2
            _scores(z[i], psi[i], tau, equations[cell, terms], score[3 * i : 3 * i + 3])
        for a in range(count * (terms + 2)):
            derivative = panel.weight[n] * loading[a] * _dot(score[score_row[a]], node_weight)
            gradient[panel.group[n], position[a]] += derivative
        _covariance(score[: 3 * count], node_weight, local_hessian)
        for i in range(count):
            sigma = equations[panel.cell[first + i], terms]
            _add_curvature(z[i], psi[i], tau, node_weight, sigma, local_hessian, 3 * i)
        for a in range(count * (terms + 2)):
            row, local_row = hessian[position[a]], local_hessian[score_row[a]]
            for b in range(count * (terms + 2)):
                row[position[b]] += (
                    panel.weight[n] * loading[a] * loading[b] * local_row[score_row[b]]
                )
    return total, gradient, hessian, better


@stage
def _scores(z: np.ndarray, psi: np.ndarray, tau: np.ndarray, sigma: float, out: np.ndarray) -> None:
    """Fills `out` (3 x nodes) with one wage's scores in its mean, scale and factor."""
    for q in range(len(z)):
        out[0, q] = psi[q] / sigma
        out[1, q] = (z[q] * psi[q] - 1.0) / sigma
        out[2, q] = tau[q] * psi[q] / sigma


@stage
def _covariance(score: np.ndarray, node_weight: np.ndarray, out: np.ndarray) -> None:
    """Fills `out` with the covariance of the scores over the nodes, and centres them in place."""
    for a in range(len(score)):
        mean = _dot(score[a], node_weight)
        for q in range(len(node_weight)):
            score[a, q] -= mean
        for b in range(a + 1):
            total = 0.0
            for q in range(len(node_weight)):
                total += node_weight[q] * score[a, q] * score[b, q]
            out[a, b] = out[b, a] = total


@stage
def _add_curvature(
    z: np.ndarray,
    psi: np.ndarray,
    tau: np.ndarray,
    node_weight: np.ndarray,
    sigma: float,
    out: np.ndarray,
    at: int,
) -> None:
    """Adds the mean second derivatives of one wage's log density to `out`, from row `at`."""
    mean_mean = mean_scale = mean_factor = scale_scale = scale_factor = factor_factor = 0.0
    for q in range(len(z)):
        weight, psi_derivative = node_weight[q] / sigma**2, (1.0 - psi[q] ** 2) / 2
        mixed = psi_derivative * z[q] + psi[q]
        mean_mean += weight * psi_derivative
        mean_scale += weight * mixed
        mean_factor += weight * psi_derivative * tau[q]
        scale_scale += weight * (z[q] * (mixed + psi[q]) - 1.0)
        scale_factor += weight * mixed * tau[q]
        factor_factor += weight * psi_derivative * tau[q] ** 2
    rows = (
        (mean_mean, mean_scale, mean_factor),
        (mean_scale, scale_scale, scale_factor),
        (mean_factor, scale_factor, factor_factor),
    )
    for a in range(3):
        for b in range(3):
            out[at + a, at + b] -= rows[a][b]
