"""The multistate model as the rest of the package sees it."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.core.records import Check
from bayeswork.data.rows import Rows
from bayeswork.families.multistate.audit import complete_audit
from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.outcomes import outcome_labels
from bayeswork.families.multistate.scenarios import plan_reforms
from bayeswork.families.multistate.spec import MultistateSpec
from bayeswork.families.protocol import Findings
from bayeswork.inference.observations import Observations
from bayeswork.inference.parameters import Graph, Values
from bayeswork.inference.scoring import Scoring
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios


class MultistateSample(Observed):
    """Spell histories, checked and ready to fit.

    The methods import on first use, so that `check` loads neither PyMC nor Numba.
    """

    def __init__(self, spec: MultistateSpec, rows: Rows, folder: Path) -> None:
        super().__init__(spec, rows)
        self.cohort = Cohort(self)
        complete_audit(self)

    def workspace(self) -> float:
        return 8 * sum(len(t.rows) * (4 * len(t.terms) + 10) for t in self.transitions)

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        from bayeswork.families.multistate.model import build_graph

        return build_graph(self, kept)

    def scoring(self, centre: Values) -> Scoring:
        from bayeswork.families.multistate.loo import scoring

        return scoring(self, centre)

    def observations(self) -> Observations:
        from bayeswork.families.multistate.observations import observations

        return observations(self)

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        return Outline(
            scenarios=[reform.name for reform in plan_reforms(self.cohort, scenarios)],
            causes=[],
            outcomes=list(outcome_labels(self.cohort)),
            groups=list(self.cohort.groups),
        )

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        return []

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        from bayeswork.families.multistate.predictive import statistics

        return statistics(self, draws)

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        from bayeswork.families.multistate.results import find

        return find(self.cohort, draws, plan_reforms(self.cohort, scenarios), assess)
