"""`Study.build` gives the model that a fit samples."""

import logits
import numpy as np
import pytensor
import pytest
from inside import prepared
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from scipy.special import logsumexp

from bayeswork.numerics.likelihood_op import Likelihood
from bayeswork.workflow.posterior import Posterior
from models import model

UNCOMPILED = Mode(linker="py", optimizer=None)
CASES = {
    "job choice": ("job_choice", {}),
    "persistence": ("persistence", {}),
    "multistate": ("multistate", {}),
    "logit, frequencies": ("mixed_logit", {"data": {"frequency": "copies"}}),
    "logit, weights": ("mixed_logit", {"data": {"weight": "copies"}}),
    "contracts, frequencies": ("contract_choice", {"data": {"frequency": "1 + male"}}),
}


def at_the_mode(study, frame):
    """The fit's density, and its mode as a point and as the values of a model's variables."""
    posterior = Posterior(prepared(study, frame))
    density, point = posterior.density, posterior.search.mode.point
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in density.shapes.values()])
    pieces = zip(density.shapes.items(), np.split(point, ends[:-1]), strict=True)
    return density, point, {v.name: piece.reshape(shape) for (v, shape), piece in pieces}


def function_of(built, expression):
    (expression,) = built.replace_rvs_by_values([expression])
    return pytensor.function(built.value_vars, expression, UNCOMPILED, on_unused_input="ignore")


@pytest.mark.parametrize("case", CASES)
def test_the_log_likelihood_at_the_mode_is_the_fits(case):
    name, changes = CASES[case]
    study, frame = model(name).study.replace(**changes), model(name).frame
    density, point, values = at_the_mode(study, frame)
    expected = density(point)[0] - density.log_prior(point[None])[0]
    built = study.build(frame)
    assert function_of(built, built["likelihood"])(**values) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["mixed_logit", "contract_choice"])
def test_sampled_tastes_integrate_to_the_fits_likelihood(name):
    """With `person_z` a plain standard normal, as the docs promise."""
    study, frame = model(name).study, model(name).frame
    if name == "mixed_logit":  # one taste, so that quadrature is cheap
        study = study.replace(utility={"random": {"price": None}})
    density, point, values = at_the_mode(study, frame)
    built = study.build(frame)
    owners = (v.owner for v in ancestors([built["likelihood"]]) if v.owner)
    node = next(node for node in owners if isinstance(node.op, Likelihood))
    pointwise, people = function_of(built, node.outputs[2][0]), frame["id"].nunique()
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    given = np.array([pointwise(**values, person_z=np.full(people, z)) for z in nodes])
    found = logsumexp(given, b=weights[:, None] / weights.sum(), axis=0)
    expected = logits.integrated(study, frame, density.values(point), level=8)
    assert found == pytest.approx(expected, abs=1e-3)
