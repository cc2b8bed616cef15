"""What the shared steps of a simulation need to know about a model's people."""

from typing import Any, Protocol

import numpy as np

from bayeswork.budgets.households import Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import SamplingDesign


class Budgets(Protocol):
    """Households under a tax system. It is a dataclass, so that a reform can replace its parts."""

    @property
    def spec(self) -> Any: ...

    @property
    def weights(self) -> np.ndarray: ...

    @property
    def households(self) -> Households: ...

    @property
    def tax(self) -> TaxSystem: ...


class People(Protocol):
    """The households that are simulated. Each has one row."""

    sampling_design: SamplingDesign
    groups: dict[str, np.ndarray]  # who is in each group of the report

    @property
    def spec(self) -> Any:
        """The study, with the keys of `keys` and a [utility]."""

    @property
    def rows(self) -> Rows: ...

    @property
    def population(self) -> Budgets: ...

    @property
    def equivalence(self) -> np.ndarray:
        """Each household's equivalence scale."""
