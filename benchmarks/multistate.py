"""The multistate model against the usual PyMC formulation, and at the size of a register.

    python benchmarks/multistate.py [speed] [scale]

`speed`: the teachers' two main transitions, with piecewise baselines and a fixed effect for each
school. The plain model is a Poisson row for each spell and piece, with the default sampler. Each
side runs four chains at its own defaults, in a process of its own, after a short run that fills
the compile cache. The smallest bulk ESS is over the coefficients, which both sides sample.

`scale`: the whole of `bayeswork run` on a file of a million synthetic spells in 20,000 workplaces,
with two chains of 600 draws, and 100 draws for the scenarios.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import tomli_w
from mroz import whole_run

import bayeswork.fit

MOVES = ("work -> sick", "sick -> work")


def two_moves():
    study = bayeswork.load_study("teachers")
    frame = study.synth().replace({"to": {"exit": "censored"}})
    changes = {"baseline": "piecewise", "clusters": "fixed"}
    return study.replace(hazard=changes, scenario=[]), frame


def plain_model(sample):
    with pm.Model() as model:
        for k, t in enumerate(t for t in sample.transitions if t.name in MOVES):
            ends = np.append(t.edges[1:], np.inf)
            spent = np.minimum(t.stop[:, None], ends) - np.maximum(t.start[:, None], t.edges)
            row, piece = np.nonzero(spent > 0)
            x = (t.x / t.x.std(axis=1, keepdims=True)).T[row]
            slopes = pm.Normal(f"hazard{k}", 0, 1, shape=x.shape[1])
            steps = pm.Normal(f"piece{k}", 0, 3, shape=len(ends) - 1)
            schools = pm.Normal(f"school{k}", np.log(t.crude_rate), 3, shape=t.clusters)
            level = (
                x @ slopes + pm.math.concatenate([[0.0], steps])[piece] + schools[t.cluster[row]]
            )
            seen = t.event[row] & (t.stop[row] <= ends[piece])
            pm.Poisson(f"seen{k}", spent[row, piece] * pm.math.exp(level), observed=seen)
    return model


def sample(side, short):
    (study, frame), brief = two_moves(), {"draws": 10, "tune": 10} if short else {}
    start = time.perf_counter()
    if side == "plain":
        with plain_model(study._prepare(frame)):
            trace = pm.sample(chains=4, random_seed=1, progressbar=False, **brief)
    else:
        trace = study.fit(frame, **brief).trace
    seconds, names = time.perf_counter() - start, [n for n in trace["posterior"] if "hazard" in n]
    ess = az.summary(trace, var_names=names, round_to="none")["ess_bulk"].min()
    return {"seconds": seconds, "ess": float(ess)}


def speed():
    rates = {}
    for side in ("plain", "bayeswork"):
        for length in ("short", "full"):
            command = [sys.executable, __file__, "--sample", side, length]
            done = subprocess.run(command, capture_output=True, text=True, check=True)
        found = json.loads(done.stdout.splitlines()[-1])
        rates[side] = found["ess"] / found["seconds"]
        print(f"{side}: ESS {found['ess']:.0f} in {found['seconds']:.0f} s", flush=True)
    print(f"{rates['bayeswork'] / rates['plain']:.0f} times the ESS a second", flush=True)


def write_register(folder):
    study = bayeswork.load_study("teachers").replace(synth={"workplaces": 20_000})
    frame, values = study.synth(people=240_000), study._spec.stated()
    del values["synth"]
    values["sampler"], values["report"]["draws"] = {"chains": 2, "tune": 200, "draws": 600}, 100
    values["data"]["file"] = "spells.csv"
    unread = ["size", "days_seen", "denomination", "group_size", *frame.filter(like="_effect")]
    frame.drop(columns=unread).to_csv(folder / "spells.csv", index=False)
    (folder / "study.toml").write_text(tomli_w.dumps(values))
    print(f"{len(frame):,} spells in {frame['school'].nunique():,} workplaces", flush=True)


def scale():
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, __file__, "--write", folder], check=True)
        print("The run takes {:.0f} s and {:.0f} MB".format(*whole_run(folder)))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--sample"]:
        print(json.dumps(sample(sys.argv[2], sys.argv[3] == "short")))
    elif sys.argv[1:2] == ["--write"]:
        write_register(Path(sys.argv[2]))
    else:
        for part in sys.argv[1:] or ("speed", "scale"):
            {"speed": speed, "scale": scale}[part]()
