"""What a user should know about the couples before trusting a fit."""

from dataclasses import replace

import numpy as np

from bayeswork.core.records import Table
from bayeswork.data.ranges import measure, measure_key, measure_weights
from bayeswork.errors import counted
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.population import about, consumption_formula, formulas, without_jobs
from bayeswork.families.labour import wording
from bayeswork.families.labour.hours import LabourData
from bayeswork.families.labour.ranges import measure_covariates, measure_work
from bayeswork.families.labour.units import Scale, doubts_on_wage, period_notes


def complete_audit(observed: ObservedCouples) -> None:
    """Add the model's notes, tables, cautions and ranges to the audit of the rows."""
    rows, couples, spec = observed.rows, observed.population, observed.spec
    data, own = couples.partners[0].data, without_jobs(couples.households)
    rows.audit.who = "couples"
    rows.audit.notes += [
        *wording.income_notes(own, data, "household"),
        *tax_notes(observed),
        *_floor_notes(observed),
        *period_notes(max(partner.jobs.hours[-1] for partner in spec.partners.values())),
    ]
    if spec.data.weight:
        rows.audit.notes.append(wording.weight_note(couples.weights, np.ones(len(rows))))
    for p, scale in enumerate(scales(observed)):
        _audit_partner(observed, p, scale)
    measure_work(rows, LabourData.model_construct(**dict(spec.data)), observed.level.any(axis=1))
    measure_covariates(rows, [consumption_formula(spec)], None, [couples.tax])
    measure_weights(rows, spec.data.weight)
    if observed.has_choices:
        rows.audit.tables.append(_choices(observed))


def tax_data(observed: ObservedCouples) -> LabourData:
    """The study's [data] as a tax system meets it, in which there is a spouse who earns."""
    return observed.population.partners[0].data.model_copy(update={"spouse_earnings": "1"})


def tax_notes(observed: ObservedCouples) -> list[str]:
    return wording.tax_notes(observed.population.tax, tax_data(observed))


def scales(observed: ObservedCouples) -> list[Scale]:
    """For each partner, the sizes of hours and money against which slips of unit show."""
    couples, found = observed.population, []
    for p, partner in enumerate(couples.partners):
        hours = couples.partners[1 - p].spec.jobs.usual
        others_pay = {"spouse_earnings": hours * np.exp(observed.predicted_log_wage[:, 1 - p])}
        households = replace(couples.households, fixed=couples.households.fixed | others_pay)
        jobs, wage = partner.spec.jobs, float(np.exp(np.median(observed.predicted_log_wage[:, p])))
        found.append(Scale(households, partner.data, jobs.hours[-1], wage, jobs.time_budget))
    return found


def _audit_partner(observed: ObservedCouples, p: int, scale: Scale) -> None:
    rows, couples = observed.rows, observed.population
    partner, works = couples.partners[p], observed.level[:, p] > 0
    log_wages = observed.recorded_log_wage if partner.spec.wages.mean else observed.own_log_wages
    with about(partner.name, rows):
        doubts = [
            *scale.doubts([couples.tax], observed.spec.utility.consumption_unit),
            *doubts_on_wage(observed.hours[:, p], log_wages[:, p]),
        ]
        if partner.all_work:
            rows.audit.notes.append("Everyone works, so the effects leave out stopping work.")
        unpaid = observed.is_unpaid[:, p].sum()
        if unpaid and observed.spec.simulation.baseline == "observed":
            rows.audit.notes.append(
                f"The wage is 0 for {counted(unpaid, 'worker')}, who count as earning nothing. If "
                "0 stands for unknown, leave those cells empty."
            )
    rows.audit.caution(*(f"For the {partner.name}: {doubt}" for doubt in doubts))
    for label, key in (("Hours a year", "hours"), ("Wage an hour", "wage")):
        text = getattr(partner.data, key) if observed.has_choices else None
        measure_key(rows, f"{label}, if working ({partner.name})", text, f"data.{key}", works)
    measure(rows, f"Wage offer an hour ({partner.name})", np.exp(observed.predicted_log_wage[:, p]))
    measure_covariates(rows, formulas(partner.spec).values(), partner.spec.wages, [])


def is_below_floor(observed: ObservedCouples, incomes: np.ndarray) -> np.ndarray:
    """Whether each job on offer is below the floor. `incomes` are as `usual_incomes`."""
    first, second = (int(partner.all_work) for partner in observed.population.partners)
    return incomes[:, first:, second:] < observed.floor


def _floor_notes(observed: ObservedCouples) -> list[str]:
    chosen = observed.recorded_income - observed.spec.utility.subsistence < observed.floor
    chosen &= observed.has_choices
    low = is_below_floor(observed, observed.usual_incomes).any(axis=(1, 2))
    return wording.floor_notes(low | chosen, chosen, observed.floor, "household")


def _choices(observed: ObservedCouples) -> Table:
    couples = observed.population
    counts = np.zeros(couples.levels, dtype=int)
    np.add.at(counts, tuple(observed.level.T), 1)
    down, across = (
        ["Not working", *(f"{hours:,g}" for hours in partner.spec.jobs.hours)]
        for partner in couples.partners
    )
    return Table(
        title="Couples by hours a year: the {} down, the {} across".format(*couples.names),
        columns=["Hours", *across],
        rows=[[name, *(f"{n:,}" for n in row)] for name, row in zip(down, counts, strict=True)],
        counts=across,
    )
