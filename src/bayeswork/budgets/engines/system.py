"""An engine as a tax system, with the rules of a schedule on top."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeswork.budgets.engines.function import FunctionEngine
from bayeswork.budgets.engines.named import NamedEngine
from bayeswork.budgets.households import Households
from bayeswork.budgets.pricing.pricer import priced_ahead
from bayeswork.budgets.schedule import Schedule
from bayeswork.budgets.systems import ScheduleSystem, TaxSystem, finite
from bayeswork.data.expressions import Expression
from bayeswork.errors import listing

Engine = NamedEngine | FunctionEngine

_WORTH_A_CALL = 30_000  # cases, for a named engine; what a call to a function costs is unknown


@dataclass(frozen=True, eq=False)
class EngineSystem:
    """The rules `on_top` see gross incomes, and the engine does not see what they pay."""

    engine: Engine
    on_top: ScheduleSystem

    @property
    def title(self) -> str:
        added = f", plus {self.on_top.title}" if self.on_top.rules else ""
        return self.engine.title + added

    @property
    def rules(self) -> list[str]:
        return [*self.engine.rules, *self.on_top.rules]

    @property
    def expressions(self) -> list[Expression]:
        own = self.engine.inputs.expressions if isinstance(self.engine, NamedEngine) else {}
        return [*own.values(), *self.on_top.expressions]

    @property
    def columns(self) -> list[str]:
        own = self.engine.inputs.columns if isinstance(self.engine, NamedEngine) else []
        return sorted({*own, *self.on_top.columns})

    @property
    def required(self) -> list[str]:
        own = self.engine.inputs.required if isinstance(self.engine, NamedEngine) else []
        return [*own, *self.on_top.required]

    @property
    def reads_any_column(self) -> bool:
        return isinstance(self.engine, FunctionEngine)

    def definition(self) -> dict[str, Any]:
        added = {"on_top": self.on_top.definition()} if self.on_top.rules else {}
        return self.engine.definition() | added

    def notes(self, stated: Collection[str]) -> list[str]:
        notes = self.engine.notes(stated) + self.on_top.children_notes(stated)
        if self.on_top.rules:
            notes.append(
                f"Added to the engine's result, and unseen by it: {listing(self.on_top.rules)}."
            )
        return notes

    def net_income(self, households: Households) -> np.ndarray:
        net = finite(self.engine.net_income(households), households, self.engine.title)
        if not self.on_top.rules:
            return net
        return net + (self.on_top.net_income(households) - households.total())

    def flat_parts(self, households: Households) -> tuple[np.ndarray, np.ndarray]:
        net = self.on_top.flat_parts(households)[0]
        return net, np.maximum(np.broadcast_to(self.engine.flat_base(households), net.shape), 0)


def layers(system: TaxSystem) -> tuple[Engine | None, Schedule]:
    """A system's engine, if it has one, and its schedule."""
    if isinstance(system, EngineSystem):
        return system.engine, system.on_top.schedule
    assert isinstance(system, ScheduleSystem)
    return None, system.schedule


def possible_amounts(system: TaxSystem) -> list[str]:
    """The columns that a system reads which may hold money."""
    engine, schedule = layers(system)
    columns = set(ScheduleSystem(schedule).columns)
    if isinstance(engine, NamedEngine):
        money = [e for name, e in engine.inputs.expressions.items() if name in engine.law.amounts]
        columns |= {name for e in money for name in e.names} & set(engine.inputs.columns)
    return sorted(columns)


def engine_notes(before: TaxSystem, after: TaxSystem) -> list[str]:
    """What else differs between two named engines, and may pass for an effect of the reform."""
    old, new = layers(before)[0], layers(after)[0]
    if not (isinstance(old, NamedEngine) and isinstance(new, NamedEngine)):
        return []
    notes = []
    if old.choice.year != new.choice.year and old.choice.prices == new.choice.prices:
        notes.append(
            "Another year's law meets today's incomes, so its allowance for inflation counts as "
            "part of the reform. To take that out, set tax.prices."
        )
    dropped = [key for key in old.choice.inputs if key not in new.choice.inputs]
    if dropped and old.law.key == new.law.key:
        notes.append(
            f"The engine is no longer told {listing(dropped)}. To keep today's inputs, give "
            "tax.year or tax.reform in place of a whole system."
        )
    return notes


def in_few_calls[T](
    taxes: Iterable[TaxSystem], items: Iterable[T], price: Callable[[T], object]
) -> Iterator[T]:
    """The items of a loop that calls `price` on each, or asks the same of the tax systems.

    If any system is an engine, `price` is first rehearsed on many items, and the engine is asked
    about them all at once. A rehearsal's results are wrong, so `price` must keep nothing.
    """
    engines = [tax.engine for tax in taxes if isinstance(tax, EngineSystem)]
    if not engines:
        return iter(items)
    has_function = any(isinstance(engine, FunctionEngine) for engine in engines)
    return priced_ahead(items, price, np.inf if has_function else _WORTH_A_CALL)
