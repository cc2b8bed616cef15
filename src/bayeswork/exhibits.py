"""Aggregates that a model hands to the report. They are saved in a run folder as JSON."""

from typing import Any, Literal

from pydantic import BaseModel

Unit = Literal["share", "hours", "money", "count", "rate"]


class Outcome(BaseModel):
    label: str
    unit: Unit
    headline: bool = False


class Table(BaseModel):
    title: str
    columns: list[str]
    rows: list[list[str]]
    note: str = ""


class Line(BaseModel):
    label: str
    x: list[float]
    y: list[float]


class Budget(BaseModel):
    """Net income against hours for one typical household."""

    line: Line
    note: str


class Calibration(BaseModel):
    """Observed shares of some categories, against the model's."""

    title: str
    axis: str
    categories: list[str]
    observed: list[float]
    predicted: list[float]
    lower: list[float]
    upper: list[float]


class ScenarioRecord(BaseModel):
    name: str
    description: str
    definition: dict[str, Any]
    notes: list[str] = []
    budget: Line | None = None


class Check(BaseModel):
    """One diagnostic, in plain words."""

    name: str
    verdict: Literal["passed", "caution", "failed"]
    text: str


class Exclusion(BaseModel):
    reason: str
    rows: int


class AuditRecord(BaseModel):
    source: str
    synthetic: bool
    rows_read: int
    rows_used: int
    exclusions: list[Exclusion]
    notes: list[str]
    tables: list[Table]


class Evidence(BaseModel):
    """What the simulations found, apart from the rows of effects.csv and elasticities.csv."""

    draws: int
    outcomes: dict[str, Outcome]
    causes: dict[str, str]  # of elasticities: name to label
    scenarios: list[ScenarioRecord]
    budget: Budget | None = None
    calibration: list[Calibration] = []
    checks: list[Check] = []
    tables: list[Table] = []
    published: list[Table] = []
