"""The parts of the report that any mixed logit has."""

import numpy as np
import pandas as pd

from bayeswork.core.formatting import span
from bayeswork.core.records import Table
from bayeswork.families.logit.parameters import Tastes

_MOST_COLUMNS = 5


def correlation_tables(tastes: Tastes, draws: pd.DataFrame, tails: list[float]) -> list[Table]:
    """The triangle below the diagonal, a few columns at a time. None for independent tastes."""
    terms = [tastes.random[k] for k in tastes.correlated]

    def cell(column: int, row: int) -> str:
        if column >= row:
            return ""
        values = draws[terms[column].correlation(terms[row]).name]
        return span([values.mean(), *np.quantile(values, tails)], 2).replace(" (", "\n(")

    tables = []
    for first in range(0, len(terms) - 1, _MOST_COLUMNS):
        columns = range(first, min(first + _MOST_COLUMNS, len(terms) - 1))
        rows = [
            [terms[row].normal_part, *(cell(column, row) for column in columns)]
            for row in range(first + 1, len(terms))
        ]
        heads = ["Taste for", *(terms[column].normal_part for column in columns)]
        tables.append(Table(title="How tastes are correlated", columns=heads, rows=rows))
    return tables
