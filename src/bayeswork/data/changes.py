"""Rows with some columns set anew by a scenario."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, suggest


def changed(
    rows: Rows, changes: Mapping[str, str], key: str, among: np.ndarray | None = None
) -> Rows:
    """Every expression reads the columns as they were. Rows outside `among` keep their values."""
    result, among = rows.subsample(), np.ones(len(rows), dtype=bool) if among is None else among
    for name, text in changes.items():
        seen, where = rows.every_value(name, key), f"{key}.{name}"
        if seen.dtype == object and text.isdigit() and text not in columns.levels(seen):
            padded = [code for code in columns.levels(seen) if code.lstrip("0") == text.lstrip("0")]
            text = padded[0] if len(padded) == 1 else text
        if seen.dtype == object and text in columns.levels(seen):
            values = np.full(len(rows), text, dtype=object)
        elif seen.dtype == object and text.isidentifier() and not rows.has(text):
            problem = f"{where}: the column is never '{text}'"
            rows.refuse(among, problem, suggest(text, columns.levels(seen)))
        elif text.lstrip().startswith("+"):
            rise = f"{name} + {text.strip(' +')}"
            raise InputError(f'{where}: "{text}" would be the value, not a rise. Write "{rise}".')
        else:
            text = {"yes": "1", "no": "0"}.get(text.casefold(), text)
            values = rows.evaluate(text, where, numeric=seen.dtype != object, among=among)
        absent = columns.missing(values) & among
        rows.refuse(absent, f'{where}: "{text}" is missing', "Give a value.")
        values = np.where(among, values, rows.column(name, key, numeric=False))
        place = columns.find(rows.frame, name, key, rows.audit.source)
        is_text = pd.api.types.infer_dtype(values) == "string"
        is_verbatim = is_text and columns.is_verbatim(rows.frame.iloc[:, place])
        result.frame.isetitem(place, pd.array(values, columns.VERBATIM) if is_verbatim else values)
    return result
