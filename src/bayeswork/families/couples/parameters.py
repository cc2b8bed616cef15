"""The model's parameters, and where each stands in the kernels' theta."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeswork.data.formulas import INTERCEPT, Design
from bayeswork.families.couples.kernels import layout as lay
from bayeswork.families.couples.population import Couples, Partner
from bayeswork.families.labour.offers import HOURS_ERROR, SKEW, TAILS, TIE, SinhArcsinh
from bayeswork.families.labour.sectors import name_in, term_in
from bayeswork.inference.parameters import Parameter, Values, as_array

CORRELATION, JOINT_LEISURE = "wage_correlation", "joint_leisure"
TIES = {"work": lay.TIE_WORK, "hours": lay.TIE_HOURS}
RULED_OUT = -1000.0  # a utility that nothing else outweighs
_INDICES = {
    "leisure": (lay.LEISURE, "Weight of leisure"),
    "jobs": (lay.AVAILABILITY, "Job availability"),
    "wage": (lay.MEAN_WAGE, "Log wage"),
}


class Structure:
    """The parameters, fixed ones included, and the kernels' view of them.

    `slots` has each parameter's place in theta, by its name, and `blank` is theta without any of
    them. `design` is couples x coefficients, in the order in which those end theta.
    """

    def __init__(self, couples: Couples) -> None:
        self.couples = couples
        self.parameters: list[Parameter] = []
        self.slots: dict[str, int] = {}
        self.fixed: dict[str, float] = {}
        self._most = max(couples.levels)
        self._columns: list[np.ndarray] = []
        self._index_of: list[int] = []
        self._add_utility()
        self._add_opportunities()
        self._add_wages()
        self.design = np.column_stack(self._columns)
        self.blank = np.zeros(self.first_coefficient + len(self._columns))
        self.blank[[lay.TAILS, lay.TAILS + 1]] = 1.0
        for p, partner in enumerate(couples.partners):
            self.blank[self.peaks(p).start - 1] = RULED_OUT * partner.all_work
        self.grid = self._grid()

    @property
    def first_coefficient(self) -> int:
        return lay.PEAKS + 2 * self._most

    def peaks(self, partner: int) -> slice:
        """The places in theta of one partner's peaks, at each level of work."""
        start = lay.PEAKS + partner * self._most
        return slice(start + 1, start + self.couples.levels[partner])

    def theta(self, values: Mapping[str, Any]) -> np.ndarray:
        """The vector theta, with fixed values filled in. From draws, it is draws x entries."""
        known = as_array(self.parameters, {**self.fixed, **values})
        theta = np.tile(self.blank, (*known.shape[:-1], 1))
        theta[..., list(self.slots.values())] = known
        return theta

    def _add(self, parameter: Parameter, slot: int) -> None:
        self.parameters.append(parameter)
        self.slots[parameter.name] = slot

    def _add_index(self, block: str, label: str, index: int, design: Design, who: str) -> None:
        for term, column in zip(design.names, design.matrix.T, strict=True):
            shown = "constant" if term == INTERCEPT else term
            parameter = Parameter(block, term_in(who, term), f"{label}: {shown}")
            self._add(parameter, self.first_coefficient + len(self._columns))
            self._columns.append(column)
            self._index_of.append(index)

    def _add_indices(self, block: str) -> None:
        """Add both partners' coefficients of one block."""
        index, label = _INDICES[block]
        for p, partner in enumerate(self.couples.partners):
            if block in partner.designs:
                design, who = partner.designs[block], partner.name
                self._add_index(block, f"{label} ({who})", index + p, design, who)

    def _add_each(self, block: str, label: str, slot: int, has: list[bool]) -> None:
        """Add a parameter for each partner who has it."""
        is_positive = block in ("wage_sd", TAILS, HOURS_ERROR)
        for p in np.flatnonzero(has).tolist():
            who = self.couples.names[p]
            self._add(Parameter(block, who, f"{label} ({who})", is_positive), slot + p)

    def _add_utility(self) -> None:
        couples, utility = self.couples, self.couples.spec.utility
        label = "Weight of consumption"
        self._add_index("consumption", label, lay.CONSUMPTION, couples.consumption, "")
        self._add_indices("leisure")
        exponent = Parameter("consumption_exponent", None, "Curvature in consumption")
        self._add(exponent, lay.CONSUMPTION_EXPONENT)
        self._add_each("leisure_exponent", "Curvature in leisure", lay.LEISURE_EXPONENT, [True] * 2)
        stated = {exponent.name: utility.consumption_exponent}
        for name, partner in couples.spec.partners.items():
            stated[name_in(name, "leisure_exponent")] = partner.utility.leisure_exponent
        self.fixed |= {name: value for name, value in stated.items() if value is not None}
        if utility.joint_leisure:
            label = "One partner's leisure times the other's"
            self._add(Parameter(JOINT_LEISURE, None, label), lay.JOINT_LEISURE)

    def _add_opportunities(self) -> None:
        self._add_indices("jobs")
        for p, (who, partner) in enumerate(self.couples.spec.partners.items()):
            for name, hours in partner.opportunities.peaks.items():
                label = f"Extra jobs at {hours:,g} hours ({who})"
                slot = self.peaks(p).start + partner.jobs.hours.index(hours)
                self._add(Parameter("peaks", term_in(who, name), label), slot)

    def _add_wages(self) -> None:
        partners = self.couples.partners
        is_modelled = ["wage" in partner.designs for partner in partners]
        is_skewed = [partner.spec.wages.is_skewed for partner in partners]
        self._add_indices("wage")
        self._add_each("wage_sd", "Spread of log wages", lay.WAGE_SD, is_modelled)
        if all(is_modelled):
            label = "Correlation of the partners' unexplained wages"
            self._add(Parameter(CORRELATION, None, label), lay.CORRELATION)
        self._add_each(SKEW, "Skew of log wages, 0 if normal", lay.SKEW, is_skewed)
        self._add_each(TAILS, "Weight of the tails of log wages, 1 if normal", lay.TAILS, is_skewed)
        for p, partner in enumerate(partners):
            for term in ties(partner) if partner.spec.wages.is_correlated else ():
                label = f"Tie of the unexplained wage to the taste for {term} ({partner.name})"
                self._add(Parameter(TIE, term_in(partner.name, term), label), TIES[term] + p)
        misreports = [partner.spec.misreports for partner in partners]
        label = "Spread of errors in reported log hours"
        self._add_each(HOURS_ERROR, label, lay.HOURS_ERROR_SD, misreports)

    def _grid(self) -> lay.Grid:
        def padded(rows: list[np.ndarray]) -> np.ndarray:
            return np.array([np.append(row, np.ones(self._most - len(row))) for row in rows])

        jobs = [partner.spec.jobs for partner in self.couples.partners]
        return lay.Grid(
            levels=np.array(self.couples.levels),
            leisure=padded([own.leisure for own in jobs]),
            hours=padded([own.grid / own.usual for own in jobs]),
            edges=padded([own.error_edges / own.usual for own in jobs]),
            is_skewed=np.array([int(own.spec.wages.is_skewed) for own in self.couples.partners]),
            index_of=np.array(self._index_of),
        )


