"""The outcomes of a costing over several runs: totals, which add, and the means that follow."""

import numpy as np

from bayeswork.core.records import Outcome
from bayeswork.families.labour.outcomes import (
    BEHAVIOURAL,
    FLAT_RATE,
    MECHANICAL,
    MONEY,
    OF_TAX_REFORMS,
    TOTALS,
    Figures,
)

HOUSEHOLDS, REVENUE, NET_INCOME = "households", "total_tax_revenue", "total_net_income"
# By total: the mean per household or per partner that it adds up, and its label.
_ADDED = {
    REVENUE: TOTALS[REVENUE],
    f"total_{MECHANICAL}": (MECHANICAL, MONEY[MECHANICAL]),
    f"total_{BEHAVIOURAL}": (BEHAVIOURAL, MONEY[BEHAVIOURAL]),
    NET_INCOME: ("net_income", Outcome(label="Net income, in all", unit="money", headline=True)),
    "total_earnings": ("earnings", Outcome(label="Modelled earnings, in all", unit="money")),
    "total_workers": TOTALS["total_workers"],
    "total_hours": TOTALS["total_hours"],
}
_PER_HOUSEHOLD = ("tax_revenue", "net_income")

LABELS = {
    **{name: outcome for name, (_, outcome) in _ADDED.items()},
    HOUSEHOLDS: Outcome(label="Households", unit="count"),
    **{name: MONEY[name] for name in (*_PER_HOUSEHOLD, FLAT_RATE)},
    **OF_TAX_REFORMS,
}


def from_means(means: Figures, sizes: np.ndarray) -> Figures:
    """A run's totals. What it has only by partner, such as hours[wife], is summed over both."""

    def per_household(name: str) -> np.ndarray:
        by_partner = [values for own, values in means.items() if own.startswith(f"{name}[")]
        return np.sum(by_partner, axis=0) if by_partner else means[name]

    found = {total: per_household(mean) * sizes for total, (mean, _) in _ADDED.items()}
    return found | {HOUSEHOLDS: sizes}


def with_means(totals: Figures) -> Figures:
    return totals | {name: totals[f"total_{name}"] / totals[HOUSEHOLDS] for name in _PER_HOUSEHOLD}
