"""The ordered probit in PyMC: priors, and one likelihood op."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayeswork.inference.parameters import Graph, Values, stated_priors
from bayeswork.inference.priors import Priors, held
from bayeswork.inference.scoring import by_differences
from bayeswork.numerics.likelihood_op import Likelihood

from . import likelihood
from .parameters import INDEX, WIDTH
from .people import People

_INDEX_SD, _LOG_WIDTH_SD = 1.5, 1.0  # of the default priors; the error's is 1


def build_graph(people: People, kept: np.ndarray | None) -> Graph:
    weight = people.weight if kept is None else people.weight * kept
    with pm.Model(model=None) as model:
        priors = Priors(people.parameters, stated_priors(people.spec.priors, people.parameters))
        index = priors.block(INDEX, _INDEX_SD)
        coefficients, _ = index.linear(0, people.design)
        width = priors.block(WIDTH, _LOG_WIDTH_SD)
        widths = width.take(0, len(width.members), pt.exp)
        theta = pt.concatenate([index.report(coefficients), width.report(widths)])
        data = held(people.design.matrix), pytensor.shared(people.level)  # `held` makes floats
        total, _, _ = Likelihood(likelihood.__name__)(theta, held(weight[None]), *data)
        pm.Potential("likelihood", total)

    def weighted_terms(values: Values) -> np.ndarray:
        return weight * people.log_probabilities(values)

    return Graph(
        model,
        priors.reported,
        priors.coordinates,
        parts=lambda values: {"choice": float(weighted_terms(values).sum())},
        scores=by_differences(weighted_terms, people.parameters, people.sampling_design),
        bounded=priors.bounded,
        pools=priors.pools,
    )
