"""Data with a row for each choice, seen as a row for each alternative."""

import re
from copy import copy
from typing import Self

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.labels import VALUE_LABELS
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, counted, listing
from bayeswork.families.mixed_logit.spec import SEPARATORS, ChoiceData, LogitSpec

Sources = dict[int, list[int]]  # by alternative: the positions of an attribute's columns
_FEW = 10  # alternatives


class LongRows(Rows):
    """`frame` is long. All else is of the user's own table: the audit, the labels of rows,
    `original`, `positions` and `used`. So messages and saved runs speak of that table.
    """

    def __init__(self, wide: Rows, spec: LogitSpec) -> None:
        vars(self).update(vars(wide))
        self.wide, self._data = wide, spec.data
        self.names_of_alternatives = list(spec.data.codes)
        size = len(self.names_of_alternatives)
        self.positions = np.repeat(wide.positions, size)
        self.alternative = np.tile(np.arange(size), len(wide))
        self._columns = [str(name).strip() for name in wide.frame]
        self._attributes = self._find_attributes()
        self.unread = [*wide.unread, *(a for n in wide.unread for a in spec.data.attributes_of(n))]
        shared = self._shared(str(spec.model_dump()).casefold())
        self.frame = self._stacked(shared)
        # So that a shared column has one position in both tables.
        order = list(dict.fromkeys([*shared, *range(len(self._columns))]))
        self.original, self._places = wide.original.iloc[:, order], np.argsort(order).tolist()

    def take(self, among: np.ndarray | slice) -> Self:
        rows = copy(self)
        vars(rows).update(vars(super().take(among)), alternative=self.alternative[among])
        return rows

    def column(
        self, name: str, key: str, numeric: bool = True, among: np.ndarray | None = None
    ) -> np.ndarray:
        values = super().column(name, key, numeric, among)
        if self._is_alternative(name):
            del self.used[name]
        elif sources := self.sources(name):
            del self.used[name]
            self.used |= {self._columns[own[0]]: self._places[own[0]] for own in sources.values()}
            self._check_attribute(name, sources, key)
        return values

    def origins(self, name: str) -> list[tuple[str, np.ndarray | bool]]:
        if sources := self.sources(name):
            names = self.wide.frame.columns
            return [(names[own[0]], self.alternative == k) for k, own in sources.items()]
        return super().origins(name)

    def every_value(self, name: str, key: str) -> np.ndarray:
        if self._is_alternative(name):
            return columns.values(pd.Series(self.names_of_alternatives))
        if sources := self.sources(name):
            return columns.values(self._interleaved(self.wide.original, sources))
        return super().every_value(name, key)

    def written(self, text: str, key: str) -> np.ndarray:
        if self._is_alternative(text):
            return np.array(self.names_of_alternatives, dtype=object)[self.alternative]
        return super().written(text, key)

    def refuse(
        self, where: np.ndarray, problem: str, remedy: str, shown: np.ndarray | None = None
    ) -> None:
        if where.any() and self._reads_attribute(problem):
            first = self.alternative[where.argmax()]
            where, problem = where & (self.alternative == first), self._spelled(problem, first)
        super().refuse(self._once(where), problem, remedy, shown)

    def leave_out(self, where: np.ndarray, reason: str) -> None:
        """Only a choice that loses all of its alternatives is a row left out."""
        gone = self._once(~np.isin(self.positions, self.positions[~where]))
        if thinned := len(np.unique(self.positions[where])) - gone.sum():
            self.audit.notes.append(
                f"Some alternatives are left out of {counted(thinned, 'row')}, because {reason}."
            )
        stays = ~where | gone
        self.frame, self.positions = self.frame[stays], self.positions[stays]
        self.alternative = self.alternative[~where]
        super().leave_out(gone[stays], reason)

    def leave_out_choices(self, where: np.ndarray, reason: str) -> None:
        """Whole rows, each under the name of the first column at fault."""
        faults = self.positions[where], self.alternative[where]
        for k in np.unique(faults[1]):
            lost = np.isin(self.positions, faults[0][faults[1] == k])
            self.leave_out(lost, self._spelled(reason, k))

    def sources(self, name: str) -> Sources:
        """Empty unless this names an attribute."""
        return self._attributes.get(name.strip("` ").casefold(), {})

    def lacks(self, name: str) -> np.ndarray:
        """By row: whether this is an attribute that its alternative has no column for."""
        sources = self.sources(name)
        return ~np.isin(self.alternative, list(sources)) & bool(sources)

    def source_names(self, name: str) -> dict[int, str]:
        return {k: self._columns[own[0]] for k, own in self.sources(name).items()}

    def picked(self) -> np.ndarray:
        """By row: the alternative that data.chosen names; -1 for none of them, NaN if missing."""
        text, key = self._data.chosen, "data.chosen"
        values, written = self.evaluate(text, key, numeric=False), self.written(text, key)
        meanings = {name.casefold(): m for name, m in self.labels.get(VALUE_LABELS, {}).items()}
        words = meanings.get(text.strip("`").casefold(), {})
        known: dict[str, int] = {}
        for k, (name, code) in enumerate(self._data.codes.items()):
            # Some published sets write "choice2" for alternative 2.
            known |= {f"{text}{mark}{name}".casefold(): k for mark in SEPARATORS}
            known |= {code.casefold(): k}
        as_read = pd.Series(columns.labels(values))
        forms = (pd.Series(written), as_read, as_read.map(words))
        found = pd.Series(np.nan, as_read.index)
        for form in forms:
            found = found.fillna(form.astype("str").str.casefold().map(known).astype(float))
        return np.where(columns.missing(values), np.nan, found.fillna(-1))

    def _find_attributes(self) -> dict[str, Sources]:
        found: dict[str, Sources] = {}
        for position, name in enumerate(self._columns):
            for attribute, k in self._data.attributes_of(name).items():
                found.setdefault(attribute, {}).setdefault(k, []).append(position)
        plain = {name.casefold() for name in self._columns}
        if self._data.alternative.casefold() in plain:
            raise InputError(
                f"{self.audit.source} has a column '{self._data.alternative}' already. If it has "
                "a row for each alternative, remove data.alternatives; otherwise give "
                "data.alternative another name, by which formulas will know the alternatives."
            )
        # Beside `age`, `age2` is its square rather than an attribute of alternative 2.
        size, person = len(self.names_of_alternatives), _identifiers(self._data)
        return {
            name: sources
            for name, sources in found.items()
            if name not in plain or (len(sources) == size and name not in person)
            if not self._is_alternative(name)
        }

    def _shared(self, study_text: str) -> list[int]:
        """The positions of the columns that are repeated for every alternative."""
        size = len(self.names_of_alternatives)
        # Repeating every attribute's columns would take memory in the square of the alternatives.
        spent = {
            position
            for sources in self._attributes.values()
            if len(sources) == size > _FEW
            for positions in sources.values()
            for position in positions
            if self._columns[position].casefold() not in study_text
        }
        return [
            position
            for position, name in enumerate(self._columns)
            if position not in spent and not self.sources(name)
        ]

    def _stacked(self, positions: list[int]) -> pd.DataFrame:
        wide, size = self.wide.frame, len(self.names_of_alternatives)
        shared = wide.iloc[np.repeat(np.arange(len(wide)), size), positions]
        own = {name: self._interleaved(wide, sources) for name, sources in self._attributes.items()}
        own[self._data.alternative] = pd.Series(self.written(self._data.alternative, "data"))
        long = pd.concat([shared.reset_index(drop=True), pd.DataFrame(own)], axis=1)
        return long.set_axis(shared.index)

    def _interleaved(self, wide: pd.DataFrame, sources: Sources) -> pd.Series:
        size = len(self.names_of_alternatives)
        parts = [wide.iloc[:, own[0]] for own in sources.values()]
        if len({part.dtype for part in parts}) > 1:  # or True and 1 would end as two labels
            parts = [columns.tidy(part) for part in parts]
        places = np.concatenate([size * np.arange(len(wide)) + k for k in sources])
        return pd.concat(parts).set_axis(places).reindex(range(size * len(wide)))

    def _check_attribute(self, name: str, sources: Sources, key: str) -> None:
        for k, own in sources.items():
            if len(own) > 1:
                raise InputError(
                    f"{key}: {listing(self._columns[position] for position in own)} could each be "
                    f"the {name} of '{self.names_of_alternatives[k]}'. Rename all but one."
                )
        if name.casefold() in map(str.casefold, self._columns):
            raise InputError(
                f"{key}: '{name}' could be the column of that name, or stand for "
                f"{listing(self.source_names(name).values(), 3)}. Rename the single column."
            )

    def _is_alternative(self, name: str) -> bool:
        return name.strip().casefold() == self._data.alternative.casefold()

    def _once(self, where: np.ndarray) -> np.ndarray:
        """The first of these in each of the user's rows."""
        at = np.flatnonzero(where)
        once = np.zeros(len(where), dtype=bool)
        once[at[np.unique(self.positions[at], return_index=True)[1]]] = True
        return once

    def _reads_attribute(self, message: str) -> bool:
        return any(self._spelled(message, k) != message for k in np.unique(self.alternative))

    def _spelled(self, message: str, alternative: int) -> str:
        """With that alternative's own columns for the attributes in its quoted parts."""

        def column(word: re.Match[str]) -> str:
            return self.source_names(word[0]).get(alternative, word[0])

        return re.sub(r"(['\"]).*?\1", lambda quoted: re.sub(r"\w+", column, quoted[0]), message)


def _identifiers(data: ChoiceData) -> set[str]:
    return {text.casefold() for text in (data.person, data.situation) if text}


def as_long(rows: Rows, spec: LogitSpec) -> Rows:
    return LongRows(rows, spec) if spec.data.alternatives else rows
