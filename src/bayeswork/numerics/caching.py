"""A disk cache for kernels that notices an edit to any file that they are made of.

Numba's own looks at a kernel's file alone, though what the kernel imports is compiled into it. A
kernel imports only from its own folder and from this one, so the key is a hash of both.
"""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import CompileResultCacheImpl, FunctionCache


def _digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for own in (Path(__file__).parent, folder):
        for path in sorted(own.glob("[!.]*.py")):  # an editor's lock file may lead nowhere
            digest.update(path.name.encode())
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:15]


@cache
def _digest_when_loaded(folder: Path) -> str:
    return _digest(folder)


def source_digest(function: Callable[..., Any]) -> str:
    """A hash of all the source behind a kernel, as it was when its folder was first loaded."""
    return _digest_when_loaded(_folder(function))


def _folder(function: Callable[..., Any]) -> Path:
    return Path(inspect.getfile(inspect.unwrap(function))).parent


class _Files(CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._digest = source_digest(function)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        # In the name and not just the index: Numba writes a new index before the code that it
        # points to, so another process could find old code under a reused name.
        return f"{self._digest}-{super().get_filename_base(fullname, abiflags)}"


class _Cache(FunctionCache):
    _impl_class = _Files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs only time
            # After an edit while this process ran, it may hold a mix of old and new modules.
            if _digest(_folder(self._py_func)) == source_digest(self._py_func):
                super().save_overload(sig, data)
                self._drop_stale()

    def _drop_stale(self) -> None:
        """Numba keeps a cache folder for each source folder, so all that is here is ours."""
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            if not path.name.startswith(source_digest(self._py_func)):
                path.unlink(missing_ok=True)


def cached_njit(**options: Any) -> Callable[..., Any]:
    """In place of `njit(cache=True)`. With no folder to write to, each process compiles anew."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = njit(**options)(function)
        with suppress(RuntimeError):  # how Numba says that it found no folder
            compiled._cache = _Cache(function)  # noqa: SLF001 (Numba has no public way)
        return compiled

    return decorate
