"""A population together with its choices and a first estimate of its wages."""

from functools import partial
from pathlib import Path

import numpy as np

from bayeswork.core.records import FromFit
from bayeswork.data.formulas import INTERCEPT
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import read_design
from bayeswork.data.sources import read_rows
from bayeswork.errors import InputError, listing
from bayeswork.families.job_choice.parameters import Structure
from bayeswork.families.job_choice.population import read_population
from bayeswork.families.job_choice.spec import JobChoiceSpec
from bayeswork.families.labour.hours import WorkData, check_hours, read_work, refuse_idle
from bayeswork.families.labour.inputs import check_offers, read_equivalence
from bayeswork.families.labour.offers import HOURS_ERROR, fit_error_shape
from bayeswork.families.labour.uprating import with_uprated_wages
from bayeswork.families.labour.wages import first_step
from bayeswork.inference.parameters import FirstStep
from bayeswork.policy.groups import deciles, find_groups


class Observed:
    """The checked sample.

    By person: `hours` as recorded, their `level` on the grid (0 is not working), and the `sector`
    (-1 is not working). `predicted_log_wage` is people x sectors, from the least-squares estimates
    in `wage_start`. `floor` is the least income above subsistence that utility counts.

    With `fit`, these are other people than those fitted, and nothing is estimated from them. If
    they have no choices, nobody counts as working, and only the predicted baseline will do.
    """

    def __init__(
        self, spec: JobChoiceSpec, rows: Rows, folder: Path, fit: FromFit | None = None
    ) -> None:
        self.spec, self.rows = spec, rows
        self.money_factor = fit.money_factor if fit else 1.0  # on the fit's money
        self.has_choices = has_choices = fit is None or rows.has(spec.data.hours)
        population = read_population(spec, rows, folder, observed=has_choices, fit=fit)
        self.population = population
        has_wage = spec.wages.is_joint or bool(spec.data.wage and rows.has(spec.data.wage))
        has_wage = has_wage and has_choices
        recorded = spec.data if has_choices else WorkData(hours="0")
        work = read_work(rows, recorded, with_wage=has_wage)
        self.hours, self.recorded_log_wage = work.hours, work.log_wage
        self.recorded_wage = np.exp(work.log_wage)
        self.is_unpaid = np.zeros(len(rows), dtype=bool)  # works, at a recorded wage of 0
        if has_wage and spec.data.wage:
            self.is_unpaid = rows.evaluate(spec.data.wage, "data.wage", among=work.hours > 0) == 0
        # As the likelihood sees it; simulations start from the recorded one under any method.
        self.log_wage = work.log_wage if spec.wages.is_joint else np.full(len(rows), np.nan)
        self.level = spec.jobs.level(work.hours)
        self.sector = work.sector_index(population.sectors)
        if fit is None:
            self._check_choices()
        elif has_choices:
            self._check_choices_were_fitted(work.sector)
        population.check_tax()

        self.structure = structure = Structure(population)
        self.first_step = FirstStep()
        if fit:
            self.wage_start = with_uprated_wages(fit.facts["wage_start"], fit.money_factor)
        else:
            regression = self._regress_wages(folder)
            self.wage_start = {
                name: regression.estimates[name].estimate
                for name in structure.names
                if name in regression.estimates
            }
            if spec.wages.is_two_step:
                self.first_step = regression
        if spec.wages.is_two_step:
            structure.fixed |= self.wage_start
        self.parameters = [p for p in structure.parameters if p.name not in structure.fixed]
        self.predicted_log_wage = structure.offers(self.wage_start)[0]
        check_offers(rows, self.predicted_log_wage)
        self.sampling_design = read_design(
            rows, spec.data, np.arange(len(rows)), usual=self._ranks()
        )
        if fit:
            self.floor = float(fit.facts["floor"]) * fit.money_factor
        else:
            self.floor = population.floor(self.predicted_log_wage)
        self.equivalence = read_equivalence(spec.welfare.equivalence, population.households)
        wage_decile = deciles(self.predicted_log_wage.mean(axis=1), population.weights)
        self.groups = find_groups(rows, spec.report, {"wage_decile": wage_decile})

    @property
    def misreports(self) -> bool:
        return HOURS_ERROR in self.structure.names

    @property
    def recorded_job(self) -> np.ndarray:
        return self.job(self.sector, self.level)

    def job(self, sector: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The number of a job among all jobs; 0 is not working."""
        return np.where(level > 0, sector * len(self.spec.jobs.hours) + level, 0)

    def implied_log_wages(self) -> np.ndarray:
        """The log wage if each level of hours is the true one: people x levels of work."""
        grid = self.spec.jobs.grid
        is_reported = self.level[:, None] == np.arange(1, len(grid))
        ratio = np.where(
            is_reported | (self.level == 0)[:, None], 1, self.hours[:, None] / grid[1:]
        )
        return self.log_wage[:, None] + np.log(ratio)

    def own_log_wages(self) -> np.ndarray:
        """The recorded log wage, or else the mean offer: people x sectors."""
        log_wages = self.predicted_log_wage.copy()
        seen = ~np.isnan(self.recorded_log_wage)
        log_wages[seen, self.sector[seen]] = self.recorded_log_wage[seen]
        return log_wages

    def recorded_jobs(self) -> tuple[np.ndarray, ...]:
        """Everyone's number, level, sector, wage and hours: the arguments of `Population.at`."""
        person = np.arange(len(self.rows))
        sector = np.maximum(self.sector, 0)
        wage = np.exp(self.own_log_wages()[person, sector])
        return person, self.level, sector, wage, self.hours

    def consumption(self, above_subsistence: np.ndarray) -> np.ndarray:
        """Consumption as the kernels take it: log c under Box-Cox utility, and otherwise c."""
        utility = self.spec.utility
        consumption = np.maximum(above_subsistence, self.floor) / utility.consumption_unit
        return np.log(consumption) if utility.is_box_cox else consumption

    def signature(self) -> list[float]:
        """Figures that move with anything that the stored draws were fitted under."""
        population, unit = self.population, self.spec.utility.consumption_unit
        income = population.above_subsistence(population.everywhere(self.predicted_log_wage))
        return [
            *(np.maximum(income, self.floor).mean(axis=0).ravel() / unit).tolist(),
            *self.spec.jobs.leisure.tolist(),
            *np.abs(self.structure.design).mean(axis=0).tolist(),
            *self.structure.fixed.values(),
        ]

    def _regress_wages(self, folder: Path) -> FirstStep:
        spec = self.spec
        if not spec.wages.mean:
            return FirstStep()
        read = partial(read_rows, spec, folder=folder)
        fit_shape = fit_error_shape if spec.wages.is_skewed else None
        sectors = self.population.sectors
        return first_step(spec.wages, spec.data, sectors, self.rows, read, fit_shape)

    def _ranks(self) -> np.ndarray:
        """A number for each person that does not depend on the order of the rows."""
        population = self.population
        wage = np.nan_to_num(self.recorded_log_wage)
        traits = [*self.structure.design.T, *population.households.fixed.values()]
        traits += [*self.predicted_log_wage.T, self.sector, self.hours, wage]
        return np.argsort(np.lexsort([population.weights, *traits]))

    def _check_choices(self) -> None:
        data = self.spec.data
        if not self.level.any():
            raise InputError(f'data.hours: "{data.hours}" is 0 for everyone. Include workers.')
        for j, sector in enumerate(self.population.sectors):
            if not (self.sector == j).any():
                raise InputError(
                    f"Nobody who is left in the sample works in sector '{sector}'. Remove it "
                    "from jobs.sectors, or merge it with another."
                )
        has_constant = any(INTERCEPT in d.names for d in self.population.availability)
        if len(self.spec.opportunities.peaks) == len(self.spec.jobs.hours) and (
            has_constant or self.population.all_work
        ):
            raise InputError(
                "opportunities.peaks has a peak at every point of jobs.hours, which leaves none "
                "to measure them against. Remove one."
            )
        check_hours(self.rows, data, self.spec.jobs, self.hours, "person", "people")

    def _check_choices_were_fitted(self, sector_labels: np.ndarray) -> None:
        """Refuse a population's choices that the fitted model does not offer."""
        works, population = self.level > 0, self.population
        self.rows.refuse(
            works & (self.sector < 0),
            "data.sector is a sector that the fit never saw",
            f"Recode it as one of {listing(population.sectors)}.",
            sector_labels,
        )
        refuse_idle(self.rows, ~works & population.all_work)
        if works.any():
            check_hours(self.rows, self.spec.data, self.spec.jobs, self.hours, "person", "people")
