"""Draws of people's frailties, and of workplace effects with those frailties integrated out."""

from dataclasses import dataclass

import numpy as np

from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.second_stage import SecondStage
from bayeswork.families.multistate.transitions import Transition

_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class FrailtyPosterior:
    """One draw of the gamma posterior of each holder's frailty, given their own history."""

    shape: float  # of the frailties before anyone is seen
    events: np.ndarray  # by holder, as are the next two
    exposure: np.ndarray  # expected events, were the frailty and the workplace effect 1
    effect: np.ndarray  # of the workplace
    seed: int  # predictions run in threads, so each draw brings its own randomness


class Frailties:
    """The state of a Gibbs sampler for frailties. Arrays are by holder: see `Transition.holder`."""

    def __init__(self, t: Transition, rng: np.random.Generator) -> None:
        self._rng, self._clusters = rng, t.clusters
        _, first, self._holder = np.unique(t.holder, return_index=True, return_inverse=True)
        self._cluster, self._weight, self._count = t.cluster[first], t.weight[first], t.count[first]
        self._events, self._values = np.bincount(self._holder, t.event), np.ones(len(first))

    @property
    def by_row(self) -> np.ndarray:
        return self._values[self._holder]

    def exposure(self, expected: np.ndarray) -> np.ndarray:
        """Each holder's unweighted expected events, from the rows' weighted ones."""
        return np.bincount(self._holder, expected) / self._weight

    def expected(self, exposure: np.ndarray) -> np.ndarray:
        """Each workplace's expected events, were its effect 1."""
        return self._by_workplace(self._values * exposure)

    def draw(self, variance: float, exposure: np.ndarray, effects: np.ndarray) -> None:
        """Draws the frailties given the workplace effects.

        Where a row counts several people, the draw is the mean of their frailties.
        """
        shape = _shape(variance)
        total = self._rng.gamma(self._count * (shape + self._events))
        rate = self._count * (shape + effects[self._cluster] * exposure)
        self._values = np.maximum(total / rate, 1e-100)

    def draw_with_workplaces(
        self, variance: float, exposure: np.ndarray, stage: SecondStage
    ) -> np.ndarray:
        """Draws workplace effects and frailties together, and returns the effects.

        The draw is exact. Drawn by turns, the two would lag behind the parameters.
        """
        shape, means = _shape(variance), stage.means
        scaled_exposure = exposure * means[self._cluster] / shape
        effects = means * np.exp(
            self._log_effects(stage.spread**-2, shape + self._events, scaled_exposure)
        )
        self.draw(variance, exposure, effects)
        return np.maximum(effects, 1e-100)

    def rescale(self, variance: float) -> float:
        """Redraws the mean frailty, which a Cox baseline offsets; returns the baseline's factor."""
        shape = _shape(variance) * self._weight.sum()
        factor = np.average(self._values, weights=self._weight) * shape / self._rng.gamma(shape)
        self._values = self._values / factor
        return float(factor)

    def posterior(
        self, variance: float, exposure: np.ndarray, effects: np.ndarray
    ) -> FrailtyPosterior:
        seed = int(self._rng.integers(2**63))
        return FrailtyPosterior(
            _shape(variance), self._events, exposure, effects[self._cluster], seed
        )

    def events_and_expected(
        self, posterior: FrailtyPosterior, effects: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Events and expected events that would say as much of each effect, were people alike."""
        expected = posterior.effect * posterior.exposure
        prior_share = posterior.shape / (posterior.shape + expected)
        mean = (posterior.shape + posterior.events) / (posterior.shape + expected)
        information = self._by_workplace(prior_share * mean * expected)
        score = self._by_workplace(prior_share * (posterior.events - expected))
        return information + score, information / effects

    def _by_workplace(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cluster, self._weight * values, self._clusters)

    def _log_effects(
        self, shape: float, power: np.ndarray, scaled_exposure: np.ndarray
    ) -> np.ndarray:
        """Draws each workplace's log effect by rejection, with the frailties integrated out.

        The log density is that of `kernels.nested`. It is concave, so it lies under any two
        tangents.
        """
        events = self._by_workplace(self._events)

        def log_density(s: np.ndarray) -> np.ndarray:
            fall = self._by_workplace(power * np.log1p(np.exp(s)[self._cluster] * scaled_exposure))
            return shape * (s - np.expm1(s)) + events * s - fall

        def gradient_and_curvature(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            expected = np.exp(s)[self._cluster] * scaled_exposure
            fitted = power * expected / (1 + expected)
            gradient = events - shape * np.expm1(s) - self._by_workplace(fitted)
            return gradient, shape * np.exp(s) + self._by_workplace(fitted / (1 + expected))

        exposure = self._by_workplace(power * scaled_exposure / (1 + scaled_exposure))
        mode = np.log((shape + events) / (shape + exposure))
        for _ in range(200):
            gradient, curvature = gradient_and_curvature(mode)
            width = np.minimum(curvature**-0.5, 2)
            if (np.abs(gradient / curvature) < 0.05 * width).all():
                break
            mode += np.clip(gradient / curvature, -1, 1)
        low, high = mode - width, mode + width
        rise, fall = gradient_and_curvature(low)[0], -gradient_and_curvature(high)[0]
        apex = (log_density(high) - log_density(low) + rise * low + fall * high) / (rise + fall)
        top = log_density(low) + rise * (apex - low)
        if not ((rise > 0) & (fall > 0) & np.isfinite(top)).all():
            raise FloatingPointError("A workplace's effect has no finite density.")
        found, waiting = mode, np.ones(len(mode), dtype=bool)
        while waiting.any():
            depth, slack = self._rng.exponential(size=(2, len(mode)))
            is_left = self._rng.random(len(mode)) * (rise + fall) < fall
            trial = np.minimum(apex + depth / np.where(is_left, -rise, fall), 200)
            taken = waiting & (log_density(trial) > top - depth - slack)
            found, waiting = np.where(taken, trial, found), waiting & ~taken
        return found


class CohortFrailties:
    """Gives each unit of a cohort its person's frailty for one transition."""

    def __init__(self, cohort: Cohort, t: Transition) -> None:
        holders = np.unique(t.holder)
        of_units = t.holder_of(cohort.observed.person[cohort.first], cohort.cluster)
        (of_units, _), self._of_unit = np.unique(
            [of_units, cohort.copy], axis=1, return_inverse=True
        )
        self._place = np.minimum(np.searchsorted(holders, of_units), len(holders) - 1)
        self._is_seen = holders[self._place] == of_units

    def draw(self, posterior: FrailtyPosterior) -> np.ndarray:
        """Draws each unit's frailty. Someone who was never at risk gets one from the prior."""
        events = self._is_seen * posterior.events[self._place]
        expected = self._is_seen * (posterior.effect * posterior.exposure)[self._place]
        total = np.random.default_rng(posterior.seed).gamma(posterior.shape + events)
        return (total / (posterior.shape + expected))[self._of_unit]


def _shape(variance: float) -> float:
    return 1 / max(variance, _LEAST_VARIANCE)
