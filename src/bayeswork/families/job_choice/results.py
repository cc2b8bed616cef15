"""The findings of a fit: simulated effects and elasticities, with their records and checks."""

from functools import partial

import pandas as pd

from bayeswork.families.job_choice import report
from bayeswork.families.job_choice.assessment import assess_fit
from bayeswork.families.job_choice.identification import assumptions
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import resting_on_few
from bayeswork.families.job_choice.scenarios import Reform, plan_elasticities
from bayeswork.families.job_choice.simulation import Simulator
from bayeswork.families.labour.findings import ModelReport, elasticity_checks, simulate_all
from bayeswork.families.protocol import Findings


def find(observed: Observed, draws: pd.DataFrame, reforms: list[Reform], assess: bool) -> Findings:
    """Simulate the reforms. `assess` adds the elasticities and the checks of fit."""
    causes = plan_elasticities(observed) if assess else []
    simulator = Simulator(observed, draws)
    words = ModelReport(
        notes=partial(report.scenario_notes, observed),
        budget_line=partial(report.budget_line, observed),
        at_floor=partial(report.at_floor, observed),
        holders=partial(report.holders, observed),
        few=partial(resting_on_few, observed),
    )
    found = simulate_all(simulator, words, reforms, causes)
    if assess:
        fit, charts = assess_fit(observed, draws)
        checks = [
            *assumptions(observed, simulator.middle),
            report.baseline_check(observed),
            *elasticity_checks(simulator, found.rises, [observed.spec.wages]),
        ]
        found.add_assessment(fit, charts, report.todays_budget(observed), checks)
    return Findings(found.contrasts, found.elasticities, found.simulation, found.tables)
