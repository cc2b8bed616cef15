"""From reforms to their effects, with the records and checks that the report shows of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.budgets.tax_parameters import TaxParameter
from bayeswork.core import progress
from bayeswork.core.formatting import decimals_for, figure, span
from bayeswork.core.records import (
    BudgetLine,
    Calibration,
    Check,
    Line,
    ScenarioRecord,
    SimulationRecord,
)
from bayeswork.errors import counted
from bayeswork.families.labour import move_tables, revenue_curves
from bayeswork.families.labour.elasticities import OTHER_INCOME, has_other_income
from bayeswork.families.labour.fit_checks import FitChecks
from bayeswork.families.labour.identification import compare_baselines
from bayeswork.families.labour.keys import Welfare
from bayeswork.families.labour.offers import JobWages
from bayeswork.families.labour.outcomes import SETTING, zeros_where_known
from bayeswork.families.labour.people import People
from bayeswork.families.labour.reforms import LabourReform
from bayeswork.families.labour.simulation import LabourSimulator, Simulated
from bayeswork.policy.effects import Contrast

_FEW = 0.005  # of the sample


@dataclass(frozen=True)
class ModelReport:
    """What a model itself must say about a reform. A rate is that of any flat tax."""

    notes: Callable[[Any], list[str]]  # of a reform, before it is simulated
    budget_line: Callable[[Any, float], Line]  # of a typical household
    at_floor: Callable[[Any, float], int]  # households with some choice below the floor
    holders: Callable[[], Mapping[str, int]]  # the people recorded in each job, by its name
    few: Callable[[], list[tuple[str, str]]]  # outcomes and groups whose level tells of only a few


@dataclass(frozen=True)
class Setting:
    """A tax parameter that several runs move together, as far as a report describes it."""

    words: str
    is_rate: bool
    is_single: bool  # one number, the same in every run
    value: float  # that number, and otherwise 0


@dataclass(frozen=True)
class Results:
    """The results of some reforms, and of the rises of one percent."""

    contrasts: list[Contrast]
    rises: list[Simulated]
    simulation: SimulationRecord
    tables: dict[str, pd.DataFrame]

    @property
    def elasticities(self) -> list[Contrast]:
        return [rise.contrast for rise in self.rises]

    def add_assessment(
        self, fit: FitChecks, charts: list[Calibration], budget: BudgetLine, checks: list[Check]
    ) -> None:
        """Add what needs no scenario: the checks and charts of fit, and any further checks."""
        self.simulation.calibration, self.simulation.budget = charts, budget
        self.simulation.tables, self.simulation.checks = fit.tables, [*fit.checks, *checks]
        self.tables["fit_checks"] = fit.frame


def simulate_all(
    simulator: LabourSimulator,
    words: ModelReport,
    reforms: Sequence[LabourReform],
    causes: Sequence[LabourReform],
) -> Results:
    """Simulate the reforms and the causes of elasticities."""
    observed, wanted = simulator.observed, list(causes)
    for reform in reforms:
        wanted += reform.curve.points if reform.curve else [reform]

    results: dict[int, Simulated] = {}  # by the id of the reform, since they come in any order
    contrasts, records, moves = [], [], []
    with progress.bar("Simulating", len(wanted) + len(reforms)) as update:
        for result in simulator.run(wanted):
            results[id(result.reform)] = result
            update(len(results))
        for reform in reforms:
            record = ScenarioRecord(
                name=reform.name,
                description=reform.description,
                definition=reform.definition(),
                notes=words.notes(reform),
            )
            records.append(record)
            if reform.curve:
                points = [results[id(point)] for point in reform.curve.points]
                contrasts.append(_add_curve(observed, record, reform, points))
                continue
            result = results[id(reform)]
            _add_result(simulator, words, record, result)
            contrasts.append(result.contrast)
            if result.moves is not None and not np.isnan(result.moves).all():
                frame, record.moves = move_tables.tabulate(
                    words.holders(), observed.spec.report, reform, result.moves
                )
                moves.append(frame)
            if reform.has_welfare:
                contrasts += simulator.gains(result)
                record.welfare_note = _own_welfare_note(simulator)
            update(len(results) + len(records))

    tables = {"moves": pd.concat(moves, ignore_index=True)} if moves else {}
    rises = [results[id(cause)] for cause in causes]
    return Results(contrasts, rises, _simulation_record(simulator, words, causes, records), tables)


def starting_point(baseline: str, unseen: int, source: str) -> Check:
    """The assumption that says where the effects start from.

    `unseen` counts the workers without a recorded wage, and `source` says where theirs is from.
    """
    text = "Effects start from each person's recorded job, so today's figures are the data's."
    if baseline != "observed":
        text = (
            "Wages and jobs are drawn afresh from the model, so today's figures are its "
            "predictions and not the data's."
        )
    elif unseen:
        text += f" But for {counted(unseen, 'worker')} with no recorded wage, pay is from {source}."
    return Check(name="Where the effects start from", verdict="assumed", text=text)


def elasticity_checks(
    simulator: LabourSimulator, rises: list[Simulated], wages: list[JobWages]
) -> list[Check]:
    """The cautions on the elasticities. The first of `rises` is that of all wages."""
    checks = [
        Check(name=f"Elasticity to {rise.reform.description.lower()}", verdict="caution", text=note)
        for rise in rises
        for note in rise.notes
    ]
    if simulator.is_observed:
        checks.append(compare_baselines(simulator, rises[0], wages))
    return checks


def _add_curve(
    observed: People, record: ScenarioRecord, reform: LabourReform, points: list[Simulated]
) -> Contrast:
    """Describe a revenue curve in its record, and return its points as one contrast."""
    assert reform.curve is not None
    contrast = revenue_curves.joined(reform.name, reform.curve, [p.contrast for p in points])
    revenue_curves.describe(record, reform.curve, contrast, observed.spec.report)
    notes = [note for point in points for note in point.notes]
    record.notes += notes[:1]
    return contrast


def _add_result(
    simulator: LabourSimulator, words: ModelReport, record: ScenarioRecord, result: Simulated
) -> None:
    """Add a simulation's notes, balancing tax parameter and budget line to its record."""
    observed, today = simulator.observed, simulator.today
    record.notes = [*result.notes, *record.notes]
    shifts = result.shifts.values if result.shifts else zeros_where_known(result.rates)
    if np.isnan(shifts).all():  # no draw balances revenue
        return
    if result.reform.tax_parameter:
        settings = result.contrast.reformed[SETTING][:, 0]
        record.setting = setting_sentence(observed, result.reform.tax_parameter, settings)
    reform = result.reform.shifted(np.nanmean(shifts))
    rate = np.nanmean(result.rates)
    line = words.budget_line(reform, rate)
    if not np.allclose(line.y, words.budget_line(today, 0).y):
        record.budget = line
    more = words.at_floor(reform, rate) - words.at_floor(today, 0)
    if more > _FEW * len(observed.rows):
        record.notes.append(
            f"For {counted(more, 'more household')} some choice now leaves next to nothing "
            "above subsistence, so the result leans on utility.consumption_floor."
        )


