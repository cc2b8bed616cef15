"""People, budgets and gifts as the two welfare kernels take them: a class for each baseline.

Each is a `labour.welfare.Gains`.
"""

from functools import partial

import numpy as np
from scipy.special import ndtri

from bayeswork.families.job_choice.grid import lay_out_at_wages
from bayeswork.families.job_choice.imputations import Imputations
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels import observed_welfare, predicted_welfare
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.scenarios import Reform
from bayeswork.families.labour.lanes import by_block
from bayeswork.families.labour.welfare import Kernel, gift_count, income_change, spread_gifts
from bayeswork.inference.parameters import Values

_LEAST_POINTS = 12_000  # in all, where wages or tastes are unknown
_GAUSS = 4  # points for one person's gift, where nothing else is unknown
_ENTRIES_AT_ONCE = 250_000  # lanes x jobs x gifts
_WIDER = 0.4  # wages are drawn from a wider distribution, so that high ones are seen


class ObservedGains:
    """From the observed baseline. A lane is a person, with her imputations."""

    keeps_prices = False

    def __init__(self, imputations: Imputations) -> None:
        self.observed = imputations.observed
        self._imputations = imputations
        self.people = [batch.person for batch in imputations.batches]
        is_real = [
            imputations.layout.people[batch.blocks].ravel() >= 0 for batch in imputations.batches
        ]
        weights = self.observed.population.weights
        self.weights = [weights[p] * real for p, real in zip(self.people, is_real, strict=True)]
        self._gifts = gift_count(imputations.count)

    def amounts(self, reform: Reform, batch: int) -> np.ndarray:
        """A reform's amounts: `Reform.amounts` x imputations x (jobs, then staying) x lanes."""
        return self._imputations.amounts(reform, self._imputations.batches[batch])

    def kernel(
        self, batch: int, amounts: np.ndarray, incomes: np.ndarray, bands: np.ndarray
    ) -> Kernel:
        """The kernel, with one batch's data filled in.

        `amounts` is (today, the reform) x AMOUNTS x imputations x (jobs, then staying) x lanes.
        `incomes`, above subsistence, and `bands` are the same without the axis of AMOUNTS.
        """
        imputed = self._imputations.batches[batch]
        layout = self._imputations.layout
        today, reformed = incomes
        change = income_change(incomes, amounts)
        count = len(change)
        rank = np.arange(count)[:, None] + count * layout.people[imputed.blocks].ravel()
        gifts, span = spread_gifts(change[:, :-1], self._gifts, rank)
        compared = np.array([reformed, *(today + gifts[:, :, None])])
        tables = self.observed.consumption(compared)[:, :, :-1]
        budgets = observed_welfare.ObservedBudgets(
            tables=by_block(tables.swapaxes(0, 1)),
            change=by_block(change),
            gifts=by_block(gifts.swapaxes(0, 1)),
            span=by_block(span),
            amounts=by_block(np.moveaxis(amounts, 2, 0)),
            bands=by_block(bands.swapaxes(0, 1)).astype(np.uint32),
        )
        place = {"layout": layout, "first_block": imputed.blocks.start}
        return partial(observed_welfare.variation, **place, imputed=imputed.packed, budgets=budgets)


