"""What each wage method gives on the Mroz data, and what its gradient costs.

python benchmarks/wage_methods.py [elasticities] [gradients]
"""

import sys
import timeit

import bayeswork
from bayeswork.workflow.posterior import Posterior
from bayeswork.workflow.prepare import prepare

STUDY = bayeswork.load_study("mroz").replace(scenario=[], report={"by": [], "draws": 400})
TWO_STEP = {"wages": {"fit": "two_step"}}
VERSIONS = {
    "Correlated": {},
    "Correlated, normal errors": {"wages": {"errors": "normal"}},
    "Correlated, hours taken as true": {"wages": {"misreported_hours": False}},
    "Correlated, experience in tastes too": {
        "utility": {"leisure": "log(age / 40) + kidslt6 + kidsge6 + exper", "increasing": True}
    },
    "Joint": {"wages": {"fit": "joint"}},
    "Joint, reported wage": {"wages": {"fit": "joint"}, "data": {"wage": "repwage"}},
    "Two steps": TWO_STEP,
    "Two steps, predicted baseline": TWO_STEP | {"simulation": {"baseline": "predicted"}},
}


def elasticities():
    for label, changes in VERSIONS.items():
        fit = STUDY.replace(**changes).fit()
        row = fit.elasticities.query("cause == 'wages' and outcome == 'hours'").iloc[0]
        state = "" if fit.converged else " (diagnostics failed)"
        print(f"{label}: {row.elasticity:.2f} ({row.lower:.2f} to {row.upper:.2f}){state}")


def gradient_seconds(study):
    """On one core, and on the grid that the fit chooses."""
    posterior = Posterior(prepare(study._definition, None))
    point = posterior.search.mode.point
    times = timeit.repeat(lambda: posterior.density(point, threads=False), number=20, repeat=20)
    return min(times) / 20


def gradients():
    for name in ("mroz", "cps91"):
        study = bayeswork.load_study(name)
        joint, correlated = map(gradient_seconds, [study.replace(wages={"fit": "joint"}), study])
        print(f"{name}: {1e3 * correlated:.2f} ms, {correlated / joint:.1f} times the joint fit's")


if __name__ == "__main__":
    for part in (elasticities, gradients):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
