"""Scenarios that set some columns anew: what that does to tastes, job openings and wages."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayeswork.data.changes import changed
from bayeswork.families.job_choice.kernels.layout import LINEAR
from bayeswork.families.job_choice.parameters import Structure
from bayeswork.families.job_choice.population import Population, given_texts
from bayeswork.families.labour.inputs import check_changes, chosen_columns


@dataclass(frozen=True)
class ChangedCovariates:
    """The terms of theta and the design under a change of covariates.

    The wage equations keep their old columns, so that a wage's error stays what it was.
    """

    terms: np.ndarray  # as `Layout.terms`
    design: np.ndarray  # people x covariates; the changed columns follow today's
    # By place in theta: the sector, and the change in the column of a wage coefficient.
    wage_terms: dict[int, tuple[int, np.ndarray]]


def changed_population(
    population: Population, changes: Mapping[str, str], among: np.ndarray, key: str
) -> Population:
    """The population with new values in the rows `among`. Refuses a change with no effect."""
    rows = population.rows
    result = changed(rows, changes, key, among)
    given = rows.names(*given_texts(population.spec, population.sectors))
    chosen = chosen_columns(rows, population.spec.data) - given
    check_changes(changes, population.tax, population.inputs, chosen, key)
    return population.with_rows(result)


def changed_covariates(structure: Structure, population: Population) -> ChangedCovariates:
    """Where the design of a changed population differs from that of `structure`."""
    new = Structure(population)
    terms = np.array(structure.terms)
    columns = list(structure.design.T)
    wage_terms = {}
    for k, (kind, row, column) in enumerate(structure.terms):
        if kind != LINEAR:
            continue
        before, after = structure.design[:, column], new.design[:, new.terms[k][2]]
        if np.array_equal(before, after):
            continue
        if structure.parameters[k].block == "wage":
            wage_terms[k] = row - structure.first_wage_row, after - before
        else:
            terms[k, 2] = len(columns)
            columns.append(after)
    return ChangedCovariates(terms, np.column_stack(columns), wage_terms)
