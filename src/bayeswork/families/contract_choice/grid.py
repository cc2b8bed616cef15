"""The practices that a physician may choose among."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Self

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, counted
from bayeswork.families.contract_choice.spec import PRACTICE, Grid

NON_BILLABLE = PRACTICE.index("non_billable")  # the last
_MOST_POINTS = 5000
_MOST_ABOVE = 0.5  # the share of rows that may lie well above the top level


@dataclass(frozen=True)
class Practices:
    """The feasible points of the grid."""

    spec: Grid
    ranks: np.ndarray  # points x PRACTICE: the rank of each level

    @classmethod
    def of(cls, spec: Grid) -> Self:
        shape = [len(getattr(spec, name)) for name in PRACTICE]
        if prod(shape) > 200 * _MOST_POINTS:
            raise InputError(f"The grid has {prod(shape):,} points. Use far fewer levels.")
        whole = cls(spec, np.argwhere(np.ones(shape)))
        table = Rows(pd.DataFrame({name: whole[name] for name in PRACTICE}), "the grid")
        kept = whole.ranks[table.evaluate(spec.infeasible or "0", "grid.infeasible") == 0]
        if not 1 < len(kept) <= _MOST_POINTS:
            raise InputError(
                f"The grid has {counted(len(kept), 'feasible point')}. Change its levels or "
                f"grid.infeasible, to have from 2 to {_MOST_POINTS:,}."
            )
        return cls(spec, kept)

    def __len__(self) -> int:
        return len(self.ranks)

    def __getitem__(self, name: str) -> np.ndarray:
        """The value of one variable at each point."""
        if name in ("hours", "leisure"):
            hours = self["clinical_hours"] + self["other_hours"]
            return hours if name == "hours" else self.spec.time_budget - hours
        return self.values(self.ranks, name)

    def values(self, ranks: np.ndarray, name: str) -> np.ndarray:
        """The value of one variable in each row of `ranks`, which is rows x PRACTICE."""
        return np.array(getattr(self.spec, name))[ranks[:, PRACTICE.index(name)]]

    @cached_property
    def point(self) -> np.ndarray:
        """The number of each point, indexed by its four ranks; -1 where it is infeasible."""
        number = np.full([len(getattr(self.spec, name)) for name in PRACTICE], -1)
        number[*self.ranks.T] = np.arange(len(self))
        return number

    def only(self, ranks: np.ndarray) -> Self:
        """The grid with only those of its points that have these ranks."""
        points = np.unique(self.point[*ranks.T])
        return replace(self, ranks=self.ranks[points[points >= 0]])

    def nearest(self, rows: Rows, name: str, text: str) -> np.ndarray:
        """The rank of the level nearest to each row's value; ties go down."""
        levels = np.array(getattr(self.spec, name))
        values = rows.evaluate(text, f"data.{name}")
        rows.refuse(values < 0, f'data.{name}: "{text}" is negative', "Correct it.", values)
        if len(levels) > 1:
            above = values > levels[-1] + (levels[-1] - levels[-2]) / 2
            if above.mean() > _MOST_ABOVE or 0 < values.max() < levels[-1] / 20:
                raise InputError(
                    f'data.{name}: "{text}" has a median of {np.median(values):,.6g}, but '
                    f"grid.{name} runs from {levels[0]:,.6g} to {levels[-1]:,.6g}. Use the same "
                    "units: hours a week, and services a year in money at base-year fees."
                )
            if above.any():
                count = counted(above.sum(), "row")
                rows.audit.notes.append(f"In {count}, {name} is well above its top level.")
        return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
