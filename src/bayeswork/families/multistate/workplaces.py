"""What the draws say about workplaces: their effects, sorting, and what goes with them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, xlogy

from bayeswork.families.multistate.frailties import Frailties
from bayeswork.families.multistate.hazard_draws import HazardDraw, HazardSampler
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.second_stage import SecondStage

_MOST_KEPT = 4_000_000  # effects of one transition
_BURN_IN, _SWEEPS_WITH_FRAILTIES = 20, 4
Key = tuple[str, str]  # a statistic, and a transition or a pair of them


class WorkplaceSummary:
    """Collects statistics of the workplaces, from draws of the hazards added one at a time."""

    def __init__(self, observed: Observed, samplers: Sequence[HazardSampler], draws: int) -> None:
        self._observed, self._samplers, self._draws = observed, samplers, draws
        self._rng = np.random.default_rng([observed.spec.sampler.seed, len(samplers)])
        self.modelled = [
            k for k, c in enumerate(samplers) if c.transition.settings.clusters != "none"
        ]
        self._every, self._seen = -(-draws * observed.clusters // _MOST_KEPT), 0
        self._effects: dict[int, list[np.ndarray]] = defaultdict(list)
        self._sums = np.zeros((len(samplers), 2, observed.clusters))
        self._raw = {k: samplers[k].raw_effects() for k in self.modelled}
        self._regressions = {
            k: SecondStage(samplers[k].events, observed.regression.matrix, self._rng)
            for k in self.modelled
            if observed.regression
        }
        # The fit's frailties were drawn without the regression, and hold part of what it explains.
        self._frailties = {
            k: Frailties(samplers[k].transition, self._rng)
            for k in self._regressions
            if samplers[k].transition.has_frailties
        }
        self.statistics: dict[Key, list[float]] = defaultdict(list)

    def add(self, hazards: Sequence[HazardDraw]) -> None:
        for k, (sampler, hazard) in enumerate(zip(self._samplers, hazards, strict=True)):
            found = self._clustering(sampler, hazard)
            composition = sampler.composition(hazard.risk * hazard.frailty)
            if k in self.modelled:
                self._sums[k] += np.array([hazard.expected, composition]) / self._draws
                if self._seen % self._every == 0:
                    self._effects[k].append(hazard.effects.astype(np.float32))
                found |= _describe(sampler, hazard.effects, composition) | self._regress(k, hazard)
            for name, value in found.items():
                self.statistics[name, sampler.transition.name].append(value)
        for a, b in combinations(self.modelled, 2):
            self.statistics[self._pair(a, b)].append(self._correlation(hazards, a, b))
        self._seen += 1

    def statistics_table(self) -> pd.DataFrame:
        raw, tails = self._plug_ins(), self._observed.spec.report.tails
        rows = [
            (*key, np.mean(values), *np.quantile(values, tails), raw.get(key, np.nan))
            for key, values in self.statistics.items()
        ]
        columns = ["statistic", "transition", "mean", "lower", "upper", "plug_in"]
        return pd.DataFrame(rows, columns=columns)

    def effects_table(self) -> pd.DataFrame:
        tables = []
        for k in self.modelled:
            sampler, draws = self._samplers[k], np.array(self._effects[k])
            ends = np.quantile(draws, self._observed.spec.report.tails, axis=0)
            quartiles = np.quantile(draws, [0.25, 0.75], axis=1, keepdims=True)
            columns = {
                "transition": sampler.transition.name,
                "workplace": self._observed.workplaces,
                "events": sampler.events,
                "expected": self._sums[k, 0],
                "effect": draws.mean(axis=0, dtype=float),
                "lower": ends[0],
                "upper": ends[1],
                "in_lowest_quarter": (draws < quartiles[0]).mean(axis=0),
                "in_highest_quarter": (draws > quartiles[1]).mean(axis=0),
                "plug_in": self._raw[k],
                "composition": self._sums[k, 1] / self._sums[k, 1].mean(),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def _pair(self, a: int, b: int) -> Key:
        return "correlation", " and ".join(self._samplers[k].transition.name for k in (a, b))

    def _clustering(self, sampler: HazardSampler, hazard: HazardDraw) -> dict[str, float]:
        """The deviance per workplace from equal effects: as seen, and in two replications."""
        seen, expected = sampler.events[hazard.expected > 0], hazard.expected[hazard.expected > 0]

        def deviance(events: np.ndarray) -> float:
            even = expected * max(events.sum(), 1e-9) / expected.sum()
            return float(2 * np.mean(xlogy(events, events / even) - events + even))

        def replicated(effects: np.ndarray | float) -> float:
            rates = effects * expected
            return deviance(self._rng.poisson(rates * seen.sum() / rates.sum()))

        found = {"deviance": deviance(seen), "deviance_if_equal": replicated(1.0)}
        if hazard.spread:
            fresh = (
                hazard.means * self._rng.gamma(hazard.spread**-2, size=len(hazard.means)) + 1e-100
            )
            found["deviance_if_fitted"] = replicated(fresh[hazard.expected > 0])
        return found

    def _regress(self, k: int, hazard: HazardDraw) -> dict[str, float]:
        """One draw of workplaces.regression for transition `k`."""
        if not (design := self._observed.regression):
            return {}
        stage = self._regressions[k]
        for _ in range(1 if self._seen else _BURN_IN):
            if posterior := hazard.frailty_posterior:
                frailties = self._frailties[k]
                for _ in range(_SWEEPS_WITH_FRAILTIES):
                    stage.draw(frailties.expected(posterior.exposure))
                    frailties.draw_with_workplaces(1 / posterior.shape, posterior.exposure, stage)
            else:
                stage.draw(hazard.expected)
        explained = np.var(stage.means)
        total = explained + stage.spread**2 * np.mean(stage.means**2)
        return _regression(design.names, stage.slopes, explained / total)

    def _correlation(self, hazards: Sequence[HazardDraw], a: int, b: int) -> float:
        """One draw of the correlation between the workplace effects on two transitions.

        Effects drawn apart would understate it, so it comes from the residuals of the events.
        """
        residual_product, reliability, means = np.ones((3, len(hazards[a].effects)))
        variance, covariance = 1.0, np.cov(hazards[a].means, hazards[b].means, bias=True)[0, 1]
        for k in (a, b):
            hazard, (events, expected) = (
                hazards[k],
                self._samplers[k].events_and_expected(hazards[k]),
            )
            mean = hazard.means * expected
            residual_product *= hazard.spread * (events - mean) / (1 + hazard.spread**2 * mean)
            reliability *= hazard.spread**2 * mean / (1 + hazard.spread**2 * mean)
            means *= hazard.means * hazard.spread
            variance *= np.var(hazard.means) + hazard.spread**2 * np.mean(hazard.means**2)
        total = max(reliability.sum(), 1e-6)
        centre = residual_product.sum() / total
        error = np.sqrt(total + min(centre**2, 1) * reliability @ reliability) / total
        side = 1 if centre >= 0 else -1  # so that both bounds lie in the accurate, lower tail
        low, high = ndtr((np.array([-1, 1]) - abs(centre)) / error)
        rest = side * np.clip(abs(centre) + error * ndtri(self._rng.uniform(low, high)), -1, 1)
        return float((covariance + rest * means.mean()) / np.sqrt(variance))

    def _plug_ins(self) -> dict[Key, float]:
        """The paper's figures, which take each workplace's raw ratio for its effect."""
        found: dict[Key, float] = {}
        for k, raw in self._raw.items():
            sampler, known = self._samplers[k], ~np.isnan(raw)
            figures = _describe(sampler, raw, sampler.composition(sampler.risk(sampler.mean_theta)))
            if design := self._observed.regression:
                z = np.column_stack([np.ones(len(raw)), design.matrix])[known]
                slopes = np.linalg.lstsq(z, raw[known])[0]
                explained = np.var(z @ slopes) / max(np.var(raw[known]), 1e-300)
                figures |= _regression(design.names, slopes[1:], explained)
            found |= {(name, sampler.transition.name): value for name, value in figures.items()}
        for a, b in combinations(self.modelled, 2):
            known = ~np.isnan(self._raw[a] + self._raw[b])
            found[self._pair(a, b)] = _pearson(self._raw[a][known], self._raw[b][known])
        return found


def _regression(terms: list[str], slopes: np.ndarray, explained: float) -> dict[str, float]:
    named = {f"regression[{term}]": slope for term, slope in zip(terms, slopes, strict=True)}
    return {**named, "explained": explained}


def _describe(
    sampler: HazardSampler, effects: np.ndarray, composition: np.ndarray
) -> dict[str, float]:
    """The moments of the effects and of who works there, and how the two go together."""
    known = sampler.time > 0
    found: dict[str, float] = {}
    effects, composition = (v[known] / v[known].mean() for v in (effects, composition))
    rate = sampler.events[known] / sampler.time[known]
    for name, values in (("effect", effects), ("composition", composition)):
        spread, deviation = values.std(), values - 1
        scaled = deviation / spread if spread > 1e-10 else np.full_like(deviation, np.nan)
        found |= {
            f"{name}_sd": spread,
            f"{name}_skewness": np.mean(scaled * scaled**2),
            f"{name}_kurtosis": np.mean((scaled**2) ** 2) - 3,
            f"{name}_with_rate": _pearson(values, rate),
        }
    share = effects.var() / max(effects.var() + composition.var(), 1e-300)
    return found | {"workplace_share": share, "sorting": _pearson(effects, composition)}


def _pearson(a: np.ndarray, b: np.ndarray) -> float:
    if len(a) < 3 or min(a.std() / max(a.mean(), 1e-300), b.std() / max(b.mean(), 1e-300)) < 1e-10:
        return np.nan
    return float(np.mean((a - a.mean()) * (b - b.mean())) / (a.std() * b.std()))
