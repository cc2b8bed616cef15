"""Does each wage method recover the wage elasticity of hours from synthetic samples?

    python tests/recovery.py [CASE ...] [--sets 40] [--wages correlated joint]

The people are those of the Mroz data, drawn again with replacement; their choices are synthetic.
"""

import argparse
import contextlib
import io
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from inside import prepared
from support import simulate_at

import bayeswork
from bayeswork.core.hardware import cores

PEOPLE, SAMPLER = 3000, {"chains": 1, "draws": 500}
STUDY = bayeswork.load_study("mroz").replace(
    data={"census": True},
    scenario=[],
    tax={"system": "us_1975"},
    report={"by": [], "groups": None, "draws": 200},
)
PLAIN = {
    "consumption[Intercept]": 3.5,
    "leisure[Intercept]": 1.5,
    "leisure[log(age / 40)]": 1.5,
    "leisure[kidslt6]": 1.0,
    "leisure[kidsge6]": 0.1,
    "consumption_exponent": 0.7,
    "leisure_exponent": -1.0,
    "jobs[Intercept]": -1.0,
    "peaks[full_time]": 0.9,
    "wage[Intercept]": -0.5,
    "wage[educ]": 0.1,
    "wage[exper]": 0.045,
    "wage[I(exper ** 2)]": -0.0008,
    "wage_sd": 0.6,
    "wage_skew": 0.0,
    "wage_tails": 1.0,
    "wage_tie[work]": 0.0,
    "wage_tie[hours]": 0.0,
}
TIED = {"wage_tie[work]": 0.3, "wage_tie[hours]": 0.3}
SKEWED = {"wage_skew": -0.3, "wage_tails": 1.5}
# The truth, errors in hours that the model does not draw itself, and the bias allowed.
CASES = {
    "clean": (PLAIN, 0.0, 0.10),
    "misreported": (PLAIN, 0.3, 0.15),
    "tied": (PLAIN | TIED, 0.0, 0.10),
    "everything": (PLAIN | TIED | SKEWED | {"hours_error_sd": 0.3}, 0.0, 0.10),
}


def elasticity(name, method, number):
    """The truth for these people, and the fit's mean, lower and upper."""
    truth, error_sd, _ = CASES[name]
    model = STUDY.replace(wages={"misreported_hours": "hours_error_sd" in truth})
    frame = model.replace(synth={"parameters": truth}).synth(people=PEOPLE, seed=number)
    sample = prepared(model.replace(simulation={"baseline": "predicted"}), frame)
    true = simulate_at(sample, truth, {"name": "x", "wages": 1.01})["percent"]["x", "all", "hours"]
    error = np.random.default_rng([number, 1]).lognormal(0, error_sd, PEOPLE)
    frame = frame.assign(hours=frame["hours"] * error, wage=frame["wage"] / error)
    fit = STUDY.replace(wages={"fit": method}).fit(frame, seed=number, **SAMPLER)
    found = fit.simulate(wages=1.01).query("outcome == 'hours'").iloc[0]
    return true, found["percent"], found["percent_lower"], found["percent_upper"]


def quietly(*arguments):
    with contextlib.redirect_stderr(io.StringIO()):
        return elasticity(*arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--sets", type=int, default=40)
    parser.add_argument("--wages", nargs="+", default=["correlated"])
    asked, is_near = parser.parse_args(), True
    for name in asked.cases:
        for method in asked.wages:
            with ProcessPoolExecutor(cores()) as pool:
                rows = list(pool.map(partial(quietly, name, method), range(asked.sets)))
            found = pd.DataFrame(rows, columns=["true", "mean", "lower", "upper"])
            bias = found["mean"].mean() / found["true"].mean() - 1
            print(
                f"{name}, {method}: truth {found['true'].mean():.3f}, mean "
                f"{found['mean'].mean():.3f} (se {found['mean'].sem():.3f}), off by {bias:+.1%}; "
                f"covered in {found.eval('lower <= true <= upper').sum()} of {len(found)}",
                flush=True,
            )
            is_near &= method != "correlated" or abs(bias) <= CASES[name][2]
    sys.exit(not is_near)


if __name__ == "__main__":
    main()