def ties(partner: Partner) -> list[str]:
    """The terms of the tie that a partner's choices can show."""
    can_show = {"work": not partner.all_work, "hours": len(partner.spec.jobs.hours) > 1}
    return [term for term in TIES if can_show[term]]


def index(values: Values, block: str, design: Design, who: str = "") -> np.ndarray:
    """A linear index for every couple."""
    return design.matrix @ [values[f"{block}[{term_in(who, term)}]"] for term in design.names]


class Offers:
    """The joint distribution of both partners' log wages, at some values of the parameters.

    `means` is couples x partners. A given wage has an sd of 0, and its normal score is 0.
    """

    def __init__(self, couples: Couples, values: Values) -> None:
        self.means = np.column_stack(
            [
                index(values, "wage", own.designs["wage"], own.name)
                if own.given_log_wage is None
                else own.given_log_wage
                for own in couples.partners
            ]
        )
        self.sds = [values.get(name_in(who, "wage_sd"), 0.0) for who in couples.names]
        self.correlation = values.get(CORRELATION, 0.0)
        self.shapes = [
            SinhArcsinh(values.get(name_in(who, SKEW), 0.0), values.get(name_in(who, TAILS), 1.0))
            for who in couples.names
        ]

    def log_wage(self, partner: int, person: np.ndarray, score: np.ndarray) -> np.ndarray:
        """The log wage at a normal score."""
        return self.means[person, partner] + self.sds[partner] * self.shapes[partner].error(score)

    def score(self, partner: int, person: np.ndarray, log_wage: np.ndarray) -> np.ndarray:
        """The normal score of a log wage."""
        gap, sd = log_wage - self.means[person, partner], self.sds[partner]
        return self.shapes[partner].score(gap / sd) if sd else np.zeros(gap.shape)

    def paid(self, partner: int, person: np.ndarray, log_wage: np.ndarray) -> np.ndarray:
        """The wage that an unseen offer pays. It is capped, so that mean earnings exist."""
        mean = self.means[person, partner]
        return np.exp(
            mean + self.shapes[partner].capped(log_wage - mean, np.array(self.sds[partner]))
        )

    def correlated(self, normals: np.ndarray) -> np.ndarray:
        """Normal scores with the partners' correlation, from independent ones: partners x ..."""
        own = np.sqrt(1 - self.correlation**2) * normals[1]
        return np.array([normals[0], self.correlation * normals[0] + own])

    def log_density(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The joint log density of the log wages at these scores. One that is NaN is left out."""
        rho = self.correlation
        cross = (2 * first * second - rho * (first**2 + second**2)) * rho / (1 - rho**2)
        logs = np.nan_to_num((cross - np.log(1 - rho**2)) / 2)
        for z, sd, shape in zip((first, second), self.sds, self.shapes, strict=True):
            if sd:
                own = -(z**2 + np.log(2 * np.pi)) / 2 - np.log(sd * shape.derivative(z))
                logs = logs + np.nan_to_num(own)
        return logs
