"""The parameters of a utility that is linear in features, and how they make a person's tastes."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayeswork.data.formulas import Design
from bayeswork.errors import InputError, listing
from bayeswork.families.logit.kernels.layout import Links, Menus, ranks
from bayeswork.inference.parameters import Parameter, Values, as_array

TASTE, LOG_TASTE, SD, LOG_SD = "taste", "log_taste", "taste_sd", "log_taste_sd"
_CELLS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Term:
    """A coefficient: it multiplies a column of the covariates and a feature."""

    name: str
    feature: int
    column: int = 0
    is_random: bool = False
    in_logs: bool = False


@dataclass(frozen=True)
class Tastes:
    terms: list[Term]  # those in logs last
    features: int
    chances: list[Parameter] = field(default_factory=list)  # that weigh the entries of a sighting

    @cached_property
    def random(self) -> list[Term]:
        return [term for term in self.terms if term.is_random]

    @cached_property
    def coefficients(self) -> list[Parameter]:
        return [
            Parameter(LOG_TASTE, t.name, f"Mean log of the size of the taste for {t.name}")
            if t.in_logs
            else Parameter(TASTE, t.name, f"{'Mean taste' if t.is_random else 'Taste'}: {t.name}")
            for t in self.terms
        ]

    @cached_property
    def deviations(self) -> list[Parameter]:
        label = "Standard deviation of the {}taste: {}".format
        return [
            Parameter(LOG_SD if t.in_logs else SD, t.name, label("log " * t.in_logs, t.name), True)
            for t in self.random
        ]

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.coefficients, *self.deviations, *self.chances]

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def links(self) -> Links:
        lists = (
            [term.feature for term in self.terms],
            [term.column for term in self.terms],
            [term.feature for term in self.random],
            [term.feature for term in self.terms if term.in_logs],
        )
        return Links(*(np.array(values, dtype=int) for values in lists))

    def inputs(self, values: Values) -> np.ndarray:
        """The coefficients, then the logs of each chance and of its complement."""
        chances = np.clip([values[parameter.name] for parameter in self.chances], 1e-300, 1 - 1e-16)
        logs = np.column_stack([np.log(chances), np.log1p(-chances)])
        return np.append(as_array(self.coefficients, values), logs)

    def sd(self, values: Values) -> np.ndarray:
        return np.array([values[parameter.name] for parameter in self.deviations], dtype=float)

    def of(self, values: Values, covariates: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Situations x nodes x features, from situations x nodes x random terms."""
        matrix, links = np.zeros((covariates.shape[1], self.features)), self.links
        matrix[links.column, links.feature] = as_array(self.coefficients, values)
        found = np.repeat((covariates @ matrix)[:, None], normals.shape[1], axis=1)
        found[:, :, links.random] += normals * self.sd(values)
        found[:, :, links.in_logs] = np.exp(np.minimum(found[:, :, links.in_logs], 150))
        return found

    def design(self, menus: Menus, covariates: np.ndarray, key: str) -> Design:
        """A few rows with the covariances that the terms have within menus; a row of `covariates`
        for each menu. Refuses by name what no choice could identify.
        """
        root, size, links = np.zeros((0, len(self.terms))), np.zeros(len(self.terms)), self.links
        batch = np.cumsum(menus.size) // _CELLS_AT_ONCE
        for among in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1):
            local = np.repeat(np.arange(len(among)), menus.size[among])
            menu, count = among[local], menus.size[among]
            x = menus.features(menu, ranks(local))[:, links.feature]
            x *= covariates[menu][:, links.column]
            size = np.maximum(size, np.abs(x).max(axis=0))
            x -= (np.add.reduceat(x, np.cumsum(count) - count) / count[:, None])[local]
            root = np.linalg.qr(np.vstack([root, x / np.sqrt(count[local, None])]), mode="r")
        root /= np.sqrt(max(int((menus.size > 1).sum()), 1))
        names = [term.name for term in self.terms]
        if (same := np.linalg.norm(root, axis=0) <= 1e-12 * size).any():
            raise InputError(
                f"{key}: {listing(repr(n) for n, s in zip(names, same, strict=True) if s)} is the "
                "same for all of a situation's alternatives, so it cannot affect a choice. "
                "Remove it, or multiply it by something that differs, as in C(alternative):age."
            )
        matrix = np.vstack([root, -root]) * np.sqrt(len(root))
        design = Design(key, names, matrix)
        design.check_rank(who="the choice sets")
        return design
