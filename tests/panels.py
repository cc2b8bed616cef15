"""Synthetic panels, a small persistence study, and that model written out person by person."""

import numpy as np
import pandas as pd

from bayeswork import load_study

JOBS = {"home": 0, "ward_part": 1000, "ward_full": 1900, "clinic_part": 1300, "clinic_full": 2100}
NAMES, HOURS = list(JOBS), np.array(list(JOBS.values()), dtype=float)
PREMIUM = np.array([1, 1, 1, 1.2, 1.2])
SAME_PLACE = np.array([[a != b and a[:4] == b[:4] for b in NAMES] for a in NAMES])
NEAR = {"nearness": {"place": ["ward", "clinic"]}}

TRUTH = {
    "consumption[Intercept]": 2.0,
    "leisure[Intercept]": 1.5,
    "leisure[kids]": 0.6,
    "consumption_exponent": 0.5,
    "leisure_exponent": -1.0,
    "rationing[full]": 0.5,
    "rationing[clinic_part]": -0.7,
    "rate[Intercept]": -0.2,
    "rate[age]": -0.015,
}


def panel(size=150, years=4, seen=1.0, seed=0):
    """People whose jobs follow no model. Each row is kept with chance `seen`."""
    rng, rows = np.random.default_rng(seed), size * years
    person, step = np.divmod(np.arange(rows), years)
    frame = pd.DataFrame(
        {
            "id": person + 1,
            "year": 2001 + step,
            "age": rng.integers(25, 60, size)[person] + step,
            "educ": rng.integers(8, 18, size)[person],
            "kids": rng.poisson(0.8, rows),
            "income": rng.lognormal(9.6, 0.4, rows).round(),
            "offer": rng.lognormal(2, 0.3, rows),
            "weight": rng.integers(1, 4, size)[person],
            "job": rng.choice(NAMES, rows),
        }
    )
    frame["wage"] = (frame["offer"] * rng.lognormal(0, 0.1, rows)).where(frame["job"] != "home")
    return frame[rng.random(rows) < seen].reset_index(drop=True)


def study(**changes):
    sets = {part: [n for n in NAMES if part in n] for part in ("ward", "clinic", "full")}
    return load_study(
        {
            "model": "persistence",
            "data": {"person": "id", "period": "year", "job": "job", "other_income": "income"},
            "jobs": {"hours": JOBS, "sets": sets},
            "wages": {"given": {"ward": "offer", "clinic": "1.2 * offer"}},
            "utility": {"leisure": "kids"},
            "opportunities": {"rationing": ["full", "clinic_part"]},
            "persistence": {"rate": "age"},
        }
    ).replace(**changes)


def constants_only(**changes):
    return load_study(
        {"model": "persistence", "data": {"person": "id", "period": "year", "job": "job"}}
    ).replace(**changes)


WAGE_EQUATION = {"data": {"wage": "wage"}, "wages": {"given": None, "mean": "educ"}}
WAGE_TRUTH = {
    "wage[Intercept]": 1.2,
    "wage[educ]": 0.07,
    "wage[clinic_full: Intercept]": 1.4,
    "wage_scale": 0.1,
    "wage_factor": 0.15,
}


def modelled(size=1500, years=4, seen=1.0, seed=0, truth=TRUTH, **changes):
    """Synthetic people who move as `study(**changes)` says at `truth`."""
    model = study(synth={"parameters": truth}, **changes)
    return model.synth(panel(size, years, seen, seed), seed=seed + 1000)


def box_cox(x, exponent):
    return np.log(x) if exponent == 0 else (x**exponent - 1) / exponent


def net_incomes(rows, wages=1.0):
    return rows["income"].to_numpy()[:, None] + np.outer(rows["offer"], PREMIUM * HOURS) * wages


def values(rows, at, net=None):
    """V, rows x jobs."""
    c = box_cox((net_incomes(rows) if net is None else net) / 1e4, at["consumption_exponent"])
    leisure = box_cox(1 - HOURS / 4380, at["leisure_exponent"])
    taste = at["leisure[Intercept]"] + at["leisure[kids]"] * rows["kids"].to_numpy()[:, None]
    full, part = at["rationing[full]"], at["rationing[clinic_part]"]
    utility = (at["consumption[Intercept]"] + at.get("interaction", 0) * leisure) * c
    return np.exp(utility + taste * leisure + [0, 0, full, part, full])


def rates(rows, at, link="log"):
    index = at["rate[Intercept]"] + at["rate[age]"] * rows["age"].to_numpy()
    return np.exp(index) if link == "log" else index


def transitions(years, value, rho, start="stationary", phi=0.0):
    """One person's matrices, from x to, for each row after the first."""
    stock = value[0].sum() / (1 - np.exp(-rho[0]) if start == "stationary" else 1)
    for gap, v, d in zip(np.diff(years), value[1:], np.exp(-rho[1:]), strict=True):
        carry, fresh = d**gap * stock, v * sum(d**back for back in range(gap))
        matrix = fresh * np.exp(phi * SAME_PLACE) + carry * np.eye(len(v))
        yield matrix / matrix.sum(axis=1, keepdims=True)
        stock = carry + fresh.sum()


def log_likelihoods(frame, at, start="stationary", link="log", first_job=False):
    """By person."""
    found = []
    for _, rows in frame.sort_values("year").groupby("id"):
        job, value = rows["job"].map(NAMES.index).to_numpy(), values(rows, at)
        rho, phi = rates(rows, at, link), at.get("nearness[place]", 0)
        moves = transitions(rows["year"], value, rho, start, phi)
        chances = [q[a, b] for q, a, b in zip(moves, job[:-1], job[1:], strict=True)]
        found.append(np.log(chances).sum() + first_job * np.log(value[0, job[0]] / value[0].sum()))
    return np.array(found)
