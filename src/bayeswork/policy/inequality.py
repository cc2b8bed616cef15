"""Figures of an income distribution that is given in bands, poorest first."""

import numpy as np


def gini(mass: np.ndarray, income: np.ndarray) -> np.ndarray:
    """From the people and the total income in each band, which is the last axis."""
    below = np.cumsum(income, axis=-1) - income / 2
    return 1 - 2 * (mass * below).sum(axis=-1) / (mass.sum(axis=-1) * income.sum(axis=-1))


def middle(mass: np.ndarray) -> int:
    """The band that holds the median."""
    return int(np.searchsorted(np.cumsum(mass), mass.sum() / 2))
