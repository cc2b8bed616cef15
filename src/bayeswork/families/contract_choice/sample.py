"""The contract choice model as the rest of the package sees it."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.core.records import Check
from bayeswork.data.rows import Rows
from bayeswork.families.contract_choice.audit import complete_audit
from bayeswork.families.contract_choice.observed import Observed
from bayeswork.families.contract_choice.scenarios import CAUSES, OUTCOMES, Planner
from bayeswork.families.contract_choice.spec import ContractSpec
from bayeswork.families.protocol import Findings
from bayeswork.inference.observations import Observations
from bayeswork.inference.parameters import Graph, Values
from bayeswork.inference.scoring import Scoring
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios


class ContractSample(Observed):
    """The methods import on first use, so that `check` loads neither PyMC nor Numba."""

    def __init__(self, spec: ContractSpec, rows: Rows, folder: Path) -> None:
        super().__init__(spec, rows)
        self.planner = Planner(self)
        complete_audit(self)

    def workspace(self) -> float:
        return 12 * self.regimes.choice_sets.attributes.nbytes

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        from bayeswork.families.contract_choice.model import build_graph

        return build_graph(self, kept)

    def scoring(self, centre: Values) -> Scoring:
        from bayeswork.families.contract_choice.loo import scoring

        return scoring(self, centre)

    def observations(self) -> Observations:
        from bayeswork.families.contract_choice.observations import observations

        return observations(self)

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        reforms = [*self.planner.standard, *self.planner.reforms(scenarios)]
        names = [reform.name for reform in reforms]
        return Outline(names, list(CAUSES), list(OUTCOMES), self.planner.group_names)

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        from bayeswork.families.contract_choice.income_taste import taste_for_income

        return [taste_for_income(self, draws)]

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        from bayeswork.families.contract_choice.results import statistics

        return statistics(self.planner, draws)

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        from bayeswork.families.contract_choice.results import find

        weighted = WeightedDraws.of(len(draws), self.sampling_design, self.spec.sampler.seed)
        return find(self.planner, draws, weighted, self.planner.reforms(scenarios), assess)
