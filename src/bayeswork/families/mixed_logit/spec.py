"""The keys of a mixed logit study."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bayeswork.logit.people import PeopleData
from bayeswork.spec import Reporting, Section, StudySpec, Synth, Text

Law = Literal["normal", "lognormal", "negative_lognormal"]


def _normal_by_default(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    return dict.fromkeys(map(str, names), "normal") if isinstance(names, list | tuple) else value


class LongData(PeopleData):
    person: Text | None = None
    situation: Text | None = None
    alternative: Text
    chosen: Text
    available: Text | None = None

    @model_validator(mode="after")
    def _groups_the_rows(self) -> Self:
        if not self.person and not self.situation:
            raise ValueError("Say which rows make one choice: give situation, person or both.")
        return self


class LinearUtility(Section):
    terms: Text
    random: Annotated[dict[str, Law], BeforeValidator(_normal_by_default)] = {}


class LogitReporting(Reporting):
    draws: int = Field(500, ge=1)
    outcomes: dict[str, Text] = {}
    elasticities: list[Text] | None = None


class Scenario(Section):
    name: Text | None = None
    attributes: dict[str, Text] = {}
    where: Text | None = None
    available: Text | None = None

    @model_validator(mode="after")
    def _has_something_to_limit(self) -> Self:
        if self.where and not self.attributes:
            raise ValueError("'where' says in which rows attributes change. Give attributes.")
        return self


class ScenarioList(Section):
    scenario: list[Scenario] = []


class LongSynth(Synth):
    situations: int = Field(1, ge=1)
    alternatives: list[float] | list[str] = []
    by_situation: dict[str, Text] = {}
    by_alternative: dict[str, Text] = {}


class LogitSpec(StudySpec, ScenarioList):
    data: LongData
    utility: LinearUtility
    report: LogitReporting = LogitReporting()
    synth: LongSynth = LongSynth()
