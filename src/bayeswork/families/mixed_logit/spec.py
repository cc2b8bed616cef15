"""The keys of a mixed logit study."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bayeswork.core.spec import LABELLED, Reporting, Section, StudySpec, Synth, Text
from bayeswork.families.logit.correlations import Correlated, LkjEta, check_correlated
from bayeswork.families.logit.people import PeopleData

TasteDistribution = Literal["normal", "lognormal", "negative_lognormal"]
SEPARATORS = (".", "_", " ", "")  # between an attribute and an alternative, in a column's name


def _normal_by_default(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    return dict.fromkeys(map(str, names), "normal") if isinstance(names, list | tuple) else value


class ChoiceData(PeopleData):
    person: Text | None = None
    situation: Text | None = None
    alternative: Text = "alternative"
    chosen: Text
    available: Text | None = None
    alternatives: Annotated[list[Text] | dict[str, Text] | None, LABELLED] = None

    @property
    def codes(self) -> dict[str, str]:
        """Each alternative of wide data, with what stands for it in `chosen`."""
        stated = self.alternatives or []
        return stated if isinstance(stated, dict) else {name: name for name in stated}

    def attributes_of(self, column: str) -> dict[str, int]:
        """The attributes that a column of wide data may hold, each with its alternative's number.

        Both `price.bus` and `bus_price` give price, with the number of bus.
        """
        column = column.strip().casefold()
        names = [name.casefold() for name in self.codes]
        found: dict[str, int] = {}
        for k, name in enumerate(names):
            rests = [column.removesuffix(mark + name) for mark in SEPARATORS]
            rests += [column.removeprefix(name + mark) for mark in SEPARATORS if mark]
            found |= {rest: k for rest in rests if rest != column and rest[-1:].isalnum()}
        return found

    @model_validator(mode="after")
    def _groups_the_rows(self) -> Self:
        if self.alternatives is not None:
            return self._is_wide()
        if "alternative" not in self.model_fields_set:
            raise ValueError(
                "With a row for each alternative, name its column in 'alternative'. With a row "
                'for each choice, list them, as in alternatives = ["bus", "car"].'
            )
        if not self.person and not self.situation:
            raise ValueError("Say which rows make one choice: give situation, person or both.")
        return self

    def _is_wide(self) -> Self:
        for texts in (self.codes, self.codes.values()):
            if len({text.casefold() for text in texts}) < max(len(self.alternatives or ()), 2):
                raise ValueError("List two or more alternatives, each once and with its own code.")
        if not self.alternative.isidentifier():
            raise ValueError("With 'alternatives', 'alternative' is a new name, such as \"alt\".")
        return self


class LinearUtility(Section):
    terms: Text
    random: Annotated[dict[str, TasteDistribution], BeforeValidator(_normal_by_default)] = {}
    correlated: Correlated = False
    lkj_eta: LkjEta = 1

    _check_correlated = model_validator(mode="after")(check_correlated)


class Money(Section):
    """The term in whose units willingness to pay is measured."""

    price: Text | None = None
    income: Text | None = None

    @model_validator(mode="after")
    def _names_one_term(self) -> Self:
        if (self.price is None) == (self.income is None):
            raise ValueError("Give either price, for money that is paid, or income.")
        return self


class LogitReporting(Reporting):
    draws: int = Field(500, ge=1)
    outcomes: dict[str, Text] = {}
    elasticities: list[Text] | None = None
    willingness_to_pay: Money | None = None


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
    data: ChoiceData
    utility: LinearUtility
    report: LogitReporting = LogitReporting()
    synth: LongSynth = LongSynth()
