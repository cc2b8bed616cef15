"""The findings of a fit: simulated effects and elasticities, with their records and checks."""

from functools import partial

import pandas as pd

from bayeswork.families.couples import report
from bayeswork.families.couples.assessment import assess_fit
from bayeswork.families.couples.identification import assumptions
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.outcomes import resting_on_few
from bayeswork.families.couples.scenarios import CoupleReform, plan_elasticities
from bayeswork.families.couples.simulation import CoupleSimulator
from bayeswork.families.labour.findings import ModelReport, elasticity_checks, simulate_all
from bayeswork.families.protocol import Findings


def find(
    observed: ObservedCouples, draws: pd.DataFrame, reforms: list[CoupleReform], assess: bool
) -> Findings:
    """Simulate the reforms. `assess` adds the elasticities and the checks of fit."""
    simulator = CoupleSimulator(observed, draws)
    notes, line = partial(report.scenario_notes, observed), partial(report.budget_line, observed)
    at_floor, holders = partial(report.at_floor, observed), partial(report.holders, observed)
    words = ModelReport(notes, line, at_floor, holders, partial(resting_on_few, observed))
    found = simulate_all(simulator, words, reforms, plan_elasticities(observed) if assess else [])
    if assess:
        fit, charts = assess_fit(simulator.predicted, draws)
        wages = [partner.wages for partner in observed.spec.partners.values()]
        checks = [
            *assumptions(observed, simulator.middle),
            report.baseline_check(observed),
            *elasticity_checks(simulator, found.rises, wages),
        ]
        found.add_assessment(fit, charts, report.todays_budget(observed), checks)
    return Findings(found.contrasts, found.elasticities, found.simulation, found.tables)
