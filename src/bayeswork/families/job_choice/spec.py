"""The keys of a job-choice study."""

from typing import Annotated, Self

from pydantic import model_validator

from bayeswork.budgets.choice import A_SYSTEM_ALONE, TaxChoice, TaxReform
from bayeswork.errors import listing
from bayeswork.labour.hours import Jobs, WorkData
from bayeswork.labour.utility import Utility
from bayeswork.labour.wages import Wages
from bayeswork.spec import Factor, Positive, Section, StudySpec, Text


class Opportunities(Section):
    jobs: Text | dict[str, Text] = "1"
    peaks: dict[str, float] = {}


class OpportunityReform(Section):
    jobs: Factor | dict[str, Factor] = 1.0
    remove_peaks: list[str] = []
    keep_total: bool = False


class Scenario(Section):
    name: Text | None = None
    wages: Positive | dict[str, Positive] = 1.0
    other_income: Factor = 1.0
    tax: Annotated[TaxReform, A_SYSTEM_ALONE] = TaxReform()
    opportunities: OpportunityReform = OpportunityReform()


class ScenarioList(Section):
    scenario: list[Scenario] = []


class JobChoiceSpec(StudySpec, ScenarioList):
    data: WorkData
    jobs: Jobs
    wages: Wages
    utility: Utility = Utility()
    opportunities: Opportunities = Opportunities()
    tax: TaxChoice = TaxChoice()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.wages.mean and not self.data.wage:
            raise ValueError("wages.mean needs observed wages. Set data.wage, or use wages.given.")
        if self.jobs.sectors and not self.data.sector:
            raise ValueError("jobs.sectors needs each worker's sector. Set data.sector.")
        if isinstance(self.wages.given, list) and len(self.wages.given) != len(
            self.jobs.sectors or [""]
        ):
            raise ValueError(
                "A list in wages.given must follow the order of jobs.sectors. List the sectors "
                'there, or write a table: given = { public = "wage_1", private = "wage_2" }.'
            )
        peaks = list(self.opportunities.peaks.values())
        for name, hours in self.opportunities.peaks.items():
            if hours not in self.jobs.hours or peaks.count(hours) > 1:
                raise ValueError(
                    f"opportunities.peaks: '{name}' is at {hours:g} hours. Put each peak at its "
                    f"own point of jobs.hours: {listing(f'{h:g}' for h in self.jobs.hours)}."
                )
        return self
