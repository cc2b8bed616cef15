"""Measures bayeswork beside its peers and at scale, and writes the tables of the speed page.

    python -m venv .venv-peers && .venv-peers/bin/pip install -r benchmarks/peers.txt
    python benchmarks/run.py [peers] [examples] [scale] [floor] [--peers PYTHON] [--keep FOLDER]

Every measurement has a process of its own. Leave the machine idle meanwhile.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import tomli_w

HERE = Path(__file__).parent.absolute()
PAGE, LONGEST = HERE.parent / "docs/reference/speed.md", 600  # seconds for a peer
MODELS = ["job_choice", "persistence", "multistate", "mixed_logit", "contract_choice"]
TIDY_HEAP = ["tcache_count=0", "mxfast=0", "arena_max=1"]
PEERS = {"pymc": "PyMC, nutpie", "numpyro": "NumPyro"}
OTHERS = {"mixed_logit": {"biogeme": "Biogeme"}}
POINTS = {
    "multistate": {"lifelines": "lifelines"},
    "mixed_logit": {"xlogit": "xlogit, 600 draws", "xlogit_fine": "xlogit, 4,000 draws"},
}
PEOPLE = dict(zip(MODELS, [2000, 30_000, 10_000, 500, 100], strict=True))
BRIEF = {"chains": 2, "tune": 150, "draws": 200, "target_accept": 0.8}


def child(python, script, *words, limit=None, folder=None, **environment):
    """The JSON that it prints last, with its times and peak memory, and why it was stopped."""
    began, command = time.time(), [python, HERE / script, *map(str, words)]
    with tempfile.TemporaryFile("w+") as log:
        options = {"stdout": log, "stderr": log, "cwd": folder, "env": os.environ | environment}
        process = subprocess.Popen(command, **options)
        timer = threading.Timer(limit or 1e6, process.kill)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        timer.cancel()
        log.seek(0)
        text = log.read()
    stopped = ""
    if limit and os.waitstatus_to_exitcode(status) == -signal.SIGKILL:
        stopped = f"over {limit}" if time.time() - began >= limit else "out of memory"
    elif status:
        sys.exit(f"{script} {words} failed:\n{text[-3000:]}")
    found = json.loads(["{}", *(line for line in text.splitlines() if line.startswith('{"'))][-1])
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return found | {
        "stopped": stopped,
        "start": found.get("ready", began) - began,
        "wall": time.time() - began,
        "MB": megabytes,
    }


def apart(function, *arguments):
    """In another process, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def save_study(study, frame, folder):
    folder.mkdir(parents=True, exist_ok=True)
    frame.drop(columns="synthetic", errors="ignore").to_csv(folder / "data.csv", index=False)
    values = study.replace(
        data={"file": "data.csv"}, synth=None, published=None
    )._definition.spec.stated()
    (folder / "study.toml").write_text(tomli_w.dumps(values))


def write_case(name, folder):
    import cases

    study, frame, arrays = cases.with_priors(name)
    save_study(study, frame, folder)
    np.savez(folder / "arrays.npz", **arrays)


def write_register(name, people, folder):
    import cases

    import bayeswork

    if name in ("job_choice", "persistence"):
        study = bayeswork.load_study("mroz" if name == "job_choice" else "nurses")
        frame = study.synth(people=people)
    else:
        study, frame = cases.CASES[name](people)
    study = study.replace(
        sampler=BRIEF, report={"draws": 50}, scenario=study._definition.scenarios[:2]
    )
    save_study(study, frame, folder)


def agreement(folder, side):
    """The smallest bulk and tail ESS, and the largest gap from our means in deviations."""
    from arviz_stats.base import array_stats

    ours, theirs = (np.load(folder / f"{name}.npy") for name in ("bayeswork", side))
    gaps = (theirs.mean(axis=(0, 1)) - ours.mean(axis=(0, 1))) / ours.std(axis=(0, 1))
    draws = np.moveaxis(theirs, -1, 0)
    tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    return array_stats.ess(draws).min(), tail.min(), np.abs(gaps).max()


def run_sampler(python, side, name, folder):
    """With caches of its own: first empty, to time the start, and then full."""
    cache = tempfile.mkdtemp(dir=folder)
    options = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    if side == "numpyro":  # or its threads' heaps grow by gigabytes a minute
        options["GLIBC_TUNABLES"] = ":".join(f"glibc.malloc.{key}" for key in TIDY_HEAP)
    words = [sys.executable, "ours.py"] if side == "bayeswork" else [python, "peers.py", side, name]
    cold = child(*words, folder, "cold", **options) if side in ("bayeswork", "pymc") else None
    found = child(*words, folder, "warm", limit=LONGEST, folder=folder, **options)
    return found | {"cold": (cold or found)["start"]}


