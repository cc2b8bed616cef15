"""The couples model as the rest of the package sees it."""

from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeswork.core.records import Check, FromFit
from bayeswork.data.rows import Rows
from bayeswork.families.couples.audit import complete_audit
from bayeswork.families.couples.likelihood_data import cell_count
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.outcomes import outcome_labels
from bayeswork.families.couples.scenarios import plan_elasticities, plan_reforms
from bayeswork.families.couples.spec import CouplesSpec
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

_TABLES_HELD = 30  # numbers for each job of a couple, in a simulation
_PER_DRAW = 3e5  # bytes of the income bands and results that a simulation has under way


class CouplesSample(ObservedCouples):
    """A sample of couples, as `protocol.Sample` describes one.

    The methods import on first use, so that `check` loads neither PyMC nor Numba.
    """

    def __init__(
        self, spec: CouplesSpec, rows: Rows, folder: Path, fit: FromFit | None = None
    ) -> None:
        super().__init__(spec, rows, folder, fit)
        complete_audit(self)

    def workspace(self) -> float:
        under_way = _PER_DRAW * self.spec.report.draws
        if not self.is_fitted:
            return under_way + 8 * _TABLES_HELD * self.usual_incomes.size
        # Two grids are held while one checks the other, and the finer is copied as it is made.
        coarse, fine = (cell_count(self, self.fitted_log_wage, fineness) for fineness in (0, 1))
        return under_way + 8 * (coarse + 3 * fine + 8 * self.structure.design.size)

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        from bayeswork.families.couples.model import build_graph

        return build_graph(self, kept)

    def scoring(self, centre: Values) -> Scoring:
        from bayeswork.families.couples.loo import scoring

        return scoring(self, centre)

    def observations(self) -> Observations:
        from bayeswork.families.couples.observations import observations

        return observations(self)

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        names = [reform.name for reform in plan_reforms(self, scenarios, folder)]
        causes = [reform.name for reform in plan_elasticities(self)]
        return Outline(names, causes, list(outcome_labels(self.population)), list(self.groups))

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        from bayeswork.families.couples.assessment import income_taste

        return [income_taste(self, draws)]

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        from bayeswork.families.couples.assessment import statistics

        return statistics(self, draws)

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        from bayeswork.families.couples.results import find

        reforms = plan_reforms(self, scenarios, folder)
        return find(self, with_uprated_wages(draws, self.money_factor), reforms, assess)

    def part(self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path) -> "Part":
        from bayeswork.families.couples.report import scenario_notes
        from bayeswork.families.couples.simulation import CoupleSimulator
        from bayeswork.families.labour.pool import Part

        simulator = CoupleSimulator(copy(self), with_uprated_wages(draws, self.money_factor))
        reforms = plan_reforms(self, scenarios, folder)
        most_hours = max(partner.jobs.hours[-1] for partner in self.spec.partners.values())
        return Part(simulator, reforms, [scenario_notes(self, r) for r in reforms], most_hours)
