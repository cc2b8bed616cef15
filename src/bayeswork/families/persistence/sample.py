"""The persistence model as the rest of the package sees it."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.core.records import Check
from bayeswork.data.rows import Rows
from bayeswork.families.persistence.audit import complete_audit
from bayeswork.families.persistence.observed import Observed
from bayeswork.families.persistence.outcomes import ALL_PERIODS, outcome_labels, timeline
from bayeswork.families.persistence.scenarios import plan_elasticities, plan_reforms
from bayeswork.families.persistence.spec import PersistenceSpec
from bayeswork.families.protocol import Findings
from bayeswork.inference.observations import Observations
from bayeswork.inference.parameters import Graph, Values
from bayeswork.inference.scoring import Scoring
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios

_PER_DRAW = 2e5  # bytes of results by job, period, group and scenario


class PersistenceSample(Observed):
    """A panel, checked and ready to fit.

    The methods import on first use, so that `check` loads neither PyMC nor Numba.
    """

    def __init__(self, spec: PersistenceSpec, rows: Rows, folder: Path) -> None:
        super().__init__(spec, rows, folder)
        complete_audit(self)

    def workspace(self) -> float:
        jobs = len(self.population.jobs) if self.spec.wages else 0
        terms = sum(len(design.names) for design in self.population.designs.values())
        return (
            8 * len(self.rows) * (12 * jobs + 5 * terms + 30) + _PER_DRAW * self.spec.report.draws
        )

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        from bayeswork.families.persistence.model import build_graph

        return build_graph(self, kept)

    def scoring(self, centre: Values) -> Scoring:
        from bayeswork.families.persistence.loo import scoring

        return scoring(self)

    def observations(self) -> Observations:
        from bayeswork.families.persistence.observations import observations

        return observations(self)

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        reforms = plan_reforms(self, scenarios, folder)
        profiles = [name for reform in reforms for name in reform.scenario.profiles]
        return Outline(
            scenarios=[reform.name for reform in reforms],
            causes=[reform.name for reform in plan_elasticities(self)],
            outcomes=list(outcome_labels(self.population)),
            groups=[*self.groups, *timeline(self.population), ALL_PERIODS, *profiles],
        )

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        from bayeswork.families.persistence.tastes import taste_for_income

        return [taste_for_income(self, draws)] if self.spec.wages else []

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        from bayeswork.families.persistence.results import statistics

        return statistics(self, draws)

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        from bayeswork.families.persistence.results import find

        return find(self, draws, plan_reforms(self, scenarios, folder), assess)
