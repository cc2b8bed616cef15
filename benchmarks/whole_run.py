"""One study from file to report: `python whole_run.py STUDY OUT`. Prints the time of each part."""

import json
import sys
import time
from pathlib import Path

import bayeswork
from bayeswork import memory
from bayeswork.sampling import Posterior


def timed(posterior, *arguments, draw=Posterior.draw):
    """Sampling alone: what comes before it may include compiling."""
    global sampling
    posterior._target  # noqa: B018
    began = time.time()
    result = draw(posterior, *arguments)
    sampling = time.time() - began
    return result


if __name__ == "__main__":
    Posterior.draw = timed
    began, study = time.time(), bayeswork.load_study(sys.argv[1])
    fit = study.fit()
    sampled = time.time()
    fit.save(Path(sys.argv[2]))
    found = {
        "before": sampled - began - sampling,
        "sampling": sampling,
        "results": time.time() - sampled,
        "scenarios": len(fit._evidence().scenarios) + len(fit._evidence().causes),
        "rows": fit._sample.rows.audit.rows_used,
        "estimate": memory.estimate(fit._sample, study._spec) / 1e6,
        "r_hat": fit.summary["r_hat"].max(),
        "ess": fit.summary["ess_bulk"].min(),
        "divergences": int(fit.trace["sample_stats"]["diverging"].sum()),
    }
    print(json.dumps(found))
