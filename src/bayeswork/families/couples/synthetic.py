"""Choices drawn from the model by adding noise to utilities and taking the best."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import OutcomeWriter
from bayeswork.errors import InputError
from bayeswork.families.couples.observed import find_floor
from bayeswork.families.couples.parameters import CORRELATION, Offers, Structure
from bayeswork.families.couples.population import Couples, has_choices, read_couples
from bayeswork.families.couples.spec import CouplesSpec
from bayeswork.families.couples.values import log_values
from bayeswork.families.labour.offers import HOURS_ERROR
from bayeswork.families.labour.sectors import name_in
from bayeswork.inference.parameters import Values, completed


@dataclass(frozen=True)
class DrawnJobs:
    """What couples chose and what they report. The arrays are couples x partners."""

    true: np.ndarray  # levels
    level: np.ndarray  # as reported
    hours: np.ndarray  # as reported
    wage: np.ndarray  # as reported; NaN without work


def synthesize(
    spec: CouplesSpec,
    rows: Rows,
    folder: Path,
    estimated: Callable[[], Values],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The rows, with both partners' hours and wages drawn from the model."""
    observed = has_choices(spec, rows)
    couples = read_couples(spec, rows, folder, observed=observed)
    structure = Structure(couples)
    free = [name for name in structure.slots if name not in structure.fixed]
    stated = completed(spec.synth.parameters, free, estimated if observed else None)
    values = {**stated, **structure.fixed}
    if not abs(values.get(CORRELATION, 0.0)) < 1:
        raise InputError(f"synth.parameters: put '{CORRELATION}' between -1 and 1.")
    usual = couples.net_incomes(np.arange(len(rows)), np.exp(Offers(couples, values).means))
    drawn = draw_afresh(couples, values, find_floor(spec, usual - spec.utility.subsistence), rng)

    writer = OutcomeWriter(rows, couples.inputs)
    for p, partner in enumerate(couples.partners):
        data, key = partner.data, f"partners.{partner.name}.data"
        writer.numbers(data.hours, f"{key}.hours", drawn.hours[:, p])
        is_input = data.wage and rows.names(data.wage) & couples.inputs
        if data.wage and (partner.spec.wages.mean or not is_input):
            writer.numbers(data.wage, f"{key}.wage", drawn.wage[:, p])
    return writer.frame()


def draw_afresh(
    couples: Couples, values: Values, floor: float, rng: np.random.Generator
) -> DrawnJobs:
    """Draw everyone's wages, and then their jobs. `values` includes the fixed parameters."""
    offers, person = Offers(couples, values), np.arange(len(couples.rows))
    scores = offers.correlated(rng.standard_normal((2, len(person))))
    wages = np.column_stack(
        [offers.paid(p, person, offers.log_wage(p, person, scores[p])) for p in range(2)]
    )
    return draw_jobs(couples, values, floor, scores, wages, couples.net_incomes(person, wages), rng)


def draw_jobs(
    couples: Couples,
    values: Values,
    floor: float,
    scores: np.ndarray,
    wages: np.ndarray,
    net: np.ndarray,
    rng: np.random.Generator,
) -> DrawnJobs:
    """Draw everyone's jobs and reports of them, at given wages.

    `scores` is partners x couples, `wages` is couples x partners, and `net` has net income in every
    job: couples x levels x levels.
    """
    utility = couples.spec.utility
    consumption = np.maximum(net - utility.subsistence, floor) / utility.consumption_unit
    logs = log_values(couples, values, np.arange(len(net)), consumption, list(scores))
    best = (logs + rng.gumbel(size=logs.shape)).reshape(len(net), -1).argmax(axis=1)
    true = np.column_stack(np.unravel_index(best, couples.levels))
    level, hours, wage = true.copy(), np.zeros(true.shape), np.full(true.shape, np.nan)
    for p, partner in enumerate(couples.partners):
        jobs, works = partner.spec.jobs, true[:, p] > 0
        worked = jobs.grid[true[:, p]]
        if partner.spec.misreports:
            error = rng.lognormal(0, values[name_in(partner.name, HOURS_ERROR)], len(net))
            level[:, p] = np.searchsorted([0.0, *jobs.error_edges], worked * error)
        hours[:, p] = jobs.grid[level[:, p]]
        wage[works, p] = wages[works, p] * (worked[works] / hours[works, p])
    return DrawnJobs(true, level, hours, wage)
