"""Simulations, and the exhibits that go with them."""

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.core.formatting import decimals_for, figure, span
from bayeswork.core.records import BudgetLine, Check, Line, ScenarioRecord, SimulationRecord
from bayeswork.errors import counted
from bayeswork.families.job_choice import move_tables, revenue_curves
from bayeswork.families.job_choice.assessment import assess_fit
from bayeswork.families.job_choice.elasticities import (
    OTHER_INCOME,
    has_other_income,
    plan_elasticities,
)
from bayeswork.families.job_choice.identification import assumptions, compare_baselines
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import SETTING, outcome_labels, resting_on_few
from bayeswork.families.job_choice.scenarios import Reform, baseline, doubts
from bayeswork.families.job_choice.simulation import Simulated, Simulator
from bayeswork.families.labour import wording
from bayeswork.families.protocol import Findings

_FEW = 0.005  # of the sample
_JOBS_CHANGE = (
    "More or fewer jobs of a kind are taken to make the best of them better or worse for everyone, "
    "by the log of the factor; nobody's tastes are drawn anew."
)


def find(observed: Observed, draws: pd.DataFrame, reforms: list[Reform], assess: bool) -> Findings:
    causes = plan_elasticities(observed) if assess else []
    wanted = [*causes, *(p for r in reforms for p in (r.curve.points if r.curve else [r]))]
    simulator, results, contrasts, records = Simulator(observed, draws), {}, [], []
    moves, tables = [], {}
    with progress.bar("Simulating", len(wanted) + len(reforms)) as update:
        for result in simulator.run(wanted):
            results[id(result.reform)] = result
            update(len(results))
        for reform in reforms:
            records.append(record := _record(observed, reform))
            if reform.curve:
                points = [results[id(point)] for point in reform.curve.points]
                found = revenue_curves.joined(
                    reform.name, reform.curve, [p.contrast for p in points]
                )
                revenue_curves.describe(record, reform.curve, found, observed.spec.report)
                record.notes += [note for point in points for note in point.notes][:1]
                contrasts.append(found)
                continue
            _add_budget(observed, record, result := results[id(reform)])
            contrasts.append(result.contrast)
            if result.moves is not None and not np.isnan(result.moves).all():
                frame, record.moves = move_tables.tabulate(observed, reform.name, result.moves)
                record.moves.note += f" {_JOBS_CHANGE}" * reform.changes_jobs
                moves.append(frame)
            if reform.has_welfare:
                contrasts += simulator.gains(result)
                record.welfare_note = _welfare_note(simulator)
            update(len(results) + len(records))
    if moves:
        tables["moves"] = pd.concat(moves, ignore_index=True)
    rises = [results[id(cause)] for cause in causes]
    groups = simulator.welfare.groups if any(r.welfare_note for r in records) else observed.groups
    # A percent of nothing has no effect, and to say so would read as a finding.
    unsaid = () if has_other_income(observed).any() else (OTHER_INCOME,)
    simulation = SimulationRecord(
        draws=len(draws),
        outcomes=outcome_labels(observed.population),
        causes={cause.name: cause.description for cause in causes if cause.name not in unsaid},
        scenarios=records,
        few=resting_on_few(observed) if simulator.is_observed else [],
        group_sizes={name: members.sum() for name, members in groups.items()},
    )
    if assess:
        fit, simulation.calibration = assess_fit(observed, draws)
        simulation.budget, simulation.tables = _budget(observed), fit.tables
        simulation.checks = [*fit.checks, *assumptions(observed, simulator.middle)]
        simulation.checks += [_baseline(simulator), *_elasticity_checks(simulator, rises)]
        tables["fit_checks"] = fit.frame
    return Findings(contrasts, [rise.contrast for rise in rises], simulation, tables)


def _baseline(simulator: Simulator) -> Check:
    observed = simulator.observed
    unseen = np.sum((observed.level > 0) & np.isnan(observed.recorded_wage) & ~observed.is_unpaid)
    text = "Effects start from each person's recorded job, so today's figures are the data's."
    if not simulator.is_observed:
        text = (
            "Wages and jobs are drawn afresh from the model, so today's figures are its "
            "predictions and not the data's."
        )
    elif unseen:
        source = "the wage equation" if observed.spec.wages.mean else "wages.given"
        text += f" But for {counted(unseen, 'worker')} with no recorded wage, pay is from {source}."
    return Check(name="Where the effects start from", verdict="assumed", text=text)


def _elasticity_checks(simulator: Simulator, rises: list[Simulated]) -> list[Check]:
    checks = [
        Check(name=f"Elasticity to {rise.reform.description.lower()}", verdict="caution", text=note)
        for rise in rises
        for note in rise.notes
    ]
    return checks + ([compare_baselines(simulator, rises[0])] if simulator.is_observed else [])


