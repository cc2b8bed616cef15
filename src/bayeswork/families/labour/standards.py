"""The poverty line, deciles and bands of income, drawn over one sample or over several."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bayeswork.policy import inequality
from bayeswork.policy.groups import INCOME_DECILE, deciles

_BANDS = 600
_POOR = 0.6  # of the median


@dataclass(frozen=True)
class Standard:
    """What a sample's equivalised incomes are measured against."""

    edges: np.ndarray  # of the bands behind the Gini coefficient
    line: float = 0.0  # of poverty
    deciles: dict[str, np.ndarray] = field(default_factory=dict)  # who is in each
    mean: float = 0.0  # the sample's own


class Incomes(Protocol):
    """A sample's equivalised incomes today."""

    @property
    def weights(self) -> np.ndarray:
        """By household."""

    def possible_incomes(self) -> np.ndarray:
        """Every income that any household may have."""

    def distribution(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mass in each band, in any unit, and each household's expected income."""


def common_standards(samples: Sequence[Incomes], stated_line: float | None) -> list[Standard]:
    """Each sample's standard, from the incomes of all the samples together."""
    possible = np.concatenate([sample.possible_incomes() for sample in samples])
    # Bands of equal numbers in the middle, and of equal ratios in the tails.
    edges = np.unique(
        [
            *np.quantile(possible, np.linspace(0, 1, _BANDS)),
            *np.abs(possible).max() * np.geomspace(1e-3, 2, _BANDS // 3),
        ]
    )
    mass, expected = _pooled(samples, edges)
    line = stated_line or _POOR * _median(samples, possible, edges, mass)
    weights = [sample.weights for sample in samples]
    decile = deciles(expected / np.abs(possible).mean(), np.concatenate(weights))
    starts = np.cumsum([len(own) for own in weights])[:-1]
    return [
        Standard(
            edges,
            line,
            {f"{INCOME_DECILE}={k:g}": own == k for k in np.unique(own)},
            float(np.average(incomes, weights=own_weights)),
        )
        for own, incomes, own_weights in zip(
            np.split(decile, starts), np.split(expected, starts), weights, strict=True
        )
    ]


def _pooled(samples: Sequence[Incomes], edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `Incomes.distribution`, with each sample counting by the sum of its weights."""
    masses, expected = zip(*(sample.distribution(edges) for sample in samples), strict=True)
    units = [own.weights.sum() / mass.sum() for own, mass in zip(samples, masses, strict=True)]
    return np.divide(units, units[0]) @ np.array(masses), np.concatenate(expected)


def _median(
    samples: Sequence[Incomes], possible: np.ndarray, edges: np.ndarray, mass: np.ndarray
) -> float:
    """The exact median income. Each income in the middle band gets a band of its own."""
    middle = inequality.middle(mass)
    low, high = np.concatenate([[-np.inf], edges, [np.inf]])[middle : middle + 2]
    fine_edges = np.unique([low, *possible[(possible > low) & (possible <= high)]])
    place = inequality.middle(_pooled(samples, fine_edges)[0])
    return float(fine_edges[np.clip(place, 1, len(fine_edges) - 1)])
