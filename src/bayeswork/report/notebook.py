"""The short summaries that a notebook shows."""

from collections.abc import Iterable
from html import escape

import pandas as pd

_MOST_ROWS = 40


def summary(title: str, lines: Iterable[str], table: pd.DataFrame | None = None) -> str:
    """HTML with a heading, a list of sentences and any table."""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    text = f"<p><strong>{escape(title)}</strong></p><ul>{items}</ul>"
    if table is not None:
        text += table.to_html(index=False, border=0, max_rows=_MOST_ROWS, float_format=_figure)
    return f"<div>{text}</div>"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
