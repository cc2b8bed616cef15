"""The mixed logit as the rest of the package sees it."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.core.hardware import cores
from bayeswork.core.records import Check, Table
from bayeswork.data.rows import Rows
from bayeswork.families.mixed_logit.observed import Observed
from bayeswork.families.mixed_logit.scenarios import Planner
from bayeswork.families.mixed_logit.spec import LogitSpec
from bayeswork.families.protocol import Findings
from bayeswork.inference.observations import Observations
from bayeswork.inference.parameters import Graph, Values
from bayeswork.inference.scoring import Scoring
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios


class LogitSample(Observed):
    """The methods import on first use, so that `check` loads neither PyMC nor Numba."""

    def __init__(self, spec: LogitSpec, rows: Rows, folder: Path) -> None:
        super().__init__(spec, rows)
        self.planner = Planner(self)
        if self.planner.shares:
            rows.audit.tables.append(self._alternatives())

    def workspace(self) -> float:
        taste_numbers = 0.0
        if self.tastes.random:
            # Each core predicts one draw, at more nodes of taste the fewer draws there are.
            nodes_a_situation = 1024 / self.spec.report.draws
            nodes = max(16 * len(self.people.count), nodes_a_situation * len(self.covariates))
            taste_numbers = min(nodes * self.tastes.features, 2e7)
        numbers = 30 * len(self.rows) + 7 * cores() * taste_numbers
        return 12 * self.choice_sets.attributes.nbytes + 8 * numbers

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        from bayeswork.families.mixed_logit.model import build_graph

        return build_graph(self, kept)

    def scoring(self, centre: Values) -> Scoring:
        from bayeswork.families.mixed_logit.loo import scoring

        return scoring(self, centre)

    def observations(self) -> Observations:
        from bayeswork.families.mixed_logit.observations import observations

        return observations(self)

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        planner = self.planner
        reforms = planner.reforms(scenarios)
        for reform in reforms:
            planner.apply(reform)  # to refuse now what a simulation would refuse later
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
        """The audit's table of how often each alternative is available and chosen."""
        situations = self.situations
        count = self.people.count[situations.person[situations.situation]]
        available = np.bincount(situations.alternative, count * situations.available)
        chosen = np.bincount(situations.alternative, count * situations.chosen)
        rows = [
            [label, f"{available[k]:,.0f}", f"{chosen[k]:,.0f}"]
            for k, label in enumerate(situations.labels)
        ]
        counts = ["Available", "Chosen"]
        return Table(title="Alternatives", columns=["", *counts], rows=rows, counts=counts)
