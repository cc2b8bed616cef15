"""Data files in and out."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import batched, chain, islice
from pathlib import Path

import pandas as pd

from bayeswork.data.columns import tidy
from bayeswork.data.examples import example_name, read_example
from bayeswork.data.labels import READER_NOTES
from bayeswork.errors import InputError, listing

_AT_ONCE = 20_000
_DELIMITERS = ",;\t|"
_BINARY = {".xlsx", ".xls", ".ods", ".sav", ".sas7bdat", ".rds", ".rdata", ".zip", ".gz"}
_DECIMAL_COMMA = r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}%s\d{3}"


def read_data(file: str, folder: Path) -> pd.DataFrame:
    """The table in a file, with its data rows numbered from 1."""
    frame = read_example(file) if example_name(file) else _read(folder / Path(file).expanduser())
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """CSV in which a spreadsheet cannot take a label for a formula."""
    guarded = {
        name: table[name].str.replace(r"^(?=['=+\-@\t\r])", "'", regex=True)
        for name in table.select_dtypes(exclude=["number", "bool"])
    }
    table.assign(**guarded).to_csv(path, index=False, lineterminator="\n")


def read_table(path: Path, labels: list[str]) -> pd.DataFrame:
    """The inverse of `write_table`."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=[""])
    numbers = {
        name: table[name].astype(object).astype(float) for name in table.drop(columns=labels)
    }
    return table.assign(**numbers, **{name: table[name].str.removeprefix("'") for name in labels})


def _read(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(
            f"There is no data file {path}. A path in a study is relative to the study file; "
            "correct it, or pass --data."
        )
    suffix = path.suffix.lower()
    if suffix in _BINARY:
        raise InputError(f"{path} is a {suffix} file. Save it as CSV, Parquet or Stata.")
    try:
        if suffix in (".parquet", ".pq"):
            return pd.read_parquet(path)
        if suffix == ".dta":
            return pd.read_stata(path, convert_categoricals=False, preserve_dtypes=False)
        raw = path.read_bytes()
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"Cannot read {path}: {error}. Save it again, or as CSV.") from None
    text, encoding = _decode(raw, path)
    frame = _delimited(text, path)
    if encoding == "cp1252":
        frame.attrs[READER_NOTES] = [
            f"{path.name} is not UTF-8, so it was read as Windows-1252 (Western European). If "
            "labels look wrong, save it as UTF-8."
        ]
    return frame


def _decode(raw: bytes, path: Path) -> tuple[str, str]:
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encodings = ["utf-32" if raw[2:4] == b"\0\0" else "utf-16"]
    elif b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.removesuffix("\x1a"), encoding
    raise InputError(f"{path} is not text in a known encoding. Save it as CSV in UTF-8.")


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return (record for record in reader if "".join(record).strip())


def _usual_width(records: Iterable[list[str]]) -> tuple[int, int]:
    """How many records have the commonest number of cells, and that number."""
    width, count = max(Counter(map(len, records)).most_common(1), default=(0, 0))
    return (count if width > 1 else 0), width


def _delimited(text: str, path: Path) -> pd.DataFrame:
    text = re.sub(r"\Asep=.\r?\n", "", text)
    head = "\n".join(text[:1_000_000].splitlines()[:200])
    try:
        delimiter = max(_DELIMITERS, key=lambda mark: _usual_width(_records(head, mark)))
        header, cells = _cells(_records(text, delimiter), delimiter, path)
    except csv.Error as error:
        raise InputError(f"{path} is not valid CSV: {error}. Close any open quote.") from None
    columns = [cells.pop(position).str.strip() for position in list(cells)]
    if _has_decimal_commas(columns, delimiter):
        columns = [_with_decimal_points(column) for column in columns]
    names = [name.strip() for name in header[: len(columns)]]
    return pd.concat([_typed(column) for column in columns], axis=1).set_axis(names, axis=1)


def _cells(
    records: Iterator[list[str]], delimiter: str, path: Path
) -> tuple[list[str], pd.DataFrame]:
    """The header, and the rest as text. Read in runs, as lists of strings are large."""
    top = list(islice(records, _AT_ONCE))
    width = _usual_width(top)[1]
    # A title or comment above the header has one cell, or does not reach the table's width.
    while len(top) > 1 and width > 2 and _is_title(top[0], width):
        top.pop(0)
    if len(top) < 2:
        raise InputError(f"{path} has no data rows. It needs a header row, then a row a person.")
    header, parts, ragged = top[0], [], []
    for k, body in enumerate(batched(chain(top[1:], records), _AT_ONCE)):
        ragged += [
            number
            for number, record in enumerate(body, 1 + k * _AT_ONCE)
            if len(record) != len(header) and (len(record) < width or any(record[len(header) :]))
        ]
        size = len(header)
        even = [r if len(r) == size else [*r, *[""] * size][:size] for r in body]
        parts.append(pd.DataFrame(even, dtype="str"))
    if ragged:
        raise InputError(
            f"{path} has {len(header)} column names, but another number of cells in data rows "
            f"{listing(ragged, 5)}. Remove notes and totals, give every column a name, and "
            f"quote any text that contains {delimiter!r}."
        )
    return header, pd.concat(parts, ignore_index=True)


def _typed(column: pd.Series) -> pd.Series:
    """The types that pandas would give, since a user's tax function may see them."""
    if column.str.casefold().isin(["true", "false"]).all():
        return column.str.casefold() == "true"
    return tidy(column, read_truth=False)


def _is_title(record: list[str], width: int) -> bool:
    filled = sum(bool(cell.strip()) for cell in record)
    return filled == 1 or record[0].startswith("#") or len(record) <= width // 2


def _has_decimal_commas(columns: list[pd.Series], delimiter: str) -> bool:
    """Only where some number proves it, or semicolons imply it: 1,234 alone could be either."""

    def proves(pattern: str, mark: str) -> bool:
        return any(
            (column.str.fullmatch(pattern) & ~column.str.fullmatch(_GROUPED % mark)).any()
            for column in columns
        )

    if proves(_DECIMAL_COMMA, ","):
        return delimiter != "," or not proves(r"[-+]?\d*\.\d+", r"\.")
    return delimiter == ";" and not proves(r"[-+]?\d*\.\d+", r"\.")


def _with_decimal_points(column: pd.Series) -> pd.Series:
    # Beside decimal commas 1.234 is ambiguous; the mark keeps it text, to be refused if used.
    ambiguous = column.str.fullmatch(_GROUPED % r"\.")
    if ambiguous[column.str.contains(r"\d\.\d")].all():
        column = column.mask(ambiguous, column + " (thousands or decimals?)")
    return column.mask(column.str.fullmatch(_DECIMAL_COMMA), column.str.replace(",", "."))
