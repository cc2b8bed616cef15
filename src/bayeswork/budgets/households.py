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


@dataclass(frozen=True)
class Households:
    rows: Rows
    fixed: dict[str, np.ndarray]  # by row: what does not depend on the job
    person: np.ndarray  # a row for each case; the job's arrays broadcast against it
    job: dict[str, np.ndarray]
    _read: dict[tuple[str, bool], np.ndarray] = field(default_factory=dict)

    def at(self, person: np.ndarray, hours: object, wage: object, sector: object = "") -> Self:
        hours, wage = np.asarray(hours, dtype=float), np.asarray(wage, dtype=float)
        job = {
            "hours": hours,
            "wage": np.where(hours > 0, wage, 0.0),
            "earnings": hours * wage,
            "sector": np.asarray(sector, dtype=object),
        }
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
            return self.fixed[name.casefold()][self.person]
        if (name, numeric) not in self._read:
            column = self.rows.column(name, key, numeric)
            self.rows.refuse(
                columns.missing(column),
                f"{key}: column '{name}' is missing",
                "Fill it in, or leave those rows out with data.keep.",
            )
            self._read[name, numeric] = column
        return self._read[name, numeric][self.person]

    def total(self, incomes: Iterable[str] = INCOMES) -> np.ndarray:
        return sum((self.value(name) for name in incomes), np.zeros(self.person.shape))

    def frame(self) -> pd.DataFrame:
        """One row for each case: the data's columns, overwritten by the job's."""
        frame = self.rows.frame.iloc[self.person.ravel()].reset_index(drop=True)
        shape = self.person.shape
        return frame.assign(**{n: np.broadcast_to(self.value(n), shape).ravel() for n in VARIABLES})

    def typical(self) -> Self:
        """One made-up household with the median of every number and the commonest labels."""
        cells = []
        for position in range(self.rows.frame.shape[1]):
            column = self.rows.frame.iloc[:, position].reset_index(drop=True)
            meant = columns.tidy(column)
            usual = (
                meant.quantile(0.5, interpolation="lower")
                if meant.dtype == float
                else meant.mode()[0]
            )
            # Taken from the column itself, so that a user's function meets the types it knows.
            cells.append(column.iloc[[(meant == usual).argmax()]].reset_index(drop=True))
        frame = pd.concat(cells, axis=1).set_axis(self.rows.frame.columns, axis=1)
        fixed = {n: np.quantile(v, [0.5], method="lower") for n, v in self.fixed.items()}
        return replace(self, rows=Rows(frame, "the typical household"), fixed=fixed, _read={})
