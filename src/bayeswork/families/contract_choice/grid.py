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

_MOST_POINTS, _FAR_OFF = 5000, 0.5


@dataclass(frozen=True)
class Practices:
    spec: Grid
    cells: np.ndarray  # points x PRACTICE: the rank of each level

    @classmethod
    def of(cls, spec: Grid) -> Self:
        shape = [len(getattr(spec, name)) for name in PRACTICE]
        if prod(shape) > 200 * _MOST_POINTS:
            raise InputError(f"The grid has {prod(shape):,} points. Use far fewer levels.")
        whole = cls(spec, np.argwhere(np.ones(shape)))
        table = Rows(pd.DataFrame({name: whole[name] for name in PRACTICE}), "the grid")
        kept = whole.cells[table.evaluate(spec.infeasible or "0", "grid.infeasible") == 0]
        if not 1 < len(kept) <= _MOST_POINTS:
            raise InputError(
                f"The grid has {counted(len(kept), 'feasible point')}. Change its levels or "
                f"grid.infeasible, to have from 2 to {_MOST_POINTS:,}."
            )
        return cls(spec, kept)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, name: str) -> np.ndarray:
        """By point."""
        if name in ("hours", "leisure"):
            hours = self["clinical_hours"] + self["other_hours"]
            return hours if name == "hours" else self.spec.time_budget - hours
        return self.values(self.cells, name)

    def values(self, cells: np.ndarray, name: str) -> np.ndarray:
        return np.array(getattr(self.spec, name))[cells[:, PRACTICE.index(name)]]

    @cached_property
    def point(self) -> np.ndarray:
        """Indexed by the four ranks; -1 where infeasible."""
        found = np.full([len(getattr(self.spec, name)) for name in PRACTICE], -1)
        found[*self.cells.T] = np.arange(len(self))
        return found

    def only(self, cells: np.ndarray) -> Self:
        points = np.unique(self.point[*cells.T])
        return replace(self, cells=self.cells[points[points >= 0]])

    def nearest(self, rows: Rows, name: str, text: str) -> np.ndarray:
        """The rank of each row's level; ties go down."""
        levels, values = np.array(getattr(self.spec, name)), rows.evaluate(text, f"data.{name}")
        rows.refuse(values < 0, f'data.{name}: "{text}" is negative', "Correct it.", values)
        if len(levels) > 1:
            above = values > levels[-1] + (levels[-1] - levels[-2]) / 2
            if above.mean() > _FAR_OFF or 0 < values.max() < levels[-1] / 20:
                raise InputError(
                    f'data.{name}: "{text}" has a median of {np.median(values):,.6g}, but '
                    f"grid.{name} runs from {levels[0]:,.6g} to {levels[-1]:,.6g}. Use the same "
                    "units: hours a week, and services a year in money at base-year fees."
                )
            if above.any():
                count = counted(above.sum(), "row")
                rows.audit.notes.append(f"In {count}, {name} is well above its top level.")
        return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
