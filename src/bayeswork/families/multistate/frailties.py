"""Draws of people's frailties, and of workplace effects with those frailties integrated out."""

from dataclasses import dataclass

import numpy as np

from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.second_stage import SecondStage
from bayeswork.families.multistate.transitions import Transition

_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class People:
    """One draw of what is known of each post's frailty: a gamma law, given its own history."""

    shape: float  # of the frailties before anyone is seen
    events: np.ndarray  # by post, as are the next two
    exposure: np.ndarray  # expected events, were the frailty and the workplace effect 1
    effect: np.ndarray  # of the workplace
    seed: int  # predictions run in threads, so each draw brings its own randomness


class Frailties:
    """A Gibbs sampler's state. Its arrays are by post: see `Transition.post`."""

    def __init__(self, t: Transition, rng: np.random.Generator) -> None:
        self._rng, self._clusters = rng, t.clusters
        _, first, self._post = np.unique(t.post, return_index=True, return_inverse=True)
        self._cluster, self._weight, self._count = t.cluster[first], t.weight[first], t.count[first]
        self._events, self._values = np.bincount(self._post, t.event), np.ones(len(first))

    @property
    def by_row(self) -> np.ndarray:
        return self._values[self._post]

    def exposure(self, expected: np.ndarray) -> np.ndarray:
        """Of one person, from the rows' weighted expected events."""
        return np.bincount(self._post, expected) / self._weight

    def expected(self, exposure: np.ndarray) -> np.ndarray:
        """Each workplace's events, were its effect 1."""
        return self._by_workplace(self._values * exposure)

    def draw(self, variance: float, exposure: np.ndarray, effects: np.ndarray) -> None:
        """Where a row counts several people, this is the mean of their frailties."""
        shape = _shape(variance)
        total = self._rng.gamma(self._count * (shape + self._events))
        rate = self._count * (shape + effects[self._cluster] * exposure)
        self._values = np.maximum(total / rate, 1e-100)

    def draw_with_workplaces(
        self, variance: float, exposure: np.ndarray, stage: SecondStage
    ) -> np.ndarray:
        """Both at once, and exactly: by turns they would lag behind the parameters."""
        shape, means = _shape(variance), stage.means
        load = exposure * means[self._cluster] / shape
        effects = means * np.exp(self._log_effects(stage.spread**-2, shape + self._events, load))
        self.draw(variance, exposure, effects)
        return np.maximum(effects, 1e-100)

    def rescale(self, variance: float) -> float:
        """Draws their mean afresh, which a Cox baseline offsets. Returns the baseline's factor."""
        shape = _shape(variance) * self._weight.sum()
        factor = np.average(self._values, weights=self._weight) * shape / self._rng.gamma(shape)
        self._values = self._values / factor
        return float(factor)

    def people(self, variance: float, exposure: np.ndarray, effects: np.ndarray) -> People:
        seed = int(self._rng.integers(2**63))
        return People(_shape(variance), self._events, exposure, effects[self._cluster], seed)

    def events_and_expected(
        self, people: People, effects: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Events and expected events that would say as much of each effect, were people alike."""
        expected = people.effect * people.exposure
        trust = people.shape / (people.shape + expected)
        mean = (people.shape + people.events) / (people.shape + expected)
        information = self._by_workplace(trust * mean * expected)
        slope = self._by_workplace(trust * (people.events - expected))
        return information + slope, information / effects

    def _by_workplace(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cluster, self._weight * values, self._clusters)

    def _log_effects(self, shape: float, power: np.ndarray, load: np.ndarray) -> np.ndarray:
        """By rejection. The log density is concave, so it lies under any two tangents."""
        events = self._by_workplace(self._events)

        def height(s: np.ndarray) -> np.ndarray:
            fall = self._by_workplace(power * np.log1p(np.exp(s)[self._cluster] * load))
            return shape * (s - np.expm1(s)) + events * s - fall

        def slope_and_bend(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = np.exp(s)[self._cluster] * load
            pull = power * own / (1 + own)
            slope = events - shape * np.expm1(s) - self._by_workplace(pull)
            return slope, shape * np.exp(s) + self._by_workplace(pull / (1 + own))

        peak = np.log((shape + events) / (shape + self._by_workplace(power * load / (1 + load))))
        for _ in range(200):
            slope, bend = slope_and_bend(peak)
            width = np.minimum(bend**-0.5, 2)
            if (np.abs(slope / bend) < 0.05 * width).all():
                break
            peak += np.clip(slope / bend, -1, 1)
        low, high = peak - width, peak + width
        rise, fall = slope_and_bend(low)[0], -slope_and_bend(high)[0]
        apex = (height(high) - height(low) + rise * low + fall * high) / (rise + fall)
        top = height(low) + rise * (apex - low)
        if not ((rise > 0) & (fall > 0) & np.isfinite(top)).all():
            raise FloatingPointError("A workplace's effect has no finite density.")
        found, waiting = peak, np.ones(len(peak), dtype=bool)
        while waiting.any():
            depth, slack = self._rng.exponential(size=(2, len(peak)))
            is_left = self._rng.random(len(peak)) * (rise + fall) < fall
            trial = np.minimum(apex + depth / np.where(is_left, -rise, fall), 200)
            taken = waiting & (height(trial) > top - depth - slack)
            found, waiting = np.where(taken, trial, found), waiting & ~taken
        return found


class CohortFrailties:
    """Gives each unit of a cohort its person's frailty for one transition."""

    def __init__(self, cohort: Cohort, t: Transition) -> None:
        posts = np.unique(t.post)
        own = t.post_of(cohort.observed.person[cohort.first], cohort.cluster)
        (own, _), self._of_unit = np.unique([own, cohort.copy], axis=1, return_inverse=True)
        self._place = np.minimum(np.searchsorted(posts, own), len(posts) - 1)
        self._is_seen = posts[self._place] == own

    def draw(self, people: People) -> np.ndarray:
        """Someone who was never at risk has the law of all."""
        events = self._is_seen * people.events[self._place]
        expected = self._is_seen * (people.effect * people.exposure)[self._place]
        total = np.random.default_rng(people.seed).gamma(people.shape + events)
        return (total / (people.shape + expected))[self._of_unit]


def _shape(variance: float) -> float:
    return 1 / max(variance, _LEAST_VARIANCE)
