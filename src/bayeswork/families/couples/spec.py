"""The keys of a study of couples."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from bayeswork.budgets.choice import TaxChoice
from bayeswork.core.spec import Data, Positive, Section, StudySpec, Text
from bayeswork.errors import InputError
from bayeswork.families.labour.hours import Jobs, Period, WorkData, check_stated_hours
from bayeswork.families.labour.keys import Opportunities, ScenarioList, Simulation, Welfare
from bayeswork.families.labour.offers import JobWages
from bayeswork.families.labour.utility import Utility

_ONLY_IN_JOB_CHOICE = 'is not offered for couples. Remove it, or use model = "job_choice".'
_OF_A_PARTNER = "is each partner's own. Put it under [partners.NAME]."
_OF_THE_COUPLE = "is the couple's. Put it in the study's own [{}]."
_UTILITY_OF_ONE = ("form", "degree", "random_leisure", "interaction", "fixed_costs")


def _refuse(values: Any, keys: tuple[str, ...], reason: str) -> None:
    for key in keys:
        if isinstance(values, Mapping) and key in values:
            raise ValueError(f"'{key}' {reason}")


class CoupleData(Data):
    other_income: Text | None = None
    capital_income: Text | None = None
    children: Text | None = None
    hours_per: Period = "year"
    money_per: Period = "year"

    @model_validator(mode="before")
    @classmethod
    def _has_no_choices(cls, values: Any) -> Any:
        _refuse(values, ("hours", "wage"), _OF_A_PARTNER)
        _refuse(values, ("sector",), _ONLY_IN_JOB_CHOICE)
        _refuse(
            values, ("spouse_earnings",), "is the second partner's hours times wage. Remove it."
        )
        return values


class PartnerData(Section):
    hours: Text
    wage: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_of_one_person(cls, values: Any) -> Any:
        _refuse(values, ("sector",), _ONLY_IN_JOB_CHOICE)
        _refuse(values, tuple(CoupleData.model_fields), _OF_THE_COUPLE.format("data"))
        return values


class CoupleUtility(Section):
    consumption_unit: Positive = 10000
    subsistence: float = 0
    consumption: Text = "1"
    consumption_exponent: float | None = Field(None, ge=-10, le=10)
    consumption_floor: Positive | None = None
    increasing: bool = False
    joint_leisure: bool = False

    @model_validator(mode="before")
    @classmethod
    def _is_shared(cls, values: Any) -> Any:
        _refuse(values, _UTILITY_OF_ONE, _ONLY_IN_JOB_CHOICE)
        _refuse(values, ("leisure", "leisure_exponent"), _OF_A_PARTNER)
        return values

    @property
    def of_consumption(self) -> Utility:
        """The same utility of consumption, as a model of one person would state it."""
        return Utility.model_construct(**{k: v for k, v in self if k != "joint_leisure"})


class PartnerUtility(Section):
    leisure: Text = "1"
    leisure_exponent: float | None = Field(None, ge=-30, le=30)

    @model_validator(mode="before")
    @classmethod
    def _is_of_one_person(cls, values: Any) -> Any:
        _refuse(values, _UTILITY_OF_ONE, _ONLY_IN_JOB_CHOICE)
        _refuse(values, tuple(CoupleUtility.model_fields), _OF_THE_COUPLE.format("utility"))
        return values


class PartnerSpec(Section):
    data: PartnerData
    jobs: Jobs
    wages: JobWages
    utility: PartnerUtility = PartnerUtility()
    opportunities: Opportunities = Opportunities()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.jobs.sectors:
            raise ValueError(f"jobs.sectors {_ONLY_IN_JOB_CHOICE}")
        if self.wages.file:
            raise ValueError(f"wages.file {_ONLY_IN_JOB_CHOICE}")
        by_sector = {
            "wages.mean": self.wages.mean,
            "wages.given": self.wages.given,
            "opportunities.jobs": self.opportunities.jobs,
        }
        for key, value in by_sector.items():
            if isinstance(value, dict | list):
                raise ValueError(f"A partner has no sectors, so give {key} one value.")
        if self.wages.mean and not self.data.wage:
            raise ValueError("wages.mean needs observed wages. Set data.wage, or use wages.given.")
        self.opportunities.check_peaks(self.jobs)
        return self

    @property
    def misreports(self) -> bool:
        return self.wages.misreports and len(self.jobs.hours) > 1


class CouplesSpec(StudySpec, ScenarioList):
    data: CoupleData = CoupleData()
    partners: dict[str, PartnerSpec]
    utility: CoupleUtility = CoupleUtility()
    tax: TaxChoice = TaxChoice()
    welfare: Welfare = Welfare()
    simulation: Simulation = Simulation()

    @model_validator(mode="before")
    @classmethod
    def _has_no_single_person(cls, values: Any) -> Any:
        _refuse(values, ("jobs", "wages", "opportunities"), _OF_A_PARTNER)
        return values

    @model_validator(mode="after")
    def _partners_agree(self) -> Self:
        if len(self.partners) != 2:
            raise ValueError("Give two partners, such as [partners.wife] and [partners.husband].")
        for name, partner in self.partners.items():
            if not name.isidentifier():
                raise ValueError(f"partners: call '{name}' by one word, of letters, digits or _.")
            try:
                check_stated_hours(partner.jobs.hours[-1], partner.jobs, self.data.hours_per)
            except InputError as error:
                raise ValueError(f"partners.{name}: {error}") from None
        first, second = (partner.data.hours for partner in self.partners.values())
        if first == second:
            raise ValueError(f'Both partners have data.hours = "{first}". Give each their own.')
        wages = [partner.wages for partner in self.partners.values()]
        if any(own.is_two_step for own in wages) and any(own.is_joint for own in wages):
            raise ValueError(
                'The wage errors are correlated, so set wages.fit = "two_step" for both partners '
                "or for neither."
            )
        return self

    def work_data(self, name: str) -> WorkData:
        """The [data] of a job-choice study of one partner alone."""
        return WorkData.model_construct(**dict(self.data), **dict(self.partners[name].data))
