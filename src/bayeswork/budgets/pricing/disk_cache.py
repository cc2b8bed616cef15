"""An engine's answers, kept in a folder between runs."""

import hashlib
import json
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.budgets.pricing.answers import Memory, Sorted, look_up
from bayeswork.budgets.pricing.fingerprint import file_digest, is_installed
from bayeswork.core.atomic_write import as_text, unwritable, write_all

_OPENED: ContextVar[set[str] | None] = ContextVar("opened", default=None)
# Each file that an engine has read in this process, with its digest then. All engines share it,
# since one may hold on to what it read for another.
_READ: dict[str, str | None] = {}


class DiskCache:
    """The answers of the engine that `name` describes, with the packages as they are installed.

    Each call's answers are a file of their own. Beside it is a list of the files that the engine
    had read; if one of those changes, the answers are deleted.
    """

    offset = np.uint64(0)

    def __init__(self, root: Path, name: str) -> None:
        packages = sorted(f"{package.name} {package.version}" for package in distributions())
        digest = hashlib.sha256(json.dumps([name, sys.version, packages]).encode())
        self._folder = root / digest.hexdigest()[:24]

    def __reduce__(self) -> tuple[type[Memory], tuple[()]]:
        """A scheduler's workers write no incomes to their own disks."""
        return Memory, ()

    def look_up(self, keys: np.ndarray) -> np.ndarray:
        return look_up(self._parts, keys)

    def add(self, new: Sorted) -> None:
        parts, path = self._parts, self._folder / f"{secrets.token_hex(8)}.npy"

        def save(draft: Path) -> None:
            with draft.open("wb") as file:
                np.save(file, [new.keys, new.amounts.view(np.uint64)])

        write_all({path: save, path.with_suffix(".json"): as_text(json.dumps(_READ))})
        parts.append(_mapped(path))

    def empty(self) -> None:
        self._parts.clear()
        for path in self._folder.glob("*.json"):
            _delete(path)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Note the files that are read meanwhile, and the source of the user's own modules."""
        _listen_for_files()
        opened: set[str] = set()
        token = _OPENED.set(opened)
        try:
            yield
        finally:
            _OPENED.reset(token)
        for name, module in list(sys.modules.items()):
            source = getattr(module, "__dict__", {}).get("__file__")
            if name not in ("__main__", "__mp_main__") and source and source not in _READ:
                opened.add(source)
        for file in opened:
            is_passing = file.startswith(("/proc/", "/sys/", "/dev/")) or file.endswith(".pyc")
            if not (is_passing or is_installed(file)) and (digest := file_digest(file)):
                _READ[file] = digest

    @cached_property
    def _parts(self) -> list[Sorted]:
        try:
            self._folder.parent.mkdir(parents=True, exist_ok=True)
            self._folder.mkdir(mode=0o700, exist_ok=True)  # it holds people's incomes
            (self._folder / ".gitignore").write_text("*\n", encoding="utf-8")
        except OSError as error:
            raise unwritable(self._folder, error) from None
        parts, digest_now = [], cache(file_digest)
        for path in sorted(self._folder.glob("*.json")):
            with suppress(OSError, ValueError, EOFError):  # a damaged file is worked out again
                files = json.loads(path.read_bytes())
                if all(digest_now(file) == digest for file, digest in files.items()):
                    parts.append(_mapped(path.with_suffix(".npy")))
                    continue
            _delete(path)
        return parts


def _mapped(path: Path) -> Sorted:
    """Read from the disk as it is needed, so a cache may be larger than memory."""
    keys, amounts = np.load(path, mmap_mode="r")
    return Sorted(keys, amounts.view(float))


def _delete(listing: Path) -> None:
    for path in (listing, listing.with_suffix(".npy")):
        with suppress(OSError):
            path.unlink()


@cache
def _listen_for_files() -> None:
    def hear(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and (opened := _OPENED.get()) is not None:
            file, _, flags = details
            if not isinstance(file, int) and not flags & (os.O_WRONLY | os.O_RDWR):
                opened.add(str(Path(os.fsdecode(file)).absolute()))

    sys.addaudithook(hear)