def setting_sentence(
    observed: People, parameter: TaxParameter | Setting, settings: np.ndarray
) -> str:
    """A sentence on the value that balances revenue. `settings` has one for each draw."""
    values = settings[~np.isnan(settings)]
    unit = ""
    if parameter.is_rate:
        values = values * 100
        unit = "%" if parameter.is_single else " points"
    figures = [values.mean(), *np.quantile(values, observed.spec.report.tails)]
    shown = span(figures, decimals_for(*figures), signed=not parameter.is_single)
    verb = "becomes" if parameter.is_single else "must change by"
    return f"The {parameter.words} {verb} {shown.replace(' (', f'{unit} (')}. "


def _own_welfare_note(simulator: LabourSimulator) -> str:
    stated = simulator.observed.spec.welfare
    scale = "" if stated.equivalence == "1" else f" divided by {stated.equivalence}"
    return welfare_note(stated, simulator.welfare.line, f"{scale}, within this sample")


def welfare_note(stated: Welfare, line: float, scope: str) -> str:
    """The note that defines the welfare figures. `scope` follows the words "net income"."""
    source = "" if stated.poverty_line else ", 60% of today's median"
    return (
        "The gain is the lump sum that would be worth as much as the reform; its percentage is of "
        "net income. Deciles, poverty and the Gini coefficient are of household net "
        f"income{scope}. The poverty line is "
        f"{figure(line, decimals_for(line))}{source}."
    )


def _simulation_record(
    simulator: LabourSimulator,
    words: ModelReport,
    causes: Sequence[LabourReform],
    records: list[ScenarioRecord],
) -> SimulationRecord:
    observed = simulator.observed
    has_welfare = any(record.welfare_note for record in records)
    groups = simulator.welfare.groups if has_welfare else observed.groups
    if not has_other_income(observed).any():
        # A percent of nothing has no effect, and to say so would read as a finding.
        causes = [cause for cause in causes if cause.name != OTHER_INCOME]
    return SimulationRecord(
        draws=simulator.draw_count,
        outcomes=simulator.labels,
        causes={cause.name: cause.description for cause in causes},
        scenarios=records,
        few=words.few() if simulator.is_observed else [],
        group_sizes={name: members.sum() for name, members in groups.items()},
    )
