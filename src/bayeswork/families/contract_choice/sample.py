"""The contract choice model as the rest of the package sees it."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.families.contract_choice.physicians import Physicians
from bayeswork.families.contract_choice.reforms import CAUSES, OUTCOMES, Planner
from bayeswork.families.contract_choice.regimes import Regimes
from bayeswork.families.contract_choice.spec import ContractSpec
from bayeswork.inference.parameters import FirstStep, Graph
from bayeswork.ops.logit.layout import pack
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios
from bayeswork.protocol import Findings

if TYPE_CHECKING:
    from bayeswork.logit.graph import MixedLogit


class ContractSample(Physicians):
    """The methods import on first use, so that `check` loads neither PyMC nor Numba."""

    def __init__(self, spec: ContractSpec, rows: Rows, folder: Path) -> None:
        super().__init__(spec, rows)
        self.parameters, self.first_step = self.tastes.parameters, FirstStep()
        self.regimes = regimes = Regimes(self)
        covariates = self.covariates[regimes.situation]
        self.design = self.tastes.design(regimes.menus, covariates, "utility (see utility.omit)")
        self.planner = Planner(self)
        rows.audit.notes += regimes.notes()
        rows.audit.notes += self.people.notes(np.bincount(self.person), len(self.tastes.random))
        rows.audit.tables.append(regimes.table())

    def signature(self) -> list[float]:
        menus, seen = self.regimes.menus, self.regimes.sightings
        sums = [menus.own.sum(axis=0), menus.features(seen.menu, seen.slot).sum(axis=0)]
        return np.concatenate([*sums, self.covariates.sum(axis=0)]).tolist()

    def logit(self) -> "MixedLogit":
        from bayeswork.logit.graph import MixedLogit

        shelf, panel = pack(self.regimes.menus, self.regimes.sightings, self.covariates)
        weights = self.people.fit_weight
        return MixedLogit(self.tastes, self.design, shelf, panel, weights, self.spec.priors)

    def graph(self) -> Graph:
        return self.logit().graph()

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        reforms = [*self.planner.standard, *self.planner.reforms(scenarios)]
        names = [reform.name for reform in reforms]
        return Outline(names, list(CAUSES), list(OUTCOMES), self.planner.group_names)

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        from bayeswork.families.contract_choice.findings import find

        return find(self.planner, self.regimes, draws, self.planner.reforms(scenarios), assess)
