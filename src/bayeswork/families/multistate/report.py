"""The multistate model's own parts of the report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.core.formatting import FEW, NO_VALUE, decimals_apart, decimals_for, figure, span
from bayeswork.core.records import Arrow, Chart, Diagram, Ratios, ReportSection, Series, Table
from bayeswork.data.glossary import Glossary
from bayeswork.errors import counted
from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.curves import Curves
from bayeswork.families.multistate.outcomes import outcome_labels
from bayeswork.families.multistate.parameters import HAZARD, PERSON
from bayeswork.families.multistate.specifications_report import specifications_section
from bayeswork.families.multistate.transitions import Transition

_MOST_RANKS, _MOST_TOLD = 300, 3
_MOMENTS = {"sd": "standard deviation", "skewness": "skewness", "kurtosis": "excess kurtosis"}
_SPREAD = {
    f"{name}_{moment}": f"{words}: {label}"
    for name, words in (("effect", "Workplace effect"), ("composition", "Who works there"))
    for moment, label in _MOMENTS.items()
}
_SORTING = {
    "workplace_share": "The workplace's share of the two variances",
    "sorting": "Correlation of the two",
    "effect_with_rate": "Observed rate: correlation with the workplace effect",
    "composition_with_rate": "Observed rate: correlation with who works there",
}
_CLUSTERING = {
    "deviance": "Observed",
    "deviance_if_equal": "Replicated, if workplaces were alike",
    "deviance_if_fitted": "Replicated, with new effects from the model",
}
_WHO_WORKS_THERE = {
    False: "; whatever they miss about its people counts as the workplace.",
    True: " and, for moves that have them, from its people's frailties. If frail people seek out "
    "the same workplaces, that still counts as the workplace.",
}


class SectionWriter:
    """Writes the summary and the sections, from the model's tables by file name."""

    def __init__(
        self,
        cohort: Cohort,
        draws: pd.DataFrame,
        tables: Mapping[str, pd.DataFrame],
    ) -> None:
        self._cohort, self._observed, self._draws = cohort, cohort.observed, draws
        self._tables = tables
        self._transitions = cohort.observed.transitions
        self._tails = cohort.observed.spec.report.tails
        self._has_frailties = any(t.has_frailties for t in self._transitions)
        statistics = tables["statistics"].itertuples() if "statistics" in tables else ()
        self._statistics = {(row.statistic, row.transition): row for row in statistics}

    def summary(self) -> list[str]:
        """The sentences that open the report."""
        today = self._tables["predictions"].query("group == 'all'").set_index("outcome")
        levels = [
            f"{_shown(today.loc[name, ['mean', 'lower', 'upper']])} {outcome.phrase}"
            for name, outcome in outcome_labels(self._cohort).items()
            if outcome.phrase
        ]
        horizon = f"{self._cohort.horizon:,.10g} {self._observed.unit}s"
        lines = [f"As things stand, over {horizon}, expect {' and '.join(levels)}."]
        for t in sorted(self._transitions, key=lambda t: -t.event.sum())[:2]:
            words = [*self._drivers(t), *self._frailty_spread(t), *self._workplace_spread(t)]
            if words:
                lines.append(" ".join(words))
        return lines

    def sections(self, curves: Sequence[Curves]) -> list[ReportSection]:
        charts = [
            c.chart(self._axis(t), self._tails)
            for c, t in zip(curves, self._transitions, strict=True)
        ]
        sections = [
            self._states(),
            self._hazards(),
            *([self._workplaces()] if "workplaces" in self._tables else []),
            ReportSection(
                title="How well the model fits",
                text="Dots are Aalen-Johansen estimates, or one less Kaplan-Meier where a state "
                "has one exit. Rows are halved by the risk that their covariates imply. The "
                "model's curve takes other exits as observed.",
                charts=charts,
                tables=self._statistic_table(
                    "How unevenly moves fall across workplaces (deviance per workplace)",
                    _CLUSTERING,
                ),
            ),
        ]
        if "maxima" in self._tables:
            sections.append(specifications_section(self._observed, self._draws, self._tables))
        return sections

    def _axis(self, t: Transition) -> str:
        clock = "as given" if self._observed.is_calendar(t) else "in the spell"
        return f"{self._observed.unit.title()}s, {clock}"

    def _rows_of(self, table: str, t: Transition) -> pd.DataFrame:
        return self._tables[table][self._tables[table]["transition"] == t.name]

    def _hazard_ratios(self, t: Transition) -> np.ndarray:
        """The hazard ratios, terms x (median, lower, upper)."""
        draws = self._draws[[t.named(HAZARD, term) for term in t.terms]].to_numpy()
        return np.exp(np.clip(np.quantile(draws, [0.5, *self._tails], axis=0).T, -200, 200))

    def _drivers(self, t: Transition) -> list[str]:
        """A sentence on the clearest hazard ratios, if the transition has covariates."""
        if not t.terms:
            return []
        ratios, logs = self._hazard_ratios(t), np.log(self._hazard_ratios(t))
        order = np.argsort(-np.abs(logs[:, 0]) / np.maximum(logs[:, 2] - logs[:, 1], 1e-300))
        clear = [k for k in order if logs[k, 1] * logs[k, 2] > 0][:_MOST_TOLD]
        glossary = Glossary.of(self._observed.rows, self._observed.spec.report.labels)
        told = "; ".join(f"{glossary.term(t.terms[k])}, {_shown(ratios[k])}" for k in clear)
        move = f"For {t.name}" if t.prefix else "For the event"
        return [
            f"{move}, the clearest hazard ratios are: {told}."
            if told
            else f"{move}, no covariate has a clear effect."
        ]

    def _frailty_spread(self, t: Transition) -> list[str]:
        if not t.has_frailties:
            return []
        draws = 100 * np.sqrt(self._draws[t.named(PERSON, "")])
        spread = _percent([draws.mean(), *np.quantile(draws, self._tails)])
        return [f"Beyond the covariates, people's own rates have a standard deviation of {spread}."]

    def _workplace_spread(self, t: Transition) -> list[str]:
        if ("effect_sd", t.name) not in self._statistics:
            return []
        spread, share = (
            _percent([100 * row.mean, 100 * row.lower, 100 * row.upper])
            for row in (self._statistics[name, t.name] for name in ("effect_sd", "workplace_share"))
        )
        text = f"Workplace effects on {t.name} have a standard deviation of {spread}"
        other = "who works there" if t.has_frailties else "the covariates"
        rest = f"; they, and not {other}, make {share} of the differences between workplaces"
        return [f"{text}{rest if t.terms or t.has_frailties else ''}."]

    def _states(self) -> ReportSection:
        observed, histories = self._observed, self._observed.histories
        moves = [
            observed.count @ ((histories.state == t.origin) & (histories.to == t.destination))
            for t in self._transitions
        ]
        labels = [FEW if observed.spec.report.hides(n) else f"{n:,.0f}" for n in moves]
        arrows = [
            Arrow(source=t.origin, target=t.destination, label=label)
            for t, label in zip(self._transitions, labels, strict=True)
        ]
        table = self._tables["predictions"]
        series: list[Series] = []
        path = table[
            table["group"].str.startswith("time=") & ~table["group"].isin(self._cohort.groups)
        ]
        only_absence = observed.is_recurrent and observed.absence
        for k in observed.absence if only_absence else range(len(observed.states)):
            rows = path[path["outcome"] == f"share[{observed.states[k]}]"]
            x = rows["group"].str.removeprefix("time=").astype(float)
            values = 100 * rows.iloc[:, 2:]
            series.append(_series(observed.states[k], x, values, colour=len(series)))
        today = table.query("group == 'all'").set_index("outcome")[["mean", "lower", "upper"]]
        levels = []
        for name, outcome in outcome_labels(self._cohort).items():
            if outcome.unit == "share":
                levels.append([f"{outcome.label}, %", _shown(today.loc[name] * 100)])
            else:
                levels.append([outcome.label, _shown(today.loc[name])])
        return ReportSection(
            title="States and moves",
            diagram=Diagram(title="Moves in the data", nodes=observed.states, arrows=arrows),
            charts=[
                Chart(
                    title="Predicted share in a state",
                    x_axis=f"{observed.unit.title()}s from the start",
                    y_axis="% of all who start",
                    series=series,
                )
            ],
            tables=[
                Table(title="Predicted, as things stand", columns=["", "Estimate"], rows=levels)
            ],
        )

    def _hazards(self) -> ReportSection:
        text = (
            "A hazard ratio of 1.2 means a rate a fifth higher for one unit more. "
            "Baselines are for the average covariates and workplace."
        )
        if self._has_frailties:
            text += " Where people have frailties, ratios and baselines are at a given frailty."
        return ReportSection(
            title="What drives each move",
            text=text,
            ratios=[self._ratios(t) for t in self._transitions if t.terms],
            charts=[self._baseline(t) for t in self._transitions],
        )

    def _ratios(self, t: Transition) -> Ratios:
        values = self._hazard_ratios(t).tolist()
        return Ratios(title=t.name, axis="Hazard ratio", labels=t.terms, values=values)

    def _baseline(self, t: Transition) -> Chart:
        rows = self._rows_of("baselines", t)
        x = rows[["start", "stop"]].to_numpy().ravel()
        values = rows[["hazard", "hazard_lower", "hazard_upper"]].iloc[np.arange(len(x)) // 2]
        return Chart(
            title=f"Baseline: {t.name}",
            x_axis=self._axis(t),
            y_axis=f"Hazard a {self._observed.unit}",
            series=[_series("", x, values)],
            log_x=bool(x[0] >= 0 and x[-1] > 60 * x[1]),
            log_y=bool(0 < 20 * values["hazard"].min() < values["hazard"].max()),
        )

    def _workplaces(self) -> ReportSection:
        charts, observed = [], self._observed
        workplace_people = np.column_stack([observed.cluster, observed.person])
        first = np.unique(workplace_people, axis=0, return_index=True)[1]
        small = observed.spec.report.hides(
            np.bincount(observed.cluster[first], observed.count[first])
        )
        for t in self._transitions:
            rows = self._rows_of("workplaces", t)
            if len(rows := rows[~small[: len(rows)]].sort_values("effect")):
                ranks = np.unique(np.linspace(0, len(rows) - 1, _MOST_RANKS).round().astype(int))
                series = _series(
                    "", ranks + 1, rows.iloc[ranks][["effect", "lower", "upper"]], style="bars"
                )
                words = {"x_axis": "Workplaces, by rank", "y_axis": "Hazard, against the average"}
                charts.append(Chart(title=t.name, series=[series], reference=1, **words))
        terms = self._observed.regression.names if self._observed.regression else []
        regression = {f"regression[{term}]": term for term in terms}
        regression["explained"] = "Share of variance explained"
        tables = [
            *self._statistic_table("The spread across workplaces, around a mean of 1", _SPREAD),
            *self._statistic_table("Workplace against sorting", _SORTING),
            *self._statistic_table(
                "What goes with a high workplace effect (change in its log)", regression
            ),
        ]
        pairs = [[key[1], self._cell(key)] for key in self._statistics if key[0] == "correlation"]
        if pairs:
            title = "Correlation of workplace effects"
            tables.append(Table(title=title, columns=["", "Estimate"], rows=pairs))
        text = (
            "Effects are drawn towards those of similar workplaces, the more so the fewer the "
            "events. 'Who works there' is a workplace's mean relative risk from the covariates"
            f"{_WHO_WORKS_THERE[self._has_frailties]} 'Raw' figures take each "
            "workplace's own ratio of events to expected events, and so overstate the spread."
        )
        if small.any():
            text += f" The charts leave out {counted(small.sum(), 'small workplace')}."
        return ReportSection(
            title="The workplace, or who works there?", text=text, charts=charts, tables=tables
        )

    def _cell(self, key: tuple[str, str]) -> str:
        if (row := self._statistics.get(key)) is None or np.isnan(row.mean):
            return NO_VALUE
        decimals = max(decimals_for(row.upper - row.lower, digits=1), 2)
        raw = "" if np.isnan(row.plug_in) else f"\nraw {figure(row.plug_in, decimals)}"
        return span([row.mean, row.lower, row.upper], decimals, False) + raw

    def _statistic_table(self, title: str, labels: Mapping[str, str]) -> list[Table]:
        first = next(iter(labels))
        moves = [t.name for t in self._transitions if (first, t.name) in self._statistics]
        rows = [[label, *(self._cell((name, m)) for m in moves)] for name, label in labels.items()]
        return [Table(title=title, columns=["", *moves], rows=rows)] if moves else []


def _shown(values: Any) -> str:
    return span(list(values), decimals_for(*values), signed=False)


def _percent(values: list[float]) -> str:
    return span(values, decimals_apart(values, most=1), signed=False).replace(" (", "% (")


def _series(label: str, x: Any, values: pd.DataFrame, **look: Any) -> Series:
    y, lower, upper = values.to_numpy().T.tolist()
    return Series(label=label, x=list(map(float, x)), y=y, lower=lower, upper=upper, **look)
