"""The record of what was read, what was left out and why."""

from dataclasses import dataclass, field
from typing import NamedTuple

from bayeswork.core.records import AuditRecord, Check, Exclusion, Table
from bayeswork.errors import counted, listing

_MOST_RUNS, _MOST_LINES = 6, 40  # so that the whole fits a screen or two

_NOTICEABLE = 0.001  # a share of the rows


class Range(NamedTuple):
    smallest: float
    median: float
    largest: float


@dataclass
class Audit:
    """What was read, what was left out and why."""

    source: str
    rows_read: int
    synthetic: bool = False
    left_out: dict[str, list[object]] = field(default_factory=dict)  # reason to row labels
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    people: int | None = None  # where a row is not a person
    who: str = "people"  # what is counted
    memory: float | None = None  # bytes, estimated for a run
    cautions: dict[str, list[object]] = field(default_factory=dict)  # notes, to any row labels
    scenario_cautions: dict[str, list[str]] = field(default_factory=dict)  # by scenario
    ranges: dict[str, Range] = field(default_factory=dict)  # people's own values, so never saved
    categories: dict[str, int] = field(default_factory=dict)  # how many labels, by column

    @property
    def rows_used(self) -> int:
        return self.rows_read - sum(map(len, self.left_out.values()))

    def caution(self, *texts: str, rows: list[object] | None = None) -> None:
        """Note likely slips, which would make the results wrong."""
        for text in texts:
            if text not in self.cautions:
                self.notes.append(text)
            self.cautions[text] = rows or []

    def doubts_on_totals(self) -> list[str]:
        """A caution if totals fall short because rows with gaps were left out."""
        gaps = (
            rows for why, rows in self.left_out.items() if why.endswith(("missing", "undefined"))
        )
        lost = sum(map(len, gaps))
        if (share := lost / (lost + self.rows_used)) < _NOTICEABLE:
            return []
        return [
            f"Missing values left out {share:.1%} of the rows, and totals lack them. Fill those "
            "values in, or raise the weights of the other rows."
        ]

    def record(self) -> AuditRecord:
        """Counts only: a report names no row."""
        exclusions = [Exclusion(reason=why, rows=len(rows)) for why, rows in self.left_out.items()]
        return AuditRecord(
            source=self.source,
            synthetic=self.synthetic,
            rows_read=self.rows_read,
            rows_used=self.rows_used,
            exclusions=exclusions,
            notes=self.notes,
            tables=self.tables,
            people=self.people,
            who=self.who,
        )

    def checks(self) -> list[Check]:
        """The cautions, as a fit's diagnostics and report show them."""
        name = "The data are in the units that the model expects"
        return [Check(name=name, verdict="caution", text=text) for text in self.cautions]

    def brief(self, *, name_rows: bool = False) -> str:
        def which(rows: list[object]) -> str:
            return f" ({_runs(rows)})" if name_rows and rows else ""

        kind = " (synthetic data)" if self.synthetic else ""
        lines = [
            f"Read {self.rows_read:,} rows of {self.source}{kind}; {self.rows_used:,} are used."
        ]
        for reason, rows in self.left_out.items():
            lines.append(f"Left out, because {reason}: {counted(len(rows), 'row')}{which(rows)}.")
        lines += [f"Note: {note}" for note in self.notes if note not in self.cautions]
        for text, rows in self.cautions.items():
            where = f" Rows: {_runs(rows)}." if which(rows) else ""
            lines.append(f"Caution: {text}{where}")
        for name, doubts in self.scenario_cautions.items():
            lines += [f"Caution, scenario '{name}': {doubt}" for doubt in doubts]
        if self.memory:
            lines.append(f"A run needs about {self.memory / 1e9:,.1f} GB of memory.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        parts = [self.brief(name_rows=True)]
        if self.ranges:
            rows = [[label, *map(_figure, figures)] for label, figures in self.ranges.items()]
            parts.append(_as_text("What the model reads", ["", *Range._fields], rows, "ranges"))
        if self.categories:
            counts = (f"{name} ({count:,})" for name, count in self.categories.items())
            parts.append(f"Columns of labels, and how many each has: {listing(counts, 30)}.")
        parts += [_as_text(t.title, t.columns, t.rows, "tables") for t in self.tables]
        return "\n\n".join(parts)


def _as_text(title: str, columns: list[str], rows: list[list[str]], attribute: str) -> str:
    cells = [[name[:1].upper() + name[1:] for name in columns], *rows[:_MOST_LINES]]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = [
        "  ".join([label.ljust(first), *map(str.rjust, rest, widths)]) for label, *rest in cells
    ]
    if len(rows) > _MOST_LINES:
        lines.append(f"and {len(rows) - _MOST_LINES:,} more, in study.check().{attribute}")
    return "\n".join([title, *lines])


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e15 else f"{value:.4g}"


def _runs(rows: list[object]) -> str:
    """The first row labels, with consecutive numbers as ranges."""
    runs: list[list[object]] = []
    for shown, row in enumerate(rows):
        if runs and isinstance(row, int) and runs[-1][-1] == row - 1:
            runs[-1][1:] = [row]
        elif len(runs) < _MOST_RUNS:
            runs.append([row])
        else:
            return f"{_runs(rows[:shown])} and {len(rows) - shown:,} more"
    return ", ".join("-".join(map(str, run)) for run in runs)
