"""The findings of a fit: simulated effects and elasticities, with their records and checks."""

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.core.records import ScenarioRecord, SimulationRecord
from bayeswork.families.job_choice import report
from bayeswork.families.job_choice.assessment import assess_fit
from bayeswork.families.job_choice.identification import assumptions
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import outcome_labels, resting_on_few
from bayeswork.families.job_choice.scenarios import Reform
from bayeswork.families.job_choice.simulation import Simulated, Simulator
from bayeswork.families.labour import move_tables, revenue_curves
from bayeswork.families.labour.elasticities import (
    OTHER_INCOME,
    has_other_income,
    plan_elasticities,
)
from bayeswork.families.protocol import Findings
from bayeswork.policy.effects import Contrast


def find(observed: Observed, draws: pd.DataFrame, reforms: list[Reform], assess: bool) -> Findings:
    """Simulate the reforms. `assess` adds the elasticities and the checks of fit."""
    causes = plan_elasticities(observed) if assess else []
    wanted = list(causes)
    for reform in reforms:
        wanted += reform.curve.points if reform.curve else [reform]

    simulator = Simulator(observed, draws)
    results: dict[int, Simulated] = {}  # by the id of the reform, since they come in any order
    contrasts, records, moves = [], [], []
    with progress.bar("Simulating", len(wanted) + len(reforms)) as update:
        for result in simulator.run(wanted):
            results[id(result.reform)] = result
            update(len(results))
        for reform in reforms:
            record = report.scenario_record(observed, reform)
            records.append(record)
            if reform.curve:
                points = [results[id(point)] for point in reform.curve.points]
                contrasts.append(_add_curve(observed, record, reform, points))
                continue
            result = results[id(reform)]
            report.add_result(observed, record, result)
            contrasts.append(result.contrast)
            if result.moves is not None and not np.isnan(result.moves).all():
                frame, record.moves = move_tables.tabulate(observed, reform, result.moves)
                moves.append(frame)
            if reform.has_welfare:
                contrasts += simulator.gains(result)
                record.welfare_note = report.welfare_note(simulator)
            update(len(results) + len(records))

    tables = {}
    if moves:
        tables["moves"] = pd.concat(moves, ignore_index=True)
    rises = [results[id(cause)] for cause in causes]
    simulation = _simulation_record(simulator, len(draws), causes, records)
    if assess:
        fit, simulation.calibration = assess_fit(observed, draws)
        simulation.budget = report.todays_budget(observed)
        simulation.tables = fit.tables
        simulation.checks = [
            *fit.checks,
            *assumptions(observed, simulator.middle),
            report.baseline_check(simulator),
            *report.elasticity_checks(simulator, rises),
        ]
        tables["fit_checks"] = fit.frame
    return Findings(contrasts, [rise.contrast for rise in rises], simulation, tables)


def _add_curve(
    observed: Observed, record: ScenarioRecord, reform: Reform, points: list[Simulated]
) -> Contrast:
    """Describe a revenue curve in its record, and return its points as one contrast."""
    assert reform.curve is not None
    contrast = revenue_curves.joined(reform.name, reform.curve, [p.contrast for p in points])
    revenue_curves.describe(record, reform.curve, contrast, observed.spec.report)
    notes = [note for point in points for note in point.notes]
    record.notes += notes[:1]
    return contrast


def _simulation_record(
    simulator: Simulator, draws: int, causes: list[Reform], records: list[ScenarioRecord]
) -> SimulationRecord:
    observed = simulator.observed
    has_welfare = any(record.welfare_note for record in records)
    groups = simulator.welfare.groups if has_welfare else observed.groups
    if not has_other_income(observed).any():
        # A percent of nothing has no effect, and to say so would read as a finding.
        causes = [cause for cause in causes if cause.name != OTHER_INCOME]
    return SimulationRecord(
        draws=draws,
        outcomes=outcome_labels(observed.population),
        causes={cause.name: cause.description for cause in causes},
        scenarios=records,
        few=resting_on_few(observed) if simulator.is_observed else [],
        group_sizes={name: members.sum() for name, members in groups.items()},
    )
