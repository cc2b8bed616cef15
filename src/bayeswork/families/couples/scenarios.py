"""Scenarios, checked against the couples and made ready to simulate."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from bayeswork.data.changes import changed
from bayeswork.errors import InputError, suggest
from bayeswork.families.couples.audit import scales
from bayeswork.families.couples.kernels.layout import MEAN_WAGE
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.parameters import Structure
from bayeswork.families.couples.population import Couples, given_texts
from bayeswork.families.labour import elasticities
from bayeswork.families.labour.inputs import check_changes, chosen_columns
from bayeswork.families.labour.keys import Scenario
from bayeswork.families.labour.reforms import LabourReform, checked_scenarios, completed, who
from bayeswork.policy.factors import Stated
from bayeswork.policy.scenarios import Scenarios, check_names

_TRIED = 200  # couples, on whom a reform's tax system is tried before sampling


@dataclass(frozen=True)
class ChangedDesign:
    """The design under a change of covariates, and its effect on the wage equations."""

    design: np.ndarray  # as `Structure.design`
    wage_terms: dict[int, tuple[int, np.ndarray]]  # as in `labour.reforms.WageChanges`


@dataclass(frozen=True)
class CoupleReform(LabourReform):
    """A scenario, resolved against a sample of couples."""

    PLACE: ClassVar[str] = "of the {}"

    population: Couples
    covariates: ChangedDesign | None = None

    def with_job_shifts(self, structure: Structure, thetas: np.ndarray) -> np.ndarray:
        """Each theta, with the reform's changes in the log number of jobs added to its peaks."""
        thetas, removed = thetas.copy(), self.scenario.opportunities.remove_peaks
        for p, (name, partner) in enumerate(self.population.spec.partners.items()):
            peaks = partner.opportunities.peaks.items()
            hours = [h for peak, h in peaks if peak in removed or f"{name}: {peak}" in removed]
            own = thetas[:, structure.peaks(p)]
            own += self.job_shifts(own, np.isin(partner.jobs.hours, hours), self.jobs[p])
        return thetas

    def has_prices_of(self, other: "CoupleReform") -> bool:
        """Whether the two give every household the same `budget`."""
        mine, theirs = self.population.households, other.population.households
        return (
            self.population.tax is other.population.tax
            and (self.flat is None) == (other.flat is None)
            and mine.rows is theirs.rows
            and np.array_equal(self.wages, other.wages)
            and all(np.array_equal(own, theirs.fixed[name]) for name, own in mine.fixed.items())
        )


def baseline(observed: ObservedCouples) -> CoupleReform:
    """The reform that changes nothing."""
    return replace(plan(observed, Scenario(), Path()), is_today=True)


