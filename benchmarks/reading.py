"""A large CSV file as bayeswork reads it, beside pandas and beside Python's own parser.

python benchmarks/reading.py [ROWS]
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from bayeswork.data.files import read_data
from bayeswork.data.formats import Request, delimited

USED = ["person", "state", "first", "days", "wage"]
UNUSED, PART = 15, 500_000


def write(path, rows, unused):
    rng = np.random.default_rng(1)
    with path.open("wb") as file:
        for done in range(0, rows, PART):
            size = min(PART, rows - done)
            part = {
                "person": (done + np.arange(size)) // 5,
                "state": pa.array(["work", "sick", "leave"]).take(rng.integers(3, size=size)),
                "first": rng.integers(14_000, 19_000, size).astype("datetime64[D]"),
                "days": rng.integers(1, 400, size),
                "wage": rng.lognormal(3, 0.5, size).round(2),
            }
            other = rng.integers(10_000, size=size)
            part |= {f"other_{k}": other for k in range(unused)}
            options = csv.WriteOptions(include_header=not done, quoting_style="none")
            csv.write_csv(pa.table(part), file, options)


def read(how, path):
    """In a process of its own, so that the peak of memory is this reading's."""
    if how == "python":
        delimited._add_by_arrow = lambda *_: False
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    if how == "pandas":
        pd.read_csv(path, usecols=USED)
    else:
        read_data(path, Path(), Request(wanted=USED.__contains__))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    print(json.dumps({"seconds": time.perf_counter() - start, "gb": peak / 1e6}))


def measure(how, path):
    return json.loads(subprocess.check_output([sys.executable, __file__, how, path]))


def main(rows):
    with TemporaryDirectory() as folder:
        wide, narrow, tenth = (Path(folder) / f"{name}.csv" for name in ("wide", "narrow", "tenth"))
        for path, size, unused in (
            (wide, rows, UNUSED),
            (narrow, rows, 0),
            (tenth, rows // 10, UNUSED),
        ):
            write(path, size, unused)
        print(f"{rows:,} rows, {wide.stat().st_size / 1e9:.2f} GB, 5 of {5 + UNUSED} columns used")
        ours, alone = measure("bayeswork", wide), measure("bayeswork", narrow)
        theirs = measure("pandas", wide)
        fast, slow = measure("bayeswork", tenth), measure("python", tenth)
    print(f"bayeswork: {ours['seconds']:.1f} s, {ours['gb']:.2f} GB")
    print(f"time, over that of pandas.read_csv: {ours['seconds'] / theirs['seconds']:.2f}")
    print(f"memory, over that of pandas.read_csv: {ours['gb'] / theirs['gb']:.2f}")
    print(f"memory, over that for a file of the used columns: {ours['gb'] / alone['gb']:.2f}")
    print(f"Python's parser over pyarrow, on a tenth: {slow['seconds'] / fast['seconds']:.1f}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        read(*sys.argv[1:])
    else:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
