"""Rows of a spell file, linked into spells and checked against each other."""

from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.data.times import tied
from bayeswork.errors import InputError, counted, listing, suggest
from bayeswork.families.multistate.ends import Spans, read_spans
from bayeswork.families.multistate.spec import SpellData
from bayeswork.families.multistate.states import CENSORED, read_moves


@dataclass(frozen=True)
class Histories:
    """Every array is by row."""

    person: np.ndarray
    state: np.ndarray
    to: np.ndarray  # CENSORED where the row ends without a move
    start: np.ndarray
    stop: np.ndarray
    entered: np.ndarray  # when the row's spell began, on the same clock
    spell: np.ndarray  # rising within a person
    is_first: np.ndarray  # in the person's first spell
    states: list[str] = field(default_factory=list)
    is_calendar: bool = False  # whether the times as given can differ from those in the spell
    is_dated: bool = False

    def __getitem__(self, kept: np.ndarray) -> Self:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return replace(self, **{k: v[kept] for k, v in values.items() if isinstance(v, np.ndarray)})


def read_histories(rows: Rows, data: SpellData) -> Histories:
    """Leaves out what `keep` rejects and rows that cannot be placed, and refuses contradictions."""
    everything = rows.subsample()
    if data.keep:
        rows.keep(data.keep, "data.keep")
    spans, timed = _spans(rows, data), rows.positions
    if data.event:
        _settle_empty_events(rows, data.event, spans.is_cut)
    chain = whole = _Chain(rows, data, spans[np.searchsorted(timed, rows.positions)])
    if data.keep and data.person and (data.state or data.spell):
        # A spell's clock also runs through its rows that are not kept.
        with suppress(InputError):  # `keep` may be there to get rid of such rows
            whole = _Chain(everything, data, _spans(everything, data, is_strict=False))
    chain.check(set(whole.origins))
    histories = chain.histories()
    if whole is not chain:
        wider = whole.histories()[np.searchsorted(everything.positions, rows.positions)]
        entered = np.minimum(histories.entered, wider.entered)
        histories = replace(histories, entered=entered, is_first=wider.is_first)
    if histories.is_dated:
        zero = histories.start.min()
        rows.audit.notes.append(f"Dates are days since {pd.Timestamp(zero, unit='D'):%Y-%m-%d}.")
        times = {name: getattr(histories, name) - zero for name in ("start", "stop", "entered")}
        histories = replace(histories, **times)
    is_empty = histories.stop == histories.start
    rows.leave_out(is_empty & (histories.to != CENSORED), "it ends in a move but has no length")
    histories = histories[~is_empty | (histories.to == CENSORED)]
    is_empty = histories.stop == histories.start
    rows.leave_out(is_empty, "it has no length")
    return histories[~is_empty]


def _spans(rows: Rows, data: SpellData, *, is_strict: bool = True) -> Spans:
    for key in ("person", "state", "spell", "start"):
        if text := getattr(data, key):
            rows.require(text, f"data.{key}")
    return read_spans(rows, data, read_moves(rows, data)[2] != CENSORED, is_strict)


def _settle_empty_events(rows: Rows, text: str, is_cut: np.ndarray) -> None:
    """Leaving out spells whose exit is blank because they have none would raise every hazard."""
    event, expression = rows.evaluate(text, "data.event"), rows.parse(text, "data.event")
    is_empty = np.isnan(event) & ~is_cut
    if expression.is_column and (event == 0).any():
        rows.leave_out(is_empty, f"column '{expression.names[0]}' is missing")
    elif empty := is_empty.sum():
        rows.audit.notes.append(
            f'data.event "{text}" is empty in {counted(empty, "row")}, taken as censored. If the '
            "outcome is unknown there, leave those out with data.keep."
        )


