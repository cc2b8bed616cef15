"""The keys of a job-choice study."""

from typing import Self

from pydantic import model_validator

from bayeswork.budgets.choice import TaxChoice
from bayeswork.core.spec import StudySpec
from bayeswork.families.labour.hours import Jobs, WorkData, check_stated_hours
from bayeswork.families.labour.keys import Opportunities, ScenarioList, Simulation, Welfare
from bayeswork.families.labour.offers import JobWages
from bayeswork.families.labour.utility import Utility


class JobChoiceSpec(StudySpec, ScenarioList):
    data: WorkData
    jobs: Jobs
    wages: JobWages
    utility: Utility = Utility()
    opportunities: Opportunities = Opportunities()
    tax: TaxChoice = TaxChoice()
    welfare: Welfare = Welfare()
    simulation: Simulation = Simulation()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        check_stated_hours(self.jobs.hours[-1], self.jobs, self.data.hours_per)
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
        self.opportunities.check_peaks(self.jobs)
        return self
