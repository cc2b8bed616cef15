"""Synthetic choices from noisy utilities. Nothing here calls the kernels."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import OutcomeWriter, draw_columns, resample_people, spread_over
from bayeswork.errors import InputError
from bayeswork.families.mixed_logit.population import Population
from bayeswork.families.mixed_logit.spec import ChoiceData, LogitSpec
from bayeswork.families.mixed_logit.wide import LongRows, as_long
from bayeswork.inference.parameters import Values, completed


def draw_people(spec: LogitSpec, people: int, rng: np.random.Generator) -> pd.DataFrame:
    synth, data = spec.synth, spec.data
    if data.alternatives:
        return _draw_wide(spec, people, rng)
    if not synth.alternatives or (synth.situations > 1 and not (data.person and data.situation)):
        raise InputError(
            "synth.columns needs synth.alternatives; and for several situations each, both "
            "data.person and data.situation."
        )
    numbers = pd.DataFrame({data.person or data.situation: np.arange(1, people + 1)})
    table = draw_columns(synth.columns, people, rng, given=numbers)
    if data.person and data.situation:
        table = spread_over(table, data.situation, range(1, synth.situations + 1))
    table = draw_columns(synth.by_situation, len(table), rng, "synth.by_situation", table)
    table = spread_over(table, data.alternative, synth.alternatives)
    return draw_columns(synth.by_alternative, len(table), rng, "synth.by_alternative", table)


def _draw_wide(spec: LogitSpec, people: int, rng: np.random.Generator) -> pd.DataFrame:
    synth, data = spec.synth, spec.data
    names = list(data.codes)
    if synth.alternatives or (synth.situations > 1 and not data.person):
        raise InputError(
            "With data.alternatives, remove synth.alternatives; and for several situations each, "
            "set data.person."
        )
    keys = {"person": data.person or "_person", "situation": data.situation or "_situation"}
    in_long_form = {
        "data": data.model_copy(update={**keys, "alternatives": None}),
        "synth": synth.model_copy(update={"alternatives": names}),
    }
    long = draw_people(spec.model_copy(update=in_long_form), people, rng)
    if not data.person:  # then the situations are numbered through
        long[keys["situation"]] = long["_person"]
    wide_columns = {
        f"{attribute}.{name}": long[attribute].to_numpy()[k :: len(names)]
        for attribute in synth.by_alternative
        for k, name in enumerate(names)
    }
    unwanted = [data.alternative, *synth.by_alternative, "_person", "_situation"]
    return long.iloc[:: len(names)].drop(columns=unwanted, errors="ignore").assign(**wide_columns)


def resample(spec: LogitSpec, rows: Rows, people: int, rng: np.random.Generator) -> pd.DataFrame:
    data = spec.data
    return resample_people(rows, data.person or data.situation, data.frequency, people, rng)


def synthesize(
    spec: LogitSpec,
    rows: Rows,
    folder: Path,
    estimated: Callable[[], Values],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The rows, with each choice replaced by one drawn from the model."""
    data = spec.data
    observed = as_long(rows, spec).has(data.chosen)
    population = Population(spec, rows, observed=observed)
    names = population.tastes.names
    values = completed(spec.synth.parameters, names, estimated if observed else None)
    best = draw_choices(population, values, rng)
    inputs = population.rows.names(*population.formula.texts, data.alternative, data.available)
    if isinstance(population.rows, LongRows):
        return _wide_with_choices(population.rows, data, np.sort(best), inputs)
    writer = OutcomeWriter(rows, inputs)
    writer.flags(data.chosen, "data.chosen", np.isin(np.arange(len(rows)), best))
    return writer.frame()


def draw_choices(
    population: Population, values: Mapping[str, Any], rng: np.random.Generator
) -> np.ndarray:
    """By situation: the row of the data that is chosen."""
    situations = population.situations
    taste = population.tastes.draw(values, population.covariates, situations.person, rng)
    situation = situations.situation[population.order]
    utility = (taste[situation] * population.choice_sets.attributes).sum(axis=1)
    utility += rng.gumbel(size=len(situation))
    return population.order[pd.Series(utility).groupby(situation).idxmax().to_numpy()]


def _wide_with_choices(
    rows: LongRows, data: ChoiceData, best: np.ndarray, inputs: set[str]
) -> pd.DataFrame:
    """The wide rows with new choices. `best` is the long row that is chosen in each."""
    writer = OutcomeWriter(rows.wide.take(np.isin(rows.wide.positions, rows.positions)), inputs)
    chosen = rows.alternative[best]
    if dummies := rows.source_names(data.chosen):
        for k, name in dummies.items():
            writer.flags(f"`{name}`", "data.chosen", chosen == k)
    else:
        codes = np.array(list(data.codes.values()), dtype=object)
        writer.labels(data.chosen, "data.chosen", codes[chosen])
    return writer.frame()
