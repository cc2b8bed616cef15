"""Synthetic practices and contracts from noisy utilities. Nothing here calls the kernels."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import OutcomeWriter, draw_columns, resample_people, spread_over
from bayeswork.errors import InputError
from bayeswork.families.contract_choice.physicians import RECORDED, Physicians
from bayeswork.families.contract_choice.spec import PRACTICE, ContractSpec
from bayeswork.inference.parameters import Values, completed


def draw_people(spec: ContractSpec, people: int, rng: np.random.Generator) -> pd.DataFrame:
    synth, data = spec.synth, spec.data
    if not synth.periods:
        raise InputError(
            "synth.columns needs the periods in which people are seen. Set synth.periods."
        )
    numbers = pd.DataFrame({data.person: np.arange(1, people + 1)})
    table = draw_columns(synth.columns, people, rng, given=numbers)
    table = spread_over(table, data.period, synth.periods)
    table = draw_columns(synth.by_period, len(table), rng, "synth.by_period", table)
    seen = draw_columns({"seen": synth.seen or "1"}, len(table), rng, "synth", table)["seen"]
    return table[seen == 1]


def resample(spec: ContractSpec, rows: Rows, people: int, rng: np.random.Generator) -> pd.DataFrame:
    return resample_people(rows, spec.data.person, spec.data.frequency, people, rng)


def synthesize(
    spec: ContractSpec,
    rows: Rows,
    folder: Path,
    estimated: Callable[[], Values],
    rng: np.random.Generator,
) -> pd.DataFrame:
    data, observed = spec.data, rows.has(spec.data.billable)
    can_estimate = observed
    if spec.utility.increasing and "taste[income]" in spec.synth.parameters:
        # As in the other models, `increasing` restricts the fit and not the tastes that are stated.
        quadratic, can_estimate = spec.utility.model_copy(update={"increasing": False}), False
        spec = spec.model_copy(update={"utility": quadratic})
    people = Physicians(spec, rows, observed=observed)
    if spec.choice.recording == "lower_bound" and people.offered.any():
        raise InputError('Synthetic records need a proper rule. Use choice.recording = "thinning".')
    tastes, size = people.tastes, len(people.person)
    values = completed(spec.synth.parameters, tastes.names, estimated if can_estimate else None)
    normals = rng.standard_normal((len(people.people.count), 1, len(tastes.random)))
    own = tastes.of(values, people.covariates, normals[people.person])[:, 0]
    on_mixed = people.better & (rng.random((size, 1)) >= people.constrained(values))
    menus = people.utility.menus(np.where(on_mixed, people.mixed_income, people.fee_income))
    slots = np.arange(len(people.practices))
    utility = np.array([menus.features(np.array(k), slots) @ own[k] for k in range(size)])
    point = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    cells, mixed = people.practices.cells[point], on_mixed[np.arange(size), point]
    cells[mixed, 3] = rng.binomial(cells[mixed, 3], values.get(RECORDED.name, 1.0))

    as_read, writer = (
        np.argsort(people.order),
        OutcomeWriter(rows, rows.names(data.person, data.period)),
    )
    for name in PRACTICE:
        levels = people.practices.values(cells[as_read], name)
        writer.numbers(getattr(data, name), f"data.{name}", levels)
    if data.mixed:
        writer.flags(data.mixed, "data.mixed", mixed[as_read])
    return writer.frame()
