"""Persistence and the marginal utility of income, overall and along a covariate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeswork.core.records import Check, Table, TasteCurve
from bayeswork.data import columns
from bayeswork.errors import InputError
from bayeswork.families.labour.income_taste import income_check
from bayeswork.families.persistence.observed import Observed
from bayeswork.families.persistence.population import RATE, Population
from bayeswork.families.persistence.profiles import typical_along

_POINTS, _SOME_DRAWS = 40, 100


def curves(observed: Observed, draws: pd.DataFrame) -> list[TasteCurve]:
    """How persistence and the marginal utility of income vary along a covariate."""
    population, found, spec = observed.population, [], observed.spec
    for block in (RATE, "consumption") if spec.wages else (RATE,):
        if not (sweep := _sweep(population, block)):
            continue
        column, points, people = sweep
        if block == RATE:
            title, axis = "Persistence of tastes", "% carried into the next period"
            values = [
                100 * _persistence(observed, people, draw)
                for draw in _values_by_draw(observed, draws)
            ]
        else:
            money = f"{spec.utility.consumption_unit:,g} {spec.report.currency}".strip()
            title, axis = "Marginal utility of income", f"Utility from {money} more a year"
            income, leisure = (np.median(held) for held in _in_own_job(observed))
            values = [
                _marginal_utility(observed, people, d, income, leisure)
                for d in _values_by_draw(observed, draws)
            ]
        lower, upper = np.quantile(values, spec.report.tails, axis=0)
        found.append(
            TasteCurve(
                title=f"{title}, by {column}",
                x_axis=column,
                y_axis=axis,
                x=points.tolist(),
                mean=np.mean(values, axis=0).tolist(),
                lower=lower.tolist(),
                upper=upper.tolist(),
            )
        )
    return found


def summary(observed: Observed, draws: pd.DataFrame) -> Table:
    """A table of the mean persistence."""
    persistence = _mean_persistence(observed, draws)
    figures = [
        f"{value:.1%}"
        for value in (persistence.mean(), *np.quantile(persistence, observed.spec.report.tails))
    ]
    return Table(
        title="",
        columns=["", "Mean over the sample", "Interval"],
        rows=[["Persistence of tastes", figures[0], " to ".join(figures[1:])]],
        note="Persistence is exp(-rate): the weight that last period's attachments keep. At 0 "
        "people choose afresh each period. Any curves are for a person who is otherwise typical.",
    )


def taste_for_income(observed: Observed, draws: pd.DataFrame) -> Check:
    """Checks that people like income, over all rows and in the jobs held."""
    population, utility = observed.population, observed.spec.utility
    held, weights = _in_own_job(observed), population.panel.weight[population.panel.person]
    figures = []
    for draw in _values_by_draw(observed, draws):
        marginal_utility = _marginal_utility(observed, population, draw, *held)
        # Per 1% of consumption, or the few who have next to none would make up the mean.
        relative = marginal_utility * held[0] if utility.is_box_cox else marginal_utility
        figures.append([np.average(v, weights=weights) for v in (marginal_utility < 0, relative)])
    remedy = "Set utility.increasing = true"
    if not utility.is_box_cox:
        remedy += ' with form = "box_cox"'
    remedy += ", or look for errors in the wages and try other terms in utility.consumption."
    dislikes, marginal = np.transpose(figures)
    return income_check(dislikes, marginal, increasing=utility.increasing, remedy=remedy)


def checks(observed: Observed, draws: pd.DataFrame) -> list[Check]:
    """A caution if a fresh start has pushed persistence to its limit."""
    some, found = draws.iloc[:: -(-len(draws) // _SOME_DRAWS)], []
    if (
        observed.spec.persistence.start == "fresh"
        and _mean_persistence(observed, some).mean() > 0.97
    ):
        text = (
            "Persistence is at its limit of 100%: a fresh start cannot explain so many stayers. "
            'Set persistence.start = "stationary".'
        )
        found.append(Check(name="Persistence is below its limit", verdict="caution", text=text))
    return found


def _values_by_draw(observed: Observed, draws: pd.DataFrame) -> list[dict[str, float]]:
    names = [parameter.name for parameter in observed.parameters]
    return [observed.structure.fixed | draw for draw in draws[names].to_dict("records")]


def _persistence(observed: Observed, people: Population, values: Mapping[str, float]) -> np.ndarray:
    return np.exp(-observed.structure.rate(values, people.designs[RATE]))


def _mean_persistence(observed: Observed, draws: pd.DataFrame) -> np.ndarray:
    population = observed.population
    weights = population.panel.weight[population.panel.person]
    persistence = (
        _persistence(observed, population, draw) for draw in _values_by_draw(observed, draws)
    )
    return np.array([values @ weights for values in persistence]) / weights.sum()


def _in_own_job(observed: Observed) -> tuple[np.ndarray, np.ndarray]:
    """Consumption and leisure in the job held, by row."""
    population = observed.population
    leisure = population.leisure[population.panel.period, observed.job]
    return observed.consumption[np.arange(len(observed.job)), observed.job], leisure


def _marginal_utility(
    observed: Observed,
    people: Population,
    values: Mapping[str, float],
    income: np.ndarray,
    leisure: np.ndarray,
) -> np.ndarray:
    weight = observed.structure.index(values, "consumption", people.designs["consumption"])
    return observed.spec.utility.marginal(values, weight, income, leisure)


def _sweep(population: Population, block: str) -> tuple[str, np.ndarray, Population] | None:
    """A column to vary, its values, and a typical person at each; None if no column will do.

    The column is age if the formula reads it, or else its first column of many numbers.
    """
    rows, formula = population.rows, population.formulas[block]
    names = [name for text in formula.texts for name in rows.parse(text, formula.key).names]
    for name in sorted(dict.fromkeys(names), key=lambda name: name.casefold() != "age"):
        values = rows.column(name, formula.key, numeric=False)
        if values.dtype == object or len(seen := values[~columns.missing(values)]) == 0:
            continue
        points = np.unique(
            np.quantile(seen, np.linspace(0.005, 0.995, 5 * _POINTS), method="lower")
        )
        if len(points) > 2:
            points = points[np.unique(np.linspace(0, len(points) - 1, _POINTS).astype(int))]
            try:
                return name, points, typical_along(population, name, points)
            except InputError:  # a term may be undefined for a made-up row; a figure can go
                continue
    return None
