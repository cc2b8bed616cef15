"""The ranges of hours, wages and incomes, for the audit of any labour supply model."""

from collections.abc import Iterable

import numpy as np

from bayeswork.budgets.systems import TaxSystem
from bayeswork.data.formulas import Formula
from bayeswork.data.ranges import measure_columns, measure_key
from bayeswork.data.rows import Rows
from bayeswork.families.labour.hours import LabourData
from bayeswork.families.labour.wages import Wages


def measure_work(rows: Rows, data: LabourData, works: np.ndarray) -> None:
    """Add the ranges of hours, wages, incomes and children to the audit."""
    measure_key(rows, "Hours a year, if working", data.hours, "data.hours", works)
    measure_key(rows, "Wage an hour, if working", data.wage, "data.wage", works)
    for name, text in data.household.items():
        label = "Children" if name == "children" else f"{name.capitalize()} a year"
        measure_key(rows, label.replace("_", " "), text, f"data.{name}")


def measure_covariates(
    rows: Rows, formulas: Iterable[Formula], wages: Wages | None, taxes: Iterable[TaxSystem]
) -> None:
    """Add the range of every column that a formula, a given wage or a tax rule reads."""
    texts = [text for formula in formulas for text in formula.texts]
    if wages and wages.selection and not wages.file:
        texts += Formula(wages.selection, "wages.selection").texts
    if wages and wages.given:
        given = wages.given
        texts += given.values() if isinstance(given, dict) else np.atleast_1d(given).tolist()
    for tax in taxes:
        texts += [f"`{name}`" for name in tax.columns]
    measure_columns(rows, texts)
