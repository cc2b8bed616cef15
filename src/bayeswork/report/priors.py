"""The report's part on the priors."""

from collections.abc import Mapping

import pandas as pd

from bayeswork.core.formatting import decimals_for, figure, span
from bayeswork.core.records import Check, Table
from bayeswork.errors import listing
from bayeswork.policy.priors import POWERS
from bayeswork.report.wording import Wording

_SENSITIVE, _MOST_ROWS = 0.5, 30  # standard deviations for a doubling of the priors' power


def assess(
    wording: Wording, results: Mapping[str, pd.DataFrame]
) -> tuple[list[Table], list[Check]]:
    parts = [
        part(wording, results[name])
        for name, part in (("prior_predictions", _predictions), ("sensitivity", _sensitivity))
        if len(results.get(name, ()))
    ]
    return [table for table, _ in parts], [check for _, check in parts]


def _predictions(wording: Wording, found: pd.DataFrame) -> tuple[Table, Check]:
    rows, outside = [], []
    for label, seen, *expected in found.itertuples(index=False):
        decimals, label = decimals_for(seen), wording.glossary(label)
        rows.append([label, figure(seen, decimals), span(expected, decimals, signed=False)])
        if not expected[1] <= seen <= expected[2]:
            outside.append(f"'{label}'")
    table = Table(
        title="What the priors expect before seeing the choices or moves",
        columns=["", "Observed", f"Median, and {wording.interval} range"],
        rows=rows,
        note="Weak priors give wide ranges that hold the observed figures.",
    )
    name = "The priors allow data like these"
    if not outside:
        text = "Each summary of the data lies within the range that the priors expect."
        return table, Check(name=name, verdict="passed", text=text)
    text = f"The priors do not expect the observed {listing(outside, 4)}. Review [priors]."
    return table, Check(name=name, verdict="caution", text=text)


def _sensitivity(wording: Wording, found: pd.DataFrame) -> tuple[Table, Check]:
    simulation, rows = wording.simulation, []
    found = found.loc[found["shift"].abs().nlargest(_MOST_ROWS).index.sort_values()]
    for row in found.itertuples():
        outcome = simulation.outcomes[row.outcome]
        if row.kind == "elasticity":
            cause = simulation.causes.get(row.scenario) or simulation.cause_words.get(row.scenario)
            label, scale = (
                f"Elasticity to {cause[0].lower() + cause[1:] if cause else row.scenario}",
                1.0,
            )
        else:
            label, scale = row.scenario, wording.scale(outcome.unit)
        values = [scale * value for value in (row.estimate, row.weaker, row.stronger)]
        cells = [figure(value, decimals_for(*values), signed=True) for value in values]
        label = f"{label}: {outcome.label}{(', points' if scale != 1 else '')}"
        rows.append([label, *cells, figure(row.shift, 2, signed=True)])
    table = Table(
        title="The headline effects under weaker and stronger priors",
        columns=["", "As fitted", "Weaker", "Stronger", "Shift"],
        rows=rows,
        note=f"The priors are raised to the powers {POWERS[0]} and {POWERS[1]}. The shift is what "
        "a doubling of their strength does, in standard deviations of the effect.",
    )
    name, worst = "The effects do not hang on the priors", found["shift"].abs().to_numpy()
    if worst.max() < _SENSITIVE:
        text = f"Priors twice as strong move none by over {worst.max():.2f} standard deviations."
        return table, Check(name=name, verdict="passed", text=text)
    text = (
        f"Priors twice as strong would move '{rows[worst.argmax()][0]}' by {worst.max():.1f} "
        "standard deviations. State the priors when you quote it, and try others."
    )
    return table, Check(name=name, verdict="caution", text=text)
