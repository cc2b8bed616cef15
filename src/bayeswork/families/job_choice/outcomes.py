"""The outcomes that a simulation reports."""

import numpy as np

from bayeswork.core.records import Outcome
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.population import Population
from bayeswork.families.labour.outcomes import (
    HOURS,
    MONEY,
    OF_TAX_REFORMS,
    PARTICIPATION,
    TOTALS,
    Means,
    per_worker,
    too_few,
)


def outcome_labels(population: Population) -> dict[str, Outcome]:
    """The outcomes that this population has, in the order of the tables."""
    sectors = population.sectors if len(population.sectors) > 1 else []
    labels = dict(PARTICIPATION)
    for sector in sectors:
        labels[f"share[{sector}]"] = Outcome(
            label=f"Share working in {sector}", unit="share", headline=True
        )
    labels |= HOURS
    for sector in sectors:
        labels[f"hours_if_working[{sector}]"] = Outcome(
            label=f"Hours a year per worker in {sector}", unit="hours"
        )
    for hours in population.spec.jobs.hours:
        labels[f"share_at_hours[{hours:g}]"] = Outcome(
            label=f"Share working {hours:,g} hours", unit="share"
        )
    labels |= MONEY
    if population.spec.data.weight:
        labels |= {name: outcome for name, (_, outcome) in TOTALS.items()}
    return labels | OF_TAX_REFORMS


def outcomes(means: Means, population: Population) -> dict[str, np.ndarray]:
    """The outcomes that follow from the means, each draws x groups."""
    grid = population.spec.jobs.hours
    shares, hours = means.jobs.sum(axis=1), means.hours
    figures = {
        "participation": shares.sum(axis=0),
        "hours": hours.sum(axis=0),
        "hours_if_working": per_worker(hours.sum(axis=0), shares.sum(axis=0)),
        "earnings": means.earnings,
        "net_income": means.net_income,
        "tax_revenue": means.revenue,
    }
    figures |= {name: figures[mean] * means.sizes for name, (mean, _) in TOTALS.items()}
    for j, sector in enumerate(population.sectors):
        figures[f"share[{sector}]"] = shares[j]
        figures[f"hours_if_working[{sector}]"] = per_worker(hours[j], shares[j])
    for level, value in enumerate(grid):
        figures[f"share_at_hours[{value:g}]"] = means.jobs[:, level].sum(axis=0)
    return {name: figures[name] for name in outcome_labels(population) if name in figures}


def resting_on_few(observed: Observed) -> list[tuple[str, str]]:
    """Outcomes and groups whose recorded level would tell of only a few people."""
    among = {"hours_if_working": observed.level > 0}
    for j, sector in enumerate(observed.population.sectors):
        among[f"share[{sector}]"] = among[f"hours_if_working[{sector}]"] = observed.sector == j
    for level, hours in enumerate(observed.spec.jobs.hours, 1):
        among[f"share_at_hours[{hours:g}]"] = observed.level == level
    return too_few(among, observed.groups, observed.spec.report)
