"""The page of a costing over several runs."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayeswork.core.formatting import NO_VALUE, decimals_apart, figure, span
from bayeswork.core.records import FitRecord, ScenarioRecord, Table
from bayeswork.policy.groups import ALL, INCOME_DECILE
from bayeswork.report import page, tables
from bayeswork.report.document import SYNTHETIC, Document
from bayeswork.report.wording import Wording

_CHANGE = ["change", "change_lower", "change_upper"]
_MULTIPLES = {"billion": 1e9, "million": 1e6}
_REVENUE, _WORKERS = "total_tax_revenue", "total_workers"
_BY_RUN = {
    _REVENUE: "Revenue",
    f"{_REVENUE}_mechanical": "Before anyone responds",
    f"{_REVENUE}_behavioural": "From the response",
    _WORKERS: "People working",
}
_BY_GROUP = {
    _REVENUE: "Revenue",
    "net_income": "Net income per household",
    "equivalent_variation": "Gain per household",
    "winners": "Gain, %",
    "losers": "Lose, %",
    "poverty_rate": "Poverty, points",
}


class CostingPage(Document):
    template = "costing.html"

    def __init__(self, record: FitRecord, results: Mapping[str, pd.DataFrame]) -> None:
        self._record = record
        self._results = {**results, "elasticities": results["effects"].iloc[:0]}
        effects = results["effects"].copy()
        assert record.simulation is not None
        outcomes = dict(record.simulation.outcomes)
        # National sums of money are shown in millions or billions.
        totals = [n for n, o in outcomes.items() if n.startswith("total_") and o.unit == "money"]
        is_total = effects["outcome"].isin(totals)
        largest = effects["baseline"][is_total].abs().max()
        word = next((word for word, size in _MULTIPLES.items() if largest > 100 * size), "")
        self._money = f"{word} {record.currency}".strip()
        effects.loc[is_total, ["baseline", *_CHANGE]] /= _MULTIPLES.get(word, 1)
        for name in totals:
            label = outcomes[name].label + (f" ({self._money})" if self._money else "")
            outcomes[name] = outcomes[name].model_copy(update={"label": label, "unit": "number"})
        simulation = record.simulation.model_copy(update={"outcomes": outcomes})
        shown = record.model_copy(update={"simulation": simulation})
        self._wording = Wording(shown, {**self._results, "effects": effects})

    def context(self) -> dict[str, Any]:
        scenarios = self._wording.simulation.scenarios
        return {
            "record": self._record,
            "wording": self._wording,
            "tables": tables,
            "runs": self._runs(),
            "sentences": {own.name: self.sentence(own) for own in scenarios},
            "breakdowns": {own.name: self._breakdowns(own.name) for own in scenarios},
            "figures": {own.name: page.by_income(self._wording, own.name) for own in scenarios},
        }

    def sheets(self) -> dict[str, pd.DataFrame]:
        shown = Wording(self._record, self._results).tables
        return {name: shown[name] for name in ("effects", "chances", "runs")}

    def warnings(self) -> list[str]:
        failed = any(check.verdict == "failed" for check in self._record.checks)
        warnings = ["A run's diagnostics failed: do not rely on these figures."] if failed else []
        return [*warnings, SYNTHETIC] if self._record.audit.synthetic else warnings

    def headlines(self) -> list[str]:
        lines = [f"{own.name}: {self.sentence(own)}" for own in self._wording.simulation.scenarios]
        intervals = f"Brackets hold {self._wording.interval} intervals."
        return [*lines, intervals, *self._record.audit.notes, *self.warnings()]

    def sentence(self, scenario: ScenarioRecord) -> str:
        rows = self._rows(scenario.name).xs(ALL, level="group")
        if rows["change"].isna().all():
            return "There is no result."

        def change(outcome: str, scale: float = 1, *, signed: bool = True) -> str:
            values = [scale * value for value in rows.loc[outcome, _CHANGE]]
            return span(values, decimals_apart(values), signed)

        def in_unit(text: str, unit: str) -> str:
            return text.replace(" (", f"{unit.rstrip()} (")

        parts = [scenario.setting.strip()] if scenario.setting else []
        if "flat_rate" in rows.index:
            parts.append(f"The rate is {in_unit(change('flat_rate', 100, signed=False), '%')}.")
        parts.append(
            f"Yearly revenue changes by {in_unit(change(_REVENUE), f' {self._money}')}, of which "
            f"{change(f'{_REVENUE}_behavioural')} is from the response. The number of people "
            f"working changes by {change(_WORKERS)}."
        )
        if "winners" in rows.index:
            gain, lose = (figure(100 * rows.loc[n, "change"], 1) for n in ("winners", "losers"))
            poverty = in_unit(change("poverty_rate", 100), " points")
            parts.append(
                f"Of all households {gain}% gain and {lose}% lose, and the poverty rate changes "
                f"by {poverty}."
            )
        return " ".join(parts)

    def _rows(self, scenario: str) -> pd.DataFrame:
        effects = self._wording.effects
        return effects[effects["scenario"] == scenario].set_index(["outcome", "group"], drop=False)

    def _breakdowns(self, scenario: str) -> list[Table]:
        rows = self._rows(scenario)
        groups = [group for group in dict.fromkeys(rows["group"]) if group != ALL]
        runs = [group for group in groups if group.startswith("run=")]
        deciles = [group for group in groups if group.startswith(f"{INCOME_DECILE}=")]
        others = [group for group in groups if group not in (*runs, *deciles)]
        found = [
            self._breakdown("Changes by run", rows, [*runs, ALL], _BY_RUN),
            self._breakdown("Who gains, by run", rows, runs, _BY_GROUP),
            self._breakdown("Changes by decile of income over all runs", rows, deciles, _BY_GROUP),
            self._breakdown("Changes by group", rows, others, _BY_GROUP),
        ]
        return [table for table in found if table.rows]

    def _breakdown(
        self, title: str, rows: pd.DataFrame, groups: list[str], columns: dict[str, str]
    ) -> Table:
        columns = {name: label for name, label in columns.items() if name in set(rows["outcome"])}
        cells = {
            (row.outcome, row.group): self._wording.change(row).replace(" (", "\n(")
            for row in rows.itertuples()
        }
        lines = []
        for group in groups:
            is_run = group.startswith("run=")
            label = group.removeprefix("run=") if is_run else self._wording.group(group)
            lines.append([label, *(cells.get((name, group), NO_VALUE) for name in columns)])
        note = f"Revenue is in {self._money}, in all." if self._money else ""
        return Table(title=title, columns=["", *columns.values()], rows=lines, note=note)

    def _runs(self) -> Table:
        rows = [
            [
                *(own.run, own.model.replace("_", " "), f"{own.rows:,}", figure(own.households, 0)),
                *(own.law, own.equivalence, own.baseline),
            ]
            for own in self._results["runs"].itertuples()
        ]
        columns = ["", "Model", "Rows", "Households", "Today's law", "Scale", "Baseline"]
        return Table(title="", columns=columns, rows=rows)
