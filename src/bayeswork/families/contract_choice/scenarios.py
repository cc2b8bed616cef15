"""Scenarios, checked against the sample and priced."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayeswork.budgets.contracts import Terms
from bayeswork.core.records import Outcome
from bayeswork.core.spec import validate
from bayeswork.errors import InputError
from bayeswork.families.contract_choice.observed import Observed
from bayeswork.families.contract_choice.pay import Payer
from bayeswork.families.contract_choice.physicians import CONSTRAINED
from bayeswork.families.contract_choice.spec import (
    COST_NEUTRAL,
    PRACTICE,
    Contract,
    Scenario,
    ScenarioList,
)
from bayeswork.policy.factors import doubts_on_money
from bayeswork.policy.groups import find_groups
from bayeswork.policy.scenarios import Scenarios, check_names

SELECTION = ["selection=mixed", "selection=fee_for_service"]
CAUSES = {
    "other_income": "Other income",
    "wage": "Hourly wage",
    "wage_compensated": "Hourly wage, compensated",
    "fee": "Fees",
    "fee_compensated": "Fees, compensated",
}
OUTCOMES = {
    "hours": Outcome(label="Hours a week", unit="number", headline=True, phrase="hours a week"),
    "clinical_hours": Outcome(label="Clinical hours", unit="number", headline=True),
    "other_hours": Outcome(label="Other hours", unit="number", headline=True),
    "services": Outcome(label="Services", unit="money", headline=True, phrase="services a year"),
    "billable": Outcome(label="Billable services", unit="money"),
    "non_billable": Outcome(label="Non-billable services", unit="money"),
    "intensity": Outcome(label="Services a clinical hour", unit="number", headline=True),
    "take_up": Outcome(
        label="On the mixed contract", unit="share", headline=True, phrase="take-up"
    ),
    "cost": Outcome(
        label="Cost a physician", unit="money", headline=True, phrase="cost a physician"
    ),
    "income": Outcome(label="Income", unit="money"),
    "total_cost": Outcome(label="Cost, added up over the sample", unit="money"),
    "per_diem": Outcome(label="Per diem, in the period's prices", unit="money"),
}
_CHOICES = {
    "none": "everyone is paid fee-for-service",
    "group": "the mixed contract is open to those whose department agrees",
    "individual": "each physician chooses a contract freely",
    "mandatory": "everyone is on the mixed contract",
}
_STANDARD: dict[str, dict[str, Any]] = {
    "group-free": {"choice": "group"},
    "individually free": {"choice": "individual"},
    "mandatory": {"choice": "mandatory"},
    "mandatory, cost-neutral": {"choice": "mandatory", "mixed": {"per_diem": COST_NEUTRAL}},
}


@dataclass(frozen=True)
class Reform:
    name: str
    description: str
    scenario: Scenario
    fee_for_service: Terms
    mixed: Terms | None
    offered: np.ndarray  # by row

    @property
    def is_neutral(self) -> bool:
        return self.scenario.mixed.per_diem == COST_NEUTRAL


class LinearBudgets(NamedTuple):
    """The budgets behind the elasticities. Money is in the prices of the deflator."""

    wage: float
    other_income: float
    reforms: dict[str, Reform]  # the reference, then a rise in each cause


class Planner:
    """The groups and reforms that are simulated, for the physicians in the report's period."""

    def __init__(self, observed: Observed) -> None:
        self.observed = observed
        spec = observed.spec
        self.reported = observed.reported()
        self.period = observed.periods[observed.period[self.reported[0]]]
        rows = observed.ordered.take(self.reported)
        self.payer = Payer(spec, rows, observed.practices)
        self.groups = find_groups(rows, spec.report, {})
        self.weight = observed.people.weight[observed.person[self.reported]]
        self._knows_constraint = (
            CONSTRAINED in observed.tastes.probabilities or spec.choice.constrained is not None
        )
        self.today = self._plan(Scenario())
        self.fees_only = self._plan(Scenario(choice="none"))
        self.standard = self._standard_reforms() if spec.mixed else []
        self.has_selection = bool(self.standard)

    @property
    def group_names(self) -> list[str]:
        return [*self.groups, *SELECTION] if self.has_selection else list(self.groups)

    def reforms(self, tables: Scenarios) -> list[Reform]:
        scenarios = validate(ScenarioList, {"scenario": list(tables)}, "A scenario").scenario
        reforms = [self._plan(scenario) for scenario in scenarios]
        for reform in reforms:
            if reform.name in _STANDARD:
                raise InputError(
                    f"'{reform.name}' is a reform that every run has. Give yours another name."
                )
        check_names([reform.name for reform in reforms])
        doubts = {r.name: doubts_on_money(r.name, fees=r.scenario.fees) for r in reforms}
        self.observed.rows.audit.scenario_cautions = doubts
        return reforms

    def linear_budgets(self) -> LinearBudgets:
        """A budget of full fees, a wage and other income, and the same with a rise in each."""
        stated = self.observed.spec.elasticities
        grid, deflator = self.observed.practices, self.payer.deflator
        terms = self.fees_only.fee_for_service
        seen = {name: grid.values(self.observed.ranks, name) for name in PRACTICE}
        services = (seen["billable"] + seen["non_billable"]).mean()
        hours = (seen["clinical_hours"] + seen["other_hours"]).mean()
        usual_fees = services * (terms.fee / deflator).mean()
        # Unless stated, wages are a seventh of the usual fees, and other income a fourteenth.
        wage = stated.wage or usual_fees / (7 * hours * grid.spec.weeks)
        other_income = stated.other_income or usual_fees / 14
        ones = np.ones_like(terms.fee)
        linear = replace(
            terms,
            wage=wage * deflator,
            salary=other_income * deflator,
            weeks=grid.spec.weeks * ones,
            regional_factor=ones,
            ceiling=np.full_like(ones, np.inf),
            has_per_diems=np.zeros_like(ones),
        )
        factor = 1 + stated.rise
        budgets = {
            "reference": linear,
            "other_income": replace(linear, salary=factor * linear.salary),
            "wage": replace(linear, wage=factor * linear.wage),
            "fee": replace(linear, fee=factor * linear.fee),
        }
        reforms = {
            name: replace(self.fees_only, fee_for_service=terms) for name, terms in budgets.items()
        }
        return LinearBudgets(linear.wage[0, 0] / deflator[0, 0], other_income, reforms)

    def _standard_reforms(self) -> list[Reform]:
        """Those of the paper's reforms that this study can simulate."""
        reforms = []
        for name, keys in _STANDARD.items():
            if name != "group-free" or self._knows_constraint:
                scenario = {"name": name, "against": "fee_for_service", **keys}
                reforms.append(self._plan(Scenario.model_validate(scenario)))
        mixed = reforms[0].mixed
        assert mixed is not None
        if not mixed.has_per_diems.any():
            return [reform for reform in reforms if not reform.is_neutral]
        return reforms

    def _plan(self, scenario: Scenario) -> Reform:
        spec, choice = self.observed.spec, scenario.choice
        key = f"scenario '{scenario.name or ''}'"
        if choice is None:
            offered = self.observed.offered[self.reported]
        else:
            offered = np.full(len(self.reported), choice != "none")
        if offered.any() and not spec.mixed and not scenario.mixed.stated():
            raise InputError(f"{key}: there is no mixed contract. Give its terms under mixed.")
        if scenario.mixed.stated() and not offered.any():
            raise InputError(
                f"{key}: the mixed contract is on offer to nobody in {self.period}, so changing "
                'it would do nothing. Set choice to "group", "individual" or "mandatory".'
            )
        if choice == "group" and scenario.constrained is None and not self._knows_constraint:
            raise InputError(
                f"{key}: the data cannot tell how many a department would hold back. State it, "
                'as in constrained = 0.45, or use choice = "individual".'
            )
        if scenario.constrained is not None and (
            choice not in (None, "group") or not offered.any()
        ):
            raise InputError(f'{key}: constrained applies only where choice = "group". Remove it.')
        if scenario.fee_for_service.per_diem == COST_NEUTRAL:
            raise InputError(f"{key}: only the mixed contract's per diem can be solved for.")
        mixed = self.payer.terms("mixed", scenario) if offered.any() else None
        fees = self.payer.terms("fee_for_service", scenario)
        description = _describe(scenario)
        return Reform(scenario.name or description, description, scenario, fees, mixed, offered)


def _describe(scenario: Scenario) -> str:
    def changes(label: str, contract: Contract) -> list[str]:
        listed = ", ".join(f"{key} = {value}" for key, value in contract.stated().items())
        return [f"{label} has {listed}"] if listed else []

    parts = [_CHOICES[scenario.choice]] if scenario.choice else []
    if scenario.constrained is not None:
        parts.append(f"{100 * scenario.constrained:g}% are held to fee-for-service")
    if scenario.fees != 1:
        parts.append(f"fees are multiplied by {scenario.fees:g}")
    parts += changes("fee-for-service", scenario.fee_for_service)
    parts += changes("the mixed contract", scenario.mixed)
    text = "; ".join(parts) or "no change"
    if scenario.against != "today":
        text += ", against fee-for-service for all"
    return text[0].upper() + text[1:]
