"""Synthetic couples and small studies of them."""

import numpy as np
import pandas as pd

from bayeswork import load_study

HOURS = {"wife": [800, 1600, 2400], "husband": [1500, 2200]}
PEAKS = {"wife": 1600, "husband": 2200}
TRUTH = {
    "consumption[Intercept]": 2.5,
    "leisure[wife: Intercept]": 1.0,
    "leisure[wife: kids]": 0.5,
    "leisure[husband: Intercept]": 1.2,
    "consumption_exponent": 0.5,
    "leisure_exponent[wife]": -1.0,
    "leisure_exponent[husband]": -0.5,
    "joint_leisure": 0.3,
    "jobs[wife: Intercept]": -0.8,
    "jobs[husband: Intercept]": -0.6,
    "peaks[wife: usual]": 0.7,
    "wage[wife: Intercept]": 1.0,
    "wage[wife: wife_educ]": 0.07,
    "wage[husband: Intercept]": 1.4,
    "wage[husband: husband_educ]": 0.05,
    "wage_sd[wife]": 0.4,
    "wage_sd[husband]": 0.45,
    "wage_correlation": 0.4,
}
TIED = {
    "wage_skew[wife]": -0.3,
    "wage_skew[husband]": 0.15,
    "wage_tails[wife]": 1.3,
    "wage_tails[husband]": 1.1,
    "wage_tie[wife: work]": 0.3,
    "wage_tie[wife: hours]": -0.3,
    "wage_tie[husband: work]": 0.4,
    "wage_tie[husband: hours]": -0.5,
    "hours_error_sd[wife]": 0.25,
    "hours_error_sd[husband]": 0.15,
}


def couples(size=80, seed=0):
    """Synthetic couples whose choices follow no model, and whose hours are off the grid."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "kids": rng.poisson(0.8, size),
            "income": rng.lognormal(8.8, 0.4, size).round(),
            "weight": rng.integers(1, 4, size),
        }
    )
    for who, grid in HOURS.items():
        educ, works = rng.integers(8, 18, size), rng.random(size) < 0.7
        offer = np.exp(1.1 + 0.07 * educ + rng.normal(0, 0.2, size))
        frame[f"{who}_educ"], frame[f"{who}_offer"] = educ, offer
        frame[f"{who}_hours"] = works * (rng.choice(grid, size) + rng.integers(-150, 150, size))
        frame[f"{who}_wage"] = np.where(works, offer * rng.lognormal(0, 0.35, size), np.nan)
    return frame


def partner(who, wages="joint"):
    """One partner's keys. `wages` is a method of fitting them, or "given"."""
    fitted = {"mean": f"{who}_educ", "fit": wages}
    return {
        "data": {"hours": f"{who}_hours", "wage": f"{who}_wage"},
        "jobs": {"hours": HOURS[who], "time_budget": 3640},
        "wages": {"given": f"{who}_offer"} if wages == "given" else fitted,
        "utility": {"leisure": "kids" if who == "wife" else "1"},
        "opportunities": {"peaks": {"usual": PEAKS[who]} if who == "wife" else {}},
    }


def study(wife="joint", husband=None, **changes):
    return load_study(
        {
            "model": "couples",
            "data": {"other_income": "income", "children": "kids"},
            "utility": {"joint_leisure": True},
            "partners": {
                "wife": partner("wife", wife),
                "husband": partner("husband", husband or wife),
            },
        }
    ).replace(**changes)


def truth_for(sample):
    """Values for a sample's parameters, those of any first step included."""
    known = TRUTH | TIED | {"consumption[kids]": -0.2, "jobs[wife: wife_educ]": 0.02}
    return {name: known[name] for name in sample.structure.slots if name in known}


def modelled(size=600, seed=0, model=None):
    """Synthetic couples who choose as a study says, at the values above."""
    model, frame = model or study(), couples(size, seed)
    is_correlated = model._definition.spec.partners["wife"].wages.is_correlated
    stated = TRUTH | TIED if is_correlated else TRUTH
    drawn = model.replace(synth={"parameters": stated}).synth(frame, seed=seed + 1000)
    return drawn.join(frame.drop(columns=drawn.columns, errors="ignore"))
