"""The keys of an ordered probit study."""

from pydantic import field_validator

from bayeswork.core.spec import Data, Labels, Section, StudySpec, Text


class ProbitData(Data):
    outcome: Text
    levels: Labels  # of the outcome, lowest first

    @field_validator("levels")
    @classmethod
    def _are_distinct(cls, levels: list[str]) -> list[str]:
        if len(levels) < 3 or len(set(levels)) < len(levels):
            raise ValueError("List three or more levels, each once and the lowest first.")
        return levels


class Index(Section):
    terms: Text


class Scenario(Section):
    name: Text | None = None
    covariates: dict[str, Text] = {}  # an expression for each column that changes


class ScenarioList(Section):
    scenario: list[Scenario] = []


class ProbitSpec(StudySpec, ScenarioList):
    data: ProbitData
    index: Index