def _record(observed: Observed, reform: Reform) -> ScenarioRecord:
    systems = observed.population.tax, reform.population.tax
    notes = wording.reform_notes(*systems, reform.scenario.tax, observed.spec.data)
    notes += doubts(observed, reform)
    given = reform.population.given_log_wages
    if given is not None and observed.spec.simulation.baseline == "observed":
        is_replaced = ~np.isclose(observed.own_log_wages(), observed.predicted_log_wage)
        if count := (is_replaced & (given != observed.predicted_log_wage)).any(axis=1).sum():
            notes.append(
                f"For {counted(count, 'worker')}, data.wage differs from wages.given. Their wage "
                "changes in the same proportion as the given one, and so not to its new value."
            )
    return ScenarioRecord(
        name=reform.name,
        description=reform.description,
        definition=reform.definition(),
        notes=notes,
    )


def _add_budget(observed: Observed, record: ScenarioRecord, result: Simulated) -> None:
    record.notes[:0] = result.notes
    reform, shifts = result.reform, result.shifts.values if result.shifts else 0 * result.rates
    if np.isnan(shifts).all():
        return
    if tax_parameter := reform.tax_parameter:
        settings = result.contrast.reformed[SETTING][:, 0]
        values = settings[~np.isnan(settings)] * (100 if tax_parameter.is_rate else 1)
        figures = [values.mean(), *np.quantile(values, observed.spec.report.tails)]
        shown = span(figures, decimals_for(*figures), signed=not tax_parameter.is_single)
        unit = ("%" if tax_parameter.is_single else " points") * tax_parameter.is_rate
        verb = "becomes" if tax_parameter.is_single else "must change by"
        record.setting = f"The {tax_parameter.words} {verb} {shown.replace(' (', f'{unit} (')}. "
    reform, before = reform.shifted(np.nanmean(shifts)), baseline(observed)
    line = _budget_line(observed, reform, rate := np.nanmean(result.rates))
    if not np.allclose(line.y, _budget_line(observed, before, 0).y):
        record.budget = line
    more = _at_floor(observed, reform, rate) - _at_floor(observed, before, 0)
    if more > _FEW * len(observed.rows):
        record.notes.append(
            f"For {counted(more, 'more household')} some choice now leaves next to nothing "
            "above subsistence, so the result leans on utility.consumption_floor."
        )


def _welfare_note(simulator: Simulator) -> str:
    stated, line = simulator.observed.spec.welfare, simulator.welfare.line
    scale = "" if stated.equivalence == "1" else f" divided by {stated.equivalence}"
    source = "" if stated.poverty_line else ", 60% of today's median"
    return (
        "The gain is the lump sum that would be worth as much as the reform; its percentage is of "
        "net income. Deciles, poverty and the Gini coefficient are of household net "
        f"income{scale}, within this sample. The poverty line is "
        f"{figure(line, decimals_for(line))}{source}."
    )


def _at_floor(observed: Observed, reform: Reform, rate: float) -> int:
    log_wages = observed.predicted_log_wage + np.log(reform.wages)
    net, taxed = reform.budget(reform.population.everywhere(log_wages))
    income = net - rate * taxed - observed.spec.utility.subsistence
    return int(
        (income < observed.floor)[:, :, int(observed.population.all_work) :].any(axis=(1, 2)).sum()
    )


def _typical_job(observed: Observed) -> tuple[int, float]:
    """The largest sector, and the median wage offer there."""
    sector = int(np.bincount(observed.sector[observed.level > 0]).argmax())
    return sector, float(np.exp(np.median(observed.predicted_log_wage[:, sector])))


def _budget_line(observed: Observed, reform: Reform, rate: float) -> Line:
    sector, wage = _typical_job(observed)
    top = observed.spec.jobs.hours[-1]
    hours = np.concatenate([[0, top / 1e4], np.linspace(0, top, 121)[1:]])
    names = np.where(hours > 0, observed.population.sectors[sector], "")
    household = reform.population.households.typical()
    net, taxed = reform.budget(
        household.at(np.array(0), hours, wage * np.median(reform.wages[:, sector]), names)
    )
    return Line(label=reform.name, x=hours.tolist(), y=(net - rate * taxed).tolist())


def _budget(observed: Observed) -> BudgetLine:
    population = observed.population
    line = _budget_line(observed, baseline(observed), 0)
    sector, wage = _typical_job(observed)
    where = f" in {population.sectors[sector]}" if population.sectors[sector] else ""
    note = (
        f"A made-up household with the sample's median incomes and number of children, and the "
        f"median wage offer{where}, {wage:,.2f} an hour. Taxes today: {population.tax.title}."
    )
    return BudgetLine(line=line.model_copy(update={"label": "Today"}), note=note)
