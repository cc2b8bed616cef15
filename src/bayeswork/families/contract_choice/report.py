"""The contract choice model's own parts of the report."""

import numpy as np

from bayeswork.core.formatting import NO_VALUE, decimals_for, figure, span
from bayeswork.core.records import Chart, ReportSection, Series, Table
from bayeswork.families.contract_choice.scenarios import CAUSES, OUTCOMES, SELECTION, Planner
from bayeswork.families.contract_choice.spec import PRACTICE
from bayeswork.policy.effects import Contrast

_SHOWN = [name for name in OUTCOMES if name not in ("income", "total_cost")]
_SELECTED = ("who would choose the mixed contract", "who would stay on fee-for-service")


def observed_means(planner: Planner) -> dict[str, float]:
    """The weighted means of the practices and contracts seen in the report's period."""
    observed = planner.observed
    ranks = observed.ranks[planner.reported]
    seen = {name: observed.practices.values(ranks, name) for name in PRACTICE}
    seen["take_up"] = observed.mixed[planner.reported]
    means = {name: float(np.average(v, weights=planner.weight)) for name, v in seen.items()}
    means["hours"] = means["clinical_hours"] + means["other_hours"]
    means["services"] = means["billable"] + means["non_billable"]
    return means


class SectionWriter:
    """Writes the report's parts from today's predictions and the standard reforms."""

    def __init__(
        self, planner: Planner, today: dict[str, np.ndarray], standard: list[Contrast]
    ) -> None:
        self._planner = planner
        self._observed = planner.observed
        self._today = today  # by outcome: draws x groups
        self._standard = standard
        self._tails = planner.observed.spec.report.tails

    def summary(self, elasticities: list[Contrast]) -> list[str]:
        """A sentence on each standard reform, and one on the elasticity to fees."""
        lines = []
        for contrast in self._standard:
            reformed = contrast.reformed
            if np.isnan(reformed["cost"]).all():
                continue
            parts = [f"{name} {self._percent(contrast, name)}" for name in ("hours", "services")]
            if "neutral" in contrast.name:
                parts.append(f"at a per diem of {self._span(reformed['per_diem'][:, 0])}")
            else:
                parts.append(f"cost {self._percent(contrast, 'cost')}")
            if "mandatory" not in contrast.name:
                parts.append(f"take-up {self._span(100 * reformed['take_up'][:, 0], 0, '%')}")
            lines.append(
                f"The mixed contract, {contrast.name}, against fees only: {'; '.join(parts)}."
            )
        by_cause = {contrast.name: contrast for contrast in elasticities}
        plain = self._elasticity(by_cause["fee"], "services")
        compensated = self._elasticity(by_cause["fee_compensated"], "services")
        lines.append(f"The elasticity of services to fees is {plain}; compensated, {compensated}.")
        return lines

    def sections(
        self, elasticities: list[Contrast], wage: float, other_income: float
    ) -> list[ReportSection]:
        rise = self._observed.spec.elasticities.rise
        rows = []
        for name in elasticities[0].reformed:
            reference = self._level(elasticities[0].baseline[name][:, 0], name, interval=False)
            cells = [_on_two_lines(self._elasticity(contrast, name)) for contrast in elasticities]
            rows.append([OUTCOMES[name].label, reference, *cells])
        columns = ["", "Reference", *(CAUSES[c.name].replace(", ", ",\n") for c in elasticities)]
        section = ReportSection(
            title="Elasticities",
            text=f"From rises of {rise:.0%} in a linear budget: full fees, {wage:,.4g} an hour and "
            f"{other_income:,.0f} of other income, with no ceiling or regional factor. Compensated "
            "figures come from Slutsky's equation, which is approximate for changes so large.",
            tables=[Table(title="", columns=columns, rows=rows)],
        )
        if not self._standard:
            return [section]
        return [self._reforms(), self._budgets(), section]

    def _reforms(self) -> ReportSection:
        groups = self._planner.group_names
        return ReportSection(
            title="The mixed contract, against fee-for-service for all",
            text="Group-free: a physician may take it unless their department holds them back. "
            "Individually free: anyone may. Each cell has the level, then its change. The two "
            "groups differ in covariates and in tastes; the second includes those held back.",
            tables=[
                self._side_by_side("All physicians", 0),
                *(
                    self._side_by_side(f"Those {words}", groups.index(name))
                    for name, words in zip(SELECTION, _SELECTED, strict=True)
                ),
            ],
        )

    def _side_by_side(self, title: str, group: int) -> Table:
        def cell(contrast: Contrast, name: str) -> str:
            values = contrast.reformed[name][:, group]
            if name in ("take_up", "per_diem"):
                return _on_two_lines(self._level(values, name))
            change = _on_two_lines(self._percent(contrast, name, group))
            return f"{self._level(values, name, interval=False)}, {change}"

        base = self._standard[0].baseline
        rows = [
            [OUTCOMES[name].label, _on_two_lines(self._level(base[name][:, group], name))]
            + [cell(contrast, name) for contrast in self._standard]
            for name in _SHOWN
        ]
        columns = [
            "",
            "Fee-for-service",
            *(c.name.capitalize().replace(", ", ",\n") for c in self._standard),
        ]
        return Table(title=title, columns=columns, rows=rows)

    def _budgets(self) -> ReportSection:
        grid = self._observed.practices
        usual = observed_means(self._planner)
        money = self._observed.spec.report.currency or "money"
        y_axis = f"Pay a year, {money}"
        services = np.linspace(0, (grid["billable"] + grid["non_billable"]).max(), 60)
        hours = np.linspace(grid["hours"].min(), grid["hours"].max(), 120)
        charts = [
            Chart(
                title=f"Pay at {usual['hours']:.0f} hours a week",
                series=self._pay_lines(services, np.array(usual["hours"]), services),
                x_axis=f"Services a year, {money}",
                y_axis=y_axis,
            ),
            Chart(
                title="Pay at mean services",
                series=self._pay_lines(hours, hours, np.array(usual["services"])),
                x_axis=OUTCOMES["hours"].label,
                y_axis=y_axis,
            ),
        ]
        period = self._planner.period
        text = f"The median over physicians in {period}. A free choice takes the higher line."
        return ReportSection(title="The efficient budget", text=text, charts=charts)

    def _pay_lines(self, x: np.ndarray, hours: np.ndarray, services: np.ndarray) -> list[Series]:
        """Median pay against x under each contract, with the usual share of billable services."""
        usual = observed_means(self._planner)
        billable = usual["billable"] / max(usual["services"], 1e-100)
        practice = np.broadcast_arrays(hours, billable * services, (1 - billable) * services)
        reform, deflator = self._planner.standard[0], self._planner.payer.deflator
        assert reform.mixed is not None
        fees = np.median(reform.fee_for_service.pay(*practice) / deflator, axis=0)
        mixed = np.median(reform.mixed.pay(*practice) / deflator, axis=0)
        better = np.maximum(fees, mixed)
        return [
            Series(label="Fee-for-service", x=x.tolist(), y=fees.tolist(), colour=0),
            Series(label="Mixed", x=x.tolist(), y=mixed.tolist(), colour=1),
            Series(
                label="The better of the two",
                x=x[::3].tolist(),
                y=better[::3].tolist(),
                style="points",
                colour=2,
            ),
        ]

    def fit(self, positive: np.ndarray) -> Table:
        """Observed beside predicted means.

        `positive` is, by draw, the share with a positive marginal utility of income.
        """
        seen = observed_means(self._planner)
        any_mixed = self._observed.mixed[self._planner.reported].any()
        is_under_recorded = any_mixed and self._observed.spec.choice.recording != "exact"
        rows = []
        for name, outcome in OUTCOMES.items():
            if name in seen:
                level = self._level(np.array([seen[name]]), name, interval=False)
                if is_under_recorded and name in ("services", "non_billable"):
                    level = f"at least {level}"
                rows.append([outcome.label, level, self._level(self._today[name][:, 0], name)])
        share = self._span(100 * positive, 0, "%")
        note = f"The marginal utility of income is positive in {share} of physician-years."
        if is_under_recorded:
            note = f"Non-billable services go partly unrecorded on the mixed contract. {note}"
        return Table(
            title=f"Means in {self._planner.period}, on the grid",
            columns=["", "Observed", "Predicted"],
            rows=rows,
            note=note,
        )

    def _level(self, values: np.ndarray, name: str, *, interval: bool = True) -> str:
        if np.isnan(values).all():
            return NO_VALUE
        if OUTCOMES[name].unit == "share":
            values = 100 * values
            unit, decimals = "%", 1
        else:
            unit, decimals = "", decimals_for(np.nanmean(values))
        if interval and np.nanstd(values) > 1e-9 * max(np.nanmax(np.abs(values)), 1):
            return self._span(values, decimals, unit)
        return figure(np.nanmean(values), decimals) + unit

    def _percent(self, contrast: Contrast, name: str, group: int = 0) -> str:
        in_sample = _percent_change(contrast.own, name, group)
        return self._span(
            _percent_change(contrast, name, group), 1, "%", signed=True, in_sample=in_sample
        )

    def _elasticity(self, contrast: Contrast, name: str) -> str:
        in_sample = _percent_change(contrast.own, name, 0)
        return self._span(_percent_change(contrast, name, 0), 3, in_sample=in_sample)

    def _span(
        self,
        draws: np.ndarray,
        decimals: int | None = None,
        unit: str = "",
        signed: bool = False,
        in_sample: np.ndarray | None = None,
    ) -> str:
        """A mean and interval as text. The mean is of `in_sample`, if that is given."""
        if np.isnan(draws).all():
            return NO_VALUE
        mean = np.nanmean(draws if in_sample is None else in_sample)
        values = [mean, *np.nanquantile(draws, self._tails)]
        decimals = decimals_for(*values) if decimals is None else decimals
        return span(values, decimals, signed).replace(" (", f"{unit} (")


def _on_two_lines(text: str) -> str:
    """A figure with its interval below it."""
    return text.replace(" (", "\n(")


def _percent_change(contrast: Contrast, name: str, group: int) -> np.ndarray:
    """The percent change in an outcome, by draw."""
    before, after = contrast.baseline[name][:, group], contrast.reformed[name][:, group]
    return 100 * (after / np.where(before == 0, np.nan, before) - 1)
