"""The record of what was read, what was left out and why."""

from dataclasses import dataclass, field

import pandas as pd

from bayeswork.errors import counted
from bayeswork.exhibits import AuditRecord, Exclusion, Table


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
    memory: float | None = None  # bytes, estimated for a run

    @property
    def rows_used(self) -> int:
        return self.rows_read - sum(map(len, self.left_out.values()))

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
        )

    def brief(self, *, name_rows: bool = False) -> str:
        kind = " (synthetic data)" if self.synthetic else ""
        lines = [
            f"Read {self.rows_read:,} rows of {self.source}{kind}; {self.rows_used:,} are used."
        ]
        for reason, rows in self.left_out.items():
            which = f" ({_runs(rows)})" if name_rows else ""
            lines.append(f"Left out, because {reason}: {counted(len(rows), 'row')}{which}.")
        lines += [f"Note: {note}" for note in self.notes]
        if self.memory:
            lines.append(f"A run needs about {self.memory / 1e9:,.1f} GB of memory.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        lines = [self.brief(name_rows=True)]
        for table in self.tables:
            text = pd.DataFrame(table.rows, columns=table.columns).to_string(index=False)
            lines += ["", table.title, text]
        return "\n".join(lines)


def _runs(rows: list[object]) -> str:
    """Every row label, with consecutive numbers as ranges."""
    runs: list[list[object]] = []
    for row in rows:
        if runs and isinstance(row, int) and runs[-1][-1] == row - 1:
            runs[-1][1:] = [row]
        else:
            runs.append([row])
    return ", ".join("-".join(map(str, run)) for run in runs)
