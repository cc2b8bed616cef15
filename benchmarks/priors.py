"""How well the sampler mixes under each kind of prior, on one parameter at a time.

python benchmarks/priors.py [PARAMETER]

The second pair of figures is for a bounded parameter that is sampled through PyMC's transform.
"""

import sys
from dataclasses import replace

import numpy as np

import bayeswork
from bayeswork.core.spec import Sampler
from bayeswork.inference import diagnostics
from bayeswork.workflow.posterior import Posterior
from bayeswork.workflow.prepare import prepare

# Wages are predicted beforehand, so that the likelihood has no integral and is quick.
WAGES = {"mean": None, "fit": None, "given": "exp(-0.4 + 0.11 * educ + 0.015 * exper)"}
STUDY = bayeswork.load_study("mroz-two-step").replace(
    wages=WAGES, scenario=[], tax={"system": "none"}, report={"by": []}
)
PARAMETER = "leisure[kidslt6]"
SETTINGS = Sampler(chains=2, draws=1000, target_accept=0.8)  # so that no attempt is made longer


def priors(estimate, se):
    """Each is wide. A bound that binds cuts off half the posterior, or all but its far tail."""
    normal = {"mean": estimate, "sd": 10 * se}
    student = {"distribution": "student_t", "mean": estimate, "scale": 10 * se, "df": 4}
    found = {
        "Normal": normal,
        "Student-t": student,
        "Normal, bound far": normal | {"lower": estimate - 10 * se},
        "Uniform, bounds far": {"lower": estimate - 10 * se, "upper": estimate + 10 * se},
        "Normal, bound at the estimate": normal | {"lower": estimate},
        "Normal, bound 3 errors above it": normal | {"lower": estimate + 3 * se},
        "Uniform, up to the estimate": {"lower": estimate - 10 * se, "upper": estimate},
    }
    if estimate > 0:
        found["Half-normal"] = {"distribution": "half_normal", "scale": 3 * estimate}
        for kind in ("lognormal", "gamma"):
            found[kind.capitalize()] = {"distribution": kind, "mean": estimate, "sd": estimate}
    return found


def efficiency(study, transformed):
    """The least ESS of any parameter for 1,000 gradients, and the divergences of all attempts."""
    sample = prepare(study._definition, None)
    if transformed:
        graph = replace(sample.graph(), bounded={})
        sample.graph = lambda kept: graph
    sampled = Posterior(sample).draw(SETTINGS)
    ess = diagnostics.effective_draws(diagnostics.summarise(sampled.trace, 0.95)).min()
    stats = sampled.trace["sample_stats"]
    divergences = stats["diverging"].sum() + np.sum([a.divergences for a in sampled.discarded])
    return 1000 * ess / float(stats["n_steps"].sum()), int(divergences)


if __name__ == "__main__":
    name = sys.argv[1] if sys.argv[1:] else PARAMETER
    for label, prior in priors(*STUDY.mode().parameters.loc[name]).items():
        study = STUDY.replace(priors={name: prior})
        ways = [False] if label in ("Normal", "Student-t") else [False, True]
        figures = ["{:5.0f} {:3}".format(*efficiency(study, way)) for way in ways]
        print(f"{label:32}", *figures, flush=True)
