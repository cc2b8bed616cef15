"""What a user should know about the sample before trusting a fit."""

import numpy as np

from bayeswork.core.records import Table
from bayeswork.data.formulas import Formula
from bayeswork.data.ranges import measure, measure_weights
from bayeswork.errors import counted
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.labour import wording
from bayeswork.families.labour.ranges import measure_covariates, measure_work
from bayeswork.families.labour.sectors import by_sector
from bayeswork.families.labour.units import Scale, doubts_on_wage, period_notes


def complete_audit(observed: Observed) -> None:
    """Add the model's notes, tables, cautions and ranges to the audit of the rows."""
    audit, population, spec = observed.rows.audit, observed.population, observed.spec
    audit.notes += [
        *_choice_notes(observed),
        *wording.income_notes(population.households, spec.data, "household"),
        *wording.tax_notes(population.tax, spec.data),
        *_floor_notes(observed),
        *period_notes(spec.jobs.hours[-1]),
    ]
    if observed.has_choices:
        audit.tables.append(_choices(observed))
    audit.caution(*scale(observed).doubts([population.tax], spec.utility.consumption_unit))
    audit.caution(*doubts_on_wage(observed.hours, _own_log_wages(observed)))
    _measure(observed)


def scale(observed: Observed) -> Scale:
    """The sizes of hours and money in the sample, against which slips of unit show."""
    spec = observed.spec
    wage = float(np.exp(np.median(observed.predicted_log_wage)))
    households = observed.population.households
    return Scale(households, spec.data, spec.jobs.hours[-1], wage, spec.jobs.time_budget)


def _own_log_wages(observed: Observed) -> np.ndarray:
    """Each person's log wage in the job held: as recorded, or else as given."""
    if observed.population.given_log_wages is None:
        return observed.recorded_log_wage
    return observed.own_log_wages()[np.arange(len(observed.rows)), observed.sector]


def _measure(observed: Observed) -> None:
    rows, spec, population = observed.rows, observed.spec, observed.population
    measure_work(rows, spec.data, observed.hours > 0)
    measure(rows, "Wage offer an hour", np.exp(observed.predicted_log_wage))
    texts = [getattr(spec.utility, name) for name in population.tastes]
    texts += by_sector(spec.opportunities.jobs, population.sectors, "opportunities.jobs", "1")
    formulas = [
        *(Formula(text, "data") for text in texts),
        *spec.wages.formulas(population.sectors),
    ]
    measure_covariates(rows, formulas, spec.wages, [population.tax])
    measure_weights(rows, spec.data.weight)


def _choice_notes(observed: Observed) -> list[str]:
    notes = []
    if observed.population.all_work:
        notes.append(
            "Everyone in the sample works, so the model is of the choice among jobs. The effects "
            "leave out anyone starting or stopping work."
        )
    if observed.is_unpaid.any() and observed.spec.simulation.baseline == "observed":
        notes.append(
            f"The wage is 0 for {counted(observed.is_unpaid.sum(), 'worker')}, who count as "
            "earning nothing. If 0 stands for unknown, leave those cells empty."
        )
    if observed.spec.data.weight:
        notes.append(wording.weight_note(observed.population.weights, np.ones(len(observed.rows))))
    return notes


def _floor_notes(observed: Observed) -> list[str]:
    population = observed.population
    log_wages = observed.own_log_wages()
    low = population.above_subsistence(population.everywhere(log_wages)) < observed.floor
    if population.all_work:  # then not working is no choice
        low[:, :, 0] = False
    chosen = low[np.arange(len(low)), observed.sector, observed.level] & observed.has_choices
    return wording.floor_notes(low.any(axis=(1, 2)), chosen, observed.floor, "household")


def _choices(observed: Observed) -> Table:
    named = [sector for sector in observed.population.sectors if sector]
    rows = []
    for level, hours in enumerate(observed.spec.jobs.grid):
        sectors = observed.sector[observed.level == level]
        counts = [f"{np.sum(sectors == j):,}" if level else "" for j in range(len(named))]
        rows.append([f"{hours:,g}" if level else "Not working", *counts, f"{len(sectors):,}"])
    columns = ["Hours", *named, "All"]
    return Table(title="People by hours a year", columns=columns, rows=rows, counts=columns[1:])
