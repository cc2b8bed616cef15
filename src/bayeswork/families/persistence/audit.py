"""What a user should know about the panel before trusting a fit."""

import numpy as np

from bayeswork.core.records import Table
from bayeswork.data.ranges import measure, measure_weights
from bayeswork.errors import counted, listing
from bayeswork.families.labour import wording
from bayeswork.families.labour.hours import read_log_wages
from bayeswork.families.labour.ranges import measure_covariates, measure_work
from bayeswork.families.labour.units import Scale, doubts_on_wage, period_notes
from bayeswork.families.persistence.observed import Observed


def complete_audit(observed: Observed) -> None:
    """Adds the panel's notes, cautions and table of jobs to the audit of its rows."""
    audit = observed.rows.audit
    audit.people = int(observed.population.panel.count.sum())
    audit.notes += [*_panel_notes(observed), *_job_notes(observed), *_income_notes(observed)]
    audit.tables.append(_jobs(observed))
    spec, population = observed.spec, observed.population
    if population.jobs.hours is not None:
        audit.notes += period_notes(population.hours.max())
    if spec.wages:
        audit.caution(
            *money_scale(observed).doubts(population.taxes, spec.utility.consumption_unit)
        )
        audit.caution(*_doubts_on_wage(observed))
    _measure(observed)


def money_scale(observed: Observed) -> Scale:
    """The typical hours, wage and incomes, for spotting slips of unit. Needs [wages]."""
    spec, population = observed.spec, observed.population
    hours, wage = float(population.hours.max()), float(np.median(_offers(observed)))
    return Scale(population.households, spec.data, hours, wage, spec.jobs.time_budget)


def _offers(observed: Observed) -> np.ndarray:
    """Rough wage offers, rows x paid jobs."""
    population, everyone = observed.population, np.arange(len(observed.rows))
    return np.exp(observed.rough_offers.log_medians(population, everyone))[:, population.jobs.paid]


def _doubts_on_wage(observed: Observed) -> list[str]:
    rows, data, population = observed.rows, observed.spec.data, observed.population
    hours = population.hours[population.panel.period, observed.job]
    if population.given_log_wages is not None:
        return doubts_on_wage(hours, population.given_log_wages[np.arange(len(rows)), observed.job])
    if not data.wage or not rows.has(data.wage):
        return []
    log_wage = read_log_wages(rows, data.wage, hours > 0)
    if data.hours and rows.has(data.hours):
        hours = rows.evaluate(data.hours, "data.hours", among=hours > 0)
    return doubts_on_wage(hours, log_wage)


def _measure(observed: Observed) -> None:
    rows, spec, population = observed.rows, observed.spec, observed.population
    measure_work(rows, spec.data, population.jobs.paid[observed.job])
    if spec.wages and spec.wages.given:
        measure(rows, "Wage offer an hour", _offers(observed))
    if spec.data.deflator:
        measure(rows, "Price level", population.deflator)
    measure_covariates(rows, population.formulas.values(), spec.wages, population.taxes)
    measure_weights(rows, spec.data.weight, spec.data.frequency)


def _people(count: float) -> str:
    return counted(count, "person", "people")


def _panel_notes(observed: Observed) -> list[str]:
    panel, settings = observed.population.panel, observed.spec.persistence
    counts, gap = panel.count[panel.person], panel.gap
    moves = counts[(gap > 0) & (observed.job != observed.job[panel.before])].sum()
    notes = [
        f"The panel has {_people(panel.count.sum())} over periods {panel.periods[0]} to "
        f"{panel.periods[-1]}. The job changes in {moves:,.0f} of {counts[gap > 0].sum():,.0f} "
        "steps from one row to the next."
    ]
    if (step := gap[gap > 0].min()) > 1:
        notes.append(
            f"No two rows of a person are under {step} periods apart. The rate and the steps ahead "
            "are still for one period: rescale data.period to change that."
        )
    elif (gap > 1).any():
        notes.append(
            f"{counted(counts[gap > 1].sum(), 'step')} cross a gap, the longest of {gap.max()} "
            "periods. Across a gap the model uses the covariates of the row after it."
        )
    if once := panel.count[panel.first == panel.last].sum():
        role = "only the first job counts" if settings.first_job else "they add nothing to the fit"
        notes.append(f"Seen once only: {_people(once)}. They are simulated, but {role}.")
    if settings.first_job and settings.nearness:
        notes.append("The first job's probability ignores nearness, so it is only approximate.")
    if observed.spec.data.weight:
        notes.append(wording.weight_note(panel.survey, panel.count))
    return notes


def _job_notes(observed: Observed) -> list[str]:
    spec, population = observed.spec, observed.population
    jobs, notes = population.jobs, []
    if unentered := [
        name for name, n in zip(jobs.names, _arrivals(observed), strict=True) if not n
    ]:
        notes.append(f"Nobody moves into {listing(unentered)}, so its pull is barely determined.")
    later = np.flatnonzero(population.panel.before >= 0)
    other = population.availability[jobs.reference - 1]
    changes = (other.matrix[later] != other.matrix[population.panel.before[later]]).any(axis=0)
    reference_terms = population.availability[jobs.reference].names
    if terms := [name for name in np.array(other.names)[changes] if name not in reference_terms]:
        notes.append(
            f"The pull of {jobs.names[jobs.reference]} is taken not to depend on {listing(terms)}. "
            "With terms that change over time, another such job gives another fit: choose it as "
            "the one without hours, or the first in jobs.names."
        )
    if jobs.hours is not None and jobs.paid.all():
        notes.append(
            "Every job has hours, so the effects leave out anyone starting or stopping work."
        )
    if not spec.wages:
        notes.append("There is no [wages] section, so pay and taxes play no part in the model.")
    if spec.data.job and spec.data.hours and not isinstance(spec.jobs.hours, dict):
        notes.append("Each job has its mean hours for everyone, whatever a person's own hours.")
    return notes


def _income_notes(observed: Observed) -> list[str]:
    population, spec = observed.population, observed.spec
    if not spec.wages:
        return []
    everyone = np.arange(len(observed.rows))
    low = observed.rough_net - spec.utility.subsistence < observed.floor
    return [
        *wording.income_notes(population.households, spec.data, "row"),
        *dict.fromkeys(n for tax in population.taxes for n in wording.tax_notes(tax, spec.data)),
        *wording.floor_notes(low.any(axis=1), low[everyone, observed.job], observed.floor, "row"),
    ]


def _arrivals(observed: Observed) -> np.ndarray:
    """The number of moves into each job."""
    panel, job = observed.population.panel, observed.job
    moved = (panel.before >= 0) & (job != job[panel.before])
    return np.bincount(job, panel.count[panel.person] * moved, len(observed.population.jobs))


def _jobs(observed: Observed) -> Table:
    panel, jobs = observed.population.panel, observed.population.jobs
    figures = {} if jobs.hours is None else {"Hours": jobs.hours.mean(axis=0)}
    figures["Person-periods"] = np.bincount(observed.job, panel.count[panel.person])
    figures["Moves in"] = _arrivals(observed)
    rows = [
        [name, *(f"{v[j]:,.0f}" for v in figures.values())] for j, name in enumerate(jobs.names)
    ]
    return Table(title="The jobs", columns=["Job", *figures], rows=rows, counts=list(figures)[-2:])
