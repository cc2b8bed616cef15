"""A run's report: one self-contained page, from aggregates only."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bayeswork.core.formatting import FEW
from bayeswork.core.records import FitRecord, ReportSection, ScenarioRecord, Table, TasteCurve
from bayeswork.data.glossary import spaced
from bayeswork.policy.groups import INCOME_DECILE
from bayeswork.report import figures, precision, priors, tables
from bayeswork.report.document import SYNTHETIC, Document
from bayeswork.report.wording import Wording

_MOST_GROUPS = 40  # in one figure; the CSV files have them all
_BY_WORKPLACE = ("workplaces", "workplace_baselines")
_CHANGE = ["change", "change_lower", "change_upper"]


class Page(Document):
    template = "report.html"

    def __init__(
        self, record: FitRecord, results: Mapping[str, pd.DataFrame], manifest: dict[str, Any]
    ) -> None:
        self._record, self._manifest, self._wording = record, manifest, Wording(record, results)
        self._priors, checks = priors.assess(self._wording, results)
        checks += precision.assess(self._wording.simulation, self._wording.tables)
        self._checks = [*record.checks, *self._wording.simulation.checks, *checks]

    def context(self) -> dict[str, Any]:
        record, wording, simulation = self._record, self._wording, self._wording.simulation
        reformed = [s.budget for s in simulation.scenarios if s.budget]
        budget = simulation.budget and figures.budget_lines(
            simulation.budget.line, reformed, record.currency
        )
        return {
            "record": record,
            "simulation": simulation,
            "manifest": self._manifest,
            "wording": wording,
            "tables": tables,
            "results": wording.tables,
            "checks": self._checks,
            "priors": self._priors,
            "elasticity_figures": _elasticity_figures(wording),
            "scenario_figures": {
                s.name: _scenario_figures(wording, s) for s in simulation.scenarios
            },
            "welfare_figures": {s.name: by_income(wording, s.name) for s in simulation.scenarios},
            "section_figures": [_section_figures(wording, c) for c in simulation.sections],
            "budget_figure": budget,
            "curve_figures": [_curve(wording, curve) for curve in simulation.curves],
            "calibration_figures": [
                figures.calibration(c, wording.interval) for c in simulation.calibration
            ],
        }

    def sheets(self) -> dict[str, pd.DataFrame]:
        sheets = {n: table for n, table in self._wording.tables.items() if n not in _BY_WORKPLACE}
        if self._record.withholding:
            return {name: table for name, table in sheets.items() if len(table)}
        return sheets

    def warnings(self) -> list[str]:
        failed = any(check.verdict == "failed" for check in self._checks)
        text = "The diagnostics failed: do not rely on these figures."
        if withholding := self._record.withholding:
            text = " ".join(["The findings are withheld.", *(check.text for check in withholding)])
        found = [text] if failed else []
        if self._record.audit.synthetic:
            found.append(SYNTHETIC)
        if self._record.extension:
            found.append(self._record.extension)
        return found

    def shown(self, table: Table) -> Table:
        """With words for the columns of the data, and no count of only a few."""

        def cell(text: str, column: str) -> str:
            count = int(text.replace(",", "") or 0) if column in table.counts else 0
            return FEW if 0 < count < self._record.smallest_group else text

        rows = [
            [self._wording.label(label), *map(cell, cells, table.columns[1:])]
            for label, *cells in table.rows
        ]
        return table.model_copy(update={"rows": rows, "columns": [*map(spaced, table.columns)]})


def _curve(wording: Wording, curve: TasteCurve) -> Figure:
    words = wording.glossary.term(curve.x_axis)
    named = {"title": curve.title.replace(f"by {curve.x_axis}", f"by {words}"), "x_axis": words}
    return figures.curve(curve.model_copy(update=named))


def _section_figures(wording: Wording, section: ReportSection) -> list[Figure]:
    diagrams = [figures.diagram(section.diagram)] if section.diagram else []
    ratios = [
        entry.model_copy(update={"labels": [*map(wording.label, entry.labels)]})
        for entry in section.ratios
    ]
    return [*diagrams, *map(figures.ratios, ratios), *map(figures.chart, section.charts)]


def _elasticity_figures(wording: Wording) -> list[Figure]:
    if not wording.simulation.causes:
        return []
    cause, label = next(iter(wording.simulation.causes.items()))
    rows = wording.elasticities[wording.elasticities["cause"] == cause]
    axis = f"% change from a rise of 1% in {label.lower()}"
    columns = ["elasticity", "lower", "upper"]
    return [f for name in _charted(wording) for f in _panels(wording, rows, name, columns, axis, 1)]


def _scenario_figures(wording: Wording, scenario: ScenarioRecord) -> list[Figure]:
    if scenario.charts:
        return [figures.chart(chart) for chart in scenario.charts]
    rows = wording.effects[wording.effects["scenario"] == scenario.name].dropna(subset="change")
    return [figure for name in _charted(wording) for figure in _changes(wording, rows, name)]


def by_income(wording: Wording, scenario: str) -> list[Figure]:
    rows = wording.effects[wording.effects["scenario"] == scenario].dropna(subset="change")
    rows = rows[rows["group"].str.startswith(f"{INCOME_DECILE}=")]
    parts = [name for name, o in wording.simulation.outcomes.items() if o.is_welfare and o.is_part]
    moved = set(rows["outcome"][rows["change"] != 0])
    return [figure for name in parts if name in moved for figure in _changes(wording, rows, name)]


def _changes(wording: Wording, rows: pd.DataFrame, name: str) -> list[Figure]:
    outcome = wording.simulation.outcomes[name]
    axis = f"Change, {wording.unit_of_change(outcome.unit) or outcome.phrase}"
    axis = "% of the decile" if outcome.is_welfare and outcome.unit == "share" else axis
    return _panels(wording, rows, name, _CHANGE, axis, wording.scale(outcome.unit))


def _charted(wording: Wording) -> list[str]:
    return [name for name in wording.leading if wording.simulation.outcomes[name].unit != "money"]


def _panels(
    wording: Wording, rows: pd.DataFrame, outcome: str, columns: list[str], axis: str, scale: float
) -> list[Figure]:
    """By group and over time, where there is more than one of either."""
    rows, title = rows[rows["outcome"] == outcome], wording.simulation.outcomes[outcome].label
    timed, found = rows["group"].isin(wording.simulation.timeline), []
    for part, draw in (
        (rows[timed], figures.path),
        (rows[~timed][:_MOST_GROUPS], figures.intervals),
    ):
        if len(part) > 1:
            labels = [wording.group(group) for group in part["group"]]
            found.append(draw(title, axis, labels, scale * part[columns].to_numpy()))
    return found
