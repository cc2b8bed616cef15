"""Where a sheet holds #REF!, #DIV/0! or another error. Rows and columns count from 0."""

import re
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

Errors = dict[tuple[int, int], str]
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_KIND = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def find(path: Path, sheet: str) -> Errors:
    """None are found in the binary formats, .xls and .xlsb."""
    if not is_zipfile(path):
        return {}
    with ZipFile(path) as book:
        if "content.xml" in book.namelist():
            return _in_open_document(book.read("content.xml"), sheet)
        if "xl/workbook.xml" in book.namelist():
            return _in_excel(book, sheet)
    return {}


def column_number(letters: str) -> int:
    """A is 1."""
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _in_excel(book: ZipFile, sheet: str) -> Errors:
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = next(one for one in sheets if one.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = next(one.attrib["Target"] for one in links if one.get("Id") == link)
    name = str(PurePosixPath("/xl") / target).lstrip("/")
    if not re.search(rb"t=[\"']e[\"']", book.read(name)):
        return {}
    errors, i = {}, 0
    with book.open(name) as part:
        for row in (node for _, node in ElementTree.iterparse(part) if node.tag.endswith("}row")):
            i, j = int(row.get("r", i + 1)), 0
            for cell in row:
                j = column_number(cell.get("r", "").rstrip("0123456789")) or j + 1
                if cell.get("t") == "e":
                    errors[i - 1, j - 1] = cell.findtext("{*}v") or "#VALUE!"
            row.clear()
    return errors


def _in_open_document(content: bytes, sheet: str) -> Errors:
    if b'value-type="error"' not in content:
        return {}
    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    table = next(one for one in tables if one.get(f"{_TABLE}name") == sheet)
    errors: Errors = {}
    i = 0
    for row in table.iter(f"{_TABLE}table-row"):
        height, j = int(row.get(f"{_TABLE}number-rows-repeated", 1)), 0
        for cell in row:
            width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if cell.get(_KIND) == "error":
                text = "".join(cell.itertext()).strip() or "#VALUE!"
                errors |= {(i + a, j + b): text for a in range(height) for b in range(width)}
            j += width
        i += height
    return errors
