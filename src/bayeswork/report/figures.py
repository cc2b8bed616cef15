"""The report's figures, each one small panel so that they wrap on a narrow page."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayeswork.exhibits import Calibration, Line

_INK, _BLUE, _GREY = "#1f2933", "#14629e", "#c5ced6"
_SERIES = ("#14629e", "#c8550a", "#1b8a5a", "#8e44ad", "#a08400", "#c2185b")
_DASHES = ("--", "-.", ":")
_THOUSANDS = "{:,.10g}".format


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context():
        matplotlib.style.use("default")
        matplotlib.rcParams.update(
            {
                "font.size": 9,
                "svg.fonttype": "none",
                "svg.hashsalt": "bayeswork",
                "text.parse_math": False,  # a label may hold dollar signs
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.titlesize": 10,
                "axes.titlelocation": "left",
                "legend.frameon": False,
            }
        )
        yield


def intervals(title: str, axis: str, labels: Sequence[str], values: np.ndarray) -> Figure:
    """`values` has a row of mean, lower and upper for each label."""
    figure, axes = _panel(title, 1.0 + 0.24 * len(labels))
    rows = np.arange(len(labels))
    axes.axvline(0, color=_GREY, linewidth=1)
    axes.hlines(rows, values[:, 1], values[:, 2], color=_BLUE, linewidth=2)
    axes.plot(values[:, 0], rows, "o", color=_INK, markersize=4)
    axes.set_yticks(rows, [label if len(label) < 27 else f"{label[:25]}…" for label in labels])
    axes.set(xlabel=axis, ylim=(len(labels) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    return figure


def budget_lines(today: Line, reforms: Sequence[Line], currency: str) -> Figure:
    figure, axes = _panel("Net income at each number of hours", 3.2 + 0.2 * len(reforms))
    lines = axes.plot(today.x, today.y, color=_INK, linewidth=2)
    for k, line in enumerate(reforms):
        lines += axes.plot(line.x, line.y, _DASHES[k % 3], color=_SERIES[k % len(_SERIES)])
    axes.set(xlabel="Hours a year", ylabel=f"Net income a year, {currency or 'money'}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: _THOUSANDS(value)))
    labels = [fill(line.label, 55) for line in (today, *reforms)]
    figure.legend(lines, labels, loc="outside lower center")
    return figure


def calibration(chart: Calibration, interval: str) -> Figure:
    figure, axes = _panel(chart.title, 3.0)
    places = np.arange(len(chart.categories))
    bars = axes.bar(places, 100 * np.array(chart.observed), color=_GREY)
    axes.vlines(places, 100 * np.array(chart.lower), 100 * np.array(chart.upper), color=_BLUE)
    (dots,) = axes.plot(places, 100 * np.array(chart.predicted), "o", color=_BLUE, markersize=4)
    every = -(-len(places) // 8)
    axes.set_xticks(places[::every], chart.categories[::every])
    axes.set(xlabel=chart.axis, ylabel="% of all people")
    labels = ["Observed", f"Predicted, with {interval} interval"]
    figure.legend([bars[0], dots], labels, loc="outside lower center", ncols=2)
    return figure


def as_svg(figure: Figure) -> str:
    buffer = io.StringIO()
    figure.savefig(
        buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
    )
    text = buffer.getvalue()
    return text[text.index("<svg") :]


def _panel(title: str, height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.4, height), layout="constrained")
    figure.suptitle(fill(title, 52), x=0.02, ha="left", fontsize=10, fontweight="bold")
    return figure, figure.add_subplot()
