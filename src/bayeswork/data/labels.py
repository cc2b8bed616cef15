"""What a reader leaves in a frame's `attrs`, and the use of value labels in place of codes."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayeswork.data import columns

READER_NOTES = "bayeswork notes"  # what it had to assume
ALL_COLUMNS = "bayeswork columns"  # those not read too
COLUMN_LABELS = "bayeswork column labels"
VALUE_LABELS = "bayeswork value labels"  # by column, then by code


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
