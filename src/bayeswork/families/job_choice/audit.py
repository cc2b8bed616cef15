"""What a user should know about the sample before trusting a fit."""

import numpy as np

from bayeswork.budgets.schedule import INCOMES
from bayeswork.budgets.systems import ScheduleSystem
from bayeswork.errors import counted
from bayeswork.exhibits import Table
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.population import Population


def complete_audit(observed: Observed) -> None:
    audit = observed.rows.audit
    audit.notes += [*_choice_notes(observed), *_income_notes(observed), *_floor_notes(observed)]
    audit.tables.append(_choices(observed))


def _choice_notes(observed: Observed) -> list[str]:
    notes = []
    if observed.population.all_work:
        notes.append(
            "Everyone in the sample works, so the model is of the choice among jobs. The effects "
            "leave out anyone starting or stopping work."
        )
    if observed.spec.data.weight:
        weights = observed.population.weights
        notes.append(
            f"Weights sum to {weights.sum():,.0f}. The fit scales them to the sample size; "
            f"their unevenness leaves the information of about "
            f"{weights.sum() ** 2 / (weights**2).sum():,.0f} people, which the intervals ignore."
        )
    return notes


def _income_notes(observed: Observed) -> list[str]:
    population, data = observed.population, observed.spec.data
    fixed, notes = population.households.fixed, []
    incomes = [name for name in fixed if name != "children" and getattr(data, name)]
    for name in incomes:
        if negative := np.sum(fixed[name] < 0):
            notes.append(f"data.{name} is negative for {counted(negative, 'household')}: kept.")
    unearned = np.median(sum((fixed[name] for name in incomes), np.zeros(len(observed.rows))))
    earnings = np.exp(np.median(observed.predicted_log_wage)) * np.median(observed.spec.jobs.hours)
    if unearned > 0 and not 1 / 100 < earnings / unearned < 100:
        notes.append(
            f"A typical job pays {earnings:,.4g} a year and typical other income is "
            f"{unearned:,.4g}. Check that the wage is hourly and that both use one money unit."
        )
    for name in fixed:
        if not getattr(data, name) and observed.rows.has(name):
            notes.append(
                f"The data have a column '{name}', but data.{name} is not set: it counts as 0."
            )
    return notes + tax_notes(population)


def tax_notes(population: Population) -> list[str]:
    """Where a schedule and the study's [data] pass each other by."""
    tax, data, notes = population.tax, population.spec.data, []
    if not isinstance(tax, ScheduleSystem):
        return []
    if "children" in tax.names and not data.children:
        notes.append(f"data.children is not set, so {tax.title} is applied as if to no children.")
    taxed = {income for rule in tax.schedule.taxes.values() for income in rule.on}
    untaxed = [
        name for name in INCOMES if taxed and getattr(data, name, None) and name not in taxed
    ]
    return notes + [f"{tax.title} does not tax data.{name}." for name in untaxed]


def _floor_notes(observed: Observed) -> list[str]:
    population = observed.population
    log_wages = observed.predicted_log_wage.copy()
    seen = ~np.isnan(observed.log_wage)
    log_wages[seen, observed.sector[seen]] = observed.log_wage[seen]
    low = population.above_subsistence(population.everywhere(log_wages)) < observed.floor
    if not low.any():
        return []
    floor = f"{float(f'{observed.floor:.2g}'):,g}"  # rounded: it may be one household's income
    chosen = low[np.arange(len(low)), observed.sector, observed.level].sum()
    return [
        f"For {counted(low.any(axis=(1, 2)).sum(), 'household')}, some choice leaves net income "
        f"below subsistence or less than about {floor} above it ({chosen:,} made such a "
        f"choice). Utility counts it as that much above; if this is many, see whether "
        "the findings move with utility.consumption_floor."
    ]


def _choices(observed: Observed) -> Table:
    named = [sector for sector in observed.population.sectors if sector]
    rows = []
    for level, hours in enumerate(observed.spec.jobs.grid):
        sectors = observed.sector[observed.level == level]
        counts = [f"{np.sum(sectors == j):,}" if level else "" for j in range(len(named))]
        rows.append([f"{hours:,g}" if level else "Not working", *counts, f"{len(sectors):,}"])
    return Table(title="People by hours a year", columns=["Hours", *named, "All"], rows=rows)
