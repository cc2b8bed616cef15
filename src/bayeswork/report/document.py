"""A page, and the tables and figures on it for use elsewhere."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from bayeswork.core.records import Table
from bayeswork.report import exports, figures

SYNTHETIC = "Synthetic data: no evidence about real people."

_CHARACTERS = 96  # across a page, beside the row labels


class Document(ABC):
    """Exports go through the template, so they hold what the page holds and no more."""

    template: str

    @abstractmethod
    def context(self) -> dict[str, Any]: ...

    @abstractmethod
    def sheets(self) -> Mapping[str, pd.DataFrame]: ...

    @abstractmethod
    def warnings(self) -> list[str]: ...

    def shown(self, table: Table) -> Table:
        return table

    def html(self) -> str:
        return self._render(draw=True)[0]

    def figures(self) -> dict[str, Figure]:
        return self._render(draw=False)[2]

    def export(self, path: Path) -> Path:
        tables = self._render(draw=False)[1]
        return exports.export(path, tables, self.sheets(), " ".join(self.warnings()))

    def _render(self, *, draw: bool) -> tuple[str, list[Table], dict[str, Figure]]:
        tables: list[Table] = []
        charts: dict[str, Figure] = {}

        def show(table: Table, heading: str) -> Table:
            table = self.shown(table)
            tables.append(table.model_copy(update={"title": _joined([heading, table.title])}))
            return table

        def svg(figure: Figure, heading: str) -> Markup:
            title = _joined([heading, figure.get_suptitle().replace("\n", " ")])
            names = (f"{title} ({k})" if k > 1 else title for k in count(1))
            charts[next(name for name in names if name not in charts)] = figure
            return Markup(figures.as_svg(figure) if draw else "")

        environment = Environment(
            loader=PackageLoader("bayeswork.report"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.globals |= {"show": show, "svg": svg, "is_dense": _is_dense}
        with figures.style():
            return environment.get_template(self.template).render(self.context()), tables, charts


def _is_dense(table: Table) -> bool:
    """Whether its figures would run past the page in the usual type."""
    columns = list(zip(*table.rows, strict=True))[1:]
    widths = [max(map(len, "\n".join(cells).split("\n"))) + 2 for cells in columns]
    return sum(widths) > _CHARACTERS


def _joined(parts: Iterable[str]) -> str:
    return ": ".join(filter(None, parts))
