"""Synthetic choices from noisy utilities. Nothing here calls the kernels."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import Writer, draw_columns, resample_people, spread_over
from bayeswork.errors import InputError
from bayeswork.families.mixed_logit.choices import ChoiceSets
from bayeswork.families.mixed_logit.spec import LogitSpec
from bayeswork.inference.parameters import Values, completed


def draw_people(spec: LogitSpec, people: int, rng: np.random.Generator) -> pd.DataFrame:
    synth, data = spec.synth, spec.data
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
    data, observed = spec.data, rows.has(spec.data.chosen)
    sets = ChoiceSets(spec, rows, observed=observed)
    found, tastes = sets.situations, sets.tastes
    values = completed(spec.synth.parameters, tastes.names, estimated if observed else None)
    normals = rng.standard_normal((len(sets.people.count), 1, len(tastes.random)))
    own = tastes.of(values, sets.covariates, normals[found.person])[:, 0]
    situation = found.situation[sets.order]
    utility = (own[situation] * sets.menus.own).sum(axis=1) + rng.gumbel(size=len(situation))
    best = sets.order[pd.Series(utility).groupby(situation).idxmax().to_numpy()]
    writer = Writer(rows, rows.names(*sets.formula.texts, data.alternative, data.available))
    writer.flags(data.chosen, "data.chosen", np.isin(np.arange(len(rows)), best))
    return writer.frame()
