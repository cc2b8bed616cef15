"""From a study's choice of tax system to the system itself."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from bayeswork.budgets.engines.function import FunctionEngine, NetIncome
from bayeswork.budgets.engines.named import NamedEngine, reformed
from bayeswork.budgets.engines.spec import PACKAGES, EngineChoice, Reform
from bayeswork.budgets.engines.system import Engine, EngineSystem, layers
from bayeswork.budgets.engines.taxcalc import read_reform
from bayeswork.budgets.schedule import Schedule
from bayeswork.budgets.systems import ScheduleSystem, TaxSystem
from bayeswork.core.resources import shipped
from bayeswork.core.spec import Files, Positive, Section, Text, merged, read_toml, validate
from bayeswork.errors import InputError, suggest

NO_TAX = "none"
NEUTRAL = "revenue_neutral"
FUNCTION = "python function"  # stands for a function in a saved study
_KINDS = ("taxes", "credits", "benefits")


def _as_system(value: Any) -> Any:
    if isinstance(value, Mapping) and {"engine", "year"} & set(value):
        return EngineChoice.model_validate(value)  # so that its own errors are the ones told
    return str(value) if isinstance(value, Path) else value


AS_SYSTEM = BeforeValidator(_as_system)


class TaxChoice(Section):
    system: Annotated[str | EngineChoice | NetIncome | None, AS_SYSTEM] = None
    without: list[str] = []
    change: dict[str, Any] = {}
    benefits: Text | None = None
    cache: Text | None = None

    def resolve(self, folder: Path, current: TaxSystem | None = None) -> TaxSystem:
        """Without `system`, the changes apply to `current`."""
        before, today = layers(current) if current else (None, Schedule(title="no tax"))
        engine, schedule = self._engine(folder, before), today
        if isinstance(self.system, str):
            schedule = load_schedule(self.system, folder)
        elif engine and not before:
            schedule = Schedule()
        if self.benefits:
            added = load_schedule(self.benefits, folder)
            changes = added.stated() | {"title": f"{schedule.title}, plus {added.title}"}
            schedule = added if engine else _amended(schedule, [], changes, self.benefits)
        without = self.without
        if engine:
            engine, without = _engine_without(engine, schedule, without)
        if without or self.change:
            title = f"{schedule.title}, amended" if schedule.title else "added rules"
            schedule = _amended(schedule, without, {"title": title, **self.change}, title)
        if current and engine is before and schedule is today:
            return current
        rules = ScheduleSystem(schedule)
        return EngineSystem(engine, rules) if engine else rules

    def _engine(self, folder: Path, current: Engine | None) -> Engine | None:
        cache = current.cache if current else None
        if self.cache:
            cache = (folder / Path(self.cache).expanduser()).absolute()
        if isinstance(self.system, EngineChoice):
            return NamedEngine.of(self.system, folder, cache)
        if callable(self.system):
            return FunctionEngine(self.system, cache)
        if self.cache and self.system != FUNCTION:
            raise InputError(
                "tax.cache keeps the answers of an engine or a function. State it beside such a "
                "system, or remove it."
            )
        return current if self.system is None else None


class TaxReform(TaxChoice):
    flat: float | Literal["revenue_neutral"] | None = None
    year: Text | None = None
    prices: Positive | None = None
    reform: Reform | None = None

    @field_validator("flat", mode="before")
    @classmethod
    def _is_a_fraction(cls, rate: Any) -> Any:
        is_rate = isinstance(rate, int | float) and not isinstance(rate, bool) and -1 <= rate <= 1
        if not is_rate and rate != NEUTRAL:
            raise ValueError('Give a fraction, such as 0.28 for 28%, or "revenue_neutral".')
        return rate

    def _engine(self, folder: Path, current: Engine | None) -> Engine | None:
        engine = super()._engine(folder, current)
        keys = self.model_dump(include={"year", "prices", "reform"}, exclude_none=True)
        if not keys:
            return engine
        if not isinstance(engine, NamedEngine):
            raise InputError(
                f"tax.{next(iter(keys))} changes the law of a named engine, and this tax system is "
                "none. Name one in tax.system, or amend a schedule with tax.change."
            )
        law = reformed(engine.law, keys.pop("reform", None), folder)
        return replace(engine, law=law, choice=engine.choice.model_copy(update=keys))


A_SYSTEM_ALONE = BeforeValidator(
    lambda v: v if isinstance(v, Mapping) and "engine" not in v else {"system": v}
)


def _engine_without(engine: Engine, on_top: Schedule, names: list[str]) -> tuple[Engine, list[str]]:
    """The engine less those of these rules that are its own, and the names that are left."""
    added = ScheduleSystem(on_top).rules
    for name in names:
        if name not in (known := [*engine.rules, *added]):
            raise InputError(f"{engine.title} has no rule '{name}'. {suggest(name, known)}")
    if isinstance(engine, NamedEngine) and (own := set(names) & set(engine.rules)):
        engine = replace(engine, without=engine.without | own)
    return engine, [name for name in names if name in added]


def relocate_tax(values: dict[str, Any], folder: Path, files: Files) -> None:
    """Make the files that a [tax] section or a scenario's `tax` names hold from a run folder."""

    def copied(schedule: str) -> str:
        # A shipped one too: it may be corrected later.
        return files.copy(Path(schedule).stem, load_schedule(schedule, folder).stated())

    def with_reform_copied(table: dict[str, Any]) -> dict[str, Any]:
        if isinstance(file := table.get("reform"), str):
            table["reform"] = files.copy(Path(file).stem, read_reform(file, folder).provisions)
        return table

    def kept(system: Any) -> Any:
        if isinstance(system, dict) and "engine" in system:
            return with_reform_copied(system)
        if isinstance(system, dict):
            return {period: kept(one) for period, one in system.items()}
        if callable(system) or system == FUNCTION:
            return FUNCTION
        return system if system == NO_TAX else copied(system)

    with_reform_copied(values)
    values.pop("cache", None)  # wherever a run is opened, it must write no incomes unasked
    for key in ("system", "benefits"):
        if key in values:
            values[key] = kept(values[key])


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
    if name in PACKAGES and not path.is_file():
        raise InputError(
            f'An engine needs a table, as in system = {{ engine = "{name}", year = 2024, '
            "married = true }."
        )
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
