"""From a draw of the parameters to a whole hazard, with its baseline and workplace effects."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeswork.families.multistate.baselines import Baseline, Pieces, RiskSets
from bayeswork.families.multistate.frailties import Frailties, FrailtyPosterior
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.second_stage import SecondStage
from bayeswork.families.multistate.transitions import Transition

_BURN_IN, _SWEEPS, _SWEEPS_WITH_FRAILTIES = 25, 2, 4


@dataclass(frozen=True)
class HazardDraw:
    """One posterior draw of everything that makes up a transition's hazard."""

    beta: np.ndarray  # the log hazard ratios
    baseline: Baseline  # at the mean covariates and an effect of 1
    spared: np.ndarray  # by jump of a Cox baseline: the share that those who leave then miss
    risk: np.ndarray  # by row: its weight times exp(x b)
    effects: np.ndarray  # by workplace, as are the next two
    expected: np.ndarray  # events, were the effect 1
    means: np.ndarray  # of the effects, before the workplace's own events are seen
    spread: float  # the standard deviation of an effect, relative to its mean
    frailty: np.ndarray | float = 1.0  # by row; `expected` includes it, and `risk` does not
    frailty_posterior: FrailtyPosterior | None = None


class HazardSampler:
    """A Gibbs sampler for what the likelihood left out: the baseline, then the effects.

    Iterating gives a `HazardDraw` for each draw of the parameters.
    """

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
        self._frailties = Frailties(t, self._rng) if t.has_frailties else None

    def __iter__(self) -> Iterator[HazardDraw]:
        for k, theta in enumerate(self._thetas):
            if self._frailties:
                sweeps = _SWEEPS_WITH_FRAILTIES if k else 4 * _BURN_IN
                yield self._draw_with_frailties(self._frailties, theta, sweeps)
            else:
                yield self._draw(theta, _SWEEPS if k else _BURN_IN)

    def events_and_expected(self, hazard: HazardDraw) -> tuple[np.ndarray, np.ndarray]:
        """Each workplace's events and expected events, for what they say of its effect."""
        if self._frailties and hazard.frailty_posterior:
            return self._frailties.events_and_expected(hazard.frailty_posterior, hazard.effects)
        return self.events, hazard.expected

    def risk(self, theta: np.ndarray) -> np.ndarray:
        """By row: its weight times exp(x b)."""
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
            effects = np.divide(
                self.events, expected, out=np.zeros_like(expected), where=self.events > 0
            )
            effects /= effects[self.time > 0].mean()
            if np.allclose(effects, before, rtol=1e-6):
                break
        return np.where(self.time > 0, effects, np.nan)

    def _draw(self, theta: np.ndarray, sweeps: int) -> HazardDraw:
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
        return HazardDraw(
            beta=theta[: len(t.terms)],
            baseline=baseline.scaled(scale),
            spared=spared,
            risk=risk,
            effects=effects,
            expected=expected * scale,
            means=self._stage.means / scale,
            spread=0.0 if kind == "none" else self._stage.spread,
        )

    def _draw_with_frailties(
        self, frailties: Frailties, theta: np.ndarray, sweeps: int
    ) -> HazardDraw:
        t, stage = self.transition, self._stage
        risk, variance = self.risk(theta), theta[-1]
        kind, effects, scale = t.settings.clusters, np.ones(t.clusters), 1.0
        if kind == "random":
            stage.hold(theta[-2])
        # Otherwise the parameters say all, and one exact draw does.
        for sweep in range(sweeps if t.is_cox or kind == "fixed" else 1):
            if t.is_cox or not sweep:
                baseline, spared, cumulative = self._baseline(
                    theta, risk * frailties.by_row, noisy=True
                )
                exposure = frailties.exposure(risk * cumulative)
            if kind == "fixed":
                stage.draw(frailties.expected(exposure))
            if kind == "none":
                frailties.draw(variance, exposure, effects)
                scale = frailties.rescale(variance) if t.is_cox else 1.0
            else:
                effects = frailties.draw_with_workplaces(variance, exposure, stage)
        level = float(effects.mean()) if kind == "fixed" else 1.0
        effects, scale = effects / level, scale * level
        return HazardDraw(
            beta=theta[: len(t.terms)],
            baseline=baseline.scaled(scale),
            spared=spared,
            risk=risk,
            effects=effects,
            expected=t.by_cluster(risk * frailties.by_row * cumulative) * scale,
            means=stage.means / level,
            spread=0.0 if kind == "none" else stage.spread,
            frailty=frailties.by_row,
            frailty_posterior=frailties.posterior(variance, exposure * scale, effects),
        )

    def _baseline(
        self, theta: np.ndarray, risk: np.ndarray, *, noisy: bool
    ) -> tuple[Baseline, np.ndarray, np.ndarray]:
        """The baseline, the share of each jump that leavers miss, and its integral by row.

        It is drawn if `noisy`, and otherwise estimated.
        """
        t, terms, pieces = self.transition, len(self.transition.terms), self._pieces
        events = self.sets.events if t.is_cox else pieces.events
        events = self._rng.gamma(events) if noisy else events
        if t.is_cox:
            baseline, spared = self.sets.estimate(risk, events)
            return baseline, spared, self.sets.exposure(baseline, spared)
        if t.settings.clusters == "stratified":
            baseline = pieces.estimate(risk, events)
        elif t.settings.clusters == "fixed":
            levels = np.append(0, theta[terms : terms + len(pieces.edges) - 1])
            baseline = Baseline.piecewise(pieces.edges, np.exp(levels))
        else:
            levels = theta[terms : terms + len(pieces.edges)] + theta[:terms] @ t.centre
            baseline = Baseline.piecewise(pieces.edges, np.exp(levels))
        return baseline, np.zeros(1), pieces.exposure(baseline)


def hazard_samplers(observed: Observed, draws: pd.DataFrame) -> list[HazardSampler]:
    """A sampler for each transition, each with a random stream of its own."""
    return [HazardSampler(observed, t, draws, k) for k, t in enumerate(observed.transitions)]
