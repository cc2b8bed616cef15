"""bayeswork on one case, as `peers.py` runs the others: `python ours.py FOLDER cold|warm|point`."""

import sys
from pathlib import Path

import numpy as np
from peers import CHAINS, DRAWS, measure, median_time

from bayeswork.core.hardware import one_blas_thread
from bayeswork.core.spec import Sampler
from bayeswork.inference.posterior import by_name
from bayeswork.study import load_study
from bayeswork.workflow.posterior import Posterior
from bayeswork.workflow.prepare import prepare


def steps(folder):
    """The clock covers reading the data and finding the mode, which the peers are given."""
    posterior = Posterior(prepare(load_study(folder)._definition, None))
    target = posterior.target
    point = np.pad(target.mode.point, (0, target.size - len(target.mode.point)))
    yield lambda: median_time(lambda: target.density(point, threads=False))
    trace = posterior.draw(Sampler(chains=CHAINS, draws=DRAWS, target_accept=0.8))[0]
    names, draws = np.load(folder / "arrays.npz")["names"], by_name(trace)
    yield (
        np.stack([draws[name] for name in names], -1),
        int(trace["sample_stats"]["diverging"].sum()),
    )


def maximum(folder):
    """Estimates and standard errors, of the likelihood that the point estimator has."""
    study = load_study(folder)
    if study._definition.spec.model == "multistate":
        cox = {"baseline": "cox", "clusters": "stratified", "cuts": None}
        study = study.replace(priors=None, hazard=cox)
    yield None
    yield study.mode(flat=True).parameters.to_numpy().T, None


if __name__ == "__main__":
    folder, kind = Path(sys.argv[1]), sys.argv[2]
    with one_blas_thread():
        if kind == "point":
            measure(maximum(folder), folder, "point", is_cold=False)
        else:
            measure(steps(folder), folder, "bayeswork", kind == "cold")
