"""The keys of a contract choice study."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bayeswork.core.spec import (
    LABELLED,
    Factor,
    Positive,
    Reporting,
    Section,
    StudySpec,
    Synth,
    Text,
)
from bayeswork.families.logit.correlations import Correlated, LkjEta, check_correlated
from bayeswork.families.logit.people import PeopleData
from bayeswork.policy.factors import Multiplier

PRACTICE = ("clinical_hours", "other_hours", "billable", "non_billable")
VARIABLES = ("other_hours", "leisure", "billable", "non_billable", "income")
COST_NEUTRAL = "cost_neutral"
Variable = Literal["other_hours", "leisure", "billable", "non_billable", "income"]
Choice = Literal["none", "group", "individual", "mandatory"]
Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[Text | dict[str, float], LABELLED]  # an expression, or a table by period


def _rising(levels: list[float]) -> list[float]:
    if any(later <= earlier for earlier, later in pairwise(levels)):
        raise ValueError("Give the levels in rising order, each once.")
    return levels


Levels = Annotated[list[Factor], Field(min_length=1, max_length=12), AfterValidator(_rising)]


class PracticeData(PeopleData):
    person: Text
    period: Text
    clinical_hours: Text
    other_hours: Text
    billable: Text
    non_billable: Text
    mixed: Text | None = None
    offered: Text | None = None
    other_income: Amount = "0"
    deflator: Amount = "1"


class Grid(Section):
    clinical_hours: Levels
    other_hours: Levels
    billable: Levels
    non_billable: Levels
    infeasible: Text | None = None
    only_chosen: bool = False
    time_budget: Positive = 168
    weeks: float = Field(45, gt=0, le=53)

    @model_validator(mode="after")
    def _fits_in_the_week(self) -> Self:
        if self.clinical_hours[-1] + self.other_hours[-1] >= self.time_budget:
            raise ValueError("The most hours fill the time_budget. Give hours a week.")
        return self


class Contract(Section):
    fee: Amount = "1"
    per_diem: Amount = "0"
    per_diem_hours: Amount = "3.5"
    per_diem_cap: Amount = "28"
    billable_rate: Amount = "1"
    non_billable_rate: Amount = "0"
    wage: Amount = "0"
    salary: Amount = "0"
    weeks: Amount | None = None
    regional_factor: Amount = "1"
    ceiling: Amount | None = None
    ceiling_cut: Amount = "0.75"


class ContractChoice(Section):
    constrained: Share | None = None
    recording: Literal["thinning", "lower_bound", "exact"] = "thinning"


class QuadraticUtility(Section):
    covariates: Text = "1"
    random: list[Variable] = []
    omit: list[Text] = []
    money_unit: Positive = 1000
    increasing: bool = False
    correlated: Correlated = False
    lkj_eta: LkjEta = 1

    _check_correlated = model_validator(mode="after")(check_correlated)

    @model_validator(mode="after")
    def _nobody_dislikes_income(self) -> Self:
        if self.increasing and "income" in self.random:
            raise ValueError(
                "A normal taste for income is negative for some. Remove \"income\" from 'random', "
                "or remove 'increasing'."
            )
        return self


class Reference(Section):
    wage: Positive | None = None
    other_income: Positive | None = None
    rise: Positive = 0.5


class ContractReporting(Reporting):
    draws: int = Field(500, ge=1)
    period: Text | None = None


class Scenario(Section):
    name: Text | None = None
    choice: Choice | None = None
    constrained: Share | None = None
    fees: Multiplier = 1
    fee_for_service: Contract = Contract()
    mixed: Contract = Contract()
    against: Literal["today", "fee_for_service"] = "today"


class ScenarioList(Section):
    scenario: list[Scenario] = []


class PracticeSynth(Synth):
    periods: list[int] = []
    by_period: dict[str, Text] = {}
    seen: Text | None = None


class ContractSpec(StudySpec, ScenarioList):
    data: PracticeData
    grid: Grid
    fee_for_service: Contract = Contract()
    mixed: Contract | None = None
    choice: ContractChoice = ContractChoice()
    utility: QuadraticUtility = QuadraticUtility()
    elasticities: Reference = Reference()
    report: ContractReporting = ContractReporting()
    synth: PracticeSynth = PracticeSynth()

    @model_validator(mode="after")
    def _describes_what_is_seen(self) -> Self:
        if (self.data.mixed or self.data.offered) and not (self.mixed and self.data.mixed):
            raise ValueError(
                "Where the mixed contract is on offer, give its terms under [mixed], and who is "
                "on it as data.mixed."
            )
        if COST_NEUTRAL in (self.fee_for_service.per_diem, self.mixed and self.mixed.per_diem):
            raise ValueError(f'per_diem = "{COST_NEUTRAL}" is for a scenario. Give an amount.')
        return self
