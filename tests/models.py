"""A small synthetic case of each model, for the tests that hold of all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import logits
import pairs
import pandas as pd
import panels
import pytest
import spells
import support

from bayeswork import Study

NAMES = ["job_choice", "couples", "persistence", "multistate", "mixed_logit", "contract_choice"]
# For tests with several fits of each model. Those of couples take the longest by far.
COUPLES_IF_LONG = [
    pytest.param(name, marks=pytest.mark.long) if name == "couples" else name for name in NAMES
]
BRIEF = {"draws": 60, "tune": 80, "chains": 2, "target_accept": 0.8}


@dataclass(frozen=True)
class Model:
    study: Study
    frame: pd.DataFrame
    covariate: str
    keys: Callable[[str], dict]  # that add a term to the formula of that covariate
    reform: dict
    no_reform: dict

    def with_term(self, term):
        return self.study.replace(**self.keys(term))

    def asking(self, *scenarios, **changes):
        scenarios = scenarios or [self.reform, self.no_reform]
        named = [{"name": f"s{k}", **own} for k, own in enumerate(scenarios)]
        return self.study.replace(scenario=named, sampler=BRIEF, report={"draws": 20}).replace(
            **changes
        )


def _formula(section, key, terms):
    return lambda term: {section: {key: f"{terms} + {term}"}}


def _wifes_leisure(term):
    return {"partners": {"wife": {"utility": {"leisure": f"kids + {term}"}}}}


@cache
def model(name):
    if name == "job_choice":
        keys, frame = _formula("utility", "leisure", "kids"), support.modelled_people(300)
        parts = support.study(), frame, "kids", keys, {"tax": {"flat": 0.2}}, {"wages": 1}
    elif name == "couples":
        study, frame = pairs.study(data={"children": None}), pairs.modelled(300)
        parts = study, frame, "kids", _wifes_leisure, {"tax": {"flat": 0.2}}, {"wages": 1}
    elif name == "persistence":
        keys, frame = _formula("persistence", "rate", "age"), panels.modelled(200, 4, 0.9)
        parts = panels.study(), frame, "age", keys, {"wages": 1.1}, {"wages": 1}
    elif name == "multistate":
        study = spells.study(hazard={"baseline": "piecewise", "clusters": "random"})
        reforms = ({"covariates": {"x": text}} for text in ("x - 1", "x"))
        keys = _formula("hazard", "covariates", "x + z")
        parts = study, spells.histories(160, 8), "x", keys, *reforms
    elif name == "mixed_logit":
        reforms = ({"attributes": {"time": text}} for text in ("2 * time", "time"))
        keys = _formula("utility", "terms", "price + time + comfort")
        parts = logits.logit(), logits.trips(60), "time", keys, *reforms
    else:
        study, keys = logits.contracts(), _formula("utility", "covariates", "male")
        reforms = ({"mixed": {"per_diem": amount}} for amount in (300, 250))
        parts = study, study.synth(people=80), "male", keys, *reforms
    study, frame, *rest = parts
    return Model(study, frame.drop(columns="synthetic", errors="ignore"), *rest)
