"""The jobs on offer, their hours, and who holds which."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, listing, suggest
from bayeswork.families.labour.hours import (
    WorkData,
    check_hours,
    check_time_budget,
    read_hours,
    read_work,
)
from bayeswork.families.persistence.panel import Panel
from bayeswork.families.persistence.spec import PersistenceSpec

NOT_WORKING = "not_working"
_MOST_JOBS = 60


@dataclass(frozen=True)
class JobList:
    """The jobs that people choose between, and the named sets of them."""

    names: list[str]
    sectors: list[str]  # what a tax rule sees as `sector`
    hours: np.ndarray | None  # periods x jobs
    sets: Mapping[str, list[str]]

    def __post_init__(self) -> None:
        for name, members in self.sets.items():
            if name in self.names:
                raise InputError(f"jobs.sets: '{name}' is also the name of a job. Rename the set.")
            for member in set(members) - set(self.names):
                advice = suggest(member, self.names)
                raise InputError(f"jobs.sets.{name}: there is no job '{member}'. {advice}")

    def __len__(self) -> int:
        return len(self.names)

    @property
    def paid(self) -> np.ndarray:
        """By job: whether it has hours. Without any hours in the study, every job counts."""
        return np.ones(len(self), bool) if self.hours is None else self.hours.any(axis=0)

    @property
    def reference(self) -> int:
        """The reference job: the first with zero hours, or the first listed if all have hours."""
        return int(self.paid.argmin())

    def members(self, name: str, key: str) -> np.ndarray:
        """By job: whether it is in the set, or is the job, of this name."""
        if name not in (*self.names, *self.sets):
            advice = suggest(name, [*self.names, *self.sets])
            raise InputError(f"{key}: there is no job or set '{name}'. {advice}")
        return np.isin(self.names, self.sets.get(name, [name]))

    def by_job(self, value: Any, key: str) -> list[Any]:
        """A value for each job, from one for all or a table by job and set; None if not given."""
        if not isinstance(value, Mapping):
            return [value] * len(self)
        given: dict[int, str] = {}
        for name in value:
            for j in np.flatnonzero(self.members(name, key)).tolist():
                if given.setdefault(j, name) != name:
                    raise InputError(
                        f"{key}: '{given[j]}' and '{name}' both cover the job '{self.names[j]}'. "
                        "Give each job one entry."
                    )
        return [value[given[j]] if j in given else None for j in range(len(self))]


def work_data(spec: PersistenceSpec) -> WorkData:
    return WorkData(**spec.data.model_dump(include={"hours", "sector", "hours_per"}))


def require_jobs(spec: PersistenceSpec, rows: Rows) -> None:
    """Leaves out the rows with no job, which then count as gaps."""
    data, before = spec.data, len(rows)
    if data.job:
        rows.require(data.job, "data.job")
    elif data.hours:
        rows.require(data.hours, "data.hours")
        if data.sector:
            rows.require(data.sector, "data.sector", among=read_hours(rows, data.hours) > 0)
    if len(rows) < before:
        rows.audit.notes.append(
            "A row with no job counts as a gap. If it means not working, give it a label "
            "(or 0 hours)."
        )


def job_labels(spec: PersistenceSpec, rows: Rows) -> np.ndarray:
    grid = spec.jobs.grid
    if spec.data.job or grid is None:
        return columns.labels(rows.evaluate(spec.data.job or "", "data.job", numeric=False))
    work = read_work(rows, work_data(spec), with_wage=False)
    cells = zip(work.sector, grid.grid[grid.level(work.hours)], strict=True)
    return np.array([_cell_name(sector, hours) for sector, hours in cells], dtype=object)


def job_index(labels: np.ndarray, names: list[str], rows: Rows) -> np.ndarray:
    index = pd.Index(names).get_indexer(labels)
    rows.refuse(
        index < 0,
        f"The job is not one of {listing(names)}",
        "List it under [jobs], recode it, or leave those rows out.",
        labels,
    )
    return index


def read_jobs(spec: PersistenceSpec, rows: Rows, panel: Panel, observed: bool) -> JobList:
    """The study's jobs. `observed` says whether the rows hold choices."""
    read = _named if spec.data.job else _binned
    jobs = read(spec, rows, panel, observed)
    if not 2 <= len(jobs) <= _MOST_JOBS:
        raise InputError(
            f"There must be 2 to {_MOST_JOBS} jobs, and the data have {len(jobs):,}: "
            f"{listing(jobs.names, 5)}. Check data.job, or merge jobs."
        )
    if jobs.hours is not None:
        if not jobs.hours.any():
            raise InputError("No job has any hours. Correct jobs.hours or data.hours.")
        if spec.wages:
            check_time_budget(jobs.hours.max(), spec.jobs.time_budget)
        for j in np.flatnonzero(jobs.paid & ~jobs.hours.all(axis=0)):
            raise InputError(
                f"jobs.hours: '{jobs.names[j]}' has 0 hours in some periods only. Make not "
                "working a job of its own."
            )
    return jobs


