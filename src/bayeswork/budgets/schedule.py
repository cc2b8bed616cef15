"""The form of a tax schedule file."""

from itertools import pairwise
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from bayeswork.core.spec import Section, Text
from bayeswork.errors import suggest

Income = Literal["earnings", "spouse_earnings", "other_income", "capital_income"]
INCOMES: tuple[Income, ...] = get_args(Income)
EARNINGS: tuple[Income, ...] = ("earnings", "spouse_earnings")

Incomes = Annotated[list[Income], Field(min_length=1)]


class Tax(Section):
    on: Incomes
    filing: Literal["joint", "separate"] = "joint"
    allowance: Text = "0"
    cap: Text | None = None
    thresholds: list[Annotated[float, Field(ge=0)]] = [0.0]
    rates: list[float] = Field(min_length=1)
    jumps: list[float] | None = None
    when: Text = "1"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.on)) < len(self.on):
            raise ValueError("List each income in 'on' once.")
        if any(not -1 <= rate <= 2 for rate in self.rates):
            raise ValueError("Write rates as fractions: 0.28 for 28%.")
        for name, entries in (("rates", self.rates), ("jumps", self.jumps)):
            if entries is not None and len(entries) != len(self.thresholds):
                raise ValueError(
                    f"There are {len(self.thresholds)} thresholds and {len(entries)} {name}. "
                    "Give one for each threshold, which is where its bracket starts."
                )
        if any(low >= high for low, high in pairwise(self.thresholds)):
            raise ValueError("List thresholds in rising order.")
        if self.filing == "separate" and not set(self.on) <= set(EARNINGS):
            raise ValueError(
                "Separate filing covers earnings and spouse_earnings. To tax other income with "
                "one spouse's earnings, write a tax for each spouse."
            )
        return self


class PhaseIn(Section):
    rate: float = Field(gt=0, le=2)
    on: Incomes = list(EARNINGS)
    start: Text = "0"


class PhaseOut(PhaseIn):
    on: Incomes = list(INCOMES)


class Benefit(Section):
    amount: Text | None = None
    amount_by_children: list[float] | None = Field(None, min_length=1)
    phase_in: PhaseIn | None = None
    phase_out: PhaseOut | None = None
    when: Text = "1"

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        if (self.amount is None) == (self.amount_by_children is None):
            raise ValueError("Give either amount or amount_by_children.")
        return self


class Credit(Benefit):
    against: str | None = None  # the tax that limits it; without one it is refundable


class Schedule(Section):
    title: str = ""
    source: str = ""
    taxes: dict[str, Tax] = {}
    credits: dict[str, Credit] = {}
    benefits: dict[str, Benefit] = {}

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = [*self.taxes, *self.credits, *self.benefits]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"Two rules are called '{name}'. Rename one.")
        for name, credit in self.credits.items():
            if credit.against is not None and credit.against not in self.taxes:
                raise ValueError(
                    f"Credit '{name}' is against '{credit.against}', which is not a tax here. "
                    f"Remove the credit or name a tax. {suggest(credit.against, self.taxes)}"
                )
        return self
