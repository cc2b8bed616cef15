"""The grid of hours, and who works how much in which sector."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bayeswork.core.spec import Data, Positive, Section, Text
from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, counted

HOUSEHOLD = ("other_income", "spouse_earnings", "capital_income", "children")
Period = Literal["week", "month", "year"]
IN_A_YEAR = {"week": 52, "month": 12, "year": 1}
_HOURS_IN_A_WEEK, _MOST_WORK_IN_A_MONTH = 168, 400


class LabourData(Data):
    hours: Text | None = None
    wage: Text | None = None
    sector: Text | None = None
    other_income: Text | None = None
    spouse_earnings: Text | None = None
    capital_income: Text | None = None
    children: Text | None = None
    hours_per: Period = "year"
    money_per: Period = "year"

    @property
    def household(self) -> dict[str, str]:
        """The stated expressions for what does not depend on the job."""
        return {name: text for name in HOUSEHOLD if (text := getattr(self, name))}

    @property
    def choice(self) -> list[str | None]:
        """The expressions for what was chosen, apart from the wage."""
        return [self.hours, self.sector]


class WorkData(LabourData):
    hours: Text


def apparent_period(most_hours: float) -> Period:
    """What the hours of the longest job seem to be for."""
    if most_hours > _MOST_WORK_IN_A_MONTH:
        return "year"
    return "week" if most_hours <= 100 else "month"


def check_stated_hours(most_hours: float, jobs: Any, period: Period) -> None:
    """Refuse hours or a time budget that do not fit in their period.

    A time budget that [jobs] states is for the same period as its hours; the default is yearly.
    """
    times = IN_A_YEAR[period]
    is_stated = "time_budget" in jobs.model_fields_set
    budget = jobs.time_budget if is_stated else jobs.time_budget / times
    most = max(most_hours, budget)
    if times > 1 and most > 24 * 366 / times:
        raise InputError(
            f'data.hours_per is "{period}", but a {period} does not have {most:g} hours. Give '
            f"jobs.hours, edges, time_budget and any peaks for a {period} too."
        )
    check_time_budget(most_hours, budget)


def check_time_budget(most_hours: float, time_budget: float) -> None:
    if most_hours >= time_budget:
        raise InputError(
            f"{most_hours:g} hours leave no leisure in a time_budget of {time_budget:g}. "
            "Lower the hours or raise the budget."
        )
    if most_hours <= _HOURS_IN_A_WEEK and time_budget > 1000:
        raise InputError(
            "The hours look weekly or monthly, and time_budget yearly. Give both for a year, or "
            'set data.hours_per = "week" or "month".'
        )


class Jobs(Section):
    hours: list[float] = Field(min_length=1, max_length=500)
    edges: list[float] | None = None
    time_budget: Positive = 3640
    sectors: list[Text] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        if self.hours[0] <= 0:
            raise ValueError("List positive hours only; not working is always a choice.")
        if any(low >= high for low, high in pairwise(self.hours)):
            raise ValueError("List hours in rising order, each once.")
        if self.edges is not None and (
            len(self.edges) != len(self.hours) - 1
            or any(
                not a <= e < b for e, (a, b) in zip(self.edges, pairwise(self.hours), strict=True)
            )
        ):
            raise ValueError(
                f"Give {len(self.hours) - 1} edges, one between each two neighbouring hours. "
                "An edge is the most hours that count as the lower of the two."
            )
        if self.sectors and len(set(self.sectors)) < len(self.sectors):
            raise ValueError("List each sector once.")
        return self

    @property
    def grid(self) -> np.ndarray:
        """Hours by level; level 0 is not working."""
        return np.array([0.0, *self.hours])

    @property
    def leisure(self) -> np.ndarray:
        return 1 - self.grid / self.time_budget

    @property
    def usual(self) -> float:
        return float(np.median(self.hours))

    @property
    def error_edges(self) -> np.ndarray:
        """The edges that an error in hours must cross. None is so near a level that half do."""
        low, gaps = np.array(self.hours[:-1]), np.diff(self.hours)
        return np.clip(self._edges, low + gaps / 4, low + 3 * gaps / 4)

    def level(self, hours: np.ndarray) -> np.ndarray:
        """The level on the grid in which each number of hours falls."""
        return np.searchsorted([0.0, *self._edges], hours)

    @property
    def _edges(self) -> list[float]:
        return self.edges or [(low + high) / 2 for low, high in pairwise(self.hours)]


@dataclass(frozen=True)
class RecordedWork:
    """What people were seen to do."""

    hours: np.ndarray
    sector: np.ndarray  # labels; None for someone who does not work
    log_wage: np.ndarray  # NaN where it is not seen

    def sector_index(self, sectors: list[str]) -> np.ndarray:
        """Each row's place in `sectors`, or -1 if it is in none of them."""
        position = {name: k for k, name in enumerate(sectors)}
        return np.array([position.get(label, -1) for label in self.sector])


