"""Aggregates that a model hands to the report. They are saved in a run folder as JSON.

So a field's name, or its alias if it has one, is part of the saved format.
"""

from typing import Any, Literal, Self

import numpy as np
import pydantic

Unit = Literal["share", "hours", "money", "count", "rate", "number"]


class Record(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        ser_json_inf_nan="strings", serialize_by_alias=True, validate_by_name=True
    )


class Outcome(Record):
    label: str
    unit: Unit
    headline: bool = False
    is_part: bool = False  # of another outcome's change, so with no level of its own
    phrase: str = ""  # for a sentence; only the few outcomes that lead the report have one
    is_welfare: bool = False  # tabulated apart, and charted by income
    timed: bool = False  # tabulated along the timeline
    place: str = ""  # for a count of people, where the places do not overlap


def leading_outcomes(outcomes: dict[str, Outcome]) -> list[str]:
    """The few that lead a report: those with a phrase, or else the headlines."""
    leading = [name for name, outcome in outcomes.items() if outcome.phrase]
    return leading or [name for name, outcome in outcomes.items() if outcome.headline]


class Table(Record):
    title: str
    columns: list[str]
    rows: list[list[str]]
    note: str = ""
    shades: list[list[int]] = []  # -2 to 2, for each cell after a row's first
    counts: list[str] = []  # the columns that count people or their rows


class TasteCurve(Record):
    title: str
    x_axis: str
    y_axis: str
    x: list[float]
    mean: list[float]
    lower: list[float]
    upper: list[float]


class Line(Record):
    label: str
    x: list[float]
    y: list[float]


class BudgetLine(Record):
    """Net income against hours for one typical household."""

    line: Line
    note: str


class Calibration(Record):
    """Observed shares of some categories, against the model's."""

    title: str
    axis: str
    categories: list[str]
    observed: list[float]
    predicted: list[float]
    lower: list[float]
    upper: list[float]

    @classmethod
    def of(
        cls,
        title: str,
        axis: str,
        categories: list[str],
        observed: np.ndarray,
        predicted: np.ndarray,
        tails: list[float],
        hidden: np.ndarray,
    ) -> Self:
        """`predicted` is categories x draws."""
        lower, upper = np.quantile(predicted, tails, axis=1)
        return cls(
            title=title,
            axis=axis,
            categories=categories,
            observed=np.where(hidden, np.nan, observed).tolist(),
            predicted=predicted.mean(axis=1).tolist(),
            lower=lower.tolist(),
            upper=upper.tolist(),
        )


class Series(Record):
    label: str
    x: list[float]
    y: list[float]
    lower: list[float] = []
    upper: list[float] = []
    style: Literal["line", "steps", "points", "bars"] = "line"
    colour: int = 0

    @classmethod
    def of(
        cls, label: str, x: np.ndarray, draws: np.ndarray, tails: list[float], **look: Any
    ) -> Self:
        """`draws` is draws x points."""
        y, (lower, upper) = draws.mean(axis=0).tolist(), np.quantile(draws, tails, axis=0).tolist()
        return cls(label=label, x=x.tolist(), y=y, lower=lower, upper=upper, **look)


class Chart(Record):
    title: str
    x_axis: str
    y_axis: str
    series: list[Series]
    log_x: bool = False
    log_y: bool = False
    reference: float | None = None


class Ratios(Record):
    title: str
    axis: str
    labels: list[str]
    values: list[list[float]]  # for each label: the ratio, lower and upper


class Arrow(Record):
    source: int
    target: int
    label: str


class Diagram(Record):
    title: str
    nodes: list[str]
    arrows: list[Arrow]


class ReportSection(Record):
    """A part of the report that belongs to one model."""

    title: str
    text: str = ""
    diagram: Diagram | None = None
    ratios: list[Ratios] = []
    charts: list[Chart] = []
    tables: list[Table] = []
    details: list[Table] = []  # folded away


class ScenarioRecord(Record):
    name: str
    description: str
    definition: dict[str, Any]
    notes: list[str] = []
    budget: Line | None = None
    against: str = "Today"
    finding: str = ""  # stands in for the usual sentence
    setting: str = ""  # a sentence on the parameter that was solved for
    welfare_note: str = ""
    moves: Table | None = None
    charts: list[Chart] = []


