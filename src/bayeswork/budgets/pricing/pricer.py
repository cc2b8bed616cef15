"""Calls to an engine: each distinct case once, and many cases in each call."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeswork.budgets.pricing.answers import Memory, Sorted
from bayeswork.budgets.pricing.disk_cache import DiskCache
from bayeswork.core import progress
from bayeswork.errors import InputError

Table = Callable[[np.ndarray], pd.DataFrame]  # the engine's input for the cases at these places

_TRIAL, _REPEATED = 500, 20  # cases asked twice as a test: at first, and in each later call
_FEWEST_ROWS, _MOST_ROWS, _MOST_CELLS = 20_000, 500_000, 20_000_000  # in a full call
_SECONDS_A_CALL, _SECONDS_UNSHOWN = 60, 3
_CASES_AHEAD = 2_000_000
_ROUNDING = 1e-6  # some engines work in single precision


class Request(NamedTuple):
    """Distinct cases that the engine is to be asked about."""

    keys: np.ndarray
    known: np.ndarray  # NaN, but for the few that are asked again as a test
    places: np.ndarray
    table: Table


@dataclass
class Rehearsal:
    """What some code would have asked of each engine."""

    requests: dict["Pricer", list[Request]] = field(default_factory=dict)
    cases: int = 0

    def answer(self) -> None:
        while self.requests:
            pricer, requests = self.requests.popitem()
            pricer.answer(requests)


_REHEARSAL: ContextVar[Rehearsal | None] = ContextVar("rehearsal", default=None)


def priced_ahead[T](
    items: Iterable[T], rehearse: Callable[[T], object], enough: float
) -> Iterator[T]:
    """Yields the items, once the engines have priced what many of them need.

    `rehearse` must ask what the caller will ask for that item. It gets zeros for whatever is not
    known yet, so nothing that it works out may be kept. If one item has `enough` cases to be worth
    a call of its own, the rest are not rehearsed.
    """
    rehearsal, ready, is_needed = Rehearsal(), [], True
    for item in items:
        ready.append(item)
        if is_needed:
            before, token = rehearsal.cases, _REHEARSAL.set(rehearsal)
            try:
                rehearse(item)
            finally:
                _REHEARSAL.reset(token)
            is_needed = rehearsal.cases - before < enough
        if rehearsal.cases >= _CASES_AHEAD or not is_needed:
            rehearsal.answer()
            yield from ready
            rehearsal, ready = Rehearsal(), []
    rehearsal.answer()
    yield from ready


class Pricer:
    """Stands between the models and `calculate`, which gives an amount for each row of a table."""

    def __init__(
        self, calculate: Callable[[pd.DataFrame], np.ndarray], title: str, store: Memory | DiskCache
    ) -> None:
        self._calculate, self._title, self._store = calculate, title, store
        self._rows_a_second = self._most_rows = 0.0  # until the trial

    def amounts(self, keys: np.ndarray, table: Table) -> np.ndarray:
        """The engine's amount for each case. `table` takes places in the flattened `keys`."""
        distinct, inverse = np.unique(keys.ravel() + self._store.offset, return_inverse=True)
        places = np.empty(len(distinct), dtype=int)
        places[inverse] = np.arange(len(inverse))
        repeated = _REPEATED
        if len(distinct) and not self._most_rows:
            self._try(distinct[::2][:_TRIAL], table(places[::2][:_TRIAL]))
            repeated = _TRIAL
        amounts = self._store.look_up(distinct)
        is_due, rehearsal = np.isnan(amounts), _REHEARSAL.get()
        if rehearsal:
            rehearsal.cases += keys.size
        if is_due.any():
            if not (rehearsal and self in rehearsal.requests):
                is_due[np.flatnonzero(~is_due)[:repeated]] = True
            request = Request(distinct[is_due], amounts[is_due], places[is_due], table)
            if rehearsal:
                rehearsal.requests.setdefault(self, []).append(request)
                amounts = np.nan_to_num(amounts)
            else:
                amounts[is_due] = self.answer([request])
        return amounts[inverse].reshape(keys.shape)

    def answer(self, requests: list[Request]) -> np.ndarray:
        """Ask the engine, and file its answers. Returns them in order of key."""
        keys, first = np.unique(np.concatenate([r.keys for r in requests]), return_index=True)
        known = np.concatenate([r.known for r in requests])[first]
        places = np.concatenate([r.places for r in requests])[first]
        source = np.repeat(np.arange(len(requests)), [len(r.keys) for r in requests])[first]
        order = np.lexsort([places, source])  # as the models listed them
        amounts, done = np.empty(len(keys)), 0
        is_slow = len(keys) > max(_SECONDS_UNSHOWN * self._rows_a_second, 2 * _TRIAL)
        label = f"Working out {len(keys):,} net incomes"
        with progress.bar(label, len(keys)) if is_slow else nullcontext() as update:
            while done < len(keys):
                size = max(_SECONDS_A_CALL * self._rows_a_second, _FEWEST_ROWS)
                part = order[done : done + int(min(size, self._most_rows))]
                tables = [
                    requests[k].table(places[part[source[part] == k]])
                    for k in np.unique(source[part])
                ]
                amounts[part] = self._call(pd.concat(tables, ignore_index=True))
                self._refuse_changed(known[part], amounts[part])
                new = np.sort(part[np.isnan(known[part])])
                self._file(keys[new], amounts[new])
                done += len(part)
                if update:
                    update(done)
        return np.where(np.isnan(known), amounts, known)

    def _try(self, keys: np.ndarray, table: pd.DataFrame) -> None:
        """A first small call, in no natural order, against which the next one is tested."""
        most_rows = min(_MOST_ROWS, _MOST_CELLS / table.shape[1])
        amounts = self._call(table)
        saved = self._store.look_up(keys)
        if isinstance(self._store, DiskCache) and _differ(saved, amounts).any():
            progress.note(f"Note: {self._title} now gives other answers, so its cache is emptied.")
            self._store.empty()
            saved[:] = np.nan
        self._file(keys[np.isnan(saved)], amounts[np.isnan(saved)])
        self._most_rows = most_rows

    def _call(self, table: pd.DataFrame) -> np.ndarray:
        start, count = time.perf_counter(), len(table)
        with self._store.watching() if isinstance(self._store, DiskCache) else nullcontext():
            amounts = self._calculate(table)
        self._rows_a_second = max(self._rows_a_second, count / (time.perf_counter() - start))
        return amounts

    def _file(self, keys: np.ndarray, amounts: np.ndarray) -> None:
        if (is_number := np.isfinite(amounts)).any():
            self._store.add(Sorted(keys[is_number], amounts[is_number]))

    def _refuse_changed(self, before: np.ndarray, now: np.ndarray) -> None:
        if not (is_changed := _differ(before, now)).any():
            return
        if isinstance(self._store, DiskCache):
            self._store.empty()
        raise InputError(
            f"The results of {self._title} depend on the order of the rows, on the other rows, or "
            f"on something that has changed: of {np.sum(~np.isnan(before)):,} households given to "
            f"it twice, {is_changed.sum():,} got two answers, up to "
            f"{np.abs(now - before)[is_changed].max():,.6g} apart. Make each result depend on its "
            "own row only: turn off any random take-up, or draw it from a column of the data."
        )


def _differ(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Where there was an answer before, and the new one is another."""
    is_known = ~np.isnan(before)
    if not is_known.any():
        return is_known
    size = np.abs(before) + np.median(np.abs(before[is_known]))
    return np.abs(now - before) > _ROUNDING * size
