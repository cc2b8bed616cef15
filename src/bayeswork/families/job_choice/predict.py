"""Expected outcomes by draw and group, streamed over blocks of people."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayeswork.budgets.engines.system import in_few_calls
from bayeswork.core.hardware import in_order
from bayeswork.families.job_choice.grid import job_shift_terms, lay_out, wage_rules
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels.expectation import expectations
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.scenarios import Reform
from bayeswork.families.labour.group_sums import GroupSums
from bayeswork.families.labour.lanes import by_block
from bayeswork.families.labour.outcomes import Means
from bayeswork.families.labour.reforms import CONSUMED, LEVIED, REVENUE, TAXED
from bayeswork.inference.parameters import Values
from bayeswork.policy.bootstrap import WeightedDraws

_GOLDEN = (np.sqrt(5) - 1) / 2
_PEOPLE_AT_ONCE = 64


class Predictor:
    """Predicts from the predicted baseline.

    Everyone draws wage offers afresh: an observed wage or choice plays no part.
    """

    def __init__(
        self,
        observed: Observed,
        central: Values,
        fineness: int,
        thetas: np.ndarray,
        group_sums: GroupSums,
    ) -> None:
        self._thetas, self._group_sums = thetas, group_sums
        self.observed = observed
        population = observed.population
        self._shape = (len(population.sectors), len(observed.spec.jobs.hours))
        means, spreads = observed.structure.offers(central)
        rules = wage_rules(spreads, observed.structure.error_distribution(central), fineness)
        # Staggering people's grids lets their errors at kinks and notches cancel in the mean.
        order = np.lexsort([*population.households.fixed.values(), *means.T])
        stagger = (np.argsort(order) * _GOLDEN) % 1 - 0.5
        spacing = [np.diff(rule.offsets).min() if len(rule.offsets) > 1 else 0 for rule in rules]
        centre = means + np.outer(stagger, spacing)
        shifts = job_shift_terms(observed.structure)
        everyone = [lay.ChoiceGroup(np.arange(len(means)))]
        self._layout = lay_out(observed.structure, everyone, centre, rules, fineness, shifts)

    def means(
        self, reform: Reform, draws: WeightedDraws, rates: np.ndarray, others: Sequence[Reform] = ()
    ) -> tuple[Means, np.ndarray]:
        """The means under a reform, and the mechanical revenue of other reforms at its choices.

        `rates` has the flat tax rate of each draw. The second result is others x (revenue before
        any flat tax, that tax's base) x draws x groups.
        """
        thetas = self._thetas[draws.number[: draws.distinct(rates)]]
        thetas = reform.with_job_shifts(self.observed.structure, thetas)
        layout = reform.applied_to(self._layout, np.arange(len(self.observed.rows)))

        def priced(batch: slice) -> np.ndarray:
            at = lay.cells(layout, batch)
            job = at.person, at.level, at.sector, at.wage
            amounts = [reform.amounts(*job), *(o.amounts(*job)[[REVENUE, TAXED]] for o in others)]
            return np.concatenate(amounts)

        def task(batch: slice) -> Callable[[], np.ndarray]:
            # A user's tax function is called from this thread only.
            return partial(self._batch_sums, layout, batch, draws, thetas, rates, priced(batch))

        taxes = [each.population.tax for each in (reform, *others)]
        batches = in_few_calls(taxes, lay.batches(layout, _PEOPLE_AT_ONCE), priced)
        sums = in_order(map(task, batches))
        sizes = self._group_sums.sizes(draws)
        results = sum(sums, np.zeros(())) / sizes
        jobs, money = np.split(results[1:], [np.prod(self._shape)])
        jobs = jobs.reshape(*self._shape, *jobs.shape[1:])
        hours = (jobs * self.observed.spec.jobs.grid[1:, None, None]).sum(axis=1)
        means = Means.of(sizes, jobs, hours, money[:4], rates)
        return means, money[4:].reshape(len(others), 2, *results.shape[1:])

    def _batch_sums(
        self,
        layout: lay.Layout,
        batch: slice,
        draws: WeightedDraws,
        thetas: np.ndarray,
        rates: np.ndarray,
        amounts: np.ndarray,
    ) -> np.ndarray:
        """A batch's weighted sums: (jobs, then amounts) x draws x groups."""
        unit = self.observed.spec.utility.consumption_unit
        budgets = by_block(amounts[[CONSUMED, LEVIED]] / unit)
        floor = self.observed.floor / unit
        averaged = by_block(np.delete(amounts, [CONSUMED, LEVIED], axis=0))
        results = expectations(thetas, rates, layout, batch.start, budgets, floor, averaged)
        by_lane = results.reshape(*results.shape[:2], -1)
        return self._group_sums.sums(draws, by_lane, layout.people[batch].ravel())
