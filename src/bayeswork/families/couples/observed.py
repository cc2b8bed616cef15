"""Couples together with their choices and a first estimate of their wages."""

from functools import cached_property
from pathlib import Path

import numpy as np

from bayeswork.core.records import FromFit
from bayeswork.data.formulas import INTERCEPT
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import COUPLE, read_design
from bayeswork.errors import InputError
from bayeswork.families.couples.first_step import regress_wages
from bayeswork.families.couples.parameters import Offers, Structure
from bayeswork.families.couples.population import (
    Partner,
    about,
    has_choices,
    read_couples,
    without_jobs,
)
from bayeswork.families.couples.spec import CouplesSpec
from bayeswork.families.labour.hours import WorkData, check_hours, read_work, refuse_idle
from bayeswork.families.labour.inputs import check_offers, read_equivalence
from bayeswork.families.labour.uprating import with_uprated_wages
from bayeswork.inference.parameters import FirstStep, Values
from bayeswork.policy.groups import deciles, find_groups


class ObservedCouples:
    """The checked sample.

    These are couples x partners: `hours` as recorded, their `level` on the grid (0 is not working),
    `recorded_log_wage` (NaN if there is none), `is_unpaid` (works at a wage of 0), and
    `predicted_log_wage`, from the least-squares estimates in `wage_start`. `floor` is the least
    income above subsistence that utility counts. `rank` orders the couples whatever their rows'
    order.

    With `fit`, these are other couples than those fitted, and nothing is estimated from them. If
    they have no choices, nobody counts as working, and only the predicted baseline will do.
    """

    def __init__(
        self, spec: CouplesSpec, rows: Rows, folder: Path, fit: FromFit | None = None
    ) -> None:
        self.spec, self.rows, self.is_fitted = spec, rows, fit is None
        self.money_factor = fit.money_factor if fit else 1.0  # on the fit's money
        self.has_choices = fit is None or has_choices(spec, rows)
        all_work = fit.facts["all_work"] if fit else None
        couples = read_couples(spec, rows, folder, observed=self.has_choices, all_work=all_work)
        self.population = couples
        self.person = np.arange(len(rows))
        by_partner = zip(*map(self._read_choices, couples.partners), strict=True)
        self.hours, self.level, self.recorded_log_wage, self.is_unpaid = map(
            np.column_stack, by_partner
        )
        couples.check_tax()

        self.structure = structure = Structure(couples)
        is_two_step = any(partner.wages.is_two_step for partner in spec.partners.values())
        regression = FirstStep() if fit else regress_wages(couples, self.recorded_log_wage)
        self.first_step = regression if is_two_step else FirstStep()
        self.wage_start = {
            name: own.estimate
            for name, own in regression.estimates.items()
            if name in structure.slots
        }
        if fit:
            self.wage_start = with_uprated_wages(fit.facts["wage_start"], fit.money_factor)
        if is_two_step:
            structure.fixed |= self.wage_start
        self.parameters = [p for p in structure.parameters if p.name not in structure.fixed]
        self.predicted_log_wage = self.offers(self.wage_start).means
        check_offers(rows, self.predicted_log_wage)
        self.rank = self._ranks()
        self.sampling_design = read_design(
            rows, spec.data, self.person, usual=self.rank, unit=COUPLE
        )
        if fit:
            self.floor = float(fit.facts["floor"]) * fit.money_factor
        else:
            self.floor = find_floor(spec, self.usual_incomes)
        self.equivalence = read_equivalence(
            spec.welfare.equivalence, without_jobs(couples.households)
        )
        wage_decile = deciles(self.predicted_log_wage.mean(axis=1), couples.weights)
        self.groups = find_groups(rows, spec.report, {"wage_decile": wage_decile})

    def offers(self, values: Values) -> Offers:
        return Offers(self.population, {**self.structure.fixed, **values})

    @property
    def fitted_log_wage(self) -> np.ndarray:
        """The recorded log wages that the likelihood sees. Simulations start from all of them."""
        is_joint = [partner.wages.is_joint for partner in self.spec.partners.values()]
        return np.where(is_joint, self.recorded_log_wage, np.nan)

    @property
    def own_log_wages(self) -> np.ndarray:
        """The recorded log wage, or else the mean offer: couples x partners."""
        recorded = self.recorded_log_wage
        return np.where(np.isnan(recorded), self.predicted_log_wage, recorded)

    @cached_property
    def usual_incomes(self) -> np.ndarray:
        """Income above subsistence in every job at the mean offers: couples x levels x levels."""
        net = self.population.net_incomes(self.person, np.exp(self.predicted_log_wage))
        return net - self.spec.utility.subsistence

    @cached_property
    def recorded_income(self) -> np.ndarray:
        """Net income in the jobs that are held, at `own_log_wages`."""
        return self.income_at(np.ones(2))

    def income_at(self, factors: np.ndarray) -> np.ndarray:
        """Net income in the jobs that are held, with these factors on the partners' wages."""
        wages = list((np.exp(self.own_log_wages) * factors).T)
        return self.population.tax.net_income(
            self.population.at(self.person, list(self.hours.T), wages)
        )

    def log_consumption(self, above_subsistence: np.ndarray) -> np.ndarray:
        unit = self.spec.utility.consumption_unit
        return np.log(np.maximum(above_subsistence, self.floor) / unit)

    def signature(self) -> list[float]:
        """Figures that move with anything that the stored draws were fitted under."""
        return [
            *np.exp(self.log_consumption(self.usual_incomes)).mean(axis=0).ravel().tolist(),
            *self.structure.grid.leisure.ravel().tolist(),
            *np.abs(self.structure.design).mean(axis=0).tolist(),
            *self.structure.fixed.values(),
        ]

    def _read_choices(self, partner: Partner) -> tuple[np.ndarray, ...]:
        """One partner's hours, level, log wage, and whether she works for nothing."""
        rows, data = self.rows, partner.data if self.has_choices else WorkData(hours="0")
        is_needed = partner.spec.wages.mean if self.is_fitted else partner.spec.wages.is_joint
        has_wage = bool(data.wage and (is_needed or rows.has(data.wage)))
        with about(partner.name, rows):
            work = read_work(rows, data, with_wage=has_wage)
            is_unpaid = np.zeros(len(rows), dtype=bool)
            if has_wage and data.wage:
                is_unpaid = rows.evaluate(data.wage, "data.wage", among=work.hours > 0) == 0
            if self.is_fitted:
                _check_choices(partner, work.hours)
            elif self.has_choices and partner.all_work:
                refuse_idle(rows, work.hours == 0)
            if work.hours.any():
                check_hours(rows, data, partner.spec.jobs, work.hours, "person", "people")
        return work.hours, partner.spec.jobs.level(work.hours), work.log_wage, is_unpaid

    def _ranks(self) -> np.ndarray:
        couples = self.population
        traits = [couples.weights, *self.structure.design.T, *couples.households.fixed.values()]
        traits += [*np.nan_to_num(self.recorded_log_wage).T, *self.predicted_log_wage.T]
        return np.argsort(np.lexsort([*traits, *self.hours.T]))


def find_floor(spec: CouplesSpec, incomes: np.ndarray) -> float:
    """The least income above subsistence that counts, from those at the mean offers."""
    middling = incomes[:, incomes.shape[1] // 2, incomes.shape[2] // 2]
    return spec.utility.of_consumption.floor(float(np.median(middling)), incomes[:, 0, 0])


def _check_choices(partner: Partner, hours: np.ndarray) -> None:
    if not hours.any():
        raise InputError(
            f'data.hours: "{partner.data.hours}" is 0 for everyone. Include workers, or model the '
            'other partner alone with model = "job_choice".'
        )
    jobs, peaks = partner.spec.jobs, partner.spec.opportunities.peaks
    if partner.all_work and len(jobs.hours) == 1:
        raise InputError(
            "Everyone works, and jobs.hours has one point, so nothing is chosen. Add points, or "
            'model the other partner alone with model = "job_choice".'
        )
    has_constant = partner.all_work or INTERCEPT in partner.designs["jobs"].names
    if has_constant and len(peaks) == len(jobs.hours):
        raise InputError(
            "opportunities.peaks has a peak at every point of jobs.hours, which leaves none to "
            "measure them against. Remove one."
        )
