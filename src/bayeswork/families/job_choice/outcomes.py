"""The outcomes that a simulation reports."""

from dataclasses import dataclass

import numpy as np

from bayeswork.exhibits import Outcome, Unit
from bayeswork.families.job_choice.population import Population

MECHANICAL, BEHAVIOURAL, FLAT_RATE = (
    "tax_revenue_mechanical",
    "tax_revenue_behavioural",
    "flat_rate",
)

_PHRASES = {
    "participation": "the share working",
    "hours": "yearly hours per person",
    "tax_revenue": "tax revenue per household",
}


@dataclass(frozen=True)
class Means:
    """Weighted means per person. The last axes are draws x groups."""

    jobs: np.ndarray  # sectors x hours levels first
    dislikes_income: np.ndarray
    earnings: np.ndarray
    net_income: np.ndarray
    revenue: np.ndarray
    taxed: np.ndarray  # the base of a flat tax


def outcome_labels(population: Population) -> dict[str, Outcome]:
    sectors = population.sectors if len(population.sectors) > 1 else []
    table: list[tuple[str, str, Unit, bool]] = [
        ("participation", "Share working", "share", True),
        *((f"share[{s}]", f"Share working in {s}", "share", True) for s in sectors),
        ("hours", "Hours a year per person", "hours", True),
        ("hours_if_working", "Hours a year per worker", "hours", True),
        *(
            (f"hours_if_working[{s}]", f"Hours a year per worker in {s}", "hours", False)
            for s in sectors
        ),
        *(
            (f"share_at_hours[{h:g}]", f"Share working {h:,g} hours", "share", False)
            for h in population.spec.jobs.hours
        ),
        ("earnings", "Own earnings per person", "money", True),
        ("net_income", "Net income per household", "money", True),
        ("tax_revenue", "Tax revenue per household", "money", True),
        (MECHANICAL, "Revenue: before anyone responds", "money", True),
        (BEHAVIOURAL, "Revenue: from the response", "money", True),
        (FLAT_RATE, "Flat tax rate", "rate", True),
    ]
    if population.spec.data.weight:
        table += [
            ("total_workers", "People working, in all", "count", True),
            ("total_hours", "Hours a year, in all", "hours", False),
            ("total_tax_revenue", "Tax revenue, in all", "money", True),
        ]
    return {
        name: Outcome(
            label=label,
            unit=unit,
            headline=headline,
            is_part=name in (MECHANICAL, BEHAVIOURAL),
            phrase=_PHRASES.get(name, ""),
        )
        for name, label, unit, headline in table
    }


def outcomes(means: Means, population: Population, sizes: np.ndarray) -> dict[str, np.ndarray]:
    """`sizes` is the sum of the weights in each group."""
    grid = population.spec.jobs.hours
    shares, hours = means.jobs.sum(axis=1), (means.jobs * np.array(grid)[:, None, None]).sum(axis=1)
    found = {
        "participation": shares.sum(axis=0),
        "hours": hours.sum(axis=0),
        "hours_if_working": _per_worker(hours.sum(axis=0), shares.sum(axis=0)),
        "earnings": means.earnings,
        "net_income": means.net_income,
        "tax_revenue": means.revenue,
        "total_workers": shares.sum(axis=0) * sizes,
        "total_hours": hours.sum(axis=0) * sizes,
        "total_tax_revenue": means.revenue * sizes,
    }
    for j, sector in enumerate(population.sectors):
        found[f"share[{sector}]"] = shares[j]
        found[f"hours_if_working[{sector}]"] = _per_worker(hours[j], shares[j])
    for level, value in enumerate(grid):
        found[f"share_at_hours[{value:g}]"] = means.jobs[:, level].sum(axis=0)
    return {name: found[name] for name in outcome_labels(population) if name in found}


def _per_worker(hours: np.ndarray, share: np.ndarray) -> np.ndarray:
    return hours / np.where(share > 1e-12, share, np.nan)
