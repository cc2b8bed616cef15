"""Smallest bulk ESS per second on `quebec`: bayeswork against the same model in plain PyMC.

    python benchmarks/contracts.py [DRAWS]

The plain model has standardised variables, normal priors, non-centred tastes and the default
sampler. It is so slow that it runs two chains, of DRAWS warm-up and DRAWS kept draws (300 by
default). bayeswork runs at its defaults. Each side has a process of its own, after a short run that
fills the compile cache. The clock covers building the model, the warm-up and the draws.
"""

import json
import subprocess
import sys
import time

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from mroz import whole_run

import bayeswork.fit


def plain_model(sample):
    """Each budget that a physician-year needs is a row of utilities over the grid."""
    tastes, menus, seen = sample.tastes, sample.regimes.menus, sample.regimes.sightings
    values = {name: sample.practices[name] for name in ("other_hours", "leisure", "billable")}
    values["non_billable"] = sample.practices["non_billable"]
    values["income"] = menus.own[:, 0].reshape(len(menus.size), -1)
    values = {name: (x - x.mean()) / x.std() for name, x in values.items()}
    features = [
        np.prod(np.broadcast_arrays(*map(values.get, p)), 0) for p in sample.utility.products
    ]
    on_grid, others = [x for x in features if x.ndim == 1], [x for x in features if x.ndim == 2]
    x = sample.covariates[:, 1:]
    covariates = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)])
    links, each = tastes.links, np.eye(len(features))
    with pm.Model() as model:
        beta = pm.Normal("taste", 0, 5, shape=len(tastes.terms))
        sd = pm.HalfNormal("taste_sd", 3, shape=len(links.random))
        z = pm.Normal("z", shape=(len(sample.people.count), len(links.random)))
        held, recorded = pm.Uniform("constrained", 0, 1), pm.Uniform("recorded", 0, 1)
        own = (covariates[:, links.column] * beta) @ each[links.feature]
        own = (own + (z * sd)[sample.person] @ each[links.random])[seen.situation]
        utility = own[:, : len(on_grid)] @ np.array(on_grid)
        for k, feature in enumerate(others, len(on_grid)):
            utility += own[:, k, None] * feature
        logs = pt.log(pt.stack([held, 1 - held, recorded, 1 - recorded]))
        entries = utility[seen.menu, seen.slot] - pt.logsumexp(utility, axis=1)[seen.menu]
        entries = pt.exp(entries + seen.offset + seen.powers.astype(float) @ logs)
        sums = pt.zeros(len(sample.person))[seen.situation[seen.menu]].inc(entries)
        pm.Potential("likelihood", pt.log(sums).sum())
    return model


def sample(side, draws):
    study = bayeswork.load_study("quebec")
    frame, start = study.synth(), time.perf_counter()
    if side == "plain":
        with plain_model(study._prepare(frame)):
            trace = pm.sample(draws, tune=draws, chains=2, random_seed=1, progressbar=False)
    else:
        trace = study.fit(frame, **({"draws": 10, "tune": 10} if draws == 10 else {})).trace
    seconds, names = time.perf_counter() - start, ["taste", "taste_sd", "constrained", "recorded"]
    return {
        "seconds": seconds,
        "ess": float(az.summary(trace, var_names=names, round_to="none")["ess_bulk"].min()),
        "steps": float(trace["sample_stats"]["n_steps"].mean()),
        "constrained": float(trace["posterior"]["constrained"].mean()),
    }


def main(draws):
    rates = {}
    for side in ("bayeswork", "plain"):
        for length in ("10", draws):
            command = [sys.executable, __file__, "--sample", side, length]
            done = subprocess.run(command, capture_output=True, text=True, check=True)
        found = json.loads(done.stdout.splitlines()[-1])
        rates[side] = found["ess"] / found["seconds"]
        print(side, ", ".join(f"{name} {value:.4g}" for name, value in found.items()), flush=True)
    print(f"{rates['bayeswork'] / rates['plain']:.0f} times the ESS a second", flush=True)
    print("A whole run takes {:.0f} s and {:.0f} MB".format(*whole_run("quebec")))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--sample"]:
        print(json.dumps(sample(sys.argv[2], int(sys.argv[3]))))
    else:
        main((sys.argv[1:] or ["300"])[0])
