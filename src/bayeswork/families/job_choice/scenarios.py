"""Scenarios, checked against the sample and made ready to simulate."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bayeswork.errors import InputError, suggest
from bayeswork.families.job_choice.audit import scale
from bayeswork.families.job_choice.covariates import (
    ChangedCovariates,
    changed_covariates,
    changed_population,
)
from bayeswork.families.job_choice.kernels import layout as lay
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.parameters import Structure
from bayeswork.families.job_choice.population import Population
from bayeswork.families.labour import elasticities
from bayeswork.families.labour.keys import Scenario
from bayeswork.families.labour.reforms import NET, LabourReform, checked_scenarios, completed, who
from bayeswork.families.labour.sectors import by_sector
from bayeswork.policy.scenarios import Scenarios, check_names


@dataclass(frozen=True)
class Reform(LabourReform):
    """A scenario, resolved against a job-choice sample."""

    population: Population
    covariates: ChangedCovariates | None = None

    def amounts(
        self,
        person: np.ndarray,
        level: np.ndarray,
        sector: np.ndarray,
        wage: np.ndarray,
        hours: np.ndarray | None = None,
    ) -> np.ndarray:
        """The amounts EARNINGS to LEVIED in given jobs, before any flat tax.

        `wage` is what the job pays today. The result is amounts x the arguments' common shape.
        """
        wage = wage * self.wages[person, sector]
        households = self.population.at(person, level, sector, wage, hours)
        net, taxed = self.budget(households)
        earnings = households.value("earnings")
        return self.accounts(person, earnings, households.total(), net, taxed)

    def applied_to(self, layout: lay.Layout, person: np.ndarray) -> lay.Layout:
        """A layout of these people, with the reform's covariates."""
        if self.covariates is None:
            return layout
        terms = np.vstack([self.covariates.terms, layout.terms[len(self.covariates.terms) :]])
        design = lay.by_lane(self.covariates.design[person], layout.people)
        return layout._replace(terms=terms, design=design)

    def with_job_shifts(self, structure: Structure, thetas: np.ndarray) -> np.ndarray:
        """Each theta, followed by the reform's changes in the log number of jobs.

        The result is draws x (entries of theta + sectors * levels of work).
        """
        spec, change = self.population.spec, self.scenario.opportunities
        peaks = np.zeros((len(thetas), len(self.jobs), len(spec.jobs.hours)))
        for k, (kind, sector, level) in enumerate(structure.terms):
            if kind == lay.PEAK:
                peaks[:, sector, level - 1] = thetas[:, k]
        removed = [spec.opportunities.peaks[name] for name in change.remove_peaks]
        shifts = self.job_shifts(peaks, np.isin(spec.jobs.hours, removed), self.jobs[:, None])
        return np.column_stack([thetas, shifts.reshape(len(thetas), -1)])


def baseline(observed: Observed) -> Reform:
    """The reform that changes nothing."""
    return replace(plan(observed, Scenario(), Path()), is_today=True)


def plan_reforms(observed: Observed, tables: Scenarios, folder: Path) -> list[Reform]:
    """Check the scenarios and resolve them. Their cautions go to the audit."""
    reforms = [plan(observed, scenario, folder) for scenario in checked_scenarios(tables)]
    check_names([reform.name for reform in reforms])
    for reform in reforms:
        # Meet any fault of the reform's tax system now rather than after sampling.
        reform.population.check_tax()
        reform.budget(reform.population.everywhere(observed.predicted_log_wage))
    observed.rows.audit.scenario_cautions = {r.name: doubts(observed, r) for r in reforms}
    return reforms


def doubts(observed: Observed, reform: Reform) -> list[str]:
    """Likely slips of unit in a scenario. Sure ones are refused."""
    return reform.doubts(scale(observed), observed.population.tax)


def plan(observed: Observed, scenario: Scenario, folder: Path) -> Reform:
    """Resolve one scenario against the sample."""
    population = observed.population
    key = f"scenario '{scenario.name or ''}'"
    peaks = observed.spec.opportunities.peaks
    for peak in scenario.opportunities.remove_peaks:
        if peak not in peaks:
            raise InputError(f"{key}: the study has no peak '{peak}'. {suggest(peak, peaks)}")
    among = who(observed.rows, scenario.where, f"{key}, where")
    reformed = replace(population, tax=scenario.tax.resolve(folder, population.tax))
    factors = by_sector(scenario.wages, population.sectors, f"{key}, wages", 1.0)
    wages = np.where(among[:, None], factors, 1.0)
    covariates = None
    if scenario.covariates:
        reformed = changed_population(reformed, scenario.covariates, among, f"{key}, covariates")
        covariates = changed_covariates(observed.structure, reformed)
        if reformed.given_log_wages is not None:
            wages *= np.exp(reformed.given_log_wages - observed.predicted_log_wage)
    households = reformed.households.with_income_times(scenario.other_income)
    reformed = replace(reformed, households=households)
    jobs = by_sector(scenario.opportunities.jobs, population.sectors, f"{key}, jobs", 1.0)
    reform = Reform(
        "", "", scenario, reformed, wages, np.array(jobs), observed.floor, covariates=covariates
    )
    return completed(reform, population.tax, key)


def plan_elasticities(observed: Observed) -> list[Reform]:
    """The rises of one percent to simulate. The first is that of all wages."""
    sectors, jobs = observed.population.sectors, observed.recorded_jobs()
    places = {name: f"Wages in the {name} sector" for name in sectors if len(sectors) > 1}
    return elasticities.plan_rises(
        observed,
        lambda scenario: plan(observed, scenario, Path()),
        "All wages" if places else "Wages",
        places,
        lambda reform: reform.amounts(*jobs)[NET],
    )
