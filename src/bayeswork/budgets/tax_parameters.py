"""One named parameter of a tax system, which a scenario can shift up or down."""

import re
from dataclasses import dataclass
from typing import Any

from bayeswork.budgets.engines.parameter import PREFIX, EngineParameter
from bayeswork.budgets.engines.system import Engine, EngineSystem, layers
from bayeswork.budgets.schedule import Schedule
from bayeswork.budgets.systems import ScheduleSystem, TaxSystem
from bayeswork.core.spec import merged, validate
from bayeswork.errors import InputError, suggest

_RATES = ("rate", "rates")
_ADJUSTABLE = (*_RATES, "thresholds", "jumps", "allowance", "cap", "amount", "amount_by_children")
_MOST_INCOMES = 4  # how far an amount may move, in typical incomes
_APART = 1e-9  # from a bound that may not be reached


@dataclass(frozen=True)
class ScheduleParameter:
    """A shift is added to one number, to an expression, or to every entry of a list."""

    name: str
    schedule: Schedule
    keys: tuple[str, ...]
    stated: Any  # at those keys
    entry: int | None
    engine: Engine | None  # that the schedule is on top of

    @property
    def is_rate(self) -> bool:
        return self.keys[-1] in _RATES

    @property
    def value(self) -> float:
        """As stated, if that is one number; otherwise 0."""
        return self._numbers[0] if self.is_single else 0.0

    @property
    def is_single(self) -> bool:
        return len(self._numbers) == 1

    @property
    def words(self) -> str:
        key = self.keys[-1].replace("amount_by_children", "amounts")
        if self.entry is not None:
            key = f"{key.removesuffix('s')} {self.entry + 1}"
        elif self.is_single:
            key = key.removesuffix("s")
        return f"{' '.join([*self.keys[2:-1], key])} of the {self.keys[1]}".replace("_", " ")

    def limits(self, income: float) -> tuple[float, float]:
        """Of the shift. `income` is a typical one."""
        numbers, key, far = self._numbers, self.keys[-1], _MOST_INCOMES * income
        if self.is_rate:
            lowest = _APART if key == "rate" else -1
            return min(lowest - min(numbers), 0), max(1 - max(numbers), 0)
        if key == "thresholds" and self.entry is not None:
            below, own, above = [0, *self.stated, self.stated[-1] + far][self.entry :][:3]
            return (below - own) * (1 - _APART), (above - own) * (1 - _APART)
        if key == "thresholds":
            return -min(numbers), far
        paid = [number for number in numbers if number]
        return (-min(paid) if paid and min(paid) > 0 and key != "jumps" else -far), far

    def shifted(self, shift: float) -> TaxSystem:
        change: Any = f"({self.stated}) + ({float(shift)!r})"
        if isinstance(self.stated, list):
            change = [v + shift * (k in self._moving) for k, v in enumerate(self.stated)]
        elif self._numbers:
            change = float(self.value + shift)
        for key in reversed(self.keys):
            change = {key: change}
        source = f"{self.name} = {self.value + shift:g}"
        rules = ScheduleSystem(validate(Schedule, merged(self.schedule.stated(), change), source))
        return EngineSystem(self.engine, rules) if self.engine else rules

    @property
    def _moving(self) -> list[int]:
        if self.entry is not None:
            return [self.entry]
        # Raising a child benefit gives nothing to those who had no claim to it.
        every = self.keys[-1] != "amount_by_children" or not any(self.stated)
        return [k for k, value in enumerate(self.stated) if value or every]

    @property
    def _numbers(self) -> list[float]:
        if isinstance(self.stated, list):
            return [self.stated[k] for k in self._moving]
        try:
            return [float(self.stated)]
        except ValueError:
            return []


TaxParameter = ScheduleParameter | EngineParameter


def find_dial(system: TaxSystem, name: str, key: str) -> TaxParameter:
    match = re.fullmatch(r"(.*?)(?:\[(\d+)\])?", name.strip(), re.DOTALL)
    assert match is not None
    entry = int(match[2]) - 1 if match[2] else None
    if isinstance(system, EngineSystem) and match[1].startswith(PREFIX):
        return EngineParameter.find(system, name, match[1].removeprefix(PREFIX), entry, key)
    engine, schedule = layers(system)
    found = _turnable(schedule.model_dump(exclude_none=True), ())
    known = {".".join(keys): keys for keys in found}
    if engine and not known:
        raise InputError(
            f"{key} needs a schedule with named rules, or one of Tax-Calculator's parameters as "
            'in "reform.II_rt7". Add a rule to the engine with tax.change, or use a flat tax.'
        )
    if match[1] not in known:
        raise InputError(
            f"{key}: {system.title} has no parameter '{match[1]}'. {suggest(match[1], known)}"
        )
    keys = known[match[1]]
    size = len(found[keys]) if isinstance(found[keys], list) else 0
    if entry is not None and not 0 <= entry < size:
        remedy = f"Count from 1 to {size}." if size else "It is no list: remove the brackets."
        raise InputError(f"{key}: there is no {name}. {remedy}")
    return ScheduleParameter(name, schedule, keys, found[keys], entry, engine)


def _turnable(table: dict[str, Any], keys: tuple[str, ...]) -> dict[tuple[str, ...], Any]:
    found: dict[tuple[str, ...], Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            found |= _turnable(value, (*keys, key))
        elif key in (*_ADJUSTABLE, "start"):
            found[*keys, key] = value
    return found
