"""One self-contained HTML page, from aggregates only."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from bayeswork.exhibits import FitRecord
from bayeswork.report import figures, tables
from bayeswork.report.wording import Wording, group_label

_MOST_GROUPS = 40  # in one figure; the CSV files have them all


def render(record: FitRecord, results: Mapping[str, pd.DataFrame], manifest: dict[str, Any]) -> str:
    wording = Wording(record, results)
    evidence = wording.evidence
    environment = Environment(
        loader=PackageLoader("bayeswork.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["svg"] = lambda figure: Markup(figures.as_svg(figure))
    with figures.style():
        budget = evidence.budget and figures.budget_lines(
            evidence.budget.line,
            [s.budget for s in evidence.scenarios if s.budget],
            record.currency,
        )
        return environment.get_template("report.html").render(
            record=record,
            evidence=evidence,
            manifest=manifest,
            wording=wording,
            tables=tables,
            results=results,
            checks=[*record.checks, *evidence.checks],
            elasticity_figures=_elasticity_figures(wording),
            scenario_figures={
                s.name: _scenario_figures(wording, s.name) for s in evidence.scenarios
            },
            budget_figure=budget,
            calibration_figures=[
                figures.calibration(c, wording.interval) for c in evidence.calibration
            ],
        )


def _elasticity_figures(wording: Wording) -> list[Figure]:
    cause, label = next(iter(wording.evidence.causes.items()))
    rows = wording.elasticities[wording.elasticities["cause"] == cause]
    axis = f"% change from a rise of 1% in {label.lower()}"
    return [
        _by_group(wording, rows, name, ["elasticity", "lower", "upper"], axis, 1)
        for name in _charted(wording, rows)
    ]


def _scenario_figures(wording: Wording, scenario: str) -> list[Figure]:
    rows = wording.effects[wording.effects["scenario"] == scenario].dropna(subset="change")
    columns, found = ["change", "change_lower", "change_upper"], []
    for name in _charted(wording, rows):
        unit = wording.evidence.outcomes[name].unit
        axis = f"Change, {wording.unit_of_change(unit)}"
        found.append(_by_group(wording, rows, name, columns, axis, wording.scale(unit)))
    return found


def _charted(wording: Wording, rows: pd.DataFrame) -> list[str]:
    if rows["group"].nunique() < 2:
        return []
    return [name for name in wording.leading if wording.evidence.outcomes[name].unit != "money"]


def _by_group(
    wording: Wording, rows: pd.DataFrame, outcome: str, columns: list[str], axis: str, scale: float
) -> Figure:
    rows = rows[rows["outcome"] == outcome].head(_MOST_GROUPS)
    labels = [group_label(group) for group in rows["group"]]
    title = wording.evidence.outcomes[outcome].label
    return figures.intervals(title, axis, labels, scale * rows[columns].to_numpy())
