"""Reforms against the baseline, draw by draw."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayeswork.budgets.choice import NEUTRAL
from bayeswork.core.records import Outcome
from bayeswork.families.labour.group_sums import GroupSums
from bayeswork.families.labour.outcomes import SETTING, Means, voided, with_revenue_parts
from bayeswork.families.labour.people import People
from bayeswork.families.labour.reforms import LabourReform
from bayeswork.families.labour.standards import Standard
from bayeswork.families.labour.welfare import WelfareCalculator, welfare_contrasts
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.bracketing import Brackets, Figures, nearest_roots
from bayeswork.policy.effects import Contrast
from bayeswork.policy.neutral import neutral_rates, unsolved_notes


@dataclass(frozen=True)
class Simulated:
    """The result of one reform."""

    reform: LabourReform
    contrast: Contrast
    moves: np.ndarray | None  # shares of everyone: draws x jobs today x jobs under the reform
    rates: np.ndarray  # of a flat tax, by weighted draw; NaN where no rate is neutral
    notes: list[str]
    shifts: Brackets | None = None  # of a named parameter


class Predicts(Protocol):
    """Works out a model's means from one baseline."""

    def means(
        self, reform: Any, draws: WeightedDraws, rates: np.ndarray, others: Sequence[Any] = ()
    ) -> tuple[Means, Iterable[np.ndarray]]:
        """The means under a reform, and the mechanical revenue of other reforms at its choices.

        `rates` has the flat tax rate of each draw. `others` come only with the baseline, and each
        gets (revenue before any flat tax, that tax's base) x draws x groups.
        """


