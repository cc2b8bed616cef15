"""Weighted sums of expected outcomes by draw, streamed over runs of people."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayeswork.core.hardware import cores
from bayeswork.families.persistence.incomes import Incomes, Regime
from bayeswork.families.persistence.kernels import expectation as kernel
from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.kernels.expectation_arrays import (
    BlockRun,
    ParameterDraws,
    ReformArrays,
)
from bayeswork.families.persistence.offers import read_offers, wage_design
from bayeswork.families.persistence.parameters import Structure
from bayeswork.families.persistence.profiles import Cohort
from bayeswork.families.persistence.scenarios import Reform
from bayeswork.numerics import WIDTH, aligned
from bayeswork.policy.bootstrap import WeightedDraws

_SLOTS_AT_ONCE = 512
_MOST_FLOWS = 5000  # beyond this many periods x jobs x jobs, moves are pooled over periods
_SMALL_RISE = 0.02


@dataclass(frozen=True)
class WeightedSums:
    """Weighted sums over people. They begin with draws x reforms, the baseline first."""

    totals: np.ndarray  # then periods, steps ahead and groups, then results
    flows: np.ndarray  # then periods (or all in one), from, to
    sizes: np.ndarray  # the sum of the weights; draws x the cells of `totals`, without reforms


class Predictor:
    """Runs the `expectation` kernel over a cohort."""

    def __init__(
        self, cohort: Cohort, draws: pd.DataFrame, floor: float, all_draws: WeightedDraws
    ) -> None:
        self.all_draws = all_draws
        self.cohort, self._floor = cohort, floor
        population = cohort.population
        values = {name: draws[name].to_numpy() for name in draws}
        structure, panel = Structure(population), population.panel
        self._thetas = structure.theta(values)
        offers = read_offers(population, values, (len(draws),))
        self._centre = offers.centre()
        self._wage, self._variance = offers.departures(self._centre)
        self.incomes = Incomes(population, self._centre) if population.spec.wages else None
        self._packing = lay.pack_people(panel.person, panel.period)
        self._layout = structure.lay_out(self._packing, cohort.job)
        everyone = np.ones(len(panel.count), dtype=bool)
        members = np.column_stack([everyone, *cohort.groups.values()]) * panel.weight[:, None]
        self._members = np.vstack([members, np.zeros(members.shape[1])])  # and padding
        periods, jobs = population.hours.shape
        self.pools_flows = periods * jobs**2 > _MOST_FLOWS
        present = np.zeros((len(members), periods))
        present[panel.person, panel.period] = panel.weight[panel.person]
        ahead = np.tile(members[:, :1], len(lay.AHEAD) + 1)
        self._sizes = all_draws.sizes(np.hstack([present, ahead, members]))

    def sums(
        self, start: int, reforms: Sequence[Reform], rates: np.ndarray, draws: WeightedDraws
    ) -> WeightedSums:
        """Simulates the reforms for these draws. `rates` of any flat tax are draws x reforms."""
        population = self.cohort.population
        periods, jobs = population.hours.shape
        utility = population.spec.utility
        regimes = [self._tabulated(reform.regime) for reform in reforms]
        settings = ReformArrays(
            start=start,
            subsistence=float(utility.subsistence),
            floor=self._floor,
            unit=float(utility.consumption_unit),
            hours=np.ascontiguousarray(population.hours, dtype=float),
            wages=np.array(
                [r.regime.wages / t.wages for r, t in zip(reforms, regimes, strict=True)]
            ),
            openings=np.log(np.maximum([reform.openings for reform in reforms], 1e-30)),
            flat=np.array([regime.flat for regime in regimes], dtype=float),
            flow_table=np.zeros(periods, dtype=int) if self.pools_flows else np.arange(periods),
        )
        count, sizes = draws.distinct(rates), self._sizes[draws.position]
        front = (count, len(reforms), len(draws) // count)  # draws x reforms x weightings
        numbers = draws.number[:count]
        totals = np.zeros((*front, sizes.shape[1], lay.SHARES + 2 * jobs))
        flows = np.zeros((*front, 1 if self.pools_flows else periods, jobs, jobs))
        arrays = (
            self._thetas[numbers],
            self._wage[numbers],
            self._variance[numbers],
            rates[:count].copy(),
        )
        # Each thread owns its draws, so the sums do not depend on the number of cores.
        cuts = np.linspace(0, count, min(cores(), count) + 1).astype(int)
        running: list[Future[None]] = []
        with ThreadPoolExecutor(cores()) as pool:
            for chunk in self._chunks(regimes):  # a user's tax function is called from here only
                people = self._packing.people[chunk.first_block :][: len(chunk.members)]
                factors = draws.factors(people.ravel()).reshape(-1, count, *people.shape)
                by_draw = (*arrays, factors.swapaxes(0, 1).copy())
                for future in running:
                    future.result()
                running = [
                    pool.submit(
                        kernel.accumulate,
                        self._layout,
                        ParameterDraws(*(array[a:b] for array in by_draw)),
                        settings,
                        chunk,
                        totals[a:b],
                        flows[a:b],
                    )
                    for a, b in pairwise(cuts)
                ]
            for future in running:
                future.result()
        totals, flows = (np.concatenate(np.moveaxis(sums, 2, 0)) for sums in (totals, flows))
        return WeightedSums(totals, flows, sizes)

    def _tabulated(self, regime: Regime) -> Regime:
        """The regime whose budgets are worked out in full, without its small changes in wages.

        A change that is small beside the wage error needs no new pass through the taxes: the kernel
        applies it by expansion.
        """
        if regime.where:  # the kernel would apply what is left over to everyone
            return regime
        small = np.minimum(np.hypot(self._centre.scale, self._centre.factor) / 4, _SMALL_RISE)
        return replace(
            regime, wages=np.where(np.abs(np.log(regime.wages)) < small, 1, regime.wages)
        )

    def _chunks(self, regimes: Sequence[Regime]) -> Iterator[BlockRun]:
        """The people in runs of blocks, each with its budgets under every regime."""
        packing, population = self._packing, self.cohort.population
        is_last, design = np.zeros(len(population.rows)), wage_design(population)
        is_last[population.panel.last] = 1
        cuts = np.unique(packing.starts[:-1] // _SLOTS_AT_ONCE, return_index=True)[1]
        for first, stop in pairwise([*cuts.tolist(), len(packing.people)]):
            slots = slice(packing.starts[first], packing.starts[stop])
            taken = packing.is_filled[slots]
            shape = (len(regimes), len(taken), len(population.jobs), lay.BUDGET_ROWS, WIDTH)
            budgets = aligned(np.broadcast_to(0.0, shape))
            if self.incomes:
                rows, place = np.unique(packing.rows[slots], return_inverse=True)
                for r, table in enumerate(self.incomes.budgets(regimes, rows)):
                    budgets[r] = np.moveaxis(table[place], 1, -1)
            yield BlockRun(
                first_block=first,
                budgets=budgets,
                wage_design=packing.pack(design, slots),
                is_last=packing.pack(is_last, slots) * taken,
                members=self._members[packing.people[first:stop]].swapaxes(1, 2).copy(),
            )
