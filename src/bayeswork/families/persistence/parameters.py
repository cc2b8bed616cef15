"""The model's parameters, and where each enters the kernels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeswork.data.formulas import INTERCEPT, Design
from bayeswork.errors import InputError, listing
from bayeswork.families.labour.sectors import term_in
from bayeswork.families.persistence.kernels import layout as lay
from bayeswork.families.persistence.population import RATE, Population
from bayeswork.inference.parameters import Parameter, as_array
from bayeswork.numerics import aligned

_EXPONENTS = {
    "consumption_exponent": lay.CONSUMPTION_EXPONENT,
    "leisure_exponent": lay.LEISURE_EXPONENT,
}


class Structure:
    """The parameters in the order of the kernels' theta, with the term that each multiplies."""

    def __init__(self, population: Population) -> None:
        self.population = population
        self.parameters: list[Parameter] = []  # in the order of theta, fixed ones included
        self.fixed: dict[str, float] = {}
        self.loadings: dict[str, np.ndarray] = {}  # of each constant, on the jobs
        self._terms: list[tuple[int, int, int]] = []
        self._columns: list[np.ndarray] = []
        spec = population.spec
        if spec.wages:
            self._add_index("consumption", "Weight of consumption", lay.CONSUMPTION)
            self._add_index("leisure", "Weight of leisure", lay.LEISURE)
            for parameter, powers in spec.utility.shape_parameters():
                self._add(parameter, _EXPONENTS.get(parameter.name, lay.PRODUCT), *(powers or ()))
            self.fixed |= spec.utility.fixed
        self._add_opportunities()
        linear = spec.persistence.link == "linear"
        self._add_index(RATE, f"{'Rate' if linear else 'Log rate'} at which tastes fade", lay.RATE)
        self.pairs = self._add_nearness()

    @property
    def free(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.name not in self.fixed]

    def theta(self, values: Mapping[str, Any]) -> np.ndarray:
        """The kernels' theta from values by name, with the fixed parameters filled in."""
        return as_array(self.parameters, {**self.fixed, **values})

    def index(self, values: Mapping[str, Any], block: str, design: Design, job: str = "") -> Any:
        """The linear index of a block of coefficients: draws x rows, or rows alone."""
        members = [Parameter(block, term_in(job, term), "") for term in design.names]
        return as_array(members, values) @ design.matrix.T if members else 0.0

    def rate(self, values: Mapping[str, Any], design: Design) -> np.ndarray:
        """The rate rho at which tastes fade: draws x rows, or rows alone."""
        index = self.index(values, RATE, design)
        linear = self.population.spec.persistence.link == "linear"
        return np.maximum(index, 0) if linear else np.exp(np.minimum(index, 40))

    def lay_out(self, packing: lay.Packing, job: np.ndarray) -> lay.Layout:
        """The panel as the kernels read it, given the job held in each row."""
        population, jobs = self.population, len(self.population.jobs)
        panel, settings = population.panel, population.spec.persistence
        start = lay.STATIONARY_GAP if settings.start == "stationary" else 1.0
        previous = np.where(panel.before < 0, jobs, job[panel.before])
        design = np.column_stack(self._columns) if self._columns else np.zeros((len(job), 0))
        return lay.Layout(
            terms=np.array(self._terms, dtype=np.int64),
            loadings=np.array([self.loadings.get(p.name, np.zeros(jobs)) for p in self.parameters]),
            pairs=self.pairs,
            leisure=population.leisure,
            options=np.array([settings.link == "linear", settings.first_job], dtype=np.int64),
            starts=packing.starts,
            period=packing.period,
            people=packing.people,
            design=packing.pack(design),
            gap=aligned(
                packing.pack(np.where(panel.before < 0, start, panel.gap)) * packing.is_filled
            ),
            job=packing.pack(job),
            previous=aligned(np.where(packing.is_filled, packing.pack(previous), jobs)),
        )

    def _add(self, parameter: Parameter, kind: int, first: int = 0, second: int = 0) -> None:
        self.parameters.append(parameter)
        self._terms.append((kind, first, second))

    def _add_constant(self, parameter: Parameter, members: np.ndarray) -> None:
        self._add(parameter, lay.CONSTANT)
        self.loadings[parameter.name] = members.astype(float)

    def _add_term(self, parameter: Parameter, row: int, column: np.ndarray) -> None:
        known = [k for k, other in enumerate(self._columns) if np.array_equal(other, column)]
        if not known:
            self._columns.append(column)
        self._add(parameter, lay.LINEAR, row, known[0] if known else len(self._columns) - 1)

    def _add_index(self, block: str, label: str, row: int) -> None:
        design = self.population.designs[block]
        self._add(Parameter(block, INTERCEPT, f"{label}: constant"), lay.LINEAR, row, lay.ONE)
        for term, column in zip(design.names[1:], design.matrix.T[1:], strict=True):
            self._add_term(Parameter(block, term, f"{label}: {term}"), row, column)

    def _add_opportunities(self) -> None:
        jobs = self.population.jobs
        for j, (job, design) in enumerate(
            zip(jobs.names, self.population.availability, strict=True)
        ):
            for term, column in zip(design.names, design.matrix.T, strict=True):
                shown = "constant" if term == INTERCEPT else term
                parameter = Parameter("jobs", term_in(job, term), f"Pull of {job}: {shown}")
                if term == INTERCEPT:
                    self._add_constant(parameter, np.arange(len(jobs)) == j)
                else:
                    self._add_term(parameter, lay.AVAILABILITY + j, column)
        for name in self.population.spec.opportunities.rationing:
            members = jobs.members(name, "opportunities.rationing")
            known = [np.ones(len(jobs)), *self.loadings.values()]
            if np.linalg.matrix_rank([*known, members]) <= len(known):
                raise InputError(
                    f"opportunities.rationing: '{name}' is already fixed by the other terms. With "
                    "fixed hours a rationing term and a job's constant are one parameter: drop "
                    "the intercept from opportunities.jobs, and leave one job without a term."
                )
            self._add_constant(Parameter("rationing", name, f"Extra openings in {name}"), members)

    def _add_nearness(self) -> np.ndarray:
        """Adds the coefficients phi, and returns their terms z: terms x jobs x jobs."""
        jobs, pairs = self.population.jobs, []
        is_move = ~np.eye(len(jobs), dtype=bool)
        for name, stated in self.population.spec.persistence.nearness.items():
            key, pair = f"persistence.nearness.{name}", np.zeros(is_move.shape)
            if isinstance(stated, dict):
                places = jobs.by_job(stated, key)
                absent = [job for j, job in enumerate(jobs.names) if places[j] is None]
                if absent:
                    raise InputError(f"{key} lacks {listing(absent)}. Give every job a position.")
                position = np.array(places, dtype=float)
                pair = -np.abs(np.subtract.outer(position, position))
            for group in stated if isinstance(stated, list) else ():
                names = [group] if isinstance(group, str) else group
                members = np.any([jobs.members(member, key) for member in names], axis=0)
                if members.sum() < 2:
                    raise InputError(
                        f"{key}: the group {group} has one job. List groups of jobs that are near "
                        'each other, as in [["a", "b"], ["c", "d"]].'
                    )
                pair[np.ix_(members, members)] = 1
            pairs.append(pair * is_move)
            columns = [np.ones(is_move.sum()), *(p[is_move] for p in pairs)]
            if np.linalg.matrix_rank(columns) < len(columns):
                raise InputError(
                    f"{key} makes all jobs equally near, or repeats the other terms. Remove it."
                )
            self._add(
                Parameter("nearness", name, f"Nearness: {name}"), lay.NEARNESS, len(pairs) - 1
            )
        return np.array(pairs).reshape(len(pairs), *is_move.shape)
