"""A population together with its jobs and its wages."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.core import progress
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import read_design
from bayeswork.errors import InputError, listing
from bayeswork.families.persistence.incomes import Incomes, consumption, consumption_floor
from bayeswork.families.persistence.jobs import held_jobs
from bayeswork.families.persistence.offers import WageOffers, read_offers, rough_offers
from bayeswork.families.persistence.parameters import Structure
from bayeswork.families.persistence.population import read_population
from bayeswork.families.persistence.spec import PersistenceSpec
from bayeswork.families.persistence.wages import WageData
from bayeswork.inference.parameters import FirstStep
from bayeswork.policy.groups import find_groups

FIRST_JOB = "first_job"


class Observed:
    """A panel with the job held in each row, its parameters and its wage equations."""

    def __init__(self, spec: PersistenceSpec, rows: Rows, folder: Path) -> None:
        self.spec, self.rows = spec, rows
        self.population = population = read_population(spec, rows, folder, observed=True)
        panel = population.panel
        self.job = held_jobs(spec, rows, population.jobs)  # by row
        self._check_choices()
        self.sampling_design = read_design(rows, spec.data, panel.person, panel.count)
        self.structure = Structure(population)
        self.parameters = self.structure.free

        self._wages = WageData(population, folder) if spec.wages and spec.wages.mean else None
        # Incomes at each job's median wage serve the checks, which must not wait for a fit.
        medians = self._wages.medians() if self._wages else np.zeros(1)
        self.rough_offers = rough_offers(population, medians)
        self.rough_net, self.floor = np.zeros((len(rows), len(population.jobs))), 0.0
        if spec.wages:
            self.rough_net = Incomes(population, self.rough_offers).net()
            self.floor = consumption_floor(population, self.rough_net)
        first = np.array(population.jobs.names, dtype=object)[self.job[panel.first]][panel.person]
        report = spec.report.model_copy(update={"by": spec.report.by or []})
        self.groups = find_groups(rows, report, {FIRST_JOB: first}, panel.last)

    @cached_property
    def first_step(self) -> FirstStep:
        if self._wages is None:
            return FirstStep()
        progress.note("Fitting the wage equations ...")
        return self._wages.fit()

    @cached_property
    def offers(self) -> WageOffers:
        """The wage offers at the mode of the first step."""
        estimates = self.first_step.estimates
        return read_offers(self.population, {name: e.estimate for name, e in estimates.items()})

    @cached_property
    def consumption(self) -> np.ndarray:
        """Consumption as the likelihood sees it, rows x jobs; empty without wages."""
        if not self.spec.wages:
            return np.zeros(0)
        return consumption(self.population, Incomes(self.population, self.offers).net(), self.floor)

    def signature(self) -> list[float]:
        """Figures that move with anything that the stored draws were fitted under."""
        population, structure, settings = self.population, self.structure, self.spec.persistence
        income = np.maximum(self.rough_net - self.spec.utility.subsistence, self.floor)
        marks = np.sqrt(np.arange(2, 2 + len(population.jobs)))  # tell the jobs apart
        figures: list[Any] = [
            income.mean(axis=0) / self.spec.utility.consumption_unit,
            population.leisure.mean(axis=0),
            np.bincount(self.job, population.panel.weight[population.panel.person]),
            *(np.abs(design.matrix).mean(axis=0) for design in population.designs.values()),
            [loading @ marks for loading in structure.loadings.values()],
            structure.pairs @ marks @ marks,
            [settings.link == "log", settings.start == "fresh", settings.first_job],
            list(structure.fixed.values()),
            self._wages.signature() if self._wages else [],
        ]
        return [float(figure) for part in figures for figure in part]

    def _check_choices(self) -> None:
        panel, jobs, data = self.population.panel, self.population.jobs, self.spec.data
        if (panel.before < 0).all():
            raise InputError(
                f'Nobody is seen twice, so there are no moves. Check data.person ("{data.person}") '
                'and data.period; for a cross-section use model = "job_choice".'
            )
        if (self.job == self.job[panel.before])[panel.before >= 0].all():
            raise InputError(
                "Nobody ever changes job, so the moves say nothing about tastes. Check that the "
                "job is that of each period, or use finer jobs."
            )
        if empty := [name for j, name in enumerate(jobs.names) if j not in self.job]:
            raise InputError(
                f"Nobody who is left in the sample holds {listing(empty)}. Remove it from [jobs], "
                "or merge it with another."
            )
