"""The couples' part in a simulation: their imputations, predictors and welfare kernel."""

from functools import cached_property

import pandas as pd

from bayeswork.families.couples.accounts import Accounts
from bayeswork.families.couples.imputations import from_offers, given_choices
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.outcomes import outcome_labels, outcomes
from bayeswork.families.couples.predict import CouplePredictor
from bayeswork.families.couples.scenarios import CoupleReform, baseline
from bayeswork.families.couples.welfare_data import CoupleGains
from bayeswork.families.labour.outcomes import Figures, Means
from bayeswork.families.labour.simulation import LabourSimulator, Predicts
from bayeswork.families.labour.welfare import WelfareCalculator


class CoupleSimulator(LabourSimulator):
    """Simulates reforms for a sample of couples."""

    observed: ObservedCouples
    today: CoupleReform

    def __init__(self, observed: ObservedCouples, draws: pd.DataFrame) -> None:
        thetas = observed.structure.theta({name: draws[name].to_numpy() for name in draws})
        labels = outcome_labels(observed.population)
        super().__init__(observed, baseline(observed), draws, thetas, labels)

    @cached_property
    def welfare(self) -> WelfareCalculator:
        gains = CoupleGains(self._accounts)
        return WelfareCalculator(gains, self.today, self._thetas, self._middle_draw)

    @cached_property
    def predicted(self) -> Accounts:
        """The accounts of the predicted baseline."""
        return Accounts(self.observed, from_offers(self.observed, self._central), self.today)

    @cached_property
    def _accounts(self) -> Accounts:
        """Those of the study's own baseline."""
        if not self.is_observed:
            return self.predicted
        middle = {name: self.middle[k] for name, k in self.observed.structure.slots.items()}
        return Accounts(self.observed, given_choices(self.observed, middle), self.today)

    def _predictor(self, fineness: int) -> Predicts:
        return CouplePredictor(self._accounts, self._thetas, self._group_sums)

    def _either_predictor(self) -> tuple[Predicts, Predicts]:
        return self._predictor(0), CouplePredictor(self.predicted, self._thetas, self._group_sums)

    def _outcomes(self, means: Means) -> Figures:
        return outcomes(means, self.observed.population)
