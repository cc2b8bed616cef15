"""Job histories drawn by running the utility process itself.

Nothing here calls the kernels, so synthetic data are an independent test of them.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import (
    OutcomeWriter,
    draw_columns,
    plain_column,
    repeated,
    resample_people,
    spread_over,
)
from bayeswork.errors import InputError, listing
from bayeswork.families.persistence.incomes import Incomes, consumption, consumption_floor
from bayeswork.families.persistence.offers import WageOffers, read_offers, wage_names
from bayeswork.families.persistence.panel import read_panel, require_panel
from bayeswork.families.persistence.parameters import Structure
from bayeswork.families.persistence.population import RATE, WAGE, read_population
from bayeswork.families.persistence.spec import PersistenceSpec
from bayeswork.inference.parameters import Values, match_names


def resample(
    spec: PersistenceSpec, rows: Rows, people: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Whole histories, drawn with replacement."""
    require_panel(rows, spec.data)
    return resample_people(rows, spec.data.person, spec.data.frequency, people, rng)


def synthesize(
    spec: PersistenceSpec,
    rows: Rows,
    folder: Path,
    estimated: Callable[[], Values],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The rows with jobs, hours and wages drawn from the model."""
    data, people = spec.data, _one_history_each(spec, rows, rng)
    observed = people.has(data.job or data.hours or "")
    population = read_population(spec, people, folder, observed=observed)
    if people is not rows:
        rows.audit.left_out |= people.audit.left_out
    structure = Structure(population)
    values, offers = _parameters(structure, estimated if observed else None)
    job = draw_jobs(structure, values, log_values(structure, values, offers), rng)

    writer = OutcomeWriter(people, population.inputs)
    panel, jobs = population.panel, population.jobs
    if data.job:
        writer.labels(data.job, "data.job", np.array(jobs.names, dtype=object)[job])
    if data.hours:
        writer.numbers(data.hours, "data.hours", population.hours[panel.period, job])
    if data.sector:
        sectors = np.array([sector or None for sector in jobs.sectors], dtype=object)
        writer.labels(data.sector, "data.sector", sectors[job])
    if data.wage and WAGE in population.designs:
        everyone, cell = np.arange(len(job)), (panel.period, job)
        log_wage = offers.log_medians(population, everyone)[everyone, job]
        log_wage += offers.scale[cell] * rng.logistic(size=len(job))
        log_wage += offers.factor[cell] * rng.logistic(size=len(panel.count))[panel.person]
        writer.numbers(data.wage, "data.wage", np.where(jobs.paid[job], np.exp(log_wage), np.nan))
    return writer.frame()


def log_values(structure: Structure, values: Values, offers: WageOffers) -> np.ndarray:
    """Log V, rows x jobs, at the incomes that these wage offers give."""
    population, amounts = structure.population, np.zeros(0)
    if population.spec.wages:
        net = Incomes(population, offers).net()
        amounts = consumption(population, net, consumption_floor(population, net))
    return log_values_at(structure, values, amounts)


def log_values_at(structure: Structure, values: Values, amounts: np.ndarray) -> np.ndarray:
    """Log V, given consumption by row and job."""
    population = structure.population
    total = np.zeros((len(population.rows), len(population.jobs)))
    if population.spec.wages:
        a = structure.index(values, "consumption", population.designs["consumption"])
        b = structure.index(values, "leisure", population.designs["leisure"])
        total += population.spec.utility.evaluate(
            values, (a[:, None], b[:, None]), amounts, population.leisure[population.panel.period]
        )
    for j, design in enumerate(population.availability):
        total[:, j] += structure.index(values, "jobs", design, population.jobs.names[j])
    for name in population.spec.opportunities.rationing:
        total += values[f"rationing[{name}]"] * structure.loadings[f"rationing[{name}]"]
    return total


def draw_jobs(
    structure: Structure,
    values: Values,
    log_v: np.ndarray,
    rng: np.random.Generator,
    first_jobs: np.ndarray | None = None,
) -> np.ndarray:
    """Draws the job held in each row, or in each later row if `first_jobs` are given."""
    population = structure.population
    panel, settings = population.panel, population.spec.persistence
    rho = structure.rate(values, population.designs[RATE])
    population.rows.refuse(rho <= 0, "The rate is not positive", "Change it in synth.parameters.")
    phi = np.array([values[f"nearness[{name}]"] for name in settings.nearness])
    bonus, gap = np.tensordot(phi, structure.pairs, 1), panel.gap
    job, utility = np.zeros(len(rho), dtype=int), log_v + rng.gumbel(size=log_v.shape)
    if settings.start == "stationary":  # the best of an endless past is again Gumbel
        utility[panel.first] -= np.log(-np.expm1(-rho[panel.first]))[:, None]
    log_stock = np.logaddexp.reduce(log_v, axis=1)
    if settings.start == "stationary":
        log_stock[panel.first] -= np.log(-np.expm1(-rho[panel.first]))
    job[panel.first] = utility[panel.first].argmax(axis=1)
    if first_jobs is not None:  # only the best utility lasts, and it is independent of its job
        best = utility[panel.first].max(axis=1)
        utility[panel.first] = -np.inf
        job[panel.first], utility[panel.first, first_jobs] = first_jobs, best
    for t in range(1, len(panel.periods)):
        now = np.flatnonzero((panel.period == t) & (gap > 0))
        before, log_discount = panel.before[now], gap[now] * rho[now]
        if settings.nearness:  # which is a rule for moves, with no utility process behind it
            log_gap_factor = np.log(np.expm1(-log_discount) / np.expm1(-rho[now]))
            log_carried = log_stock[before] - log_discount
            offered = utility[now] + bonus[job[before]] + log_gap_factor[:, None]
            stays = log_carried + rng.gumbel(size=len(now)) > offered.max(axis=1)
            job[now] = np.where(stays, job[before], offered.argmax(axis=1))
            log_stock[now] = np.logaddexp(log_carried, log_stock[now] + log_gap_factor)
            continue
        utility[now] = np.maximum(utility[now], utility[before] - log_discount[:, None])
        for back in range(1, gap[now].max(initial=1)):  # the periods in which nobody was watching
            late = now[gap[now] > back]
            missed = log_v[late] + rng.gumbel(size=log_v[late].shape) - back * rho[late, None]
            utility[late] = np.maximum(utility[late], missed)
        job[now] = utility[now].argmax(axis=1)
    return job


def _parameters(
    structure: Structure, estimated: Callable[[], Values] | None
) -> tuple[Values, WageOffers]:
    """The parameters and wage offers that the study states, completed from a fit if need be."""
    population, free = structure.population, [parameter.name for parameter in structure.free]
    stated = population.spec.synth.parameters
    values = structure.fixed | match_names(
        stated, [*free, *wage_names(population)], "synth.parameters"
    )
    unstated = [name for name in free if name not in values]
    try:
        offers = read_offers(population, values)
        if not unstated:
            return values, offers
    except KeyError as error:
        unstated.append(error.args[0])
    if estimated is None:
        raise InputError(
            f"synth.parameters lacks {listing(unstated, 50)}. State them, or give data with "
            "choices to estimate them from."
        )
    fitted = estimated()
    return {**fitted, **values}, read_offers(population, values, fallback=fitted)


def _one_history_each(spec: PersistenceSpec, rows: Rows, rng: np.random.Generator) -> Rows:
    """Rows with one history for each person.

    A table of people is repeated for each period, and a counted history for each of its people.
    """
    data, settings = spec.data, spec.synth
    if not rows.has(data.period):
        if not settings.periods:
            raise InputError("The data have no column for data.period. Set synth.periods.")
        table = spread_over(rows.frame, plain_column(rows, data.period), settings.periods)
        if not rows.has(data.person):
            numbers = np.repeat(np.arange(1, len(rows) + 1), len(settings.periods))
            table = table.assign(**{plain_column(rows, data.person): numbers})
        table = draw_columns(settings.by_period, len(table), rng, "synth.by_period", table)
        return Rows(table, rows.audit.source)
    if not data.frequency:
        return rows
    require_panel(rows, data)
    count = read_panel(rows, data).count.astype(int)
    everyone = np.repeat(np.arange(len(count)), count)
    return Rows(repeated(rows, spec.data.person, spec.data.frequency, everyone), rows.audit.source)
