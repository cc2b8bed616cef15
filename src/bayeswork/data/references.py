"""Which columns a study could read, told from its words before the data are opened."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from bayeswork.core.resources import shipped
from bayeswork.core.spec import read_toml
from bayeswork.errors import InputError

_PROSE = ("title", "description", "labels")
_NAME_A_FILE = ("tax", "system", "extends")


@dataclass(frozen=True)
class References:
    texts: frozenset[str] = frozenset()
    files: frozenset[Path] = frozenset()  # the user's own tax schedules
    has_function: bool = False  # which may read any column

    @classmethod
    def of(cls, values: Any, folder: Path) -> Self:
        found = list(_walk(values, folder, names_a_file=False, above=()))
        return cls(
            frozenset(item for item in found if isinstance(item, str)),
            frozenset(item for item in found if isinstance(item, Path)),
            any(map(callable, found)),
        )

    def __or__(self, other: Self) -> "References":
        either = self.has_function or other.has_function
        return References(self.texts | other.texts, self.files | other.files, either)

    def column(self, name: str) -> bool:
        name = name.strip().casefold()
        is_there = name in self._words if re.fullmatch(r"\w*", name) else name in self._folded
        return self.has_function or is_there

    def category(self, name: str) -> bool:
        """Whether a formula has the column inside C()."""
        return bool(re.search(rf"\bc\(\s*`?{re.escape(name.casefold())}`?\s*\)", self._folded))

    def code(self, text: str) -> bool:
        """As `label`, for digits."""
        return text in self._labels

    def label(self, text: str) -> bool:
        """Alone, in quotes, or as one end of a transition. "none" is the study's own word."""
        return text != "none" and not text.isdigit() and text in self._labels

    @cached_property
    def _folded(self) -> str:
        return "\n".join(self.texts).casefold()

    @cached_property
    def _words(self) -> set[str]:
        return set(re.findall(r"\w+", self._folded))

    @cached_property
    def _labels(self) -> set[str]:
        quoted = (match[2] for t in self.texts for match in re.finditer(r"(['\"])(.*?)\1", t))
        return {*quoted, *(end.strip() for text in self.texts for end in text.split("->"))}


def _walk(value: Any, folder: Path, names_a_file: bool, above: tuple[Path, ...]) -> Iterator[Any]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield str(key)
            if key not in _PROSE:
                yield from _walk(item, folder, names_a_file or key in _NAME_A_FILE, above)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _walk(item, folder, names_a_file, above)
    elif callable(value):
        yield value
    elif isinstance(value, str | Path):
        yield str(value)
        known = shipped("taxes") if names_a_file else {}
        with suppress(InputError, OSError, ValueError):  # told when the schedule is loaded
            path = known.get(str(value), folder / value)
            if names_a_file and path.is_file() and path.resolve() not in above:
                yield from () if str(value) in known else [path]
                yield from _walk(read_toml(path), path.parent, False, (*above, path.resolve()))
