"""How well the fitted model reproduces the data, and whether its couples want more income."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeswork.core.records import Calibration, Check
from bayeswork.families.couples.accounts import Accounts
from bayeswork.families.couples.identification import of_partner
from bayeswork.families.couples.imputations import from_offers
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.outcomes import outcome_labels, outcomes
from bayeswork.families.couples.parameters import index
from bayeswork.families.couples.predict import CouplePredictor
from bayeswork.families.couples.scenarios import baseline
from bayeswork.families.couples.synthetic import DrawnJobs, draw_jobs
from bayeswork.families.labour.fit_checks import (
    MOST_WITHOUT_WAGE,
    Cases,
    FitChecks,
    check_fit,
    replicated_draws,
)
from bayeswork.families.labour.group_sums import GroupSums
from bayeswork.families.labour.income_taste import income_check
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.priors import Statistic

_FOR_THE_PRIORS = 8000  # imputations in all


@dataclass(frozen=True)
class _Replicate:
    jobs: DrawnJobs
    revenue: np.ndarray


def income_taste(observed: ObservedCouples, draws: pd.DataFrame) -> Check:
    """The check that couples want more income in the jobs that they hold."""
    couples, utility = observed.population, observed.spec.utility
    log_consumption = observed.log_consumption(observed.recorded_income - utility.subsistence)
    by_draw = []
    for draw in draws.to_dict("records"):
        values = draw | observed.structure.fixed
        # Of a percent more, so that no household near subsistence outweighs all others.
        marginal = index(values, "consumption", couples.consumption)
        marginal = marginal * np.exp(values["consumption_exponent"] * log_consumption)
        by_draw.append(np.average([marginal < 0, marginal], weights=couples.weights, axis=1))
    dislikes, marginals = np.transpose(by_draw)
    remedy = "Set utility.increasing = true."
    if any(
        own.wages.mean and not own.wages.is_correlated for own in observed.spec.partners.values()
    ):
        remedy = (
            'Set wages.fit = "correlated" for both partners, in case errors in hours or wages are '
            "the cause; or utility.increasing = true."
        )
    return income_check(dislikes, marginals, increasing=utility.increasing, remedy=remedy)


def assess_fit(predicted: Accounts, draws: pd.DataFrame) -> tuple[FitChecks, list[Calibration]]:
    """The checks and charts of fit, from new samples of the same couples at posterior draws."""
    observed = predicted.observed
    couples, report = observed.population, observed.spec.report
    drawn = list(_replicates(predicted, draws))
    seen, revenue = _seen_cases(observed)
    parts = {}
    for p, who in enumerate(couples.names):
        cases = (_cases(own.jobs.hours[:, p], own.jobs.wage[:, p]) for own in drawn)
        parts[who] = check_fit(seen[p], cases, couples.weights, observed.groups, report)
    tables = [
        table.model_copy(update={"title": f"{table.title} ({who})"})
        for who, part in parts.items()
        for table in part.tables
    ]
    checks = [of_partner(check, who) for who, part in parts.items() for check in part.checks]
    frames = [
        p.frame.assign(statistic=p.frame["statistic"] + f"[{who}]") for who, p in parts.items()
    ]
    if revenue is not None:
        cases = (
            Cases(earnings=_cases(own.jobs.hours, own.jobs.wage).earnings, revenue=own.revenue)
            for own in drawn
        )
        whole = check_fit(revenue, cases, couples.weights, observed.groups, report)
        tables += [t.model_copy(update={"title": f"{t.title} (household)"}) for t in whole.tables]
        checks += [of_partner(check, "household") for check in whole.checks]
        frames.append(whole.frame)
    charts = [_calibration(observed, p, drawn) for p in range(2)]
    return FitChecks(pd.concat(frames, ignore_index=True), tables, checks), charts


def _cases(hours: np.ndarray, wage: np.ndarray) -> Cases:
    """One partner's cases, or with a column for each partner, both's earnings."""
    earnings = np.nan_to_num(hours * wage)
    return Cases(hours, wage, earnings.sum(axis=1) if earnings.ndim > 1 else earnings)


def _replicates(predicted: Accounts, draws: pd.DataFrame) -> Iterator[_Replicate]:
    """New samples. Each couple draws one of its imputed wages, which are priced already."""
    observed, imputed = predicted.observed, predicted.imputed
    couples, rng = observed.population, np.random.default_rng(observed.spec.sampler.seed)
    rows = np.arange(len(imputed.person)).reshape(len(observed.rows), -1)[observed.rank]
    unearned = couples.households.at(observed.person, 0.0, 0.0).total()
    for draw in replicated_draws(draws, len(observed.rows)):
        values, offers = {**observed.structure.fixed, **draw}, observed.offers(draw)
        person = observed.person[:, None]
        scores = np.array([offers.score(p, person, imputed.log_wages[rows, p]) for p in range(2)])
        logs = imputed.log_weight[rows] + offers.log_density(*scores)
        picked = observed.person, (logs + rng.gumbel(size=rows.shape)).argmax(axis=1)
        wages, net = imputed.wages[rows[picked]], predicted.todays_net[rows[picked]]
        jobs = draw_jobs(couples, values, observed.floor, scores[:, *picked], wages, net, rng)
        gross = unearned + np.nansum(jobs.hours * jobs.wage, axis=1)
        yield _Replicate(jobs, gross - net[observed.person, *jobs.true.T])


def _seen_cases(observed: ObservedCouples) -> tuple[list[Cases], Cases | None]:
    """The data: each partner's, and the household's if they tell its earnings and revenue.

    A worker without a recorded wage counts at her mean offer, if such are few.
    """
    couples, recorded = observed.population, np.exp(observed.recorded_log_wage)
    sds = np.array(observed.offers(observed.wage_start).sds)
    is_unknown = (observed.level > 0) & np.isnan(recorded) & (sds > 0)
    is_told = is_unknown.sum(axis=0) <= MOST_WITHOUT_WAGE * np.count_nonzero(observed.level, axis=0)
    to_mean = np.exp(is_unknown * sds**2 / 2)
    earnings = observed.hours * np.exp(observed.own_log_wages) * to_mean
    seen = [
        Cases(observed.hours[:, p], recorded[:, p], earnings[:, p] if is_told[p] else None)
        for p in range(2)
    ]
    gross = couples.households.at(observed.person, 0.0, 0.0).total() + earnings.sum(axis=1)
    revenue = gross - observed.income_at(to_mean)
    if not is_told.all() or np.abs(revenue).max() < 1e-6:
        return seen, None
    return seen, Cases(earnings=earnings.sum(axis=1), revenue=revenue)


def _calibration(observed: ObservedCouples, p: int, drawn: list[_Replicate]) -> Calibration:
    """A chart of one partner's shares by hours."""
    partner, report = observed.population.partners[p], observed.spec.report
    weights = observed.population.weights / observed.population.weights.sum()
    grid, level = partner.spec.jobs.grid, observed.level[:, p]
    predicted = [np.bincount(own.jobs.level[:, p], weights, len(grid)) for own in drawn]
    return Calibration.of(
        f"The {partner.name}",
        "Hours a year",
        [f"{hours:,g}" for hours in grid],
        np.bincount(level, weights, len(grid)),
        np.transpose(predicted),
        report.tails,
        report.hides(np.bincount(level, minlength=len(grid))),
    )


def statistics(observed: ObservedCouples, draws: pd.DataFrame) -> list[Statistic]:
    """The prior predictive statistics, with the wage equations at their estimates."""
    couples, today = observed.population, baseline(observed)
    thetas = observed.structure.theta({**draws, **observed.wage_start})
    each = WeightedDraws.plain(len(draws))
    imputed = from_offers(observed, observed.wage_start, 1 + _FOR_THE_PRIORS // len(observed.rows))
    predictor = CouplePredictor(
        Accounts(observed, imputed, today), thetas, GroupSums(observed, each)
    )
    predicted = outcomes(predictor.means(today, each, np.zeros(len(draws)))[0], couples)
    seen = {}
    for hours, partner in zip(observed.hours.T, couples.partners, strict=True):
        if not partner.all_work:
            seen[f"participation[{partner.name}]"] = np.average(hours > 0, weights=couples.weights)
        seen[f"hours[{partner.name}]"] = np.average(hours, weights=couples.weights)
    labels = outcome_labels(couples)
    return [Statistic.of(labels[name], float(v), predicted[name][:, 0]) for name, v in seen.items()]
