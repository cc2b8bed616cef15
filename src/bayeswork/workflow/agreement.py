"""Whether several runs speak of the same things, so that their results can be added."""

import json
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any

from bayeswork.errors import InputError, listing
from bayeswork.families.labour.hours import apparent_period
from bayeswork.workflow.fitted import Fitted

if TYPE_CHECKING:
    from bayeswork.families.labour.pool import Part

_PROSE = ("title", "source")
_OF_AN_ENGINE = ("engine", "year", "prices", "taxes", "reforms")
_MOST_RATIO = 20  # between mean incomes: beyond rich and poor, and a slip of unit


def refuse_other_terms(fits: Mapping[str, Fitted]) -> None:
    """Refuse runs that have no findings, or that state their results in different terms."""
    for name, fit in fits.items():
        if fit.study.family.part is None:
            raise InputError(
                f"'{name}' is of the model {fit.study.spec.model}, which has no households to "
                "cost. Combine runs of job choice and couples."
            )
        for check in fit.run.record.withholding:
            raise InputError(f"'{name}' withholds its findings, so nothing adds up. {check.text}")
    specs: dict[str, Any] = {name: fit.study.spec for name, fit in fits.items()}
    stated = {
        "report.currency": lambda spec: spec.report.currency.casefold(),
        "whether they have a data.weight": lambda spec: bool(spec.data.weight),
        "whether they have a welfare.equivalence": lambda spec: spec.welfare.equivalence != "1",
    }
    for topic, read in stated.items():
        _refuse_unless_equal({name: read(spec) for name, spec in specs.items()}, topic)


def refuse_replaced_scenarios(fits: Mapping[str, Fitted], parts: Mapping[str, "Part"]) -> None:
    """A run's study keeps a scenario as it was first stated, even after `--replace`."""
    for name, fit in fits.items():
        saved = fit.run.record.simulation.scenarios if fit.run.record.simulation else []
        stated = {reform.name: _as_saved(reform.definition()) for reform in parts[name].reforms}
        for record in saved:
            if record.name in stated and _as_saved(record.definition) != stated[record.name]:
                raise InputError(
                    f"In '{name}', the scenario '{record.name}' is no longer the one that its "
                    "study states. Give the one to cost with --scenarios."
                )


def _as_saved(definition: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON would give it back, and without an engine's version, which may have changed."""
    flat = _flat(json.loads(json.dumps(definition, default=str)))
    return {key: value for key, value in flat.items() if not key.endswith(".version")}


def refuse_other_periods(parts: Mapping[str, "Part"]) -> None:
    periods = {name: apparent_period(part.most_hours) for name, part in parts.items()}
    _refuse_unless_equal(periods, "the period of their hours; see data.hours_per")


def common_line(parts: Mapping[str, "Part"]) -> float | None:
    """Any stated poverty line, which must still be one after uprating."""
    lines = {name: own.simulator.observed.spec.welfare.poverty_line for name, own in parts.items()}
    rounded = {name: line and float(f"{line:.9g}") for name, line in lines.items()}
    _refuse_unless_equal(rounded, "welfare.poverty_line, for a year and once uprated")
    return next(iter(lines.values()))


def refuse_other_money(mean_incomes: Mapping[str, float]) -> None:
    poorest, *_, richest = sorted(mean_incomes, key=mean_incomes.__getitem__)
    if mean_incomes[richest] > _MOST_RATIO * mean_incomes[poorest]:
        raise InputError(
            f"Mean income in '{richest}' is over {_MOST_RATIO} times that in '{poorest}'. Give "
            "their money in one unit, and for one period."
        )


def doubts_on_terms(fits: Mapping[str, Fitted], parts: Mapping[str, "Part"]) -> Iterator[str]:
    """Cautions on what may be meant, but may as well be a slip."""
    spec: Any = next(iter(fits.values())).study.spec
    if not spec.data.weight and not spec.data.census:
        yield "The runs have no data.weight, so each row counts once and totals are not national."
    if spec.welfare.equivalence == "1" and len({f.study.spec.model for f in fits.values()}) > 1:
        yield (
            "Couples and single people are ranked by income as it is, whatever their number. Set "
            "welfare.equivalence in each study."
        )
    populations = {name: fit.run.record.population for name, fit in fits.items()}
    factors = {
        name: f"uprate {own.uprate if own else 1:g} and growth {own.growth if own else 1:g}"
        for name, own in populations.items()
    }
    if len(set(factors.values())) > 1:
        yield f"The runs are uprated differently ({_each(factors)}). Are all in one year's money?"
    laws = {name: _flat(part.simulator.today.definition()) for name, part in parts.items()}
    for key in sorted({key for law in laws.values() for key in law}):
        values = {name: law.get(key) for name, law in laws.items()}
        if key.rpartition(".")[2] in _OF_AN_ENGINE and len(set(map(repr, values.values()))) > 1:
            yield f"Today's law differs between the runs in {key} ({_each(values)})."


def doubts_on_reform(parts: Mapping[str, "Part"], places: Mapping[str, int]) -> Iterator[str]:
    """Refuse a scenario that the runs state differently. `places` has its number in each run.

    Where their laws differ already, a reform may well have to, so that draws only a caution.
    """
    for a, b in combinations(parts, 2):
        reforms = [parts[name].reforms[places[name]] for name in (a, b)]
        after = [_flat(reform.definition()) for reform in reforms]
        today = [_flat(parts[name].simulator.today.definition()) for name in (a, b)]
        for key in sorted({*after[0], *after[1], *today[0], *today[1]}):
            old, new = ([own.get(key) for own in side] for side in (today, after))
            if new[0] == new[1] or new == old:
                continue
            problem = (
                f"The scenario '{reforms[0].name}' differs between the runs in {key} "
                f"({_each(dict(zip((a, b), new, strict=True)))})."
            )
            if old[0] == old[1]:
                raise InputError(f"{problem} State it alike, or once for all with --scenarios.")
            yield f"{problem} So does today's law: check that it is one reform."


def _refuse_unless_equal(values: Mapping[str, Any], topic: str) -> None:
    if len(set(values.values())) > 1:
        raise InputError(f"The runs differ in {topic} ({_each(values)}). Make their studies agree.")


def _each(values: Mapping[str, Any]) -> str:
    return listing(f"{name}: {'none' if v in (None, '') else v}" for name, v in values.items())


def _flat(values: Mapping[str, Any], start: str = "") -> dict[str, Any]:
    """The values by their keys with dots, without any that only describe."""
    found: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            found |= _flat(value, f"{start}{key}.")
        elif key not in _PROSE:
            found[f"{start}{key}"] = value
    return found
