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
from bayeswork.families.multistate.maxima import few_groups
from bayeswork.families.multistate.outcomes import outcome_labels
from bayeswork.families.multistate.specifications import kind_of
from bayeswork.families.multistate.transitions import HAZARD, PERSON, Transition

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
_ONE_PERSON = " Where people have frailties, ratios and baselines are at a given frailty."
_WHO_WORKS_THERE = {
    False: "; whatever they miss about its people counts as the workplace.",
    True: " and, for moves that have them, from its people's frailties. If frail people seek out "
    "the same workplaces, that still counts as the workplace.",
}
_SIDE_BY_SIDE = {
    ("cox", "none"): "Cox, pooled",
    ("constant", "fixed"): "I: constant,\nfixed effects",
    ("piecewise", "fixed"): "II: piecewise,\nfixed effects",
    ("cox", "fixed"): "Cox,\nfixed effects",
    ("cox", "stratified"): "III: Cox,\nstratified",
    ("constant", "none"): "Constant, pooled",
    ("piecewise", "none"): "Piecewise, pooled",
}


class SectionWriter:
    def __init__(
        self,
        cohort: Cohort,
        draws: pd.DataFrame,
        tables: Mapping[str, pd.DataFrame],
    ) -> None:
        self._cohort, self._observed, self._draws = cohort, cohort.observed, draws
        self._tables = tables
        self._transitions, self._tails = (
            cohort.observed.transitions,
            cohort.observed.spec.report.tails,
        )
        self._has_people = any(t.has_people for t in self._transitions)
        statistics = tables["statistics"].itertuples() if "statistics" in tables else ()
        self._statistics = {(row.statistic, row.transition): row for row in statistics}

    def summary(self) -> list[str]:
        today = self._tables["predictions"].query("group == 'all'").set_index("outcome")
        levels = [
            f"{_shown(today.loc[name, ['mean', 'lower', 'upper']])} {outcome.phrase}"
            for name, outcome in outcome_labels(self._cohort).items()
            if outcome.phrase
        ]
        horizon = f"{self._cohort.horizon:,.10g} {self._observed.unit}s"
        lines = [f"As things stand, over {horizon}, expect {' and '.join(levels)}."]
        for t in sorted(self._transitions, key=lambda t: -t.event.sum())[:2]:
            words = [*self._drivers(t), *self._people(t), *self._spread(t)]
            lines += [" ".join(words)] if words else []
        return lines

    def sections(self, curves: Sequence[Curves]) -> list[ReportSection]:
        charts = [
            c.chart(self._axis(t), self._tails)
            for c, t in zip(curves, self._transitions, strict=True)
        ]
        sections = [
            self._states(),
            ReportSection(
                title="What drives each move",
                text="A hazard ratio of 1.2 means a rate a fifth higher for one unit more. "
                "Baselines are for the average covariates and workplace."
                + _ONE_PERSON
                * self._has_people,
                ratios=[self._ratios(t) for t in self._transitions if t.terms],
                charts=[self._baseline(t) for t in self._transitions],
            ),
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
        return [*sections, self._specifications()] if "maxima" in self._tables else sections

    def _axis(self, t: Transition) -> str:
        clock = "as given" if self._observed.is_calendar(t) else "in the spell"
        return f"{self._observed.unit.title()}s, {clock}"

    def _of(self, table: str, t: Transition) -> pd.DataFrame:
        return self._tables[table][self._tables[table]["transition"] == t.name]

    def _hazard_ratios(self, t: Transition) -> np.ndarray:
        """Terms x (median, lower, upper)."""
        draws = self._draws[[t.named(HAZARD, term) for term in t.terms]].to_numpy()
        return np.exp(np.clip(np.quantile(draws, [0.5, *self._tails], axis=0).T, -200, 200))

    def _drivers(self, t: Transition) -> list[str]:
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

    def _people(self, t: Transition) -> list[str]:
        if not t.has_people:
            return []
        draws = 100 * np.sqrt(self._draws[t.named(PERSON, "")])
        spread = _percent([draws.mean(), *np.quantile(draws, self._tails)])
        return [f"Beyond the covariates, people's own rates have a standard deviation of {spread}."]

    def _spread(self, t: Transition) -> list[str]:
        if ("effect_sd", t.name) not in self._statistics:
            return []
        spread, share = (
            _percent([100 * row.mean, 100 * row.lower, 100 * row.upper])
            for row in (self._statistics[name, t.name] for name in ("effect_sd", "workplace_share"))
        )
        text = f"Workplace effects on {t.name} have a standard deviation of {spread}"
        other = "who works there" if t.has_people else "the covariates"
        rest = f"; they, and not {other}, make {share} of the differences between workplaces"
        return [f"{text}{rest if t.terms or t.has_people else ''}."]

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
        for k in (
            observed.absence
            if observed.is_recurrent and observed.absence
            else range(len(observed.states))
        ):
            rows = path[path["outcome"] == f"share[{observed.states[k]}]"]
            x, values = (
                rows["group"].str.removeprefix("time=").astype(float),
                100 * rows.iloc[:, 2:],
            )
            series.append(_series(observed.states[k], x, values, colour=len(series)))
        today = table.query("group == 'all'").set_index("outcome")[["mean", "lower", "upper"]]
        levels = [
            [
                o.label + ", %" * (o.unit == "share"),
                _shown(today.loc[name] * (100 if o.unit == "share" else 1)),
            ]
            for name, o in outcome_labels(self._cohort).items()
        ]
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

    def _ratios(self, t: Transition) -> Ratios:
        values = self._hazard_ratios(t).tolist()
        return Ratios(title=t.name, axis="Hazard ratio", labels=t.terms, values=values)

    def _baseline(self, t: Transition) -> Chart:
        rows = self._of("baselines", t)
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
        posts = np.column_stack([observed.cluster, observed.person])
        first = np.unique(posts, axis=0, return_index=True)[1]
        small = observed.spec.report.hides(
            np.bincount(observed.cluster[first], observed.count[first])
        )
        for t in self._transitions:
            rows = self._of("workplaces", t)
            if len(rows := rows[~small[: len(rows)]].sort_values("effect")):
                ranks = np.unique(np.linspace(0, len(rows) - 1, _MOST_RANKS).round().astype(int))
                series = _series(
                    "", ranks + 1, rows.iloc[ranks][["effect", "lower", "upper"]], style="bars"
                )
                words = {"x_axis": "Workplaces, by rank", "y_axis": "Hazard, against the average"}
                charts.append(Chart(title=t.name, series=[series], reference=1, **words))
        terms = self._observed.regression.names if self._observed.regression else []
        regression = {f"regression[{term}]": term for term in terms} | {
            "explained": "Share of variance explained"
        }
        pairs = [[key[1], self._cell(key)] for key in self._statistics if key[0] == "correlation"]
        return ReportSection(
            title="The workplace, or who works there?",
            text="Effects are drawn towards those of similar workplaces, the more so the fewer the "
            "events. 'Who works there' is a workplace's mean relative risk from the covariates"
            f"{_WHO_WORKS_THERE[self._has_people]} 'Raw' figures take each "
            "workplace's own ratio of events to expected events, and so overstate the spread."
            + f" The charts leave out {counted(small.sum(), 'small workplace')}."
            * bool(small.any()),
            charts=charts,
            tables=[
                *self._statistic_table("The spread across workplaces, around a mean of 1", _SPREAD),
                *self._statistic_table("Workplace against sorting", _SORTING),
                *self._statistic_table(
                    "What goes with a high workplace effect (change in its log)", regression
                ),
                *[
                    Table(
                        title="Correlation of workplace effects",
                        columns=["", "Estimate"],
                        rows=pairs,
                    )
                ]
                * bool(pairs),
            ],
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

    def _specifications(self) -> ReportSection:
        tables, details = [], []
        for t in self._transitions:
            if t.terms:
                tables.append(self._errors(t))
                details.append(self._side_by_side(t))
            if "tests" in self._tables and len(tests := self._of("tests", t)):
                rows = [
                    [
                        r.null[0].upper() + r.null[1:],
                        r.test,
                        figure(r.statistic, 1),
                        figure(r.df, 0),
                        figure(r.p, 3),
                    ]
                    for r in tests.itertuples()
                ]
                columns = ["Hypothesis", "Test", "Statistic", "Degrees of freedom", "p"]
                details.append(Table(title=f"Tests: {t.name}", columns=columns, rows=rows))
        return ReportSection(
            title="Other standard errors and specifications",
            text="These are maximum likelihood estimates. Where sandwich errors by workplace are "
            "much larger than the intervals suggest, name the workplace in data.psu. The tests "
            "assume many events in each workplace; likelihood ratios, also independence and no "
            "survey weights." + " The other specifications have no frailties." * self._has_people,
            tables=tables,
            details=details,
        )

    def _maximum(self, t: Transition, kind: tuple[str, str]) -> pd.DataFrame:
        """By term; NaN where that specification has no estimate."""
        rows = self._of("maxima", t)
        rows = rows[(rows["baseline"] == kind[0]) & (rows["clusters"] == kind[1])]
        return rows.set_index("parameter").reindex([t.named(HAZARD, term) for term in t.terms])

    def _errors(self, t: Transition) -> Table:
        found, data, rows = self._maximum(t, kind_of(t)), self._observed.spec.data, []
        for term, row in zip(t.terms, found.itertuples(), strict=True):
            draws = self._draws[row.Index]
            figures = (draws.mean(), draws.std(), row.estimate, row.se, row.robust_se)
            rows.append(
                [term, *(figure(v, decimals_for(draws.std(), digits=2, most=9)) for v in figures)]
            )
        by = t.settings.robust_by or data.cluster or data.person or "row"
        note = f"Sandwich errors are by {by}. {few_groups(self._observed, t)}"
        return Table(
            title=f"Log hazard ratios: {t.name}",
            columns=[
                "",
                "Posterior mean",
                "Posterior sd",
                "Maximum likelihood",
                "Plain error",
                "Sandwich error",
            ],
            rows=rows,
            note=note if found["se"].notna().any() else "The likelihood alone has no maximum.",
        )

    def _side_by_side(self, t: Transition) -> Table:
        found = {label: self._maximum(t, kind) for kind, label in _SIDE_BY_SIDE.items()}
        found = dict([item for item in found.items() if item[1]["se"].notna().any()][:5])
        rows = [
            [
                term,
                *(_with_error(*rows.iloc[k][["estimate", "robust_se"]]) for rows in found.values()),
            ]
            for k, term in enumerate(t.terms)
        ]
        title = f"Maximum likelihood, with sandwich errors: {t.name}"
        return Table(title=title, columns=["", *found], rows=rows)


def _shown(values: Any) -> str:
    return span(list(values), decimals_for(*values), signed=False)


def _percent(values: list[float]) -> str:
    return span(values, decimals_apart(values, most=1), signed=False).replace(" (", "% (")


def _with_error(estimate: float, se: float) -> str:
    decimals = decimals_for(se, digits=2, most=9)
    return (
        NO_VALUE if np.isnan(estimate) else f"{figure(estimate, decimals)} ({figure(se, decimals)})"
    )


def _series(label: str, x: Any, values: pd.DataFrame, **look: Any) -> Series:
    y, lower, upper = values.to_numpy().T.tolist()
    return Series(label=label, x=list(map(float, x)), y=y, lower=lower, upper=upper, **look)
