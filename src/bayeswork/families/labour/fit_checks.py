"""Observed hours, wages, earnings and revenue against data sets drawn from the fitted model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayeswork.core.formatting import decimals_for, figure
from bayeswork.core.records import Check, Table
from bayeswork.core.spec import Reporting
from bayeswork.errors import counted, listing
from bayeswork.families.labour.outcomes import BEHAVIOURAL, FLAT_RATE, MECHANICAL
from bayeswork.policy.groups import ALL

_REPLICATES, _FEWER_REPLICATES, _MANY_PEOPLE = 200, 100, 10_000
MOST_WITHOUT_WAGE = 0.2  # of workers, for the data to tell what is earned
_COLUMNS = ["statistic", "group", "observed", "predicted", "lower", "upper", "is_miss"]
_FALSE_ALARMS = 0.001  # of one statistic in the whole sample: 3.3 standard deviations
_LEAST_GAP = 0.05  # of the observed figure
_MOST_ROWS = 15  # of groups in the report; the CSV file has them all
_WAGE_QUANTILES = {"wage_p10": 0.1, "wage_p50": 0.5, "wage_p90": 0.9}
_LABELS = {
    "participation": "Share working",
    "hours": "Mean hours a year",
    "wage_p10": "Wage, 10th percentile",
    "wage_p50": "Wage, median",
    "wage_p90": "Wage, 90th percentile",
    "earnings": "Mean earnings",
    "tax_revenue": "Mean tax revenue",
}
_REVENUE = ["tax_revenue", "total_tax_revenue", MECHANICAL, BEHAVIOURAL, FLAT_RATE]
_MONEY = ["earnings", "net_income", *_REVENUE]


@dataclass(frozen=True)
class _Topic:
    """Statistics that share one caution, and the outcomes on which a miss casts doubt."""

    words: str
    statistics: list[str]
    touches: list[str]


_TOPICS = (
    _Topic("the share working", ["participation"], ["participation", "total_workers"]),
    _Topic("hours", ["hours"], ["hours", "hours_if_working", "total_hours"]),
    _Topic("wages", list(_WAGE_QUANTILES), _MONEY),
    _Topic("earnings", ["earnings"], _MONEY),
    _Topic("tax revenue", ["tax_revenue"], ["net_income", *_REVENUE]),
)


@dataclass(frozen=True)
class Cases:
    """One data set, observed or drawn, as arrays by row. None skips a variable."""

    hours: np.ndarray | None = None
    wage: np.ndarray | None = None  # NaN where it is not seen
    earnings: np.ndarray | None = None
    revenue: np.ndarray | None = None


@dataclass(frozen=True)
class FitChecks:
    frame: pd.DataFrame  # the run's table "fit_checks"; is_miss is 0 or 1
    tables: list[Table]
    checks: list[Check]


def replicated_draws(draws: pd.DataFrame, people: int) -> list[dict[str, float]]:
    """The draws at which new data sets are drawn. There are at least two."""
    most = _REPLICATES if people < _MANY_PEOPLE else _FEWER_REPLICATES
    picked = np.linspace(0, len(draws) - 1, np.clip(len(draws), 2, most)).astype(int)
    return draws.iloc[picked].to_dict("records")


def check_fit(
    seen: Cases,
    replicates: Iterable[Cases],
    weights: np.ndarray,
    groups: dict[str, np.ndarray],
    report: Reporting,
) -> FitChecks:
    """Compare the data with posterior predictive data sets, overall and in each group.

    A row is one person, and `groups` holds a mask of rows for each name. The replicates, 100 to
    200 of them, are read one at a time. A figure that rests on fewer people than
    `report.smallest_group` is left out.
    """
    members = {ALL: np.arange(len(weights))} | {
        name: np.flatnonzero(mask & (weights > 0)) for name, mask in groups.items()
    }
    members = {name: rows for name, rows in members.items() if len(rows) >= report.smallest_group}
    observed = _statistics(seen, weights, members)
    drawn = pd.DataFrame([_statistics(cases, weights, members) for cases in replicates])
    known = [
        key
        for key in drawn.columns[drawn.count() > 1]
        if key in observed and not _rests_on_few(seen, key[0], members[key[1]], report)
    ]
    participation = ("participation", ALL)
    if observed.get(participation) == 1 and drawn[participation].min() == 1:
        known = [key for key in known if key[0] != "participation"]  # the model has no other choice
    if not known:
        return FitChecks(pd.DataFrame(columns=_COLUMNS), [], [])
    drawn = drawn[known]
    frame = pd.DataFrame(known, columns=["statistic", "group"]).assign(
        observed=[observed[key] for key in known],
        predicted=drawn.mean().to_numpy(),
        lower=drawn.quantile(report.tails[0]).to_numpy(),
        upper=drawn.quantile(report.tails[1]).to_numpy(),
    )
    frame["is_miss"] = _is_beyond_chance(frame, drawn) & _is_large(frame, observed)
    saved = frame.astype({"is_miss": float})  # a run's CSV files hold only labels and numbers
    return FitChecks(saved, _tables(frame, report), _checks(frame))


def _statistics(
    cases: Cases, weights: np.ndarray, members: dict[str, np.ndarray]
) -> dict[tuple[str, str], float]:
    """One data set's statistics, by name and group."""
    averaged = {
        "participation": None if cases.hours is None else cases.hours > 0,
        "hours": cases.hours,
        "earnings": cases.earnings,
        "tax_revenue": cases.revenue,
    }
    statistics = {}
    for group, rows in members.items():
        group_weights = weights[rows]
        for name, values in averaged.items():
            if values is not None:
                statistics[name, group] = float(
                    (group_weights * values[rows]).sum() / group_weights.sum()
                )
        if cases.wage is not None:
            for name, value in _wage_quantiles(cases.wage[rows], group_weights).items():
                statistics[name, group] = value
    return statistics


