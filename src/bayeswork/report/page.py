"""One self-contained HTML page, from aggregates only."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup
from matplotlib.figure import Figure

from bayeswork.exhibits import Chapter, FitRecord
from bayeswork.report import figures, tables
from bayeswork.report.wording import Wording, group_label

_MOST_GROUPS = 40  # in one figure; the CSV files have them all


def template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("bayeswork.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["svg"] = lambda figure: Markup(figures.as_svg(figure))
    return environment.get_template(name)


def render(record: FitRecord, results: Mapping[str, pd.DataFrame], manifest: dict[str, Any]) -> str:
    wording = Wording(record, results)
    evidence = wording.evidence
    with figures.style():
        budget = evidence.budget and figures.budget_lines(
            evidence.budget.line,
            [s.budget for s in evidence.scenarios if s.budget],
            record.currency,
        )
        return template("report.html").render(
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
            chapter_figures=[_chapter_figures(chapter) for chapter in evidence.chapters],
            budget_figure=budget,
            curve_figures=[figures.curve(curve) for curve in evidence.curves],
            calibration_figures=[
                figures.calibration(c, wording.interval) for c in evidence.calibration
            ],
        )


def _chapter_figures(chapter: Chapter) -> list[Figure]:
    diagrams = [figures.diagram(chapter.diagram)] if chapter.diagram else []
    return [*diagrams, *map(figures.ratios, chapter.ratios), *map(figures.chart, chapter.charts)]


def _elasticity_figures(wording: Wording) -> list[Figure]:
    if not wording.evidence.causes:
        return []
    cause, label = next(iter(wording.evidence.causes.items()))
    rows = wording.elasticities[wording.elasticities["cause"] == cause]
    axis = f"% change from a rise of 1% in {label.lower()}"
    columns = ["elasticity", "lower", "upper"]
    return [f for name in _charted(wording) for f in _panels(wording, rows, name, columns, axis, 1)]


def _scenario_figures(wording: Wording, scenario: str) -> list[Figure]:
    rows = wording.effects[wording.effects["scenario"] == scenario].dropna(subset="change")
    columns, found = ["change", "change_lower", "change_upper"], []
    for name in _charted(wording):
        unit = wording.evidence.outcomes[name].unit
        axis = f"Change, {wording.unit_of_change(unit)}".removesuffix(", ")
        found += _panels(wording, rows, name, columns, axis, wording.scale(unit))
    return found


def _charted(wording: Wording) -> list[str]:
    return [name for name in wording.leading if wording.evidence.outcomes[name].unit != "money"]


def _panels(
    wording: Wording, rows: pd.DataFrame, outcome: str, columns: list[str], axis: str, scale: float
) -> list[Figure]:
    """By group and over time, where there is more than one of either."""
    rows, title = rows[rows["outcome"] == outcome], wording.evidence.outcomes[outcome].label
    timed, found = rows["group"].isin(wording.evidence.timeline), []
    for part, draw in (
        (rows[timed], figures.path),
        (rows[~timed][:_MOST_GROUPS], figures.intervals),
    ):
        if len(part) > 1:
            labels = [group_label(group) for group in part["group"]]
            found.append(draw(title, axis, labels, scale * part[columns].to_numpy()))
    return found
