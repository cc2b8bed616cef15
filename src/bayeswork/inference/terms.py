"""A PyMC model's log density, taken apart into its priors, its kernels and whatever is left."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.initial_point import make_initial_point_fn
from pymc.logprob import logp
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import ancestors

from bayeswork.inference.autodiff.recording import evaluate
from bayeswork.inference.by_unit import ByUnit
from bayeswork.inference.parameters import Graph
from bayeswork.numerics.likelihood_op import Likelihood

UNCOMPILED = Mode(linker="py", optimizer=RewriteDatabaseQuery(include=["merge"]))


@dataclass(frozen=True)
class Terms:
    """A *coordinate* is a free variable with its bounds transformed away."""

    starts: dict[Any, np.ndarray]  # by coordinate, in the order of the model's free variables
    priors: list[Any]  # in the same order, with their Jacobians
    aliases: dict[Any, Any]  # each free variable in terms of its coordinate
    likelihood: list[Any]  # every potential, and the log density of every observed variable


def terms_of(graph: Graph) -> Terms:
    """The model's own `logp` and `initial_point` give the same, after a second of rewriting."""
    model, starts, priors, aliases = graph.model, {}, [], {}
    centres: dict[Any, np.ndarray] = {}  # a prior may depend on earlier variables
    for free in model.free_RVs:
        value, transform = model.rvs_to_values[free], model.rvs_to_transforms[free]
        inputs = free.owner.inputs
        stated = model.rvs_to_initial_values[free]
        initial = support_point(free) if stated is None else pt.as_tensor(np.float64(stated))
        centres[free] = centre = evaluate(initial, centres)
        aliases[free] = transform.backward(value, *inputs) if transform else value
        log_prior = logp(free, aliases[free])
        if transform:
            log_prior += transform.log_jac_det(value, *inputs)
            centre = evaluate(transform.forward(free, *inputs), centres)
        if not graph.coordinates[free.name]:  # people's own: many, so summed in one step
            log_prior = -0.5 * (pt.dot(value, value) + centre.size * np.log(2 * np.pi))
        starts[value] = np.full(centre.shape, graph.start.get(value.name, centre), float)
        priors.append(log_prior)
    observed = [logp(variable, model.rvs_to_values[variable]) for variable in model.observed_RVs]
    return Terms(starts, priors, aliases, [*model.potentials, *observed])


def terms_by_pymc(model: Any) -> Terms:
    """For a model that a user has changed, where anything may be met."""
    free, values = model.free_RVs, [model.rvs_to_values[variable] for variable in model.free_RVs]
    initial = make_initial_point_fn(model=model, jitter_rvs=set(), return_transformed=True)(0)
    terms = model.logp([*free, *model.observed_RVs, *model.potentials], sum=False)
    return Terms(
        starts={value: np.asarray(initial[value.name], dtype=float) for value in values},
        priors=terms[: len(free)],
        aliases=dict(zip(free, model.replace_rvs_by_values(free), strict=True)),
        likelihood=terms[len(free) :],
    )


def split_kernels(terms: Sequence[Any], varying: Mapping[Any, Any]) -> tuple[list[Any], list[Any]]:
    """The `Likelihood` nodes whose totals are simply added, and all the other addends."""
    nodes, others = [], []
    for addend in (addend for term in terms for addend in _addends(term)):
        node = addend.owner
        is_total = node and isinstance(node.op, Likelihood) and addend is node.outputs[0]
        if is_total and not varying.keys() & set(ancestors(node.inputs[1:])):
            nodes.append(node)
        else:
            others.append(addend)
    return nodes, others


def _addends(term: Any) -> Iterator[Any]:
    """Scalars that add up to the sum of the term."""
    node = term.owner
    op = node.op if node else None
    kind = type(getattr(op, "scalar_op", op) if type(op).__name__ == "Elemwise" else op).__name__
    if isinstance(op, ByUnit):
        yield from _addends(node.inputs[1])
    elif kind in ("Sum", "MakeVector", "ViewOp", "Identity", "DimShuffle") or (
        kind == "Add" and term.ndim == 0
    ):
        for part in node.inputs:
            yield from _addends(part)
    else:
        yield term.sum() if term.ndim else term
