"""The ordered probit as the rest of the package sees it."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.core.records import Check
from bayeswork.data.rows import Rows
from bayeswork.families.protocol import Findings
from bayeswork.inference.observations import Observations, Outcomes
from bayeswork.inference.parameters import FirstStep, Graph, Values, as_array
from bayeswork.inference.scoring import Scoring
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios

from . import loo, results
from .people import People
from .scenarios import read_reforms
from .spec import ProbitSpec
from .synthetic import draw_levels


class ProbitSample:
    def __init__(self, spec: ProbitSpec, rows: Rows, folder: Path) -> None:
        self.people = People(spec, rows)
        self.rows = rows
        self.parameters = self.people.parameters
        self.sampling_design = self.people.sampling_design
        self.first_step = FirstStep()

    def signature(self) -> list[float]:
        people = self.people
        weighted_x = people.weight[:, None] * people.design.matrix
        return [*weighted_x.sum(axis=0).tolist(), *(people.level @ weighted_x).tolist()]

    def workspace(self) -> float:
        people = self.people
        columns = len(self.parameters) + len(people.spec.data.levels) + len(people.groups)
        return 8 * 4 * len(self.rows) * columns  # 8 bytes a number, and about 4 copies

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        from .model import build_graph  # here, so that `check` does not load PyMC

        return build_graph(self.people, kept)

    def scoring(self, centre: Values) -> Scoring:
        return loo.scoring(self.people)

    def observations(self) -> Observations:
        def draw(values: Values, rng: np.random.Generator) -> Outcomes:
            theta = as_array(self.parameters, values)
            return {"level": draw_levels(theta, self.people.design.matrix, rng)}

        return Observations({"level": self.people.level}, draw)

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        return Outline(
            scenarios=[reform.record.name for reform in read_reforms(self.people, scenarios)],
            causes=[],
            outcomes=list(results.outcomes(self.people)),
            groups=list(self.people.groups),
        )

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        return []

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        return results.statistics(self.people, draws)

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        return results.find(self.people, draws, read_reforms(self.people, scenarios), assess)
