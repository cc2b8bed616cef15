"""How often 95% intervals hold the population's truth, at the default priors.

    python tests/interval_coverage.py [SETTING ...] [--sets 200] [--processes N]

Each synthetic sample is fitted as a user would, and the intervals are those of the run's tables.
To add a setting, give `settings` a study, a function that draws a sample, and the truth.
"""

import argparse
import contextlib
import io
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import panels
import populations
import spells
import support
from inside import prepared

import bayeswork
from bayeswork.core.hardware import cores

SAMPLER, LEAST, MOST = {"chains": 1, "tune": 150, "draws": 500}, 0.92, 0.98
FLAT, PEOPLE, POPULATION = 0.2, 1500, 1e6
RISE, TAX = {"name": "rise", "wages": 1.01}, {"name": "tax", "tax": {"flat": FLAT}}
LOWER_X = {"name": "x", "covariates": {"x": "x - 1"}}
Draw = Callable[[np.random.Generator], pd.DataFrame]


@dataclass(frozen=True)
class Setting:
    study: bayeswork.Study
    draw: Draw
    scenarios: list[dict]
    # By parameter's name, and for effects by (scenario, outcome, "change" or "percent").
    truth: Callable[[], dict]
    wage_sample: Draw | None = None


def census(study, frame, scenario, parameters, effect, values=None):
    """What the model gives on a whole population: the target, where the model is not true."""
    values = values or study.mode(frame).parameters["estimate"].to_dict()
    # Several draws, since a hazard's baseline and a logit's tastes are simulated in each.
    found = support.simulate_at(prepared(study, frame), [values] * 8, scenario)
    truth = {name: values[name] for name in parameters}
    return truth | {effect: found[effect[2]][effect[0], "all", effect[1]]}


def job_choice(revenue="tax_revenue", size=1.0, parameter="consumption[Intercept]"):
    elasticity, mean_revenue = populations.responses(FLAT)
    truth = {parameter: support.TRUTH[parameter], ("rise", "hours", "percent"): elasticity}
    return truth | {("tax", revenue, "change"): size * mean_revenue}


def with_frailties():
    hazard = {"baseline": "constant", "cuts": None, "clusters": "random", "people": "random"}
    return Setting(
        spells.study(hazard=hazard, report={"horizon": populations.DAYS}),
        partial(populations.repeated_spells, people=160, places=40),
        [LOWER_X],
        lambda: {
            "hazard[work -> sick: x]": 0.4,
            ("x", "days_lost", "change"): populations.days_saved(),
        },
    )


def without_frailties():
    study = spells.study(data={"cluster": None}, report={"horizon": populations.DAYS})
    whole = partial(populations.repeated_spells, np.random.default_rng(0), 40_000)
    effect, null = ("x", "days_lost", "change"), {"hazard[work -> sick: z]": 0.0}
    return Setting(
        study,
        partial(populations.repeated_spells, people=200),
        [LOWER_X],
        lambda: null | census(study, whole(), LOWER_X, ["hazard[work -> sick: x]"], effect),
    )


def in_villages():
    data = {"situation": "id", "alternative": "alt", "chosen": "chosen", "weight": "weight"}
    study = bayeswork.load_study(
        {
            "model": "mixed_logit",
            "data": data | {"psu": "village", "stratum": "region"},
            "utility": {"terms": "price + time + alt"},
        }
    )
    dearer = {"name": "fare", "attributes": {"price": "price + 0.5 * (alt == 'bus')"}}
    whole = partial(populations.villages, np.random.default_rng(0), 18_000)
    effect = "fare", "share[bus]", "change"
    return Setting(
        study,
        partial(populations.villages, count=60),
        [dearer],
        lambda: census(study, whole(), dearer, ["taste[price]"], effect),
    )


def panel_in_two_steps():
    truth = panels.TRUTH | panels.WAGE_TRUTH
    study = panels.study(**panels.WAGE_EQUATION).replace(wages={"by_period": False})

    def draw(rng, size):
        seed = int(rng.integers(2**31))
        return panels.modelled(size, seed=seed, truth=truth, **panels.WAGE_EQUATION)

    whole, effect = partial(draw, np.random.default_rng(0), 30_000), ("rise", "hours", "percent")
    return Setting(
        study,
        partial(draw, size=1000),
        [RISE],
        lambda: census(study, whole(), RISE, ["consumption[Intercept]"], effect, truth),
        partial(draw, size=200),
    )


