"""Values that stand for no value: the study's own codes, labelled codes and error cells."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayeswork.data import columns, dates
from bayeswork.data.labels import ERROR_CELLS, READER_NOTES, UNDECLARED, VALUE_LABELS
from bayeswork.errors import counted

Declared = Sequence[str] | Mapping[str, Sequence[str]]
NOT_AVAILABLE = "#N/A"
_ERROR = (
    r"#(?:REF!|DIV/0!|VALUE!|NAME\?|NUM!|SPILL!|CALC!|ERROR!|#{3,}|WERT!|BEZUG!|VERDI!|VALEUR!)"
    r"|Err:\d{3}"
)
_SAYS_MISSING = re.compile(
    r"[\W\d]*(item |unit |system |user )?(missing|n\.?i\.?u\b|n/a\b|inap|unknown|refus(ed|al)"
    r"|not (in (the )?universe|applicable|available|answered|asked|stated|ascertained|reported"
    r"|known|specified)|(do(es)? not|don.?t|doesn.?t) (know|apply)|no (answer|response|data"
    r"|information)|non.?response|(valid|legitimate) skip|prefer not|dk ?/|out of universe"
    r"|keine angabe|trifft nicht zu|uoppgitt|vet ikke|ne sait pas|sans objet)",
    re.IGNORECASE,
)


def settle_gaps(frame: pd.DataFrame, declared: Declared) -> None:
    """Empties the declared values, and records those that are refused if the model reads them."""
    attrs, frame.attrs = dict(frame.attrs), {}
    errors, undeclared, notes = dict(attrs.get(ERROR_CELLS, {})), {}, []
    for place, name in enumerate(frame.columns):
        own = _declared_for(str(name), declared)
        labels = attrs.get(VALUE_LABELS, {}).get(name, {})
        codes = [*(own or []), *(code for code, label in labels.items() if label in (own or []))]
        if codes and (is_gap := _is_among(frame.iloc[:, place], codes)).any():
            frame.isetitem(place, frame.iloc[:, place].mask(is_gap))
            notes.append(f"data.missing empties {counted(is_gap.sum(), 'cell')} of '{name}'.")
        found = {**errors.get(name, {}), **_error_texts(frame.iloc[:, place])}
        errors[name] = {row: text for row, text in found.items() if text not in codes}
        suspects = {code: text for code, text in labels.items() if _SAYS_MISSING.match(text)}
        if own is None or not isinstance(declared, Mapping):
            undeclared[name] = suspects
        elif own:  # a column's own list is complete, but a code may have been overlooked
            notes += [
                f"Column '{name}' also has {code} ('{text}'), which data.missing does not list."
                for code, text in suspects.items()
                if _is_among(frame.iloc[:, place], [code]).any()
            ]
    notes = [*attrs.get(READER_NOTES, []), *notes]
    frame.attrs = attrs | {ERROR_CELLS: errors, UNDECLARED: undeclared, READER_NOTES: notes}


def _declared_for(name: str, declared: Declared) -> Sequence[str] | None:
    if not isinstance(declared, Mapping):
        return declared
    folded = {key.strip().casefold(): codes for key, codes in declared.items()}
    return folded.get(name.strip().casefold())


def _is_among(column: pd.Series, codes: Sequence[str]) -> np.ndarray:
    numbers = pd.to_numeric(pd.Series(codes), errors="coerce").dropna()
    if pd.api.types.is_numeric_dtype(column):
        return columns.tidy(column).isin(numbers).to_numpy()
    places, text = columns.distinct(column)
    found = text.isin(codes)
    if not columns.is_verbatim(column):
        found |= pd.to_numeric(text, errors="coerce").isin(numbers)
    days = [dates.literal(code) for code in codes if dates.is_literal(code)]
    if days and dates.look_like_dates(text.to_numpy(dtype=object)):
        found |= np.isin(dates.parse(text.to_numpy(dtype=object)).local, days)
    return found.to_numpy()[places]


def _error_texts(column: pd.Series) -> dict[int, str]:
    """As a spreadsheet leaves them in a file that it exports."""
    if column.dtype.kind != "O":
        return {}
    places, text = columns.distinct(column)
    rows = np.flatnonzero(text.str.fullmatch(f"(?:{_ERROR})").to_numpy(dtype=bool)[places])
    return dict(zip(rows.tolist(), text.iloc[places[rows]], strict=True))
