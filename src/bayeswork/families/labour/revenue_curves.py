"""Revenue over the values of one tax parameter."""

from collections.abc import Sequence

import numpy as np

from bayeswork.core.formatting import chance, decimals_for, span
from bayeswork.core.records import Chart, ScenarioRecord, Series
from bayeswork.core.spec import Reporting
from bayeswork.families.labour.reforms import CurveReforms
from bayeswork.policy.effects import Contrast


def joined(name: str, curve: CurveReforms, points: Sequence[Contrast]) -> Contrast:
    """One contrast in which the whole sample at each value of the parameter is a group."""
    outcomes = points[0].reformed
    before = {n: np.column_stack([point.baseline[n][:, 0] for point in points]) for n in outcomes}
    after = {n: np.column_stack([point.reformed[n][:, 0] for point in points]) for n in outcomes}
    unresampled = None
    if points[0].unresampled:
        unresampled = joined(name, curve, [point.own for point in points])
    groups = [f"value={value:.10g}" for value in curve.values]
    return Contrast(name, groups, before, after, unresampled)


def describe(
    record: ScenarioRecord, curve: CurveReforms, contrast: Contrast, report: Reporting
) -> None:
    """Add a curve's chart to its record, with a sentence on where revenue is highest."""
    values = np.array(curve.values) * (100 if curve.is_rate else 1)
    revenue = contrast.reformed["tax_revenue"]  # draws x values
    money = report.currency or "money"
    record.charts = [
        Chart(
            title="Revenue once people have responded",
            x_axis=f"{curve.words[0].upper()}{curve.words[1:]}, {'%' if curve.is_rate else money}",
            y_axis=f"Tax revenue per household, {money}",
            series=[Series.of("", values, revenue, report.tails)],
            reference=float(contrast.baseline["tax_revenue"].mean()),
        )
    ]
    unit = "%" if curve.is_rate else ""
    best = revenue.argmax(axis=1)
    inside = (best > 0) & (best < len(values) - 1)
    if inside.mean() >= report.tails[1]:
        maxima = values[best]
        maxima[inside] = [
            _vertex(values[k - 1 : k + 2], by_value[k - 1 : k + 2])
            for k, by_value in zip(best[inside], revenue[inside], strict=True)
        ]
        figures = [maxima.mean(), *np.quantile(maxima, report.tails)]
        where = span(figures, decimals_for(*figures, digits=2), signed=False)
        record.finding = (
            f"Revenue peaks where the {curve.words} is {where.replace(' (', f'{unit} (')}."
        )
    else:
        end = 0 if (best == 0).mean() > (best == len(values) - 1).mean() else len(values) - 1
        record.finding = (
            f"With probability {chance((best == end).mean())}, revenue is highest where the "
            f"{curve.words} is {values[end]:,.10g}{unit}, at the end of the range tried."
        )


def _vertex(x: np.ndarray, y: np.ndarray) -> float:
    """Where the parabola through three points is highest. The middle point is the highest."""
    slopes, middles = np.diff(y) / np.diff(x), (x[1:] + x[:-1]) / 2
    return float(middles[0] + slopes[0] / (slopes[0] - slopes[1]) * (middles[1] - middles[0]))
