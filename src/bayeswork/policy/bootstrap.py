"""Replicate weights, for the error of letting a sample stand for a population.

Every draw is added up twice: with the sample's own weights, for the point figure, and with those of
one replicate of a Bayesian bootstrap (Rubin, 1981), for the interval.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.policy.bracketing import Figures

_NUMBERS = 2_000_000  # random ones, about
_LEAST_SHAPE, _LEAST_FACTOR = 0.01, 1e-3  # so that no group is ever left without weight
# Of a figure's mean size. Below it in a tenth of the replicates, the figure rests on few PSUs.
_LOW_FOR_ONE_SIGN, _LOW = 0.3, 0.02


class Bootstrap:
    """Dirichlet factors on the PSUs of each stratum, that give a total its design variance.

    A table of draws by PSUs would not fit in memory for a register. So each PSU reads its gamma
    variables from a stream that it shares with others, starting at a place of its own.
    """

    def __init__(self, design: SamplingDesign, draws: int, seed: int) -> None:
        rng, drawn, self._psu = np.random.default_rng([seed, 1]), design.drawn, design.psu
        # Those of a stratum's PSUs that have no row left take their share as one more.
        self._stratum = np.append(design.stratum, np.arange(len(drawn)))
        self._count = np.append(design.count, drawn - np.bincount(design.stratum, design.count))
        shape = np.maximum(((drawn - 1) / design.widening**2 - 1) / drawn, _LEAST_SHAPE)
        shapes, kind = np.unique(self._count * shape[self._stratum], return_inverse=True)
        spacing = int(np.clip(_NUMBERS // len(kind), 1, draws))
        place = np.argsort(np.lexsort([rng.random(len(kind)), kind]))
        self._start = place * spacing + kind * draws
        lengths = np.bincount(kind) * spacing + draws
        self._stream = rng.gamma(np.repeat(np.maximum(shapes, 0), lengths)) + 1e-200
        totals = [np.bincount(self._stratum, self._stream[self._start + k]) for k in range(draws)]
        self._scale = drawn / np.array(totals)

    def of_psus(self, draws: np.ndarray, psus: np.ndarray) -> np.ndarray:
        """Draws x PSUs, with a mean of 1."""
        factors = self._stream[draws[:, None] + self._start[psus]] / self._count[psus]
        factors *= self._scale[draws][:, self._stratum[psus]]
        return np.maximum(factors, _LEAST_FACTOR)

    def factors(self, draws: np.ndarray, people: np.ndarray) -> np.ndarray:
        """Draws x people."""
        return self.of_psus(draws, self._psu[people])


@dataclass(frozen=True)
class WeightedDraws:
    """Posterior draws, each with the weights that it is added up with."""

    position: np.ndarray  # from `count` on, the same draws again with replicate weights
    count: int
    bootstrap: Bootstrap | None = None
    lag: int = 0  # of the posterior's draws against the replicates

    @classmethod
    def plain(cls, count: int) -> Self:
        return cls(np.arange(count), count)

    @classmethod
    def of(cls, count: int, design: SamplingDesign, seed: int) -> Self:
        if count == 1 or not design.resamples:
            return cls.plain(count)
        return cls(np.arange(2 * count), count, Bootstrap(design, count, seed))

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, among: np.ndarray | slice) -> Self:
        return replace(self, position=self.position[among])

    @property
    def number(self) -> np.ndarray:
        """Among the posterior's draws."""
        return (self.position + self.lag) % self.count

    @property
    def is_replicate(self) -> np.ndarray:
        return self.position >= self.count

    def factors(self, people: np.ndarray) -> np.ndarray:
        """On their weights: draws x people."""
        found = np.ones((len(self), len(people)))
        if self.bootstrap and self.is_replicate.any():
            found[self.is_replicate] = self.bootstrap.factors(
                self.position[self.is_replicate] - self.count, people
            )
        return found

    def of_draw(self, number: int) -> Self:
        return self[number :: self.count]

    def distinct(self, *settings: np.ndarray) -> int:
        """How many need simulating: the first half, if the second differs only in its weights."""
        half = len(self) // 2
        is_repeat = all(np.array_equal(v[:half], v[half:]) for v in (self.number, *settings))
        return half if is_repeat else len(self)

    def sums(self, results: np.ndarray, people: np.ndarray, members: np.ndarray) -> np.ndarray:
        """From results x distinct draws x people, and people x groups: results x draws x groups."""
        count, parts = results.shape[1], []
        for start in range(0, len(self), count):
            own = self[start : start + count]
            # One product of one shape for each result, so that equal inputs give equal sums.
            if own.is_replicate.any():
                factors = own.factors(people)
                parts.append(np.array([result * factors @ members for result in results]))
            else:
                parts.append(results @ members)
        return np.concatenate(parts, axis=1)

    def sizes(self, members: np.ndarray, people: np.ndarray | None = None) -> np.ndarray:
        """From people (by default all, in order) x groups, as weights: draws x groups."""
        people = np.arange(len(members)) if people is None else people
        found = np.tile(members.sum(axis=0), (len(self), 1))
        if len(replicates := self[self.is_replicate]):
            parts = np.array_split(
                np.arange(len(people)), 1 + len(replicates) * len(people) // _NUMBERS
            )
            found[self.is_replicate] = sum(
                replicates.factors(people[p]) @ members[p] for p in parts
            )
        return found

    def own(self, values: np.ndarray) -> np.ndarray:
        return values[~self.is_replicate]

    def in_both(self, values: np.ndarray) -> np.ndarray:
        """As `own`, but also NaN where only the replicate has no result."""
        if not self.is_replicate.any():
            return values
        return np.where(np.isnan(values[self.is_replicate]), np.nan, self.own(values))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The replicates' figures, moved to the mean that the sample's own weights give."""
        if not self.is_replicate.any():
            return values
        replicates = values[self.is_replicate]
        shift, size = _known_mean(self.own(values)) - _known_mean(replicates), np.abs(replicates)
        # One shift for all keeps sums true in each draw. But it would swamp the replicates in which
        # a few PSUs have next to no weight, so there it goes in proportion.
        usual, has_one_sign = (
            _known_mean(size),
            ~((replicates > 0).any(0) & (replicates < 0).any(0)),
        )
        is_low = size < np.where(has_one_sign, _LOW_FOR_ONE_SIGN, _LOW) * usual
        rests_on_few = is_low.mean(axis=0) > 0.1
        return replicates + shift * np.where(rests_on_few, size / np.where(usual, usual, 1), 1)

    def own_figures(self, figures: Figures) -> Figures:
        return {name: self.own(values) for name, values in figures.items()}

    def spread_figures(self, figures: Figures) -> Figures:
        return {name: self.spread(values) for name, values in figures.items()}


def _known_mean(values: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    count = known.sum(axis=0)
    return np.where(known, values, 0).sum(axis=0) / np.where(count, count, np.nan)
