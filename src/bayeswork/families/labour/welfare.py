"""Who gains from a tax reform: equivalent variation, inequality and poverty, draw by draw."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from bayeswork.budgets.engines.system import in_few_calls
from bayeswork.core.hardware import in_order
from bayeswork.families.labour.kernels.welfare_rows import MASS, MEANS
from bayeswork.families.labour.outcomes import GINI, MVPF, POVERTY, VARIATION, zeros_where_known
from bayeswork.families.labour.people import People
from bayeswork.families.labour.reforms import CONSUMED, LEVIED, NET, REVENUE, TAXED, LabourReform
from bayeswork.families.labour.standards import Standard, common_standards
from bayeswork.numerics import WIDTH
from bayeswork.policy import inequality
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.bracketing import Figures
from bayeswork.policy.effects import Contrast
from bayeswork.policy.groups import ALL

AMOUNTS = ("equivalised", "net", "revenue", "poor")
Kernel = Callable[..., np.ndarray]  # of thetas, `weights` and `banded`

_ROUNDING = 1e-11  # of net income
_GIFTS, _MOST_GIFTS = 24_000, 64  # in all, and for one imputation
_GOLDEN = (np.sqrt(5) - 1) / 2
_DRAWS_AT_ONCE = 25
# Takes a batch's number, its results x draws x lanes, and its weightings x draws x lanes.
_Reducer = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


class Gains(Protocol):
    """A model's households, in batches of lanes, as its welfare kernel takes them."""

    people: list[np.ndarray]  # by batch: whom each lane counts for
    weights: list[np.ndarray]  # and by how much
    keeps_prices: bool  # then it prices everyone at once itself, and must never be rehearsed

    @property
    def observed(self) -> People: ...

    def amounts(self, reform: Any, batch: int) -> np.ndarray:
        """A reform's accounts in every job: `LabourReform.accounts` x ... x lanes."""

    def kernel(
        self, batch: int, amounts: np.ndarray, incomes: np.ndarray, bands: np.ndarray
    ) -> Kernel:
        """The kernel, with one batch's data filled in. Its result has the `welfare_rows`.

        `amounts` is (today, the reform) x AMOUNTS x ... x lanes. `incomes`, above subsistence, and
        `bands` are the same without the axis of AMOUNTS.
        """


