"""Quadratic utility: its features, and the terms that weigh them.

No quadratic rises with income everywhere. So under `utility.increasing`, one term in the log of
income, with a positive taste, takes the place of all the terms in income.
"""

import re
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from bayeswork.core.spec import Prior
from bayeswork.errors import InputError, suggest
from bayeswork.families.contract_choice.grid import Practices
from bayeswork.families.contract_choice.spec import VARIABLES, QuadraticUtility
from bayeswork.families.logit.kernels.layout import Menus
from bayeswork.families.logit.parameters import TASTE, Tastes, Term
from bayeswork.inference.parameters import Parameter, match_names

LOG_INCOME = "log_income"
_RISING = Prior(mean=2, sd=10, lower=0)
_FLOOR = 0.01  # of mean services on the grid: the least income whose log is taken
_PRODUCTS = [*((v,) for v in VARIABLES), *((v, v) for v in VARIABLES), *combinations(VARIABLES, 2)]


class Quadratic:
    def __init__(self, spec: QuadraticUtility, practices: Practices, covariates: list[str]) -> None:
        """`covariates` begin with the intercept."""
        self._spec, self._practices = spec, practices
        terms = {
            _name(product) + f": {covariate}" * (column > 0): (product, column)
            for product in _PRODUCTS
            for column, covariate in enumerate(covariates if len(set(product)) == 1 else [""])
        }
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
        self._shared = np.ones((len(practices), len(self.products)))
        for k, product in enumerate(self.products):
            for name in product:
                self._shared[:, k] *= 1 if name == "income" else self._scaled(name)

    def tastes(self, chances: list[Parameter]) -> Tastes:
        terms = [
            Term(name, self.products.index(product), column, name in self._spec.random)
            for name, (product, column) in self._terms.items()
        ]
        return Tastes(terms, len(self.products), chances)

    def priors(self, stated: Mapping[str, Prior], tastes: Tastes) -> Mapping[str, Prior]:
        """A study's own priors, and any that keeps utility rising with income."""
        if not self._spec.increasing:
            return stated
        name = f"{TASTE}[{LOG_INCOME}]"
        priors = {name: _RISING} | match_names(stated, tastes.names, "priors")
        if (lower := priors[name].lower) is None or lower < 0:
            raise InputError(
                f"priors: the prior on '{name}' could let utility fall with income. Give it "
                "lower = 0, or remove utility.increasing."
            )
        return priors

    def menus(self, income: np.ndarray) -> Menus:
        """From menus x practices."""
        power = np.array([product.count("income") for product in self.products])
        if self._spec.increasing:
            own = np.log(np.maximum(income.reshape(-1, 1), self._floor) / self._spec.money_unit)
        else:
            own = (income.reshape(-1, 1) / self._spec.money_unit) ** np.arange(1, power.max() + 1)
        return Menus(self._shared, power - 1, own, np.full(len(income), income.shape[1]))

    def slopes_in_income(self, point: np.ndarray, income: np.ndarray) -> np.ndarray:
        """Rows x features."""
        power = np.array([product.count("income") for product in self.products])
        if self._spec.increasing:
            return power * self._spec.money_unit / np.maximum(income[:, None], self._floor)
        return (
            self._shared[point] * power * (income[:, None] / self._spec.money_unit) ** (power > 1)
        )

    def _scaled(self, name: str) -> np.ndarray:
        return self._practices[name] / (self._spec.money_unit if "billable" in name else 1)

    def _distinct(self, products: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
        """Less those that the grid cannot tell from earlier ones, as a square on two levels."""
        values = {name: np.tile(self._practices[name], 3) for name in VARIABLES[:-1]}
        values["income"] = np.repeat([1.0, 2.0, 3.0], len(self._practices))
        basis, found = [np.ones(len(values["income"]))], []
        for product in products:
            column = np.prod([values[v] / max(values[v].max(), 1e-100) for v in product], axis=0)
            if np.linalg.matrix_rank([*basis, column], 1e-8) > len(basis):
                basis.append(column)
                found.append(product)
        return found

    def _kept(self, names: list[str]) -> list[str]:
        """Omitting a term also omits its products with covariates."""
        for written in self._spec.omit:
            if _plain(written) not in map(_plain, names):
                advice = suggest(written, names)
                raise InputError(f"utility.omit: there is no term '{written}'. {advice}")
        gone = set(map(_plain, self._spec.omit))
        return [name for name in names if not {_plain(name), _plain(name).partition(":")[0]} & gone]


def _name(product: tuple[str, ...]) -> str:
    is_square = len(product) > len(set(product))
    return f"{product[0]}**2" if is_square else " * ".join(product)


def _plain(term: str) -> str:
    """The same for every way of writing one term."""
    product, colon, covariate = term.replace(" ", "").replace("^", "**").partition(":")
    return "*".join(sorted(re.split(r"(?<!\*)\*(?!\*)", product))) + colon + covariate
