"""The groups of people for which effects are reported."""

from collections.abc import Mapping

import numpy as np

from bayeswork.core.spec import Reporting
from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError

ALL, INCOME_DECILE = "all", "net_income_decile"
_MOST_LEVELS = 60


def deciles(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """1 to 10 by weight. Equal values share a decile, so the order of rows does not matter."""
    _, rank = np.unique(np.round(values, 10), return_inverse=True)
    mass = np.bincount(rank, weights)
    middle = (np.cumsum(mass) - mass / 2) / mass.sum()
    return np.floor(10 * middle[rank]) + 1


def find_groups(
    rows: Rows,
    report: Reporting,
    derived: Mapping[str, np.ndarray],
    among: np.ndarray | slice = slice(None),
) -> dict[str, np.ndarray]:
    """Who is in each group. `derived` holds the model's own variables, the default for `by`.

    `among` picks the row that stands for each person.
    """

    def evaluate(text: str, key: str, numeric: bool) -> np.ndarray:
        def lookup(name: str, numbers: bool) -> np.ndarray:
            return derived[name] if name in derived else rows.column(name, key, numbers)

        expression = rows.parse(text, key)
        expression.check_labels(lambda name: lookup(name, False))
        return np.broadcast_to(expression.evaluate(lookup, numeric=numeric), len(rows))[among]

    groups = {ALL: np.ones(len(rows), dtype=bool)[among]}
    for name, text in report.groups.items():
        if name == ALL:
            raise InputError(f"report.groups: '{ALL}' is the whole sample. Use another name.")
        groups[name] = np.nan_to_num(evaluate(text, f"report.groups.{name}", True)) != 0
        if not groups[name].any():
            raise InputError(f"report.groups: nobody is in '{name}' (\"{text}\"). Widen it.")
    for text in list(derived) if report.by is None else report.by:
        labels = columns.labels(evaluate(text, "report.by", False))
        levels = columns.levels(labels)
        if len(levels) > _MOST_LEVELS:
            raise InputError(
                f'report.by: "{text}" takes {len(levels):,} values. Band it into at most '
                f'{_MOST_LEVELS}, as "10 * floor(age / 10)" does for age.'
            )
        groups |= {f"{text}={level}": labels == level for level in levels}
        if columns.missing(labels).any():
            groups[f"{text}=(missing)"] = columns.missing(labels)
    return groups