def _cell_name(sector: str | None, hours: float) -> str:
    return f"{sector or 'hours'}_{hours:g}" if hours else NOT_WORKING


def _binned(spec: PersistenceSpec, rows: Rows, panel: Panel, observed: bool) -> JobList:
    """Jobs as in the job-choice model: every sector at every point of the grid that is held."""
    grid, sectors = spec.jobs.grid, spec.jobs.sectors or [""]
    assert grid is not None
    if observed:
        work = read_work(rows, work_data(spec), with_wage=False)
        if work.hours.any():
            check_hours(rows, work_data(spec), grid, work.hours, "row")
        sectors = spec.jobs.sectors or columns.levels(work.sector)
    elif spec.data.sector and not spec.jobs.sectors:
        raise InputError("The data hold no choices to take sectors from. Set jobs.sectors.")
    cells = {NOT_WORKING: ("", 0.0)}
    cells |= {_cell_name(s, hours): (s, hours) for s in sectors for hours in grid.hours}
    if observed:
        held = set(job_labels(spec, rows))
        if empty := [name for name in cells if name not in held and name != NOT_WORKING]:
            rows.audit.notes.append(f"Nobody holds {listing(empty)}: not counted as jobs.")
        cells = {name: cell for name, cell in cells.items() if name in held}
    hours = np.tile([hours for _, hours in cells.values()], (len(panel.periods), 1))
    sets = {s: [name for name in cells if cells[name][0] == s] for s in sectors if len(sectors) > 1}
    sets = {name: members for name, members in sets.items() if members} | spec.jobs.sets
    return JobList(list(cells), [sector for sector, _ in cells.values()], hours, sets)


def _named(spec: PersistenceSpec, rows: Rows, panel: Panel, observed: bool) -> JobList:
    """Jobs that data.job names."""
    stated, names = spec.jobs.hours, spec.jobs.names
    if names is None and isinstance(stated, dict):
        names = list(stated)
    if names is None and not observed:
        raise InputError("The data hold no choices to take jobs from. Set jobs.names.")
    names = names or columns.levels(job_labels(spec, rows))
    hours = None
    if isinstance(stated, dict):
        if odd := set(stated) ^ set(names):
            raise InputError(
                f"jobs.hours and jobs.names differ on {listing(sorted(odd))}. Give the hours of "
                "every job, with 0 for not working."
            )
        hours = np.column_stack([panel.by_period(stated[n], f"jobs.hours.{n}") for n in names])
    elif spec.data.hours:
        if not observed:
            raise InputError("The data hold no choices to take hours from. Set jobs.hours.")
        hours = np.tile(_usual_hours(spec, rows, panel, names), (len(panel.periods), 1))
    paid = np.ones(len(names), dtype=bool) if hours is None else hours.any(axis=0)
    sectors = [name if works else "" for name, works in zip(names, paid, strict=True)]
    return JobList(names, sectors, hours, spec.jobs.sets)


def _usual_hours(spec: PersistenceSpec, rows: Rows, panel: Panel, names: list[str]) -> np.ndarray:
    """The mean hours in each job. A person's own hours would give their choice away."""
    job = job_index(job_labels(spec, rows), names, rows)
    seen = read_hours(rows, spec.data.hours or "")
    weights = panel.weight[panel.person] * ~np.isnan(seen)

    def total(values: np.ndarray | float) -> np.ndarray:
        return np.bincount(job, weights * values, len(names))

    if unseen := [name for name, size in zip(names, total(1.0), strict=True) if not size]:
        raise InputError(
            f"data.hours is never seen in {listing(unseen)}. Fill it in, with 0 for not working, "
            "or state jobs.hours for every job."
        )
    idle = total(seen == 0) > total(1.0) / 2
    means = np.where(idle, 0.0, total(np.nan_to_num(seen)) / total(1.0))
    if odd := np.sum(idle[job] & (seen > 0)):
        rows.audit.notes.append(
            f"Most rows in {listing(np.array(names)[idle])} have no hours, so that counts as not "
            f"working, although {odd:,} do have hours."
        )
    grid = spec.jobs.grid
    return means if grid is None else grid.grid[grid.level(means)]


def held_jobs(spec: PersistenceSpec, rows: Rows, jobs: JobList) -> np.ndarray:
    """The index of the job held in each row."""
    return job_index(job_labels(spec, rows), jobs.names, rows)
