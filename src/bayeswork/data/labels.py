"""What a reader leaves in a frame's `attrs`, and the use of value labels in place of codes."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayeswork.data import columns

READER_NOTES = "bayeswork notes"  # what it had to assume
ALL_COLUMNS = "bayeswork columns"  # those not read too
COLUMN_LABELS = "bayeswork column labels"
VALUE_LABELS = "bayeswork value labels"  # by column, then by code
TIME_UNITS = "bayeswork time units"  # of the columns that count days, months and so on
ERROR_CELLS = "bayeswork error cells"  # by column, then by position: #REF! and the like
CODES = "bayeswork codes"  # the columns of a text file whose digits are kept as written
SINGLE_PRECISION = "bayeswork single precision"  # the columns that were stored in 32 bits
UNDECLARED = "bayeswork undeclared"  # by column, the codes whose labels say that they are missing


def use_value_labels(
    frame: pd.DataFrame, names: Sequence[str], is_named: Callable[[str], bool]
) -> None:
    """For columns of one set of categories, such as a spell's origin and destination.

    Codes stay, unless the study names a label or the columns give one code different meanings.
    """
    folded, known = {name.strip().casefold() for name in names}, frame.attrs.get(VALUE_LABELS, {})
    maps = {name: known[name] for name in frame if name.casefold() in folded and name in known}
    pairs = {pair for words in maps.values() for pair in words.items()}
    disagree = len({code for code, _ in pairs}) < len(pairs)
    if not disagree and not any(is_named(label) for _, label in pairs):
        return
    for name in (name for name in frame if name.casefold() in folded):
        words = maps.get(name) or dict(pairs)
        repeated = pd.Series(words).duplicated(keep=False)
        words = {
            code: f"{text} ({code})" if repeated[code] else text for code, text in words.items()
        }
        codes = pd.Series(columns.labels(columns.values(frame[name])), frame.index, dtype="str")
        frame[name] = np.where(codes.isin(list(words)), codes.map(words), codes)
        note = f"Column '{name}' is read by its value labels, not its codes."
        frame.attrs.setdefault(READER_NOTES, []).append(note)


def says_censored(label: str) -> bool:
    return bool(re.fullmatch(r"(right.?)?cens(or(ed|ing)?)?\.?", label, re.IGNORECASE))
