"""The states of a spell file, and the move that ends each row."""

import re
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bayeswork.data import columns, spellings
from bayeswork.data.labels import says_censored
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, counted, listing
from bayeswork.families.multistate.spec import SpellData

CENSORED = -1
AT_RISK, EVENT = "at risk", "event"  # the states of a study that names none
_MAY_MEAN_NO_MOVE = re.compile(
    r"0+|\W+|-\d+|none|no|n/?a|nan|null|missing|unknown|no.?(event|exit|move)|on.?going|open"
    r"|continu\w+|still\b.*|.*\bcensor\w*.*|end.of.(study|follow.?up|observation|data)"
    r"|lost.to.follow.?up|ltfu|inap\w*|not.applicable",
    re.IGNORECASE,
)


def read_moves(rows: Rows, data: SpellData) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The states, and each row's origin and destination among them."""
    if data.event:
        event = rows.evaluate(data.event, "data.event")
        if (is_other := (event != 0) & (event != 1) & ~np.isnan(event)).any():
            rows.refuse(
                is_other,
                f'data.event: "{data.event}" is neither 0 nor 1',
                f'Which value is the event? Say so, as in "{data.event} == {np.nanmax(event):g}".',
                event,
            )
        return [AT_RISK, EVENT], np.zeros(len(rows), dtype=int), np.where(event == 1, 1, CENSORED)
    origin = _labels(rows, data.state or repr(AT_RISK), "data.state")
    to = _labels(rows, str(data.to), "data.to")
    origins, ends = columns.levels(origin), _destinations(to, data)
    states = list(dict.fromkeys([*origins, *ends]))
    if len(states) > 20:
        raise InputError(
            f"data.state and data.to hold {len(states):,} states, such as {listing(states[:3])}. "
            "Merge them into at most 20."
        )
    _check_spellings(rows, states, origin, to)
    _ask_if_censored(rows, data, [name for name in ends if name not in origins], to, ends)
    index = pd.Index(states, dtype=object)
    destination = np.where(pd.Index(to).isin(ends), index.get_indexer(to), CENSORED)
    return states, index.get_indexer(origin), destination


def _labels(rows: Rows, text: str, key: str) -> np.ndarray:
    return columns.labels(rows.evaluate(text, key, numeric=False))


def _destinations(to: np.ndarray, data: SpellData) -> list[str]:
    stated = {label.casefold() for label in data.censored}
    return [n for n in columns.levels(to) if n.casefold() not in stated and not says_censored(n)]


def _ask_if_censored(
    rows: Rows, data: SpellData, exits: list[str], to: np.ndarray, ends: list[str]
) -> None:
    """A study that states data.censored has answered."""
    if "censored" in data.model_fields_set:
        return
    for name in exits:
        if not _MAY_MEAN_NO_MOVE.fullmatch(name) or name in (data.absorbing or ()):
            continue
        remedy = f'If it means no move, set data.censored = ["{name}"]; if it is a state, [].'
        if name == "0" and not pd.Index(to).isin(ends).all():  # censoring has another mark
            rows.note(f"0 in data.to is taken as a state. {remedy}")
        else:
            rows.refuse(to == name, f"data.to is '{name}', which nobody is seen in,", remedy)


def _check_spellings(rows: Rows, states: list[str], origin: np.ndarray, to: np.ndarray) -> None:
    counts = pd.Series(np.concatenate([origin, to])).value_counts()
    if alike := spellings.alike(states):
        rarest = min(alike, key=counts.get)
        rows.refuse(
            (origin == rarest) | (to == rarest),
            f"The states {spellings.quoted(alike)} {spellings.DIFFERENCE}: see '{rarest}'",
            "Use one spelling.",
        )
    for name in (name for name in states if counts[name] <= 3 and not re.search(r"\d", name)):
        common = [other for other in states if counts[other] >= 5 * counts[name]]
        for close in get_close_matches(name, common, n=1, cutoff=0.75):
            rows.note(
                f"The state '{name}' occurs only {counted(counts[name], 'time')}. Is it '{close}'?"
            )
