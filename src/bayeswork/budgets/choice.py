"""From a study's choice of tax system to the system itself."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BeforeValidator, field_validator

from bayeswork.budgets.schedule import Schedule
from bayeswork.budgets.systems import FunctionSystem, NetIncome, ScheduleSystem, TaxSystem
from bayeswork.core.resources import shipped
from bayeswork.core.spec import Section, merged, read_toml, validate
from bayeswork.errors import InputError, suggest

NO_TAX = "none"
NEUTRAL = "revenue_neutral"
FUNCTION = "python function"  # stands for a function in a saved study
_KINDS = ("taxes", "credits", "benefits")


class TaxChoice(Section):
    system: str | NetIncome | None = None
    without: list[str] = []
    change: dict[str, Any] = {}

    @field_validator("system", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, Path) else value

    def resolve(self, folder: Path, current: TaxSystem | None = None) -> TaxSystem:
        """Without `system`, the changes apply to `current`."""
        if callable(self.system):
            current = FunctionSystem(self.system)
        elif self.system is not None or current is None:
            current = ScheduleSystem(load_schedule(self.system or NO_TAX, folder))
        if not (self.without or self.change):
            return current
        if not isinstance(current, ScheduleSystem):
            raise InputError("'without' and 'change' need a schedule. Change the function instead.")
        title = f"{current.title}, amended"
        changes = {"title": title, **self.change}
        return ScheduleSystem(_amended(current.schedule, self.without, changes, title))


class TaxReform(TaxChoice):
    flat: float | Literal["revenue_neutral"] | None = None

    @field_validator("flat", mode="before")
    @classmethod
    def _is_a_fraction(cls, rate: Any) -> Any:
        is_rate = isinstance(rate, int | float) and not isinstance(rate, bool) and -1 <= rate <= 1
        if not is_rate and rate != NEUTRAL:
            raise ValueError('Give a fraction, such as 0.28 for 28%, or "revenue_neutral".')
        return rate


A_SYSTEM_ALONE = BeforeValidator(lambda v: v if isinstance(v, Mapping) else {"system": v})


def load_schedule(name: str, folder: Path, extending: tuple[Path, ...] = ()) -> Schedule:
    if name == NO_TAX:
        return Schedule(title="no tax")
    if name == FUNCTION:
        raise InputError(
            "This study's tax system was a Python function, which a file cannot hold. "
            "Pass it again: load_fit(folder, tax=function)."
        )
    known = shipped("taxes")
    path = known.get(name, folder / name)
    if not path.is_file():
        raise InputError(
            f"The tax system '{name}' is neither shipped nor a file in {folder}. "
            + suggest(name, [NO_TAX, *known])
        )
    if path.resolve() in extending:
        raise InputError(f"{path} extends itself. Point 'extends' at another system.")
    values = {"title": path.stem, **read_toml(path)}
    base, without = values.pop("extends", NO_TAX), values.pop("without", [])
    if not isinstance(base, str) or not isinstance(without, list):
        raise InputError(f"In {path}, make 'extends' one name and 'without' a list of rules.")
    schedule = load_schedule(base, path.parent, (*extending, path.resolve()))
    return _amended(schedule, without, values, path)


def _amended(
    schedule: Schedule, without: list[str], changes: dict[str, Any], source: object
) -> Schedule:
    values = schedule.stated()
    tables = {name: values[kind] for kind in _KINDS for name in values.get(kind, {})}
    for name in dict.fromkeys(map(str, without)):
        if name not in tables:
            raise InputError(f"{schedule.title} has no rule '{name}'. {suggest(name, tables)}")
        del tables[name][name]
    return validate(Schedule, merged(values, changes), source)
