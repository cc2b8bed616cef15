"""Who is seen when."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import require_design
from bayeswork.data.times import refuse_dates_as_periods
from bayeswork.data.weights import frequencies, of_person, require_weights
from bayeswork.errors import InputError, listing
from bayeswork.families.persistence.spec import PanelData

_MOST_PERIODS = 400


@dataclass(frozen=True)
class Panel:
    """The person and period of every row, and the weight of every person."""

    periods: np.ndarray  # the whole numbers that occur, rising
    person: np.ndarray  # by row, as indices; so is period
    period: np.ndarray
    count: np.ndarray  # by person: the frequency
    survey: np.ndarray  # by person: the survey weight

    @property
    def weight(self) -> np.ndarray:
        """How many people each person stands for."""
        return self.count * self.survey

    @property
    def fit_weight(self) -> np.ndarray:
        """By person: the weight in the likelihood, scaled to add up to the number of people."""
        return self.weight * (self.count.sum() / self.weight.sum())

    @cached_property
    def before(self) -> np.ndarray:
        """By row: the same person's row before it, or -1."""
        order, before = np.lexsort([self.period, self.person]), np.full(len(self.person), -1)
        follows = np.diff(self.person[order]) == 0
        before[order[1:][follows]] = order[:-1][follows]
        return before

    @property
    def gap(self) -> np.ndarray:
        """By row: the periods since the row before; 0 for a first row."""
        time = self.periods[self.period]
        return np.where(self.before < 0, 0, time - time[self.before])

    @property
    def first(self) -> np.ndarray:
        """Each person's first row."""
        return self._by_person(np.flatnonzero(self.before < 0))

    @cached_property
    def last(self) -> np.ndarray:
        """Each person's last row."""
        return self._by_person(np.setdiff1d(np.arange(len(self.person)), self.before))

    def by_period(self, value: Any, key: str, needed: np.ndarray | None = None) -> list[Any]:
        """A value for each period, from one for all or a table that covers those `needed`."""
        if not isinstance(value, Mapping):
            return [value] * len(self.periods)
        wanted = self.periods if needed is None else self.periods[needed]
        if absent := [period for period in wanted if str(period) not in value]:
            raise InputError(f"{key} has no entry for {listing(absent)}. Give one for each period.")
        return [value.get(str(period)) for period in self.periods]

    def _by_person(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.argsort(self.person[rows])]


def require_panel(rows: Rows, data: PanelData) -> None:
    """Leave out the rows that cannot be placed or count for nothing."""
    rows.require(data.person, "data.person")
    rows.require(data.period, "data.period")
    _person_and_time(rows, data)  # before anything else can hide a repeated row
    require_weights(rows, data.frequency, data.weight)
    require_design(rows, data)


def read_panel(rows: Rows, data: PanelData) -> Panel:
    person, time = _person_and_time(rows, data)
    periods, period = np.unique(time, return_inverse=True)
    if len(periods) > _MOST_PERIODS:
        raise InputError(
            f'data.period: "{data.period}" takes {len(periods):,} values. Count time in at most '
            f"{_MOST_PERIODS} longer periods, such as years."
        )
    count = frequencies(rows, person, data.frequency)
    return Panel(
        periods, person, period, count, of_person(rows, person, data.weight, "data.weight")
    )


def _person_and_time(rows: Rows, data: PanelData) -> tuple[np.ndarray, np.ndarray]:
    time = rows.evaluate(data.period, "data.period")
    refuse_dates_as_periods(rows, data.period, time)
    rows.refuse(
        (time % 1 != 0) | (np.abs(time) > 1e9),
        f'data.period: "{data.period}" is not a whole number of periods',
        'Number the periods in steps of 1, as "4 * year + quarter" does.',
        time,
    )
    person = rows.identify(data.person, "data.person")
    rows.refuse(
        pd.DataFrame({"person": person, "period": time}).duplicated(keep=False).to_numpy(),
        "One person has several rows for one period",
        "Keep one row for each person and period, that of the main job.",
        time,
    )
    return person, time.astype(np.int64)
