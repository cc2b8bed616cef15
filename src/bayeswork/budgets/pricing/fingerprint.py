"""A digest of a Python function and of all that it can be seen to use."""

import hashlib
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any

from bayeswork.errors import InputError

_LONGEST_PATH = 500
_BOOKKEEPING = ("_abc_impl",)


def fingerprint(function: Callable[..., Any], title: str) -> str:
    """It covers the code, the values and functions that the code names, and any files named."""
    digest = hashlib.sha256()
    try:
        _Describer(SimpleNamespace(write=digest.update), protocol=4).dump(function)
    except Exception as error:  # pickling runs the objects' own code
        raise InputError(
            f"tax.cache: {title} uses something whose contents cannot be read ({error}), so a "
            "change in it would go unnoticed. Give the function plain data, or remove tax.cache."
        ) from None
    return digest.hexdigest()


def file_digest(file: str | PurePath) -> str | None:
    """None if it is no file that can be read."""
    try:
        if not Path(file).is_file():
            return None
        with Path(file).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except (OSError, ValueError):
        return None


def is_installed(file: str) -> bool:
    """Whether it is part of Python or of a package, and so is known by a version."""
    return file.startswith(_libraries())


@cache
def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return tuple(str(Path(folder, "_"))[:-1] for folder in folders)


def _is_users(module_name: str | None) -> bool:
    """Whether a module's contents can change while its version stays."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    file = vars(module).get("__file__")
    return bool(file) and not is_installed(str(file)) and vars(module)["__name__"] != "bayeswork"


class _Describer(pickle.Pickler):
    """Pickle saves code by name alone. This saves what the user's code consists of."""

    @cached_property
    def _seen(self) -> dict[int, tuple[int, Any]]:
        return {}

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, str | PurePath):
            may_name_a_file = len(text := str(thing)) < _LONGEST_PATH and "." in text
            digest = file_digest(thing) if may_name_a_file else None
            return digest and [text.encode(), digest]
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)  # their order differs between processes
        if isinstance(thing, MappingProxyType):
            return dict(thing)
        if isinstance(thing, CodeType):
            return [thing.co_code, thing.co_consts, thing.co_names, thing.co_exceptiontable]
        if isinstance(thing, property):
            return [thing.fget]
        if isinstance(thing, cached_property):
            return [thing.func]
        if isinstance(thing, staticmethod | classmethod):
            return [thing.__func__]
        if isinstance(thing, FunctionType | ModuleType | type):
            if id(thing) in self._seen:
                return self._seen[id(thing)][0]
            self._seen[id(thing)] = len(self._seen), thing
            return _contents(thing)
        if callable(thing) and "__wrapped__" in getattr(thing, "__dict__", {}):
            return [type(thing), thing.__wrapped__]  # as by lru_cache or Numba
        return None


def _contents(thing: FunctionType | ModuleType | type) -> list[Any]:
    if isinstance(thing, ModuleType):
        return [thing.__name__, _members(thing) if _is_users(thing.__name__) else None]
    name = [thing.__module__, thing.__qualname__]
    if isinstance(thing, type):
        return [name, thing.__bases__, _members(thing)] if _is_users(thing.__module__) else name
    enclosed = [cell.cell_contents for cell in thing.__closure__ or ()]
    if not _is_users(thing.__globals__.get("__name__")):
        return [name, enclosed]  # which is how a library's decorator holds the user's function
    # A module that the function imports itself is not among its globals.
    scope = sys.modules | thing.__globals__
    named = {key: scope[key] for key in _names(thing.__code__) if key in thing.__globals__}
    imported = [scope[key] for key in _names(thing.__code__) if key in scope and key not in named]
    own = [module for module in imported if module and _is_users(module.__name__)]
    defaults = [thing.__defaults__, thing.__kwdefaults__, vars(thing)]
    return [thing.__code__, defaults, enclosed, named, own]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _members(owner: ModuleType | type) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(owner).items()
        if isinstance(value, FunctionType) or not (name.startswith("__") or name in _BOOKKEEPING)
    }
