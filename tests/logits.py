"""Synthetic choices and small studies for the tests of the mixed logit and of contract choice."""

from importlib import import_module

import numpy as np
import pandas as pd
from inside import prepared
from scipy.stats import qmc

from bayeswork import load_study

LONG = {"person": "id", "situation": "task", "alternative": "alt", "chosen": "chosen"}
TASTES = {"taste[time]": -0.8, "taste[comfort]": 0.5, "log_taste[price]": -0.3}
TASTES |= {"taste_sd[time]": 0.9, "log_taste_sd[price]": 0.5}


def logit(**changes):
    utility = {"terms": "price + time + comfort"}
    utility["random"] = {"price": "negative_lognormal", "time": "normal"}
    data = LONG | {"available": "open"}
    return load_study({"model": "mixed_logit", "data": data, "utility": utility}).replace(**changes)


CORRELATED_TASTES = TASTES | {
    "taste_sd[comfort]": 0.7,
    "taste_corr[time, comfort]": -0.5,
    "taste_corr[time, price]": 0.6,
    "taste_corr[comfort, price]": 0.2,
}


def correlated_logit(**changes):
    return logit(utility={"random": {"comfort": "normal"}, "correlated": True}).replace(**changes)


def direct_tastes(values, normals=None, points=2**14):
    """Those of `correlated_logit` for price, time and comfort, by people. Absent pairs have 0."""
    pairs = ["time, comfort", "time, price", "comfort, price"]
    a, b, c = (values.get(f"taste_corr[{pair}]", 0) for pair in pairs)
    if normals is None:
        normals = qmc.MultivariateNormalQMC(np.zeros(3), rng=0).random(points).T
    z = np.linalg.cholesky([[1, a, b], [a, 1, c], [b, c, 1]]) @ normals
    time = values["taste[time]"] + values["taste_sd[time]"] * z[0]
    comfort = values["taste[comfort]"] + values["taste_sd[comfort]"] * z[1]
    price = -np.exp(values["log_taste[price]"] + values["log_taste_sd[price]"] * z[2])
    return np.array([price, time, comfort])


def trips(people=40, seed=0):
    """Drawn at `TASTES`, with one to six tasks each and one to five open alternatives."""
    rng, rows = np.random.default_rng(seed), []
    for person in range(people):
        taste = np.array([-np.exp(rng.normal(-0.3, 0.5)), rng.normal(-0.8, 0.9), 0.5])
        own = {"id": person, "old": person % 2, "copies": 1 + person % 3}
        for task in range(rng.integers(1, 7)):
            x = rng.uniform(0, 3, (rng.integers(2, 6), 3))
            is_open = (rng.random(len(x)) < 0.85) | (np.arange(len(x)) == 0)
            best = np.where(is_open, x @ taste + rng.gumbel(size=len(x)), -np.inf).argmax()
            for j, figures in enumerate(x):
                cells = dict(zip(("price", "time", "comfort"), figures, strict=True))
                flags = {"open": int(is_open[j]), "chosen": int(j == best)}
                rows.append(own | {"task": task, "alt": "abcde"[j]} | cells | flags)
    return pd.DataFrame(rows)


GRID = {"clinical_hours": [20, 45], "other_hours": [0, 10], "billable": [30e3, 90e3, 170e3]}
GRID |= {
    "non_billable": [10e3, 50e3, 110e3],
    "infeasible": "clinical_hours < 30 and billable > 1e5",
}
PRACTICE_TASTES = {
    "taste[other_hours]": -0.05,
    "taste[leisure]": 0.03,
    "taste[billable]": -0.015,
    "taste[non_billable]": -0.01,
    "taste[income]": 0.03,
    "taste[billable: male]": 0.005,
    "taste[income**2]": -4e-5,
    "taste[leisure * income]": -3e-5,
    "taste_sd[billable]": 0.01,
    "constrained": 0.4,
    "recorded": 0.7,
}


def contracts(**changes):
    """With only the terms of `PRACTICE_TASTES`."""
    data = {"person": "id", "period": "year", "mixed": "mixed", "offered": "year > 1"}
    data |= {name: name for name in GRID if name != "infeasible"}
    variables = ["other_hours", "leisure", "billable", "non_billable", "income"]
    omit = [f"{a} * {b}" for k, a in enumerate(variables) for b in variables[k + 1 :]]
    omit.remove("leisure * income")
    omit += [f"{v}**2" for v in variables[:-1]] + ["income**2: male"]
    omit += [f"{v}: male" for v in variables if v != "billable"]
    values = {
        "model": "contract_choice",
        "data": data | {"deflator": {1: 1, 2: 1.05, 3: 1.1}},
        "grid": GRID,
        "fee_for_service": {"fee": "1 + 0.02 * year", "ceiling": 220e3, "regional_factor": "far"},
        "mixed": {"per_diem": 250, "billable_rate": 0.3},
        "utility": {"covariates": "male", "random": ["billable"], "omit": omit},
        "synth": {
            "periods": [1, 2, 3],
            "columns": {"male": "bernoulli(0.5)", "far": "1 + 0.2 * bernoulli(0.3)"},
            "parameters": PRACTICE_TASTES,
        },
    }
    return load_study(values).replace(**changes)


PRACTICES = PRACTICE_TASTES | {"taste_sd[leisure]": 0.04, "taste_corr[leisure, billable]": -0.7}


def correlated_contracts(**changes):
    utility = {"random": ["billable", "leisure"], "correlated": True}
    return contracts(utility=utility, synth={"parameters": PRACTICES}).replace(**changes)


def logit_of(study, frame):
    """The `MixedLogit` behind a study of either model."""
    family = import_module(f"bayeswork.families.{study._definition.spec.model}.model")
    return family.build_logit(prepared(study, frame))


def integrated(model, frame, values, level=3):
    """Each person's log likelihood."""
    found = logit_of(model, frame)
    if found.tastes.random:
        found.regrid(values, level)
    return found.pointwise(values)