class PublishedRow(Record):
    outcome: str
    group: str
    published: float
    stated: float | None
    fitted: list[float]  # the mean, then any interval


class PublishedComparison(Record):
    title: str
    kind: Literal["baseline", "elasticity", "change", "percent"]
    rows: list[PublishedRow]


class Check(Record):
    """One diagnostic, in plain words."""

    name: str
    verdict: Literal["passed", "caution", "failed", "assumed"]
    text: str
    withholds: bool = False  # a failure so grave that the report shows no findings
    touches: list[str] = []  # the outcomes beside which a caution is shown
    brief: str = ""  # a clause that stands there for the text


class Attempt(Record):
    """A run of all the chains that was discarded: it diverged, or else was too short."""

    draws: int  # in each chain
    target_accept: float
    rotating: bool  # its steps would follow a normal exactly
    divergences: list[int]  # by chain


class Exclusion(Record):
    reason: str
    rows: int


class AuditRecord(Record):
    source: str
    synthetic: bool
    rows_read: int
    rows_used: int
    exclusions: list[Exclusion]
    notes: list[str]
    tables: list[Table]
    people: int | None = None  # where a row is not a person
    who: str = "people"  # what is counted


class FromFit(Record):
    """What a fit settles for a population that its draws are simulated on."""

    name: str  # of the fitted run
    audit: AuditRecord  # of the fitted rows
    levels: dict[str, list[str]]  # of each category in a formula
    facts: dict[str, Any]  # from `Family.carry`
    uprate: float = 1.0  # the money of the results over that of the population's file
    growth: float = 1.0  # the money of that file over that of the fit
    restated: list[str] = []  # the keys that were stated anew for the population, with dots

    @property
    def money_factor(self) -> float:
        """The money of the results over that of the fit."""
        return self.uprate * self.growth


class SimulationRecord(Record):
    """What the simulations found, apart from the rows of effects.csv and elasticities.csv."""

    draws: int
    outcomes: dict[str, Outcome]
    causes: dict[str, str]  # of elasticities: name to label
    scenarios: list[ScenarioRecord]
    budget: BudgetLine | None = None
    calibration: list[Calibration] = []
    checks: list[Check] = []
    tables: list[Table] = []
    published: list[PublishedComparison] = []
    timeline: list[str] = []  # the groups that are moments in time, in order
    tastes: list[Table] = []
    curves: list[TasteCurve] = []
    summary: list[str] = []  # findings that need no scenario
    sections: list[ReportSection] = pydantic.Field([], alias="chapters")
    cause_words: dict[str, str] = {}  # where a section shows the elasticities
    group_sizes: dict[str, float] = {}  # people in the sample
    few: list[tuple[str, str]] = []  # outcomes and groups that rest on too few people to show


class FitRecord(Record):
    """results.json: with the run's CSV files, all that the report needs."""

    title: str
    description: str
    interval: float
    currency: str
    audit: AuditRecord
    labels: dict[str, str]  # of the parameters
    stated: dict[str, float]  # the parameters that synthetic data were drawn from
    checks: list[Check]
    column_labels: dict[str, str] = {}
    value_labels: dict[str, dict[str, str]] = {}
    smallest_group: int = 1
    discarded: list[Attempt] | None = None  # in order; absent if the run kept no record
    population: FromFit | None = None  # if present, `audit` is of a population and not of the fit
    extension: str = ""  # how the model differs from the study's own, if it may
    # Absent until the scenarios have run.
    simulation: SimulationRecord | None = pydantic.Field(None, alias="evidence")

    @property
    def withholding(self) -> list[Check]:
        """The checks for which the findings are withheld; usually none."""
        return [check for check in self.checks if check.withholds]


class ComparisonRecord(Record):
    """With its two tables, all that the page of a comparison needs."""

    unit: str
    verdicts: list[str]
    notes: list[str]
    outcomes: dict[str, Outcome]
    causes: dict[str, str]
    interval: float
    currency: str
    synthetic: bool
    withholds: bool = False  # one of the fits does, so the page shows no effects
