"""Expected outcomes by draw and group, starting from each person's own wage and job."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayeswork.core.hardware import in_order
from bayeswork.families.job_choice.grid import job_shift_terms
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.kernels.moves import expectations
from bayeswork.families.job_choice.outcomes import Means
from bayeswork.families.job_choice.scenarios import (
    CONSUMED,
    EARNINGS,
    LEVIED,
    NET,
    REVENUE,
    TAXED,
    Reform,
)
from bayeswork.families.job_choice.seats import Run, Seating
from bayeswork.families.job_choice.tally import Tally
from bayeswork.policy.bootstrap import WeightedDraws


class Mover:
    """Someone who stays keeps her recorded hours and earnings; a mover gets the grid's."""

    def __init__(self, seating: Seating, thetas: np.ndarray, tally: Tally) -> None:
        self.observed, self._seating = seating.observed, seating
        self._thetas, self._tally = thetas, tally

    def means(
        self, reform: Reform, draws: WeightedDraws, rates: np.ndarray, others: Sequence[Reform] = ()
    ) -> tuple[Means, np.ndarray]:
        """As `Predictor.means`. Other reforms can go with the baseline only."""
        seating, structure = self._seating, self.observed.structure
        layout = reform.applied_to(seating.layout, seating.person)
        layout = layout._replace(terms=np.vstack([layout.terms, job_shift_terms(structure)]))
        thetas = self._thetas[draws.number[: draws.distinct(rates)]]
        shifted = reform.with_job_shifts(structure, thetas)
        worlds = thetas, seating.layout, shifted, layout, rates[: len(thetas)]

        def task(run: Run) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
            # A user's tax function is called from this thread only.
            amounts = seating.amounts(reform, run)
            static = [seating.amounts(o, run)[[REVENUE, TAXED], :, -1] for o in others]
            for own in static:
                own[0] -= amounts[REVENUE, :, -1]  # as a change, so that none is exactly none
            kept = np.reshape(static, (-1, *run.level.shape))
            return partial(self._run, run, draws, worlds, reform.is_today, amounts, kept)

        results: np.ndarray = np.zeros(())
        moves: np.ndarray = np.zeros(())
        for own, own_moves in in_order(map(task, seating.runs)):
            results, moves = results + own, moves + own_moves
        sectors, sizes = len(self.observed.population.sectors), self._tally.sizes(draws)
        results, moves = results / sizes, moves / sizes[:, :1]
        jobs, hours, rest = np.split(results, np.cumsum([len(seating.job_level), sectors]))
        by_sector = jobs[1:].reshape(sectors, -1, *jobs.shape[1:])
        means = Means.of(sizes, by_sector, hours, rest[:4], rates, moves.transpose(1, 2, 0))
        unchanged = rest[4:].reshape(len(others), 2, *results.shape[1:])
        unchanged[:, 0] += rest[REVENUE]
        return means, unchanged

    def _run(
        self,
        run: Run,
        draws: WeightedDraws,
        worlds: tuple,
        is_today: bool,
        amounts: np.ndarray,
        kept: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Results x draws x groups, and destinations x draws x origins."""
        seating, unit = self._seating, self.observed.spec.utility.consumption_unit
        budgets = amounts[[CONSUMED, LEVIED], :, : 0 if is_today else -1] / unit
        budgets = budgets.reshape(2, -1, len(run.person))
        amounts = np.concatenate([self._hours(run), amounts[[EARNINGS, NET, REVENUE, TAXED]]])
        results = expectations(
            *worlds,
            run.blocks.start,
            run.seats,
            lay.by_block(budgets),
            self.observed.floor / unit,
            lay.by_block(amounts.swapaxes(0, 1)),
            lay.by_block(kept.swapaxes(0, 1)),
        )
        results, jobs = results.reshape(*results.shape[:2], -1), len(seating.job_level)
        origins = seating.recorded_job[run.person, None] == np.arange(jobs)
        stays = 1 - results[:jobs].sum(axis=0)
        for job in np.flatnonzero(origins.any(axis=0)):
            results[job] += stays * origins[:, job]
        people = np.where(seating.layout.people[run.blocks].ravel() >= 0, run.person, -1)
        sums = partial(self._tally.sums, draws)
        return sums(results, people), sums(results[:jobs], people, origins)

    def _hours(self, run: Run) -> np.ndarray:
        """Sectors x seats x (jobs, then staying) x people.

        Someone who misreports her hours does so by as much after a move, unless she stops work.
        """
        seating, observed = self._seating, self.observed
        recorded, level = observed.hours[run.person], seating.job_level[:, None]
        error = (recorded - seating.hours(run))[:, None]
        moved = (observed.spec.jobs.grid[level] + error) * (level > 0)
        hours = np.concatenate([moved, np.broadcast_to(recorded, error.shape)], axis=1)
        sector = np.vstack(
            [seating.job_sector[:, None] + 0 * run.person, observed.sector[run.person]]
        )
        return np.array([hours * (sector == j) for j in range(len(observed.population.sectors))])
