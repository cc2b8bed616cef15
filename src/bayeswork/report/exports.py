"""Tables for other programs: LaTeX as the report shows them, Excel with every digit."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswork.core.atomic_write import as_text, write
from bayeswork.core.records import Table
from bayeswork.errors import InputError

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # which \\ would take for its own argument
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": "$<$",
    ">": "$>$",
    "\n": " ",
    "\N{MINUS SIGN}": "$-$",
    "\N{EN DASH}": "--",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{SUPERSCRIPT TWO}": "$^2$",
    "\N{RIGHTWARDS ARROW}": r"$\rightarrow$",
    "\N{DOWNWARDS ARROW}": r"$\downarrow$",
}
_ROWS_ON_A_PAGE = 28


def export(
    path: Path, shown: Iterable[Table], sheets: Mapping[str, pd.DataFrame], note: str
) -> Path:
    """`note` is a warning that must stay with the figures."""
    if path.suffix.lower() not in (".tex", ".xlsx") or path.exists():
        raise InputError(f"Cannot write {path}. Name a .tex or .xlsx file that does not exist.")
    if path.suffix.lower() == ".tex":
        parts = [part for table in shown for part in _latex(table, note)]
        write(path, as_text("\n".join(["% Needs \\usepackage{booktabs,adjustbox}\n", *parts])))
    else:
        about = {"read_first": pd.DataFrame({"note": [note]})} if note else {}
        content = _workbook({**about, **sheets})
        write(path, lambda file: file.write_bytes(content))
    return path


def _workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    buffer = io.BytesIO()
    with pd.ExcelWriter(
        buffer, "xlsxwriter", engine_kwargs={"options": {"in_memory": True}}
    ) as book:
        for name, table in sheets.items():
            sheet = book.book.add_worksheet(name)
            sheet.add_write_handler(str, _write_text)
            table.to_excel(book, sheet_name=name, index=False, freeze_panes=(1, 0))
            sheet.autofit()
    return buffer.getvalue()


def _write_text(sheet: Any, row: int, column: int, text: str, *look: Any) -> int:
    """So that no label becomes a formula or a link."""
    return sheet.write_string(row, column, text, *look) if text else 0


def _latex(table: Table, warning: str) -> list[str]:
    def line(cells: list[str]) -> str:
        return " & ".join(map(_escaped, cells)) + r" \\"

    note = _escaped(f"{warning} {table.note}".strip())
    return [
        "\n".join(
            [
                r"\begin{table}[htbp]\centering\small",
                rf"\caption{{{_escaped(table.title)}{(' (continued)' if k else '')}}}",
                r"\begin{adjustbox}{max width=\linewidth}",
                rf"\begin{{tabular}}{{l{'r' * (len(table.columns) - 1)}}}",
                *(r"\toprule", line(table.columns), r"\midrule"),
                *map(line, table.rows[k : k + _ROWS_ON_A_PAGE]),
                *(r"\bottomrule", r"\end{tabular}", r"\end{adjustbox}"),
                *([rf"\par\smallskip\footnotesize {note}"] if note else []),
                "\\end{table}\n",
            ]
        )
        for k in range(0, len(table.rows), _ROWS_ON_A_PAGE)
    ]


def _escaped(text: str) -> str:
    return text.replace("->", "\N{RIGHTWARDS ARROW}").translate(str.maketrans(_LATEX))