def small_workplaces():
    data = {"stop": "time", "event": "ended", "cluster": "place", "psu": "place"}
    values = {"data": data, "hazard": {"covariates": "x"}, "report": {"horizon": populations.STAYS}}
    return Setting(
        bayeswork.load_study({"model": "multistate", **values}),
        partial(populations.small_workplaces, places=200),
        [LOWER_X],
        lambda: {
            "hazard[x]": populations.SLOPE,
            ("x", "time[at risk]", "change"): populations.longer_stay(),
        },
    )


def settings() -> dict[str, Setting]:
    study, workers = support.study(report={"by": []}), partial(populations.workers, size=PEOPLE)
    return {
        "frailties": with_frailties(),
        "repeated_spells": without_frailties(),
        "weights": Setting(
            study.replace(data={"weight": "weight"}),
            partial(populations.weighted_workers, size=PEOPLE, population=POPULATION),
            [RISE, TAX],
            partial(job_choice, "total_tax_revenue", POPULATION, "leisure[kids]"),
        ),
        "clusters": in_villages(),
        "costing": Setting(study, workers, [RISE, TAX], job_choice),
        "two_step": Setting(
            study.replace(wages={"fit": "two_step"}),
            workers,
            [RISE, TAX],
            job_choice,
            partial(populations.workers, size=200),
        ),
        "two_step_panel": panel_in_two_steps(),
        "small_workplaces": small_workplaces(),
    }


def intervals(name: str, truth: dict, number: int) -> pd.DataFrame:
    """A row for each quantity."""
    setting, rng = settings()[name], np.random.default_rng([1, number])
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        study, frame = setting.study, setting.draw(rng)
        if setting.wage_sample:
            setting.wage_sample(rng).to_csv(file := Path(folder) / "wages.csv", index=False)
            study = study.replace(wages={"file": str(file)})
        fit = study.fit(frame, seed=number, **SAMPLER)
        effects = fit.simulate(setting.scenarios).query("group == 'all'")
    summary, effects = (
        fit.summary.set_index("parameter"),
        effects.set_index(["scenario", "outcome"]),
    )
    rows = []
    for quantity, true in truth.items():
        if isinstance(quantity, str):
            label, figures = quantity, summary.loc[quantity, ["mean", "lower", "upper"]]
        else:
            label, kind = f"{quantity[2]} in {quantity[1]}", quantity[2]
            figures = effects.loc[quantity[:2], [kind, f"{kind}_lower", f"{kind}_upper"]]
        mean, low, high = figures
        rows.append((label, true, mean - true, (high - low) / 3.92, low <= true <= high))
    return pd.DataFrame(rows, columns=["quantity", "truth", "error", "sd", "covered"])


def by_quantity(table: pd.DataFrame) -> pd.DataFrame:
    by = table.groupby("quantity", sort=False)
    columns = {
        "truth": by["truth"].mean(),
        "bias / true sd": by["error"].mean() / by["error"].std(),
        "sd / true sd": by["sd"].mean() / by["error"].std(),
        "coverage": by["covered"].mean(),
    }
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("settings", nargs="*", metavar="SETTING", help=", ".join(settings()))
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--processes", type=int, default=cores())
    asked, all_cover = parser.parse_args(), True
    if unknown := set(asked.settings) - set(settings()):
        parser.error(f"no setting {', '.join(unknown)}; choose from {', '.join(settings())}")
    for name in asked.settings or settings():
        with ProcessPoolExecutor(asked.processes) as pool:
            truth = pool.submit(_truth, name).result()  # threads here would not survive the fork
            found = by_quantity(
                pd.concat(pool.map(partial(intervals, name, truth), range(asked.sets)))
            )
        covers = found["coverage"].between(LEAST, MOST).all()
        words = f"{'within' if covers else 'OUTSIDE'} {LEAST:.0%} to {MOST:.0%}"
        print(
            f"{name}, {asked.sets} sets: {words}",
            found.round(3).to_string(),
            "",
            sep="\n",
            flush=True,
        )
        all_cover &= covers
    sys.exit(not all_cover)


def _truth(name: str) -> dict:
    with contextlib.redirect_stderr(io.StringIO()):
        return settings()[name].truth()


if __name__ == "__main__":
    main()
