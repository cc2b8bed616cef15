"""Synthetic outcomes, from a latent index with noise."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import OutcomeWriter
from bayeswork.inference.parameters import Values, as_array, completed

from .likelihood import index_and_cuts
from .parameters import list_parameters
from .people import require_covariates
from .spec import ProbitSpec


def synthesize(
    spec: ProbitSpec,
    rows: Rows,
    folder: Path,
    estimated: Callable[[], Values],
    rng: np.random.Generator,
) -> pd.DataFrame:
    formula = require_covariates(spec, rows)
    design = formula.checked_design(rows)
    parameters = list_parameters(design, spec.data.levels)
    names = [parameter.name for parameter in parameters]
    has_outcomes = rows.has(spec.data.outcome)
    values = completed(spec.synth.parameters, names, estimated if has_outcomes else None)
    level = draw_levels(as_array(parameters, values), design.matrix, rng)
    writer = OutcomeWriter(rows, inputs=rows.names(*formula.texts))
    labels = np.array(spec.data.levels, dtype=object)[level]
    writer.labels(spec.data.outcome, "data.outcome", labels)
    return writer.frame()


def draw_levels(theta: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    index, cuts = index_and_cuts(theta, x)
    return np.searchsorted(cuts, index + rng.standard_normal(len(index))) - 1
