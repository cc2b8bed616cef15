"""Reforms against the baseline, draw by draw."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import batched

import numpy as np
import pandas as pd

from bayeswork.budgets.choice import NEUTRAL
from bayeswork.families.labour.outcomes import FLAT_RATE, voided, with_revenue_parts
from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.observed import Observed
from bayeswork.families.persistence.outcomes import (
    ALL_PERIODS,
    move_outcomes,
    outcome_labels,
    outcomes,
    timeline,
)
from bayeswork.families.persistence.predict import Predictor, WeightedSums
from bayeswork.families.persistence.profiles import Cohort
from bayeswork.families.persistence.scenarios import Reform, baseline
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.effects import Contrast
from bayeswork.policy.neutral import neutral_rates

_STARTS = {"observed": lay.OBSERVED, "predicted": lay.PREDICTED}
_AT_ONCE = 8  # reforms that share a pass, and so its baseline and budgets
_FOR_FIT = 100  # draws, where only a mean is needed


@dataclass(frozen=True)
class Simulated:
    """One reform's outcomes against the baseline's."""

    reform: Reform
    main: Contrast  # groups of people, then the timeline
    moves: Contrast
    profiles: Contrast | None
    rates: np.ndarray  # of a flat tax; NaN where no rate is neutral


class Simulator:
    """Simulates reforms for the sample, under every draw."""

    def __init__(self, observed: Observed, draws: pd.DataFrame) -> None:
        self.observed, self._draws, self._baseline = observed, draws, baseline(observed)
        self._all_draws = WeightedDraws.of(
            len(draws), observed.sampling_design, observed.spec.sampler.seed
        )
        self._timeline = timeline(observed.population)
        cohort = Cohort(observed.population, observed.job, observed.groups)
        self._predictor = Predictor(cohort, draws, observed.floor, self._all_draws)

    def run(self, reforms: Sequence[Reform]) -> Iterator[Simulated]:
        for method, start in _STARTS.items():
            for batch in batched([r for r in reforms if r.scenario.first_job == method], _AT_ONCE):
                rates = np.column_stack([self._rates(start, r) for r in (self._baseline, *batch)])
                sums = self._sums(self._predictor, start, batch, rates)
                for k, reform in enumerate(batch, 1):
                    main = self._contrast(self._predictor, reform, sums, k, rates[:, k])
                    main = self._in_its_periods(main, reform, start, rates[:, [0, k]])
                    yield Simulated(
                        reform,
                        main.folded(self._all_draws),
                        self._moves(reform, sums, k, rates[:, k]).folded(self._all_draws),
                        self._profiles(reform, self._all_draws.own(rates[:, [0, k]])),
                        self._all_draws.in_both(rates[:, k]),
                    )

    def stepwise_flows(self) -> np.ndarray:
        """The expected moves, draws x from x to, each from the job that was really held before."""
        some = self._all_draws[: len(self._draws) : -(-len(self._draws) // _FOR_FIT)]
        sums = self._predictor.sums(lay.STEPWISE, [self._baseline], np.zeros((len(some), 1)), some)
        return sums.flows.sum(axis=(1, 2))

    def _sums(
        self, predictor: Predictor, start: int, reforms: Sequence[Reform], rates: np.ndarray
    ) -> WeightedSums:
        everything = [self._baseline, *reforms]
        return predictor.sums(start, everything, np.nan_to_num(rates), predictor.all_draws)

    def _rates(self, start: int, reform: Reform) -> np.ndarray:
        """The rate of the reform's flat tax by draw: as stated, solved to keep revenue, or 0."""
        if reform.flat != NEUTRAL:
            return np.full(len(self._all_draws), float(reform.flat or 0))

        def shortfall(rates: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            both = np.column_stack([np.zeros_like(rates), rates])
            sums = self._predictor.sums(
                start, [self._baseline, reform], both, self._all_draws[among]
            )
            before, after = np.moveaxis(sums.totals[:, :, len(self._timeline)], 0, -1)
            return before[lay.REVENUE] - after[lay.REVENUE], after[lay.TAXED]

        # One draw gives a start for all.
        needed, base = shortfall(np.zeros(1), np.arange(1))
        guess = np.full(len(self._all_draws), needed[0] / base[0])
        return neutral_rates(lambda rates, among: -shortfall(rates, among)[0] / base[0], guess)

    def _contrast(
        self, predictor: Predictor, reform: Reform, sums: WeightedSums, k: int, rates: np.ndarray
    ) -> Contrast:
        """The outcomes of the reform at position `k` of `sums`, against the baseline's."""
        population, moments = predictor.cohort.population, len(self._timeline)
        groups = list(predictor.cohort.groups)
        cells = list(range(moments + 1, sums.sizes.shape[1]))
        if reform.profiles is not predictor.cohort:
            groups, cells = [*groups, *self._timeline], [*cells, *range(moments)]
        totals, sizes = sums.totals[:, :, cells], sums.sizes[:, cells]
        # Revenue is a difference of incomes; without taxes it is rounding error, not a baseline.
        revenues = totals[..., [lay.REVENUE, lay.MECHANICAL]]
        is_noise = np.abs(revenues) < 1e-11 * np.abs(totals[..., [lay.INCOME]])
        totals[..., [lay.REVENUE, lay.MECHANICAL]] = np.where(is_noise, 0, revenues)
        before, after = with_revenue_parts(
            outcomes(population, totals[:, 0], sizes),
            outcomes(population, totals[:, k], sizes),
            totals[:, k, :, lay.MECHANICAL] / sizes,
            None if reform.flat is None else rates,
        )
        after = {name: after[name] for name in outcome_labels(population) if name in after}
        return Contrast(reform.name, groups, before, after)

    def _in_its_periods(
        self, main: Contrast, reform: Reform, start: int, rates: np.ndarray
    ) -> Contrast:
        """`main`, corrected for a reform that is in force in some periods only.

        The kernel holds each person's last budgets, so an early leaver would keep a passing reform
        for ever and miss a late one. The steps ahead leave such people out.
        """
        cohort, before, after = self._predictor.cohort, main.baseline, dict(main.reformed)
        panel, periods = cohort.population.panel, len(reform.active)
        moment = np.arange(len(main.groups)) - len(cohort.groups)
        if not (followed := reform.followed_on(panel)).all():
            fewer = replace(panel, survey=panel.survey * followed)
            stayers = Cohort(replace(cohort.population, panel=fewer), cohort.job, {})
            predictor = Predictor(stayers, self._draws, self.observed.floor, self._all_draws)
            with np.errstate(invalid="ignore"):  # nobody may be left in an early period
                sums = self._sums(predictor, start, [reform], rates)
                ahead = self._contrast(predictor, reform, sums, 1, rates[:, 1])
            earlier = (moment < periods).sum()

            def joined(
                everyone: Mapping[str, np.ndarray], followed: Mapping[str, np.ndarray]
            ) -> dict[str, np.ndarray]:
                return {
                    name: np.hstack([values[:, :earlier], followed[name][:, periods:]])
                    for name, values in everyone.items()
                }

            before, after = joined(before, ahead.baseline), joined(after, ahead.reformed)
        if FLAT_RATE in after:
            holds = (moment < 0) | reform.active[np.clip(moment, 0, periods - 1)]
            after[FLAT_RATE] = after[FLAT_RATE] * holds
        return replace(main, baseline=before, reformed=after)

    def _moves(self, reform: Reform, sums: WeightedSums, k: int, rates: np.ndarray) -> Contrast:
        population, groups, flows = self.observed.population, [ALL_PERIODS], sums.flows
        if not self._predictor.pools_flows:
            reached = np.unique(population.panel.period[population.panel.before >= 0])
            groups, flows = [self._timeline[t] for t in reached], flows[:, :, reached]
        before, after = (move_outcomes(population, flows[:, r]) for r in (0, k))
        return Contrast(reform.name, groups, before, voided(after, rates))

    def _profiles(self, reform: Reform, rates: np.ndarray) -> Contrast | None:
        if reform.profiles is None:
            return None
        made_up = WeightedDraws.plain(len(self._draws))  # so they have no sampling error
        predictor = Predictor(reform.profiles, self._draws, self.observed.floor, made_up)
        sums = self._sums(predictor, lay.OBSERVED, [reform], rates)
        return self._contrast(predictor, reform, sums, 1, rates[:, 1])
