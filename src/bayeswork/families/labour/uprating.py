"""A fitted labour supply model in another year's money.

Uprating changes the unit of money and nothing real. So the wage offers, the unit of consumption,
subsistence, the floor and the poverty line all grow by one factor, and fixed costs with their unit.
Hours, covariates and tax systems are left as they are stated.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeswork.budgets.engines.system import possible_amounts
from bayeswork.budgets.systems import ScheduleSystem, TaxSystem
from bayeswork.core.records import FromFit
from bayeswork.core.spec import Section
from bayeswork.data.formulas import INTERCEPT
from bayeswork.data.rows import Rows
from bayeswork.errors import listing
from bayeswork.families.labour.periods import MONEY_KEYS, multiplied

_MONEY = MONEY_KEYS | {"data": (*MONEY_KEYS["data"], "wage"), "wages": ("given",)}
_WAGE_CONSTANT = re.compile(rf"wage\[(.*: )?{INTERCEPT}\]")
_USUAL_DRIFT = np.log(1.1)  # of the level of wages, between samples in the same money


def uprated[S: Section](section: S, rows: Rows, fit: FromFit, path: tuple[str, ...] = ()) -> S:
    """A study with all its money, in sections at any depth, in the unit of the results."""
    changes: dict[str, Any] = {}
    for key, value in section:
        place = (*path, key)
        if isinstance(value, Section):
            changes[key] = uprated(value, rows, fit, place)
        elif isinstance(value, Mapping) and all(isinstance(v, Section) for v in value.values()):
            changes[key] = {n: uprated(v, rows, fit, (*place, n)) for n, v in value.items()}
        elif value and path and key in _MONEY.get(path[-1], ()):
            factor = _factor(value, rows, fit, ".".join(place))
            changes[key] = value if factor == 1 else multiplied(factor, value, rows, key)
    return section.model_copy(update={k: v for k, v in changes.items() if v != getattr(section, k)})


def _factor(value: Any, rows: Rows, fit: FromFit, key: str) -> float:
    """From the money that a key is in, to that of the results."""
    is_restated = key in fit.restated
    if isinstance(value, float | int):
        return 1.0 if is_restated else fit.money_factor
    is_constant = isinstance(value, str) and not rows.names(value)
    return fit.money_factor if is_constant and not is_restated else fit.uprate


def with_uprated_wages[V: Any](values: V, factor: float) -> V:
    """Parameter values, as a dict or a table of draws, with every wage offer times `factor`."""
    result = values.copy()
    for name in filter(_WAGE_CONSTANT.fullmatch, values):
        result[name] = values[name] + np.log(factor)
    return result


def doubts_on_level(log_wages: np.ndarray, fitted_median: float, fit: FromFit) -> list[str]:
    """A caution if wages are not of the size that `growth` says.

    `log_wages` are net of any wage equation, and `fitted_median` is what they should be near.
    """
    if len(log_wages) < 2:
        return []
    gap = np.median(log_wages) - fitted_median
    error = 1.25 * log_wages.std() / np.sqrt(len(log_wages))  # of a median
    if not abs(gap) > max(_USUAL_DRIFT, 3 * error):
        return []
    return [
        f"Wages in the population are {abs(np.expm1(gap)):.0%} {'above' if gap > 0 else 'below'} "
        "what the fit expects, and are taken as really so. If the file is in another year's "
        f"money, set growth to about {fit.growth * np.exp(gap):.3g}."
    ]


def doubts_on_columns(fit: FromFit, money: set[str], covariates: set[str]) -> list[str]:
    """A caution on covariates that may be amounts. `money` is behind the wages and incomes."""
    if fit.growth == 1 or not money & covariates:
        return []
    return [
        f"A formula reads {listing(sorted(money & covariates))} as in the file, but its "
        "coefficients are for the fit's money. If that is an amount, divide the file's money by "
        "growth, and use uprate in its place."
    ]


def doubts_on_law(fit: FromFit, tax: TaxSystem) -> list[str]:
    """Cautions on amounts in the tax system that uprating does not reach."""
    doubts = []
    has_rules = not isinstance(tax, ScheduleSystem) or bool(tax.rules)
    is_restated = any(key.startswith(("tax.system", "tax.change")) for key in fit.restated)
    if fit.money_factor != 1 and has_rules and not is_restated:
        doubts.append(
            f"Money is {fit.money_factor:.4g} times the fit's, but today's law is still "
            f"{tax.title}, with its amounts frozen. State the law of the new year under [tax]."
        )
    if fit.uprate != 1 and (columns := possible_amounts(tax)):
        doubts.append(
            f"{tax.title} reads {listing(columns)} as in the file, without uprating. If that "
            "is an amount, uprate it in the file."
        )
    return doubts


def without_choices(hours: str) -> str:
    """The caution for a population that lacks the column of hours."""
    return (
        f'The population has no choices ("{hours}"), so wages and jobs are drawn from the model. '
        "Today's figures are its predictions, and miss any errors in its fit."
    )


def doubts_on_wages(rows: Rows, data: Any) -> list[str]:
    """A caution if a population has hours but lacks the wages that the study names."""
    if not (data.wage and rows.has(data.hours)) or rows.has(data.wage):
        return []
    return [
        f'The population has hours but no wage ("{data.wage}"), so every wage is imputed and '
        "today's figures are not the data's. If it has one, name it in data.wage."
    ]
