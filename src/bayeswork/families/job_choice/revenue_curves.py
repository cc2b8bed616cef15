"""Revenue over the values of one tax parameter."""

from collections.abc import Sequence

import numpy as np

from bayeswork.core.formatting import chance, decimals_for, span
from bayeswork.core.records import Chart, ScenarioRecord, Series
from bayeswork.core.spec import Reporting
from bayeswork.families.job_choice.scenarios import Curve
from bayeswork.policy.effects import Contrast


def joined(name: str, curve: Curve, points: Sequence[Contrast]) -> Contrast:
    """The whole sample at each value, as a group of its own."""
    before, after = (
        {
            n: np.column_stack([getattr(p, side)[n][:, 0] for p in points])
            for n in points[0].reformed
        }
        for side in ("baseline", "reformed")
    )
    own = joined(name, curve, [point.own for point in points]) if points[0].unresampled else None
    return Contrast(name, [f"value={value:.10g}" for value in curve.values], before, after, own)


def describe(record: ScenarioRecord, curve: Curve, found: Contrast, report: Reporting) -> None:
    values, revenue = (
        np.array(curve.values) * (100 if curve.is_rate else 1),
        found.reformed["tax_revenue"],
    )
    money = report.currency or "money"
    record.charts = [
        Chart(
            title="Revenue once people have responded",
            x_axis=f"{curve.words[0].upper()}{curve.words[1:]}, {'%' if curve.is_rate else money}",
            y_axis=f"Tax revenue per household, {money}",
            series=[Series.of("", values, revenue, report.tails)],
            reference=float(found.baseline["tax_revenue"].mean()),
        )
    ]
    unit, best = "%" * curve.is_rate, revenue.argmax(axis=1)
    inside = (best > 0) & (best < len(values) - 1)
    if inside.mean() >= report.tails[1]:
        peaks = values[best]
        peaks[inside] = [
            _summit(values[k - 1 : k + 2], own[k - 1 : k + 2])
            for k, own in zip(best[inside], revenue[inside], strict=True)
        ]
        figures = [peaks.mean(), *np.quantile(peaks, report.tails)]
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


def _summit(x: np.ndarray, y: np.ndarray) -> float:
    """Of the parabola through three points, of which the middle one is highest."""
    slopes, middles = np.diff(y) / np.diff(x), (x[1:] + x[:-1]) / 2
    return float(middles[0] + slopes[0] / (slopes[0] - slopes[1]) * (middles[1] - middles[0]))
