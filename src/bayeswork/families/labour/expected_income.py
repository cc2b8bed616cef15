"""Averages over a wage error that is the sum of two logistic variables.

The nodes stay put and their weights follow the wage, so an average is smooth in the wage even
across a notch, and one pass through a tax system gives its slope and curvature too.
"""

from typing import NamedTuple

import numpy as np

_STEPS = np.linspace(-2.2, 2.2, 25)
_INNER = np.linspace(-20, 20, 81)  # for the convolution


class Rule(NamedTuple):
    """Any leading axes are those of the scales."""

    offsets: np.ndarray  # nodes, in log wage
    # 3 x nodes: the mean, then its slope and half its curvature in the expected wage's
    # relative change
    weights: np.ndarray


def mean_factor(scale: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The mean wage over the median."""
    return 1 / (np.sinc(scale) * np.sinc(factor))


def error_variance(scale: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return np.pi**2 / 3 * (scale**2 + factor**2)


def wage_rule(scale: np.ndarray, factor: np.ndarray) -> Rule:
    """Exact where net income is linear in the wage, however heavy the tail."""
    wide, narrow = (pick(scale, factor)[..., None] for pick in (np.maximum, np.minimum))
    if not wide.any():
        return Rule(np.zeros(wide.shape), np.broadcast_to([[1.0], [0], [0]], (*scale.shape, 3, 1)))
    spread = np.hypot(wide, narrow)
    offsets = 3 * spread * np.sinh(_STEPS)
    pull = np.tanh((offsets[..., None] - narrow[..., None] * _INNER) / wide[..., None] / 2)
    density = (1 - pull**2) / np.cosh(_INNER / 2) ** 2 * np.cosh(_STEPS)[:, None]
    density /= density.sum(axis=(-2, -1), keepdims=True)
    mass, slope = density.sum(axis=-1), (density * pull).sum(axis=-1) / wide
    bend = (density * (3 * pull**2 - 1)).sum(axis=-1) / (2 * wide**2)
    weights = np.stack([mass, slope, (bend - slope) / 2], axis=-2)

    basis = np.stack([np.ones(offsets.shape), np.expm1(offsets) / spread], axis=-1)
    mean, none = mean_factor(scale, factor), np.zeros(scale.shape)
    wanted = np.stack(
        [np.stack([none + 1, none, none], -1), np.stack([mean - 1, mean, none], -1) / spread], -1
    )
    mend = (mass[..., None] * basis).swapaxes(-1, -2)
    return Rule(offsets, weights + (wanted - weights @ basis) @ np.linalg.solve(mend @ basis, mend))
