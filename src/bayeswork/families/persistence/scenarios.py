"""Scenarios, checked against the sample and made ready to simulate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.budgets.choice import NEUTRAL
from bayeswork.core.spec import validate
from bayeswork.errors import InputError, listing
from bayeswork.families.labour import wording
from bayeswork.families.labour.inputs import chosen_columns
from bayeswork.families.persistence.audit import money_scale
from bayeswork.families.persistence.incomes import Incomes, Regime, reached
from bayeswork.families.persistence.observed import Observed
from bayeswork.families.persistence.panel import Panel
from bayeswork.families.persistence.population import resolve_taxes
from bayeswork.families.persistence.profiles import Cohort, read_profiles
from bayeswork.families.persistence.spec import Scenario, ScenarioList
from bayeswork.policy.factors import doubts_on_jobs, doubts_on_money
from bayeswork.policy.scenarios import Scenarios, check_names


@dataclass(frozen=True)
class Reform:
    """A scenario, resolved against the sample's periods, jobs and taxes."""

    name: str
    description: str
    scenario: Scenario
    active: np.ndarray  # by period
    regime: Regime
    openings: np.ndarray  # factors, periods x jobs
    profiles: Cohort | None

    @property
    def flat(self) -> float | str | None:
        return self.scenario.tax.flat

    def followed_on(self, panel: Panel) -> np.ndarray:
        """By person: whether they are last seen under the rules that hold after the panel's end."""
        return self.active[panel.period[panel.last]] == self.active[-1]

    def definition(self) -> dict[str, Any]:
        stated = self.scenario.model_dump(exclude={"name", "tax"})
        if stated["where"] is None:  # so that it equals the definition in a run saved without it
            del stated["where"]
        return {**stated, "tax": [tax.definition() for tax in self.regime.taxes], "flat": self.flat}


def baseline(observed: Observed) -> Reform:
    """The reform that changes nothing."""
    return _plan(observed, Scenario(), Path())


def plan_reforms(observed: Observed, tables: Scenarios, folder: Path) -> list[Reform]:
    scenarios = validate(ScenarioList, {"scenario": list(tables)}, "A scenario").scenario
    reforms = [_plan(observed, scenario, folder) for scenario in scenarios]
    check_names([reform.name for reform in reforms])
    population = observed.population
    for reform in reforms:
        if reform.regime.taxes != population.taxes:  # meet its faults now, not after sampling
            population.check_taxes(reform.regime.taxes)
            Incomes(population, observed.rough_offers).net(reform.regime)
    observed.rows.audit.scenario_cautions = {r.name: doubts(observed, r) for r in reforms}
    return reforms


def doubts(observed: Observed, reform: Reform) -> list[str]:
    """Cautions on likely slips of unit in a scenario. Certain slips are refused."""
    stated = reform.scenario
    found = doubts_on_money(reform.name, wages=stated.wages, other_income=stated.other_income)
    systems = zip(reform.regime.taxes, observed.population.taxes, strict=True)
    for after, before in dict.fromkeys(systems):
        if after is not before:
            found += money_scale(observed).doubts_on_tax(after, before)
    return [*dict.fromkeys(found), *doubts_on_jobs(stated.opportunities.jobs)]


def plan_elasticities(observed: Observed) -> list[Reform]:
    """The rises of 1% in wages and other income from which elasticities are taken."""
    if not observed.spec.wages:
        return []
    jobs = observed.population.jobs
    causes = [(Scenario(name="wages", wages=1.01), "All wages")]
    for name in jobs.sets:
        if (jobs.members(name, "jobs.sets") & jobs.paid).any():
            causes.append((Scenario(name=f"wages[{name}]", wages={name: 1.01}), f"Wages in {name}"))
    if set(observed.spec.data.household) - {"children", "side_earnings"}:
        causes.append((Scenario(name="other_income", other_income=1.01), "Other income"))
    return [replace(_plan(observed, cause, Path()), description=label) for cause, label in causes]


