"""The likelihood of wages with logistic errors and a logistic person factor."""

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
    """Observed wages, those of one person together."""

    log_wage: np.ndarray
    design: np.ndarray
    cell: np.ndarray  # the equation that a wage belongs to
    job: np.ndarray
    starts: np.ndarray  # the first wage of each person, then the number of wages
    weight: np.ndarray  # by person
    group: np.ndarray  # by person, from 0: the gradient has a row for each


@inlined_stage
def _logistic(z: float) -> tuple[float, float]:
    """The log density, and minus its slope."""
    tail = vm.exp(-abs(z))
    pull = (1.0 - tail) / (1.0 + tail)
    return -abs(z) - 2.0 * vm.log(1.0 + tail), pull if z > 0 else -pull


@stage
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for q in range(len(a)):
        total += a[q] * b[q]
    return total


@kernel
def wage_likelihood(
    panel: WagePanel, equations: np.ndarray, factors: np.ndarray, frames: np.ndarray, slopes: bool
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The value, gradient and Hessian, and better frames.

    A row of `equations` holds coefficients, then the error's scale; `factors` is by job. A
    person's frame is the centre and spread of the nodes over which the factor is integrated.
    """
    terms, longest = panel.design.shape[1], 0
    for n in range(len(frames)):
        longest = max(longest, panel.starts[n + 1] - panel.starts[n])
    size = equations.size + len(factors) if slopes else 0
    total, hessian = 0.0, np.zeros((size, size))
    gradient = np.zeros((panel.group.max() + 1, size))
    better, tau, chance = frames.copy(), np.zeros(NODES), np.zeros(NODES)
    z, pull = np.zeros((longest, NODES)), np.zeros((longest, NODES))
    score, local = np.zeros((3 * longest, NODES)), np.zeros((3 * longest, 3 * longest))
    # Each wage touches these parameters, through its mean, scale or factor.
    place = np.zeros(longest * (terms + 2), dtype=np.int64)
    route, loading = np.zeros(len(place), dtype=np.int64), np.ones(len(place))
    nodes = vm.opaque(NODES)
    for n in range(len(frames)):
        first, count = panel.starts[n], panel.starts[n + 1] - panel.starts[n]
        level = np.log(frames[n, 1])
        for q in range(nodes):
            tau[q] = frames[n, 0] + frames[n, 1] * _OFFSETS[q]
            chance[q] = _logistic(tau[q])[0] + _LOG_SPACING[q]
        for i in range(count):
            equation, kappa = equations[panel.cell[first + i]], factors[panel.job[first + i]]
            residual = panel.log_wage[first + i] - _dot(panel.design[first + i], equation)
            sigma = equation[terms]
            level -= np.log(sigma)
            for q in range(nodes):
                z[i, q] = (residual - kappa * tau[q]) / sigma
                density, pull[i, q] = _logistic(z[i, q])
                chance[q] += density
        top, mass = -np.inf, 0.0
        for q in range(nodes):
            top = max(top, chance[q])
        for q in range(nodes):
            chance[q] = vm.exp(chance[q] - top)
            mass += chance[q]
        total += panel.weight[n] * (level + top + np.log(mass))
        mean = variance = 0.0
        for q in range(nodes):
            chance[q] /= mass
            mean += chance[q] * tau[q]
        for q in range(nodes):
            variance += chance[q] * (tau[q] - mean) ** 2
        better[n, 0], better[n, 1] = mean, max(np.sqrt(variance), 0.3 * frames[n, 1])
        if not slopes:
            continue
        for i in range(count):
            cell, start = panel.cell[first + i], i * (terms + 2)
            for k in range(terms + 1):
                place[start + k], route[start + k] = cell * (terms + 1) + k, 3 * i + (k == terms)
                loading[start + k] = panel.design[first + i, k] if k < terms else 1.0
            place[start + terms + 1] = equations.size + panel.job[first + i]
            route[start + terms + 1] = 3 * i + 2
            _scores(z[i], pull[i], tau, equations[cell, terms], score[3 * i : 3 * i + 3])
        for a in range(count * (terms + 2)):
            slope = panel.weight[n] * loading[a] * _dot(score[route[a]], chance)
            gradient[panel.group[n], place[a]] += slope
        _covariance(score[: 3 * count], chance, local)
        for i in range(count):
            sigma = equations[panel.cell[first + i], terms]
            _add_curvature(z[i], pull[i], tau, chance, sigma, local, 3 * i)
        for a in range(count * (terms + 2)):
            row, bends = hessian[place[a]], local[route[a]]
            for b in range(count * (terms + 2)):
                row[place[b]] += panel.weight[n] * loading[a] * loading[b] * bends[route[b]]
    return total, gradient, hessian, better


@stage
def _scores(
    z: np.ndarray, pull: np.ndarray, tau: np.ndarray, sigma: float, out: np.ndarray
) -> None:
    for q in range(len(z)):
        out[0, q] = pull[q] / sigma
        out[1, q] = (z[q] * pull[q] - 1.0) / sigma
        out[2, q] = tau[q] * pull[q] / sigma


@stage
def _covariance(score: np.ndarray, chance: np.ndarray, out: np.ndarray) -> None:
    """Of the scores over the nodes; they are centred in place."""
    for a in range(len(score)):
        mean = _dot(score[a], chance)
        for q in range(len(chance)):
            score[a, q] -= mean
        for b in range(a + 1):
            total = 0.0
            for q in range(len(chance)):
                total += chance[q] * score[a, q] * score[b, q]
            out[a, b] = out[b, a] = total


@stage
def _add_curvature(
    z: np.ndarray,
    pull: np.ndarray,
    tau: np.ndarray,
    chance: np.ndarray,
    sigma: float,
    out: np.ndarray,
    at: int,
) -> None:
    """The expected second derivatives of one wage's log density."""
    mean_mean = mean_scale = mean_factor = scale_scale = scale_factor = factor_factor = 0.0
    for q in range(len(z)):
        weight, bend = chance[q] / sigma**2, (1.0 - pull[q] ** 2) / 2
        mixed = bend * z[q] + pull[q]
        mean_mean += weight * bend
        mean_scale += weight * mixed
        mean_factor += weight * bend * tau[q]
        scale_scale += weight * (z[q] * (mixed + pull[q]) - 1.0)
        scale_factor += weight * mixed * tau[q]
        factor_factor += weight * bend * tau[q] ** 2
    rows = (
        (mean_mean, mean_scale, mean_factor),
        (mean_scale, scale_scale, scale_factor),
        (mean_factor, scale_factor, factor_factor),
    )
    for a in range(3):
        for b in range(3):
            out[at + a, at + b] -= rows[a][b]