def _wage_quantiles(wage: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    is_seen = ~np.isnan(wage)
    if not is_seen.any():
        return {}
    wage, weights = wage[is_seen], weights[is_seen]
    order = np.argsort(wage)
    below = np.cumsum(weights[order])
    return {
        name: float(wage[order[np.searchsorted(below, share * below[-1])]])
        for name, share in _WAGE_QUANTILES.items()
    }


def _rests_on_few(seen: Cases, statistic: str, rows: np.ndarray, report: Reporting) -> bool:
    """Whether a figure would tell of a few people, such as the few workers of a large group."""
    if statistic in _WAGE_QUANTILES and seen.wage is not None:
        return bool(report.hides(np.count_nonzero(~np.isnan(seen.wage[rows]))))
    return seen.hours is not None and bool(report.hides(np.count_nonzero(seen.hours[rows])))


def _is_beyond_chance(frame: pd.DataFrame, drawn: pd.DataFrame) -> np.ndarray:
    """Whether each gap is more than chance explains.

    The groups together get the chance of a false alarm that the whole sample has alone.
    """
    observed, count = frame["observed"].to_numpy(), drawn.count().to_numpy()
    tests = np.where(frame["group"] == ALL, 1, max(frame["group"].nunique() - 1, 1))
    # Student's t, since the replicates only estimate the mean and the spread.
    limit = -special.stdtrit(count - 1, _FALSE_ALARMS / 2 / tests) * np.sqrt(1 + 1 / count)
    gap = observed - frame["predicted"].to_numpy()
    # In a small group a statistic can be so skewed that the model itself goes that far. So the
    # spread on the side of the gap counts if it is larger, and no replicate may go as far.
    towards = ((drawn - drawn.mean()) * np.sign(gap)).clip(lower=0)
    spread = np.maximum(
        drawn.std(), np.sqrt((towards**2).sum() / (towards > 0).sum().clip(lower=1))
    )
    is_far = np.abs(gap) > limit * spread.to_numpy()
    return is_far & ((observed < drawn.min().to_numpy()) | (observed > drawn.max().to_numpy()))


def _is_large(frame: pd.DataFrame, observed: dict[tuple[str, str], float]) -> np.ndarray:
    """Whether each gap is big enough to matter. With enough people, any is beyond chance."""
    size = frame["observed"].abs().to_numpy()
    earnings = np.array([observed.get(("earnings", group), 0.0) for group in frame["group"]])
    nets_out = (frame["statistic"] == "tax_revenue") & (size < _LEAST_GAP * earnings)
    gap = (frame["predicted"] - frame["observed"]).abs().to_numpy()
    return gap > _LEAST_GAP * np.where(nets_out, earnings, size)


def _worst_first(misses: pd.DataFrame) -> pd.DataFrame:
    distance = (misses["predicted"] - misses["observed"]).abs() / (
        misses["upper"] - misses["lower"]
    )
    return misses.loc[distance.sort_values(ascending=False, kind="stable").index]


def _figures(row: Any) -> list[str]:
    """The observed, predicted, lower and upper figures, as text."""
    values = row.observed, row.predicted, row.lower, row.upper
    if row.statistic == "participation":
        return [f"{value:.1%}" for value in values]
    return [figure(value, decimals_for(*values)) for value in values]


def _tables(frame: pd.DataFrame, report: Reporting) -> list[Table]:
    def cells(row: Any) -> list[str]:
        observed, predicted, lower, upper = _figures(row)
        return [observed, predicted, f"{lower} to {upper}"]

    columns = ["", "Observed", "Predicted", f"{100 * report.interval:g}% predictive interval"]
    overall = {row.statistic: row for row in frame[frame["group"] == ALL].itertuples()}
    whole = Table(
        title="The whole sample, observed and predicted",
        columns=[*columns, "Clear miss"],
        rows=[
            [label, *cells(overall[name]), "yes" if overall[name].is_miss else "no"]
            for name, label in _LABELS.items()
            if name in overall
        ],
        note="The interval is for a new sample of the same people. A clear miss is a gap of "
        f"over {_LEAST_GAP:.0%} that lies far beyond what chance explains.",
    )
    misses = frame[frame["is_miss"] & (frame["group"] != ALL)]
    if misses.empty:
        return [whole]
    shown = _worst_first(misses)[:_MOST_ROWS].sort_index()
    by_group = Table(
        title="Groups that the model clearly misses",
        columns=columns,
        rows=[
            [f"{_LABELS[row.statistic]}: {row.group}", *cells(row)] for row in shown.itertuples()
        ],
        note=f"The clearest {len(shown)} of {len(misses)} misses; fit_checks.csv has them all."
        if len(shown) < len(misses)
        else "",
    )
    return [whole, by_group]


def _checks(frame: pd.DataFrame) -> list[Check]:
    misses = frame[frame["is_miss"]]
    if len(misses):
        cautions = []
        for topic in _TOPICS:
            in_topic = misses[misses["statistic"].isin(topic.statistics)]
            if len(in_topic):
                cautions.append(_caution(topic, in_topic))
        return cautions
    checked = [topic.words for topic in _TOPICS if frame["statistic"].isin(topic.statistics).any()]
    groups = frame["group"].nunique() - 1
    where = f", overall or in {counted(groups, 'group')}" if groups else ""
    text = f"There is no clear miss in {listing(checked, len(checked))}{where}."
    return [Check(name="The model reproduces the data", verdict="passed", text=text)]


def _caution(topic: _Topic, misses: pd.DataFrame) -> Check:
    overall, by_group = misses[misses["group"] == ALL], misses[misses["group"] != ALL]
    places = ["overall"] if len(overall) else []
    if len(by_group):
        places.append(f"in {counted(by_group['group'].nunique(), 'group')}")
    worst = next(_worst_first(overall if len(overall) else by_group).itertuples())
    observed, predicted, lower, upper = _figures(worst)
    which = _LABELS[worst.statistic] + ("" if worst.group == ALL else f", where {worst.group}")
    return Check(
        name=f"The model reproduces {topic.words}",
        verdict="caution",
        text=f"The model misses {topic.words} {' and '.join(places)}. {which}: {predicted} "
        f"predicted ({lower} to {upper}), against {observed} observed.",
        touches=topic.touches,
        brief=f"the model misses {topic.words}" + ("" if len(overall) else f" {places[0]}"),
    )
