"""Studies whose hours or money are for a week or a month. The models work in years."""

import keyword
from collections.abc import Callable, Mapping
from typing import Any

from bayeswork.core.spec import Section
from bayeswork.data.rows import Rows
from bayeswork.errors import listing
from bayeswork.families.labour.hours import IN_A_YEAR

MONEY_KEYS: dict[str, tuple[str, ...]] = {
    "data": ("other_income", "spouse_earnings", "capital_income", "side_earnings"),
    "utility": ("subsistence", "consumption_unit", "consumption_floor"),
    "welfare": ("poverty_line",),
}
_CONVERTED: dict[str, dict[str, tuple[str, ...]]] = {
    "hours_per": {
        "data": ("hours",),
        "jobs": ("hours", "edges", "time_budget"),
        "opportunities": ("peaks",),
    },
    "money_per": MONEY_KEYS,
}


def in_years[T](step: Callable[..., T], spec: Any, rows: Rows, *others: Any) -> T:
    """Run a family's step on the study as it would be written in yearly units."""
    for period_key, sections in _CONVERTED.items():
        period = getattr(spec.data, period_key)
        if period == "year":
            continue
        times = IN_A_YEAR[period]
        spec, converted = _converted(spec, sections, times, rows)
        rows.audit.notes.append(
            f'data.{period_key} is "{period}", so these are multiplied by {times}: '
            f"{listing(converted) or 'nothing'}. Tax schedules and all results are for a year."
        )
    return step(spec, rows, *others)


def _converted(
    spec: Any, sections: Mapping[str, tuple[str, ...]], times: int, rows: Rows, path: str = ""
) -> tuple[Any, list[str]]:
    """A study, or one partner's part of it, with these keys multiplied; and which they were."""
    converted = []
    for name, keys in sections.items():
        section: Section = getattr(spec, name, Section())
        # Only what is stated: the defaults are yearly already.
        stated = {key: value for key, value in section.stated().items() if key in keys}
        yearly = {k: multiplied(times, v, rows, f"{path}{name}.{k}") for k, v in stated.items()}
        if yearly:
            spec = spec.model_copy(update={name: section.model_copy(update=yearly)})
            converted += [f"{path}{name}.{key}" for key in yearly]
    for who, partner in getattr(spec, "partners", {}).items():
        partner, own = _converted(partner, sections, times, rows, f"partners.{who}.")
        spec = spec.model_copy(update={"partners": spec.partners | {who: partner}})
        converted += own
    return spec, converted


def multiplied(times: float, value: Any, rows: Rows, key: str) -> Any:
    """A key's value multiplied by `times`, be it an expression, a table, a list or a number."""
    if isinstance(value, str):
        is_plain = value.isidentifier() and not keyword.iskeyword(value)
        return f"{times} * {value}" if is_plain else f"{times} * ({rows.parse(value, key).text})"
    if isinstance(value, Mapping):
        return {name: multiplied(times, item, rows, key) for name, item in value.items()}
    if isinstance(value, list):
        return [times * item for item in value]
    return times * value
