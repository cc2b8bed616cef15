"""Willingness to pay: a person's taste for a term, over their own taste for money.

It differs between people if either taste does. Each posterior draw gives its distribution over
people, and so a draw of its median, its outer deciles and its mean. Means of a ratio are avoided
wherever they may not exist: over people if the taste for money is normal, and always over draws.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayeswork.errors import InputError, listing
from bayeswork.families.logit.parameters import Term
from bayeswork.families.mixed_logit.parameters import columns_meant, term_of
from bayeswork.families.mixed_logit.population import Population

QUANTILES = {"p10": 0.1, "median": 0.5, "p90": 0.9}
_KEY = "report.willingness_to_pay"
# A Fibonacci lattice: the most even points on a square, for quantiles that have no formula.
_POINTS, _STRIDE = 46368, 28657


@dataclass(frozen=True)
class WillingnessToPay:
    """A study's measure of willingness to pay. `draws` has a column for each parameter."""

    population: Population
    money: Term
    direction: int  # 1 if the term is an income, -1 if it is a price

    @classmethod
    def of(cls, population: Population) -> Self | None:
        """None unless the study asks for it. Refuses money that has no single coefficient."""
        stated = population.spec.report.willingness_to_pay
        if stated is None:
            return None
        terms = {term.name: term for term in population.tastes.terms}
        name, *others = columns_meant(stated.price or stated.income or "", list(terms), _KEY)
        if others := others or _sharing_an_attribute(name, population):
            raise InputError(
                f"{_KEY}: money enters utility through {listing([name, *others])}, so no single "
                "coefficient gives its value. Keep one of those terms, or remove the key."
            )
        if len(terms) == 1:
            raise InputError(f"{_KEY}: there is no term but '{name}' to pay for. Add one.")
        return cls(population, terms[name], -1 if stated.price else 1)

    @property
    def has_mean(self) -> bool:
        """Over people. A normal taste for money is near 0 for too many of them."""
        return self.money.in_logs or not self.money.is_random

    def table(self, draws: pd.DataFrame) -> pd.DataFrame:
        """A row for each term and statistic, with its posterior median and interval."""
        levels = [0.5, *self.population.spec.report.tails]
        terms = sorted(self.population.tastes.terms, key=lambda term: term.feature)
        rows = [
            (term.name, statistic, *np.quantile(values, levels))
            for term in terms
            if term != self.money
            for statistic, values in self._over_people(term, draws).items()
        ]
        return pd.DataFrame(rows, columns=["term", "statistic", "estimate", "lower", "upper"])

    def wrong_sign(self, draws: pd.DataFrame) -> np.ndarray:
        """By draw: the share of people who would rather have less money."""
        mean, sd = self._normal_part(self.money, draws)
        if self.money.in_logs:
            return np.full(len(draws), float(self._sign(self.money) != self.direction))
        return ndtr(-self.direction * mean / np.maximum(sd, 1e-99))

    def _over_people(self, term: Term, draws: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each statistic, by draw."""
        mean, sd = self._normal_part(term, draws)
        money_mean, money_sd = self._normal_part(self.money, draws)
        correlation = self._correlation(term, draws)
        sign = self.direction * self._sign(term) * self._sign(self.money)

        first, second = _normal_lattice() if term.is_random or self.money.is_random else (0, 0)
        quantiles = []
        for k, r in enumerate(correlation):
            taste = mean[k] + sd[k] * (r * first + np.sqrt(1 - r**2) * second)
            money = money_mean[k] + money_sd[k] * first
            ratio = sign * _size(term, taste) / _size(self.money, money)
            quantiles.append(np.quantile(ratio, list(QUANTILES.values())))
        statistics = dict(zip(QUANTILES, np.transpose(quantiles), strict=True))
        if not self.has_mean:
            return statistics

        # To weigh people by 1 / (a log-normal taste) shifts a normal's mean by minus the
        # covariance. A fixed taste for money is the case with no variance.
        shifted = mean - correlation * sd * money_sd
        numerator = np.exp(shifted + sd**2 / 2) if term.in_logs else shifted
        denominator = _size(self.money, money_mean - money_sd**2 / 2)
        return statistics | {"mean": sign * numerator / denominator}

    def _normal_part(self, term: Term, draws: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """By draw: the mean and standard deviation of a taste, or of the log of its size."""
        sd = draws[term.deviation.name].to_numpy() if term.is_random else np.zeros(len(draws))
        return draws[term.coefficient.name].to_numpy(), sd

    def _correlation(self, term: Term, draws: pd.DataFrame) -> np.ndarray:
        if not (term.is_correlated and self.money.is_correlated):
            return np.zeros(len(draws))
        earlier, later = sorted([term, self.money], key=self.population.tastes.random.index)
        return draws[earlier.correlation(later).name].to_numpy()

    def _sign(self, term: Term) -> int:
        """-1 for a negative log-normal taste, and otherwise 1."""
        return int(self.population.signs[term.feature])


def _size(term: Term, normal_part: np.ndarray) -> np.ndarray:
    return np.exp(normal_part) if term.in_logs else normal_part


def _normal_lattice() -> np.ndarray:
    """Two independent standard normals: 2 x points."""
    return ndtri((np.outer([1, _STRIDE], np.arange(_POINTS)) % _POINTS + 0.5) / _POINTS)


def _sharing_an_attribute(name: str, population: Population) -> list[str]:
    """The other terms that read one of this term's attributes, as `price:age` does of `price`."""
    rows, order = population.rows, population.order
    factors = {term_of(text.strip("`")): text for text in population.formula.texts}
    same_situation = np.diff(population.situations.situation[order]) == 0

    def columns_in(column: str) -> set[str]:
        return rows.names(
            *(text for f, text in factors.items() if f":{f}:" in f":{term_of(column)}:")
        )

    def is_attribute(column: str) -> bool:
        values = rows.column(column, _KEY, numeric=False)[order]
        return bool((values[1:] != values[:-1])[same_situation].any())

    own = columns_in(name) - rows.names(population.spec.data.alternative)
    attributes = set(filter(is_attribute, own))
    others = [term.name for term in population.tastes.terms if term.name != name]
    return [other for other in others if columns_in(other) & attributes]
