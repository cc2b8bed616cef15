"""How well the fitted model reproduces the data, and whether its people want more income."""

from collections.abc import Iterator
from copy import deepcopy
from functools import partial

import numpy as np
import pandas as pd

from bayeswork.budgets.engines.system import in_few_calls
from bayeswork.core.records import Calibration, Check
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import outcome_labels, outcomes
from bayeswork.families.job_choice.predict import Predictor
from bayeswork.families.job_choice.scenarios import baseline
from bayeswork.families.job_choice.synthetic import Reported, draw_choices
from bayeswork.families.labour.fit_checks import (
    MOST_WITHOUT_WAGE,
    Cases,
    FitChecks,
    check_fit,
    replicated_draws,
)
from bayeswork.families.labour.group_sums import GroupSums
from bayeswork.families.labour.income_taste import income_check
from bayeswork.families.labour.reforms import EARNINGS, REVENUE
from bayeswork.families.labour.utility import less_cost
from bayeswork.inference.parameters import Values
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.priors import Statistic


def income_taste(observed: Observed, draws: pd.DataFrame) -> Check:
    """The check that people want more income in the jobs that they hold."""
    population, utility = observed.population, observed.spec.utility
    income = population.above_subsistence(population.at(*observed.recorded_jobs()))
    consumption = np.maximum(income, observed.floor) / utility.consumption_unit
    leisure = observed.spec.jobs.leisure[observed.level]
    weights = population.weights
    by_draw = []
    for draw in draws.to_dict("records"):
        values = draw | observed.structure.fixed
        tastes = {
            block: design.matrix @ [values[f"{block}[{term}]"] for term in design.names]
            for block, design in population.tastes.items()
        }
        cost = (observed.level > 0) * tastes.get("fixed_costs", 0.0)
        left = less_cost(consumption, cost) if utility.is_box_cox else consumption - cost
        marginal = utility.marginal(values, tastes["consumption"], left, leisure)
        if utility.is_box_cox:
            # Of a percent more, so that no household near subsistence outweighs all others.
            marginal = marginal * left
        by_draw.append(np.average([marginal < 0, marginal], weights=weights, axis=1))
    dislikes, marginals = np.transpose(by_draw)
    remedy = _remedy(observed)
    return income_check(dislikes, marginals, increasing=utility.increasing, remedy=remedy)


def _remedy(observed: Observed) -> str:
    spec = observed.spec
    steps = []
    if spec.wages.mean and not spec.wages.is_correlated:
        steps.append('wages.fit = "correlated", in case errors in hours or wages are the cause')
    form = "" if spec.utility.is_box_cox else 'utility.form = "box_cox" with '
    steps.append(f"{form}utility.increasing = true")
    return f"Set {'; or '.join(steps)}."


def assess_fit(observed: Observed, draws: pd.DataFrame) -> tuple[FitChecks, list[Calibration]]:
    """The checks and charts of fit, from new samples of the same people at posterior draws."""
    population, grid = observed.population, observed.spec.jobs.grid
    today = baseline(observed)
    rng = np.random.default_rng(observed.spec.sampler.seed)
    shares = []  # filled as `check_fit` reads the replicates
    seen = _seen_cases(observed)

    def draw(values: Values, rng: np.random.Generator) -> Reported:
        return draw_choices(observed.structure, values, observed.floor, rng)

    def priced(drawn: Reported) -> np.ndarray:
        return today.amounts(np.arange(len(drawn.level)), drawn.level, drawn.sector, drawn.wage)

    def replicates() -> Iterator[Cases]:
        # With a copy of the generator, a rehearsal draws the same wages.
        taxes, rehearse = [population.tax], partial(draw, rng=deepcopy(rng))
        records = in_few_calls(taxes, replicated_draws(draws, len(observed.rows)), rehearse)
        for drawn in in_few_calls(taxes, (draw(values, rng) for values in records), priced):
            shares.append(_shares(observed, drawn.sector, drawn.level))
            amounts = priced(drawn)
            wage = np.where(drawn.level > 0, drawn.wage, np.nan)
            yield Cases(grid[drawn.level], wage, amounts[EARNINGS], amounts[REVENUE])

    checks = check_fit(
        seen, replicates(), population.weights, observed.groups, observed.spec.report
    )
    return checks, _calibration(observed, np.stack(shares, axis=-1))


