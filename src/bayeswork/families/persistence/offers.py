"""Wage offers in every job, from wage parameters by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bayeswork.errors import InputError
from bayeswork.families.labour.expected_income import error_variance, mean_factor
from bayeswork.families.persistence.population import WAGE, Population

SCALE, FACTOR = "wage_scale", "wage_factor"


def equations(population: Population) -> Iterator[tuple[int, int, list[str]]]:
    """Each period and paid job, with the labels that may name its equation, fullest first."""
    for t, period in enumerate(population.panel.periods):
        for j in np.flatnonzero(population.jobs.paid).tolist():
            job = population.jobs.names[j]
            yield t, j, [f"{job}, {period}", job, ""]


def wage_name(block: str, label: str, term: str = "") -> str:
    inside = ": ".join(part for part in (label, term) if part)
    return f"{block}[{inside}]" if inside else block


def wage_names(population: Population) -> list[str]:
    """Every name that `read_offers` looks for."""
    if WAGE not in population.designs:
        return []
    parts = [(SCALE, ""), *((WAGE, term) for term in population.designs[WAGE].names)]
    names = []
    for _, _, labels in equations(population):
        names += [wage_name(block, label, term) for block, term in parts for label in labels]
        names += [wage_name(FACTOR, label) for label in labels[1:]]
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class WageOffers:
    """The parameters b, s and k of the wage equations.

    Each is periods x jobs, after any axis for draws. The coefficients have a last axis for terms.
    """

    coefficients: np.ndarray
    scale: np.ndarray
    factor: np.ndarray

    def centre(self) -> "WageOffers":
        """The mean over the draws."""
        return WageOffers(*(values.mean(axis=0) for values in vars(self).values()))

    def log_medians(self, population: Population, rows: np.ndarray) -> np.ndarray:
        """The log of the median wage offer, these rows x jobs."""
        if population.given_log_wages is not None:
            return population.given_log_wages[rows]
        coefficients = self.coefficients[population.panel.period[rows]]
        return np.einsum("nk,njk->nj", wage_design(population)[rows], coefficients)

    def departures(self, centre: "WageOffers") -> tuple[np.ndarray, np.ndarray]:
        """How the coefficients of the log mean wage, and its variance, differ from `centre`."""
        coefficients = self.coefficients - centre.coefficients
        coefficients[..., 0] += np.log(
            mean_factor(self.scale, self.factor) / mean_factor(centre.scale, centre.factor)
        )
        usual = error_variance(centre.scale, centre.factor)
        return coefficients, error_variance(self.scale, self.factor) - usual


def wage_design(population: Population) -> np.ndarray:
    design = population.designs.get(WAGE)
    return np.ones((len(population.rows), 1)) if design is None else design.matrix


def read_offers(
    population: Population,
    values: Mapping[str, Any],
    draws: tuple[int, ...] = (),
    fallback: Mapping[str, Any] = {},
) -> WageOffers:
    """The offers that parameters give by name; all 0 without a wage equation.

    `draws` is the shape of each value. A name not in `values` is looked for in `fallback`.
    """
    shape, design = (*draws, *population.hours.shape), population.designs.get(WAGE)
    terms = [] if design is None else design.names
    offers = WageOffers(np.zeros((*shape, max(len(terms), 1))), np.zeros(shape), np.zeros(shape))

    def find(block: str, labels: list[str], term: str = "") -> Any:
        for source, label in product((values, fallback), labels):
            if (name := wage_name(block, label, term)) in source:
                return source[name]
        raise KeyError(wage_name(block, labels[0], term))

    for t, j, labels in equations(population) if terms else ():
        offers.scale[..., t, j] = find(SCALE, labels)
        offers.factor[..., t, j] = find(FACTOR, labels[1:])
        for k, term in enumerate(terms):
            offers.coefficients[..., t, j, k] = find(WAGE, labels, term)
    scales = np.array([offers.scale, offers.factor])[..., population.jobs.paid]
    if terms and not ((scales >= 0) & (scales < 1) & (scales[0] > 0)).all():
        raise InputError(
            f"Keep {SCALE} in (0, 1) and {FACTOR} in [0, 1), or mean wages are infinite."
        )
    return offers


def stated_wages(population: Population) -> dict[str, float]:
    """The wage parameters under [synth], if it states them all."""
    known = {name.replace(" ", ""): name for name in wage_names(population)}
    stated = {name.replace(" ", ""): v for name, v in population.spec.synth.parameters.items()}
    values = {known[name]: value for name, value in stated.items() if name in known}
    try:
        read_offers(population, values)
    except KeyError:
        return {}
    return values


def rough_offers(population: Population, wages: np.ndarray) -> WageOffers:
    """Offers of one log wage for each job, with no spread."""
    shape = population.hours.shape
    coefficients = np.zeros((*shape, wage_design(population).shape[1]))
    coefficients[..., 0] = wages
    return WageOffers(coefficients, np.zeros(shape), np.zeros(shape))
