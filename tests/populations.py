"""Synthetic populations, and samples from them as surveys and registers draw them."""

from functools import cache

import numpy as np
import pandas as pd
import spells
from scipy.special import softmax
from support import HOURS, TRUTH

GRID = np.array([0, *HOURS])
STAYS, SLOPE = 10.0, 0.5  # the horizon and the coefficient of `small_workplaces`


def _box_cox(x, exponent):
    return (x**exponent - 1) / exponent


def _chances(people, factor=1.0):
    """Of each point of the grid, under `support.study()` at `TRUTH`, with wages times `factor`."""
    income = people["income"].to_numpy()[:, None] + np.outer(factor * people["offer"], GRID)
    taste = TRUTH["leisure[Intercept]"] + TRUTH["leisure[kids]"] * people["kids"].to_numpy()
    utility = TRUTH["consumption[Intercept]"] * _box_cox(
        income / 1e4, TRUTH["consumption_exponent"]
    )
    utility += np.outer(taste, _box_cox(1 - GRID / 3640, TRUTH["leisure_exponent"]))
    utility += TRUTH["jobs[Intercept]"] * (GRID > 0) + TRUTH["peaks[usual]"] * (GRID == 1600)
    return softmax(utility, axis=1)


def workers(rng, size):
    """A simple random sample of people who choose their hours."""
    educ = rng.integers(8, 18, size)
    mean = TRUTH["wage[Intercept]"] + TRUTH["wage[educ]"] * educ
    people = pd.DataFrame(
        {
            "educ": educ,
            "kids": rng.poisson(0.8, size),
            "income": rng.lognormal(9.6, 0.4, size),
            "offer": rng.lognormal(mean, TRUTH["wage_sd"]),
        }
    )
    hours = GRID[(_chances(people).cumsum(axis=1) < rng.random((size, 1))).sum(axis=1)]
    return people.assign(hours=hours, wage=people["offer"].where(hours > 0))


@cache
def responses(flat):
    """In the population: the wage elasticity of hours, and the mean revenue of a flat tax."""
    people = workers(np.random.default_rng(0), 1_000_000)
    today, higher, taxed = (_chances(people, factor) @ GRID for factor in (1, 1.01, 1 - flat))
    return 100 * (higher.mean() / today.mean() - 1), flat * np.mean(people["offer"] * taxed)


def weighted_workers(rng, size, population):
    """So many draws with replacement. Non-workers have twice the chance, which varies further."""
    people = workers(rng, 50 * size)
    chance = rng.lognormal(0, 0.7, len(people)) * np.where(people["hours"] == 0, 2, 1)
    weighted = people.assign(weight=population * chance.mean() / (size * chance))
    return weighted.iloc[rng.choice(len(people), size, p=chance / chance.sum())].reset_index()


def villages(rng, count, regions=6):
    """Travellers choose bus or car. A village shares a fare and an unseen liking for the bus."""
    region, size = np.arange(count) % regions, rng.integers(10, 31, count)
    village = np.repeat(np.arange(count), size)
    fare, liking = rng.uniform(1, 3, count), rng.normal(0.2 * region, 0.7)
    price = np.column_stack([fare[village], rng.uniform(1, 3, len(village))])
    time = rng.uniform(0, 2, price.shape)
    utility = np.outer(liking[village], [1, 0]) - price - 0.8 * time + rng.gumbel(size=price.shape)
    columns = {"id": np.arange(len(village)), "village": village, "region": region[village]}
    frame = pd.DataFrame(columns).loc[np.repeat(columns["id"], 2)].reset_index(drop=True)
    return frame.assign(
        alt=np.tile(["bus", "car"], len(village)),
        price=price.ravel(),
        time=time.ravel(),
        chosen=(utility == utility.max(axis=1, keepdims=True)).ravel().astype(int),
        weight=1 + frame["region"] / 4,
    )


FALLS, RETURNS = ("work", "sick"), ("sick", "work")
ABSENCE = {FALLS: (0.06, 0.06, 0.4), RETURNS: (0.3, 0.3, -0.2)}
DAYS, PERSON_VARIANCE, PLACE_VARIANCE = 100, 0.5, 0.1


def _staff(rng, people, places):
    x, place = rng.normal(size=people), np.arange(people) % max(places, 1)
    risks = {
        move: np.exp(slope * x) * rng.gamma(1 / PERSON_VARIANCE, PERSON_VARIANCE, people)
        for move, (_, _, slope) in ABSENCE.items()
    }
    for risk in risks.values() if places else ():
        risk *= rng.gamma(1 / PLACE_VARIANCE, PLACE_VARIANCE, places)[place]
    return x, place, risks


def repeated_spells(rng, people, places=0):
    """People who differ fall sick again and again. z has no effect."""
    (x, place, risks), z = _staff(rng, people, places), rng.integers(0, 2, people)
    rows = [
        (k, place[k], x[k], z[k], *spell)
        for k in range(people)
        for spell in spells.walk(rng, "work", DAYS, {m: r[k] for m, r in risks.items()}, ABSENCE)
    ]
    return pd.DataFrame(rows, columns=["id", "place", "x", "z", "state", "to", "start", "stop"])


def days_saved():
    """In the population, with workplace effects: the change in days lost when x is 1 lower."""
    risks = _staff(np.random.default_rng(0), 1_000_000, 1_000_000)[2]

    def days_lost(shift):  # rates are constant, so the time sick has a closed form
        a, b = (rate * risks[m] * np.exp(slope * shift) for m, (rate, _, slope) in ABSENCE.items())
        return 365.25 * np.mean(a / (a + b) * (1 + np.expm1(-(a + b) * DAYS) / ((a + b) * DAYS)))

    return days_lost(-1) - days_lost(0)


def _rates(rng, places):
    x = rng.normal(size=4 * places)
    return x, 0.2 * np.exp(SLOPE * x) * np.repeat(rng.gamma(4, 1 / 4, places), 4)


def small_workplaces(rng, places):
    """One spell each, for four people in every workplace."""
    x, rate = _rates(rng, places)
    time = rng.exponential(1 / rate)
    columns = {"place": np.arange(len(x)) // 4, "x": x, "time": np.minimum(time, 2 * STAYS)}
    return pd.DataFrame(columns).assign(ended=(time < 2 * STAYS).astype(int))


def longer_stay():
    """In the population: the change in a spell's time within `STAYS`, when x is 1 lower."""
    rate = _rates(np.random.default_rng(0), 500_000)[1]
    before, after = (np.mean(-np.expm1(-r * STAYS) / r) for r in (rate, rate * np.exp(-SLOPE)))
    return after - before
