"""The outcomes that every labour supply model reports."""

import numpy as np

from bayeswork.core.records import Outcome

MECHANICAL, BEHAVIOURAL = "tax_revenue_mechanical", "tax_revenue_behavioural"
FLAT_RATE = "flat_rate"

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

Figures = dict[str, np.ndarray]  # draws x groups, by outcome


def per_worker(hours: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Hours per worker, or NaN where nobody works."""
    return hours / np.where(share > 1e-12, share, np.nan)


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
