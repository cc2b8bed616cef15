"""The model's parameters, and where each enters the kernels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeswork.data.formulas import INTERCEPT, Design
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.population import Population
from bayeswork.families.labour.offers import HOURS_ERROR, SKEW, TAILS, TIE, SinhArcsinh
from bayeswork.families.labour.sectors import name_in, term_in
from bayeswork.inference.parameters import Parameter, Values, as_array

_DECISIVE = 1000.0  # a utility that nothing else outweighs
_TASTES = {
    "consumption": (lay.CONSUMPTION, "Weight of consumption"),
    "leisure": (lay.LEISURE, "Weight of leisure"),
    "fixed_costs": (lay.FIXED_COST, "Fixed cost of working"),
}
_EXPONENTS = {
    "consumption_exponent": lay.CONSUMPTION_EXPONENT,
    "leisure_exponent": lay.LEISURE_EXPONENT,
}


class Structure:
    """The entries of theta, and where each enters the kernels.

    `terms` has one for each parameter, as in `Layout.terms`. `design` is people x covariates: the
    distinct columns of all the formulas, after a column of ones.
    """

    def __init__(self, population: Population) -> None:
        self.population = population
        self.parameters: list[Parameter] = []  # in the order of theta, fixed ones included
        self.terms: list[tuple[int, int, int]] = []
        self.fixed: dict[str, float] = {}
        self._columns = [np.ones(len(population.rows))]
        self._add_utility()
        self._add_opportunities()
        if population.all_work:
            self._rule_out_not_working()
        self._add_wages()
        self._add_wage_errors()
        self.design = np.column_stack(self._columns)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def first_wage_row(self) -> int:
        return lay.AVAILABILITY + len(self.population.sectors)

    def theta(self, values: Mapping[str, Any]) -> np.ndarray:
        """The vector theta, with fixed values filled in. From draws, it is draws x entries."""
        return as_array(self.parameters, {**self.fixed, **values})

    def offers(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The mean log wages (people x sectors), and their sd in each sector."""
        population, values = self.population, {**self.fixed, **values}
        if population.given_log_wages is not None:
            return population.given_log_wages, np.zeros(len(population.sectors))
        means = [
            design.matrix @ [values[f"wage[{term_in(sector, term)}]"] for term in design.names]
            for sector, design in zip(population.sectors, population.wage_designs, strict=True)
        ]
        spreads = [values[name_in(sector, "wage_sd")] for sector in population.sectors]
        return np.column_stack(means), np.array(spreads)

    def error_distribution(self, values: Values) -> SinhArcsinh:
        return SinhArcsinh.at({**self.fixed, **values})

    def _add(self, parameter: Parameter, kind: int, first: int = 0, second: int = 0) -> None:
        self.parameters.append(parameter)
        self.terms.append((kind, first, second))

    def _add_index(self, block: str, label: str, row: int, design: Design, sector: str) -> None:
        """Add the coefficients of one linear index. `row` is its row of the index table."""
        for term, column in zip(design.names, design.matrix.T, strict=True):
            known = [k for k, other in enumerate(self._columns) if np.array_equal(other, column)]
            if not known:
                self._columns.append(column)
            shown = "constant" if term == INTERCEPT else term
            parameter = Parameter(block, term_in(sector, term), f"{_in(label, sector)}: {shown}")
            self._add(parameter, lay.LINEAR, row, known[0] if known else len(self._columns) - 1)

    def _add_utility(self) -> None:
        utility = self.population.spec.utility
        for block, design in self.population.tastes.items():
            self._add_index(block, _TASTES[block][1], _TASTES[block][0], design, "")
        for parameter, powers in utility.shape_parameters():
            kind = _EXPONENTS.get(parameter.name, lay.PRODUCT)
            self._add(parameter, kind, *(powers or ()))
        self.fixed |= utility.fixed
        if utility.random_leisure:
            label = "Spread of the unobserved taste for leisure"
            self._add(Parameter("random_leisure_sd", None, label, positive=True), lay.TASTE_SD)

    def _add_opportunities(self) -> None:
        population, spec = self.population, self.population.spec
        for j, sector in enumerate(population.sectors):
            design = population.availability[j]
            self._add_index("jobs", "Job availability", lay.AVAILABILITY + j, design, sector)
        for j, sector in enumerate(population.sectors):
            for name, hours in spec.opportunities.peaks.items():
                label = _in(f"Extra jobs at {hours:,g} hours", sector)
                level = 1 + spec.jobs.hours.index(hours)
                self._add(Parameter("peaks", term_in(sector, name), label), lay.PEAK, j, level)

    def _rule_out_not_working(self) -> None:
        for j, sector in enumerate(self.population.sectors):
            parameter = Parameter("must_work", sector, "")
            self._add(parameter, lay.LINEAR, lay.AVAILABILITY + j, 0)
            self.fixed[parameter.name] = _DECISIVE

    def _add_wages(self) -> None:
        sectors, designs = self.population.sectors, self.population.wage_designs
        for j, design in enumerate(designs):
            self._add_index("wage", "Log wage", self.first_wage_row + j, design, sectors[j])
        for j in range(len(designs)):
            label = _in("Spread of log wages", sectors[j])
            self._add(
                Parameter("wage_sd", sectors[j] or None, label, positive=True), lay.WAGE_SD, j
            )

    def _add_wage_errors(self) -> None:
        spec = self.population.spec
        if spec.wages.is_skewed:
            self._add(Parameter(SKEW, None, "Skew of log wages (0 if normal)"), lay.WAGE_SKEW)
            label = "Weight of the tails of log wages (1 if normal)"
            self._add(Parameter(TAILS, None, label, positive=True), lay.WAGE_TAILS)
        if spec.wages.is_correlated:
            for term, power in ties(self.population).items():
                label = f"Tie of the unexplained wage to the taste for {term}"
                self._add(Parameter(TIE, term, label), lay.TIE, power)
        if spec.wages.misreports and len(spec.jobs.hours) > 1:
            label = "Spread of errors in reported log hours"
            self._add(Parameter(HOURS_ERROR, None, label, positive=True), lay.HOURS_ERROR_SD)


def ties(population: Population) -> dict[str, int]:
    """The terms of the tie that choices can show, with their powers of hours."""
    can_show = {
        "work": not population.all_work or len(population.sectors) > 1,
        "hours": len(population.spec.jobs.hours) > 1,
    }
    return {term: power for power, term in enumerate(can_show) if can_show[term]}


def _in(label: str, sector: str) -> str:
    return f"{label} ({sector})" if sector else label
