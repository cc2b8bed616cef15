"""One study from file to report: `python whole_run.py STUDY OUT`. Prints the time of each part."""

import json
import sys
import time
from pathlib import Path

import bayeswork
from bayeswork.workflow import memory
from bayeswork.workflow.posterior import Posterior
from bayeswork.workflow.provenance import sample_of
from bayeswork.workflow.simulate import complete


def timed(posterior, *arguments, draw=Posterior.draw):
    """Sampling alone: what comes before it may include compiling."""
    global sampling
    posterior.target  # noqa: B018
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
        "scenarios": len(complete(fit._fitted).scenarios) + len(complete(fit._fitted).causes),
        "rows": sample_of(fit._fitted).rows.audit.rows_used,
        "estimate": memory.estimate(sample_of(fit._fitted), study._definition.spec) / 1e6,
        "r_hat": fit.summary["r_hat"].max(),
        "ess": fit.summary["ess_bulk"].min(),
        "divergences": int(fit.trace["sample_stats"]["diverging"].sum()),
    }
    print(json.dumps(found))
