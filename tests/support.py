"""Synthetic data and small studies for the tests."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from bayeswork import cli, load_study
from bayeswork.policy.effects import effects, elasticities

ROOT = Path(__file__).parents[1]
SAVED = ROOT / "tests" / "saved"
EXAMPLES = sorted(path.stem for path in (ROOT / "models/studies").iterdir())
HOURS = [800, 1600, 2400]


def call(*words):
    """The exit code."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "argv", ["bayeswork", *map(str, words)])
        cli.main()
    return stop.value.code


def write_toml(path, values):
    path.write_text(tomli_w.dumps(values))
    return path


def reference_figures(name):
    """The figures that the script of this name in `tests/reference` gave."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def people(size=150, sectors=1, seed=0):
    """Synthetic people whose choices follow no model."""
    rng = np.random.default_rng(seed)
    educ, works = rng.integers(8, 18, size), rng.random(size) < 0.7
    return pd.DataFrame(
        {
            "age": rng.integers(25, 60, size),
            "educ": educ,
            "kids": rng.poisson(0.8, size),
            "income": rng.lognormal(9.6, 0.4, size).round(),
            "weight": rng.integers(1, 4, size),
            "hours": works * rng.choice(HOURS, size),
            "wage": np.where(works, np.exp(1 + 0.07 * educ + rng.normal(0, 0.4, size)), np.nan),
            "offer": np.exp(1 + 0.07 * educ + rng.normal(0, 0.2, size)),
            "sector": np.where(works, rng.choice(list("abcdef")[:sectors], size), None),
        }
    )


def study(**changes):
    return load_study(
        {
            "model": "job_choice",
            "data": {"hours": "hours", "wage": "wage", "other_income": "income"},
            "jobs": {"hours": HOURS, "time_budget": 3640},
            "wages": {"mean": "educ"},
            "utility": {"leisure": "kids"},
            "opportunities": {"peaks": {"usual": 1600}},
        }
    ).replace(**changes)


TRUTH = {
    "consumption[Intercept]": 3.0,
    "leisure[Intercept]": 1.5,
    "leisure[kids]": 0.6,
    "consumption_exponent": 0.5,
    "leisure_exponent": -1.0,
    "jobs[Intercept]": -0.8,
    "peaks[usual]": 0.7,
    "wage[Intercept]": 1.0,
    "wage[educ]": 0.07,
    "wage_sd": 0.4,
}


def modelled_people(size=1500, seed=0):
    """Synthetic people who choose as `study()` says at `TRUTH`."""
    frame = people(size, seed=seed)
    drawn = study(synth={"parameters": TRUTH}).synth(frame, seed=seed + 1000)
    return drawn.join(frame[["age", "weight", "offer"]])


def plausible(sample, seed=0):
    """Arbitrary parameter values of an ordinary size."""
    rng = np.random.default_rng(seed)
    values = {p.name: rng.uniform(0.05, 0.3) * rng.choice([-1, 1]) for p in sample.parameters}
    usual = {**TRUTH, "random_leisure_sd": 1.2, "jobs[educ]": 0.05}
    for name in values:
        if name in sample.wage_start:
            values[name] = sample.wage_start[name] * rng.uniform(0.97, 1.03)
        elif name.startswith("polynomial"):
            values[name] /= 20
        else:
            values[name] += usual.get(name, 0) if "educ" not in name else -0.8 * values[name]
    return values


def simulate_at(sample, draws, *scenarios, assess=False):
    """Effects, or with `assess` also elasticities, at given parameter values."""
    draws = pd.DataFrame([draws] if isinstance(draws, dict) else draws)
    found = sample.simulate(draws, scenarios, Path(), assess=assess)
    changes = effects(found.effects, 0.95).set_index(["scenario", "group", "outcome"])
    if not assess:
        return changes.sort_index()
    slopes = elasticities(found.elasticities, 0.95).set_index(["cause", "group", "outcome"])
    return changes.sort_index(), slopes.sort_index()
