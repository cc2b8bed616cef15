"""Synthetic spells and small studies for the tests of the multistate model."""

import numpy as np
import pandas as pd
from inside import prepared

from bayeswork import load_study

CELLS = [
    (baseline, clusters)
    for baseline in ("constant", "piecewise", "cox")
    for clusters in ("none", "fixed", "random", "stratified")
]
DATA = {"person": "id", "cluster": "place", "state": "state", "to": "to"}
DATA |= {"start": "start", "stop": "stop"}
# For each move: its rate before and after a spell's third day, and the coefficient of x.
HAZARDS = {
    ("work", "sick"): (0.02, 0.04, 0.4),
    ("work", "exit"): (0.004, 0.004, -0.3),
    ("sick", "work"): (0.4, 0.1, -0.2),
}


def study(**changes):
    hazard = {"covariates": "x + z", "clock": "spell", "cuts": [3]}
    return load_study({"model": "multistate", "data": DATA, "hazard": hazard}).replace(**changes)


def single(**hazard):
    """Falling sick alone."""
    data = {"state": None, "to": None, "event": "to == 'sick'", "keep": "state == 'work'"}
    return study(data=data, hazard=hazard)


def walk(rng, state, end, risks, hazards=HAZARDS, calendar=False):
    """One person's spells, drawn without the package's code."""
    time = 0.0
    while time < end and any(origin == state for origin, _ in hazards):
        stop, to = end, None
        for (origin, destination), (early, late, _) in hazards.items():
            if origin == state:
                room = max(3 - time * calendar, 0)
                level = rng.exponential() / risks[origin, destination]
                wait = (
                    level / early if level < early * room else room + (level - early * room) / late
                )
                if time + wait < stop:
                    stop, to = time + wait, destination
        yield state, to, time, stop
        state, time = to, stop


def histories(people=240, places=8, spread=0.4, whole=False, seed=0, frailty=0.0):
    """`frailty` is the variance of each person's own factor on each move."""
    rng, rows = np.random.default_rng(seed), []
    effects = {move: rng.gamma(spread**-2, spread**2, places) for move in HAZARDS}
    for person in range(people):
        x, z, place = rng.normal(), int(rng.random() < 0.4), person % places
        risks = {move: np.exp(HAZARDS[move][2] * x) * effects[move][place] for move in HAZARDS}
        if frailty:
            risks = {move: risk * rng.gamma(1 / frailty, frailty) for move, risk in risks.items()}
        own = {"id": person, "place": f"p{place}", "x": x, "z": z, "copies": 1 + person % 3}
        now = 0.0
        for state, to, start, stop in walk(rng, "work", rng.uniform(40, 100), risks):
            length = np.ceil(stop - start) if whole else stop - start
            rows.append({**own, "state": state, "to": to, "start": now, "stop": now + length})
            now += length
    return pd.DataFrame(rows)


def at(model, frame, values=None):
    """The log likelihood by transition; by default at arbitrary values that follow the names."""
    sample = prepared(model, frame)
    return sample.graph().parts(values or arbitrary(sample))


def arbitrary(sample):
    levels = {"hazard": 0.2, "baseline": -3.0, "baseline_ratio": 0.3, "frailty_variance": 0.3}
    levels["person_variance"] = 0.6
    return {p.name: levels[p.block] + 0.04 * (ord(p.name[-2]) % 5) for p in sample.parameters}