class LabourSimulator(ABC):
    """Simulates reforms at posterior draws, from the baseline that the study names.

    `today` is the reform that changes nothing, `thetas` is draws x entries of theta, and `labels`
    are the model's outcomes.
    """

    def __init__(
        self,
        observed: People,
        today: LabourReform,
        draws: pd.DataFrame,
        thetas: np.ndarray,
        labels: dict[str, Outcome],
    ) -> None:
        self.observed, self.today, self.labels = observed, today, labels
        self._thetas, self.draw_count = thetas, len(draws)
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

    @property
    @abstractmethod
    def welfare(self) -> WelfareCalculator:
        """The model's welfare kernel, with its data."""

    @abstractmethod
    def _predictor(self, fineness: int) -> Predicts:
        """From the study's baseline, on a grid of this fineness if it has one."""

    @abstractmethod
    def _either_predictor(self) -> tuple[Predicts, Predicts]:
        """From the observed and from the predicted baseline."""

    @abstractmethod
    def _outcomes(self, means: Means) -> Figures:
        """The outcomes that follow from the means, each draws x groups."""

    def _choose_grid(self, reform: Any) -> tuple[int, list[str]]:
        """The fineness that a reform needs, and any notes on it."""
        return 0, []

    def run(self, reforms: Sequence[LabourReform]) -> Iterator[Simulated]:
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
                result = self._with_wage_uncertainty(fineness, reforms[k], result, self._draws)
                moves = None if result.moves is None else self._draws.spread(result.moves)
                contrast = result.contrast.folded(self._draws)
                yield replace(result, reform=reforms[k], contrast=contrast, moves=moves)

    def join(self, draws: WeightedDraws, groups: dict[str, np.ndarray], standard: Standard) -> None:
        """Take the draws, groups and standard of a pool of samples, before any reform is run."""
        self.observed.groups, self.welfare.standard = groups, standard
        self._draws, self._group_sums = draws, GroupSums(self.observed, draws)

    def sizes(self, draws: WeightedDraws) -> np.ndarray:
        """The sum of the weights: draws x groups."""
        return self._group_sums.sizes(draws)

    def grid_for(self, reform: LabourReform) -> tuple[int, list[str]]:
        """The fineness that `run` would choose, and any notes on it."""
        return self._choose_grid(reform.priced(self._thetas.mean(axis=0)))

    def unfolded(self, reform: LabourReform, fineness: int, draws: WeightedDraws) -> Contrast:
        """A reform's effects, with a row for each of these weighted draws."""
        priced = reform.priced(self._thetas.mean(axis=0))
        (result,) = self._simulate(self._predictor(fineness), [priced], draws)
        return self._with_wage_uncertainty(fineness, reform, result, draws).contrast

    def by_either_baseline(self, reform: LabourReform) -> list[Contrast]:
        """A reform's effects at the middle draw, from the observed and the predicted baseline."""
        return [
            next(self._simulate(each, [reform], self._middle_draw)).contrast
            for each in self._either_predictor()
        ]

    def _with_wage_uncertainty(
        self, fineness: int, reform: LabourReform, result: Simulated, draws: WeightedDraws
    ) -> Simulated:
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
            (moved,) = self._simulate(self._predictor(fineness), [higher], draws)
            scores = (self._thetas[draws.number, k, None] - mean[k]) / sd[k]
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
        contrasts = welfare_contrasts(
            reform.name, list(welfare.groups), figures, is_neutral=reform.scenario.tax.is_neutral
        )
        return [contrast.folded(self._draws) for contrast in contrasts]

    def _simulate(
        self, predictor: Predicts, reforms: Sequence[LabourReform], draws: WeightedDraws
    ) -> Iterator[Simulated]:
        """Simulate reforms on one grid, solving for any rate or parameter that balances revenue."""
        base, mechanical = predictor.means(self.today, draws, np.zeros(len(draws)), reforms)
        before = self._outcomes(base)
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
            after = {n: after[n] for n in self.labels if n in after}
            contrast = Contrast(reform.name, list(self.observed.groups), today, after)
            moves = None
            if base.moves is not None:
                moves = np.where(np.isnan(rates)[:, None], np.nan, figures["moves"])
                moves = moves.reshape(base.moves.shape)
            yield Simulated(reform, contrast, moves, rates, notes, shifts)

    def _figures(self, means: Means) -> Figures:
        figures = self._outcomes(means)
        if means.moves is not None:
            figures["moves"] = means.moves.reshape(len(means.moves), -1)
        return figures

    def _figures_at_shift(
        self,
        predictor: Predicts,
        reform: LabourReform,
        draws: WeightedDraws,
        rates: np.ndarray,
        shift: float,
        among: np.ndarray,
    ) -> Figures:
        """The figures of the draws `among`, with the tax parameter moved by `shift`."""
        reform, draws, rates = reform.shifted(shift), draws[among], rates[among]
        _, mechanical = predictor.means(self.today, draws, np.zeros(len(draws)), [reform])
        ((revenue, taxed),) = mechanical
        means = predictor.means(reform, draws, rates)[0]
        figures = self._figures(means)
        return figures | {"mechanical": revenue + rates[:, None] * taxed}

    def _balance(
        self,
        predictor: Predicts,
        reform: LabourReform,
        draws: WeightedDraws,
        rates: np.ndarray,
        base: Means,
    ) -> tuple[Brackets, list[str]]:
        """Each draw's shift of the tax parameter that keeps revenue unchanged, and any notes."""
        assert reform.tax_parameter is not None
        tax_parameter = reform.tax_parameter
        income = float(np.abs(base.net_income[:, 0]).mean())

        def gap(shift: float, among: np.ndarray) -> np.ndarray:
            means = predictor.means(reform.shifted(shift), draws[among], rates[among])[0]
            gained = means.revenue[:, 0] - base.revenue[among, 0]
            return np.where(np.abs(gained) < 1e-12 * income, 0, gained)

        limits = tax_parameter.limits(income)
        shifts = nearest_roots(gap, len(draws), 1 if tax_parameter.is_rate else income, limits)
        low, high = (tax_parameter.value + limit for limit in limits)
        kind = "value of" if tax_parameter.is_single else "change in"
        tried = f"{kind} the {tax_parameter.words} between {low:,.6g} and {high:,.6g}"
        return shifts, unsolved_notes(draws.in_both(shifts.values), tried)


def _neutral_flat_rates(
    predictor: Predicts,
    reform: LabourReform,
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
