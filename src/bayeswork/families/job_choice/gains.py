"""People, budgets and gifts as the two welfare kernels take them: one for each baseline.

Both work on runs of lanes. `people` and `weights` say, by run, whom each lane counts for.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from bayeswork.families.job_choice.grid import seat
from bayeswork.families.job_choice.kernels import gains, welfare
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.scenarios import Reform
from bayeswork.families.job_choice.seats import Seating
from bayeswork.inference.parameters import Values

AMOUNTS = ("equivalised", "net", "revenue", "poor")
Kernel = Callable[..., np.ndarray]  # of thetas, `weights` and `banded`

_SEATS, _GAUSS = 12_000, 4
_GIFTS, _MOST_GIFTS = 24_000, 64  # in all, and for one seat
_ENTRIES_AT_ONCE = 250_000  # seats x cells x gifts
_WIDER = 0.4  # wages are drawn from a wider law than their own, so that high ones are seen
_ROUNDING = 1e-11  # of net income
_GOLDEN = (np.sqrt(5) - 1) / 2


class ObservedGains:
    """A lane is a person, with the seats from which her moves are simulated."""

    def __init__(self, seating: Seating) -> None:
        self.observed, self._seating = seating.observed, seating
        self.people = [run.person for run in seating.runs]
        is_real = [seating.layout.people[run.blocks].ravel() >= 0 for run in seating.runs]
        weights = self.observed.population.weights
        self.weights = [weights[p] * real for p, real in zip(self.people, is_real, strict=True)]
        self._gifts = int(np.clip(_GIFTS / seating.count, 1, _MOST_GIFTS))

    def amounts(self, reform: Reform, run: int) -> np.ndarray:
        return self._seating.amounts(reform, self._seating.runs[run])

    def kernel(
        self, run: int, amounts: np.ndarray, incomes: np.ndarray, bands: np.ndarray
    ) -> Kernel:
        """`amounts` is (today, the reform) x AMOUNTS x seats x (jobs, then staying) x people."""
        own, layout = self._seating.runs[run], self._seating.layout
        (today, reformed), change = incomes, _change(incomes, amounts)
        least = change[:, :-1].min(axis=1)
        span = (change[:, :-1].max(axis=1) - least) / self._gifts
        rank = np.arange(len(span))[:, None] + len(span) * layout.people[own.blocks].ravel()
        places = np.arange(self._gifts)[:, None, None] + (0.5 + rank * _GOLDEN) % 1
        gifts = least + places * span
        tables = self.observed.consumption(np.array([reformed, *(today + gifts[:, :, None])]))[
            :, :, :-1
        ]
        offers = gains.Offers(
            tables=lay.by_block(tables.swapaxes(0, 1)),
            change=lay.by_block(change),
            gifts=lay.by_block(gifts.swapaxes(0, 1)),
            span=lay.by_block(span),
            amounts=lay.by_block(np.moveaxis(amounts, 2, 0)),
            bands=lay.by_block(bands.swapaxes(0, 1)).astype(np.uint32),
        )
        place = {"layout": layout, "first_block": own.blocks.start}
        return partial(gains.variation, **place, seats=own.seats, offers=offers)


class PredictedGains:
    """A lane is a person at one set of wage offers, reweighted to each draw's own law."""

    def __init__(self, observed: Observed, central: Values) -> None:
        self.observed, structure, population = observed, observed.structure, observed.population
        (means, spreads), law = structure.offers(central), structure.error_law(central)
        people, sectors = means.shape
        points, share = _points(
            people, sectors, bool(spreads.any()) or observed.spec.utility.random_leisure
        )
        fixed = population.households.fixed.values()
        order = np.lexsort([population.weights, *structure.design.T, *fixed, *means.T])
        self._person, normals = np.repeat(order, len(share)), ndtri(points[:, :-1])
        scores = normals[:, :sectors] * (spreads > 0)
        wide = (1 + _WIDER / sectors) * scores
        errors, mean = spreads * law.error(wide), means[self._person]
        self._log_weight = (0.5 * scores**2 + np.log(law.slope(wide))).sum(axis=1)
        self._layout = layout = seat(structure, self._person, mean + errors)
        paid = lay.by_seat(mean + law.paid(errors, spreads), layout.people)
        self._paid = layout._replace(centre=paid)
        self._taste, self._place = normals[:, -1], points[:, -1]
        weight = np.append(population.weights[self._person] * np.tile(share, people), 0)  # padding
        cells = 1 + sectors * len(population.spec.jobs.hours)
        self._runs = list(lay.runs(layout, max(min(_ENTRIES_AT_ONCE // cells**2, 2048), 64)))
        self.people = [self._person[lay.seated(layout.people[run]).ravel()] for run in self._runs]
        self.weights = [weight[layout.people[run].ravel()] for run in self._runs]

    def amounts(self, reform: Reform, run: int) -> np.ndarray:
        at = lay.cells(self._paid, self._runs[run])
        return reform.amounts(self._person[at.person], at.level, at.sector, at.wage)

    def kernel(
        self, run: int, amounts: np.ndarray, incomes: np.ndarray, bands: np.ndarray
    ) -> Kernel:
        """`amounts` is (today, the reform) x AMOUNTS x jobs x lanes."""
        lanes = lay.seated(self._layout.people[self._runs[run]])
        (today, reformed), change = incomes, _change(incomes, amounts)
        steps = np.sort(change, axis=0)
        spans = np.diff(steps, axis=0)
        gifts, used = steps[:-1] + self._place[lanes.ravel()] * spans, spans.any(axis=1)
        gifts, spans = gifts[used, None], spans[used, None]
        counts = ((change <= gifts) & (spans > 0)).reshape(len(gifts), len(change), *lanes.shape)
        seats = welfare.Seats(
            tables=lay.by_block(
                self.observed.consumption(np.array([today, reformed, *(today + gifts)]))
            ),
            change=lay.by_block(change),
            gifts=lay.by_block(gifts[:, 0]),
            spans=lay.by_block(spans[:, 0]),
            is_needed=np.moveaxis(counts.any(axis=-1), -1, 0).copy(),
            least=lay.by_block(steps[0]),
            taste=self._taste[lanes],
            log_weight=self._log_weight[lanes],
            amounts=lay.by_block(amounts),
            bands=lay.by_block(bands).astype(np.uint32),
        )
        place = {"layout": self._layout, "first_block": self._runs[run].start}
        return partial(welfare.variation, **place, seats=seats)


def _points(people: int, sectors: int, has_unknowns: bool) -> tuple[np.ndarray, np.ndarray]:
    """Uniforms for the wages, the taste and the gift, and each point's share of its person."""
    from scipy.stats import qmc

    if has_unknowns:
        each = 2 ** int(np.ceil(np.log2(max(_SEATS / people, 2))))
        sobol = qmc.Sobol(sectors + 2, rng=0).random_base2(int(np.ceil(np.log2(people * each))))
        return sobol[: people * each] + 2.0**-31, np.ones(each)
    nodes, share = np.polynomial.legendre.leggauss(_GAUSS)
    points = np.full((people * _GAUSS, sectors + 2), 0.5)
    points[:, -1] = np.tile((nodes + 1) / 2, people)
    return points, share


def _change(incomes: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """From today to the reform, apart from rounding."""
    change = incomes[1] - incomes[0]
    size = np.abs(incomes[0]) + np.abs(amounts[0, AMOUNTS.index("net")])
    return np.where(np.abs(change) <= _ROUNDING * size, 0, change)
