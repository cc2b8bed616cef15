"""The Laplace proposal for each person's tastes, and nodes for integrating over them.

The symbols are those of `kernels.likelihood`, and K is the number of random tastes. The root T is
the standard deviations times W, the triangular root of the correlations.
"""

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from bayeswork.families.logit.kernels.layout import PackedChoices, PackedSets, TasteIndex
from bayeswork.families.logit.kernels.likelihood import gradient_at
from bayeswork.numerics import WIDTH, aligned

_MOST_ITERATIONS = 30
_DAMPING = 0.6
_TOLERANCE = 0.01  # of the move in the mean, in the proposal's standard deviations
_MOST_CURVATURE = 1e6
# The proposal's tails are too light where choices bound a taste on one side only.
_NODE_WIDENING = 1.15


def refit_proposal(
    proposal: np.ndarray,
    inputs: np.ndarray,
    sd: np.ndarray,
    correlations: np.ndarray,
    data: tuple[PackedSets, PackedChoices, TasteIndex],
) -> np.ndarray:
    """The proposal, refitted at these parameters: blocks x K x (H, C, a) x WIDTH.

    H and C are differences of gradients over the range where the person's tastes are likely to lie.
    The Hessian at a single point would miss the one-sided likelihoods of short histories.
    """
    random = len(sd)
    w = np.linalg.cholesky(correlations)
    inverse_w = np.linalg.inv(w)
    proposal = np.moveaxis(proposal, -1, 1)  # blocks x WIDTH x K x (H, C, a)
    step = np.sqrt(random)  # in z
    last_mean = np.full((random, 1), 1e9)

    def gradients(points: np.ndarray) -> np.ndarray:
        """The gradient at each column of values of v: blocks x WIDTH x (inputs + K) x K."""
        columns = []
        for k in range(random):
            shifts = aligned((sd * (points[..., k] @ w.T)).swapaxes(1, 2))
            columns.append(gradient_at(inputs, shifts, *data).swapaxes(1, 2))
        return np.stack(columns, axis=-1)

    for _ in range(_MOST_ITERATIONS):
        precision = np.eye(random) + w.T @ (sd[:, None] * proposal[..., :random] * sd) @ w
        linear_term = sd * (proposal[..., -1] - proposal[..., random:-1] @ inputs)
        mean = np.linalg.solve(precision, w.T @ linear_term[..., None])
        lower = np.linalg.cholesky(precision)
        if np.sqrt(np.mean((lower.mT @ (mean - last_mean)) ** 2)) < _TOLERANCE:
            break
        last_mean = mean

        offsets = step * np.linalg.inv(lower).mT
        above, below = gradients(mean + offsets), gradients(mean - offsets)
        curvature = np.nan_to_num((below - above) @ lower.mT / (2 * step))  # -d gradient / dv
        in_v = _positive_semidefinite(w.T @ (sd[:, None] * curvature[..., -random:, :]))  # T' H T
        h = inverse_w.T @ in_v @ inverse_w / np.outer(sd, sd)
        c = (curvature[..., :-random, :] @ inverse_w).mT / sd[:, None]
        by_shifts = np.nan_to_num(
            (above + below)[..., -random:, :].mean(axis=-1, keepdims=True) / 2
        )
        a = by_shifts + h @ (sd[:, None] * (w @ mean)) + c @ inputs[:, None]
        proposal = proposal + _DAMPING * (np.concatenate([h, c, a], axis=-1) - proposal)
    return aligned(np.moveaxis(proposal, 1, -1))


def rough_nodes(random: int) -> np.ndarray:
    """Two nodes for each random taste, exact if the proposal is: nodes x (K + 1) x WIDTH."""
    z = np.sqrt(random) * np.vstack([np.eye(random), -np.eye(random)])
    log_weight = np.full(len(z), random / 2 - np.log(len(z)))
    table = np.column_stack([z, log_weight])
    return aligned(np.repeat(table[:, :, None], WIDTH, axis=2))


def fine_nodes(random: int, count: int) -> np.ndarray:
    """Pairs of opposite Sobol points, with their log weights: count x (K + 1) x WIDTH.

    Each lane has its own scrambling, so that the errors of different people cancel.
    """
    uniform = [qmc.Sobol(random, rng=lane).random(count // 2) for lane in range(WIDTH)]
    half = ndtri(np.clip(np.stack(uniform, axis=-1), 1e-9, 1 - 1e-9))
    normal = np.concatenate([half, -half])
    z = _NODE_WIDENING * normal
    log_weight = (normal**2).sum(axis=1, keepdims=True) / 2
    log_weight -= logsumexp(log_weight - (z**2).sum(axis=1, keepdims=True) / 2, axis=0)
    return aligned(np.concatenate([z, log_weight], axis=1))


def _positive_semidefinite(matrices: np.ndarray) -> np.ndarray:
    """The symmetric part of each matrix, with its eigenvalues held from 0 to `_MOST_CURVATURE`."""
    values, vectors = np.linalg.eigh((matrices + matrices.mT) / 2)
    return (vectors * np.clip(values, 0, _MOST_CURVATURE)[..., None, :]) @ vectors.mT
