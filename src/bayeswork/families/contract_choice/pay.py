"""A study's contracts, priced for every physician and practice."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayeswork.budgets.contracts import Terms
from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, listing
from bayeswork.families.contract_choice.grid import Practices
from bayeswork.families.contract_choice.spec import COST_NEUTRAL, Contract, ContractSpec, Scenario

_POSITIVE = ("per_diem_hours", "weeks", "regional_factor", "deflator")
_AT_MOST = {
    "ceiling_cut": 1,
    "weeks": 53,
    "billable_rate": 5,
    "non_billable_rate": 5,
    "deflator": 20,
    "regional_factor": 20,
}


class Payer:
    """The terms of the contracts and the pay under them, for some rows of the data."""

    def __init__(self, spec: ContractSpec, rows: Rows, practices: Practices) -> None:
        self._spec, self._rows, self._practices = spec, rows, practices
        self.deflator = self._amount(spec.data.deflator, "data.deflator")
        other = self._amount(spec.data.other_income, "data.other_income")
        self.other_income = other / self.deflator

    def terms(self, name: str, scenario: Scenario | None = None) -> Terms:
        """The terms of the contract of this name, under a scenario or as they are today.

        The mixed contract has the terms of fee-for-service wherever it states none.
        """
        # By term: its amount, and the key to name in an error. Later sources replace earlier ones.
        defaults = Contract(weeks=str(self._spec.grid.weeks)).model_dump(exclude_none=True)
        amounts: dict[str, tuple[Any, str]] = {
            term: (amount, f"{name}.{term}") for term, amount in defaults.items()
        }
        for section in dict.fromkeys(["fee_for_service", name]):
            for source, prefix in ((self._spec, ""), (scenario, "scenario, ")):
                contract = getattr(source, section, None) or Contract()
                for term, amount in contract.stated().items():
                    amounts[term] = (amount, f"{prefix}{section}.{term}")
        is_solved_for = amounts["per_diem"][0] == COST_NEUTRAL
        if is_solved_for:
            amounts["per_diem"] = ("0", "per_diem")
        values = {"ceiling": np.full((len(self._rows), 1), np.inf)}
        values |= {term: self._amount(amount, key) for term, (amount, key) in amounts.items()}
        if scenario:
            values["fee"] = values["fee"] * scenario.fees
        return Terms(**values, has_per_diems=(values["per_diem"] > 0) | is_solved_for)

    def pay(self, terms: Terms, per_diem: float | None = None) -> np.ndarray:
        """Pay in fixed prices, at the contract's per diem or at this one: rows x practices."""
        if per_diem is not None:
            terms = replace(terms, per_diem=np.array(per_diem))
        practice = (self._practices[name] for name in ("hours", "billable", "non_billable"))
        return terms.pay(*practice) / self.deflator

    def _amount(self, stated: str | Mapping[str, float], key: str) -> np.ndarray:
        """An expression or a table by period, evaluated and checked: rows x 1."""
        rows = self._rows
        name = key.rpartition(".")[2]
        if isinstance(stated, str):
            values = rows.evaluate(stated, key)
            rows.refuse(np.isnan(values), f'{key}: "{stated}" is missing', "Fill it in.")
        else:
            periods = rows.written(self._spec.data.period, "data.period")
            if absent := [period for period in columns.levels(periods) if period not in stated]:
                raise InputError(f"{key} has no figure for {listing(absent)}. Add one.")
            values = np.array([stated[period] for period in periods])
        if name != "other_income":
            low = values <= 0 if name in _POSITIVE else values < 0
            rows.refuse(low, f"{key} is too low", "Give a positive figure.", values)
        most = _AT_MOST.get(name, np.inf)
        remedy = "Write a rate or an index as 0.3, not as 30."
        rows.refuse(values > most, f"{key} is above {most:g}", remedy, values)
        return values[:, None]


def pays_more(mixed: np.ndarray, fee_for_service: np.ndarray) -> np.ndarray:
    """Whether the mixed contract pays more. A tie, up to rounding, goes to fee-for-service."""
    return mixed > fee_for_service * (1 + 1e-12)
