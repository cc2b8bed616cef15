"""Made-up people: typical in each period, except in what is stated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, suggest
from bayeswork.families.persistence.observed import FIRST_JOB, Observed
from bayeswork.families.persistence.panel import Panel
from bayeswork.families.persistence.population import Population


@dataclass(frozen=True)
class Cohort:
    """People to simulate."""

    population: Population
    job: np.ndarray  # by row
    groups: Mapping[str, np.ndarray]  # by person


def read_profiles(
    observed: Observed, profiles: Mapping[str, Mapping[str, Any]], key: str
) -> Cohort:
    """A made-up person for each profile, seen in every period."""
    population, frame = observed.population, observed.rows.frame
    periods, names = population.panel.periods, population.jobs.names
    usual = pd.concat(
        [columns.typical(frame[population.panel.period == t]) for t in range(len(periods))]
    )
    tables, first = [], []
    for name, stated in profiles.items():
        where = f"{key}, profile '{name}'"
        if name in observed.groups or "=" in name or name == "long run":
            raise InputError(f"{where}: that could be taken for another group. Rename it.")
        job = str(stated.get(FIRST_JOB, ""))
        if job not in names:
            raise InputError(f"{where} needs a {FIRST_JOB} to start from. {suggest(job, names)}")
        first.append(names.index(job))
        values = {column: value for column, value in stated.items() if column != FIRST_JOB}
        tables.append(_with_values(population, usual, values, where))
    person, period = np.divmod(np.arange(len(tables) * len(periods)), len(periods))
    people = made_up(population, tables, person, period, f"{key}, a profile,")
    groups = {name: np.arange(len(tables)) == k for k, name in enumerate(profiles)}
    return Cohort(people, np.array(first)[person], groups)


def typical_along(population: Population, column: str, values: np.ndarray) -> Population:
    """The typical row, once for each of these values of a column."""
    usual = columns.typical(population.rows.frame).iloc[np.zeros(len(values), dtype=int)]
    table = _with_values(population, usual, {column: values.tolist()}, column)
    period = np.quantile(population.panel.period, 0.5, method="lower")
    return made_up(
        population, [table], np.arange(len(values)), np.full(len(values), period), column
    )


def made_up(
    population: Population,
    tables: Sequence[pd.DataFrame],
    person: np.ndarray,
    period: np.ndarray,
    source: str,
) -> Population:
    """A population of these rows, each person with a weight of 1."""
    rows = Rows(pd.concat(tables, ignore_index=True), source)
    rows.audit.synthetic = True  # so it need not hold every label that a formula looks for
    ones = np.ones(person.max() + 1)
    return population.with_rows(rows, Panel(population.panel.periods, person, period, ones, ones))


def _with_values(
    population: Population, usual: pd.DataFrame, values: Mapping[str, Any], where: str
) -> pd.DataFrame:
    table, rows = usual.reset_index(drop=True), population.rows
    for column, value in values.items():
        position = columns.find(table, column, where, rows.audit.source)
        if column.casefold() not in population.inputs:
            raise InputError(f"{where}: the model does not read column '{column}'. Remove it.")
        cells = value if isinstance(value, list) else [value] * len(table)
        if len(cells) != len(table):
            raise InputError(
                f"{where}: give '{column}' one value, or one for each of {len(table)} periods."
            )
        stated = columns.tidy(pd.Series(cells))
        seen = columns.values(rows.frame.iloc[:, position])
        if stated.isna().any() or (seen.dtype != object and stated.dtype != float):
            raise InputError(
                f"{where}: '{column}' is {value!r}. Give a value like those in the data."
            )
        if seen.dtype == object:
            stated = pd.Series(columns.labels(stated.to_numpy()))
            for label in set(stated) - set(seen):
                advice = suggest(label, columns.levels(seen))
                raise InputError(f"{where}: '{column}' is never '{label}' in the data. {advice}")
        table.isetitem(position, stated)
    return table