def _seen_cases(observed: Observed) -> Cases:
    """The data. A worker without a recorded wage counts at her mean offer, if such are few."""
    person, level, sector, wage, hours = observed.recorded_jobs()
    spreads = observed.structure.offers(observed.wage_start)[1]
    is_unknown = (level > 0) & np.isnan(observed.recorded_wage) & (spreads[sector] > 0)
    wage = wage * np.exp(is_unknown * spreads[sector] ** 2 / 2)
    if is_unknown.sum() > MOST_WITHOUT_WAGE * np.count_nonzero(level):
        return Cases(hours, observed.recorded_wage)
    amounts = baseline(observed).amounts(person, level, sector, wage, hours)
    has_taxes = np.abs(amounts[REVENUE]).max() > 1e-6
    revenue = amounts[REVENUE] if has_taxes else None
    return Cases(hours, observed.recorded_wage, amounts[EARNINGS], revenue)


def _shares(
    observed: Observed, sector: np.ndarray, level: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Shares of people: sectors x levels. Those who do not work count in the first sector."""
    population = observed.population
    weights = population.weights / population.weights.sum() if weights is None else weights
    shape = len(population.sectors), len(observed.spec.jobs.grid)
    cell = np.ravel_multi_index((sector * (level > 0), level), shape)
    return np.bincount(cell, weights, np.prod(shape)).reshape(shape)


def _calibration(observed: Observed, predicted: np.ndarray) -> list[Calibration]:
    """Charts of the shares by hours. `predicted` is sectors x levels x replicates."""
    sectors, report = observed.population.sectors, observed.spec.report
    seen = _shares(observed, observed.sector, observed.level)
    counts = _shares(observed, observed.sector, observed.level, np.ones(len(observed.rows)))
    panels = [("Everyone", slice(None), 0)]
    if len(sectors) > 1:
        panels += [(f"Working in {name}", slice(j, j + 1), 1) for j, name in enumerate(sectors)]
    charts = []
    for title, among, first_level in panels:
        seen_shares, predicted_shares, people = (
            table[among].sum(axis=0)[first_level:] for table in (seen, predicted, counts)
        )
        labels = [f"{hours:,g}" for hours in observed.spec.jobs.grid[first_level:]]
        figures = (seen_shares, predicted_shares, report.tails, report.hides(people))
        charts.append(Calibration.of(title, "Hours a year", labels, *figures))
    return charts


def _observed_means(observed: Observed) -> dict[str, float]:
    population, hours = observed.population, observed.hours
    works = observed.level > 0
    everyone = np.ones(len(works), dtype=bool)
    # By outcome: the values to average, and among whom.
    seen = {
        "participation": (works, everyone),
        "hours": (hours, everyone),
        "hours_if_working": (hours, works),
    }
    for j, sector in enumerate(population.sectors):
        seen[f"share[{sector}]"] = (observed.sector == j, everyone)
        seen[f"hours_if_working[{sector}]"] = (hours, observed.sector == j)
    means = {}
    for name in outcome_labels(population):
        if name in seen:
            values, among = seen[name]
            means[name] = float(np.average(values, weights=population.weights * among))
    return means


def statistics(observed: Observed, draws: pd.DataFrame) -> list[Statistic]:
    """The prior predictive statistics, with the wage equations at their estimates."""
    thetas = observed.structure.theta({**draws, **observed.wage_start})
    each = WeightedDraws.plain(len(draws))
    labels = outcome_labels(observed.population)
    predictor = Predictor(observed, observed.wage_start, 0, thetas, GroupSums(observed, each))
    means = predictor.means(baseline(observed), each, np.zeros(len(draws)))[0]
    predicted = outcomes(means, observed.population)
    return [
        Statistic.of(labels[name], value, predicted[name][:, 0])
        for name, value in _observed_means(observed).items()
        if labels[name].headline and not (name == "participation" and value == 1)
    ]
