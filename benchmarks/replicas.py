"""The synthetic physicians and nurses at the papers' parameters, beside the papers' tables.

    python benchmarks/replicas.py [--calibrate]

`--calibrate` prints the job constants that give the observed shares of 1999.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayeswork
from bayeswork.families.persistence.offers import wage_names
from bayeswork.inference.parameters import match_names
from bayeswork.policy.effects import effects
from bayeswork.workflow.prepare import prepare

EXAMPLES = ("physicians", "nurses")


def stated(study, sample):
    known = [*(parameter.name for parameter in sample.parameters), *wage_names(sample.population)]
    return match_names(study._definition.spec.synth.parameters, known, "synth.parameters")


def simulate(sample, values, scenarios):
    found = sample.simulate(pd.DataFrame([values]), scenarios, Path(), assess=False)
    return effects(found.effects, 0.95).set_index(["scenario", "group", "outcome"]).sort_index()


def calibrate(study, sample):
    values, target = stated(study, sample), study._definition.spec.published[0]
    names = [f"jobs[{job}: Intercept]" for job in sample.population.jobs.names[1:]]
    for _ in range(6):
        today = simulate(sample, values, [{"name": "today", "first_job": "predicted"}])
        gaps = np.log(target.groups["all"] / today.loc["today", "all"]["baseline"][target.outcomes])
        for name, gap in zip(names, gaps.iloc[1:] - gaps.iloc[0], strict=True):
            values[name] += gap
    print(*(f'"{name}" = {values[name]:.3f}' for name in names), sep="\n")


def compare(study, sample):
    table = simulate(sample, stated(study, sample), study._definition.scenarios)
    for entry in study._definition.spec.published[1:]:
        rows = {}
        for group, figures in entry.groups.items():
            ours = table.loc[entry.scenario, group]["percent"][entry.outcomes]
            rows |= {(group, o): row for o, *row in zip(entry.outcomes, figures, ours, strict=True)}
        shown = pd.DataFrame(rows, index=["paper", "replica"]).T
        print(entry.title, shown.to_string(float_format="{:.3f}".format), "", sep="\n")


if __name__ == "__main__":
    for example in EXAMPLES:
        print(f"== {example} (synthetic)")
        study = bayeswork.load_study(example)
        (calibrate if "--calibrate" in sys.argv else compare)(
            study, prepare(study._definition, None)
        )
