"""Reforms against the baseline, draw by draw."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from bayeswork.budgets.choice import NEUTRAL
from bayeswork.families.job_choice.imputations import Imputations
from bayeswork.families.job_choice.moves import MovePredictor
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import SETTING, Means, outcome_labels, outcomes
from bayeswork.families.job_choice.predict import Predictor
from bayeswork.families.job_choice.scenarios import Reform, baseline
from bayeswork.families.job_choice.welfare_data import ObservedGains, PredictedGains
from bayeswork.families.labour.group_sums import GroupSums
from bayeswork.families.labour.outcomes import voided, with_revenue_parts
from bayeswork.families.labour.welfare import WelfareCalculator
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
    """The result of one reform."""

    reform: Reform
    contrast: Contrast
    moves: np.ndarray | None  # shares of everyone: draws x jobs today x jobs under the reform
    rates: np.ndarray  # of a flat tax, by weighted draw; NaN where no rate is neutral
    notes: list[str]
    shifts: Brackets | None = None  # of a named parameter


class Simulator:
    """Simulates reforms at posterior draws, from the baseline that the study names."""

    def __init__(self, observed: Observed, draws: pd.DataFrame) -> None:
        self.observed = observed
        self._baseline = baseline(observed)
        self._thetas = observed.structure.theta({name: draws[name].to_numpy() for name in draws})
        # A real draw, because an average of draws can lie far off a curved posterior.
        distance = ((draws.rank(pct=True) - 0.5) ** 2).sum(axis=1)
        middle = int(distance.to_numpy().argmin())
        self._draws = WeightedDraws.of(
            len(draws), observed.sampling_design, observed.spec.sampler.seed
        )
        self.middle = self._thetas[middle]
        self._middle_draw = self._draws[middle : middle + 1]
        self._group_sums = GroupSums(observed, self._draws)
        self._central = draws.mean().to_dict()
        self.is_observed = observed.spec.simulation.baseline == "observed"
        self._predictor: Callable[[int], Predictor | MovePredictor] = cache(self._new_predictor)

    def run(self, reforms: Sequence[Reform]) -> Iterator[Simulated]:
        """Simulate reforms, and yield their results in order of grid.

        Each reform gets the grid it needs, so its result does not depend on the others.
        """
        priced = [reform.priced(self._thetas.mean(axis=0)) for reform in reforms]
        choices = [self._choose_grid(reform) for reform in priced]
        for fineness in sorted({fineness for fineness, _ in choices}):
            chosen = [k for k, (needed, _) in enumerate(choices) if needed == fineness]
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
        """A reform's effects at the middle draw, from the observed and the predicted baseline."""
        predicted = Predictor(self.observed, self._central, 0, self._thetas, self._group_sums)
        predictors = MovePredictor(self._imputations, self._thetas, self._group_sums), predicted
        return [
            next(self._simulate(each, [reform], self._middle_draw)).contrast for each in predictors
        ]

    @cached_property
    def welfare(self) -> WelfareCalculator:
        if self.is_observed:
            return WelfareCalculator(
                ObservedGains(self._imputations), self._thetas, self._middle_draw
            )
        return WelfareCalculator(
            PredictedGains(self.observed, self._central), self._thetas, self._middle_draw
        )

    @cached_property
    def _imputations(self) -> Imputations:
        probes = np.unique(np.linspace(0, len(self._thetas) - 1, _PROBES).astype(int))
        return Imputations(self.observed, self._central, self._thetas[probes])

    def _new_predictor(self, fineness: int) -> Predictor | MovePredictor:
        if self.is_observed:
            return MovePredictor(self._imputations, self._thetas, self._group_sums)
        return Predictor(self.observed, self._central, fineness, self._thetas, self._group_sums)

    def _with_wage_uncertainty(self, fineness: int, reform: Reform, result: Simulated) -> Simulated:
        """A result that allows for each draw's own effect of new covariates on wages.

        The outcomes are taken as linear in the wage coefficients, around their means.
        """
        mean, sd = self._thetas.mean(axis=0), self._thetas.std(axis=0)
        figures, moves = dict(result.contrast.reformed), result.moves
        uncertain = [k for k in reform.wage_terms if np.ptp(self._thetas[:, k]) > 0]
        for k in uncertain:
            one_sd_up = mean.copy()
            one_sd_up[k] += sd[k]
            higher = reform.priced(one_sd_up)
            (moved,) = self._simulate(self._predictor(fineness), [higher], self._draws)
            scores = (self._thetas[self._draws.number, k, None] - mean[k]) / sd[k]
            for name, central in result.contrast.reformed.items():
                figures[name] = figures[name] + scores * (moved.contrast.reformed[name] - central)
            if moved.moves is not None:
                moves = np.maximum(moves + scores[:, None] * (moved.moves - result.moves), 0)
        return replace(result, contrast=replace(result.contrast, reformed=figures), moves=moves)

    def gains(self, result: Simulated) -> list[Contrast]:
        """The welfare figures of a simulated tax reform."""
        reform, welfare = result.reform, self.welfare

        def at(point: float, among: np.ndarray) -> Figures:
            rate = float(reform.flat or 0) if reform.tax_parameter else point
            return welfare.figures(reform.shifted(point), rate, self._draws[among])

        figures = (result.shifts or Brackets.around(result.rates)).blend(at)
        contrasts = welfare.contrasts(
            reform.name, figures, is_neutral=reform.scenario.tax.is_neutral
        )
        return [contrast.folded(self._draws) for contrast in contrasts]

    def _choose_grid(self, reform: Reform) -> tuple[int, list[str]]:
        """The least fineness that a finer grid confirms, and a note if there is none."""
        spec = self.observed.spec
        if self.is_observed or (spec.wages.given is not None and not spec.utility.random_leisure):
            return 0, []

        def figures(fineness: int) -> tuple[np.ndarray, np.ndarray]:
            contrast = next(
                self._simulate(self._predictor(fineness), [reform], self._middle_draw)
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
        self, predictor: Predictor | MovePredictor, reforms: Sequence[Reform], draws: WeightedDraws
    ) -> Iterator[Simulated]:
        """Simulate reforms on one grid, solving for any rate or parameter that balances revenue."""
        base, mechanical = predictor.means(self._baseline, draws, np.zeros(len(draws)), reforms)
        before = outcomes(base, self.observed.population)
        for reform, (revenue, taxed) in zip(reforms, mechanical, strict=True):
            rates = np.zeros(len(draws))
            notes = []
            if reform.flat == NEUTRAL:
                target = base.revenue[:, 0]
                rates = _neutral_flat_rates(
                    predictor, reform, draws, target, revenue[:, 0], taxed[:, 0]
                )
                notes = unsolved_notes(draws.in_both(rates))
            elif reform.flat is not None:
                rates += float(reform.flat)
            shifts = None
            figures = {"mechanical": revenue + rates[:, None] * taxed}
            if reform.tax_parameter:
                shifts, notes = self._balance(predictor, reform, draws, rates, base)
                figures = shifts.blend(
                    partial(self._figures_at_shift, predictor, reform, draws, rates)
                )
            else:
                means = predictor.means(reform, draws, np.nan_to_num(rates))[0]
                figures |= self._figures(means)
            flat = None if reform.flat is None else rates
            today, after = with_revenue_parts(before, figures, figures["mechanical"], flat)
            if reform.tax_parameter and shifts:
                today[SETTING] = np.full(revenue.shape, reform.tax_parameter.value)
                after[SETTING] = today[SETTING] + shifts.values[:, None]
                after = voided(after, shifts.values)
            after = {n: after[n] for n in outcome_labels(self.observed.population) if n in after}
            contrast = Contrast(reform.name, list(self.observed.groups), today, after)
            moves = None
            if base.moves is not None:
                moves = np.where(np.isnan(rates)[:, None], np.nan, figures["moves"])
                moves = moves.reshape(base.moves.shape)
            yield Simulated(reform, contrast, moves, rates, notes, shifts)

    def _figures(self, means: Means) -> Figures:
        figures = outcomes(means, self.observed.population)
        if means.moves is not None:
            figures["moves"] = means.moves.reshape(len(means.moves), -1)
        return figures

    def _figures_at_shift(
        self,
        predictor: Predictor | MovePredictor,
        reform: Reform,
        draws: WeightedDraws,
        rates: np.ndarray,
        shift: float,
        among: np.ndarray,
    ) -> Figures:
        """The figures of the draws `among`, with the tax parameter moved by `shift`."""
        reform, draws, rates = reform.shifted(shift), draws[among], rates[among]
        _, mechanical = predictor.means(self._baseline, draws, np.zeros(len(draws)), [reform])
        revenue, taxed = mechanical[0]
        means = predictor.means(reform, draws, rates)[0]
        figures = self._figures(means)
        return figures | {"mechanical": revenue + rates[:, None] * taxed}

    def _balance(
        self,
        predictor: Predictor | MovePredictor,
        reform: Reform,
        draws: WeightedDraws,
        rates: np.ndarray,
        base: Means,
    ) -> tuple[Brackets, list[str]]:
        """Each draw's shift of the tax parameter that keeps revenue unchanged, and any notes.

        One draw first finds the neighbourhood, since it costs little.
        """
        assert reform.tax_parameter is not None
        tax_parameter = reform.tax_parameter
        income = float(np.abs(base.net_income[:, 0]).mean())

        def gap(shift: float, among: np.ndarray) -> np.ndarray:
            means = predictor.means(reform.shifted(shift), draws[among], rates[among])[0]
            gained = means.revenue[:, 0] - base.revenue[among, 0]
            return np.where(np.abs(gained) < 1e-12 * income, 0, gained)

        limits = tax_parameter.limits(income)
        step = (1 if tax_parameter.is_rate else income) / 50
        shifts = solve(gap, 1, 0.0, step, limits, step / 100)
        if len(draws) > 1:
            near = float(np.nan_to_num(shifts.values[0]))
            shifts = solve(gap, len(draws), near, abs(near) / 20 or step, limits, step / 100)
        low, high = (tax_parameter.value + limit for limit in limits)
        kind = "value of" if tax_parameter.is_single else "change in"
        tried = f"{kind} the {tax_parameter.words} between {low:,.6g} and {high:,.6g}"
        return shifts, unsolved_notes(draws.in_both(shifts.values), tried)


def _neutral_flat_rates(
    predictor: Predictor | MovePredictor,
    reform: Reform,
    draws: WeightedDraws,
    target: np.ndarray,
    revenue: np.ndarray,
    taxed: np.ndarray,
) -> np.ndarray:
    """Each draw's flat rate that raises `target`, or NaN if there is none.

    The search starts from the rate that would be neutral if nobody responded.
    """

    def gap(rates: np.ndarray, among: np.ndarray) -> np.ndarray:
        raised = predictor.means(reform, draws[among], np.ascontiguousarray(rates))[0].revenue
        return (raised[:, 0] - target[among]) / taxed[among]

    return neutral_rates(gap, (target - revenue) / taxed)
