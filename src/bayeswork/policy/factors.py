"""A scenario's factors, which are easily written as amounts or percentages."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from bayeswork.core.spec import Factor, Positive
from bayeswork.errors import InputError

_HOW = "It is a factor: write 1.05 for a rise of 5%, and 0.95 for a fall."
_ABSURD = 50
_USUAL_FOR_MONEY, _USUAL_FOR_RATES = (0.5, 2), (0, 5)


def _is_no_amount(value: Any) -> Any:
    """Python would read "+1000" as 1000."""
    if isinstance(value, str) and (value.strip().startswith(("+", "-")) or "%" in value):
        raise ValueError(f'"{value}" is an amount or a percentage. {_HOW}')
    return value


Multiplier = Annotated[Factor, BeforeValidator(_is_no_amount)]
PositiveMultiplier = Annotated[Positive, BeforeValidator(_is_no_amount)]
Stated = float | Mapping[str, float]


def doubts_on_money(scenario: str, **factors: Stated) -> list[str]:
    """Refuses a factor that can only be a slip, and describes one that may be."""
    for key, factor in _each(factors).items():
        if factor >= _ABSURD:
            raise InputError(
                f"scenario '{scenario}': {key} = {factor:g} would multiply it by {factor:,g}. "
                + _HOW
                + (
                    " To give everyone an amount, add a benefit under tax.change."
                    if key == "other_income"
                    else ""
                )
            )
    return _doubts(factors, *_USUAL_FOR_MONEY)


def doubts_on_jobs(jobs: Stated) -> list[str]:
    return _doubts({"opportunities.jobs": jobs}, *_USUAL_FOR_RATES)


def doubts_on_hazards(hazards: Stated) -> list[str]:
    """TOML reads +10 without quotes as 10."""
    return _doubts({"hazards": hazards}, *_USUAL_FOR_RATES)


def _doubts(factors: Mapping[str, Stated], low: float, high: float) -> list[str]:
    return [
        f"{key} = {factor:g} means a {'rise' if factor > 1 else 'fall'} of "
        f"{100 * abs(factor - 1):,.6g}%, far from anything in the data. {_HOW}"
        for key, factor in _each(factors).items()
        if 0 < factor < low or factor >= high
    ]


def _each(factors: Mapping[str, Stated]) -> dict[str, float]:
    found: dict[str, float] = {}
    for key, stated in factors.items():
        table = stated if isinstance(stated, Mapping) else {"": stated}
        found |= {f"{key}.{place}" if place else key: factor for place, factor in table.items()}
    return found
