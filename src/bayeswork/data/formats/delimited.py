"""CSV and its relatives, read as a stream."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from bayeswork.data.formats import Choose, numerals
from bayeswork.data.formats.cells import Record, filled, read_cells, usual_width
from bayeswork.data.labels import READER_NOTES
from bayeswork.errors import InputError

_DELIMITERS, _GUESSED = ",;\t|", "cp1252"


def read(path: Path, choose: Choose) -> pd.DataFrame:
    for encoding in _encodings(path):
        try:
            with path.open(encoding=encoding, newline="") as file:
                frame = _table(_lines(file), choose, path)
        except UnicodeError:
            continue
        except csv.Error as error:
            raise InputError(f"{path} is not valid CSV: {error}. Close any open quote.") from None
        if encoding == _GUESSED:
            frame.attrs[READER_NOTES] = [
                f"{path.name} is not UTF-8, so it was read as Windows-1252 (Western European). If "
                "labels look wrong, save it as UTF-8."
            ]
        return frame
    raise InputError(f"{path} is not text in a known encoding. Save it as CSV in UTF-8.")


def _encodings(path: Path) -> list[str]:
    with path.open("rb") as file:
        start = file.read(4)
    if start[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return ["utf-32" if start[2:] == b"\0\0" else "utf-16"]
    if b"\0" in start[:2]:
        return ["utf-16-be" if start[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", _GUESSED]


def _lines(file: Iterable[str]) -> Iterator[str]:
    for line in file:
        if "\0" in line:
            raise UnicodeError
        yield line.removesuffix("\x1a")


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    return filled(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def _table(lines: Iterator[str], choose: Choose, path: Path) -> pd.DataFrame:
    head = list(islice(lines, 200))
    if head and re.fullmatch(r"sep=.\s*", head[0], re.DOTALL):
        del head[0]

    def evenness(mark: str) -> tuple[int, int]:
        try:
            return usual_width(_records(head, mark))
        except csv.Error:
            return 0, 0

    delimiter = max(_DELIMITERS, key=evenness)
    remedy = f"give every column a name, and quote any text that contains {delimiter!r}"
    cells = read_cells(_records(chain(head, lines), delimiter), choose, str(path), remedy)
    columns = numerals.plain(list(cells.columns.values()), cells.unread, delimiter)
    return replace(cells, columns=dict(zip(cells.columns, columns, strict=True))).frame()
