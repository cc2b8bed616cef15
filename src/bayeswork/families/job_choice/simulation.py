"""Job choice's part in a simulation: its two predictors, their grid, and its welfare kernels."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayeswork.families.job_choice.imputations import Imputations
from bayeswork.families.job_choice.moves import MovePredictor
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import outcome_labels, outcomes
from bayeswork.families.job_choice.predict import Predictor
from bayeswork.families.job_choice.scenarios import Reform, baseline
from bayeswork.families.job_choice.welfare_data import ObservedGains, PredictedGains
from bayeswork.families.labour.outcomes import Figures, Means
from bayeswork.families.labour.simulation import LabourSimulator, Predicts
from bayeswork.families.labour.welfare import WelfareCalculator

_FINEST, _PROBES = 3, 8
_CHECKED = ("participation", "hours", "net_income")
# A twice finer grid may move a change by this part of itself, or of its baseline.
_OF_CHANGE, _OF_BASELINE = 0.005, 2e-5


class Simulator(LabourSimulator):
    """Simulates reforms for a job-choice sample."""

    observed: Observed

    def __init__(self, observed: Observed, draws: pd.DataFrame) -> None:
        thetas = observed.structure.theta({name: draws[name].to_numpy() for name in draws})
        labels = outcome_labels(observed.population)
        super().__init__(observed, baseline(observed), draws, thetas, labels)
        self._predictors: dict[int, Predicts] = {}  # by fineness

    @cached_property
    def welfare(self) -> WelfareCalculator:
        gains = (
            ObservedGains(self._imputations)
            if self.is_observed
            else PredictedGains(self.observed, self._central)
        )
        return WelfareCalculator(gains, self.today, self._thetas, self._middle_draw)

    @cached_property
    def _imputations(self) -> Imputations:
        probes = np.unique(np.linspace(0, len(self._thetas) - 1, _PROBES).astype(int))
        return Imputations(self.observed, self._central, self._thetas[probes])

    def _predictor(self, fineness: int) -> Predicts:
        if fineness not in self._predictors:
            new = self._from_observed() if self.is_observed else self._from_predicted(fineness)
            self._predictors[fineness] = new
        return self._predictors[fineness]

    def _either_predictor(self) -> tuple[Predicts, Predicts]:
        return self._from_observed(), self._from_predicted(0)

    def _from_observed(self) -> MovePredictor:
        return MovePredictor(self._imputations, self._thetas, self._group_sums)

    def _from_predicted(self, fineness: int) -> Predictor:
        return Predictor(self.observed, self._central, fineness, self._thetas, self._group_sums)

    def _outcomes(self, means: Means) -> Figures:
        return outcomes(means, self.observed.population)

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
