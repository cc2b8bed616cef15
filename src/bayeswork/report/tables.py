"""The report's tables."""

import re
from collections.abc import Iterator
from typing import Any, Literal

import pandas as pd

from bayeswork.core.formatting import NO_VALUE, decimals_for, figure, percent_decimals, span
from bayeswork.core.records import PublishedComparison, Table, Unit
from bayeswork.errors import listing
from bayeswork.inference.diagnostics import effective_draws
from bayeswork.policy.groups import ALL
from bayeswork.report.wording import Wording

_FIRST_STEP = {
    "wage": "Log wage",
    "wage_sd": "Spread of log wages",
    "wage_scale": "Scale of log wages",
    "wage_factor": "Weight of a person's own wage factor",
    "selection": "Selection into work",
}

_LONGEST_ADDED = 30  # entries of a variable
_FACTORS = (
    (
        "design_effect",
        "Design effect",
        "The design effect is the factor by which the way of sampling raises the variance.",
    ),
    (
        "first_step_effect",
        "First step",
        "The error of the wage equations raises the variance by the factor under First step.",
    ),
)


def elasticities(wording: Wording) -> Table:
    simulation, table = wording.simulation, wording.elasticities
    rows, shown = [], []
    for name, outcome in simulation.outcomes.items():
        found = table[(table["group"] == ALL) & (table["outcome"] == name)].set_index("cause")
        if outcome.headline and outcome.unit in ("share", "hours") and len(found):
            figures = found.loc[
                list(simulation.causes), ["elasticity", "lower", "upper"]
            ].to_numpy()
            today = wording.level(found["baseline"].iloc[0], outcome.unit)
            cells = [span(list(v), percent_decimals(*v), False) for v in figures]
            if len(cells) > 3:  # too wide for one line
                cells = [cell.replace(" (", "\n(") for cell in cells]
            rows.append([outcome.label, today, *cells])
            shown.append(name)
    return Table(
        title="Percent change from a rise of 1% in",
        columns=["", "Today", *simulation.causes.values()],
        rows=rows,
        note=wording.caution(shown),
    )


def scenario(wording: Wording, name: str, part: Literal["headline", "more", "welfare"]) -> Table:
    effects, rows, shown = wording.effects, [], []
    for row in effects[(effects["scenario"] == name) & (effects["group"] == ALL)].itertuples():
        outcome = wording.simulation.outcomes[row.outcome]
        own = "welfare" if outcome.is_welfare else "headline" if outcome.headline else "more"
        if own == part and outcome.unit != "rate":
            unit = {"share": " points", "money": f" {wording.record.currency}".rstrip()}
            percent = [row.percent, row.percent_lower, row.percent_upper]
            cells = [
                NO_VALUE if outcome.is_part else wording.level(row.baseline, outcome.unit),
                wording.change(row) + unit.get(outcome.unit, ""),
                span(percent, percent_decimals(*percent)),
                wording.chance_of_rise(name, row.outcome),
            ]
            if outcome.is_welfare and outcome.is_part and outcome.unit != "money":
                cells[1:] = [_level_span(wording, row, outcome.unit), NO_VALUE, NO_VALUE]
            rows.append([outcome.label, *cells])
            shown.append(row.outcome)
    record = next(s for s in wording.simulation.scenarios if s.name == name)
    note = record.welfare_note if part == "welfare" else ""
    return Table(
        title="Who gains" if part == "welfare" else "",
        columns=["", record.against, "Change", "Change in %", "Chance of a rise"],
        rows=rows,
        note=f"{note} {wording.caution(shown)}".strip(),
    )


def _level_span(wording: Wording, row: Any, unit: Unit) -> str:
    values = [wording.scale(unit) * v for v in (row.change, row.change_lower, row.change_upper)]
    is_share = unit == "share"
    text = span(values, 1 if is_share else 2, signed=False)
    return text.replace(" (", "% (") if is_share else text


def over_time(wording: Wording, name: str) -> Table | None:
    """From the first moment with any change to the long run."""
    simulation, effects = wording.simulation, wording.effects
    timed = [outcome for outcome, label in simulation.outcomes.items() if label.timed]
    rows = effects[(effects["scenario"] == name) & effects["outcome"].isin(timed)]
    changed = set(rows["group"][rows["change"].abs() > 1e-9])
    moments = [moment for moment in simulation.timeline if moment in changed]
    if not moments:
        return None
    periods = [moment for moment in moments if moment.startswith("period=")]
    shown = list(dict.fromkeys([moments[0], *periods[-1:], *moments[-3:-2], moments[-1]]))
    cells = {(row.outcome, row.group): wording.change(row) for row in rows.itertuples()}
    return Table(
        title="Change in the number of people, over time",
        columns=["", *map(wording.group, shown)],
        rows=[
            [simulation.outcomes[o].label, *(cells[o, moment] for moment in shown)] for o in timed
        ],
        note="A period counts the people seen in it; later steps also count those who left sooner.",
    )