class _Chain:
    """Each person's rows in order. Its arrays are in that order too."""

    def __init__(self, rows: Rows, data: SpellData, spans: Spans) -> None:
        self._rows, self._data, self._is_dated = rows, data, spans.is_dated
        self._states, state, to = read_moves(rows, data)
        to = np.where(spans.is_cut, CENSORED, to)
        self.origins = [self._states[k] for k in np.unique(state)]
        start, stop = tied(spans.start, spans.stop + data.last_day_counts)
        person = rows.identify(data.person, "data.person") if data.person else np.arange(len(rows))
        number = np.zeros(len(rows))
        if data.spell:
            number = rows.evaluate(data.spell, "data.spell", numeric=False)
            if number.dtype == object and columns.not_numbers(number).any():
                number = rows.identify(data.spell, "data.spell")
            number = pd.to_numeric(number)
        order = np.lexsort([stop, start, number, person])
        later_spell = (np.diff(person[order]) == 0) & (np.diff(number[order]) != 0)
        self._restarts = not data.start or bool(
            later_spell.any() and (start[order][1:][later_spell] == 0).all()
        )
        if not self._restarts:
            order = np.lexsort([number, stop, start, person])
        elif not data.spell:
            order = np.lexsort([to, stop, state, person])
        self._order = order
        self._person, self._number = person[order], number[order]
        self._state, self._to = state[order], to[order]
        self._start, self._stop = start[order], stop[order]
        self._same_person = np.diff(self._person, prepend=-1) == 0
        same_number = self._same_person & (self._number == np.roll(self._number, 1))
        self._same_clock = (
            self._same_person & bool(data.start) & (same_number | (not self._restarts))
        )
        self._touches = self._same_clock & (self._start == np.roll(self._stop, 1))
        if self._restarts and data.spell and len(self.origins) > 1:
            self._touches |= self._same_person & (self._number == np.roll(self._number, 1) + 1)
        self._repeats = same_number & bool(data.spell) & (not data.start)
        stays = (np.roll(self._to, 1) == CENSORED) & (self._state == np.roll(self._state, 1))
        self._continues = stays & same_number & (bool(data.spell) | self._touches)

    def histories(self) -> Histories:
        spell = np.cumsum(~self._continues) - 1
        entered = self._start[~self._continues][spell] * (not self._restarts)
        first = spell[~self._same_person][np.cumsum(~self._same_person) - 1]
        return Histories(
            person=self._by_row(self._person),
            state=self._by_row(self._state),
            to=self._by_row(self._to),
            start=self._by_row(self._start),
            stop=self._by_row(self._stop),
            entered=self._by_row(entered),
            spell=self._by_row(spell),
            is_first=self._by_row(spell == first),
            states=self._states,
            is_calendar=not self._restarts,
            is_dated=self._is_dated,
        )

    def check(self, origins: set[str]) -> None:
        """`origins` are the states that anyone in the whole file is ever in."""
        data, moved = self._data, np.roll(self._to, 1) != CENSORED
        self._refuse(
            self._stop < self._start,
            "data.stop is before data.start" if data.start else "data.stop is a negative duration",
            "Correct the times, or leave those rows out with data.keep.",
        )
        self._refuse(
            self._to == self._state,
            "data.to is the state that the row is already in",
            "Leave it empty where a spell goes on. For events that recur, use data.event.",
        )
        latest = pd.Series(self._stop).groupby(np.cumsum(~self._same_clock)).cummax().to_numpy()
        self._refuse(
            self._same_clock & (self._start < np.roll(latest, 1)) & (self._stop > self._start),
            "A person's spells overlap",
            "Merge or correct them. If each spell's time starts at 0, set data.spell.",
        )
        self._refuse(
            self._repeats,
            "A person has two durations for one data.spell",
            "Number the spells apart, or give data.start if one spell has several rows.",
        )
        if data.to:
            self._check_exits(origins, moved)
            self._refuse(
                self._touches & moved & (self._state != np.roll(self._to, 1)),
                "The state is not the one that the row before moved to",
                "Correct data.state or data.to.",
            )
        self._describe(moved)

    def _check_exits(self, origins: set[str], moved: np.ndarray) -> None:
        final = self._data.absorbing
        for name in final or ():
            if name not in self._states:
                advice = suggest(name, self._states)
                raise InputError(f"data.absorbing: there is no state '{name}'. {advice}")
        if final is None:  # a file of one state's spells says nothing of what lies between them
            final = [name for name in self._states if name not in origins and len(origins) > 1]
        is_final = np.isin(self._states, final)
        exits = (self._to != CENSORED) & is_final[self._to]
        if self._data.start or self._data.spell:
            after = self._same_person & np.roll(exits, 1)
        else:
            after = exits & (np.bincount(self._person, exits)[self._person] > 1)
        self._refuse(
            after | is_final[self._state],
            f"A spell follows an absorbing exit ({listing(final)})",
            "Correct the history. If people can come back, list the truly final states in "
            "data.absorbing, which may be [].",
        )

    def _describe(self, moved: np.ndarray) -> None:
        notes, data = self._rows.audit.notes, self._data
        if self._restarts and data.start:
            notes.append("Every later spell starts at 0, so times are taken as time in the spell.")
        gap = (self._start - np.roll(self._stop, 1))[self._same_clock & ~self._touches]
        if (gaps := gap[gap > 0]).size:
            notes.append(
                f"Histories have {counted(len(gaps), 'gap')}, in which nobody is at risk. "
                + ("A spell goes on after one only if data.spell does." if data.state else "")
            )
            if (gaps == 1).mean() > 0.5 and not data.last_day_counts:
                notes.append(
                    "Most gaps are exactly 1. If data.stop is the last day of a spell, rather "
                    "than the first of the next, set data.last_day_counts = true."
                )
        unrecorded = self._touches & ~moved & (self._state != np.roll(self._state, 1))
        if unrecorded.any():
            notes.append(
                f"In {counted(unrecorded.sum(), 'case')} a censored row is followed at once by "
                "another state. These are not counted as moves; if they are, fill in data.to."
            )

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        found = np.empty_like(values)
        found[self._order] = values
        return found

    def _refuse(self, where: np.ndarray, problem: str, remedy: str) -> None:
        self._rows.refuse(self._by_row(where), problem, remedy)
