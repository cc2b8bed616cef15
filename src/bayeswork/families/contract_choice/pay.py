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
_AT_MOST = {"ceiling_cut": 1, "weeks": 53, "billable_rate": 5, "non_billable_rate": 5}
_AT_MOST |= {"deflator": 20, "regional_factor": 20}


class Payer:
    """For some rows of the data."""

    def __init__(self, spec: ContractSpec, rows: Rows, practices: Practices) -> None:
        self._spec, self._rows, self._practices = spec, rows, practices
        self.deflator = self._amount(spec.data.deflator, "data.deflator")
        other = self._amount(spec.data.other_income, "data.other_income")
        self.other_income = other / self.deflator

    def terms(self, name: str, scenario: Scenario | None = None) -> Terms:
        """The mixed contract has the terms of fee-for-service wherever it states none."""
        stated: dict[str, tuple[Any, str]] = {}
        for contract in dict.fromkeys(["fee_for_service", name]):
            for source, prefix in ((self._spec, ""), (scenario, "scenario, ")):
                own = getattr(source, contract, None) or Contract()
                stated |= {k: (v, f"{prefix}{contract}.{k}") for k, v in own.stated().items()}
        defaults = Contract(weeks=str(self._spec.grid.weeks)).model_dump(exclude_none=True)
        stated = {k: (v, f"{name}.{k}") for k, v in defaults.items()} | stated
        solved = stated["per_diem"][0] == COST_NEUTRAL
        stated |= {"per_diem": ("0", "per_diem")} if solved else {}
        values = {"ceiling": np.full((len(self._rows), 1), np.inf)}
        values |= {k: self._amount(*entry) for k, entry in stated.items()}
        values["fee"] = values["fee"] * (scenario.fees if scenario else 1)
        return Terms(**values, has_per_diems=(values["per_diem"] > 0) | solved)

    def pay(self, terms: Terms, per_diem: float | None = None) -> np.ndarray:
        """Rows x practices, in fixed prices."""
        if per_diem is not None:
            terms = replace(terms, per_diem=np.array(per_diem))
        practice = (self._practices[name] for name in ("hours", "billable", "non_billable"))
        return terms.pay(*practice) / self.deflator

    def _amount(self, stated: str | Mapping[str, float], key: str) -> np.ndarray:
        rows, name = self._rows, key.rpartition(".")[2]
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
        most, remedy = _AT_MOST.get(name, np.inf), "Write a rate or an index as 0.3, not as 30."
        rows.refuse(values > most, f"{key} is above {most:g}", remedy, values)
        return values[:, None]


def pays_more(mixed: np.ndarray, fee_for_service: np.ndarray) -> np.ndarray:
    """A tie, up to rounding, goes to fee-for-service."""
    return mixed > fee_for_service * (1 + 1e-12)
