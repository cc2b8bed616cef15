"""Who gains from a tax reform: equivalent variation, inequality and poverty, draw by draw."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bayeswork.core.hardware import in_order
from bayeswork.families.job_choice.gains import AMOUNTS, Kernel, ObservedGains, PredictedGains
from bayeswork.families.job_choice.kernels import welfare as op
from bayeswork.families.job_choice.outcomes import GINI, MVPF, POVERTY, VARIATION
from bayeswork.families.job_choice.scenarios import (
    CONSUMED,
    LEVIED,
    NET,
    REVENUE,
    TAXED,
    Reform,
    baseline,
)
from bayeswork.numerics import WIDTH
from bayeswork.policy import inequality
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.bracketing import Figures
from bayeswork.policy.effects import Contrast
from bayeswork.policy.groups import ALL, INCOME_DECILE, deciles

_BANDS, _DRAWS_AT_ONCE = 600, 25
_POOR = 0.6  # of the median
# Of a run; results x draws x its lanes; and weightings x draws x lanes.
_Reducer = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


class Welfare:
    def __init__(
        self, gains: ObservedGains | PredictedGains, thetas: np.ndarray, middle: WeightedDraws
    ) -> None:
        self._thetas = thetas
        self.observed = observed = gains.observed
        self._gains, self._runs = gains, range(len(gains.people))
        self._today, self._edges, self.line = baseline(observed), np.zeros(0), 0.0
        incomes = np.concatenate([self._budget(self._today, 0, r)[0].ravel() for r in self._runs])
        # Bands of equal numbers in the middle, and of equal ratios in the tails.
        self._edges = np.unique(
            [
                *np.quantile(incomes, np.linspace(0, 1, _BANDS)),
                *np.abs(incomes).max() * np.geomspace(1e-3, 2, _BANDS // 3),
            ]
        )
        banded, lanes = self._today_at(middle)
        self.line = observed.spec.welfare.poverty_line or _POOR * self._median(
            middle, incomes, banded
        )
        person, is_real = np.concatenate(gains.people), np.concatenate(gains.weights) > 0
        mass, income = (np.bincount(person, lanes[k] * is_real) for k in (op.MASS, op.MEANS))
        decile = deciles(income / mass / np.abs(incomes).mean(), observed.population.weights)
        self.groups = {f"{INCOME_DECILE}={k:g}": decile == k for k in np.unique(decile)}
        self.groups = observed.groups | self.groups

    def figures(self, reform: Reform, rate: float, draws: WeightedDraws) -> Figures:
        """Means by draw and group. A name with a prime is under the reform."""
        members = np.column_stack(list(self.groups.values())).astype(float)
        sums = np.zeros((op.MEANS + 2 * len(AMOUNTS), len(draws), len(self.groups)))
        banded = np.zeros((len(draws), 2, len(self._edges) + 1, 2))

        def by_group(run: int, results: np.ndarray, weights: np.ndarray) -> np.ndarray:
            # One product of one shape for each result, so that equal inputs give equal sums.
            return results[:, None] * weights @ members[self._gains.people[run]]

        for among, own, bands in self._parts(reform, rate, draws, by_group):
            sums[:, among] += own
            banded[among] += bands
        names = [VARIATION, "winners", "losers", *AMOUNTS, *(f"{name}'" for name in AMOUNTS)]
        found = dict(zip(names, sums[1:] / sums[op.MASS], strict=True))
        ginis = inequality.gini(banded[..., 0], banded[..., 1])
        return found | {GINI: ginis[:, :1], f"{GINI}'": ginis[:, 1:]}

    def contrasts(self, name: str, found: Figures, *, is_neutral: bool) -> list[Contrast]:
        net, none = found["net"], 0 * found["net"]
        before = {VARIATION: net, "winners": none, "losers": none, POVERTY: found["poor"]}
        after = {n: found[n] for n in ("winners", "losers")}
        after = {VARIATION: net + found[VARIATION], **after, POVERTY: found["poor'"]}
        whole = {GINI: found[GINI]}, {GINI: found[f"{GINI}'"]}
        cost = (found["revenue"] - found["revenue'"])[:, :1]
        # A ratio means nothing if its denominator can be 0, or if a cut pays for itself.
        if not is_neutral and (np.sign(cost) == np.sign(cost[0])).all():
            value = found[VARIATION][:, :1] / np.where(cost == 0, np.nan, cost)
            if (value >= 0).all():
                whole[0][MVPF], whole[1][MVPF] = 0 * value, value
        return [Contrast(name, list(self.groups), before, after), Contrast(name, [ALL], *whole)]

    def _today_at(self, draw: WeightedDraws) -> tuple[np.ndarray, np.ndarray]:
        """People and income by band, and results by lane."""
        _, results, bands = zip(
            *self._parts(self._today, 0.0, draw, lambda run, found, _: found[:, 0]), strict=True
        )
        return np.sum(bands, axis=0)[0, 0, 0].T, np.hstack(results)

    def _median(self, draw: WeightedDraws, incomes: np.ndarray, banded: np.ndarray) -> float:
        """Exact: each income in the middle band gets a band of its own."""
        edges, middle = self._edges, inequality.middle(banded[0])
        low, high = np.concatenate([[-np.inf], edges, [np.inf]])[middle : middle + 2]
        self._edges = own = np.unique([low, *incomes[(incomes > low) & (incomes <= high)]])
        place = inequality.middle(self._today_at(draw)[0][0])
        self._edges = edges
        return float(own[np.clip(place, 1, len(own) - 1)])

    def _budget(self, reform: Reform, rate: float, run: int) -> np.ndarray:
        """(AMOUNTS, then the income above subsistence that utility meets) x ... x lanes."""
        amounts = self._gains.amounts(reform, run)
        net, flat_tax = amounts[NET], rate * amounts[TAXED]
        equivalised = (net - flat_tax) / self.observed.equivalence[self._gains.people[run]]
        revenue = amounts[REVENUE] + flat_tax
        return np.array(
            [
                equivalised,
                net - flat_tax,
                revenue,
                equivalised < self.line,
                amounts[CONSUMED] - rate * amounts[LEVIED],
            ]
        )

    def _parts(
        self, reform: Reform, rate: float, draws: WeightedDraws, reduced: _Reducer
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each run and some draws: their places, the reduced results, and the bands.

        The places are weightings x draws, and so are the bands' first axes.
        """
        places, gains = np.arange(len(draws)).reshape(-1, draws.distinct()), self._gains

        def work(
            run: int, kernel: Kernel, among: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            factors = draws[among.ravel()].factors(gains.people[run])
            weights = (factors * gains.weights[run]).reshape(*among.shape, -1)
            by_block = weights.reshape(*among.shape, -1, WIDTH).swapaxes(0, 1).copy()
            banded = np.zeros((*among.T.shape, 2, len(self._edges) + 1, 2))
            results = kernel(self._thetas[draws[among[0]].number], weights=by_block, banded=banded)
            by_lane = results.reshape(*results.shape[:2], -1)
            return among, reduced(run, by_lane, weights), banded.swapaxes(0, 1)

        def prepared(run: int) -> Kernel:
            # A user's tax function is called from this thread only.
            amounts = np.array([self._budget(self._today, 0, run), self._budget(reform, rate, run)])
            bands = np.searchsorted(self._edges, amounts[:, 0])
            return self._gains.kernel(run, amounts[:, :-1], amounts[:, -1], bands)

        return in_order(
            partial(work, run, kernel, places[:, k : k + _DRAWS_AT_ONCE])
            for run, kernel in zip(self._runs, map(prepared, self._runs), strict=True)
            for k in range(0, places.shape[1], _DRAWS_AT_ONCE)
        )
