"""Excel and OpenDocument workbooks. Stored values are read; no formula or macro is run."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineWorkbook

from bayeswork.data.formats import Request, error_cells
from bayeswork.data.formats.cells import Collector, Record, filled, from_the_header
from bayeswork.data.labels import ERROR_CELLS, READER_NOTES
from bayeswork.errors import InputError, listing, suggest

_MOST_UNPACKED, _MOST_CELLS = 4e9, 200_000_000


def read(path: Path, request: Request) -> pd.DataFrame:
    _check_size(path)
    name = request.sheet
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        if name is not None and name not in book.sheet_names:
            advice = suggest(name, book.sheet_names)
            raise InputError(f"data.sheet: {path.name} has no sheet '{name}'. {advice}")
        names = book.sheet_names if name is None else [name]
        sheets = {n: sheet for n in names if (sheet := book.get_sheet_by_name(n)).start is not None}
        if not sheets:
            raise InputError(f"{path} has no data rows. Give it a header row and the data.")
        best = _likeliest(sheets, request, path)
        errors = error_cells.find(path, best)
        records = _records(sheets[best], errors)
        table = Collector(records, request, str(path))
        table.add_records(records)
    cells, broken = table.cells("and name every column"), {}
    for place, column in cells.columns.items() if errors else ():
        text = pd.Series(column, dtype="str")
        is_error = text.isin(set(errors.values()))
        broken[cells.header[place]] = text[is_error].to_dict()
        cells.columns[place] = pa.chunked_array([pa.array(text.mask(is_error, "").tolist())])
    frame = cells.frame(request)
    frame.attrs[ERROR_CELLS] = broken
    if len(sheets) > 1:
        frame.attrs[READER_NOTES].append(f"Sheet '{best}' was read: it has the study's columns.")
    return frame


def _likeliest(sheets: dict[str, Any], request: Request, path: Path) -> str:
    """The only sheet with half as many of the wanted columns as any other."""
    tops = {name: from_the_header(list(islice(_records(s, {}), 50))) for name, s in sheets.items()}
    counts = {name: len(request.choose(top[0])) if top else 0 for name, top in tops.items()}
    best = [name for name, count in counts.items() if 2 * count >= max(counts.values())]
    if len(best) > 1:
        raise InputError(
            f"{path.name} has several sheets that could be the data: {listing(best)}. Name one "
            "in data.sheet."
        )
    return best[0]


def _records(sheet: Any, errors: dict[tuple[int, int], str]) -> Iterator[Record]:
    """The library reads an error as an empty cell, so its text is put back."""
    if not errors:
        return filled([_text(cell) for cell in row] for row in sheet.iter_rows())
    return filled(
        [errors.get((i, j)) or _text(cell) for j, cell in enumerate(row)][sheet.start[1] :]
        for i, row in enumerate(sheet.to_python(skip_empty_area=False))
    )


def _text(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _check_size(path: Path) -> None:
    """A sheet is held whole, up to its furthest cell."""
    if not is_zipfile(path):
        return
    with ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
            raise InputError(f"{path} unpacks to over {_MOST_UNPACKED / 1e9:g} GB. Save it as CSV.")
        for name in (n for n in archive.namelist() if n.startswith("xl/worksheets/")):
            with archive.open(name) as part:
                corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4000))
            if (
                corner
                and error_cells.column_number(corner[1].decode()) * int(corner[2]) > _MOST_CELLS
            ):
                raise InputError(
                    f"A sheet of {path} reaches to cell {(corner[1] + corner[2]).decode()}. Delete "
                    "the rows and columns beyond the data, or save the data as CSV."
                )
