"""From rows of text, with perhaps a title above them, to typed columns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import batched, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayeswork.data import columns
from bayeswork.data.formats import Request, numerals
from bayeswork.data.labels import ALL_COLUMNS, CODES, READER_NOTES
from bayeswork.data.stored import are_codes
from bayeswork.errors import InputError, listing

Record = list[str]
_AT_ONCE, _SAMPLED = 20_000, 2000  # rows held as lists of strings; rows that show the layout
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_STARTS_AS_A_NUMBER = re.compile(r"\s*[-+]?\.?\d")


@dataclass(frozen=True)
class Cells:
    header: list[str]
    columns: dict[int, pa.ChunkedArray]  # the wanted ones, by place, as text
    unread: list[str] = field(default_factory=list)  # the other cells of the first rows

    def frame(self, request: Request, delimiter: str | None = None) -> pd.DataFrame:
        """Uses up the text. Without a delimiter the numbers are not in any local form."""
        typed, texts, seen = {}, {}, [pd.Series(self.unread, dtype="str")]
        places = list(self.columns)
        for place in places:
            text = self.columns.pop(place)
            is_label = request.is_label(self.header[place])
            if request.decimal != "," and (numbers := numerals.quickly(text, is_label)) is not None:
                typed[place] = pd.Series(numbers, copy=False)
                seen.append(pd.Series(text[:_SAMPLED], dtype="str"))
            else:
                codes, distinct = pd.factorize(pd.Series(text, dtype="str"))
                texts[place] = codes.astype(np.int32), pd.Series(distinct).str.strip()
        pa.default_memory_pool().release_unused()
        seen += [distinct for _, distinct in texts.values()]
        marks = numerals.Marks(seen, delimiter, request.decimal) if delimiter else None
        notes: list[str] = []
        for place, (codes, distinct) in texts.items():
            name = self.header[place]
            is_label = request.is_label(name)
            plain = marks.plain(distinct, name, is_label, notes) if marks else distinct
            meant = _typed(plain, is_label)
            if is_label and meant.dtype != float:
                meant = _typed(distinct, is_label)
            typed[place] = pd.Series(meant.array.take(codes), copy=False)
        frame = pd.DataFrame({place: typed[place] for place in places}, copy=False)
        frame.columns = [self.header[place] for place in places]
        as_written = [self.header[place] for place in places if columns.is_verbatim(typed[place])]
        frame.attrs = {ALL_COLUMNS: self.header, READER_NOTES: notes, CODES: as_written}
        return frame


class Collector:
    """Finds the header among the first records, then gathers the wanted columns."""

    def __init__(
        self, records: Iterator[Record], request: Request, source: str, *, is_spaced: bool = False
    ) -> None:
        top = from_the_header(list(islice(records, _SAMPLED)))
        if len(top) < 2:
            raise InputError(
                f"{source} has no data rows. It needs a header row, then a row a person."
            )
        self.header, self._top, self._source = _names(top, request, is_spaced), top[1:], source
        self.places, self.count = request.choose(self.header), 0
        # Between spaces, a short row does not show which of its cells is missing.
        self._shortest = len(self.header) if is_spaced else usual_width(top)[1]
        self._parts: dict[int, list[pa.Array]] = {place: [] for place in self.places}
        self._ragged: list[int] = []
        self.add_records(self._top)

    def add_records(self, records: Iterable[Record]) -> None:
        size = len(self.header)
        for body in batched(records, _AT_ONCE):
            self._ragged += [
                number
                for number, record in enumerate(body, 1 + self.count)
                if len(record) != size and (len(record) < self._shortest or any(record[size:]))
            ]
            even = [r if len(r) >= size else [*r, *[""] * size] for r in body]
            parts = [pa.array([record[place] for record in even]) for place in self.places]
            self.add_columns([pa.chunked_array([part]) for part in parts], body[-1])

    def add_columns(self, parts: Sequence[pa.ChunkedArray], last: Record) -> None:
        for place, part in zip(self.places, parts, strict=True):
            self._parts[place] += pc.utf8_trim_whitespace(part).chunks
        self.count, self._last = self.count + len(parts[0]), last

    def cells(self, remedy: str) -> Cells:
        """`remedy` is for rows of another length than the header."""
        if self._ragged:
            raise InputError(
                f"{self._source} has {len(self.header)} column names, but another number of cells "
                f"in data rows {listing(self._ragged, 5)}. Remove notes and totals, {remedy}."
            )
        self._refuse_a_total()
        others = [c.strip() for r in self._top for k, c in enumerate(r) if k not in self._parts]
        found = {place: pa.chunked_array(self._parts.pop(place)) for place in self.places}
        return Cells(self.header, found, others)

    def _refuse_a_total(self) -> None:
        """Its label may stand in a column that is not read, and it would then pass for a person."""
        label = next(cell for cell in self._last if cell.strip())
        if _TOTAL.fullmatch(label.strip()) and not any(label in r for r in self._top[:-1]):
            raise InputError(
                f"The last row of {self._source} is labelled '{label.strip()}'. Remove it."
            )


def filled(records: Iterable[Record]) -> Iterator[Record]:
    return (record for record in records if "".join(record).strip())


def usual_width(records: Iterable[Record]) -> tuple[int, int]:
    """How many records have the commonest number of cells, and that number."""
    width, count = max(Counter(map(len, records)).most_common(1), default=(0, 0))
    return (count if width > 1 else 0), width


def from_the_header(top: list[Record]) -> list[Record]:
    width, first = usual_width(top)[1], 0
    while first < len(top) - 1 and _is_title(top[first], top[first + 1], width):
        first += 1
    return top[first:]


def _is_title(record: Record, following: Record, width: int) -> bool:
    """A title has one cell, or does not reach the table's width. A comment starts with #."""
    count = sum(bool(cell.strip()) for cell in record)
    if record[0].startswith("#") and width > 1:
        is_above_data = any(map(_STARTS_AS_A_NUMBER.match, following)) and len(following) == width
        return not (is_above_data and count >= width)
    if width == 2:
        return len(record) == 1 and not any(map(_STARTS_AS_A_NUMBER.match, following))
    return width > 2 and (count == 1 or len(record) <= width // 2)


def _names(top: list[Record], request: Request, is_spaced: bool) -> list[str]:
    names, width = [name.strip() for name in top[0]], usual_width(top[1:])[1]
    if is_spaced and names[0] == "#" and len(names) == width + 1:
        return names[1:]
    bare = names[0].removeprefix("#").strip()  # NumPy writes its header as a comment
    if bare and request.wanted and request.wanted(bare) and not request.wanted(names[0]):
        names[0] = bare
    is_numbered = all(record[0] == str(k) for k, record in enumerate(top[1:], 1))
    if is_spaced and len(names) == width - 1 and is_numbered:  # R leaves its row names unnamed
        return ["", *names]
    return names


def _typed(distinct: pd.Series, is_label: bool) -> pd.Series:
    """Codes apart, the types that pandas would give, since a user's tax function may see them."""
    if distinct.str.lower().isin(["true", "false"]).all():
        return distinct.str.lower() == "true"
    meant = columns.tidy(distinct, read_truth=False)
    if are_codes(distinct[meant.notna()], is_label=is_label):
        return distinct.where(meant.notna()).astype(columns.VERBATIM)
    return meant
