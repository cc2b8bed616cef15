"""A data file, perhaps compressed or inside a zip archive."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

from bayeswork.errors import InputError, listing

_COMPRESSED: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (b"\x1f\x8b", gzip.open),
    ".bz2": (b"BZh", bz2.open),
    ".xz": (b"\xfd7zXZ", lzma.open),
}
_AT_ONCE = 2**24


@dataclass(frozen=True)
class Source:
    path: Path
    suffix: str  # of the data inside
    open: Callable[[], Any]  # gives the bytes, unpacked
    is_packed: bool = False

    def start(self, size: int) -> bytes:
        with self.open() as file:
            return file.read(size)

    @contextmanager
    def on_disk(self, largest: float) -> Iterator[Path]:
        """For a library that must move about in its file."""
        if not self.is_packed:
            yield self.path
            return
        with TemporaryDirectory() as folder:
            copy = Path(folder) / f"{self.path.name.partition('.')[0]}{self.suffix}"
            with self.open() as packed, copy.open("wb") as unpacked:
                while block := packed.read(_AT_ONCE):
                    if unpacked.write(block) and unpacked.tell() > largest:
                        raise InputError(
                            f"{self.path} unpacks to over {largest / 1e9:g} GB. Save only the "
                            "columns and rows that the study needs."
                        )
            yield copy


def unpacked(path: Path, tables: set[str]) -> Source:
    """`tables` are the endings of data files."""
    suffix = path.suffix.lower()
    plain = Source(path, suffix, partial(path.open, "rb"))
    if suffix == ".zip":
        name = _only_table(path, tables)
        return Source(path, PurePosixPath(name).suffix.lower(), partial(_member, path, name), True)
    if suffix in _COMPRESSED:
        suffix = Path(path.stem).suffix.lower()
    for start, opener in _COMPRESSED.values():
        if plain.start(len(start)) == start:
            return Source(path, suffix, partial(opener, path), True)
    return Source(path, suffix, plain.open)  # a browser may unpack a file and keep its name


def _member(path: Path, name: str) -> Any:
    with ZipFile(path) as archive:  # the file stays open for as long as the member does
        return archive.open(name)


def _only_table(path: Path, tables: set[str]) -> str:
    with ZipFile(path) as archive:
        names = [PurePosixPath(part.filename) for part in archive.infolist() if not part.is_dir()]
    names = [n for n in names if not n.name.startswith(".") and "__MACOSX" not in n.parts]
    found = [name for name in names if name.suffix.lower() in tables] or names
    found = [name for name in found if name.suffix.lower() != ".txt"] or found  # a read-me
    if len(found) != 1:
        raise InputError(
            f"{path} should hold one data file, but holds {listing(found, 5) or 'none'}. Unpack "
            "it, and name the file, or the folder of Parquet files, in data.file."
        )
    return str(found[0])
