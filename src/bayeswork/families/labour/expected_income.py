"""Averages over a wage error that is the sum of two logistic variables.

The nodes stay put and their weights follow the wage, so an average is smooth in the wage even
across a notch, and one pass through a tax system gives its first two derivatives too.
"""

from typing import NamedTuple

import numpy as np

_STEPS = np.linspace(-2.2, 2.2, 25)
_INNER = np.linspace(-20, 20, 81)  # for the convolution


class WageQuadrature(NamedTuple):
    """Nodes and weights for an average over the wage. Leading axes are those of the scales."""

    offsets: np.ndarray  # nodes, in log wage
    # 3 x nodes: for the mean, then its first derivative and half its second in the expected
    # wage's relative change
    weights: np.ndarray


def mean_factor(scale: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The mean wage over the median."""
    return 1 / (np.sinc(scale) * np.sinc(factor))


def error_variance(scale: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The variance of the log wage's error."""
    return np.pi**2 / 3 * (scale**2 + factor**2)


def wage_rule(scale: np.ndarray, factor: np.ndarray) -> WageQuadrature:
    """The quadrature for logistic errors with these two scales.

    It is exact where net income is linear in the wage, however heavy the tail.
    """
    wide = np.maximum(scale, factor)[..., None]
    narrow = np.minimum(scale, factor)[..., None]
    if not wide.any():
        one_node = np.broadcast_to([[1.0], [0], [0]], (*scale.shape, 3, 1))
        return WageQuadrature(np.zeros(wide.shape), one_node)
    spread = np.hypot(wide, narrow)
    offsets = 3 * spread * np.sinh(_STEPS)
    # The logistic density and its derivatives are polynomials in this tanh.
    tanh = np.tanh((offsets[..., None] - narrow[..., None] * _INNER) / wide[..., None] / 2)
    density = (1 - tanh**2) / np.cosh(_INNER / 2) ** 2 * np.cosh(_STEPS)[:, None]
    density /= density.sum(axis=(-2, -1), keepdims=True)
    mass = density.sum(axis=-1)
    first = (density * tanh).sum(axis=-1) / wide
    second = (density * (3 * tanh**2 - 1)).sum(axis=-1) / (2 * wide**2)
    weights = np.stack([mass, first, (second - first) / 2], axis=-2)

    # Correct the weights, so that they are exact for a constant and for the wage itself.
    basis = np.stack([np.ones(offsets.shape), np.expm1(offsets) / spread], axis=-1)
    mean = mean_factor(scale, factor)
    ones, zeros = np.ones(scale.shape), np.zeros(scale.shape)
    for_constant = np.stack([ones, zeros, zeros], -1)
    for_wage = np.stack([mean - 1, mean, zeros], -1) / spread
    shortfall = np.stack([for_constant, for_wage], -1) - weights @ basis
    weighted_basis = (mass[..., None] * basis).swapaxes(-1, -2)
    correction = shortfall @ np.linalg.solve(weighted_basis @ basis, weighted_basis)
    return WageQuadrature(offsets, weights + correction)
