"""The outcomes that every labour supply model reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeswork.core.records import Outcome
from bayeswork.core.spec import Reporting

MECHANICAL, BEHAVIOURAL = "tax_revenue_mechanical", "tax_revenue_behavioural"
FLAT_RATE = "flat_rate"
# The tables of a model with moves and checks of fit, each with its columns of text.
TABLES = {"moves": ["scenario", "origin", "destination"], "fit_checks": ["statistic", "group"]}

PARTICIPATION = {
    "participation": Outcome(
        label="Share working", unit="share", headline=True, phrase="the share working"
    )
}
HOURS = {
    "hours": Outcome(
        label="Hours a year per person",
        unit="hours",
        headline=True,
        phrase="yearly hours per person",
    ),
    "hours_if_working": Outcome(label="Hours a year per worker", unit="hours", headline=True),
}
MONEY = {
    "earnings": Outcome(label="Own earnings per person", unit="money", headline=True),
    "net_income": Outcome(label="Net income per household", unit="money", headline=True),
    "tax_revenue": Outcome(
        label="Tax revenue per household",
        unit="money",
        headline=True,
        phrase="tax revenue per household",
    ),
    MECHANICAL: Outcome(
        label="Revenue: before anyone responds", unit="money", headline=True, is_part=True
    ),
    BEHAVIOURAL: Outcome(
        label="Revenue: from the response", unit="money", headline=True, is_part=True
    ),
    FLAT_RATE: Outcome(label="Flat tax rate", unit="rate", headline=True),
}
TOTALS = {  # each is a mean times the size of the group
    "total_workers": (
        "participation",
        Outcome(label="People working, in all", unit="count", headline=True),
    ),
    "total_hours": ("hours", Outcome(label="Hours a year, in all", unit="hours")),
    "total_tax_revenue": (
        "tax_revenue",
        Outcome(label="Tax revenue, in all", unit="money", headline=True),
    ),
}
VARIATION, POVERTY, GINI, MVPF = "equivalent_variation", "poverty_rate", "gini", "mvpf"
SETTING = "neutral_parameter"
OF_TAX_REFORMS = {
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

Figures = dict[str, np.ndarray]  # draws x groups, by outcome


@dataclass(frozen=True)
class Means:
    """Weighted means per household. The last axes are draws x groups."""

    sizes: np.ndarray  # the sum of the weights
    jobs: np.ndarray  # shares, by kind of job first
    hours: np.ndarray  # sectors or partners first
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


def per_worker(hours: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Hours per worker, or NaN where nobody works."""
    return hours / np.where(share > 1e-12, share, np.nan)


def too_few(
    among: Mapping[str, np.ndarray], groups: Mapping[str, np.ndarray], report: Reporting
) -> list[tuple[str, str]]:
    """The outcomes and groups that rest on too few to show. `among` says whom each one counts."""
    return [
        (name, group)
        for name, counted in among.items()
        for group, members in groups.items()
        if report.hides(np.sum(counted & members))
    ]


def zeros_where_known(values: np.ndarray) -> np.ndarray:
    """Zeros of the same shape, but NaN wherever `values` is."""
    return np.where(np.isnan(values), np.nan, 0.0)


def with_revenue_parts(
    before: Figures, after: Figures, mechanical: np.ndarray, rates: np.ndarray | None
) -> tuple[Figures, Figures]:
    """Both sets of figures, with the mechanical and behavioural revenue and the flat rate.

    `mechanical` (draws x groups) is the reform's revenue at the old choices. `rates` has one for
    each draw, and a NaN voids that draw.
    """
    revenue = before["tax_revenue"]
    no_rate = zeros_where_known(revenue)
    before = {**before, MECHANICAL: revenue, BEHAVIOURAL: revenue, FLAT_RATE: no_rate}
    after = {
        **after,
        MECHANICAL: mechanical,
        BEHAVIOURAL: revenue + (after["tax_revenue"] - mechanical),
    }
    if rates is None:
        return before, after
    after[FLAT_RATE] = np.broadcast_to(rates[:, None], revenue.shape)
    return before, voided(after, rates)


def voided(figures: Figures, rates: np.ndarray) -> Figures:
    """The figures, with NaN in every draw whose rate is NaN."""
    return {name: np.where(np.isnan(rates)[:, None], np.nan, v) for name, v in figures.items()}
