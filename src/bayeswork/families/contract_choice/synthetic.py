"""Synthetic practices and contracts from noisy utilities. Nothing here calls the kernels."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import OutcomeWriter, draw_columns, resample_people, spread_over
from bayeswork.errors import InputError
from bayeswork.families.contract_choice.grid import NON_BILLABLE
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
    """The rows, with each practice and contract replaced by one drawn from the model."""
    data = spec.data
    observed = rows.has(data.billable)
    can_estimate = observed
    if spec.utility.increasing and "taste[income]" in spec.synth.parameters:
        # As in the other models, `increasing` restricts the fit and not the tastes that are stated.
        quadratic = spec.utility.model_copy(update={"increasing": False})
        spec = spec.model_copy(update={"utility": quadratic})
        can_estimate = False
    physicians = Physicians(spec, rows, observed=observed)
    if spec.choice.recording == "lower_bound" and physicians.offered.any():
        raise InputError('Synthetic records need a proper rule. Use choice.recording = "thinning".')
    names = physicians.tastes.names
    values = completed(spec.synth.parameters, names, estimated if can_estimate else None)
    ranks, mixed = draw_records(physicians, values, rng)

    as_read = np.argsort(physicians.order)
    writer = OutcomeWriter(rows, rows.names(data.person, data.period))
    for name in PRACTICE:
        levels = physicians.practices.values(ranks[as_read], name)
        writer.numbers(getattr(data, name), f"data.{name}", levels)
    if data.mixed:
        writer.flags(data.mixed, "data.mixed", mixed[as_read])
    return writer.frame()


def draw_records(
    physicians: Physicians, values: Mapping[str, Any], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The ranks of each row's recorded practice, and whether it is on the mixed contract."""
    count = len(physicians.person)
    taste = physicians.tastes.draw(values, physicians.covariates, physicians.person, rng)
    is_free = rng.random((count, 1)) >= physicians.constrained(values)
    on_mixed = physicians.mixed_pays_more & is_free  # rows x practices
    income = np.where(on_mixed, physicians.mixed_income, physicians.fee_income)
    sets = physicians.utility.choice_sets(income)
    points = np.arange(len(physicians.practices))
    utility = np.array([sets.features(np.array(row), points) @ taste[row] for row in range(count)])
    chosen = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    ranks = physicians.practices.ranks[chosen]
    mixed = on_mixed[np.arange(count), chosen]
    recorded = values.get(RECORDED.name, 1.0)
    ranks[mixed, NON_BILLABLE] = rng.binomial(ranks[mixed, NON_BILLABLE], recorded)
    return ranks, mixed
