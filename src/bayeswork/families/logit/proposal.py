"""Where each person's tastes are likely to lie, and nodes for integrating over them."""

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from bayeswork.families.logit.kernels.layout import Links, Panel, Shelf
from bayeswork.families.logit.kernels.likelihood import slopes_at
from bayeswork.numerics import WIDTH, aligned

_ROUNDS, _DAMPING, _SETTLED, _SHARPEST = 30, 0.6, 0.01, 1e6
_WIDER = 1.15  # than the guide, whose tails are too light where choices bound a taste on one side


def refit_guide(
    guide: np.ndarray, inputs: np.ndarray, sd: np.ndarray, data: tuple[Shelf, Panel, Links]
) -> np.ndarray:
    """Blocks x tastes x (H, C, a) x WIDTH: slopes of the slopes, over the span that matters.

    The curvature at a single point would miss the one-sided likelihoods of short histories.
    """
    size, guide = len(sd), np.moveaxis(guide, -1, 1)
    reach, before = np.sqrt(size), np.full((size, 1), 1e9)

    def slopes(v: np.ndarray) -> np.ndarray:
        return slopes_at(inputs, aligned((sd * v).swapaxes(1, 2)), *data).swapaxes(1, 2)

    for _ in range(_ROUNDS):
        precision = np.eye(size) + sd[:, None] * guide[..., :size] * sd
        pull = sd * (guide[..., -1] - guide[..., size:-1] @ inputs)
        mean, lower = np.linalg.solve(precision, pull[..., None]), np.linalg.cholesky(precision)
        if np.sqrt(np.mean((lower.mT @ (mean - before)) ** 2)) < _SETTLED:
            break
        before, points = mean, reach * np.linalg.inv(lower).mT
        high, low = (
            np.stack([slopes((mean + sign * points)[..., k]) for k in range(size)], axis=-1)
            for sign in (1, -1)
        )
        bend = np.nan_to_num((low - high) @ lower.mT / (2 * reach))  # in v
        own = sd[:, None] * bend[..., -size:, :]
        values, vectors = np.linalg.eigh((own + own.mT) / 2)
        h = (vectors * np.clip(values, 0, _SHARPEST)[..., None, :]) @ vectors.mT / np.outer(sd, sd)
        c = bend[..., :-size, :].mT / sd[:, None]
        slope = np.nan_to_num((high + low)[..., -size:, :].mean(axis=-1, keepdims=True) / 2)
        a = slope + h @ (sd[:, None] * mean) + c @ inputs[:, None]
        guide = guide + _DAMPING * (np.concatenate([h, c, a], axis=-1) - guide)
    return aligned(np.moveaxis(guide, 1, -1))


def rough_nodes(size: int) -> np.ndarray:
    """Two for each taste: exact if the guide is."""
    z = np.sqrt(size) * np.vstack([np.eye(size), -np.eye(size)])
    table = np.column_stack([z, np.full(len(z), size / 2 - np.log(len(z)))])
    return aligned(np.repeat(table[:, :, None], WIDTH, axis=2))


def fine_nodes(size: int, count: int) -> np.ndarray:
    """Pairs of opposite Sobol points, scrambled apart for each lane so that errors cancel."""
    halves = [qmc.Sobol(size, rng=lane).random(count // 2) for lane in range(WIDTH)]
    half = ndtri(np.clip(np.stack(halves, axis=-1), 1e-9, 1 - 1e-9))
    plain = np.concatenate([half, -half])
    z, weight = _WIDER * plain, (plain**2).sum(axis=1, keepdims=True) / 2
    weight -= logsumexp(weight - (z**2).sum(axis=1, keepdims=True) / 2, axis=0)
    return aligned(np.concatenate([z, weight], axis=1))