class PredictedGains:
    """From the predicted baseline.

    A lane is a person at one set of wage offers, reweighted to each draw's wage distribution.
    """

    keeps_prices = False

    def __init__(self, observed: Observed, central: Values) -> None:
        self.observed = observed
        structure, population = observed.structure, observed.population
        means, spreads = structure.offers(central)
        distribution = structure.error_distribution(central)
        people, sectors = means.shape
        has_unknowns = bool(spreads.any()) or observed.spec.utility.random_leisure
        points, share = _points(people, sectors, has_unknowns)
        fixed = population.households.fixed.values()
        order = np.lexsort([population.weights, *structure.design.T, *fixed, *means.T])
        self._person = np.repeat(order, len(share))

        normals = ndtri(points[:, :-1])
        scores = normals[:, :sectors] * (spreads > 0)
        wide = (1 + _WIDER / sectors) * scores
        errors = spreads * distribution.error(wide)
        mean = means[self._person]
        self._log_weight = (0.5 * scores**2 + np.log(distribution.derivative(wide))).sum(axis=1)
        self._layout = layout = lay_out_at_wages(structure, self._person, mean + errors)
        capped = lay.by_lane(mean + distribution.capped(errors, spreads), layout.people)
        self._paid = layout._replace(centre=capped)
        self._taste = normals[:, -1]
        self._gift_place = points[:, -1]

        jobs = 1 + sectors * len(population.spec.jobs.hours)
        lanes_at_once = max(min(_ENTRIES_AT_ONCE // jobs**2, 2048), 64)
        self._batches = list(lay.batches(layout, lanes_at_once))
        lanes = [layout.people[batch] for batch in self._batches]
        # Padding is numbered -1, so it gets the last weight.
        weight = np.append(population.weights[self._person] * np.tile(share, people), 0)
        self.people = [self._person[lay.lane_people(part).ravel()] for part in lanes]
        self.weights = [weight[part.ravel()] for part in lanes]

    def amounts(self, reform: Reform, batch: int) -> np.ndarray:
        """A reform's amounts: `Reform.amounts` x jobs x lanes."""
        at = lay.cells(self._paid, self._batches[batch])
        return reform.amounts(self._person[at.person], at.level, at.sector, at.wage)

    def kernel(
        self, batch: int, amounts: np.ndarray, incomes: np.ndarray, bands: np.ndarray
    ) -> Kernel:
        """The kernel, with one batch's data filled in.

        `amounts` is (today, the reform) x AMOUNTS x jobs x lanes. `incomes`, above subsistence, and
        `bands` are the same without the axis of AMOUNTS.
        """
        lanes = lay.lane_people(self._layout.people[self._batches[batch]])
        today, reformed = incomes
        change = income_change(incomes, amounts)
        steps = np.sort(change, axis=0)
        spans = np.diff(steps, axis=0)
        gifts = steps[:-1] + self._gift_place[lanes.ravel()] * spans
        used = spans.any(axis=1)
        gifts, spans = gifts[used, None], spans[used, None]
        counts = ((change <= gifts) & (spans > 0)).reshape(len(gifts), len(change), *lanes.shape)
        budgets = predicted_welfare.PredictedBudgets(
            tables=by_block(
                self.observed.consumption(np.array([today, reformed, *(today + gifts)]))
            ),
            change=by_block(change),
            gifts=by_block(gifts[:, 0]),
            spans=by_block(spans[:, 0]),
            is_needed=np.moveaxis(counts.any(axis=-1), -1, 0).copy(),
            least=by_block(steps[0]),
            taste=self._taste[lanes],
            log_weight=self._log_weight[lanes],
            amounts=by_block(amounts),
            bands=by_block(bands).astype(np.uint32),
        )
        place = {"layout": self._layout, "first_block": self._batches[batch].start}
        return partial(predicted_welfare.variation, **place, budgets=budgets)


def _points(people: int, sectors: int, has_unknowns: bool) -> tuple[np.ndarray, np.ndarray]:
    """Uniform points, and the weight of each of one person's points.

    The points are lanes x (the wage in each sector, the taste, the gift).
    """
    from scipy.stats import qmc

    if has_unknowns:
        each = 2 ** int(np.ceil(np.log2(max(_LEAST_POINTS / people, 2))))
        sobol = qmc.Sobol(sectors + 2, rng=0).random_base2(int(np.ceil(np.log2(people * each))))
        return sobol[: people * each] + 2.0**-31, np.ones(each)
    nodes, share = np.polynomial.legendre.leggauss(_GAUSS)
    points = np.full((people * _GAUSS, sectors + 2), 0.5)
    points[:, -1] = np.tile((nodes + 1) / 2, people)
    return points, share
