"""The contract choice model as the rest of the package sees it."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeswork.core.records import Check
from bayeswork.data.rows import Rows
from bayeswork.families.contract_choice.audit import measure_practices
from bayeswork.families.contract_choice.physicians import Physicians
from bayeswork.families.contract_choice.regimes import Regimes
from bayeswork.families.contract_choice.scenarios import CAUSES, OUTCOMES, Planner
from bayeswork.families.contract_choice.spec import PRACTICE, ContractSpec
from bayeswork.families.logit.kernels.layout import pack
from bayeswork.families.protocol import Findings
from bayeswork.inference.parameters import FirstStep, Graph, Values
from bayeswork.inference.scoring import Predictand, Scoring, digest
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios

if TYPE_CHECKING:
    from bayeswork.families.logit.model import MixedLogit


class ContractSample(Physicians):
    """The methods import on first use, so that `check` loads neither PyMC nor Numba."""

    def __init__(self, spec: ContractSpec, rows: Rows, folder: Path) -> None:
        super().__init__(spec, rows)
        self.parameters, self.first_step = self.tastes.parameters, FirstStep()
        self.sampling_design = self.people.sampling_design
        self._priors = self.utility.priors(spec.priors, self.tastes)
        self.regimes = regimes = Regimes(self)
        covariates = self.covariates[regimes.situation]
        self.design = self.tastes.design(regimes.menus, covariates, "utility (see utility.omit)")
        self.planner = Planner(self)
        rows.audit.notes += regimes.notes()
        rows.audit.notes += self.people.notes(np.bincount(self.person), len(self.tastes.random))
        rows.audit.tables.append(regimes.table())
        measure_practices(spec, rows)

    def signature(self) -> list[float]:
        menus, seen = self.regimes.menus, self.regimes.sightings
        sums = [menus.own.sum(axis=0), menus.features(seen.menu, seen.slot).sum(axis=0)]
        return np.concatenate([*sums, self.covariates.sum(axis=0)]).tolist()

    def logit(self, kept: np.ndarray | None = None) -> "MixedLogit":
        from bayeswork.families.logit.model import MixedLogit

        shelf, panel = pack(self.regimes.menus, self.regimes.sightings, self.covariates)
        weights = self.people.fit_weight * (1 if kept is None else kept)
        return MixedLogit(
            self.tastes, self.design, shelf, panel, weights, self._priors, self.sampling_design
        )

    def workspace(self) -> float:
        return 12 * self.regimes.menus.own.nbytes

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        return self.logit(kept).graph()

    def scoring(self, centre: Values) -> Scoring:
        is_proper = self.spec.choice.recording != "lower_bound" or not self.mixed.any()
        traits = {
            "grid": f"{len(self.practices):,} practices",
            "recording": "recorded services" if is_proper else "only a lower bound on services",
        }
        remedies = {
            "grid": "A coarser grid is always easier to predict. Give both the same [grid].",
            "recording": 'A bound is no probability. Give both choice.recording = "thinning".',
        }
        levels = [self.practices.values(self.cells, name) for name in PRACTICE]
        outcomes = digest(self.person, self.period, self.mixed, *levels)
        target = Predictand("person", traits, remedies, outcomes)
        return self.logit().scoring(target, self.people.count, centre)

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        reforms = [*self.planner.standard, *self.planner.reforms(scenarios)]
        names = [reform.name for reform in reforms]
        return Outline(names, list(CAUSES), list(OUTCOMES), self.planner.group_names)

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        from bayeswork.families.contract_choice.results import taste_for_income

        return [taste_for_income(self, self.regimes, draws)]

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        from bayeswork.families.contract_choice.results import statistics

        return statistics(self.planner, draws)

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        from bayeswork.families.contract_choice.results import find

        weighted = WeightedDraws.of(len(draws), self.sampling_design, self.spec.sampler.seed)
        reforms = self.planner.reforms(scenarios)
        return find(self.planner, self.regimes, draws, weighted, reforms, assess)
