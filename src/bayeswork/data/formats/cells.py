"""From rows of text, with perhaps a title above them, to typed columns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import batched, chain, islice

import pandas as pd

from bayeswork.data.columns import tidy
from bayeswork.data.formats import Choose
from bayeswork.data.labels import ALL_COLUMNS
from bayeswork.errors import InputError, listing

Record = list[str]
_AT_ONCE, _SAMPLED = 20_000, 2000  # rows held as lists of strings; rows that show the layout
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


@dataclass(frozen=True)
class Cells:
    header: list[str]
    columns: dict[int, pd.Series]  # the wanted ones, by place, as text
    unread: pd.Series  # the other cells of the first rows

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame({place: _typed(column) for place, column in self.columns.items()})
        frame.columns = [self.header[place] for place in self.columns]
        frame.attrs[ALL_COLUMNS] = self.header
        return frame


def filled(records: Iterable[Record]) -> Iterator[Record]:
    return (record for record in records if "".join(record).strip())


def usual_width(records: Iterable[Record]) -> tuple[int, int]:
    """How many records have the commonest number of cells, and that number."""
    width, count = max(Counter(map(len, records)).most_common(1), default=(0, 0))
    return (count if width > 1 else 0), width


def from_the_header(top: list[Record]) -> list[Record]:
    """A title or comment has one cell, or does not reach the table's width."""
    width, first = usual_width(top)[1], 0
    while first < len(top) - 1 and width > 2 and _is_title(top[first], width):
        first += 1
    return top[first:]


def read_cells(records: Iterator[Record], choose: Choose, source: str, remedy: str) -> Cells:
    """`remedy` is for rows of another length than the header."""
    top = from_the_header(list(islice(records, _SAMPLED)))
    if len(top) < 2:
        raise InputError(f"{source} has no data rows. It needs a header row, then a row a person.")
    header, width = [name.strip() for name in top[0]], usual_width(top)[1]
    places, size, ragged = choose(header), len(header), []
    parts: dict[int, list[pd.Series]] = {place: [] for place in places}
    for k, body in enumerate(batched(chain(top[1:], records), _AT_ONCE)):
        ragged += [
            number
            for number, record in enumerate(body, 1 + k * _AT_ONCE)
            if len(record) != size and (len(record) < width or any(record[size:]))
        ]
        even = [r if len(r) >= size else [*r, *[""] * size] for r in body]
        for place, own in parts.items():
            own.append(pd.Series([record[place] for record in even], dtype="str").str.strip())
    if ragged:
        raise InputError(
            f"{source} has {size} column names, but another number of cells in data rows "
            f"{listing(ragged, 5)}. Remove notes and totals, {remedy}."
        )
    _refuse_a_total(body[-1], top[1:-1], source)
    others = [c.strip() for r in top[1:] for place, c in enumerate(r) if place not in parts]
    columns = {place: pd.concat(parts.pop(place), ignore_index=True) for place in places}
    return Cells(header, columns, pd.Series(others, dtype="str"))


def _refuse_a_total(last: Record, others: list[Record], source: str) -> None:
    """Its label may stand in a column that is not read, and it would then pass for a person."""
    label = next(cell for cell in last if cell.strip())
    if _TOTAL.fullmatch(label.strip()) and not any(label in record for record in others):
        raise InputError(f"The last row of {source} is labelled '{label.strip()}'. Remove it.")


def _typed(column: pd.Series) -> pd.Series:
    """The types that pandas would give, since a user's tax function may see them."""
    if column.str.lower().isin(["true", "false"]).all():
        return column.str.lower() == "true"
    return tidy(column, read_truth=False)


def _is_title(record: Record, width: int) -> bool:
    count = sum(bool(cell.strip()) for cell in record)
    return count == 1 or record[0].startswith("#") or len(record) <= width // 2
