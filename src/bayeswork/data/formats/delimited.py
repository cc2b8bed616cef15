"""CSV and its relatives, read as a stream."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bayeswork.data.formats import Request
from bayeswork.data.formats.cells import Collector, Record, filled, usual_width
from bayeswork.data.formats.containers import Source
from bayeswork.data.labels import READER_NOTES
from bayeswork.errors import InputError

_DELIMITERS, _GUESSED = ",;\t|", "cp1252"
_BLOCK = 2**23  # characters


def read(source: Source, request: Request) -> pd.DataFrame:
    path = source.path
    for encoding in _encodings(source.start(4)):
        try:
            with io.TextIOWrapper(source.open(), encoding=encoding, newline="") as file:
                frame = _table(file, request, str(path))
        except UnicodeError:
            continue
        except csv.Error as error:
            raise InputError(f"{path} is not valid CSV: {error}. Close any open quote.") from None
        if encoding == _GUESSED:
            frame.attrs[READER_NOTES].append(
                f"{path.name} is not UTF-8, so it was read as Windows-1252 (Western European). If "
                "labels look wrong, save it as UTF-8."
            )
        return frame
    raise InputError(f"{path} is not text in a known encoding. Save it as CSV in UTF-8.")


def _encodings(start: bytes) -> list[str]:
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


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    lines = (line.strip(" \r\n") + "\n" for line in lines) if delimiter == " " else lines
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(head: list[str]) -> str:
    def evenness(mark: str) -> tuple[int, int]:
        try:
            return usual_width(filled(_reader(head, mark)))
        except csv.Error:
            return 0, 0

    best = max(_DELIMITERS, key=evenness)
    return " " if evenness(" ")[0] > evenness(best)[0] else best


def _has_row_names(head: list[str], delimiter: str) -> bool:
    """R's write.table starts each row with its number in quotes, and gives that column no name."""
    numbered = re.compile(rf'"\d+(\.\d+)?"{re.escape(delimiter)}')
    if len(head) < 2 or not head[0].startswith('"') or not all(map(numbered.match, head[1:])):
        return False
    header, *rows = _reader(head, delimiter)
    is_longer = usual_width(rows)[1] == len(header) + 1 and any(row[-1] for row in rows)
    return is_longer and len({row[0] for row in rows}) == len(rows)


def _table(file: TextIO, request: Request, source: str) -> pd.DataFrame:
    lines = _lines(file)
    head = list(islice(lines, 200))
    if head and re.fullmatch(r"sep=.\s*", head[0], re.DOTALL):
        del head[0]
    delimiter = _delimiter(head)
    if _has_row_names(head, delimiter):
        head[0] = f'""{delimiter}{head[0]}'
    records = filled(_reader(chain(head, lines), delimiter))
    table = Collector(records, request, source, is_spaced=delimiter == " ")
    while block := file.read(_BLOCK) + file.readline():
        if not _add_by_arrow(table, block, delimiter):
            table.add_records(filled(_records_of(block, lines, delimiter)))
    remedy = f"give every column a name, and quote any text that contains {delimiter!r}"
    if delimiter == " ":
        remedy = "write a missing value as NA, and quote any text that contains a space"
    if any('\\"' in line for line in head):
        remedy += '. Write a quote inside text as "", as R does with qmethod = "double"'
    return table.cells(remedy).frame(request, delimiter)


def _records_of(block: str, later: Iterator[str], delimiter: str) -> Iterator[Record]:
    """A quoted cell may go on into the later lines."""
    own = io.StringIO(block, newline="")
    for record in _reader(chain(_lines(own), later), delimiter):
        yield record
        if own.tell() == len(block):
            return


def _add_by_arrow(table: Collector, block: str, delimiter: str) -> bool:
    """Only if each line is one whole record, so that both parsers read it alike."""
    text = block.rstrip("\r\n")
    last = text[text.rfind("\n") + 1 :]
    odd = ["\0", "\x1a", "\N{BYTE ORDER MARK}", *(["  "] if delimiter == " " else [])]
    if last.count('"') % 2 or any(mark in text for mark in odd):
        return False
    names = [str(place) for place in range(len(table.header))]
    wanted = [names[place] for place in table.places]
    try:
        parts = arrow_csv.read_csv(
            pa.py_buffer(text.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
            ),
        ).columns
    except pa.ArrowInvalid:
        return False
    is_regular = len(parts[0]) == text.count("\n") + 1 and not _has_blank(text, parts, delimiter)
    if not is_regular or _has_spaced_quote(text, delimiter):
        return False
    table.add_columns(parts, next(_reader([last], delimiter)))
    return True


def _has_spaced_quote(text: str, delimiter: str) -> bool:
    """Arrow takes a quote after a space as part of the cell."""
    if '"' not in text or ' "' not in text:
        return False
    return bool(re.search(f'(?m)(^|{re.escape(delimiter)}) +"', text))


def _has_blank(text: str, parts: list[pa.ChunkedArray], delimiter: str) -> bool:
    """A row that is empty only in the wanted columns is still a row."""
    is_empty = pc.equal(pc.utf8_trim_whitespace(parts[0]), "")
    for part in parts[1:] if pc.any(is_empty).as_py() else ():
        is_empty = pc.and_(is_empty, pc.equal(pc.utf8_trim_whitespace(part), ""))
    rows = pc.indices_nonzero(is_empty).to_pylist()
    lines = text.split("\n") if rows else []
    return any(not lines[row].replace(delimiter, "").replace('"', "").strip() for row in rows)
