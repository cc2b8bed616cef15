"""Who gains from a tax reform: equivalent variation, inequality and poverty, draw by draw."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import ndtri

from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import GINI, MVPF, POVERTY, VARIATION
from bayeswork.families.job_choice.reforms import Reform, baseline
from bayeswork.inference.parameters import Values
from bayeswork.machine import in_order
from bayeswork.ops.job_choice import layout as lay
from bayeswork.ops.job_choice import welfare as op
from bayeswork.policy import inequality
from bayeswork.policy.effects import Contrast
from bayeswork.policy.groups import ALL, INCOME_DECILE, deciles
from bayeswork.policy.knots import Figures

_SEATS, _BANDS, _GAUSS = 12_000, 600, 4
_ENTRIES_AT_ONCE, _DRAWS_AT_ONCE = 250_000, 25  # seats x cells x gifts; draws
_WIDER = 0.4  # wages are drawn from a wider law than their own, so that high ones are seen
_ROUNDING, _POOR = 1e-11, 0.6  # of net income; of the median
_AMOUNTS = ("equivalised", "net", "revenue", "poor")
_Reducer = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of seats, and results x draws x seats


class Welfare:
    """Every draw and every reform meets the same wage offers, reweighted to the draw's own law."""

    def __init__(self, observed: Observed, central: Values, middle: np.ndarray) -> None:
        self.observed, population = observed, observed.population
        self._seat(central)
        self._today, self._edges, self.line = baseline(observed), np.zeros(0), 0.0
        incomes = np.concatenate([self._budget(self._today, 0, r)[0].ravel() for r in self._runs])
        # Bands of equal numbers in the middle, and of equal ratios in the tails.
        self._edges = np.unique(
            [
                *np.quantile(incomes, np.linspace(0, 1, _BANDS)),
                *np.abs(incomes).max() * np.geomspace(1e-3, 2, _BANDS // 3),
            ]
        )
        banded, seats = self._today_at(middle)
        self.line = observed.spec.welfare.poverty_line or _POOR * self._median(
            middle, incomes, banded
        )
        person = self._person[: self._count]
        mass, income = (np.bincount(person, seats[k, : self._count]) for k in (op.MASS, op.MEANS))
        decile = deciles(income / mass / np.abs(incomes).mean(), population.weights)
        self.groups = {f"{INCOME_DECILE}={k:g}": decile == k for k in np.unique(decile)}
        self.groups = observed.groups | self.groups

    def figures(self, reform: Reform, rate: float, thetas: np.ndarray) -> Figures:
        """Means by draw and group. A name with a prime is under the reform."""
        members = np.column_stack(list(self.groups.values()))
        sums = np.zeros((op.MEANS + 2 * len(_AMOUNTS), len(thetas), len(self.groups)))
        banded = np.zeros((len(thetas), 2, len(self._edges) + 1, 2))

        def by_group(seats: np.ndarray, results: np.ndarray) -> np.ndarray:
            # One product of one shape for each result, so that equal inputs give equal sums.
            return results @ (members[self._person[seats]] * self._weight[seats, None])

        for draws, own, bands in self._parts(reform, rate, thetas, by_group):
            sums[:, draws] += own
            banded[draws] += bands
        names = [VARIATION, "winners", "losers", *_AMOUNTS, *(f"{name}'" for name in _AMOUNTS)]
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

    def _today_at(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """People and income by band, and results by seat."""
        _, results, bands = zip(
            *self._parts(self._today, 0.0, theta, lambda seats, found: found[:, 0]), strict=True
        )
        return np.sum(bands, axis=0)[0, 0].T, np.hstack(results)

    def _median(self, theta: np.ndarray, incomes: np.ndarray, banded: np.ndarray) -> float:
        """Exact: each income in the middle band gets a band of its own."""
        edges, middle = self._edges, inequality.middle(banded[0])
        low, high = np.concatenate([[-np.inf], edges, [np.inf]])[middle : middle + 2]
        self._edges = own = np.unique([low, *incomes[(incomes > low) & (incomes <= high)]])
        place = inequality.middle(self._today_at(theta)[0][0])
        self._edges = edges
        return float(own[np.clip(place, 1, len(own) - 1)])

    def _seat(self, central: Values) -> None:
        from scipy.stats import qmc

        structure, population = self.observed.structure, self.observed.population
        means, spreads = structure.offers(central)
        people, sectors = means.shape
        if spreads.any() or population.spec.utility.random_leisure:
            each = 2 ** int(np.ceil(np.log2(max(_SEATS / people, 2))))
            sobol = qmc.Sobol(sectors + 2, rng=0).random_base2(int(np.ceil(np.log2(people * each))))
            points, share = sobol[: people * each] + 2.0**-31, np.ones(each)
        else:  # only the gift is left to integrate over
            nodes, share = np.polynomial.legendre.leggauss(each := _GAUSS)
            points = np.full((people * each, sectors + 2), 0.5)
            points[:, -1] = np.tile((nodes + 1) / 2, people)
        order = np.lexsort(
            [
                population.weights,
                *structure.design.T,
                *population.households.fixed.values(),
                *means.T,
            ]
        )
        person, normals = np.repeat(order, each), ndtri(points[:, :-1])
        errors = normals[:, :sectors] * (spreads > 0)
        self._layout = lay.arrange(
            [lay.Group(np.arange(len(person)))],
            [lay.Nodes()] * sectors,
            terms=np.array(structure.terms),
            leisure=population.spec.jobs.leisure,
            taste_nodes=1,
            design=structure.design[person],
            centre=means[person] + (1 + _WIDER / sectors) * spreads * errors,
        )
        self._count, self._person, self._place = len(person), person, points[:, -1]
        self._taste, self._log_weight = normals[:, -1], 0.5 * (errors**2).sum(axis=1)
        self._weight = np.append(population.weights[person] * np.tile(share, people), 0)  # padding
        cells = 1 + sectors * len(population.spec.jobs.hours)
        self._runs = list(lay.runs(self._layout, max(min(_ENTRIES_AT_ONCE // cells**2, 2048), 64)))

    def _budget(self, reform: Reform, rate: float, run: slice) -> np.ndarray:
        """_AMOUNTS x cells x seats."""
        at = lay.cells(self._layout, run)
        person, wage = self._person[at.person], at.wage * reform.wages[at.sector]
        households = reform.population.at(person, at.level, at.sector, wage)
        net, taxed = reform.budget(households)
        net = net - rate * taxed
        equivalised = net / self.observed.equivalence[person]
        return np.array([equivalised, net, households.total() - net, equivalised < self.line])

    def _parts(
        self, reform: Reform, rate: float, thetas: np.ndarray, reduced: _Reducer
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each run of seats and some draws: those draws, the reduced results, and the bands."""

        def work(run: slice, seats: op.Seats, draws: slice) -> tuple[slice, np.ndarray, np.ndarray]:
            banded = np.zeros((len(thetas[draws]), 2, len(self._edges) + 1, 2))
            results = op.variation(thetas[draws], self._layout, run.start, seats, banded)
            by_seat = results.reshape(*results.shape[:2], -1)
            return draws, reduced(self._layout.people[run].ravel(), by_seat), banded

        # A user's tax function is called from this thread only.
        worlds = (self._today, 0.0), (reform, rate)
        return in_order(
            partial(work, run, seats, slice(k, k + _DRAWS_AT_ONCE))
            for run in self._runs
            for seats in [self._seats(run, np.array([self._budget(*w, run) for w in worlds]))]
            for k in range(0, len(thetas), _DRAWS_AT_ONCE)
        )

    def _seats(self, run: slice, amounts: np.ndarray) -> op.Seats:
        utility, seats = self.observed.spec.utility, lay.seated(self._layout.people[run])
        today, reformed = amounts[:, _AMOUNTS.index("net")]
        change = reformed - today
        change[np.abs(change) <= _ROUNDING * np.abs(today)] = 0
        steps = np.sort(change, axis=0)
        spans = np.diff(steps, axis=0)
        gifts, used = steps[:-1] + self._place[seats.ravel()] * spans, spans.any(axis=1)
        gifts, spans = gifts[used, None], spans[used, None]
        tables = np.array([today, reformed, *(today + gifts)])
        tables = np.maximum(tables - utility.subsistence, self.observed.floor)
        tables /= utility.consumption_unit
        counts = ((change <= gifts) & (spans > 0)).reshape(len(gifts), len(change), *seats.shape)
        return op.Seats(
            tables=lay.by_block(np.log(tables) if utility.is_box_cox else tables),
            change=lay.by_block(change),
            gifts=lay.by_block(gifts[:, 0]),
            spans=lay.by_block(spans[:, 0]),
            is_needed=np.moveaxis(counts.any(axis=-1), -1, 0).copy(),
            least=lay.by_block(steps[0]),
            taste=self._taste[seats],
            log_weight=self._log_weight[seats],
            amounts=lay.by_block(amounts),
            bands=lay.by_block(np.searchsorted(self._edges, amounts[:, 0])).astype(np.uint32),
            person_weight=self._weight[self._layout.people[run]],
        )
