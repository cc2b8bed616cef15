"""What the draws say about workplaces: their effects, sorting, and what goes with them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, xlogy

from bayeswork.families.multistate.frailties import Frailties
from bayeswork.families.multistate.laws import Completion, Law
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.second_stage import SecondStage

_MOST_KEPT = 4_000_000  # effects of one transition
_BURN_IN, _SWEEPS_WITH_PEOPLE = 20, 4
Key = tuple[str, str]  # a statistic, and a transition or a pair of them


class Workplaces:
    """Takes the draws one at a time."""

    def __init__(self, observed: Observed, chains: Sequence[Completion], draws: int) -> None:
        self._observed, self._chains, self._draws = observed, chains, draws
        self._rng = np.random.default_rng([observed.spec.sampler.seed, len(chains)])
        self.modelled = [
            k for k, c in enumerate(chains) if c.transition.settings.clusters != "none"
        ]
        self._every, self._seen = -(-draws * observed.clusters // _MOST_KEPT), 0
        self._effects: dict[int, list[np.ndarray]] = defaultdict(list)
        self._sums = np.zeros((len(chains), 2, observed.clusters))
        self._raw = {k: chains[k].raw_effects() for k in self.modelled}
        self._regressions = {
            k: SecondStage(chains[k].events, observed.regression.matrix, self._rng)
            for k in self.modelled
            if observed.regression
        }
        # The fit's frailties were drawn without the regression, and hold part of what it explains.
        self._frailties = {
            k: Frailties(chains[k].transition, self._rng)
            for k in self._regressions
            if chains[k].transition.has_people
        }
        self.statistics: dict[Key, list[float]] = defaultdict(list)

    def add(self, laws: Sequence[Law]) -> None:
        for k, (chain, law) in enumerate(zip(self._chains, laws, strict=True)):
            found = self._clustering(chain, law)
            composition = chain.composition(law.risk * law.frailty)
            if k in self.modelled:
                self._sums[k] += np.array([law.expected, composition]) / self._draws
                if self._seen % self._every == 0:
                    self._effects[k].append(law.effects.astype(np.float32))
                found |= _describe(chain, law.effects, composition) | self._regress(k, law)
            for name, value in found.items():
                self.statistics[name, chain.transition.name].append(value)
        for a, b in combinations(self.modelled, 2):
            self.statistics[self._pair(a, b)].append(self._correlation(laws, a, b))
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
            chain, draws = self._chains[k], np.array(self._effects[k])
            ends = np.quantile(draws, self._observed.spec.report.tails, axis=0)
            quartiles = np.quantile(draws, [0.25, 0.75], axis=1, keepdims=True)
            columns = {
                "transition": chain.transition.name,
                "workplace": self._observed.workplaces,
                "events": chain.events,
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
        return "correlation", " and ".join(self._chains[k].transition.name for k in (a, b))

    def _clustering(self, chain: Completion, law: Law) -> dict[str, float]:
        """The deviance per workplace from equal effects: as seen, and in two replications."""
        seen, expected = chain.events[law.expected > 0], law.expected[law.expected > 0]

        def deviance(events: np.ndarray) -> float:
            even = expected * max(events.sum(), 1e-9) / expected.sum()
            return float(2 * np.mean(xlogy(events, events / even) - events + even))

        def replicated(effects: np.ndarray | float) -> float:
            rates = effects * expected
            return deviance(self._rng.poisson(rates * seen.sum() / rates.sum()))

        found = {"deviance": deviance(seen), "deviance_if_equal": replicated(1.0)}
        if law.spread:
            fresh = law.means * self._rng.gamma(law.spread**-2, size=len(law.means)) + 1e-100
            found["deviance_if_fitted"] = replicated(fresh[law.expected > 0])
        return found

    def _regress(self, k: int, law: Law) -> dict[str, float]:
        if not (design := self._observed.regression):
            return {}
        stage = self._regressions[k]
        for _ in range(1 if self._seen else _BURN_IN):
            if people := law.people:
                own = self._frailties[k]
                for _ in range(_SWEEPS_WITH_PEOPLE):
                    stage.draw(own.expected(people.exposure))
                    own.draw_with_workplaces(1 / people.shape, people.exposure, stage)
            else:
                stage.draw(law.expected)
        explained = np.var(stage.means)
        total = explained + stage.spread**2 * np.mean(stage.means**2)
        return _regression(design.names, stage.slopes, explained / total)

    def _correlation(self, laws: Sequence[Law], a: int, b: int) -> float:
        """Draws made apart would understate it, so it comes from the surprises in the events."""
        surprise, trust, means = np.ones((3, len(laws[a].effects)))
        variance, covariance = 1.0, np.cov(laws[a].means, laws[b].means, bias=True)[0, 1]
        for k in (a, b):
            law, (events, expected) = laws[k], self._chains[k].events_and_expected(laws[k])
            mean = law.means * expected
            surprise *= law.spread * (events - mean) / (1 + law.spread**2 * mean)
            trust *= law.spread**2 * mean / (1 + law.spread**2 * mean)
            means *= law.means * law.spread
            variance *= np.var(law.means) + law.spread**2 * np.mean(law.means**2)
        total = max(trust.sum(), 1e-6)
        centre = surprise.sum() / total
        error = np.sqrt(total + min(centre**2, 1) * trust @ trust) / total
        side = 1 if centre >= 0 else -1  # so that both bounds lie in the accurate, lower tail
        low, high = ndtr((np.array([-1, 1]) - abs(centre)) / error)
        rest = side * np.clip(abs(centre) + error * ndtri(self._rng.uniform(low, high)), -1, 1)
        return float((covariance + rest * means.mean()) / np.sqrt(variance))

    def _plug_ins(self) -> dict[Key, float]:
        """The paper's figures, which take each workplace's raw ratio for its effect."""
        found: dict[Key, float] = {}
        for k, raw in self._raw.items():
            chain, known = self._chains[k], ~np.isnan(raw)
            own = _describe(chain, raw, chain.composition(chain.risk(chain.mean_theta)))
            if design := self._observed.regression:
                z = np.column_stack([np.ones(len(raw)), design.matrix])[known]
                slopes = np.linalg.lstsq(z, raw[known])[0]
                explained = np.var(z @ slopes) / max(np.var(raw[known]), 1e-300)
                own |= _regression(design.names, slopes[1:], explained)
            found |= {(name, chain.transition.name): value for name, value in own.items()}
        for a, b in combinations(self.modelled, 2):
            known = ~np.isnan(self._raw[a] + self._raw[b])
            found[self._pair(a, b)] = _pearson(self._raw[a][known], self._raw[b][known])
        return found


def _regression(terms: list[str], slopes: np.ndarray, explained: float) -> dict[str, float]:
    named = {f"regression[{term}]": slope for term, slope in zip(terms, slopes, strict=True)}
    return {**named, "explained": explained}


def _describe(chain: Completion, effects: np.ndarray, composition: np.ndarray) -> dict[str, float]:
    known = chain.time > 0
    found: dict[str, float] = {}
    effects, composition = (v[known] / v[known].mean() for v in (effects, composition))
    rate = chain.events[known] / chain.time[known]
    for name, values in (("effect", effects), ("composition", composition)):
        spread, apart = values.std(), values - 1
        scaled = apart / spread if spread > 1e-10 else np.nan * apart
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