def _plan(observed: Observed, scenario: Scenario, folder: Path) -> Reform:
    population, key = observed.population, f"scenario '{scenario.name or ''}'"
    panel, active = population.panel, _active(observed, scenario, key)
    money = scenario.model_fields_set & {"wages", "other_income", "tax"}
    if money and not observed.spec.wages:
        raise InputError(
            f"{key} changes {listing(sorted(money))}, but the model has job constants only. Add "
            "[wages] to the study and run it again, or change opportunities."
        )
    if scenario.first_job == "predicted" and observed.spec.persistence.nearness:
        raise InputError(
            f'{key}: first_job = "predicted" does not hold under nearness. Remove it, so that '
            "people start from the jobs they were seen in."
        )

    def by_job(stated: float | Mapping[str, float], what: str) -> np.ndarray:
        factors = [
            1.0 if f is None else f for f in population.jobs.by_job(stated, f"{key}, {what}")
        ]
        return np.where(active[:, None], factors, 1.0)

    regime = Regime(
        taxes=resolve_taxes(scenario.tax, panel, folder, population.taxes, active),
        flat=active & (scenario.tax.flat is not None),
        other_income=np.where(active, scenario.other_income, 1.0),
        wages=by_job(scenario.wages, "wages"),
        where=scenario.where,
    )
    if scenario.where:
        _check_where(observed, scenario.where, active, f"{key}, where")
    openings = by_job(scenario.opportunities.jobs, "jobs")
    if not openings.any(axis=1).all():
        raise InputError(f"{key} closes every job. Leave one open.")
    whose = f" for those with {scenario.where}" if scenario.where else ""
    description = wording.sentence(
        [
            *(part + whose for part in wording.factors("wages", scenario.wages)),
            *wording.factors("other incomes", scenario.other_income),
            *wording.factors("job openings", scenario.opportunities.jobs),
            *wording.taxes(zip(population.taxes, regime.taxes, strict=True), scenario.tax.flat),
        ]
    )
    if scenario.periods:
        description += f", in {listing(sorted(set(scenario.periods)))}"
    if scenario.first_job == "predicted":
        description += ", with first jobs predicted too"
    profiles = read_profiles(observed, scenario.profiles, key) if scenario.profiles else None
    name = scenario.name or description
    return Reform(name, description, scenario, active, regime, openings, profiles)


def _check_where(observed: Observed, where: str, active: np.ndarray, key: str) -> None:
    rows, population = observed.rows, observed.population
    for name in sorted(rows.names(where) & chosen_columns(rows, observed.spec.data)):
        raise InputError(
            f"{key} reads column '{name}', which records the job that was chosen, and the reform "
            "may change that. Remove it; to change the wages of some jobs, give a table by job."
        )
    if not (reached(population, where, key) & active[population.panel.period]).any():
        raise InputError(f'{key}: "{where}" holds for nobody while the reform lasts. Widen it.')


def _active(observed: Observed, scenario: Scenario, key: str) -> np.ndarray:
    """By period: whether the scenario is in force."""
    panel = observed.population.panel
    if unknown := sorted(set(scenario.periods or ()) - set(panel.periods.tolist())):
        raise InputError(
            f"{key}: the data have no period {listing(unknown)}. Choose from "
            f"{listing(panel.periods, 30)}; a reform in the last period carries on after it."
        )
    active = np.isin(panel.periods, scenario.periods or panel.periods)
    responds = active[panel.period] & ((panel.before >= 0) | (scenario.first_job == "predicted"))
    if not responds.any():
        raise InputError(
            f"{key} covers first rows only, which come before any reform. Add a later period, or "
            'set first_job = "predicted".'
        )
    if scenario.tax.flat == NEUTRAL and not responds[panel.last].any():
        raise InputError(f"{key}: revenue is balanced in each person's last period. Include it.")
    return active
