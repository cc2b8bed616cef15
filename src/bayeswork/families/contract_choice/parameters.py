"""Quadratic utility: its features, and the terms that weigh them.

No quadratic rises with income everywhere. So under `utility.increasing`, one term in the log of
income, with a positive taste, takes the place of all the terms in income.
"""

import re
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from bayeswork.core.spec import BuiltInPrior, Prior
from bayeswork.errors import InputError, suggest
from bayeswork.families.contract_choice.grid import Practices
from bayeswork.families.contract_choice.spec import VARIABLES, QuadraticUtility
from bayeswork.families.logit.correlations import with_correlations
from bayeswork.families.logit.kernels.layout import ChoiceSets
from bayeswork.families.logit.parameters import TASTE, Tastes, Term
from bayeswork.inference.parameters import Parameter, stated_priors

LOG_INCOME = "log_income"
_RISING = BuiltInPrior(mean=2, sd=10, lower=0)
_FLOOR = 0.01  # of mean services on the grid: the least income whose log is taken

Product = tuple[str, ...]  # the one or two variables that a feature multiplies
_PRODUCTS: list[Product] = [
    *((variable,) for variable in VARIABLES),
    *((variable, variable) for variable in VARIABLES),
    *combinations(VARIABLES, 2),
]


class Quadratic:
    """The terms of a study's utility. `covariates` names their columns, the intercept first."""

    def __init__(self, spec: QuadraticUtility, practices: Practices, covariates: list[str]) -> None:
        self._spec, self._practices = spec, practices
        terms = _all_terms(covariates)
        kept = self._kept(list(terms))
        if spec.increasing:
            terms[LOG_INCOME] = (("income",), 0)
            kept = [*(name for name in kept if "income" not in terms[name][0]), LOG_INCOME]
        self._floor = _FLOOR * np.mean(practices["billable"] + practices["non_billable"]) or 1.0
        used = self._distinct(list(dict.fromkeys(terms[name][0] for name in kept)))
        self._terms = {name: terms[name] for name in kept if terms[name][0] in used}
        self.products = sorted(used, key=lambda product: product.count("income"))
        if absent := [name for name in spec.random if name not in self._terms]:
            raise InputError(f"utility.random: the model has no term '{absent[0]}'. Remove it.")
        if not any("income" in product for product in self.products):
            raise InputError("utility.omit leaves income out, so no contract could matter.")
        self._income_power = np.array([product.count("income") for product in self.products])
        # Practices x features: each product without its income, which differs between people.
        self._shared = np.ones((len(practices), len(self.products)))
        for k, product in enumerate(self.products):
            for name in product:
                if name != "income":
                    self._shared[:, k] *= self._scaled(name)

    def tastes(self, probabilities: list[Parameter]) -> Tastes:
        terms = [
            Term(name, self.products.index(product), covariate, is_random=name in self._spec.random)
            for name, (product, covariate) in self._terms.items()
        ]
        terms = with_correlations(terms, self._spec.correlated)
        return Tastes(terms, len(self.products), probabilities)

    def priors(self, stated: Mapping[str, Prior], tastes: Tastes) -> Mapping[str, Prior]:
        """A study's own priors, and any that keeps utility rising with income."""
        if not self._spec.increasing:
            return stated
        name = f"{TASTE}[{LOG_INCOME}]"
        priors = {name: _RISING} | stated_priors(stated, tastes.parameters)
        if priors[name].support[0] < 0:
            raise InputError(
                f"priors: the prior on '{name}' could let utility fall with income. Give it "
                "lower = 0, or remove utility.increasing."
            )
        return priors

    def choice_sets(self, income: np.ndarray) -> ChoiceSets:
        """A choice set for each row of `income`, which is rows x practices."""
        power, unit = self._income_power, self._spec.money_unit
        if self._spec.increasing:
            attributes = np.log(np.maximum(income.reshape(-1, 1), self._floor) / unit)
        else:
            attributes = (income.reshape(-1, 1) / unit) ** np.arange(1, power.max() + 1)
        size = np.full(len(income), income.shape[1])
        return ChoiceSets(self._shared, power - 1, attributes, size)

    def derivatives_in_income(self, point: np.ndarray, income: np.ndarray) -> np.ndarray:
        """Each feature's derivative in income, at each row's point and income: rows x features."""
        power, unit = self._income_power, self._spec.money_unit
        if self._spec.increasing:
            return power * unit / np.maximum(income[:, None], self._floor)
        return self._shared[point] * power * np.where(power == 2, income[:, None] / unit, 1.0)

    def _scaled(self, name: str) -> np.ndarray:
        is_money = name in ("billable", "non_billable")
        return self._practices[name] / (self._spec.money_unit if is_money else 1)

    def _distinct(self, products: list[Product]) -> list[Product]:
        """The products that the grid can tell from earlier ones, unlike a square on two levels."""
        # Every practice at three incomes, which is enough to tell income from its square.
        values = {name: np.tile(self._practices[name], 3) for name in VARIABLES if name != "income"}
        values["income"] = np.repeat([1.0, 2.0, 3.0], len(self._practices))
        basis = [np.ones(len(values["income"]))]
        distinct = []
        for product in products:
            column = np.prod([values[v] / max(values[v].max(), 1e-100) for v in product], axis=0)
            if np.linalg.matrix_rank([*basis, column], 1e-8) > len(basis):
                basis.append(column)
                distinct.append(product)
        return distinct

    def _kept(self, names: list[str]) -> list[str]:
        """The names less those in `utility.omit` and their products with covariates."""
        for written in self._spec.omit:
            if _canonical(written) not in map(_canonical, names):
                advice = suggest(written, names)
                raise InputError(f"utility.omit: there is no term '{written}'. {advice}")
        omitted = set(map(_canonical, self._spec.omit))
        return [
            name
            for name in names
            if _canonical(name) not in omitted and _canonical(name).partition(":")[0] not in omitted
        ]


def _all_terms(covariates: list[str]) -> dict[str, tuple[Product, int]]:
    """Every term by name, with its product and the column of its covariate."""
    terms = {}
    for product in _PRODUCTS:
        terms[_name(product)] = (product, 0)
        if len(set(product)) == 1:  # only linear and squared terms vary with covariates
            for column, covariate in enumerate(covariates[1:], 1):
                terms[f"{_name(product)}: {covariate}"] = (product, column)
    return terms


def _name(product: Product) -> str:
    is_square = len(product) > len(set(product))
    return f"{product[0]}**2" if is_square else " * ".join(product)


def _canonical(term: str) -> str:
    """One spelling for all the ways of writing a term."""
    product, colon, covariate = term.replace(" ", "").replace("^", "**").partition(":")
    return "*".join(sorted(re.split(r"(?<!\*)\*(?!\*)", product))) + colon + covariate
