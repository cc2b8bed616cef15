"""Expected outcomes by draw and group, starting from each person's own wage and job."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayeswork.budgets.engines.system import in_few_calls
from bayeswork.core.hardware import in_order
from bayeswork.families.job_choice.grid import job_shift_terms
from bayeswork.families.job_choice.imputations import Batch, Imputations
from bayeswork.families.job_choice.kernels.moves import expectations
from bayeswork.families.job_choice.scenarios import Reform
from bayeswork.families.labour.group_sums import GroupSums
from bayeswork.families.labour.lanes import by_block
from bayeswork.families.labour.outcomes import Means
from bayeswork.families.labour.reforms import CONSUMED, EARNINGS, LEVIED, NET, REVENUE, TAXED
from bayeswork.policy.bootstrap import WeightedDraws


class MovePredictor:
    """Predicts from the observed baseline.

    Someone who stays keeps her recorded hours and earnings; a mover gets the grid's.
    """

    def __init__(self, imputations: Imputations, thetas: np.ndarray, group_sums: GroupSums) -> None:
        self.observed = imputations.observed
        self._imputations = imputations
        self._thetas = thetas
        self._group_sums = group_sums

    def means(
        self, reform: Reform, draws: WeightedDraws, rates: np.ndarray, others: Sequence[Reform] = ()
    ) -> tuple[Means, np.ndarray]:
        """The results of `Predictor.means`. `others` may be given only with the baseline."""
        imputations, structure = self._imputations, self.observed.structure
        layout = reform.applied_to(imputations.layout, imputations.person)
        layout = layout._replace(terms=np.vstack([layout.terms, job_shift_terms(structure)]))
        thetas = self._thetas[draws.number[: draws.distinct(rates)]]
        shifted = reform.with_job_shifts(structure, thetas)
        kernel = partial(
            expectations, thetas, imputations.layout, shifted, layout, rates[: len(thetas)]
        )

        def priced(batch: Batch) -> list[np.ndarray]:
            return [imputations.amounts(each, batch) for each in (reform, *others)]

        def task(batch: Batch) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
            # A user's tax function is called from this thread only.
            amounts, *under_others = priced(batch)
            static = [other[[REVENUE, TAXED], :, -1] for other in under_others]
            for revenue, _ in static:
                revenue -= amounts[REVENUE, :, -1]  # as a change, so that none is exactly none
            stacked = np.reshape(static, (-1, *batch.level.shape))
            return partial(
                self._batch_sums, batch, draws, kernel, reform.is_today, amounts, stacked
            )

        results: np.ndarray = np.zeros(())
        moves: np.ndarray = np.zeros(())
        taxes = [each.population.tax for each in (reform, *others)]
        batches = in_few_calls(taxes, imputations.batches, priced)
        for batch_results, batch_moves in in_order(map(task, batches)):
            results = results + batch_results
            moves = moves + batch_moves
        sizes = self._group_sums.sizes(draws)
        results = results / sizes
        moves = moves / sizes[:, :1]
        sectors = len(self.observed.population.sectors)
        jobs, hours, money = np.split(results, np.cumsum([len(imputations.job_level), sectors]))
        by_sector = jobs[1:].reshape(sectors, -1, *jobs.shape[1:])
        means = Means.of(sizes, by_sector, hours, money[:4], rates, moves.transpose(1, 2, 0))
        mechanical = money[4:].reshape(len(others), 2, *results.shape[1:])
        mechanical[:, 0] += money[REVENUE]
        return means, mechanical

    def _batch_sums(
        self,
        batch: Batch,
        draws: WeightedDraws,
        kernel: Callable[..., np.ndarray],
        is_today: bool,
        amounts: np.ndarray,
        static_amounts: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A batch's weighted sums: results x draws x groups, and destinations x draws x origins."""
        imputations = self._imputations
        unit = self.observed.spec.utility.consumption_unit
        job_count = len(imputations.job_level)
        destinations = 0 if is_today else job_count  # with none, the kernel moves nobody
        budgets = amounts[[CONSUMED, LEVIED], :, :destinations] / unit
        budgets = budgets.reshape(2, -1, len(batch.person))
        amounts = np.concatenate([self._hours(batch), amounts[[EARNINGS, NET, REVENUE, TAXED]]])
        results = kernel(
            batch.blocks.start,
            batch.packed,
            by_block(budgets),
            self.observed.floor / unit,
            by_block(amounts.swapaxes(0, 1)),
            by_block(static_amounts.swapaxes(0, 1)),
        )
        results = results.reshape(*results.shape[:2], -1)
        origins = imputations.recorded_job[batch.person, None] == np.arange(job_count)
        stays = 1 - results[:job_count].sum(axis=0)
        for job in np.flatnonzero(origins.any(axis=0)):
            results[job] += stays * origins[:, job]
        people = np.where(imputations.layout.people[batch.blocks].ravel() >= 0, batch.person, -1)
        sums = partial(self._group_sums.sums, draws)
        return sums(results, people), sums(results[:job_count], people, origins)

    def _hours(self, batch: Batch) -> np.ndarray:
        """Hours in each sector: sectors x imputations x (jobs, then staying) x people.

        Someone who misreports her hours does so by as much after a move, unless she stops work.
        """
        imputations, observed = self._imputations, self.observed
        recorded = observed.hours[batch.person]
        level = imputations.job_level[:, None]
        error = (recorded - imputations.hours(batch))[:, None]
        moved = (observed.spec.jobs.grid[level] + error) * (level > 0)
        hours = np.concatenate([moved, np.broadcast_to(recorded, error.shape)], axis=1)
        job_sector = np.tile(imputations.job_sector[:, None], len(batch.person))
        sector = np.vstack([job_sector, observed.sector[batch.person]])
        return np.array([hours * (sector == j) for j in range(len(observed.population.sectors))])
