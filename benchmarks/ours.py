"""bayeswork on one case, as `peers.py` runs the others: `python ours.py FOLDER cold|warm`."""

import sys
from pathlib import Path

import numpy as np
from peers import CHAINS, DRAWS, measure, median_time

from bayeswork.inference.posterior import by_name
from bayeswork.machine import one_blas_thread
from bayeswork.sampling import Posterior
from bayeswork.spec import Sampler
from bayeswork.study import load_study


def steps(folder):
    """The clock covers reading the data and finding the mode, which the peers are given."""
    posterior = Posterior(load_study(folder)._prepare(None))
    target = posterior._target
    point = np.pad(target.optimum.point, (0, target.size - len(target.optimum.point)))
    yield lambda: median_time(lambda: target.density(point, threads=False))
    trace = posterior.draw(Sampler(chains=CHAINS, draws=DRAWS, target_accept=0.8))[0]
    names, draws = np.load(folder / "arrays.npz")["names"], by_name(trace)
    yield (
        np.stack([draws[name] for name in names], -1),
        int(trace["sample_stats"]["diverging"].sum()),
    )


if __name__ == "__main__":
    with one_blas_thread():
        measure(steps(Path(sys.argv[1])), Path(sys.argv[1]), "bayeswork", sys.argv[2] == "cold")
