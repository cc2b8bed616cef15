"""Expected outcomes by draw and group, streamed over blocks of people."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayeswork.core.hardware import in_order
from bayeswork.families.job_choice.grid import job_shift_terms, lay_out, wage_nodes
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels.expectation import expectations
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import Means
from bayeswork.families.job_choice.scenarios import CONSUMED, LEVIED, REVENUE, TAXED, Reform
from bayeswork.families.job_choice.tally import Tally
from bayeswork.inference.parameters import Values
from bayeswork.policy.bootstrap import WeightedDraws

_GOLDEN = (np.sqrt(5) - 1) / 2
_PEOPLE_AT_ONCE = 64


class Predictor:
    """Everyone draws wage offers afresh: an observed wage or choice plays no part."""

    def __init__(
        self, observed: Observed, central: Values, fineness: int, thetas: np.ndarray, tally: Tally
    ) -> None:
        self._thetas, self._tally = thetas, tally
        self.observed, population = observed, observed.population
        self._shape = (len(population.sectors), len(observed.spec.jobs.hours))
        means, spreads = observed.structure.offers(central)
        nodes = wage_nodes(spreads, observed.structure.error_law(central), fineness)
        # Staggering people's grids lets their errors at kinks and notches cancel in the mean.
        order = np.lexsort([*population.households.fixed.values(), *means.T])
        stagger = (np.argsort(order) * _GOLDEN) % 1 - 0.5
        spacing = [np.diff(rule.offsets).min() if len(rule.offsets) > 1 else 0 for rule in nodes]
        centre = means + np.outer(stagger, spacing)
        shifts = job_shift_terms(observed.structure)
        everyone = [lay.Group(np.arange(len(means)))]
        self._layout = lay_out(observed.structure, everyone, centre, nodes, fineness, shifts)

    def means(
        self, reform: Reform, draws: WeightedDraws, rates: np.ndarray, others: Sequence[Reform] = ()
    ) -> tuple[Means, np.ndarray]:
        """Also, at these choices, each other reform's revenue before its flat tax and its base."""
        thetas = self._thetas[draws.number[: draws.distinct(rates)]]
        thetas = reform.with_job_shifts(self.observed.structure, thetas)
        layout = reform.applied_to(self._layout, np.arange(len(self.observed.rows)))

        def task(run: slice) -> Callable[[], np.ndarray]:
            # A user's tax function is called from this thread only.
            at = lay.cells(layout, run)
            job = at.person, at.level, at.sector, at.wage
            amounts = [reform.amounts(*job), *(o.amounts(*job)[[REVENUE, TAXED]] for o in others)]
            return partial(self._run, layout, run, draws, thetas, rates, np.concatenate(amounts))

        sums, sizes = (
            in_order(map(task, lay.runs(layout, _PEOPLE_AT_ONCE))),
            self._tally.sizes(draws),
        )
        results = sum(sums, np.zeros(())) / sizes
        jobs, rest = np.split(results[1:], [np.prod(self._shape)])
        jobs = jobs.reshape(*self._shape, *jobs.shape[1:])
        hours = (jobs * self.observed.spec.jobs.grid[1:, None, None]).sum(axis=1)
        means = Means.of(sizes, jobs, hours, rest[:4], rates)
        return means, rest[4:].reshape(len(others), 2, *results.shape[1:])

    def _run(
        self,
        layout: lay.Layout,
        run: slice,
        draws: WeightedDraws,
        thetas: np.ndarray,
        rates: np.ndarray,
        amounts: np.ndarray,
    ) -> np.ndarray:
        unit = self.observed.spec.utility.consumption_unit
        budgets, floor = (
            lay.by_block(amounts[[CONSUMED, LEVIED]] / unit),
            self.observed.floor / unit,
        )
        averaged = lay.by_block(np.delete(amounts, [CONSUMED, LEVIED], axis=0))
        results = expectations(thetas, rates, layout, run.start, budgets, floor, averaged)
        by_lane = results.reshape(*results.shape[:2], -1)
        return self._tally.sums(draws, by_lane, layout.people[run].ravel())
