"""The page that sets several models side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeswork.core.formatting import chance, decimals_apart, figure, span
from bayeswork.core.records import ComparisonRecord, Table
from bayeswork.policy.groups import ALL
from bayeswork.policy.mixture import STACKED
from bayeswork.report import figures
from bayeswork.report.document import SYNTHETIC, Document

_MOST_OUTCOMES = 4


@dataclass(frozen=True)
class EffectBlock:
    title: str
    sentences: list[str]
    table: Table
    figures: list[Figure]


class ComparisonPage(Document):
    template = "comparison.html"

    def __init__(
        self, record: ComparisonRecord, scores: pd.DataFrame, effects: pd.DataFrame
    ) -> None:
        self._record, self._scores = record, scores
        self._effects = effects.iloc[:0] if record.withholds else effects

    def context(self) -> dict[str, Any]:
        scores = self._scores
        gaps = scores["elpd_diff"].to_numpy()[:, None] + np.outer(scores["diff_se"], [0, -2, 2])
        title, axis = "Scores, with two standard errors", "Log predictive density, less the best"
        overall = self._overall().dropna(subset="change")
        return {
            "record": self._record,
            "scores": _scores(scores),
            "reliable": scores["reliable"].all(),
            "chart": figures.intervals(title, axis, list(scores["model"]), gaps),
            "sections": [
                section
                for (kind, name), rows in overall.groupby(["kind", "scenario"], sort=False)
                if (section := _section(self._record, kind, name, rows))
            ],
        }

    def sheets(self) -> dict[str, pd.DataFrame]:
        return {"scores": self._scores, "effects": self._overall()}

    def warnings(self) -> list[str]:
        doubtful = not self._scores["reliable"].all()
        warnings = ["A score is not reliable."] if doubtful else []
        return [*warnings, SYNTHETIC] if self._record.synthetic else warnings

    def _overall(self) -> pd.DataFrame:
        return self._effects[self._effects["group"] == ALL]


def _scores(scores: pd.DataFrame) -> Table:
    rows = [
        [
            row.model,
            f"{figure(row.elpd, 1)} ({figure(row.se, 1)})",
            f"{figure(row.elpd_diff, 1)} ({figure(row.diff_se, 1)})",
            figure(row.p_loo, 1),
            f"{row.weight:.0%}",
        ]
        for row in scores.itertuples()
    ]
    columns = ["", "Score", "Against the best", "Effective parameters", "Weight in the mixture"]
    return Table(title="", columns=columns, rows=rows, note="Brackets hold standard errors.")


def _section(
    record: ComparisonRecord, kind: str, name: str, rows: pd.DataFrame
) -> EffectBlock | None:
    column = "percent" if kind == "elasticity" else "change"
    ends = [column, f"{column}_lower", f"{column}_upper"]
    sentences, lines, charts, models = [], [], [], list(dict.fromkeys(rows["model"]))
    leading = [n for n, o in record.outcomes.items() if o.phrase and n in set(rows["outcome"])]
    for outcome in leading[:_MOST_OUTCOMES]:
        own, label = rows[rows["outcome"] == outcome].set_index("model"), record.outcomes[outcome]
        in_points = column == "change" and label.unit == "share"
        values = own.reindex(models)[ends].to_numpy() * (100 if in_points else 1)
        if not np.isfinite(values).all() or np.abs(own["percent"]).max() < 1e-4:
            continue
        unit = {"share": "percentage points", "money": record.currency or "money", "hours": "hours"}
        axis = (
            "Elasticity" if column == "percent" else f"Change, {unit.get(label.unit, label.phrase)}"
        )
        decimals = max(decimals_apart(list(v)) for v in values)
        cells = [span(list(v), decimals).replace(" (", "\n(") for v in values]
        lines.append([label.label + (", points" if in_points else ""), *cells])
        charts.append(figures.intervals(label.label, axis, models, values))
        sentences.append(_agreement(label.phrase, values[:-1], own["chance_of_rise"][STACKED]))
    title = f"Elasticities: {record.causes.get(name, name)}" if column == "percent" else name
    table = Table(title="", columns=["", *models], rows=lines)
    return EffectBlock(title, sentences, table, charts) if lines else None


def _agreement(phrase: str, values: np.ndarray, rise: float) -> str:
    """`values` has a mean and an interval for each model."""
    signs = np.sign(values[:, 1]) * (values[:, 1] * values[:, 2] > 0)
    if signs.min() < 0 < signs.max():
        verdict = "the models disagree on the direction"
    elif values[:, 1].max() > values[:, 2].min():
        verdict = "the size depends on the model"
    else:
        verdict = "the models' intervals overlap"
    return f"For {phrase}, {verdict}. Under the mixture, the chance of a rise is {chance(rise)}."
