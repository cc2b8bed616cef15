"""Who gains from a tax reform: equivalent variation, inequality and poverty, draw by draw."""

from collections.abc import Iterator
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

_SEATS, _BANDS, _GAUSS, _RUN = 12_000, 600, 4, 8  # a run is so many blocks, taxed together
_WIDER = 0.4  # wages are drawn from a wider law than their own, so that high ones are seen
_ROUNDING, _POOR = 1e-11, 0.6  # of net income; of the median
_AMOUNTS = ("equivalised", "net", "revenue", "poor")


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
        _, results, bands = zip(*self._blocks(self._today, 0.0, middle), strict=True)
        banded, seats = np.sum(bands, axis=0), np.hstack([r[0] for run in results for r in run])
        self.line = observed.spec.welfare.poverty_line or _POOR * inequality.median(*banded[0, 0])
        person = self._person[: self._count]
        mass, income = (np.bincount(person, seats[k, : self._count]) for k in (op.MASS, op.MEANS))
        decile = deciles(income / mass / np.abs(incomes).mean(), population.weights)
        self.groups = {f"{INCOME_DECILE}={k:g}": decile == k for k in np.unique(decile)}
        self.groups = observed.groups | self.groups

    def figures(self, reform: Reform, rate: float, thetas: np.ndarray) -> Figures:
        """Means by draw and group. A name with a prime is under the reform."""
        members = np.column_stack(list(self.groups.values()))
        sums, banded = np.zeros(()), np.zeros(())
        for run, results, bands in self._blocks(reform, rate, thetas):
            banded = banded + bands
            for block, result in zip(run, results, strict=True):
                seats = self._layout.people[block]
                shares = members[self._person[seats]] * self._weight[seats, None]
                # One product of one shape for each result, so that equal inputs give equal sums.
                sums = sums + np.ascontiguousarray(result.swapaxes(0, 1)) @ shares
        names = [VARIATION, "winners", "losers", *_AMOUNTS, *(f"{name}'" for name in _AMOUNTS)]
        found = dict(zip(names, sums[1:] / sums[op.MASS], strict=True))
        ginis = inequality.gini(banded[:, :, 0], banded[:, :, 1])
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
        blocks = range(len(self._layout.blocks))
        self._runs = [blocks[k : k + _RUN] for k in blocks[::_RUN]]

    def _budget(self, reform: Reform, rate: float, run: range) -> np.ndarray:
        """_AMOUNTS x blocks x cells x WIDTH."""
        at = lay.cells(self._layout, run)
        person, wage = self._person[at.person], at.wage * reform.wages[at.sector]
        households = reform.population.at(person, at.level, at.sector, wage)
        net, taxed = reform.budget(households)
        net = net - rate * taxed
        equivalised = net / self.observed.equivalence[person]
        amounts = [equivalised, net, households.total() - net, equivalised < self.line]
        return np.reshape(amounts, (len(amounts), len(run), -1, lay.WIDTH))

    def _blocks(
        self, reform: Reform, rate: float, thetas: np.ndarray
    ) -> Iterator[tuple[range, list[np.ndarray], np.ndarray]]:
        def work(run: range, amounts: np.ndarray) -> tuple[range, list[np.ndarray], np.ndarray]:
            banded = np.zeros((len(thetas), 2, 2, len(self._edges) + 1))
            results = [
                op.variation(thetas, self._layout, b, self._seats(b, amounts[:, :, k]), banded)
                for k, b in enumerate(run)
            ]
            return run, results, banded

        # A user's tax function is called from this thread only.
        worlds = (self._today, 0.0), (reform, rate)
        return in_order(
            partial(work, run, np.array([self._budget(*world, run) for world in worlds]))
            for run in self._runs
        )

    def _seats(self, block: int, amounts: np.ndarray) -> op.Seats:
        utility, seats = self.observed.spec.utility, lay.seated(self._layout.people[block])
        today, reformed = amounts[:, _AMOUNTS.index("net")]
        change = reformed - today
        change[np.abs(change) <= _ROUNDING * np.abs(today)] = 0
        steps = np.sort(change, axis=0)
        spans = np.diff(steps, axis=0)
        gifts, used = steps[:-1] + self._place[seats] * spans, spans.any(axis=1)
        tables = np.concatenate([today, reformed, *(today + gifts[used, None])])
        tables = np.maximum(tables - utility.subsistence, self.observed.floor)
        tables /= utility.consumption_unit
        return op.Seats(
            tables=np.log(tables) if utility.is_box_cox else tables,
            change=change,
            gifts=gifts[used],
            spans=spans[used],
            least=steps[0],
            taste=self._taste[seats],
            log_weight=self._log_weight[seats],
            amounts=np.ascontiguousarray(amounts),
            bands=np.searchsorted(self._edges, amounts[:, 0]),
            person_weight=self._weight[self._layout.people[block]],
        )
