"""The keys of a multistate study."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bayeswork.core.spec import (
    Data,
    Factor,
    Labels,
    Positive,
    Reporting,
    Section,
    StudySpec,
    Synth,
    Text,
)
from bayeswork.policy.factors import Multiplier

Unit = Literal["day", "week", "month", "quarter", "year"]
DAYS_A_YEAR = 365.25
UNITS_A_YEAR = {"day": DAYS_A_YEAR, "week": DAYS_A_YEAR / 7, "month": 12, "quarter": 4, "year": 1}


def _rising(times: list[float]) -> list[float]:
    if any(later <= earlier for earlier, later in pairwise(times)):
        raise ValueError("Give the times in rising order, each once.")
    return times


Times = Annotated[list[float], AfterValidator(_rising), Field(max_length=200)]


class SpellData(Data):
    person: Text | None = None
    cluster: Text | None = None
    state: Text | None = None
    to: Text | None = None
    event: Text | None = None
    start: Text | None = None
    stop: Text
    extracted: Text | None = None
    spell: Text | None = None
    frequency: Text | None = None
    censored: Labels = []
    absorbing: Labels | None = None
    absence: Labels | None = None
    unit: Unit | None = None
    last_day_counts: bool = False
    first_spell: Literal["keep", "drop"] = "keep"

    @model_validator(mode="after")
    def _says_how_rows_end(self) -> Self:
        if bool(self.to) == bool(self.event) or (self.event and self.state):
            raise ValueError("Give either state and to, or event for a single transition.")
        if self.first_spell == "drop" and not (self.person and (self.start or self.spell)):
            raise ValueError("To find each first spell, give person, and start or spell.")
        if self.last_day_counts and not self.start:
            raise ValueError("'last_day_counts' is for a first and a last day. Give start.")
        return self


class Hazard(Section):
    clock: Literal["as_given", "spell"] = "as_given"
    covariates: Text = "1"
    baseline: Literal["cox", "constant", "piecewise"] = "cox"
    cuts: Times = []
    clusters: Literal["none", "fixed", "random", "stratified"] | None = None
    ties: Literal["efron", "breslow"] = "efron"
    robust_by: Text | None = None
    times: Times = []
    people: Literal["none", "random"] = "none"


class Workplaces(Section):
    regression: Text | None = None


class SpellReporting(Reporting):
    draws: int = Field(500, ge=1)
    horizon: Positive | None = None


class Lift(Section):
    worst: float | None = Field(None, gt=0, le=1)
    to: float = Field(0.5, ge=0, le=1)
    spread: Factor | None = None
    transitions: Labels | None = None

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if (self.worst is None) == (self.spread is None):
            raise ValueError("Give either worst, a share of the workplaces, or spread, a factor.")
        if self.worst is None and "to" in self.model_fields_set:
            raise ValueError("'to' is where the worst are lifted to. Give worst, or remove it.")
        return self


class Scenario(Section):
    name: Text | None = None
    covariates: dict[str, Text] = {}
    workplaces: Lift | None = None
    hazards: dict[str, Multiplier] = {}


class ScenarioList(Section):
    scenario: list[Scenario]


class StatedBaseline(Section):
    rates: list[Factor]
    cuts: Times = []
    effect: Text = "1"

    @model_validator(mode="after")
    def _has_a_rate_for_each_piece(self) -> Self:
        if len(self.rates) != len(self.cuts) + 1:
            raise ValueError("Give one more rate than cuts.")
        return self


class SpellSynth(Synth):
    workplaces: int | None = Field(None, ge=1)
    by_workplace: dict[str, Text] = {}
    workplace_size: Text = "1"
    first_state: Text | None = None
    follow_up: Text | None = None
    whole_times: bool = False
    transitions: dict[str, StatedBaseline] = {}


class MultistateSpec(StudySpec):
    data: SpellData
    hazard: Hazard = Hazard()
    transitions: dict[str, Hazard] = {}
    workplaces: Workplaces = Workplaces()
    report: SpellReporting = SpellReporting()
    synth: SpellSynth = SpellSynth()
    scenario: list[Scenario] = []

    def hazard_of(self, name: str) -> Hazard:
        """The settings of one transition, with every default filled in."""
        values = self.hazard.stated()
        for key, own in self.transitions.items():
            values |= own.stated() if same_name(key, name) else {}
        return Hazard(**{"clusters": "stratified" if self.data.cluster else "none", **values})


def same_name(written: str, name: str) -> bool:
    return written.replace(" ", "") == name.replace(" ", "")
