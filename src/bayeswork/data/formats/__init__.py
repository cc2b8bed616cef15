"""One reader for each kind of data file. Each gives the wanted columns, and names the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

SYNTHETIC_COLUMN = "synthetic"


@dataclass(frozen=True)
class Request:
    """What a study asks of a file."""

    wanted: Callable[[str], bool] | None = None  # None for every column
    is_label: Callable[[str], bool] = lambda name: False  # an identifier or a category
    sheet: str | None = None
    decimal: str | None = None

    def choose(self, names: Sequence[str]) -> list[int]:
        """From a file's column names, the places to read."""
        # A run keeps its own copy of synthetic data, which later scenarios must find whole.
        if self.wanted is None or SYNTHETIC_COLUMN in names:
            return list(range(len(names)))
        return [k for k, name in enumerate(names) if self.wanted(name)] or [0][: len(names)]
