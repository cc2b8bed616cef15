"""From an extract of the American Community Survey to a national costing, at default settings.

python benchmarks/national.py FILE [--out DIR] [--population FILE] [--draws N] [--only NAME ...]

FILE has the columns that notebooks/national-costing.ipynb builds. The studies and the reform are
in benchmarks/national. Runs that DIR already holds are not fitted again. With --population, their
draws also cost the reform on a quarter of that file and on all of it, to show how the time grows.
Each step is a command in a process of its own, so its time includes starting Python.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

STUDIES = Path(__file__).with_suffix("")
NAMES = ["couples", "mothers", "others"]
REFORM = STUDIES / "reform.toml"


def command(*words):
    """Run bayeswork. Returns its seconds on the clock, its CPU seconds and its peak gigabytes."""
    began = time.time()
    process = subprocess.Popen([sys.executable, "-m", "bayeswork", *map(str, words)])
    _, status, used = os.wait4(process.pid, 0)
    if code := os.waitstatus_to_exitcode(status):
        sys.exit(f"bayeswork {words[0]} exited with {code}.")
    kilobytes = used.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return time.time() - began, used.ru_utime + used.ru_stime, kilobytes / 1e6


def describe(run):
    """Print a run's size, retries and elasticities."""
    record = json.loads((run / "results.json").read_text())
    print(
        f"\n{run.name}: {record['audit']['rows_used']:,} rows, {len(record['discarded'])} retries"
    )
    table = pd.read_csv(run / "elasticities.csv")
    is_shown = table["outcome"].str.fullmatch(r"(participation|hours)(\[.*\])?")
    for row in table[is_shown & (table["group"] == "all")].itertuples():
        interval = f"({row.lower:.2f} to {row.upper:.2f})"
        print(f"  {row.outcome} to {row.cause}: {row.elasticity:.2f} {interval}")


def on_population(runs, file, draws, scratch):
    """The costs of costing the reform on a quarter of a file, and on all of it."""
    people = pd.read_parquet(file) if file.suffix == ".parquet" else pd.read_csv(file)
    quarter, reform = scratch / "quarter.parquet", scratch / "reform.toml"
    people[::4].assign(weight=4 * people["weight"]).to_parquet(quarter)
    reform.write_text((f"report.draws = {draws}\n" if draws else "") + REFORM.read_text())
    steps = {}
    for path, size in ((quarter, len(people[::4])), (file, len(people))):
        words = ["--population", path, "--scenarios", reform, "--out", scratch / path.stem]
        steps[f"a file of {size:,}"] = command("combine", *runs, *words)
    return steps


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("--out", type=Path, default=Path("runs/national"))
    parser.add_argument("--population", type=Path)
    parser.add_argument("--draws", type=int, help="to simulate on the population")
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES, help="two or more")
    asked = parser.parse_args()

    runs, steps = [asked.out / name for name in asked.only], {}
    for run in runs:
        if not (run / "report.html").exists():
            study = STUDIES / f"{run.name}.toml"
            steps[run.name] = command("run", study, "--data", asked.file, "--out", run)
    if not (costing := asked.out / "costing").exists():
        steps["combine"] = command("combine", *runs, "--scenarios", REFORM, "--out", costing)
    if len(steps) > len(runs):
        seconds, cpu_seconds, memory = zip(*steps.values(), strict=True)
        steps["file to report"] = sum(seconds), sum(cpu_seconds), max(memory)
    if asked.population:
        with tempfile.TemporaryDirectory() as scratch:
            steps |= on_population(runs, asked.population, asked.draws, Path(scratch))

    for run in runs:
        describe(run)
    table = pd.DataFrame(steps, index=["seconds", "CPU seconds", "peak GB"]).T
    print("", table.to_string(float_format="{:,.1f}".format), sep="\n")


if __name__ == "__main__":
    main()
