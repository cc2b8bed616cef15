"""A publication's figures beside the model's."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayeswork.core.records import PublishedComparison, PublishedRow
from bayeswork.core.spec import Published
from bayeswork.errors import InputError, suggest

Tables = tuple[pd.DataFrame, pd.DataFrame]  # effects and elasticities


@dataclass(frozen=True)
class Outline:
    """The names that findings will have."""

    scenarios: list[str]
    causes: list[str]
    outcomes: list[str]
    groups: list[str]


def check_published(entries: Sequence[Published], outline: Outline) -> None:
    for entry in entries:
        for kind, names, known in (
            ("scenario", [entry.scenario], outline.scenarios),
            ("elasticity", [entry.elasticity], outline.causes),
            ("outcome", entry.outcomes, outline.outcomes),
            ("group", entry.groups, outline.groups),
        ):
            for name in names:
                if name is not None and name not in known:
                    raise InputError(
                        f"published '{entry.title}': there is no {kind} '{name}'. "
                        + suggest(name, known)
                    )


def compare(entry: Published, fitted: Tables, stated: Tables | None) -> PublishedComparison:
    """`stated` holds the results at the parameters that synthetic data were drawn from."""
    ours, at_stated = _figures(entry, fitted), stated and _figures(entry, stated)
    rows = [
        PublishedRow(
            outcome=outcome,
            group=group,
            published=value,
            fitted=ours[outcome, group],
            stated=at_stated[outcome, group][0] if at_stated else None,
        )
        for group, values in entry.groups.items()
        for outcome, value in zip(entry.outcomes, values, strict=True)
        if (outcome, group) in ours
    ]
    kind = "change" if entry.scenario else "elasticity" if entry.elasticity else "baseline"
    return PublishedComparison(
        title=entry.title, kind="percent" if entry.percent else kind, rows=rows
    )


def _figures(entry: Published, tables: Tables) -> dict[tuple[str, str], list[float]]:
    """The mean, and its interval where the tables have one."""
    effects, elasticities = tables
    if entry.scenario:
        rows = effects[effects["scenario"] == entry.scenario].dropna(subset="change")
        figure = "percent" if entry.percent else "change"
        columns = [figure, f"{figure}_lower", f"{figure}_upper"]
    elif entry.elasticity:
        rows = elasticities[elasticities["cause"] == entry.elasticity]
        columns = ["elasticity", "lower", "upper"]
    else:
        rows = pd.concat([elasticities, effects]).drop_duplicates(["outcome", "group"])
        columns = ["baseline"]
    keys = zip(rows["outcome"], rows["group"], strict=True)
    return dict(zip(keys, rows[columns].to_numpy().tolist(), strict=True))
