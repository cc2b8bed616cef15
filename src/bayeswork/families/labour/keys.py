"""The keys that job choice and couples share: job openings, scenarios and simulation."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bayeswork.budgets.choice import A_SYSTEM_ALONE, NEUTRAL, TaxReform
from bayeswork.core.spec import Positive, Section, Text
from bayeswork.errors import listing
from bayeswork.families.labour.hours import Jobs
from bayeswork.policy.factors import Multiplier, PositiveMultiplier


class Opportunities(Section):
    jobs: Text | dict[str, Text] = "1"
    peaks: dict[str, float] = {}

    def check_peaks(self, jobs: Jobs) -> None:
        peaks = list(self.peaks.values())
        for name, hours in self.peaks.items():
            if hours not in jobs.hours or peaks.count(hours) > 1:
                raise ValueError(
                    f"opportunities.peaks: '{name}' is at {hours:g} hours. Put each peak at its "
                    f"own point of jobs.hours: {listing(f'{h:g}' for h in jobs.hours)}."
                )


class OpportunityReform(Section):
    jobs: Multiplier | dict[str, Multiplier] = 1.0
    remove_peaks: list[str] = []
    keep_total: bool = False


class BalancedReform(TaxReform):
    revenue_neutral: Text | None = None

    @model_validator(mode="after")
    def _has_one_unknown(self) -> Self:
        if self.revenue_neutral and self.flat == NEUTRAL:
            raise ValueError("Only one parameter can balance revenue. Give flat a rate.")
        return self

    @property
    def is_neutral(self) -> bool:
        return bool(self.revenue_neutral) or self.flat == NEUTRAL


class RevenueCurve(Section):
    over: Text
    values: list[float] | None = Field(None, min_length=2, max_length=100)


class Welfare(Section):
    equivalence: Text = "1"
    poverty_line: Positive | None = None


class Simulation(Section):
    baseline: Literal["observed", "predicted"] = "observed"


class Scenario(Section):
    name: Text | None = None
    wages: PositiveMultiplier | dict[str, PositiveMultiplier] = 1.0
    other_income: Multiplier = 1.0
    tax: Annotated[BalancedReform, A_SYSTEM_ALONE] = BalancedReform()
    opportunities: OpportunityReform = OpportunityReform()
    revenue_curve: RevenueCurve | None = None
    covariates: dict[str, Text] | None = None
    where: Text | None = None

    @model_validator(mode="after")
    def _where_has_a_change(self) -> Self:
        if self.where and self.wages == 1 and not self.covariates:
            raise ValueError(
                "'where' says whose wages or covariates change. Give one of those; a tax rule "
                "takes a condition of its own."
            )
        return self

    @model_validator(mode="after")
    def _curve_is_free(self) -> Self:
        if (curve := self.revenue_curve) and self.tax.is_neutral:
            raise ValueError("A revenue curve cannot be revenue neutral. Make two scenarios.")
        if curve and curve.over == "flat" and self.tax.flat is not None:
            raise ValueError("The curve is over the flat rate. Remove tax.flat.")
        return self


class ScenarioList(Section):
    scenario: list[Scenario] = []
