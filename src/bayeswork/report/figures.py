"""The report's figures, each one small panel so that they wrap on a narrow page."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import Literal

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from bayeswork.core.records import Calibration, Chart, Diagram, Line, Ratios, TasteCurve
from bayeswork.data.glossary import spaced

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


def intervals(
    title: str, axis: str, labels: Sequence[str], values: np.ndarray, none: float = 0
) -> Figure:
    """`values` has a row of mean, lower and upper for each label."""
    figure, axes = _panel(title, 1.0 + 0.24 * len(labels))
    rows = np.arange(len(labels))
    axes.axvline(none, color=_GREY, linewidth=1)
    axes.hlines(rows, values[:, 1], values[:, 2], color=_BLUE, linewidth=2)
    axes.plot(values[:, 0], rows, "o", color=_INK, markersize=4)
    axes.set_yticks(rows, [_short(label) for label in labels])
    axes.set(xlabel=axis, ylim=(len(labels) - 0.5, -0.5))
    has_long_ticks = not 0.05 < np.ptp(axes.get_xlim()) < 5000
    axes.xaxis.set_major_locator(MaxNLocator(3 if has_long_ticks else 5))
    return figure


def ratios(entry: Ratios) -> Figure:
    figure = intervals(entry.title, entry.axis, entry.labels, np.array(entry.values), none=1)
    figure.axes[0].set_xscale("log")
    _log_ticks(figure.axes[0].xaxis)
    return figure


def chart(entry: Chart) -> Figure:
    named = sum(bool(series.label) for series in entry.series)
    figure, axes = _panel(entry.title, 3.0 + 0.2 * -(-named // 2))
    handles, labels = [], []
    if entry.reference is not None:
        axes.axhline(entry.reference, color=_INK, linewidth=0.7)
    for series in entry.series:
        colour, x = _SERIES[series.colour % len(_SERIES)], np.array(series.x)
        if entry.log_x:
            x = np.maximum(x, x[x > 0].min() / 2)
        step: Literal["post"] | None = "post" if series.style == "steps" else None
        if series.style == "bars":
            axes.vlines(x, series.lower, series.upper, color=colour, alpha=0.35, linewidth=0.8)
        elif series.lower:
            band = (x, series.lower, series.upper)
            axes.fill_between(*band, step=step, color=colour, alpha=0.18, linewidth=0)
        mark = "-" if series.style in ("line", "steps") else "o"
        look = {"color": colour, "markersize": 2, "drawstyle": "steps-post" if step else "default"}
        (line,) = axes.plot(x, series.y, mark, **look)  # type: ignore[arg-type]
        if series.label:
            handles.append(line)
            labels.append(_short(series.label))
    axes.set(xlabel=entry.x_axis, ylabel=fill(entry.y_axis, 32))
    for name, axis, is_log in (("x", axes.xaxis, entry.log_x), ("y", axes.yaxis, entry.log_y)):
        if is_log:
            axes.set(**{f"{name}scale": "log"})
            _log_ticks(axis)
        elif axis.get_view_interval()[1] > 10_000:
            axis.set_major_locator(MaxNLocator(4))
            axis.set_major_formatter(FuncFormatter(lambda value, _: _THOUSANDS(value)))
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=2)
    return figure


def diagram(entry: Diagram) -> Figure:
    figure, axes = _panel(entry.title, 3.2 if len(entry.nodes) < 5 else 4.4)
    angles = np.pi * (1 - 1 / len(entry.nodes)) - 2 * np.pi * np.arange(len(entry.nodes)) / len(
        entry.nodes
    )
    angles += np.pi / 2 * (len(entry.nodes) == 2) + np.pi / 6 * (len(entry.nodes) == 3)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    box = {"boxstyle": "round,pad=0.5", "facecolor": "#deecf8", "edgecolor": _BLUE}
    boxes = [
        axes.text(x, y, fill(_short(name), 14), ha="center", va="center", bbox=box)
        for (x, y), name in zip(places, entry.nodes, strict=True)
    ]
    for arrow in entry.arrows:
        source, target = places[arrow.source], places[arrow.target]
        ends = {
            "patchA": boxes[arrow.source].get_bbox_patch(),
            "patchB": boxes[arrow.target].get_bbox_patch(),
        }
        look = {"arrowstyle": "-|>", "color": _INK, "connectionstyle": "arc3,rad=-0.16", **ends}
        axes.annotate("", target, source, arrowprops=look)
        run = target - source
        x, y = source + 0.45 * run + 0.08 * np.array([-run[1], run[0]])
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(x, y, arrow.label, ha="center", va="center", bbox=backing, zorder=4)
    axes.set(xlim=(-1.4, 1.4), ylim=(places[:, 1].min() - 0.3, places[:, 1].max() + 0.3), aspect=1)
    axes.axis("off")
    return figure


def path(title: str, axis: str, labels: Sequence[str], values: np.ndarray) -> Figure:
    """As `intervals`, for moments in time."""
    figure, axes = _panel(f"{title}, over time", 3.0)
    places = np.arange(len(labels))
    axes.axhline(0, color=_GREY, linewidth=1)
    _band(axes, places, *values.T)
    axes.plot(places, values[:, 0], "o", color=_BLUE, markersize=3)
    shown = places[:: -len(places) // 14]  # counted back from the last
    axes.set_xticks(
        shown, [labels[k] for k in shown], rotation=45, ha="right", rotation_mode="anchor"
    )
    axes.set(xlabel="Period, then periods after each person's last", ylabel=fill(axis, 30))
    return figure


def curve(chart: TasteCurve) -> Figure:
    figure, axes = _panel(chart.title, 3.0)
    _band(axes, *map(np.array, (chart.x, chart.mean, chart.lower, chart.upper)))
    axes.set(xlabel=chart.x_axis, ylabel=fill(chart.y_axis, 32))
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
    places = np.arange(len(chart.categories))
    seen, mean, lower, upper = 100 * np.array(
        [chart.observed, chart.predicted, chart.lower, chart.upper]
    )
    if chart.axis:
        figure, axes = _panel(chart.title, 3.0)
        bars = axes.bar(places, seen, color=_GREY)
        axes.vlines(places, lower, upper, color=_BLUE)
        (dots,) = axes.plot(places, mean, "o", color=_BLUE, markersize=4)
        every = -(-len(places) // 8)
        axes.set_xticks(places[::every], chart.categories[::every])
        axes.set(xlabel=chart.axis, ylabel="% of all people")
    else:  # names, which need a line each
        figure, axes = _panel(chart.title, 1.3 + 0.22 * len(places))
        bars = axes.barh(places, seen, color=_GREY)
        axes.hlines(places, lower, upper, color=_BLUE)
        (dots,) = axes.plot(mean, places, "o", color=_BLUE, markersize=4)
        axes.set_yticks(places, [_short(name) for name in chart.categories])
        axes.set(xlabel="% of all people", ylim=(len(places) - 0.4, -0.6))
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


def _band(
    axes: Axes, x: np.ndarray, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    axes.fill_between(x, lower, upper, color=_BLUE, alpha=0.18, linewidth=0)
    axes.plot(x, mean, color=_BLUE)


def _log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(5))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _THOUSANDS(value)))
    axis.set_minor_formatter(NullFormatter())


def _short(label: str) -> str:
    label = spaced(label)
    return label if len(label) < 37 else f"{label[:17]}…{label[-18:]}"


def _panel(title: str, height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.4, height), layout="constrained")
    figure.suptitle(fill(spaced(title), 52), x=0.02, ha="left", fontsize=10, fontweight="bold")
    return figure, figure.add_subplot()
