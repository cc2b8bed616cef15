"""The outcomes that a simulation reports."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeswork.core.records import Outcome
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.population import Population
from bayeswork.families.labour.outcomes import HOURS, MONEY, PARTICIPATION, TOTALS, per_worker

VARIATION, POVERTY, GINI, MVPF = "equivalent_variation", "poverty_rate", "gini", "mvpf"
SETTING = "neutral_parameter"
_OF_TAX_REFORMS = {
    SETTING: Outcome(label="The parameter that balances revenue", unit="number", headline=True),
    VARIATION: Outcome(
        label="Gain per household (equivalent variation)",
        unit="money",
        is_part=True,
        is_welfare=True,
    ),
    "winners": Outcome(label="Share who gain", unit="share", is_part=True, is_welfare=True),
    "losers": Outcome(label="Share who lose", unit="share", is_part=True, is_welfare=True),
    POVERTY: Outcome(label="Poverty rate", unit="share", is_welfare=True),
    GINI: Outcome(label="Gini coefficient of net income", unit="number", is_welfare=True),
    MVPF: Outcome(
        label="Marginal value of public funds", unit="number", is_part=True, is_welfare=True
    ),
}


@dataclass(frozen=True)
class Means:
    """Weighted means per person. The last axes are draws x groups."""

    sizes: np.ndarray  # the sum of the weights
    jobs: np.ndarray  # sectors x hours levels first
    hours: np.ndarray  # sectors first
    earnings: np.ndarray
    net_income: np.ndarray
    revenue: np.ndarray
    taxed: np.ndarray  # the base of a flat tax
    moves: np.ndarray | None = None  # shares of everyone: draws x jobs today x jobs now

    @classmethod
    def of(
        cls,
        sizes: np.ndarray,
        jobs: np.ndarray,
        hours: np.ndarray,
        money: np.ndarray,
        rates: np.ndarray,
        moves: np.ndarray | None = None,
    ) -> Self:
        """The means after a flat tax at `rates`, which has one for each draw.

        `money` is (earnings, net income, revenue, the flat tax's base) x draws x groups, all before
        that tax.
        """
        earnings, net, revenue, taxed = money
        flat_tax = rates[:, None] * taxed
        return cls(sizes, jobs, hours, earnings, net - flat_tax, revenue + flat_tax, taxed, moves)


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
    return labels | _OF_TAX_REFORMS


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
    return [
        (name, group)
        for name, counted in among.items()
        for group, members in observed.groups.items()
        if observed.spec.report.hides(np.sum(counted & members))
    ]
