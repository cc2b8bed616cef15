"""From a draw of the parameters to a whole hazard, with its baseline and workplace effects."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeswork.families.multistate.baselines import Baseline, Pieces, RiskSets
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.second_stage import SecondStage
from bayeswork.families.multistate.transitions import Transition

_BURN_IN, _SWEEPS = 25, 2


@dataclass(frozen=True)
class Law:
    beta: np.ndarray
    baseline: Baseline  # at the mean covariates and an effect of 1
    spared: np.ndarray  # of each jump, for those who leave then
    risk: np.ndarray  # by row: its weight times exp(x b)
    effects: np.ndarray  # by workplace, as are the next two
    expected: np.ndarray  # events, were the effect 1
    means: np.ndarray  # of the effects, before the workplace's own events are seen
    spread: float  # around those


class Completion:
    """A Gibbs sampler for what the likelihood left out: the baseline, then the effects."""

    def __init__(self, observed: Observed, t: Transition, draws: pd.DataFrame, seed: int) -> None:
        self.transition, self._rng = t, np.random.default_rng([observed.spec.sampler.seed, seed])
        self._thetas = draws[[parameter.name for parameter in t.parameters]].to_numpy(dtype=float)
        self.sets, self._pieces = RiskSets(t), Pieces(t)
        self.events, self._effects = t.by_cluster(t.weight * t.event), np.ones(t.clusters)
        self.time = t.by_cluster(t.weight * (t.stop - t.start))
        self.mean_theta, covariates = self._thetas.mean(axis=0), np.zeros((t.clusters, 0))
        if t.is_within:
            # Shrinking towards one mean would hide that effects go with who works there.
            covariates = np.log(self.composition(self.risk(self.mean_theta)))[:, None]
            if observed.regression:
                covariates = np.hstack([covariates, observed.regression.matrix])
        self._stage = SecondStage(self.events, covariates, self._rng)

    def __iter__(self) -> Iterator[Law]:
        for k, theta in enumerate(self._thetas):
            yield self._draw(theta, _SWEEPS if k else _BURN_IN)

    def risk(self, theta: np.ndarray) -> np.ndarray:
        t = self.transition
        return t.weight * np.exp(theta[: len(t.terms)] @ t.x)

    def composition(self, risk: np.ndarray) -> np.ndarray:
        """Each workplace's mean of exp(x b) over its time at risk; 1 if it has none."""
        total = self.transition.by_cluster(risk * (self.transition.stop - self.transition.start))
        return np.divide(total, self.time, out=np.ones(len(total)), where=self.time > 0)

    def raw_effects(self) -> np.ndarray:
        """The paper's equation 7 at the mean parameters, with a mean of 1; NaN if never at risk."""
        t, risk, effects = self.transition, self.risk(self.mean_theta), np.ones(len(self.events))
        for _ in range(100):
            exposure = self._baseline(self.mean_theta, risk * effects[t.cluster], noisy=False)[2]
            expected, before = t.by_cluster(risk * exposure), effects
            effects = np.divide(self.events, expected, out=0 * expected, where=self.events > 0)
            effects /= effects[self.time > 0].mean()
            if np.allclose(effects, before, rtol=1e-6):
                break
        return np.where(self.time > 0, effects, np.nan)

    def _draw(self, theta: np.ndarray, sweeps: int) -> Law:
        t, risk, scale = self.transition, self.risk(theta), 1.0
        kind, effects = t.settings.clusters, self._effects
        has_level = not t.is_cox and kind == "random"  # among the parameters
        for _ in range(1 if kind == "none" else sweeps):
            baseline, spared, exposure = self._baseline(
                theta, risk * effects[t.cluster], noisy=True
            )
            expected = t.by_cluster(risk * exposure)
            if kind != "none":
                variance = theta[-1] if kind == "random" else None
                effects = self._stage.draw(expected, variance, level=not has_level)
                scale = 1.0 if has_level else float(effects.mean())
                self._effects = effects = effects / scale
        return Law(
            beta=theta[: len(t.terms)],
            baseline=baseline.scaled(scale),
            spared=spared,
            risk=risk,
            effects=effects,
            expected=expected * scale,
            means=self._stage.means / scale,
            spread=0.0 if kind == "none" else self._stage.spread,
        )

    def _baseline(
        self, theta: np.ndarray, risk: np.ndarray, *, noisy: bool
    ) -> tuple[Baseline, np.ndarray, np.ndarray]:
        """With what leavers are spared, and each row's cumulative baseline."""
        t, terms, pieces = self.transition, len(self.transition.terms), self._pieces
        events = self.sets.events if t.is_cox else pieces.events
        events = self._rng.gamma(events) if noisy else events
        if t.is_cox:
            baseline, spared = self.sets.estimate(risk, events)
            return baseline, spared, self.sets.exposure(baseline, spared)
        if t.settings.clusters == "stratified":
            baseline = pieces.estimate(risk, events)
        elif t.settings.clusters == "fixed":
            baseline = Baseline.piecewise(pieces.edges, np.exp(np.append(0, theta[terms:])))
        else:
            levels = theta[terms : terms + len(pieces.edges)] + theta[:terms] @ t.centre
            baseline = Baseline.piecewise(pieces.edges, np.exp(levels))
        return baseline, np.zeros(1), pieces.exposure(baseline)


def completions(observed: Observed, draws: pd.DataFrame) -> list[Completion]:
    return [Completion(observed, t, draws, k) for k, t in enumerate(observed.transitions)]
