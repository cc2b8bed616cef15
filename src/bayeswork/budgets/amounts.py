"""The sums of money in a schedule, which show the unit that it was written in."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from bayeswork.budgets.households import Households
from bayeswork.budgets.schedule import Schedule
from bayeswork.budgets.systems import ScheduleSystem
from bayeswork.core.resources import shipped
from bayeswork.core.spec import read_toml
from bayeswork.data.expressions import Expression


@dataclass(frozen=True)
class Amounts:
    """The positive ones, for typical households."""

    brackets: frozenset[float]  # incomes at which a tax changes its rate
    benefits: frozenset[float]  # the least that each pays in full
    others: frozenset[float]  # credits, and where phasing starts

    @classmethod
    def of(cls, schedule: Schedule, households: Households) -> Self:
        def typical(text: str | None) -> float:
            def lookup(name: str, numeric: bool) -> np.ndarray:
                is_income = name.casefold() == "income"
                return households.total() if is_income else households.value(name, "tax", numeric)

            values = Expression(text or "0", "tax").evaluate(lookup)
            return float(np.median(values[values > 0])) if (values > 0).any() else 0.0

        brackets, benefits, others = set[float](), set[float](), set[float]()
        for tax in schedule.taxes.values():
            brackets |= {*tax.thresholds, typical(tax.allowance), typical(tax.cap)}
        for name, rule in {**schedule.credits, **schedule.benefits}.items():
            paid = [amount for amount in rule.amount_by_children or () if amount > 0]
            is_in_full = name in schedule.benefits and not rule.phase_in
            (benefits if is_in_full else others).add(min(paid, default=typical(rule.amount)))
            others |= {typical(phase.start) for phase in (rule.phase_in, rule.phase_out) if phase}
        return cls(*(frozenset(found - {0}) for found in (brackets, benefits, others)))

    @property
    def every(self) -> frozenset[float]:
        return self.brackets | self.benefits | self.others


def has_shipped_brackets(tax: ScheduleSystem) -> bool:
    """Then it is surely for a year, in whole dollars or kroner. Copies and amendments count."""
    return any(tuple(t.thresholds) in _shipped_thresholds() for t in tax.schedule.taxes.values())


@cache
def _shipped_thresholds() -> set[tuple[float, ...]]:
    files = (read_toml(path) for path in shipped("taxes").values())
    lists = (tax.get("thresholds", []) for file in files for tax in file.get("taxes", {}).values())
    return {tuple(thresholds) for thresholds in lists if len(thresholds) > 1}
