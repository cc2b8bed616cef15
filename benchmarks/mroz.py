"""Smallest bulk ESS per second on the Mroz data: bayeswork against plain PyMC.

    python benchmarks/mroz.py [mroz] [mroz-two-step]

Each side runs four chains at its own defaults, in a process of its own, after a short run that
fills the compile cache. The clock covers building the model, the warm-up and the draws.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

EXAMPLES = ("mroz", "mroz-two-step")
SHOWN = ("consumption", "consumption_exponent", "leisure_exponent")


def sample(side, example, short):
    import arviz as az
    import plain_mroz
    import pymc as pm

    import bayeswork.fit

    brief = {"draws": 10, "tune": 10} if short else {}
    start = time.perf_counter()
    if side == "plain":
        with plain_mroz.build(joint=example == "mroz"):
            trace = pm.sample(chains=4, random_seed=1, progressbar=False, **brief)
    else:
        trace = bayeswork.load_study(example).fit(**brief).trace
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "ess": float(az.summary(trace, round_to="none")["ess_bulk"].min()),
        "divergences": int(trace["sample_stats"]["diverging"].sum()),
        **{name: float(trace["posterior"][name].mean()) for name in SHOWN},
    }


def measure(side, example):
    for length in ("short", "full"):
        command = [sys.executable, __file__, "--sample", side, example, length]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def whole_run(example):
    """Seconds and peak megabytes of the command, from start to report."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "bayeswork", "run", example, "--out", folder]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) not in (0, 3):  # short chains may fail diagnostics
            sys.exit(f"bayeswork run {example} failed")
        per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
        return time.perf_counter() - start, usage.ru_maxrss / per_megabyte


def main(examples):
    for example in examples:
        results = {side: measure(side, example) for side in ("plain", "bayeswork")}
        rates = {side: found["ess"] / found["seconds"] for side, found in results.items()}
        for side, found in results.items():
            figures = ", ".join(f"{name} {value:.4g}" for name, value in found.items())
            print(f"{example}, {side}: {rates[side]:.1f} ESS a second; {figures}")
        print(f"{example}: {rates['bayeswork'] / rates['plain']:.0f} times the ESS a second")
        whole_run(example)
        print(
            "{}: a second whole run takes {:.0f} s and {:.0f} MB".format(
                example, *whole_run(example)
            ),
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--sample"]:
        print(json.dumps(sample(sys.argv[2], sys.argv[3], sys.argv[4] == "short")))
    else:
        main(sys.argv[1:] or EXAMPLES)
