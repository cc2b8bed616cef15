"""Simulation-based calibration (Talts and others, 2018) of every model.

    python tests/calibration.py [CASE ...] [--sets 200] [--scheduler ADDRESS]

Each synthetic data set is drawn at parameters from the priors, by code that shares nothing with the
kernels, and is then fitted. If likelihood, sampler and simulation are right, the rank of the truth
among the posterior draws is uniform. The priors are stated, since the defaults read the data.
"""

import argparse
import contextlib
import io
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import logits
import numpy as np
import pairs
import pandas as pd
import panels
import spells
import support
from inside import sample_in
from scipy import stats

import bayeswork
from bayeswork.core import dask
from bayeswork.core.hardware import cores
from bayeswork.workflow.cross_validate import unadjusted_draws

SAMPLER, KEPT, BINS, LEVEL = {"chains": 1, "tune": 150, "draws": 400}, 49, 10, 0.05
TIED = {
    "wage_skew": -0.3,
    "wage_tails": 1.4,
    "wage_tie[work]": 0.3,
    "wage_tie[hours]": -0.3,
    "hours_error_sd": 0.25,
}


@dataclass(frozen=True)
class Case:
    model: bayeswork.Study
    priors: dict[str, dict[str, float]]
    draw: Callable  # (model, truth, seed) -> data
    scenario: dict
    outcome: str
    mistake: dict = field(default_factory=dict)  # made in the fit only


def around(values, spread, **own):
    """Normal priors. `own` gives a block its own deviation; deviations and chances are cut off."""
    priors = {}
    for name, mean in values.items():
        block = name.partition("[")[0]
        priors[name] = {"mean": mean, "sd": own.get(block, spread * abs(mean))}
        if block.endswith(("_sd", "_variance")) or block in ("constrained", "recorded"):
            priors[name] |= {"lower": mean / 5, "upper": 1 if mean < 0.8 else 3}
    return priors


def from_synth(covariates):
    def draw(model, truth, seed):
        return model.replace(synth={"parameters": truth}).synth(covariates(seed), seed=seed + 1)

    return draw


def walked(model, truth, seed):
    rng, rows, places = np.random.default_rng(seed), [], 12
    hazards, effects = {}, {}
    for move in [("work", "sick"), ("sick", "work")]:
        own = [value for name, value in truth.items() if " -> ".join(move) in name]
        slope, early, late, variance = own
        hazards[move] = np.exp(early), np.exp(late), slope
        effects[move] = rng.gamma(1 / variance, variance, places)
    for person in range(120):
        x, place = rng.normal(), person % places
        risks = {move: np.exp(hazards[move][2] * x) * effects[move][place] for move in hazards}
        history = spells.walk(rng, "work", rng.uniform(40, 100), risks, hazards)
        rows += [(person, place, x, *spell) for spell in history]
    return pd.DataFrame(rows, columns=["id", "place", "x", "state", "to", "start", "stop"])


def spell_priors():
    values = {}
    for move in [("work", "sick"), ("sick", "work")]:
        name, (early, late, slope) = " -> ".join(move), spells.HAZARDS[move]
        values[f"hazard[{name}: x]"] = slope
        values[f"baseline[{name}: up to 3]"] = np.log(early)
        values[f"baseline[{name}: over 3]"] = np.log(late)
        values[f"frailty_variance[{name}]"] = 0.25
    return around(values, 0.5, hazard=0.3, baseline=0.3)