class WelfareCalculator:
    """Works out the welfare figures of reforms."""

    def __init__(
        self, gains: Gains, today: LabourReform, thetas: np.ndarray, middle: WeightedDraws
    ) -> None:
        self._thetas, self._middle = thetas, middle
        self.observed = gains.observed
        self.weights = self.observed.population.weights
        self._gains = gains
        self._batches = range(len(gains.people))
        self._today = today

    @cached_property
    def standard(self) -> Standard:
        """The sample's own, unless one over several samples has been put in its place."""
        return common_standards([self], self.observed.spec.welfare.poverty_line)[0]

    @property
    def line(self) -> float:
        """The poverty line."""
        return self.standard.line

    @property
    def groups(self) -> dict[str, np.ndarray]:
        """Those of the report, and the deciles of net income."""
        return self.observed.groups | self.standard.deciles

    def possible_incomes(self) -> np.ndarray:
        """Every equivalised income that any household may have today."""
        return np.concatenate(
            [
                self._budget(self._today, 0, batch, 0)[0].ravel()
                for batch in self._priced_batches(self._today)
            ]
        )

    def distribution(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Today, at the middle draw: the mass in each band, and each household's mean income."""
        parts = self._parts(
            self._today, 0.0, self._middle, lambda batch, found, _: found[:, 0], Standard(edges)
        )
        banded, results = np.zeros(len(edges) + 1), []
        for _, found, bands in parts:
            banded += bands[0, 0, 0, :, 0]
            results.append(found[[MASS, MEANS]])
        person = np.concatenate(self._gains.people)
        is_real = np.concatenate(self._gains.weights) > 0
        mass, income = (np.bincount(person, row * is_real) for row in np.hstack(results))
        return banded, income / mass

    def figures(self, reform: LabourReform, rate: float, draws: WeightedDraws) -> Figures:
        """The welfare means, each draws x groups."""
        return welfare_means(*self.sums(reform, rate, draws))

    def sums(
        self, reform: LabourReform, rate: float, draws: WeightedDraws
    ) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's rows x draws x groups; and draws x (today, the reform) x bands x 2."""
        members = np.column_stack(list(self.groups.values())).astype(float)
        sums = np.zeros((MEANS + 2 * len(AMOUNTS), len(draws), members.shape[1]))
        banded = np.zeros((len(draws), 2, len(self.standard.edges) + 1, 2))

        def by_group(batch: int, results: np.ndarray, weights: np.ndarray) -> np.ndarray:
            # One product of one shape for each result, so that equal inputs give equal sums.
            return results[:, None] * weights @ members[self._gains.people[batch]]

        for among, part, bands in self._parts(reform, rate, draws, by_group, self.standard):
            sums[:, among] += part
            banded[among] += bands
        return sums, banded

    def _priced_batches(self, reform: LabourReform) -> Iterator[int]:
        """The batches' numbers. Any tax engine is asked about many batches at once."""
        if self._gains.keeps_prices:
            return iter(self._batches)
        return in_few_calls(
            [reform.population.tax], self._batches, partial(self._gains.amounts, reform)
        )

    def _budget(self, reform: LabourReform, rate: float, batch: int, line: float) -> np.ndarray:
        """A batch's (AMOUNTS, then the income above subsistence in utility) x ... x lanes."""
        amounts = self._gains.amounts(reform, batch)
        net, flat_tax = amounts[NET], rate * amounts[TAXED]
        equivalised = (net - flat_tax) / self.observed.equivalence[self._gains.people[batch]]
        revenue = amounts[REVENUE] + flat_tax
        return np.array(
            [
                equivalised,
                net - flat_tax,
                revenue,
                equivalised < line,
                amounts[CONSUMED] - rate * amounts[LEVIED],
            ]
        )

    def _parts(
        self,
        reform: LabourReform,
        rate: float,
        draws: WeightedDraws,
        reduced: _Reducer,
        standard: Standard,
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Run the kernel on each batch, a few draws at a time.

        Yields those draws' places in `draws`, the reduced results, and the bands. The places are
        weightings x draws, and so are the bands' first axes.
        """
        places = np.arange(len(draws)).reshape(-1, draws.distinct())
        gains = self._gains

        def work(
            batch: int, kernel: Kernel, among: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            factors = draws[among.ravel()].factors(gains.people[batch])
            weights = (factors * gains.weights[batch]).reshape(*among.shape, -1)
            by_block = weights.reshape(*among.shape, -1, WIDTH).swapaxes(0, 1).copy()
            banded = np.zeros((*among.T.shape, 2, len(standard.edges) + 1, 2))
            results = kernel(self._thetas[draws[among[0]].number], weights=by_block, banded=banded)
            by_lane = results.reshape(*results.shape[:2], -1)
            return among, reduced(batch, by_lane, weights), banded.swapaxes(0, 1)

        def prepared(batch: int) -> Kernel:
            # A user's tax function is called from this thread only.
            amounts = np.array(
                [
                    self._budget(self._today, 0, batch, standard.line),
                    self._budget(reform, rate, batch, standard.line),
                ]
            )
            bands = np.searchsorted(standard.edges, amounts[:, 0])
            return self._gains.kernel(batch, amounts[:, :-1], amounts[:, -1], bands)

        return in_order(
            partial(work, batch, kernel, places[:, k : k + _DRAWS_AT_ONCE])
            for batch, kernel in ((b, prepared(b)) for b in self._priced_batches(reform))
            for k in range(0, places.shape[1], _DRAWS_AT_ONCE)
        )


def welfare_means(sums: np.ndarray, banded: np.ndarray) -> Figures:
    """From `WelfareCalculator.sums`. A name with a prime is under the reform."""
    names = [VARIATION, "winners", "losers", *AMOUNTS, *(f"{name}'" for name in AMOUNTS)]
    means = dict(zip(names, sums[1:] / sums[MASS], strict=True))
    ginis = inequality.gini(banded[..., 0], banded[..., 1])
    return means | {GINI: ginis[:, :1], f"{GINI}'": ginis[:, 1:]}


def welfare_contrasts(
    name: str, groups: list[str], figures: Figures, *, is_neutral: bool
) -> list[Contrast]:
    """Two contrasts: the figures that each group has, and those of the whole sample only."""
    net = figures["net"]
    nobody = zeros_where_known(net)
    before = {VARIATION: net, "winners": nobody, "losers": nobody, POVERTY: figures["poor"]}
    after = {
        VARIATION: net + figures[VARIATION],
        "winners": figures["winners"],
        "losers": figures["losers"],
        POVERTY: figures["poor'"],
    }
    whole_before = {GINI: figures[GINI]}
    whole_after = {GINI: figures[f"{GINI}'"]}
    cost = (figures["revenue"] - figures["revenue'"])[:, :1]
    # A ratio means nothing if its denominator can be 0, or if a cut pays for itself.
    if not is_neutral and (np.sign(cost) == np.sign(cost[0])).all():
        value = figures[VARIATION][:, :1] / np.where(cost == 0, np.nan, cost)
        if (value >= 0).all():
            whole_before[MVPF] = np.zeros(value.shape)
            whole_after[MVPF] = value
    return [Contrast(name, groups, before, after), Contrast(name, [ALL], whole_before, whole_after)]


def income_change(incomes: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """What a reform adds to income in each job. A change within rounding counts as 0."""
    change = incomes[1] - incomes[0]
    size = np.abs(incomes[0]) + np.abs(amounts[0, AMOUNTS.index("net")])
    return np.where(np.abs(change) <= _ROUNDING * size, 0, change)


def gift_count(imputations: int) -> int:
    """How many gifts each of so many imputations is compared with."""
    return int(np.clip(_GIFTS / imputations, 1, _MOST_GIFTS))


def spread_gifts(change: np.ndarray, count: int, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gifts from the least change to the greatest, and the range that each stands for.

    `change` is imputations x jobs x lanes, and the gifts are `count` x imputations x lanes. They
    are staggered by each imputation's `rank`, so that their errors cancel in the mean.
    """
    least = change.min(axis=1)
    span = (change.max(axis=1) - least) / count
    places = np.arange(count)[:, None, None] + (0.5 + rank * _GOLDEN) % 1
    return least + places * span, span
