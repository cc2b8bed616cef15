"""PyMC's own functions on each built model, beside ours."""

from contextlib import nullcontext

import numpy as np
import pymc as pm
import pytensor
import pytest
from inside import prepared
from sampling import assert_same_posterior
from scipy.linalg import block_diag

from bayeswork.inference.autodiff.program import by_variable
from bayeswork.workflow.posterior import Posterior
from models import NAMES, model

# Few parameters, since PyTensor's Python backend takes a millisecond for every 50 ops.
SMALLER = {
    "job_choice": {"utility": {"consumption_exponent": 0.5, "leisure_exponent": -1}},
    "couples": {
        "utility": {"consumption_exponent": 0.5},
        "partners": {
            who: {"wages": {"fit": "two_step"}, "utility": {"leisure_exponent": -1}}
            for who in ("wife", "husband")
        },
    },
    "mixed_logit": {"utility": {"random": {"price": None}}},
}


def sample_uncompiled(built, study, frame):
    """From the mode and with its curvature, which save PyMC time and leave its target alone."""
    posterior = Posterior(prepared(study, frame))
    mode, start = posterior.search.mode, built.initial_point()
    start |= {v.name: x for v, x in by_variable(posterior.density.shapes, mode.point).items()}
    peoples_own = np.eye(start["person_z"].size if "person_z" in start else 0)
    with built:
        step = pm.NUTS(scaling=block_diag(mode.root @ mode.root.T, peoples_own), is_cov=True)
        return pm.sample(
            300, tune=50, chains=1, step=step, initvals=start, random_seed=0, progressbar=False
        )


@pytest.mark.parametrize(
    "compiled",
    [pytest.param(False, marks=pytest.mark.slow), pytest.param(True, marks=pytest.mark.long)],
)
@pytest.mark.parametrize("name", NAMES)
def test_pymc_samples_the_same_posterior(name, compiled):
    study, frame = model(name).study.replace(**SMALLER.get(name, {})), model(name).frame
    built = study.build(frame)
    with nullcontext() if compiled else pytensor.config.change_flags(mode="FAST_COMPILE"):
        assert pm.sampling.mcmc.assign_step_methods(built, None)[1].keys() == {pm.NUTS}
        if compiled:
            trace = pm.sample(1000, chains=2, model=built, random_seed=0, progressbar=False)
        else:
            trace = sample_uncompiled(built, study, frame)
        few = trace.isel(draw=slice(3))
        terms = pm.compute_log_likelihood(few, model=built, progressbar=False)["log_likelihood"]
        drawn = pm.sample_posterior_predictive(few, built, progressbar=False, random_seed=0)
    ours = study.fit(frame, draws=500, chains=2)
    assert_same_posterior(study.fit(frame, trace=trace), ours)
    total = terms["outcome"].to_numpy().sum(axis=-1)
    assert total == pytest.approx(few["posterior"]["likelihood"].to_numpy())
    seen, drawn = trace["observed_data"]["outcome"], drawn["posterior_predictive"]["outcome"]
    assert drawn.shape[2:] == seen.shape
    assert drawn.mean() == pytest.approx(seen.mean(), rel=0.25)
    assert (drawn[0, 0] != drawn[0, 1]).any()