def cases():
    job_choice = Case(
        support.study(data={"children": "kids"}, tax={"system": "us_1975"}),
        around(support.TRUTH, 0.2, wage=0.03),
        from_synth(lambda seed: support.people(400, seed=seed)),
        {"wages": 1.1},
        "hours",
    )
    return {
        "job_choice": job_choice,
        "correlated": Case(
            job_choice.model.replace(wages={"fit": "correlated"}),
            job_choice.priors | around(TIED, 0.2, wage_tie=0.3),
            job_choice.draw,
            {"wages": 1.1},
            "hours",
        ),
        "couples": Case(
            pairs.study("correlated", tax={"system": "us_1975"}),
            around(pairs.TRUTH, 0.2, wage=0.03) | around(pairs.TIED, 0.2, wage_tie=0.3),
            from_synth(lambda seed: pairs.couples(400, seed)),
            {"wages": {"wife": 1.1}},
            "hours[husband]",
        ),
        "persistence": Case(
            panels.study(persistence={"first_job": True}),
            around(panels.TRUTH, 0.3),
            from_synth(lambda seed: panels.panel(250, 4, 0.9, seed)),
            {"wages": 1.1},
            "hours",
        ),
        "multistate": Case(
            spells.study(
                hazard={"covariates": "x", "baseline": "piecewise", "clusters": "random"},
                data={"absence": "sick"},
            ),
            spell_priors(),
            walked,
            {"covariates": {"x": "x - 1"}},
            "share[sick]",
        ),
        "mixed_logit": Case(
            logits.logit(),
            around(logits.TASTES, 0.4),
            from_synth(lambda seed: logits.trips(80, seed)),
            {"attributes": {"price": "price + 1"}, "where": "alt == 'a'"},
            "share[a]",
        ),
        "contract_choice": Case(
            logits.contracts(synth={"people": 80}),
            around(logits.PRACTICE_TASTES, 0.2),
            from_synth(lambda seed: None),
            {"mixed": {"per_diem": 300}},
            "cost",
        ),
        "wrong_likelihood": Case(**vars(job_choice) | {"mistake": {"tax": {"system": "none"}}}),
    }


def from_prior(prior, rng):
    mean, sd = prior["mean"], prior["sd"]
    ends = (prior.get("lower", -np.inf) - mean) / sd, (prior.get("upper", np.inf) - mean) / sd
    return float(stats.truncnorm.rvs(*ends, mean, sd, random_state=rng))


def ranks(name, number):
    """Of the truth, for each parameter and the effect."""
    case, rng = cases()[name], np.random.default_rng(number)
    truth = {parameter: from_prior(prior, rng) for parameter, prior in case.priors.items()}
    frame = case.draw(case.model, truth, int(rng.integers(2**31)))
    fit = case.model.replace(priors=case.priors, **case.mistake).fit(frame, seed=number, **SAMPLER)
    draws = pd.concat(
        [unadjusted_draws(fit._fitted, KEPT), pd.DataFrame([truth])], ignore_index=True
    )
    assert draws.notna().all(axis=None), "every parameter needs a stated prior"
    effect = sample_in(fit).simulate(draws, [case.scenario], Path(), assess=False).effects[0].own
    change = effect.reformed[case.outcome] - effect.baseline[case.outcome]
    draws[f"effect on {case.outcome}"] = change[:, 0]
    return (draws.iloc[:-1] < draws.iloc[-1]).sum()


def quietly(name, number):
    with contextlib.redirect_stderr(io.StringIO()):
        return ranks(name, number)


def verdict(table):
    """A chi-squared test of each quantity, and whether all pass under Bonferroni's correction."""
    counts = table.apply(lambda own: np.bincount(own * BINS // (KEPT + 1), minlength=BINS))
    found = counts.T.assign(p=stats.chisquare(counts).pvalue)
    return found, bool(found["p"].min() > LEVEL / len(found))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="*", default=list(cases()))
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--scheduler")
    asked, as_expected = parser.parse_args(), True
    for name in asked.cases:
        if asked.scheduler:
            with bayeswork.scheduler(asked.scheduler):
                rows = list(dask.together([partial(ranks, name, k) for k in range(asked.sets)]))
        else:
            with ProcessPoolExecutor(cores()) as pool:
                rows = list(pool.map(partial(quietly, name), range(asked.sets)))
        found, is_uniform = verdict(pd.DataFrame(rows))
        words = "consistent with uniform" if is_uniform else "NOT uniform"
        print(f"{name}, {asked.sets} sets: {words}", found.to_string(), "", sep="\n", flush=True)
        as_expected &= is_uniform != bool(cases()[name].mistake)
    sys.exit(not as_expected)


if __name__ == "__main__":
    main()
