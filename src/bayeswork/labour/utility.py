"""The forms of utility."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import boxcox

from bayeswork.spec import Positive, Section, Text

_ONLY_FOR = {
    "box_cox": ("interaction", "consumption_exponent", "leisure_exponent", "consumption_floor"),
    "polynomial": ("degree", "fixed_costs"),
}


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

    @model_validator(mode="after")
    def _keys_suit_the_form(self) -> Self:
        other = "polynomial" if self.is_box_cox else "box_cox"
        for key in _ONLY_FOR[other]:
            # A polynomial has the interaction in any case, so the key does no harm there.
            if key in self.model_fields_set and key != "interaction":
                raise ValueError(
                    f"'{key}' belongs to form = \"{other}\". Remove it or change form."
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

    def transform(self, values: np.ndarray, exponent: float | None) -> np.ndarray:
        return boxcox(values, exponent) if self.is_box_cox else values


def product_name(powers: tuple[int, int]) -> str:
    factors = zip("CL", powers, strict=True)
    return "*".join(name if power == 1 else f"{name}^{power}" for name, power in factors if power)