def samplers(python, name, folder):
    for side, label in {"bayeswork": "**bayeswork**", **PEERS, **OTHERS.get(name, {})}.items():
        found = run_sampler(python, side, name, folder)
        row = {
            "Sampler": label,
            "Seconds": found["stopped"],
            "Peak MB": f"{found['MB']:,.0f}",
        }
        if found.get("gradient"):
            row["Gradient, ms"] = f"{1000 * found['gradient']:.2f}"
            row["Cold, warm start, s"] = f"{found['cold']:.0f}, {found['start']:.0f}"
        if not found["stopped"]:
            bulk, tail, gap = apart(agreement, folder, side)
            rate = bulk / found["seconds"]
            row["ESS a second"] = f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
            row["Bulk, tail ESS"] = f"{bulk:,.0f}, {tail:,.0f}"
            row |= {"Seconds": f"{found['seconds']:.1f}", "Divergences": found["divergences"]}
            if side == "bayeswork":
                our_rate = rate
            else:
                row |= {"Ours is": f"{our_rate / rate:,.0f} times", "Largest gap": f"{gap:.2f}"}
        yield row


def point_estimators(python, name, folder):
    def row(label, found):
        cells = f"{label} (point)", f"{found['seconds']:.1f}", f"{found['MB']:,.0f}"
        return dict(zip(["Sampler", "Seconds", "Peak MB"], cells, strict=True))

    child(sys.executable, "ours.py", folder, "point")  # it may compile
    yield row("**bayeswork**", child(sys.executable, "ours.py", folder, "point"))
    ours, se = np.load(folder / "point.npy")
    for side, label in POINTS[name].items():
        found = child(python, "peers.py", side, name, folder, "warm", folder=folder)
        gap = np.abs((np.load(folder / f"{side}.npy") - ours) / se).max()
        yield row(label, found) | {"Largest gap": f"{gap:.2f}"}


def peers(work, asked):
    columns = ["Sampler", "ESS a second", "Ours is", "Bulk, tail ESS", "Seconds", "Divergences"]
    columns += ["Gradient, ms", "Cold, warm start, s", "Peak MB", "Largest gap"]
    yield ["Model", *columns]
    for name in asked.only or MODELS:
        apart(write_case, name, work / name)
        for kind in [samplers, point_estimators] if name in POINTS else [samplers]:
            for row in kind(asked.peers, name, work / name):
                yield [name, *(row.get(column, "") for column in columns)]


def examples(work, asked):
    yield [
        "Example",
        "Rows",
        "Largest R-hat",
        "Smallest ESS",
        "Divergences",
        "Before sampling, s",
        "Sampling, s",
        "Scenarios",
        "Scenarios and report, s",
        "Peak MB",
        "Estimated MB",
    ]
    for name in asked.only or sorted(p.stem for p in (HERE.parent / "models/studies").iterdir()):
        found = child(sys.executable, "whole_run.py", name, work / name)
        keys = "ess", "divergences", "before", "sampling", "scenarios", "results", "MB", "estimate"
        figures = [f"{found[key]:,.0f}" for key in keys]
        yield [f"`{name}`", f"{found['rows']:,}", f"{found['r_hat']:.3f}", *figures]


def scale(work, asked):
    yield [
        "Model",
        "People",
        "Rows",
        "Seconds",
        "Peak MB",
        "Estimated MB",
        "Time, memory against a tenth",
    ]
    for name in asked.only or MODELS:
        small = None
        for people in (PEOPLE[name], 10 * PEOPLE[name]):
            folder = work / f"{name}-{people}"
            apart(write_register, name, people, folder)
            found = child(sys.executable, "whole_run.py", folder, folder / "run")
            ratios = [f"{found[key] / small[key]:.1f}" for key in ("wall", "MB") if small]
            figures = [f"{found[key]:,.0f}" for key in ("rows", "wall", "MB", "estimate")]
            yield [name, f"{people:,}", *figures, ", ".join(ratios)]
            small = found


def floor(work, asked):
    found = child(sys.executable, "floor.py")
    yield ["Value and gradient, ms", "Bare exponentials, ms", "Ratio"]
    times = [f"{1000 * found[key]:.2f}" for key in ("gradient", "floor")]
    yield [*times, f"{found['gradient'] / found['floor']:.1f}"]


def write_table(part, lines, only):
    between = re.compile(f"(?<=<!-- {part} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    page, (head, *rows) = PAGE.read_text(), lines

    def subject(row):
        return row.split("|")[1].strip(" `")

    if only:
        earlier = between.search(page)[0].strip().splitlines()[2:]
        rows += [f"{row}\n" for row in earlier if subject(row) not in only]
        rows.sort(key=lambda row: ([*MODELS, subject(row)].index(subject(row)), subject(row)))
    rule = "|---" * (head.count("|") - 1) + "|\n"
    PAGE.write_text(between.sub(f"\n{head}{rule}{''.join(rows)}\n", page, count=1))


def main():
    parts = {part.__name__: part for part in (peers, examples, scale, floor)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--peers", default=HERE.parent / ".venv-peers/bin/python")
    parser.add_argument("--keep", type=Path, help="a new folder for the runs")
    parser.add_argument("--only", nargs="+", help="models or examples; other rows of the page stay")
    asked = parser.parse_args()
    for name in asked.parts:
        with tempfile.TemporaryDirectory() as scratch:
            lines = []
            for row in parts[name]((asked.keep or Path(scratch)).absolute(), asked):
                lines.append(f"| {' | '.join(map(str, row))} |\n")
                print(lines[-1], end="", flush=True)
        write_table(name, lines, asked.only or [])


if __name__ == "__main__":
    main()
