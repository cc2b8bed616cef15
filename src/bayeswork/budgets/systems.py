"""What a tax system is, and net income under a schedule."""

from collections.abc import Collection, Iterator
from typing import Any, Protocol

import numpy as np

from bayeswork.budgets.households import VARIABLES, Households
from bayeswork.budgets.schedule import EARNINGS, INCOMES, Benefit, Credit, PhaseIn, Schedule, Tax
from bayeswork.data.expressions import Expression


class TaxSystem(Protocol):
    @property
    def title(self) -> str: ...

    @property
    def rules(self) -> list[str]:
        """The names that `without` can take."""

    @property
    def expressions(self) -> list[Expression]: ...

    @property
    def columns(self) -> list[str]:
        """Those of the data that the expressions read."""

    @property
    def required(self) -> list[str]:
        """Columns and expressions that must not be missing in any row."""

    @property
    def reads_any_column(self) -> bool:
        """Whether it may read others besides, as a function may."""

    def notes(self, stated: Collection[str]) -> list[str]:
        """What a user should know, given which of the incomes and children [data] states."""

    def net_income(self, households: Households) -> np.ndarray: ...

    def flat_parts(self, households: Households) -> tuple[np.ndarray, np.ndarray]:
        """Net income under a flat tax of zero, and the income that a flat rate applies to."""

    def definition(self) -> dict[str, Any]: ...


class ScheduleSystem:
    reads_any_column = False

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.title = schedule, schedule.title
        self._expressions = {
            text: Expression(text, f"{self.title}, rule '{name}'") for name, text in self._texts()
        }

    @property
    def expressions(self) -> list[Expression]:
        return list(self._expressions.values())

    @property
    def rules(self) -> list[str]:
        return [*self.schedule.taxes, *self._transfers()]

    @property
    def names(self) -> set[str]:
        """Every variable and column that the rules read."""
        names = {
            name.casefold() if name.casefold() in (*VARIABLES, "income") else name
            for expression in self.expressions
            for name in expression.names
        }
        if any(rule.amount_by_children for rule in self._transfers().values()):
            names.add("children")
        return names - {"income"}

    @property
    def columns(self) -> list[str]:
        return sorted(self.names - set(VARIABLES))

    @property
    def required(self) -> list[str]:
        return self.columns

    def notes(self, stated: Collection[str]) -> list[str]:
        taxed = {income for rule in self.schedule.taxes.values() for income in rule.on}
        untaxed = [name for name in INCOMES if taxed and name in stated and name not in taxed]
        return self.children_notes(stated) + [
            f"{self.title} does not tax data.{name}." for name in untaxed
        ]

    def children_notes(self, stated: Collection[str]) -> list[str]:
        if "children" in stated or "children" not in self.names:
            return []
        return [f"data.children is not set, so {self.title} is applied as if to no children."]

    def definition(self) -> dict[str, Any]:
        return self.schedule.stated()

    def net_income(self, households: Households) -> np.ndarray:
        owed = {name: self._tax(tax, households) for name, tax in self.schedule.taxes.items()}
        return self._net(households, owed, self.schedule.credits)

    def flat_parts(self, households: Households) -> tuple[np.ndarray, np.ndarray]:
        taxes, base = self.schedule.taxes, set(EARNINGS)
        kept = {name: tax for name, tax in taxes.items() if not set(tax.on) & set(EARNINGS)}
        base.update(*(tax.on for name, tax in taxes.items() if name not in kept))
        owed = {name: self._tax(tax, households) for name, tax in kept.items()}
        credits = {n: c for n, c in self.schedule.credits.items() if c.against in kept}
        taxed = households.total(income for income in INCOMES if income in base)
        return self._net(households, owed, credits), np.maximum(taxed, 0)

    def _net(
        self, households: Households, owed: dict[str, np.ndarray], credits: dict[str, Credit]
    ) -> np.ndarray:
        net = households.total()
        for credit in credits.values():
            amount = self._transfer(credit, households)
            if credit.against is None:
                net = net + amount
            else:
                tax = owed[credit.against]
                owed[credit.against] = tax - np.minimum(amount, np.maximum(tax, 0))
        for benefit in self.schedule.benefits.values():
            net = net + self._transfer(benefit, households)
        return finite(net - sum(owed.values()), households, self.title)

    def _tax(self, tax: Tax, households: Households) -> np.ndarray:
        thresholds, rates = np.array(tax.thresholds), np.array(tax.rates)
        at_threshold = np.cumsum(
            np.append(0, rates[:-1] * np.diff(thresholds)) + np.array(tax.jumps or 0.0)
        )
        total = np.zeros(())
        for incomes in [tax.on] if tax.filing == "joint" else [[name] for name in tax.on]:
            income = households.total(incomes)
            taxable = income - self._value(tax.allowance, households, income)
            if tax.cap is not None:
                taxable = np.minimum(taxable, self._value(tax.cap, households, income))
            bracket = np.searchsorted(thresholds, taxable) - 1
            owed = at_threshold[bracket] + rates[bracket] * (taxable - thresholds[bracket])
            applies = (bracket >= 0) & (self._value(tax.when, households, income) != 0)
            total = total + np.where(applies, owed, 0.0)
        return total

    def _transfer(self, rule: Benefit, households: Households) -> np.ndarray:
        income = households.total()

        def phased(phase: PhaseIn) -> np.ndarray:
            start = self._value(phase.start, households, income)
            return phase.rate * np.maximum(households.total(phase.on) - start, 0)

        if rule.amount is not None:
            amount = self._value(rule.amount, households, income)
        else:
            table = np.array(rule.amount_by_children)
            amount = table[np.minimum(households.value("children"), len(table) - 1).astype(int)]
        if rule.phase_in:
            amount = np.minimum(amount, phased(rule.phase_in))
        if rule.phase_out:
            amount = np.maximum(amount - phased(rule.phase_out), 0)
        return np.where(self._value(rule.when, households, income) != 0, amount, 0.0)

    def _value(self, text: str, households: Households, income: np.ndarray) -> np.ndarray:
        expression = self._expressions[text]

        def lookup(name: str, numeric: bool) -> np.ndarray:
            if name.casefold() == "income":
                return income
            return households.value(name, expression.key, numeric)

        return finite(expression.evaluate(lookup), households, f'{expression.key}: "{text}"')

    def _transfers(self) -> dict[str, Benefit]:
        return {**self.schedule.credits, **self.schedule.benefits}

    def _texts(self) -> Iterator[tuple[str, str]]:
        for name, tax in self.schedule.taxes.items():
            yield from ((name, text) for text in (tax.allowance, tax.cap, tax.when) if text)
        for name, rule in self._transfers().items():
            starts = [phase.start for phase in (rule.phase_in, rule.phase_out) if phase]
            yield from ((name, text) for text in (rule.amount, rule.when, *starts) if text)


def finite(values: np.ndarray, households: Households, what: str) -> np.ndarray:
    households.refuse(
        ~np.isfinite(values),
        f"{what} gives a missing or infinite amount",
        "It must give a number at any hours and earnings, zero included.",
    )
    return values
