"""A user's Python function from households to net incomes."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.budgets.households import Households
from bayeswork.budgets.pricing.answers import Memory, case_keys, once_for
from bayeswork.budgets.pricing.disk_cache import DiskCache
from bayeswork.budgets.pricing.fingerprint import fingerprint
from bayeswork.budgets.pricing.pricer import Pricer
from bayeswork.errors import InputError

NetIncome = Callable[[pd.DataFrame], Any]


class FunctionEngine:
    rules: list[str] = []

    def __init__(self, function: NetIncome, cache: Path | None) -> None:
        self.function, self.cache = function, cache
        self.title = title = f"the Python function {getattr(function, '__name__', 'given')}"
        store = DiskCache(cache, fingerprint(function, title)) if cache else Memory()
        self._pricer = Pricer(self._checked, title, store)

    def definition(self) -> dict[str, Any]:
        return {"title": self.title}

    def net_income(self, households: Households) -> np.ndarray:
        rows, shape = households.rows, households.person.shape
        by_row = once_for(rows, "every column", lambda: _row_hashes(rows.frame))
        row = replace(households, fixed={"row": by_row}).value("row")
        keys = case_keys({"row": row} | households.job | households.variables())
        net = self._pricer.amounts(np.broadcast_to(keys, shape or 1), households.frame)
        return net.reshape(shape)

    def flat_base(self, households: Households) -> np.ndarray:
        return households.total()

    def notes(self, stated: Collection[str]) -> list[str]:
        return []

    def _checked(self, frame: pd.DataFrame) -> np.ndarray:
        index = frame.index
        result = self.function(frame)
        if isinstance(result, pd.Series) and result.index.sort_values().equals(index):
            result = result.sort_index()
        if np.shape(result) != (len(index),):
            raise InputError(
                f"Given {len(index):,} rows, {self.title} returned shape {np.shape(result)}. "
                "Return one net income for each row."
            )
        return np.asarray(result, dtype=float)


def _row_hashes(frame: pd.DataFrame) -> np.ndarray:
    """Equal where the function would meet the same names, types and values."""
    hashes = {}
    for place, (name, column) in enumerate(frame.items()):
        cells = column.map(repr) if column.dtype == object else column  # it may hold anything
        hashed = pd.util.hash_pandas_object(cells, index=False).to_numpy()
        hashes[f"{place} {name!r} {column.dtype}"] = hashed
    return case_keys(hashes)
