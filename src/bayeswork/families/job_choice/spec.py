"""The keys of a job-choice study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bayeswork.budgets.choice import FUNCTION, NO_TAX, TaxChoice, load_schedule
from bayeswork.errors import listing
from bayeswork.labour.hours import Jobs, WorkData
from bayeswork.labour.utility import Utility
from bayeswork.labour.wages import Wages
from bayeswork.protocol import Files
from bayeswork.spec import Positive, Section, StudySpec, Text

Factor = Annotated[float, Field(ge=0)]


class Opportunities(Section):
    jobs: Text | dict[str, Text] = "1"
    peaks: dict[str, float] = {}


class TaxReform(TaxChoice):
    flat: float | Literal["revenue_neutral"] | None = None

    @field_validator("flat", mode="before")
    @classmethod
    def _is_a_fraction(cls, rate: Any) -> Any:
        is_rate = isinstance(rate, int | float) and not isinstance(rate, bool) and -1 <= rate <= 1
        if not is_rate and rate != "revenue_neutral":
            raise ValueError('Give a fraction, such as 0.28 for 28%, or "revenue_neutral".')
        return rate


class OpportunityReform(Section):
    jobs: Factor | dict[str, Factor] = 1.0
    remove_peaks: list[str] = []
    keep_total: bool = False


class Scenario(Section):
    name: Text | None = None
    wages: Positive | dict[str, Positive] = 1.0
    other_income: Factor = 1.0
    tax: TaxReform = TaxReform()
    opportunities: OpportunityReform = OpportunityReform()

    @field_validator("tax", mode="before")
    @classmethod
    def _a_system_alone(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"system": value}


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


def relocate(values: dict[str, Any], folder: Path, files: Files) -> None:
    if "file" in values["wages"]:
        values["wages"]["file"] = files.data(values["wages"]["file"])
    for holder in (values, *values.get("scenario", [])):
        system = holder.get("tax", {}).get("system")
        if callable(system):
            holder["tax"]["system"] = FUNCTION
        elif system not in (None, NO_TAX, FUNCTION):  # a shipped one too: it may be corrected later
            schedule = load_schedule(system, folder).stated()
            holder["tax"]["system"] = files.copy(Path(system).stem, schedule)
