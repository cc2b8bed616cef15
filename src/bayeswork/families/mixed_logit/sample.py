"""The mixed logit as the rest of the package sees it."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeswork.core.hardware import cores
from bayeswork.core.records import Check, Table
from bayeswork.data.rows import Rows
from bayeswork.families.logit.kernels.layout import Sightings, pack
from bayeswork.families.mixed_logit.choices import ChoiceSets
from bayeswork.families.mixed_logit.scenarios import Planner
from bayeswork.families.mixed_logit.spec import LogitSpec
from bayeswork.families.protocol import Findings
from bayeswork.inference.parameters import FirstStep, Graph, Values
from bayeswork.inference.scoring import Predictand, Scoring, digest
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios

if TYPE_CHECKING:
    from bayeswork.families.logit.model import MixedLogit


class LogitSample(ChoiceSets):
    """The methods import on first use, so that `check` loads neither PyMC nor Numba."""

    def __init__(self, spec: LogitSpec, rows: Rows, folder: Path) -> None:
        super().__init__(spec, rows)
        self.parameters, self.first_step = self.tastes.parameters, FirstStep()
        self.sampling_design = self.people.sampling_design
        self.design = self.tastes.design(self.menus, self.covariates, self.formula.key)
        self.planner = Planner(self)
        if self.planner.shown:
            rows.audit.tables.append(self._alternatives())

    def signature(self) -> list[float]:
        chosen = self.menus.own[self.situations.chosen[self.order]]
        weight = self.people.weight[self.situations.person]
        return [*(weight @ chosen).tolist(), *self.menus.own.sum(axis=0).tolist()]

    def logit(self, kept: np.ndarray | None = None) -> "MixedLogit":
        from bayeswork.families.logit.model import MixedLogit

        each = np.arange(len(self.menus.size))
        slot = np.flatnonzero(self.situations.chosen[self.order]) - self.menus.first
        seen = Sightings(
            self.situations.person, each, each, slot, np.zeros((len(each), 0)), 0 * each
        )
        shelf, panel = pack(self.menus, seen, self.covariates)
        weights = self.people.fit_weight * (1 if kept is None else kept)
        return MixedLogit(
            self.tastes, self.design, shelf, panel, weights, self.spec.priors, self.sampling_design
        )

    def workspace(self) -> float:
        # Each core predicts one draw, at more nodes of taste the fewer draws there are.
        each = 1024 / self.spec.report.draws
        nodes = max(16 * len(self.people.count), each * len(self.covariates))
        tastes = min(nodes * self.tastes.features, 2e7) * bool(self.tastes.random)
        return 12 * self.menus.own.nbytes + 8 * (30 * len(self.rows) + 7 * cores() * tastes)

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        return self.logit(kept).graph()

    def scoring(self, centre: Values) -> Scoring:
        found = self.situations
        picked = found.in_order(found.chosen)
        labels = np.array(found.labels, dtype=object)[found.alternative[picked]]
        target = Predictand("person", {}, {}, digest(found.person, found.situation[picked], labels))
        return self.logit().scoring(target, self.people.count, centre)

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        planner, reforms = self.planner, self.planner.reforms(scenarios)
        for reform in reforms:
            planner.world(reform)
        return Outline(
            scenarios=[reform.name for reform in reforms],
            causes=[cause.name for cause in planner.causes],
            outcomes=list(planner.labels),
            groups=list(planner.groups),
        )

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        return []

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        from bayeswork.families.mixed_logit.results import statistics

        return statistics(self.planner, draws)

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        from bayeswork.families.mixed_logit.results import find

        weighted = WeightedDraws.of(len(draws), self.sampling_design, self.spec.sampler.seed)
        return find(self.planner, draws, weighted, self.planner.reforms(scenarios), assess)

    def _alternatives(self) -> Table:
        found = self.situations
        count = self.people.count[found.person[found.situation]]
        sums = [np.bincount(found.alternative, count * x) for x in (found.available, found.chosen)]
        rows = [[name, *(f"{s[k]:,.0f}" for s in sums)] for k, name in enumerate(found.labels)]
        counts = ["Available", "Chosen"]
        return Table(title="Alternatives", columns=["", *counts], rows=rows, counts=counts)
