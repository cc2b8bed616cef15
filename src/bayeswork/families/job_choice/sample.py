"""The job-choice model as the rest of the package sees it."""

from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeswork.core.records import Check, FromFit
from bayeswork.data.rows import Rows
from bayeswork.families.job_choice.audit import complete_audit
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import outcome_labels
from bayeswork.families.job_choice.scenarios import plan_elasticities, plan_reforms
from bayeswork.families.job_choice.spec import JobChoiceSpec
from bayeswork.families.labour.uprating import with_uprated_wages
from bayeswork.families.protocol import Findings
from bayeswork.inference.observations import Observations
from bayeswork.inference.parameters import Graph, Values
from bayeswork.inference.scoring import Scoring
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios

if TYPE_CHECKING:
    from bayeswork.families.labour.pool import Part

_NODES = 35  # of a wage integral, on the two usual grids together
_PER_DRAW = 3e5  # bytes of the income bands and results that welfare has under way


class JobChoiceSample(Observed):
    """A job-choice sample, as `protocol.Sample` describes one.

    The methods import on first use, so that `check` loads neither PyMC nor Numba.
    """

    def __init__(
        self, spec: JobChoiceSpec, rows: Rows, folder: Path, fit: FromFit | None = None
    ) -> None:
        super().__init__(spec, rows, folder, fit)
        complete_audit(self)

    def workspace(self) -> float:
        cells = len(self.population.sectors) * len(self.spec.jobs.grid)
        if self.spec.wages.given:
            nodes = 1.0
        elif len(self.population.sectors) > 1:
            nodes = _NODES
        else:  # a seen wage needs only one node
            nodes = _NODES * np.isnan(self.log_wage).mean() + 1
        if self.misreports:
            nodes += len(self.spec.jobs.hours)
        # Two grids are held while one checks the other.
        person = cells * (2 * nodes + 8) + 8 * self.structure.design.shape[1]
        return 8 * len(self.rows) * person + _PER_DRAW * self.spec.report.draws

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        from bayeswork.families.job_choice.model import build_graph

        return build_graph(self, kept)

    def scoring(self, centre: Values) -> Scoring:
        from bayeswork.families.job_choice.loo import scoring

        return scoring(self, centre)

    def observations(self) -> Observations:
        from bayeswork.families.job_choice.observations import observations

        return observations(self)

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        return Outline(
            scenarios=[reform.name for reform in plan_reforms(self, scenarios, folder)],
            causes=[reform.name for reform in plan_elasticities(self)],
            outcomes=list(outcome_labels(self.population)),
            groups=list(self.groups),
        )

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        from bayeswork.families.job_choice.assessment import income_taste

        return [income_taste(self, draws)]

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        from bayeswork.families.job_choice.assessment import statistics

        return statistics(self, draws)

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        from bayeswork.families.job_choice.results import find

        draws = with_uprated_wages(draws, self.money_factor)
        return find(self, draws, plan_reforms(self, scenarios, folder), assess)

    def part(self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path) -> "Part":
        from bayeswork.families.job_choice.report import scenario_notes
        from bayeswork.families.job_choice.simulation import Simulator
        from bayeswork.families.labour.pool import Part

        reforms = plan_reforms(self, scenarios, folder)
        simulator = Simulator(copy(self), with_uprated_wages(draws, self.money_factor))
        notes = [scenario_notes(self, reform) for reform in reforms]
        return Part(simulator, reforms, notes, self.spec.jobs.hours[-1])
