"""Households, tax systems and wage offers, as every labour supply model reads them."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.budgets.choice import relocate_tax
from bayeswork.budgets.households import VARIABLES, Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.core.spec import Files
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, listing
from bayeswork.families.labour.hours import HOUSEHOLD, LabourData

_MOST_CHILDREN = 30


def require_incomes(
    rows: Rows, data: LabourData, systems: Sequence[TaxSystem], variables: Collection[str] = ()
) -> None:
    """Leave out the rows whose net income cannot be worked out.

    `variables` are names that the model gives a tax system besides the usual ones.
    """
    for name, text in data.household.items():
        rows.require(text, f"data.{name}")
    for tax in systems:
        _refuse_observed_choices(tax, data, rows, variables)
        for text in tax.required:
            if rows.names(text).isdisjoint(variables):
                rows.require(text, f"the tax system {tax.title}")


def read_households(rows: Rows, data: LabourData) -> Households:
    """Each row's incomes and children. One that [data] does not name is 0."""
    texts = dict.fromkeys(HOUSEHOLD, "0") | data.household
    fixed = {name: rows.evaluate(text, f"data.{name}") for name, text in texts.items()}
    rows.refuse(
        (fixed["children"] < 0) | (fixed["children"] % 1 != 0),
        f'data.children: "{data.children}" is not a count',
        "Give a whole number of children.",
        fixed["children"],
    )
    rows.refuse(
        fixed["children"] > _MOST_CHILDREN,
        f'data.children: "{data.children}" is too large for a number of children',
        "If it is a code for missing, leave those cells empty or use data.keep.",
        fixed["children"],
    )
    return Households(rows, fixed, np.arange(len(rows)), {})


def require_offers(rows: Rows, texts: Sequence[str], idle: np.ndarray | None) -> None:
    """Leave out rows without a given wage, unless that would be a selection of workers."""
    key = "wages.given"
    remedy = "Everyone needs a positive wage offer in every job: impute it, or use wages.mean."
    for text in texts:
        wage = rows.evaluate(text, key)
        if idle is not None and idle.any() and np.isnan(wage[idle]).mean() > 0.5:
            rows.refuse(idle & np.isnan(wage), f'{key}: "{text}" is missing', remedy)
        rows.refuse(wage <= 0, f'{key}: "{text}" is not positive', remedy, wage)
    for text in texts:
        rows.require(text, key)


def check_offers(rows: Rows, log_wages: np.ndarray) -> None:
    """Refuse mean offers that no wage can be. `log_wages` is rows x sectors or partners."""
    rows.refuse(
        np.abs(log_wages - np.median(log_wages)).max(axis=1) > 9,
        "The wage offer is thousands of times above or below the median",
        "Look for a code for missing, such as 9999, in the wage or its covariates.",
    )


def read_equivalence(text: str, households: Households) -> np.ndarray:
    """Each household's equivalence scale."""
    key, rows, fixed = "welfare.equivalence", households.rows, households.fixed

    def column(name: str, numeric: bool) -> np.ndarray:
        return fixed[name] if name in fixed else rows.column(name, key, numeric)

    scale = np.broadcast_to(rows.parse(text, key).evaluate(column), len(rows))
    problem = f'{key}: "{text}" is not a positive number'
    rows.refuse(~(np.isfinite(scale) & (scale > 0)), problem, "Correct it.", scale)
    return scale


def chosen_columns(rows: Rows, data: LabourData) -> set[str]:
    """The columns that record the job that was chosen, in one letter case."""
    # Later columns of the wage may be a deflator or the like.
    wage = rows.parse(data.wage, "data.wage").names[:1] if data.wage else []
    return rows.names(*data.choice) | {name.casefold() for name in wage}


def check_changes(
    changes: Iterable[str], tax: TaxSystem, inputs: set[str], chosen: set[str], key: str
) -> None:
    """Refuse a scenario's new value for a column that records the choice, or that nothing reads."""
    read = inputs | {name.casefold() for name in tax.columns}
    for name in changes:
        if name.casefold() in chosen:
            raise InputError(f"{key}: '{name}' records what was chosen. Change wages or jobs.")
        if name.casefold() not in read and not tax.reads_any_column:
            raise InputError(
                f"{key}: the model does not read '{name}', so nothing would change. Use one of "
                f"{listing(sorted(read), 20)}."
            )


def check_tax(
    tax: TaxSystem,
    data: LabourData,
    rows: Rows,
    sectors: Sequence[str],
    variables: Collection[str] = (),
) -> None:
    """Refuse rules that read the observed choice, or look for a label that never occurs."""
    _refuse_observed_choices(tax, data, rows, variables)

    def known(name: str) -> np.ndarray:
        if name.casefold() == "sector":
            return np.array([*sectors, ""], dtype=object)
        if name.casefold() in (*VARIABLES, *variables, "income"):
            return np.zeros(0)
        return rows.every_value(name, tax.title)

    for expression in tax.expressions:
        expression.check_labels(known)


def _refuse_observed_choices(
    tax: TaxSystem, data: LabourData, rows: Rows, variables: Collection[str]
) -> None:
    chosen = chosen_columns(rows, data) - set(variables)
    for name in tax.columns:
        if name.casefold() in chosen:
            raise InputError(
                f"{tax.title} reads column '{name}', which records the job that was chosen. A "
                "rule must hold in every job: use hours, wage, earnings or sector."
            )


def relocate(values: dict[str, Any], folder: Path, files: Files) -> None:
    """Make a study's wage file and tax systems hold from a run folder."""
    if "file" in values.get("wages", {}):
        values["wages"]["file"] = files.data(values["wages"]["file"])
    for holder in (values, *values.get("scenario", [])):
        relocate_tax(holder.get("tax", {}), folder, files)
