"""The section of the report on sandwich errors, other specifications and their tests."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeswork.core.formatting import NO_VALUE, decimals_for, figure
from bayeswork.core.records import ReportSection, Table
from bayeswork.families.multistate.maxima import few_groups
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.parameters import HAZARD
from bayeswork.families.multistate.specifications import Kind, kind_of
from bayeswork.families.multistate.transitions import Transition

_MOST_COLUMNS = 5
_SIDE_BY_SIDE = {
    ("cox", "none"): "Cox, pooled",
    ("constant", "fixed"): "I: constant,\nfixed effects",
    ("piecewise", "fixed"): "II: piecewise,\nfixed effects",
    ("cox", "fixed"): "Cox,\nfixed effects",
    ("cox", "stratified"): "III: Cox,\nstratified",
    ("constant", "none"): "Constant, pooled",
    ("piecewise", "none"): "Piecewise, pooled",
}


def specifications_section(
    observed: Observed, draws: pd.DataFrame, tables: Mapping[str, pd.DataFrame]
) -> ReportSection:
    """Writes the section from the tables "maxima" and, if there is one, "tests"."""
    errors, details = [], []
    for t in observed.transitions:
        if t.terms:
            errors.append(_errors(observed, t, draws, tables["maxima"]))
            details.append(_side_by_side(t, tables["maxima"]))
        if "tests" in tables:
            tests = tables["tests"][tables["tests"]["transition"] == t.name]
            if len(tests):
                details.append(_tests(t, tests))
    text = (
        "These are maximum likelihood estimates. Where sandwich errors by workplace are "
        "much larger than the intervals suggest, name the workplace in data.psu. The tests "
        "assume many events in each workplace; likelihood ratios, also independence and no "
        "survey weights."
    )
    if any(t.has_frailties for t in observed.transitions):
        text += " The other specifications have no frailties."
    return ReportSection(
        title="Other standard errors and specifications", text=text, tables=errors, details=details
    )


def _tests(t: Transition, tests: pd.DataFrame) -> Table:
    rows = []
    for test in tests.itertuples():
        hypothesis = test.null[0].upper() + test.null[1:]
        figures = figure(test.statistic, 1), figure(test.df, 0), figure(test.p, 3)
        rows.append([hypothesis, test.test, *figures])
    columns = ["Hypothesis", "Test", "Statistic", "Degrees of freedom", "p"]
    return Table(title=f"Tests: {t.name}", columns=columns, rows=rows)


def _estimates(t: Transition, maxima: pd.DataFrame, kind: Kind) -> pd.DataFrame:
    """One specification's estimates by term; NaN where it has none."""
    baseline, clusters = kind
    rows = maxima[maxima["transition"] == t.name]
    rows = rows[(rows["baseline"] == baseline) & (rows["clusters"] == clusters)]
    return rows.set_index("parameter").reindex([t.named(HAZARD, term) for term in t.terms])


def _errors(observed: Observed, t: Transition, draws: pd.DataFrame, maxima: pd.DataFrame) -> Table:
    """The posterior of each coefficient beside its maximum, with plain and sandwich errors."""
    estimates, rows = _estimates(t, maxima, kind_of(t)), []
    for term, row in zip(t.terms, estimates.itertuples(), strict=True):
        values = draws[row.Index]
        figures = (values.mean(), values.std(), row.estimate, row.se, row.robust_se)
        decimals = decimals_for(values.std(), digits=2, most=9)
        rows.append([term, *(figure(value, decimals) for value in figures)])
    data = observed.spec.data
    by = t.settings.robust_by or data.cluster or data.person or "row"
    note = f"Sandwich errors are by {by}. {few_groups(observed, t)}"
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
        note=note if estimates["se"].notna().any() else "The likelihood alone has no maximum.",
    )


def _side_by_side(t: Transition, maxima: pd.DataFrame) -> Table:
    """The coefficients under the first few specifications that have a maximum."""
    columns: dict[str, pd.DataFrame] = {}
    for kind, label in _SIDE_BY_SIDE.items():
        estimates = _estimates(t, maxima, kind)
        if estimates["se"].notna().any() and len(columns) < _MOST_COLUMNS:
            columns[label] = estimates[["estimate", "robust_se"]]
    rows = [
        [term, *(_with_error(*column.iloc[k]) for column in columns.values())]
        for k, term in enumerate(t.terms)
    ]
    title = f"Maximum likelihood, with sandwich errors: {t.name}"
    return Table(title=title, columns=["", *columns], rows=rows)


def _with_error(estimate: float, se: float) -> str:
    if np.isnan(estimate):
        return NO_VALUE
    decimals = decimals_for(se, digits=2, most=9)
    return f"{figure(estimate, decimals)} ({figure(se, decimals)})"
