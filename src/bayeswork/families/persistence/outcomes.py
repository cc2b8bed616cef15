"""The outcomes that a simulation reports, and the groups that it reports them for."""

from itertools import product

import numpy as np

from bayeswork.core.records import Outcome
from bayeswork.families.labour.outcomes import HOURS, MONEY, PARTICIPATION, TOTALS, per_worker
from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.population import Population

LONG_RUN, ALL_PERIODS = "long run", "all periods"


def timeline(population: Population) -> list[str]:
    """The names of the periods, the steps ahead and the long run, as groups of the results."""
    periods = [f"period={period}" for period in population.panel.periods]
    return [*periods, *(f"ahead={steps}" for steps in lay.AHEAD), LONG_RUN]


def outcome_labels(population: Population) -> dict[str, Outcome]:
    spec, jobs = population.spec, population.jobs
    labels: dict[str, Outcome] = {}
    places = [*jobs.names, *jobs.sets]
    if jobs.hours is not None:
        labels |= PARTICIPATION | HOURS
        if jobs.paid.all():
            labels["participation"] = Outcome(label="Share working", unit="share")
    labels["movers"] = Outcome(
        label="Share changing job",
        unit="share",
        headline=True,
        phrase="" if spec.wages else "the share changing job",
    )
    labels |= {
        f"share[{p}]": Outcome(label=f"Share in {p}", unit="share", headline=True) for p in places
    }
    for p in places:
        place = p if p in jobs.names else ""
        labels[f"people[{p}]"] = Outcome(
            label=f"People in {p}", unit="count", timed=True, place=place
        )
    if spec.wages:
        labels |= MONEY
        for job in jobs.names:
            labels[f"net_income_in[{job}]"] = Outcome(label=f"Net income if in {job}", unit="money")
    if spec.data.weight or spec.data.frequency:
        labels |= {name: outcome for name, (mean, outcome) in TOTALS.items() if mean in labels}
    for job in jobs.names:
        labels[f"arrivals[{job}]"] = Outcome(label=f"People moving into {job}", unit="count")
    for a, b in product(jobs.names, repeat=2):
        labels[_transition(a, b)] = Outcome(label=f"Chance of {b} after {a}", unit="share")
    return labels


def outcomes(
    population: Population, totals: np.ndarray, sizes: np.ndarray
) -> dict[str, np.ndarray]:
    """Each outcome as draws x groups, from `totals`: draws x groups x the kernel's results."""
    jobs, means = population.jobs, np.moveaxis(totals, -1, 0) / sizes
    shares, incomes = np.split(means[lay.SHARES :], 2)
    working = shares[jobs.paid].sum(axis=0) if not jobs.paid.all() else np.ones(means[0].shape)
    found = {
        "participation": working,
        "hours": means[lay.HOURS],
        "hours_if_working": per_worker(means[lay.HOURS], working),
        "movers": means[lay.MOVERS],
        "earnings": means[lay.EARNINGS],
        "net_income": means[lay.INCOME],
        "tax_revenue": means[lay.REVENUE],
    }
    found |= {name: found[mean] * sizes for name, (mean, _) in TOTALS.items()}
    for place in (*jobs.names, *jobs.sets):
        found[f"share[{place}]"] = shares[jobs.members(place, "jobs")].sum(axis=0)
        found[f"people[{place}]"] = found[f"share[{place}]"] * sizes
    return found | {f"net_income_in[{job}]": incomes[j] for j, job in enumerate(jobs.names)}


def move_outcomes(population: Population, flows: np.ndarray) -> dict[str, np.ndarray]:
    """Arrivals and chances of moves, draws x groups, from `flows`: those x from x to."""
    names, leaving = population.jobs.names, flows.sum(axis=-1, keepdims=True)
    chances = flows / np.where(leaving > 1e-12, leaving, np.nan)
    arrivals = (flows * ~np.eye(len(names), dtype=bool)).sum(axis=-2)
    found = {f"arrivals[{job}]": arrivals[..., j] for j, job in enumerate(names)}
    for (i, a), (j, b) in product(enumerate(names), repeat=2):
        found[_transition(a, b)] = chances[..., i, j]
    return found


def _transition(before: str, after: str) -> str:
    return f"transition[{before} -> {after}]"
