"""What bayeswork must know of a named engine."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib.metadata import version
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayeswork.budgets.engines.spec import PACKAGES
from bayeswork.errors import InputError

INCOME_TAX, STATE_TAX, PAYROLL_TAX = "income_tax", "state_tax", "payroll_tax"
Inputs = dict[str, np.ndarray]  # by the engine's names; the arrays broadcast against each other


class Law(ABC):
    """One engine's names for things, and its taxes on a table of households."""

    key: ClassVar[str]
    name: ClassVar[str]
    module: ClassVar[str]
    status: ClassVar[str]  # the input for filing status, in which 2 is a joint return
    statuses: ClassVar[tuple[int, ...]]
    children: ClassVar[tuple[str, str, str, str]]  # all, and those under 17, 13 and 6
    ages: ClassVar[tuple[str, str]]  # the person's and the spouse's
    # For each of a study's four incomes, the inputs that count as part of it. The first gets
    # whatever the others leave.
    incomes: ClassVar[Mapping[str, tuple[str, ...]]]
    untaxed: ClassVar[tuple[str, ...]]
    totals: ClassVar[Mapping[str, tuple[str, ...]]]  # inputs that include others

    counts: list[str]  # the inputs that are whole numbers
    amounts: list[str]  # and those that are money
    years: range

    def __init__(self) -> None:
        self._import()
        self.package = PACKAGES[self.key]
        self.version = version(self.package)

    @property
    def changes(self) -> list[str]:
        """A phrase for each departure from the law as enacted."""
        return []

    def definition(self) -> dict[str, Any]:
        """With the inputs, all that decides the taxes."""
        return {"engine": self.key, "version": self.version}

    def defaults(self, texts: dict[str, str]) -> dict[str, str]:
        """Expressions for inputs that follow from the stated ones."""
        return {}

    @abstractmethod
    def filing_status(self, married: np.ndarray, children: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def taxes(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each tax, net of credits, on a table of inputs with a column `year`."""

    def faults(self, inputs: Inputs) -> list[tuple[np.ndarray, str, str]]:
        """Where the inputs cannot be right, with the problem and a remedy."""
        return []

    def _import(self) -> ModuleType:
        try:
            return importlib.import_module(self.module)
        except ImportError as error:
            raise InputError(
                f"The tax engine '{self.key}' is not installed ({error}). In your clone of "
                f"bayeswork, run: pip install '.[{self.key}]'"
            ) from None
