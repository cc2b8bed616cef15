"""Values that would give a wrong number if read as they stand. Only those in use are refused."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeswork.data import columns, dates, spellings
from bayeswork.data.expressions import Expression
from bayeswork.data.gaps import NOT_AVAILABLE
from bayeswork.data.labels import ERROR_CELLS, UNDECLARED
from bayeswork.errors import listing

if TYPE_CHECKING:
    from bayeswork.data.rows import Rows

_EMPTY_IS_AN_OUTCOME = ("data.to", "data.event", "data.chosen")
# States are checked together, and in an identifier letter case may matter.
_CHECKED_APART = (
    *("data.state", "data.to"),
    *("data.person", "data.situation", "data.spell", "hazard.robust_by"),
)
_MOST_NAMES = 50_000  # more were not typed by people


def remedy_for_text(stray: np.ndarray) -> str:
    if len(stray) and any(mark in str(stray[0]) for mark in ".,") and str(stray[0])[0].isdigit():
        return 'Write plain numbers; or, for a text file, set data.decimal to "." or ",".'
    return "Write plain numbers, and leave a missing value empty or list it in data.missing."


def refuse_error_cells(rows: "Rows", name: str, key: str, among: np.ndarray | None) -> None:
    """#N/A is a spreadsheet's word for missing, so it passes where a gap is counted as one."""
    for origin, fills in rows.origins(name):
        if errors := rows.labels.get(ERROR_CELLS, {}).get(origin):
            texts = pd.Series(errors, dtype=object).reindex(rows.positions).to_numpy()
            _refuse_errors(rows, name, key, texts, fills & (True if among is None else among))


def _refuse_errors(
    rows: "Rows", name: str, key: str, texts: np.ndarray, among: np.ndarray | bool
) -> None:
    is_error = ~columns.missing(texts) & ((texts != NOT_AVAILABLE) | (key in _EMPTY_IS_AN_OUTCOME))
    is_error &= among
    if is_error.any():
        rows.refuse(
            is_error,
            f"{key}: column '{name}' has a spreadsheet's error",
            "Correct those cells. If they are meant to be empty, set "
            f"data.missing = {_as_toml(pd.unique(texts[is_error]).tolist())}.",
            texts,
        )


def check_missing_codes(rows: "Rows", expression: Expression, result: np.ndarray) -> None:
    """A code that the file labels as missing would otherwise count as -9 years of schooling."""
    origins = [(name, *origin) for name in expression.names for origin in rows.origins(name)]
    for name, origin, fills in origins:
        if not (known := rows.labels.get(UNDECLARED, {}).get(origin)):
            continue
        column = rows.frame.iloc[:, columns.find(rows.frame, name, expression.key, "the data")]
        codes, is_filter = columns.labels(columns.values(column)), expression.key.endswith("keep")
        is_used = pd.Series(codes).isin(list(known)).to_numpy() & ~columns.missing(result) & fills
        if is_filter:
            is_used = is_used & (result != 0)
        if not (found := columns.levels(codes[is_used])):
            continue
        problem = f"column '{name}' has " + listing(f"{c} ('{known[c]}')" for c in found)
        key = origin if origin.isidentifier() and origin.isascii() else f'"{origin}"'
        remedy = (
            f"If that means missing, set data.missing = {{ {key} = {_as_toml(found)} }}; if it is "
            f"a real value, {{ {key} = [] }}."
        )
        # Surveys label no hours or no income as 'not applicable'.
        is_nothing = found == ["0"] and expression.key.startswith("data.")
        if is_filter or is_nothing or expression.calls("where", "max", "clip", "C"):
            rows.note(f"The {problem}, used as it stands. {remedy}")
        else:
            rows.refuse(is_used, f"{expression.key}: {problem}", remedy)


def check_spellings(rows: "Rows", expression: Expression, result: np.ndarray) -> None:
    """'North' and 'NORTH' would be two regions."""
    if result.dtype != object or expression.key in _CHECKED_APART or dates.look_like_dates(result):
        return
    labels = pd.factorize(result)[1]
    if len(labels) > _MOST_NAMES or not (alike := sorted(spellings.alike(list(labels)))):
        return
    problem = f"{expression.key}: {spellings.quoted(alike)} {spellings.DIFFERENCE}"
    usual = max(alike, key=lambda label: (result == label).sum())
    rows.refuse(
        pd.Series(result).isin(alike).to_numpy() & (result != usual),
        problem,
        "Use one spelling in the data, or names that differ more if they are not the same.",
        result,
    )


def note_letter_case(rows: "Rows", identifiers: pd.Index, key: str) -> None:
    is_repeated = identifiers.str.lower().duplicated(keep=False)
    if is_repeated.any():
        first = identifiers[is_repeated][0]
        alike = spellings.quoted(identifiers[identifiers.str.lower() == first.lower()])
        rows.note(f"{key}: {alike} differ only in letter case, and are kept apart.")


def _as_toml(codes: list[str]) -> str:
    is_number = [code.lstrip("-").isdigit() and str(int(code)) == code for code in codes]
    cells = (code if plain else f'"{code}"' for code, plain in zip(codes, is_number, strict=True))
    return f"[{', '.join(cells)}]"
