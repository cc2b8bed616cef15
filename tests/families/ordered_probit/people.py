"""The people in a sample, one to a row: their covariates, outcomes and weights."""

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.formulas import Formula
from bayeswork.data.ranges import measure_columns, measure_weights
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import read_design, require_design
from bayeswork.data.weights import require_weights
from bayeswork.errors import InputError
from bayeswork.inference.parameters import Values, as_array
from bayeswork.policy.groups import find_groups

from .likelihood import log_likelihood
from .parameters import list_parameters
from .spec import ProbitData, ProbitSpec


class People:
    def __init__(self, spec: ProbitSpec, rows: Rows) -> None:
        self.spec, self.rows, data = spec, rows, spec.data
        # Leave rows out first: an array that is read earlier would be too long.
        self.formula = require_covariates(spec, rows)
        rows.require(data.outcome, "data.outcome")
        require_weights(rows, frequency=None, weight=data.weight)
        require_design(rows, data)

        self.design = self.formula.checked_design(rows)
        self.level = _read_levels(rows, data)
        weight = rows.evaluate(data.weight or "1", "data.weight")
        self.weight = weight / weight.mean()
        self.sampling_design = read_design(rows, data, person=np.arange(len(rows)))
        self.groups = find_groups(rows, spec.report, derived={})
        self.parameters = list_parameters(self.design, data.levels)
        measure_columns(rows, self.formula.texts)
        measure_weights(rows, data.weight)

    def log_probabilities(self, values: Values) -> np.ndarray:
        """Each person's unweighted log likelihood."""
        theta = as_array(self.parameters, values)
        return log_likelihood(theta, self.weight[None], self.design.matrix, self.level)[2][0]

    def observed_shares(self) -> np.ndarray:
        """The weighted share of people at each level."""
        return np.bincount(self.level, self.weight) / self.weight.sum()


def require_covariates(spec: ProbitSpec, rows: Rows) -> Formula:
    """Leave out the rows that fail data.keep or lack a term. Returns the index's formula."""
    if spec.data.keep:
        rows.keep(spec.data.keep, "data.keep")
    formula = Formula(spec.index.terms, "index.terms")
    formula.require(rows)
    return formula


def _read_levels(rows: Rows, data: ProbitData) -> np.ndarray:
    """Each person's level, numbered from 0."""
    labels = columns.labels(rows.evaluate(data.outcome, "data.outcome", numeric=False))
    level = pd.Index(data.levels, dtype=object).get_indexer(labels)
    rows.refuse(level < 0, "data.outcome is not among data.levels", "List every level.", labels)
    for number, name in enumerate(data.levels):
        if number not in level:
            raise InputError(f"data.levels: nobody is at '{name}'. Remove that level.")
    return level
