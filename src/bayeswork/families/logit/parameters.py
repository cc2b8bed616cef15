"""The parameters of a utility that is linear in features, and how they make a person's tastes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from bayeswork.data.formulas import Design
from bayeswork.errors import InputError, listing
from bayeswork.families.logit.kernels.layout import ChoiceSets, TasteIndex, rank_within
from bayeswork.inference.parameters import Parameter, Values, as_array

TASTE, LOG_TASTE, SD, LOG_SD = "taste", "log_taste", "taste_sd", "log_taste_sd"
CORRELATION = "taste_corr"
PERSON_Z = "person_z"
_ALTERNATIVES_AT_ONCE = 50_000


@dataclass(frozen=True)
class Term:
    """A term of utility: a coefficient times a covariate times a feature."""

    name: str
    feature: int
    covariate: int = 0
    is_random: bool = False
    in_logs: bool = False
    is_correlated: bool = False  # with the other random tastes that are

    @property
    def normal_part(self) -> str:
        """What is normally distributed, in words."""
        return f"{self.name} (log of its size)" if self.in_logs else self.name

    @property
    def coefficient(self) -> Parameter:
        if self.in_logs:
            label = f"Mean log of the size of the taste for {self.name}"
            return Parameter(LOG_TASTE, self.name, label)
        kind = "Mean taste" if self.is_random else "Taste"
        return Parameter(TASTE, self.name, f"{kind}: {self.name}")

    @property
    def deviation(self) -> Parameter:
        """The standard deviation of a random taste."""
        block, kind = (LOG_SD, "log taste") if self.in_logs else (SD, "taste")
        label = f"Standard deviation of the {kind}: {self.name}"
        return Parameter(block, self.name, label, positive=True)

    def correlation(self, later: "Term") -> Parameter:
        label = f"Correlation of the tastes: {self.normal_part} and {later.normal_part}"
        return Parameter(CORRELATION, f"{self.name}, {later.name}", label)


@dataclass(frozen=True)
class Tastes:
    """The terms of utility, and the parameters that go with them."""

    terms: list[Term]  # those in logs last
    features: int
    # Estimated probabilities that weigh the candidates of `ObservedChoices`.
    probabilities: list[Parameter] = field(default_factory=list)

    @cached_property
    def random(self) -> list[Term]:
        return [term for term in self.terms if term.is_random]

    @cached_property
    def coefficients(self) -> list[Parameter]:
        return [term.coefficient for term in self.terms]

    @cached_property
    def deviations(self) -> list[Parameter]:
        return [term.deviation for term in self.random]

    @cached_property
    def correlated(self) -> list[int]:
        """The places in `random` of the tastes that are correlated with each other."""
        return [k for k, term in enumerate(self.random) if term.is_correlated]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """By correlation: the places in `random` of its two tastes, the earlier first."""
        return list(combinations(self.correlated, 2))

    @cached_property
    def correlations(self) -> list[Parameter]:
        return [self.random[i].correlation(self.random[j]) for i, j in self.pairs]

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.coefficients, *self.deviations, *self.correlations, *self.probabilities]

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def index(self) -> TasteIndex:
        diagonal = list(range(len(self.random)))
        return TasteIndex(
            feature=np.array([term.feature for term in self.terms], dtype=int),
            covariate=np.array([term.covariate for term in self.terms], dtype=int),
            random=np.array([term.feature for term in self.random], dtype=int),
            in_logs=np.array([term.feature for term in self.terms if term.in_logs], dtype=int),
            root_row=np.array(diagonal + [later for _, later in self.pairs], dtype=int),
            root_column=np.array(diagonal + [earlier for earlier, _ in self.pairs], dtype=int),
        )

    def inputs(self, values: Values) -> np.ndarray:
        """The kernels' inputs: the coefficients, then log p and log(1 - p) of each probability."""
        p = np.clip([values[parameter.name] for parameter in self.probabilities], 1e-300, 1 - 1e-16)
        logs = np.column_stack([np.log(p), np.log1p(-p)])
        return np.append(as_array(self.coefficients, values), logs)

    def sd(self, values: Values) -> np.ndarray:
        """The standard deviation of each random taste."""
        return np.array([values[parameter.name] for parameter in self.deviations], dtype=float)

    def correlation_matrix(self, values: Values) -> np.ndarray:
        """The correlations of the random tastes, or of their logs: K x K."""
        matrix = np.eye(len(self.random))
        for (i, j), parameter in zip(self.pairs, self.correlations, strict=True):
            matrix[i, j] = matrix[j, i] = values[parameter.name]
        return matrix

    def root(self, values: Values) -> np.ndarray:
        """The entries of the covariance's triangular root, as `index` lists them."""
        root = self.sd(values)[:, None] * self._correlation_root(values)
        return root[self.index.root_row, self.index.root_column]

    def at(self, values: Values, covariates: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The tastes at these parameter values: situations x nodes x features.

        `covariates` is situations x covariates, and `normals` situations x nodes x random tastes.
        The normals are independent.
        """
        index = self.index
        if self.pairs:
            normals = normals @ self._correlation_root(values).T
        coefficients = np.zeros((covariates.shape[1], self.features))
        coefficients[index.covariate, index.feature] = as_array(self.coefficients, values)
        tastes = np.repeat((covariates @ coefficients)[:, None], normals.shape[1], axis=1)
        tastes[:, :, index.random] += normals * self.sd(values)
        tastes[:, :, index.in_logs] = np.exp(np.minimum(tastes[:, :, index.in_logs], 150))
        return tastes

    def draw(
        self,
        values: Mapping[str, Any],
        covariates: np.ndarray,
        person: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Tastes from the population, or as `person_z` in `values` says: situations x features."""
        shape = person.max() + 1, 1, len(self.random)
        is_given = PERSON_Z in values
        normals = np.reshape(values[PERSON_Z], shape) if is_given else rng.standard_normal(shape)
        return self.at(values, covariates, normals[person])[:, 0]

    def design(self, sets: ChoiceSets, covariates: np.ndarray, key: str) -> Design:
        """A small design matrix with the covariances that the terms have within choice sets.

        `covariates` is choice sets x covariates. Refuses by name what no choice could identify.
        """
        root, largest = self._within_set_root(sets, covariates)
        names = [term.name for term in self.terms]
        is_constant = np.linalg.norm(root, axis=0) <= 1e-12 * largest
        if is_constant.any():
            constant = listing(repr(names[k]) for k in np.flatnonzero(is_constant))
            raise InputError(
                f"{key}: {constant} is the "
                "same for all of a situation's alternatives, so it cannot affect a choice. "
                "Remove it, or multiply it by something that differs, as in C(alternative):age."
            )
        design = Design(key, names, np.vstack([root, -root]) * np.sqrt(len(root)))
        design.check_rank(who="the choice sets")
        return design

    def _correlation_root(self, values: Values) -> np.ndarray:
        try:
            return np.linalg.cholesky(self.correlation_matrix(values))
        except np.linalg.LinAlgError:
            raise InputError(
                f"No tastes can have the correlations in {CORRELATION}: their matrix is not "
                "positive definite. Bring them nearer to 0."
            ) from None

    def _within_set_root(
        self, sets: ChoiceSets, covariates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A triangular root of the mean covariance within sets, and each term's largest size."""
        root = np.zeros((0, len(self.terms)))
        largest = np.zeros(len(self.terms))
        batch_of_set = np.cumsum(sets.size) // _ALTERNATIVES_AT_ONCE
        breaks = np.flatnonzero(np.diff(batch_of_set)) + 1
        for batch in np.split(np.arange(len(sets.size)), breaks):
            size = sets.size[batch]
            in_batch = np.repeat(np.arange(len(batch)), size)  # by alternative: its set
            choice_set = batch[in_batch]
            x = sets.features(choice_set, rank_within(in_batch))[:, self.index.feature]
            x *= covariates[choice_set][:, self.index.covariate]
            largest = np.maximum(largest, np.abs(x).max(axis=0))
            set_means = np.add.reduceat(x, np.cumsum(size) - size) / size[:, None]
            x -= set_means[in_batch]
            root = np.linalg.qr(np.vstack([root, x / np.sqrt(size[in_batch, None])]), mode="r")
        sets_with_a_choice = int((sets.size > 1).sum())
        root /= np.sqrt(max(sets_with_a_choice, 1))
        return root, largest
