"""The keys of a persistence study."""

from itertools import chain
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bayeswork.budgets.choice import A_SYSTEM_ALONE, AS_SYSTEM, TaxChoice, TaxReform
from bayeswork.budgets.engines.function import NetIncome
from bayeswork.budgets.engines.spec import EngineChoice
from bayeswork.budgets.households import SIDE_EARNINGS
from bayeswork.core.spec import LABELLED, Positive, Section, StudySpec, Synth, Text
from bayeswork.families.labour.hours import Jobs, LabourData, check_stated_hours
from bayeswork.families.labour.utility import Utility
from bayeswork.families.labour.wages import Wages
from bayeswork.policy.factors import Multiplier, PositiveMultiplier

Names = Annotated[list[Text], Field(min_length=1)]
Hours = Annotated[float, Field(ge=0)]
_PeriodSystem = Annotated[str | EngineChoice, AS_SYSTEM]
SystemByPeriod = Annotated[
    str | EngineChoice | NetIncome | dict[str, _PeriodSystem] | None, LABELLED, AS_SYSTEM
]
Cell = int | float | bool | str


class PanelData(LabourData):
    person: Text
    period: Text
    job: Text | None = None
    frequency: Text | None = None
    side_earnings: Text | None = None
    deflator: Annotated[Text | dict[str, Positive] | None, LABELLED] = None

    @property
    def household(self) -> dict[str, str]:
        side = {SIDE_EARNINGS: self.side_earnings} if self.side_earnings else {}
        return super().household | side

    @property
    def choice(self) -> list[str | None]:
        return [*super().choice, self.job]


class PanelJobs(Section):
    names: Names | None = None
    hours: Annotated[
        list[float] | dict[str, Annotated[Hours | dict[str, Hours], LABELLED]] | None, LABELLED
    ] = None
    edges: list[float] | None = None
    sectors: Names | None = None
    time_budget: Positive = 4380
    sets: dict[str, Names] = {}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.grid is None and self.edges is not None:
            raise ValueError("'edges' needs hours to be a list. Remove it.")
        if self.names and len(set(self.names)) < len(self.names):
            raise ValueError("List each job in 'names' once.")
        return self

    @property
    def grid(self) -> Jobs | None:
        if not isinstance(self.hours, list):
            return None
        return Jobs(**self.model_dump(include={"hours", "edges", "sectors", "time_budget"}))


class PanelWages(Wages):
    fit: Literal["two_step"] = "two_step"
    by_period: bool = True

    @field_validator("fit", mode="before")
    @classmethod
    def _is_not_joint(cls, fit: Any) -> Any:
        if fit == "joint":
            raise ValueError(
                "In this model choices depend on expected income, not on the wage seen, so wages "
                "are fitted first and their uncertainty is carried into the effects. Remove 'fit'."
            )
        return fit

    @field_validator("mean")
    @classmethod
    def _is_one_formula(cls, mean: Any) -> Any:
        if isinstance(mean, dict):
            raise ValueError("Give one formula: each job gets coefficients of its own.")
        return mean


class PanelTax(TaxChoice):
    system: SystemByPeriod = None  # type: ignore[assignment]


class PanelTaxReform(PanelTax, TaxReform):
    pass


class Persistence(Section):
    rate: Text = "1"
    link: Literal["log", "linear"] = "log"
    start: Literal["stationary", "fresh"] = "stationary"
    first_job: bool = False
    # Groups of jobs, each a list or the name of a set; or a position for each job.
    nearness: dict[str, Annotated[list[Names | Text] | dict[str, float], LABELLED]] = {}


class Opportunities(Section):
    jobs: Annotated[Text | dict[str, Text] | None, LABELLED] = None
    rationing: list[Text] = []


class OpportunityReform(Section):
    jobs: Annotated[Multiplier | dict[str, Multiplier], LABELLED] = 1.0


class Scenario(Section):
    name: Text | None = None
    wages: Annotated[PositiveMultiplier | dict[str, PositiveMultiplier], LABELLED] = 1.0
    other_income: Multiplier = 1.0
    tax: Annotated[PanelTaxReform, A_SYSTEM_ALONE] = PanelTaxReform()
    opportunities: OpportunityReform = OpportunityReform()
    periods: Annotated[list[int], Field(min_length=1)] | None = None
    first_job: Literal["observed", "predicted"] = "observed"
    profiles: dict[str, dict[str, Cell | list[Cell]]] = {}
    where: Text | None = None

    @model_validator(mode="after")
    def _where_has_a_change(self) -> Self:
        if self.where and "wages" not in self.model_fields_set:
            raise ValueError("'where' says who gets a change in wages. Set wages, or remove it.")
        return self


class ScenarioList(Section):
    scenario: list[Scenario] = []


class PanelSynth(Synth):
    periods: list[int] = []
    by_period: dict[str, Text] = {}


class PersistenceSpec(StudySpec, ScenarioList):
    data: PanelData
    jobs: PanelJobs = PanelJobs()
    wages: PanelWages | None = None
    utility: Utility = Utility()
    opportunities: Opportunities = Opportunities()
    persistence: Persistence = Persistence()
    tax: PanelTax = PanelTax()
    synth: PanelSynth = PanelSynth()

    @model_validator(mode="after")
    def _jobs_are_defined(self) -> Self:
        data, jobs = self.data, self.jobs
        if jobs.grid:
            check_stated_hours(jobs.grid.hours[-1], jobs, data.hours_per)
        elif isinstance(jobs.hours, dict) and data.hours_per != "year":
            tables = (h.values() if isinstance(h, dict) else [h] for h in jobs.hours.values())
            check_stated_hours(max(chain(*tables), default=0), jobs, data.hours_per)
        if not data.job and not (data.hours and jobs.grid):
            raise ValueError("Set data.job; or set data.hours and a list of jobs.hours to bin it.")
        if data.job and (data.sector or jobs.sectors):
            raise ValueError("data.job names the job in full. Remove data.sector and jobs.sectors.")
        if data.job and jobs.grid and not data.hours:
            raise ValueError(
                "Say which job has which hours, as in hours = { part_time = 1000, full_time = "
                "1900 }, or set data.hours."
            )
        if not data.job and jobs.names:
            raise ValueError("jobs.names lists the labels of data.job. Set that, or remove it.")
        if jobs.sectors and not data.sector:
            raise ValueError("jobs.sectors needs each worker's sector. Set data.sector.")
        return self

    @model_validator(mode="after")
    def _utility_is_defined(self) -> Self:
        if self.wages is None:
            money = [
                f"data.{key}" for key in (*self.data.household, "wage", "deflator", "money_per")
            ]
            stated = {*self.model_fields_set, *(f"data.{k}" for k in self.data.model_fields_set)}
            for key in ("utility", "tax", *money):
                if key in stated:
                    raise ValueError(
                        f"'{key}' has no effect without [wages]. Add that, or remove it."
                    )
            return self
        if self.jobs.hours is None and not self.data.hours:
            raise ValueError("Wages need the hours of each job. Set jobs.hours or data.hours.")
        if self.wages.mean and not self.data.wage:
            raise ValueError("wages.mean needs observed wages. Set data.wage, or use wages.given.")
        if self.utility.random_leisure or self.utility.fixed_costs:
            raise ValueError(
                "random_leisure and fixed_costs belong to the job-choice model. Remove them: here "
                "tastes persist, and opportunities.jobs can hold costs of working."
            )
        return self
