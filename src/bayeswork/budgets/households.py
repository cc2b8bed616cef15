"""Households at given hours and earnings, as a tax system sees them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bayeswork.budgets.schedule import INCOMES
from bayeswork.data import columns
from bayeswork.data.rows import Rows

VARIABLES = (*INCOMES, "children", "hours", "wage", "sector")
SPOUSE_JOB = ("spouse_hours", "spouse_wage")  # further variables, where both partners choose
SIDE_EARNINGS = "side_earnings"  # part of own earnings whatever the job
MADE_UP = "the typical household"


@dataclass(frozen=True)
class Households:
    rows: Rows
    fixed: dict[str, np.ndarray]  # by row: what does not depend on the job
    person: np.ndarray  # a row for each case; the job's arrays broadcast against it
    job: dict[str, np.ndarray]
    _read: dict[tuple[str, bool], np.ndarray] = field(default_factory=dict)

    def at(self, person: np.ndarray, hours: object, wage: object, sector: object = "") -> Self:
        hours, wage = np.asarray(hours, dtype=float), np.asarray(wage, dtype=float)
        side = self.fixed[SIDE_EARNINGS][person] if SIDE_EARNINGS in self.fixed else 0.0
        job = {
            "hours": hours,
            "wage": np.where(hours > 0, wage, 0.0),
            "earnings": np.asarray(hours * wage + side),
            "sector": np.asarray(sector, dtype=object),
        }
        return self._in(person, job)

    def with_spouse(self, hours: object, wage: object) -> Self:
        """The same cases with the spouse in a given job too, in place of fixed earnings."""
        hours, wage = np.asarray(hours, dtype=float), np.asarray(wage, dtype=float)
        job = {
            "spouse_hours": hours,
            "spouse_wage": np.where(hours > 0, wage, 0.0),
            "spouse_earnings": np.asarray(hours * wage),
        }
        return self._in(self.person, self.job | job)

    def _in(self, person: np.ndarray, job: dict[str, np.ndarray]) -> Self:
        shape = np.broadcast_shapes(np.shape(person), *(value.shape for value in job.values()))
        return replace(self, person=np.broadcast_to(person, shape), job=job)

    def with_income_times(self, factor: float) -> Self:
        """Scale all income but own earnings."""
        fixed = {name: factor * v if name in INCOMES else v for name, v in self.fixed.items()}
        return replace(self, fixed=fixed)

    def value(self, name: str, key: str = "tax", numeric: bool = True) -> np.ndarray:
        if name.casefold() in self.job:
            return self.job[name.casefold()]
        if name.casefold() in self.fixed:
            return self._by_case(self.fixed[name.casefold()])
        if (name, numeric) not in self._read:
            column = self.rows.column(name, key, numeric)
            self.rows.refuse(
                columns.missing(column),
                f"{key}: column '{name}' is missing",
                "Fill it in, or leave those rows out with data.keep.",
            )
            self._read[name, numeric] = column
        return self._by_case(self._read[name, numeric])

    def total(self, incomes: Iterable[str] = INCOMES) -> np.ndarray:
        """Broadcasts against `person`."""
        return sum(sorted(map(self.value, incomes), key=np.size), np.zeros(()))

    def _by_case(self, by_row: np.ndarray) -> np.ndarray:
        """Not repeated along an axis that holds one person, so it is taxed only once."""
        once = tuple(slice(None if stride else 1) for stride in self.person.strides)
        return by_row[self.person[once]]

    def variables(self) -> dict[str, np.ndarray]:
        """What a user's function is told besides the data's columns."""
        names = [*VARIABLES, *(name for name in SPOUSE_JOB if name in self.fixed)]
        return {name: self.value(name) for name in names}

    def frame(self, cases: np.ndarray | slice = slice(None)) -> pd.DataFrame:
        """A row for each of these flattened cases: the data's columns, overwritten by the job's."""
        frame = self.rows.frame.iloc[self.person.flat[cases]].reset_index(drop=True)
        variables, shape = self.variables().items(), self.person.shape
        return frame.assign(**{n: np.broadcast_to(v, shape).flat[cases] for n, v in variables})

    def refuse(self, where: np.ndarray, problem: str, remedy: str) -> None:
        """Refuse the rows that have any case `where`."""
        if where.any():
            at_fault = np.zeros(len(self.rows), dtype=bool)
            at_fault[self.person[np.broadcast_to(where, self.person.shape)]] = True
            self.rows.refuse(at_fault, problem, remedy)

    def typical(self) -> Self:
        """One made-up household with the median of every number and the commonest labels."""
        fixed = {n: np.quantile(v, [0.5], method="lower") for n, v in self.fixed.items()}
        return replace(
            self,
            rows=Rows(columns.typical(self.rows.frame), MADE_UP),
            fixed=fixed,
            _read={},
        )
