"""How wage offers are modelled, and the distribution of their errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.optimize import minimize
from scipy.special import kv

from bayeswork.families.labour.wages import Wages
from bayeswork.inference.parameters import Estimate, Values

SKEW, TAILS, TIE, HOURS_ERROR = "wage_skew", "wage_tails", "wage_tie", "hours_error_sd"
SKEW_PRIOR_SD, LOG_TAILS_PRIOR_SD = 0.5, 0.5
_FURTHEST = np.log(100)  # with fat enough tails, offers beyond this would have no mean


class JobWages(Wages):
    fit: Literal["joint", "two_step", "correlated"] = "joint"  # type: ignore[assignment]
    errors: Literal["normal", "skewed"] | None = None
    misreported_hours: bool | None = None

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        if self.given is not None and self.errors:
            raise ValueError("Given wages have no error to model. Remove errors, or use mean.")
        if self.misreported_hours and not self.is_correlated:
            raise ValueError(
                'misreported_hours needs mean and fit = "correlated". Set them or remove it.'
            )
        return self

    @property
    def is_joint(self) -> bool:
        """Whether wages and choices share one likelihood."""
        return self.given is None and self.fit != "two_step"

    @property
    def is_correlated(self) -> bool:
        return self.given is None and self.fit == "correlated"

    @property
    def is_skewed(self) -> bool:
        return self.errors == "skewed" if self.errors else self.is_correlated

    @property
    def misreports(self) -> bool:
        return self.is_correlated and self.misreported_hours is not False


@dataclass(frozen=True)
class SinhArcsinh:
    """The distribution of a standardised wage error.

    It is `sinh(tails * asinh(z) + skew)` of a normal score z, moved to a mean of 0 and an sd of 1.
    """

    skew: float = 0.0
    tails: float = 1.0

    @classmethod
    def at(cls, values: Values) -> Self:
        return cls(values.get(SKEW, 0.0), values.get(TAILS, 1.0))

    @property
    def is_normal(self) -> bool:
        return self == SinhArcsinh()

    def error(self, score: np.ndarray) -> np.ndarray:
        """The error at a normal score."""
        if self.is_normal:
            return score
        mean, sd = self._moments
        return (np.sinh(self.tails * np.arcsinh(score) + self.skew) - mean) / sd

    def score(self, error: np.ndarray) -> np.ndarray:
        """The normal score of an error."""
        mean, sd = self._moments
        return np.sinh((np.arcsinh(mean + sd * error) - self.skew) / self.tails)

    def derivative(self, score: np.ndarray) -> np.ndarray:
        """The derivative of the error in the score."""
        rise = np.cosh(self.tails * np.arcsinh(score) + self.skew) / np.hypot(1, score)
        return self.tails * rise / self._moments[1]

    def log_density(self, error: np.ndarray) -> np.ndarray:
        score = self.score(error)
        return -0.5 * (score**2 + np.log(2 * np.pi)) - np.log(self.derivative(score))

    def limit(self, sd: np.ndarray | float) -> np.ndarray:
        """The furthest that a log wage offer can lie from the median one."""
        return np.maximum(6 * np.asarray(sd), _FURTHEST)

    def capped(self, offsets: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Log wages less their mean, kept within `limit` of the median."""
        median, limit = sd * self.error(np.zeros(())), self.limit(sd)
        return np.clip(offsets, median - limit, median + limit)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """The mean and sd before standardising (Jones and Pewsey, 2009, section 2.3)."""

        def mean_cosh(q: float) -> float:
            bessels = kv((q + 1) / 2, 0.25) + kv((q - 1) / 2, 0.25)
            return np.exp(0.25) / np.sqrt(8 * np.pi) * bessels

        mean = np.sinh(self.skew) * mean_cosh(self.tails)
        square = (np.cosh(2 * self.skew) * mean_cosh(2 * self.tails) - 1) / 2
        return mean, np.sqrt(square - mean**2)


def fit_error_shape(error: np.ndarray, weight: np.ndarray) -> dict[str, Estimate]:
    """The skew and tails at their mode under the usual priors, from standardised residuals."""

    def loss(point: np.ndarray) -> float:
        prior = (point[0] / SKEW_PRIOR_SD) ** 2 + (point[1] / LOG_TAILS_PRIOR_SD) ** 2
        return prior / 2 - weight @ SinhArcsinh(point[0], np.exp(point[1])).log_density(error)

    options = {"initial_simplex": [[0, 0], [0.1, 0], [0, 0.2]], "xatol": 1e-8}
    point = minimize(loss, np.zeros(2), method="Nelder-Mead", options=options).x
    steps = 1e-3 * np.eye(2)
    differences = [
        [
            loss(point + a + b) - loss(point + a - b) - loss(point - a + b) + loss(point - a - b)
            for a in steps
        ]
        for b in steps
    ]
    hessian = np.array(differences) / 4e-6
    skew_se, log_tails_se = np.sqrt(np.diag(np.linalg.inv(hessian))).tolist()
    tails = float(np.exp(point[1]))
    return {SKEW: Estimate(float(point[0]), skew_se), TAILS: Estimate(tails, tails * log_tails_se)}
