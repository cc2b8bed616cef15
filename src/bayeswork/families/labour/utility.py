"""The forms of utility."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import boxcox

from bayeswork.core.spec import Positive, Section, Text
from bayeswork.errors import InputError
from bayeswork.inference.parameters import Parameter, Values

_EXPONENTS = {
    "consumption_exponent": "Curvature in consumption",
    "leisure_exponent": "Curvature in leisure",
}
_ONLY_FOR = {
    "box_cox": ("interaction", "consumption_exponent", "leisure_exponent", "consumption_floor"),
    "polynomial": ("degree",),
}
LEAST_LEFT = 0.25  # of consumption: below this, a fixed cost is no longer taken in full


def less_cost(c: np.ndarray, cost: np.ndarray | float) -> np.ndarray:
    """Box-Cox consumption `c` after a fixed cost of working, kept positive.

    It is `y = c - cost` down to `t = c / 4`, and `t^2 / (2 t - y)` below, which joins it with
    the same slope and still rises with `c`.
    """
    left, knee = c - cost, LEAST_LEFT * c
    return np.where(left >= knee, left, knee**2 / np.maximum(2 * knee - left, knee))


class Utility(Section):
    form: Literal["box_cox", "polynomial"] = "box_cox"
    consumption_unit: Positive = 10000
    subsistence: float = 0
    consumption: Text = "1"
    leisure: Text = "1"
    random_leisure: bool = False
    interaction: bool = False
    consumption_exponent: float | None = Field(None, ge=-10, le=10)
    leisure_exponent: float | None = Field(None, ge=-30, le=30)
    consumption_floor: Positive | None = None
    degree: int = Field(2, ge=2, le=5)
    fixed_costs: Text | None = None
    increasing: bool = False

    @model_validator(mode="after")
    def _keys_suit_the_form(self) -> Self:
        other = "polynomial" if self.is_box_cox else "box_cox"
        for key in _ONLY_FOR[other]:
            # A polynomial has the interaction in any case, so the key does no harm there.
            if key in self.model_fields_set and key != "interaction":
                raise ValueError(
                    f"'{key}' belongs to form = \"{other}\". Remove it or change form."
                )
        if self.increasing and not self.is_box_cox:
            raise ValueError(
                "A polynomial cannot be made to rise with income everywhere. Set "
                "form = \"box_cox\", or remove 'increasing'."
            )
        return self

    @property
    def is_box_cox(self) -> bool:
        return self.form == "box_cox"

    @property
    def products(self) -> list[tuple[int, int]]:
        """Powers of (transformed) consumption and leisure beyond the two linear terms."""
        if self.is_box_cox:
            return [(1, 1)] if self.interaction else []
        return [(p, d - p) for d in range(2, self.degree + 1) for p in range(d, -1, -1)]

    def floor(self, typical: float, idle: np.ndarray) -> float:
        """The least income above subsistence that counts, from that in a usual job and in none."""
        if not self.is_box_cox:
            return -np.inf
        if typical <= 0:
            raise InputError(
                f"Most households have no net income above utility.subsistence "
                f"({self.subsistence:g}) even in a job of middling hours. Lower it, or check "
                "that wages, incomes and the tax system use one money unit."
            )
        return self.consumption_floor or float(idle[idle > 0].min(initial=typical / 100))

    def evaluate(
        self, values: Values, weights: tuple[np.ndarray, np.ndarray], x: np.ndarray, g: np.ndarray
    ) -> np.ndarray:
        """Utility at consumption `x` and leisure `g`. No kernel is involved.

        `weights` are those of consumption and of leisure. All the arrays broadcast together.
        """
        if self.is_box_cox:
            x, g = boxcox(x, values["consumption_exponent"]), boxcox(g, values["leisure_exponent"])
        total = weights[0] * x + weights[1] * g
        for p, q in self.products:
            total = total + values[self._product((p, q)).name] * x**p * g**q
        return total

    def marginal(
        self, values: Values, weight: np.ndarray | float, x: np.ndarray, g: np.ndarray
    ) -> np.ndarray:
        """The derivative of `evaluate` in consumption `x`, given the weight of consumption."""
        if self.is_box_cox:
            if self.interaction:
                weight = weight + values["interaction"] * boxcox(g, values["leisure_exponent"])
            return weight * x ** (values["consumption_exponent"] - 1.0)
        total = np.asarray(weight)
        for p, q in self.products:
            if p:
                total = total + values[self._product((p, q)).name] * p * x ** (p - 1) * g**q
        return total

    def shape_parameters(self) -> list[tuple[Parameter, tuple[int, int] | None]]:
        """The exponents, fixed or not, then the products with their powers."""
        names = _EXPONENTS if self.is_box_cox else {}
        return [
            *((Parameter(name, None, label), None) for name, label in names.items()),
            *((self._product(powers), powers) for powers in self.products),
        ]

    @property
    def fixed(self) -> dict[str, float]:
        return {name: value for name in _EXPONENTS if (value := getattr(self, name)) is not None}

    def _product(self, powers: tuple[int, int]) -> Parameter:
        if self.is_box_cox:
            return Parameter("interaction", None, "Consumption times leisure")
        factors = zip("CL", powers, strict=True)
        term = "*".join(
            name if power == 1 else f"{name}^{power}" for name, power in factors if power
        )
        return Parameter("polynomial", term, f"Utility polynomial: {term}")
