"""An engine that a study names, with its year, inputs and any reform."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeswork.budgets.engines.inputs import KEY, EngineInputs
from bayeswork.budgets.engines.law import INCOME_TAX, PAYROLL_TAX, STATE_TAX, Inputs, Law
from bayeswork.budgets.engines.spec import EngineChoice
from bayeswork.budgets.engines.taxcalc import Taxcalc, read_reform
from bayeswork.budgets.engines.taxsim import STATE, STATE_FIPS, Taxsim
from bayeswork.budgets.households import Households
from bayeswork.budgets.pricing.answers import Memory, case_keys
from bayeswork.budgets.pricing.disk_cache import DiskCache
from bayeswork.budgets.pricing.pricer import Pricer
from bayeswork.budgets.schedule import INCOMES
from bayeswork.errors import InputError, listing

_TAXES = {
    INCOME_TAX: "federal income tax",
    STATE_TAX: "state income tax",
    PAYROLL_TAX: "payroll tax",
}


@dataclass(frozen=True, eq=False)
class NamedEngine:
    law: Law
    choice: EngineChoice
    cache: Path | None = None
    without: frozenset[str] = frozenset()

    @classmethod
    def of(cls, choice: EngineChoice, folder: Path, cache: Path | None) -> Self:
        law = Taxsim() if choice.engine == Taxsim.key else Taxcalc()
        return cls(reformed(law, choice.reform, folder), choice, cache)

    @cached_property
    def inputs(self) -> EngineInputs:
        return EngineInputs(self.law, self.choice)

    @property
    def rules(self) -> list[str]:
        has_state = any(self.inputs.texts.get(name, "0") != "0" for name in (STATE, STATE_FIPS))
        return [t for t in _TAXES if t not in self.without and (has_state or t != STATE_TAX)]

    @property
    def title(self) -> str:
        *others, last = [_TAXES[tax] for tax in self.rules] or ["law, without its taxes,"]
        taxes = f"{', '.join(others)} and {last}" if others else last
        year = self.choice.year if self.choice.year.isdigit() else "each row's year"
        changes = self.law.changes
        if self.choice.prices != 1:
            changes = [*changes, f"prices {self.choice.prices:g} times the data's"]
        return f"US {taxes} of {year} ({self.law.name})" + " and".join(
            f" with {change}" for change in changes
        )

    def definition(self) -> dict[str, Any]:
        stated = {"inputs": self.inputs.texts, "prices": self.choice.prices, "taxes": self.rules}
        return self.law.definition() | stated

    def net_income(self, households: Households) -> np.ndarray:
        inputs, shape = self._in_the_laws_prices(households), households.person.shape

        def table(places: np.ndarray) -> pd.DataFrame:
            at = np.unravel_index(places, shape or 1)
            columns = {name: np.broadcast_to(v, shape or 1)[at] for name, v in inputs.items()}
            return pd.DataFrame(columns, copy=False)

        keys = np.broadcast_to(case_keys(inputs), shape or 1)
        owed = self._pricer.amounts(keys, table).reshape(shape)
        return households.total() - owed / self.choice.prices

    def flat_base(self, households: Households) -> np.ndarray:
        """All income but that in inputs which the engine never taxes."""
        inputs = self.inputs.of(households)
        taxed = [name for names in self.law.incomes.values() for name in names if name in inputs]
        return sum((inputs[name] for name in taxed if name not in self.law.untaxed), np.zeros(()))

    def notes(self, stated: Collection[str]) -> list[str]:
        """What is assumed. `stated` are the keys of [data] that are set."""
        law, texts, sources = self.law, self.inputs.texts, self.inputs.sources
        notes = [
            f"Taxes are worked out by {law.package} {law.version}. Everyone claims their credits. "
            "The employer's payroll tax is not counted, in pay or in revenue."
        ]
        if "children" not in stated and law.children[0] not in texts:
            notes.append(f"data.children is not set, so {law.name} is told of no children.")
        elif not {law.children[1], "age1"} & set(texts):
            notes.append(
                f"{law.name} is not told which children are 17 or over, so all count for any child "
                f"tax credit. Set {KEY}.children_under_17."
            )
        usual = {
            "other_income": "ordinary income, without payroll tax",
            "capital_income": "interest",
        }
        for income in (income for income in INCOMES if income in stated):
            parts = [name for name, source in sources.items() if source == income]
            rest = law.incomes[income][0]
            if rest in texts:
                notes.append(f"Of data.{income}, {law.name} sees {listing(parts) or 'nothing'}.")
            elif parts:
                given = listing(f'{name} = "{texts[name]}"' for name in parts)
                taxed = usual.get(income, "wages")
                notes.append(f"Of data.{income}, {law.name} gets {given}; any rest is {taxed}.")
            elif income in usual:
                notes.append(f"{law.name} taxes data.{income} as {usual[income]}.")
        if STATE in texts and STATE_TAX in self.rules:
            notes.append(f"{KEY}.state is read as TAXSIM's code (California is 5), not as FIPS.")
        if "_employer" in json.dumps(law.definition()):
            notes.append("The reform changes the employer's payroll tax, which the results omit.")
        return notes

    def _in_the_laws_prices(self, households: Households) -> Inputs:
        inputs, prices = self.inputs.of(households), self.choice.prices
        return {n: prices * v if n in self.law.amounts else v for n, v in inputs.items()}

    @cached_property
    def _pricer(self) -> Pricer:
        name = json.dumps([self.law.definition(), self.rules])
        store = DiskCache(self.cache, name) if self.cache else Memory(name)
        return Pricer(self._owed, self.law.name, store)

    def _owed(self, table: pd.DataFrame) -> np.ndarray:
        try:
            taxes = self.law.taxes(table)
        except InputError:
            raise
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"{self.law.name} refuses the households: {error}. Correct the inputs in {KEY}."
            ) from None
        return sum((taxes[tax] for tax in self.rules), np.zeros(len(table)))


def reformed(law: Law, reform: str | dict[str, Any] | None, folder: Path) -> Law:
    if reform is None:
        return law
    if not isinstance(law, Taxcalc):
        raise InputError(
            f"tax.reform: {law.name} has no parameters to change. Give another year, add rules "
            'with tax.benefits or tax.change, or use engine = "taxcalc".'
        )
    return law.reformed(read_reform(reform, folder))
