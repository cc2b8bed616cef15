"""Reforms against the baseline, draw by draw."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from bayeswork.budgets.choice import NEUTRAL
from bayeswork.families.job_choice.gains import ObservedGains, PredictedGains
from bayeswork.families.job_choice.moves import Mover
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import SETTING, Means, outcome_labels, outcomes
from bayeswork.families.job_choice.predict import Predictor
from bayeswork.families.job_choice.scenarios import Reform, baseline
from bayeswork.families.job_choice.seats import Seating
from bayeswork.families.job_choice.tally import Tally
from bayeswork.families.job_choice.welfare import Welfare
from bayeswork.families.labour.outcomes import voided, with_revenue_parts
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.bracketing import Brackets, Figures, solve
from bayeswork.policy.effects import Contrast
from bayeswork.policy.neutral import neutral_rates, unsolved_notes

_FINEST, _PROBES = 3, 8
_CHECKED = ("participation", "hours", "net_income")
# A twice finer grid may move a change by this part of itself, or of its baseline.
_OF_CHANGE, _OF_BASELINE = 0.005, 2e-5


@dataclass(frozen=True)
class Simulated:
    reform: Reform
    contrast: Contrast
    moves: np.ndarray | None  # as in `Means`
    rates: np.ndarray  # of a flat tax, by weighted draw; NaN where no rate is neutral
    notes: list[str]
    shifts: Brackets | None = None  # of a named parameter


class Simulator:
    def __init__(self, observed: Observed, draws: pd.DataFrame) -> None:
        self.observed, self._baseline = observed, baseline(observed)
        self._thetas = observed.structure.theta({name: draws[name].to_numpy() for name in draws})
        # A real draw, because an average of draws can lie far off a curved posterior.
        distance = ((draws.rank(pct=True) - 0.5) ** 2).sum(axis=1)
        middle = int(distance.to_numpy().argmin())
        self._draws = WeightedDraws.of(
            len(draws), observed.sampling_design, observed.spec.sampler.seed
        )
        self.middle, self._middle = self._thetas[middle], self._draws[middle : middle + 1]
        self._tally = Tally(observed, self._draws)
        self._central = draws.mean().to_dict()
        self.is_observed = observed.spec.simulation.baseline == "observed"
        self._predictor: Callable[[int], Predictor | Mover] = cache(self._new_predictor)

    def run(self, reforms: Sequence[Reform]) -> Iterator[Simulated]:
        """Each reform gets the grid it needs, so its result does not depend on the others."""
        priced = [reform.priced(self._thetas.mean(axis=0)) for reform in reforms]
        choices = [self._choose_grid(reform) for reform in priced]
        for fineness in sorted({fineness for fineness, _ in choices}):
            chosen = [k for k, (own, _) in enumerate(choices) if own == fineness]
            results = self._simulate(
                self._predictor(fineness), [priced[k] for k in chosen], self._draws
            )
            for k, result in zip(chosen, results, strict=True):
                result.notes.extend(choices[k][1])
                result = self._with_wage_uncertainty(fineness, reforms[k], result)
                moves = None if result.moves is None else self._draws.spread(result.moves)
                contrast = result.contrast.folded(self._draws)
                yield replace(result, reform=reforms[k], contrast=contrast, moves=moves)

    def by_either_baseline(self, reform: Reform) -> list[Contrast]:
        """At the middle draw: from what was observed, and from what is predicted."""
        predicted = Predictor(self.observed, self._central, 0, self._thetas, self._tally)
        predictors = Mover(self._seating, self._thetas, self._tally), predicted
        return [next(self._simulate(own, [reform], self._middle)).contrast for own in predictors]

    @cached_property
    def welfare(self) -> Welfare:
        if self.is_observed:
            return Welfare(ObservedGains(self._seating), self._thetas, self._middle)
        return Welfare(PredictedGains(self.observed, self._central), self._thetas, self._middle)

    @cached_property
    def _seating(self) -> Seating:
        probes = np.unique(np.linspace(0, len(self._thetas) - 1, _PROBES).astype(int))
        return Seating(self.observed, self._central, self._thetas[probes])

    def _new_predictor(self, fineness: int) -> Predictor | Mover:
        if self.is_observed:
            return Mover(self._seating, self._thetas, self._tally)
        return Predictor(self.observed, self._central, fineness, self._thetas, self._tally)

    def _with_wage_uncertainty(self, fineness: int, reform: Reform, result: Simulated) -> Simulated:
        """What new covariates do to wages differs by draw. Each draw's effect is linear in it."""
        mean, sd = self._thetas.mean(axis=0), self._thetas.std(axis=0)
        figures, moves = dict(result.contrast.reformed), result.moves
        for k in (k for k in reform.wage_terms if np.ptp(self._thetas[:, k]) > 0):
            higher = reform.priced(mean + sd * (np.arange(len(sd)) == k))
            (moved,) = self._simulate(self._predictor(fineness), [higher], self._draws)
            scores = (self._thetas[self._draws.number, k, None] - mean[k]) / sd[k]
            for name, central in result.contrast.reformed.items():
                figures[name] = figures[name] + scores * (moved.contrast.reformed[name] - central)
            if moved.moves is not None:
                moves = np.maximum(moves + scores[:, None] * (moved.moves - result.moves), 0)
        return replace(result, contrast=replace(result.contrast, reformed=figures), moves=moves)

    def gains(self, result: Simulated) -> list[Contrast]:
        reform, welfare = result.reform, self.welfare

        def at(point: float, among: np.ndarray) -> Figures:
            rate = float(reform.flat or 0) if reform.tax_parameter else point
            return welfare.figures(reform.shifted(point), rate, self._draws[among])

        found = (result.shifts or Brackets.around(result.rates)).blend(at)
        contrasts = welfare.contrasts(reform.name, found, is_neutral=reform.scenario.tax.is_neutral)
        return [contrast.folded(self._draws) for contrast in contrasts]

    def _choose_grid(self, reform: Reform) -> tuple[int, list[str]]:
        spec = self.observed.spec
        if self.is_observed or (spec.wages.given is not None and not spec.utility.random_leisure):
            return 0, []

        def figures(fineness: int) -> tuple[np.ndarray, np.ndarray]:
            contrast = next(
                self._simulate(self._predictor(fineness), [reform], self._middle)
            ).contrast
            before = np.array([contrast.baseline[name][0, 0] for name in _CHECKED])
            return before, np.array([contrast.reformed[name][0, 0] for name in _CHECKED]) - before

        before, change = figures(0)
        for fineness in range(_FINEST + 1):
            finer_before, finer_change = figures(fineness + 1)
            error, size = np.abs(change - finer_change), np.abs(before)
            coarse = error > _OF_CHANGE * np.abs(change) + _OF_BASELINE * size
            if not (coarse | (np.abs(before - finer_before) > 1e-3 * size)).any():
                return fineness, []
            before, change = finer_before, finer_change
        return _FINEST, [
            f"Even on the finest wage grid, a finer one moves the percentage effects by up to "
            f"{100 * np.nanmax(error / size):.2g} points."
        ]

    def _simulate(
        self, predictor: Predictor | Mover, reforms: Sequence[Reform], draws: WeightedDraws
    ) -> Iterator[Simulated]:
        base, unchanged = predictor.means(self._baseline, draws, np.zeros(len(draws)), reforms)
        before = outcomes(base, self.observed.population)
        for reform, (revenue, taxed) in zip(reforms, unchanged, strict=True):
            rates, notes = np.zeros(len(draws)), []
            if reform.flat == NEUTRAL:
                target = base.revenue[:, 0]
                rates = _solve(predictor, reform, draws, target, revenue[:, 0], taxed[:, 0])
                notes = unsolved_notes(draws.in_both(rates))
            elif reform.flat is not None:
                rates += float(reform.flat)
            shifts, found = None, {"mechanical": revenue + rates[:, None] * taxed}
            if reform.tax_parameter:
                shifts, notes = self._balance(predictor, reform, draws, rates, base)
                found = shifts.blend(partial(self._shifted, predictor, reform, draws, rates))
            else:
                means = predictor.means(reform, draws, np.nan_to_num(rates))[0]
                found |= self._figures(means)
            flat = None if reform.flat is None else rates
            today, after = with_revenue_parts(before, found, found["mechanical"], flat)
            if reform.tax_parameter and shifts:
                today[SETTING] = np.full(revenue.shape, reform.tax_parameter.value)
                after[SETTING] = today[SETTING] + shifts.values[:, None]
                after = voided(after, shifts.values)
            after = {n: after[n] for n in outcome_labels(self.observed.population) if n in after}
            contrast = Contrast(reform.name, list(self.observed.groups), today, after)
            moves = None
            if base.moves is not None:
                moves = found["moves"].reshape(base.moves.shape) + 0 * rates[:, None, None]
            yield Simulated(reform, contrast, moves, rates, notes, shifts)

    def _figures(self, means: Means) -> Figures:
        found = outcomes(means, self.observed.population)
        if means.moves is not None:
            found["moves"] = means.moves.reshape(len(means.moves), -1)
        return found

    def _shifted(
        self,
        predictor: Predictor | Mover,
        reform: Reform,
        draws: WeightedDraws,
        rates: np.ndarray,
        shift: float,
        among: np.ndarray,
    ) -> Figures:
        reform, draws, rates = reform.shifted(shift), draws[among], rates[among]
        revenue, taxed = predictor.means(self._baseline, draws, 0 * rates, [reform])[1][0]
        means = predictor.means(reform, draws, rates)[0]
        found = self._figures(means)
        return found | {"mechanical": revenue + rates[:, None] * taxed}

    def _balance(
        self,
        predictor: Predictor | Mover,
        reform: Reform,
        draws: WeightedDraws,
        rates: np.ndarray,
        base: Means,
    ) -> tuple[Brackets, list[str]]:
        """One draw finds the neighbourhood, since it costs little."""
        assert reform.tax_parameter is not None
        tax_parameter, income = reform.tax_parameter, float(np.abs(base.net_income[:, 0]).mean())

        def gap(shift: float, among: np.ndarray) -> np.ndarray:
            means = predictor.means(reform.shifted(shift), draws[among], rates[among])[0]
            gained = means.revenue[:, 0] - base.revenue[among, 0]
            return np.where(np.abs(gained) < 1e-12 * income, 0, gained)

        limits, step = tax_parameter.limits(income), (1 if tax_parameter.is_rate else income) / 50
        shifts = solve(gap, 1, 0.0, step, limits, step / 100)
        if len(draws) > 1:
            near = float(np.nan_to_num(shifts.values[0]))
            shifts = solve(gap, len(draws), near, abs(near) / 20 or step, limits, step / 100)
        low, high = (tax_parameter.value + limit for limit in limits)
        kind = "value of" if tax_parameter.is_single else "change in"
        tried = f"{kind} the {tax_parameter.words} between {low:,.6g} and {high:,.6g}"
        return shifts, unsolved_notes(draws.in_both(shifts.values), tried)


def _solve(
    predictor: Predictor | Mover,
    reform: Reform,
    draws: WeightedDraws,
    target: np.ndarray,
    revenue: np.ndarray,
    taxed: np.ndarray,
) -> np.ndarray:
    """Starts from the rate that would be neutral if nobody responded."""

    def gap(rates: np.ndarray, among: np.ndarray) -> np.ndarray:
        raised = predictor.means(reform, draws[among], np.ascontiguousarray(rates))[0].revenue
        return (raised[:, 0] - target[among]) / taxed[among]

    return neutral_rates(gap, (target - revenue) / taxed)
