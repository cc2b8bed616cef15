"""Scenarios, checked against the sample and priced."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeswork.budgets.contracts import Terms
from bayeswork.core.records import Outcome
from bayeswork.core.spec import validate
from bayeswork.errors import InputError
from bayeswork.families.contract_choice.pay import Payer
from bayeswork.families.contract_choice.physicians import CONSTRAINED, Physicians
from bayeswork.families.contract_choice.spec import COST_NEUTRAL, Contract, Scenario, ScenarioList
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


class Planner:
    """For the physicians seen in the report's period."""

    def __init__(self, physicians: Physicians) -> None:
        self.physicians, spec = physicians, physicians.spec
        self.among = physicians.reported()
        self.period = physicians.periods[physicians.period[self.among[0]]]
        rows = physicians.ordered.take(self.among)
        self.payer = Payer(spec, rows, physicians.practices)
        self.groups = find_groups(rows, spec.report, {})
        self.weight = physicians.people.weight[physicians.person[self.among]]
        self._knows_constraint = (
            CONSTRAINED in physicians.tastes.chances or spec.choice.constrained is not None
        )
        self.today = self._plan(Scenario())
        self.fees_only = self._plan(Scenario(choice="none"))
        self.standard = [
            self._plan(
                Scenario.model_validate({"name": name, "against": "fee_for_service", **keys})
            )
            for name, keys in _STANDARD.items()
            if spec.mixed and (self._knows_constraint or name != "group-free")
        ]
        if self.standard and not self.standard[0].mixed.has_per_diems.any():  # type: ignore[union-attr]
            self.standard.pop()
        self.has_selection = bool(self.standard)

    @property
    def group_names(self) -> list[str]:
        return [*self.groups, *SELECTION * self.has_selection]

    def reforms(self, tables: Scenarios) -> list[Reform]:
        scenarios = validate(ScenarioList, {"scenario": list(tables)}, "A scenario").scenario
        reforms = [self._plan(scenario) for scenario in scenarios]
        for name in {reform.name for reform in reforms} & set(_STANDARD):
            raise InputError(f"'{name}' is a reform that every run has. Give yours another name.")
        check_names([reform.name for reform in reforms])
        doubts = {r.name: doubts_on_money(r.name, fees=r.scenario.fees) for r in reforms}
        self.physicians.rows.audit.scenario_cautions = doubts
        return reforms

    def references(self) -> tuple[float, dict[str, Reform]]:
        """Other income, and a linear budget with its variants, in the prices of the deflator."""
        physicians, stated = self.physicians, self.physicians.spec.elasticities
        grid, cells, terms = physicians.practices, physicians.cells, self.fees_only.fee_for_service
        services = (grid.values(cells, "billable") + grid.values(cells, "non_billable")).mean()
        usual = services * (terms.fee / self.payer.deflator).mean()
        hours = (grid.values(cells, "clinical_hours") + grid.values(cells, "other_hours")).mean()
        wage = stated.wage or usual / (7 * hours * grid.spec.weeks)
        other, one = stated.other_income or usual / 14, np.ones_like(terms.fee)
        linear = replace(
            terms,
            wage=wage * self.payer.deflator,
            salary=other * self.payer.deflator,
            weeks=grid.spec.weeks * one,
            regional_factor=one,
            ceiling=np.inf * one,
            has_per_diems=0 * one,
        )
        variants = {"reference": linear} | {
            cause: replace(linear, **{key: (1 + stated.rise) * getattr(linear, key)})
            for cause, key in (("other_income", "salary"), ("wage", "wage"), ("fee", "fee"))
        }
        return other, {k: replace(self.fees_only, fee_for_service=v) for k, v in variants.items()}

    def _plan(self, scenario: Scenario) -> Reform:
        spec, key, choice = (
            self.physicians.spec,
            f"scenario '{scenario.name or ''}'",
            scenario.choice,
        )
        offered = self.physicians.offered[self.among] if choice is None else None
        offered = np.full(len(self.among), choice != "none") if offered is None else offered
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
        description, fees = _words(scenario), self.payer.terms("fee_for_service", scenario)
        return Reform(scenario.name or description, description, scenario, fees, mixed, offered)


def _words(scenario: Scenario) -> str:
    def changes(label: str, contract: Contract) -> list[str]:
        told = ", ".join(f"{key} = {value}" for key, value in contract.stated().items())
        return [f"{label} has {told}"] if told else []

    parts = [_CHOICES[scenario.choice]] if scenario.choice else []
    if scenario.constrained is not None:
        parts.append(f"{100 * scenario.constrained:g}% are held to fee-for-service")
    parts += [f"fees are multiplied by {scenario.fees:g}"] * (scenario.fees != 1)
    parts += changes("fee-for-service", scenario.fee_for_service)
    parts += changes("the mixed contract", scenario.mixed)
    text = "; ".join(parts) or "no change"
    against = ", against fee-for-service for all" * (scenario.against != "today")
    return text[0].upper() + text[1:] + against