def plan_reforms(observed: ObservedCouples, tables: Scenarios, folder: Path) -> list[CoupleReform]:
    """Check the scenarios and resolve them. Their cautions go to the audit."""
    reforms = [plan(observed, scenario, folder) for scenario in checked_scenarios(tables)]
    check_names([reform.name for reform in reforms])
    some = observed.person[:: 1 + len(observed.rows) // _TRIED]
    for reform in reforms:
        # Meet any fault of the reform's tax system now rather than after sampling.
        reform.population.check_tax()
        if reform.population.tax is not observed.population.tax:
            wages = np.exp(observed.predicted_log_wage[some])
            reform.budget(reform.population.everywhere(some, wages))
    observed.rows.audit.scenario_cautions = {r.name: doubts(observed, r) for r in reforms}
    return reforms


def doubts(observed: ObservedCouples, reform: CoupleReform) -> list[str]:
    """Likely slips in a scenario. Sure ones are refused."""
    found = reform.doubts(max(scales(observed), key=lambda s: s.pay), observed.population.tax)
    for partner, factor in zip(observed.population.partners, reform.jobs, strict=True):
        if partner.all_work and factor != 1:
            found.append(
                f"Every {partner.name} in the sample works, so fewer or more jobs for them change "
                "nothing. Include couples in which they do not."
            )
    return found


def plan_elasticities(observed: ObservedCouples) -> list[CoupleReform]:
    """The rises of one percent to simulate. The first is that of both wages."""

    def net_income(reform: CoupleReform) -> np.ndarray:
        if (reform.wages == 1).all():
            return observed.recorded_income
        return observed.income_at(reform.wages)

    return elasticities.plan_rises(
        observed,
        lambda scenario: plan(observed, scenario, Path()),
        "Both wages",
        {name: f"The wage of the {name}" for name in observed.population.names},
        net_income,
    )


def plan(observed: ObservedCouples, scenario: Scenario, folder: Path) -> CoupleReform:
    """Resolve one scenario against the sample."""
    couples, key = observed.population, f"scenario '{scenario.name or ''}'"
    _check_peaks(couples, scenario.opportunities.remove_peaks, key)
    among = who(observed.rows, scenario.where, f"{key}, where")
    reformed = replace(couples, tax=scenario.tax.resolve(folder, couples.tax))
    wages = np.where(among[:, None], _by_partner(scenario.wages, couples, f"{key}, wages"), 1.0)
    covariates = None
    if scenario.covariates:
        reformed = _with_covariates(reformed, scenario.covariates, among, f"{key}, covariates")
        covariates = _changed_design(observed.structure, reformed)
        for p, partner in enumerate(reformed.partners):
            if partner.given_log_wage is not None:
                wages[:, p] *= np.exp(partner.given_log_wage - observed.predicted_log_wage[:, p])
    households = reformed.households.with_income_times(scenario.other_income)
    reformed = replace(reformed, households=households)
    jobs = _by_partner(scenario.opportunities.jobs, couples, f"{key}, jobs")
    reform = CoupleReform(
        "", "", scenario, reformed, wages, jobs, observed.floor, covariates=covariates
    )
    return completed(reform, couples.tax, key)


def _by_partner(stated: Stated, couples: Couples, key: str) -> np.ndarray:
    """One factor for both, or a table by partner; one whom it omits gets 1."""
    table = dict.fromkeys(couples.names, stated) if isinstance(stated, float | int) else stated
    for name in table:
        if name not in couples.names:
            raise InputError(f"{key}: there is no partner '{name}'. {suggest(name, couples.names)}")
    return np.array([table.get(name, 1.0) for name in couples.names])


def _check_peaks(couples: Couples, removed: list[str], key: str) -> None:
    """A peak's name alone stands for both partners', and "wife: NAME" for one's."""
    known = [
        form
        for name, partner in couples.spec.partners.items()
        for peak in partner.opportunities.peaks
        for form in (peak, f"{name}: {peak}")
    ]
    for peak in removed:
        if peak not in known:
            raise InputError(f"{key}: the study has no peak '{peak}'. {suggest(peak, set(known))}")


def _with_covariates(
    couples: Couples, changes: dict[str, str], among: np.ndarray, key: str
) -> Couples:
    """The couples with new values in the rows `among`. Refuses a change with no effect."""
    rows = couples.rows
    result = changed(rows, changes, key, among)
    first, second = (chosen_columns(rows, partner.data) for partner in couples.partners)
    chosen = (first | second) - rows.names(*given_texts(couples.spec))
    check_changes(changes, couples.tax, couples.inputs, chosen, key)
    return couples.with_rows(result)


def _changed_design(structure: Structure, couples: Couples) -> ChangedDesign:
    design = Structure(couples).design
    change, index_of = design - structure.design, structure.grid.index_of
    wage_terms = {
        structure.first_coefficient + k: (int(index_of[k]) - MEAN_WAGE, change[:, k])
        for k in np.flatnonzero((index_of >= MEAN_WAGE) & change.any(axis=0)).tolist()
    }
    return ChangedDesign(design, wage_terms)