def require_work(rows: Rows, data: WorkData) -> None:
    """Leave out the rows whose choice is unknown."""
    rows.require(data.hours, "data.hours")
    if data.sector:
        rows.require(data.sector, "data.sector", among=rows.evaluate(data.hours, "data.hours") > 0)


def read_hours(rows: Rows, text: str) -> np.ndarray:
    hours = rows.evaluate(text, "data.hours")
    rows.refuse(
        hours < 0,
        f'data.hours: "{text}" is negative',
        "Use 0 for not working; leave a cell empty if it is a code for missing.",
        hours,
    )
    return hours


def read_work(rows: Rows, data: WorkData, *, with_wage: bool) -> RecordedWork:
    hours = read_hours(rows, data.hours)
    works = hours > 0
    sector = np.where(works, np.array("", dtype=object), np.array(None))
    if data.sector:
        sector = columns.labels(
            rows.evaluate(data.sector, "data.sector", numeric=False, among=works)
        )
    return RecordedWork(
        hours, sector, read_log_wages(rows, data.wage if with_wage else None, works)
    )


def read_log_wages(rows: Rows, text: str | None, works: np.ndarray) -> np.ndarray:
    """Each row's log wage; NaN where it is missing or 0, or the person does not work."""
    log_wage = np.full(len(rows), np.nan)
    if text:
        wage = rows.evaluate(text, "data.wage", among=works)
        rows.refuse(
            wage < 0,
            f'data.wage: "{text}" is negative',
            "Give the hourly wage, not its log; leave a cell empty if the wage is unknown.",
            wage,
        )
        log_wage[wage > 0] = np.log(wage[wage > 0])
    return log_wage


def refuse_idle(rows: Rows, is_idle: np.ndarray) -> None:
    """Refuse a population's non-workers, where the fitted sample had none."""
    rows.refuse(
        is_idle,
        "Everyone who was fitted works, so the model cannot explain hours of 0",
        "Leave those rows out with data.keep, or fit a sample that has non-workers.",
    )


def check_hours(rows: Rows, data: WorkData, jobs: Jobs, hours: np.ndarray, *row: str) -> None:
    """Refuse hours in another unit than the grid's, and count those beyond it."""
    worked, top = hours[hours > 0], jobs.hours[-1]
    usual = np.quantile(worked, 0.9)
    problem = (
        f'data.hours: "{data.hours}" does not fit a grid of {jobs.hours[0]:g} to {top:g} hours'
    )
    if usual < jobs.hours[0] / 2 or usual < top / 6:
        remedy = (
            f'If these are weekly hours, write hours = "52 * {data.hours}"; if monthly, 12 *.'
            if data.hours_per == "year"
            else f"Give the grid and the hours both for a {data.hours_per}."
        )
        rows.refuse(hours > 0, problem, remedy, hours)
    if np.median(worked) > min(jobs.time_budget, 2 * top):
        rows.refuse(hours > top, problem, "Give the grid and the hours in the same unit.", hours)
    if above := np.sum(worked > top):
        beyond = np.sum(worked >= jobs.time_budget)
        rows.audit.notes.append(
            f"Hours are above the top of the grid, {top:g}, for "
            f"{counted(above, *row)} ({beyond:,} at or above the time budget). "
            "They count in the top cell."
        )