def comparison(wording: Wording, entry: PublishedComparison) -> Table:
    has_stated = any(row.stated is not None for row in entry.rows)
    rows = []
    for row in (row for row in entry.rows if row.group not in wording.hidden):
        outcome = wording.simulation.outcomes[row.outcome]
        relative = entry.kind in ("elasticity", "percent")
        scale = 1 if relative else wording.scale(outcome.unit)
        decimals = 2 if relative or outcome.unit == "number" else 1 if scale == 100 else 0
        label = outcome.label + (", %" if scale == 100 else "")
        figures = [row.published, *([] if row.stated is None else [row.stated])]
        rows.append(
            [
                label if row.group == ALL else f"{wording.group(row.group)}: {label}",
                *(figure(scale * value, decimals) for value in figures),
                span([scale * value for value in row.fitted], decimals, signed=False),
            ]
        )
    columns = ["", "Published", *(["At the stated parameters"] if has_stated else []), "Fitted"]
    return Table(title=entry.title, columns=columns, rows=rows)


def estimates(wording: Wording, summary: pd.DataFrame) -> Table:
    """The study's own parameters."""
    stated, labels = wording.record.stated, wording.record.labels
    summary, rows = summary[summary["parameter"].isin(labels)], []
    for name, (cells, decimals) in zip(summary["parameter"], _estimated(summary), strict=True):
        truth = [figure(stated[name], decimals) if name in stated else ""] if stated else []
        rows.append([labels[name], *truth, *cells])
    columns = ["", *(["Stated"] if stated else []), "Estimate", "Effective draws", "R-hat"]
    note = "Effective draws are the smaller of bulk and tail ESS."
    for name, title, meaning in _FACTORS if "design_effects" in wording.tables else ():
        factors = wording.tables["design_effects"][name]
        if (factors - 1).abs().max() > 1e-6:
            rows = [[*row, figure(factor, 2)] for row, factor in zip(rows, factors, strict=True)]
            columns, note = [*columns, title], f"{note} {meaning}"
    return Table(title="", columns=columns, rows=rows, note=note)


def added(wording: Wording, summary: pd.DataFrame) -> Table:
    """The variables of an extension. A long one may be by person, so it is not shown."""
    summary = summary[~summary["parameter"].isin(wording.record.labels)]
    variable = summary["parameter"].str.replace(r"\[.*", "", regex=True)
    is_long = variable.map(variable.value_counts()) > _LONGEST_ADDED
    pairs = zip(summary["parameter"][~is_long], _estimated(summary[~is_long]), strict=True)
    return Table(
        title="Added to the model",
        columns=["", "Estimate", "Effective draws", "R-hat"],
        rows=[[name, *cells] for name, (cells, _) in pairs],
        note=f"summary.csv also has {listing(variable[is_long].unique())}."
        if is_long.any()
        else "",
    )


def _estimated(summary: pd.DataFrame) -> Iterator[tuple[list[str], int]]:
    """For each row, its estimate, effective draws and R-hat; and the decimals of the first."""
    for row in summary.assign(ess=effective_draws(summary)).itertuples():
        if row.lower == row.upper and pd.isna(row.r_hat):
            decimals = decimals_for(row.mean)
            yield [figure(row.mean, decimals), "fixed", ""], decimals
            continue
        decimals = decimals_for(row.upper - row.lower, digits=2, most=12)
        estimate = span([row.mean, row.lower, row.upper], decimals, signed=False)
        yield [estimate, figure(row.ess, 0), figure(row.r_hat, 3)], decimals


def first_step(table: pd.DataFrame) -> Table:
    rows = [
        [
            _first_step_label(name),
            *(figure(v, decimals_for(se, digits=2, most=12)) for v in (estimate, se)),
        ]
        for name, estimate, se in table.itertuples(index=False)
    ]
    return Table(
        title="",
        columns=["", "Estimate", "Standard error"],
        rows=rows,
        note="The standard errors ignore that any selection term is itself estimated.",
    )


def _first_step_label(name: str) -> str:
    block, inside = re.fullmatch(r"(\w+)(?:\[(.*)\])?", name, re.S).groups()  # type: ignore[union-attr]
    label = _FIRST_STEP.get(block, block)
    return f"{label}: {inside.replace('Intercept', 'constant')}" if inside else label
