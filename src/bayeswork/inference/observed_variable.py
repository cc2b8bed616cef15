"""Puts an observed PyMC variable in place of a model's likelihood potential.

A fit needs only the potential. The variable is for `pm.sample_posterior_predictive` and
`pm.compute_log_likelihood`, on the model from `Study.build`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Op

from bayeswork.errors import InputError
from bayeswork.inference.bound_likelihood import bind
from bayeswork.inference.by_unit import ByUnit
from bayeswork.inference.observations import Observations, Outcomes
from bayeswork.inference.parameters import Graph, Values
from bayeswork.inference.terms import split_kernels

OUTCOME, LIKELIHOOD = "outcome", "likelihood"
NOT_SEEN = -1.0  # PyMC would impute a NaN
_STEP = 1e-4  # relative


def observe(graph: Graph, observations: Observations) -> None:
    """Changes the graph's model. `likelihood` stays in it, as a deterministic if it can."""
    model, names = graph.model, [parameter.name for parameter in graph.parameters]
    model.potentials.remove(model[LIKELIHOOD])
    total = bind(model.named_vars.pop(LIKELIHOOD))
    blocks = dict.fromkeys(parameter.block for parameter in graph.parameters)
    reported = pt.concatenate([pt.atleast_1d(model[block]) for block in blocks])
    if observations.log_density is None:
        terms = _kernel_terms(total)
    else:
        terms = _InPython(observations.log_density, names)(reported)
    if terms is None or not observations.is_law:
        pm.Potential(LIKELIHOOD, total, model=model)
        return
    total = pm.Deterministic(LIKELIHOOD, total, model=model)
    table = _Table(observations)
    observed = table.filled(observations.observed)
    own_names, peoples_own = list(graph.peoples_own), list(graph.peoples_own.values())

    def log_density(value: Any, terms: Any, total: Any, *others: Any) -> Any:
        if not (isinstance(value, Constant) and np.array_equal(value.data, observed)):
            raise InputError(
                f"The log density of '{OUTCOME}' is known only at the outcomes that were observed. "
                "For others, put them in a frame and call study.build(frame)."
            )
        return ByUnit()(terms, total.sum())

    def random(terms: Any, total: Any, shape: Any, *given: Any, rng: Any, size: Any) -> np.ndarray:
        parameters, *own = (np.ravel(array) for array in given)
        if len(parameters) != len(names) or np.prod(size or len(observed)) != len(observed):
            raise InputError(f"'{OUTCOME}' takes one draw of the parameters at a time.")
        values = dict(zip([*names, *own_names], [*parameters.tolist(), *own], strict=True))
        return table.filled(observations.draw(values, rng))

    core = "(k)" if observed.ndim == 2 else "()"
    own_cores = "".join(f",(z{k})" for k in range(len(peoples_own)))
    with model:
        model.add_coord(observations.unit, np.arange(len(observed)))
        dims = [observations.unit]
        if observed.ndim == 2:
            model.add_coord(f"{OUTCOME}_part", table.labels)
            dims.append(f"{OUTCOME}_part")
        pm.CustomDist(
            OUTCOME,
            *(terms, total, observed, reported, *peoples_own),
            logp=log_density,
            random=random,
            signature=f"(),(),{core},(p){own_cores}->{core}",
            observed=observed,
            dims=dims,
        )


def _kernel_terms(total: Any) -> Any:
    """Each unit's weighted log likelihood, if the total is that of one op."""
    nodes, others = split_kernels([total], {})
    if len(nodes) != 1 or others:
        return None
    return (nodes[0].inputs[1] * nodes[0].outputs[2]).sum(axis=0)


class _Table:
    """Outcomes as units x parts, or as a vector if each unit has one number."""

    def __init__(self, observations: Observations) -> None:
        self._names, owner = list(observations.observed), observations.owner
        self._owner = (
            np.arange(len(observations.observed[self._names[0]])) if owner is None else owner
        )
        self._units = max(observations.units, int(self._owner.max()) + 1)
        self._rank = pd.Series(self._owner).groupby(self._owner).cumcount().to_numpy()
        self._records = int(self._rank.max()) + 1  # the most that a unit has
        self.labels = self._names
        if self._records > 1:
            self.labels = [f"{name} {k + 1}" for name in self._names for k in range(self._records)]

    def filled(self, outcomes: Outcomes) -> np.ndarray:
        table = np.full((self._units, len(self.labels)), NOT_SEEN)
        for k, name in enumerate(self._names):
            seen = np.nan_to_num(outcomes[name], nan=NOT_SEEN)
            table[self._owner, k * self._records + self._rank] = seen
        return table if len(self.labels) > 1 else table[:, 0]


class _InPython(Op):
    """From the parameters to each unit's log likelihood."""

    itypes, otypes = [pt.dvector], [pt.dvector]

    def __init__(self, log_density: Callable[[Values], np.ndarray], names: list[str]) -> None:
        self._log_density, self._names = log_density, names

    def at(self, theta: np.ndarray) -> np.ndarray:
        return self._log_density(dict(zip(self._names, theta, strict=True)))

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        storage[0][0] = self.at(inputs[0])

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        return [_ByDifferences(self.at)(inputs[0], cotangents[0])]


class _ByDifferences(Op):
    """The gradient of a weighted sum of terms. Samplers take the kernel's, through `ByUnit`."""

    itypes, otypes = [pt.dvector, pt.dvector], [pt.dvector]

    def __init__(self, terms: Callable[[np.ndarray], np.ndarray]) -> None:
        self._terms = terms

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        theta, weights = inputs
        sizes = _STEP * np.maximum(np.abs(theta), _STEP)
        changes = [self._terms(theta + h) - self._terms(theta - h) for h in np.diag(sizes)]
        storage[0][0] = changes @ weights / (2 * sizes)
