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
    physicians = planner.physicians
    cells = physicians.cells[planner.among]
    seen = {name: physicians.practices.values(cells, name) for name in PRACTICE}
    seen["take_up"] = physicians.mixed[planner.among]
    means = {name: float(np.average(v, weights=planner.weight)) for name, v in seen.items()}
    means["hours"] = means["clinical_hours"] + means["other_hours"]
    return means | {"services": means["billable"] + means["non_billable"]}


class SectionWriter:
    def __init__(
        self,
        planner: Planner,
        today: dict[str, np.ndarray],
        standard: list[Contrast],
    ) -> None:
        self._planner, self._today, self._standard = planner, today, standard
        self._physicians, self._tails = planner.physicians, planner.physicians.spec.report.tails

    def summary(self, slopes: list[Contrast]) -> list[str]:
        lines = []
        for contrast in self._standard:
            if np.isnan(contrast.reformed["cost"]).all():
                continue
            told = [
                f"{name} {self._percent(contrast, name)}" for name in ("hours", "services", "cost")
            ]
            if "neutral" in contrast.name:
                told[-1] = f"at a per diem of {self._span(contrast.reformed['per_diem'][:, 0])}"
            elif contrast.name != "mandatory":
                told.append(
                    f"take-up {self._span(100 * contrast.reformed['take_up'][:, 0], 0, '%')}"
                )
            lines.append(
                f"The mixed contract, {contrast.name}, against fees only: {'; '.join(told)}."
            )
        by_cause = {contrast.name: contrast for contrast in slopes}
        plain, net = (self._elasticity(by_cause[c], "services") for c in ("fee", "fee_compensated"))
        return [*lines, f"The elasticity of services to fees is {plain}; compensated, {net}."]

    def sections(
        self, slopes: list[Contrast], wage: float, other_income: float
    ) -> list[ReportSection]:
        rise = self._physicians.spec.elasticities.rise
        rows = [
            [OUTCOMES[name].label, self._level(base[:, 0], name, interval=False)]
            + [self._elasticity(contrast, name).replace(" (", "\n(") for contrast in slopes]
            for name in slopes[0].reformed
            for base in [slopes[0].baseline[name]]
        ]
        columns = ["", "Reference", *(CAUSES[c.name].replace(", ", ",\n") for c in slopes)]
        elasticities = ReportSection(
            title="Elasticities",
            text=f"From rises of {rise:.0%} in a linear budget: full fees, {wage:,.4g} an hour and "
            f"{other_income:,.0f} of other income, with no ceiling or regional factor. Compensated "
            "figures come from Slutsky's equation, which is approximate for changes so large.",
            tables=[Table(title="", columns=columns, rows=rows)],
        )
        return [*([self._reforms(), self._budgets()] if self._standard else []), elasticities]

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
                return self._level(values, name).replace(" (", "\n(")
            change = self._percent(contrast, name, group).replace(" (", "\n(")
            return f"{self._level(values, name, interval=False)}, {change}"

        base = self._standard[0].baseline
        rows = [
            [OUTCOMES[name].label, self._level(base[name][:, group], name).replace(" (", "\n(")]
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
        """Against services at the usual hours, and against hours at the usual services."""
        planner, reform = self._planner, self._planner.standard[0]
        grid, usual = self._physicians.practices, observed_means(self._planner)
        sweeps = {
            "services": np.linspace(0, (grid["billable"] + grid["non_billable"]).max(), 60),
            "hours": np.linspace(grid["hours"].min(), grid["hours"].max(), 120),
        }
        charts, part = [], usual["billable"] / max(usual["services"], 1e-100)
        for name, x in sweeps.items():
            at = {**{key: np.array(value) for key, value in usual.items()}, name: x}
            practice = np.broadcast_arrays(
                at["hours"], part * at["services"], (1 - part) * at["services"]
            )
            fees, mixed = (
                np.median(terms.pay(*practice) / planner.payer.deflator, axis=0)
                for terms in (reform.fee_for_service, reform.mixed)
                if terms
            )
            lines = {"Fee-for-service": fees, "Mixed": mixed}
            series = [
                Series(label=label, x=x.tolist(), y=y.tolist(), colour=k)
                for k, (label, y) in enumerate(lines.items())
            ]
            best = {"x": x[::3].tolist(), "y": np.maximum(fees, mixed)[::3].tolist()}
            series.append(Series(label="The better of the two", style="points", colour=2, **best))
            other = f"{usual['hours']:.0f} hours a week" if name == "services" else "mean services"
            money = self._physicians.spec.report.currency or "money"
            across = f"Services a year, {money}" if name == "services" else OUTCOMES[name].label
            axes = {"x_axis": across, "y_axis": f"Pay a year, {money}"}
            charts.append(Chart(title=f"Pay at {other}", series=series, **axes))
        text = (
            f"The median over physicians in {planner.period}. A free choice takes the higher line."
        )
        return ReportSection(title="The efficient budget", text=text, charts=charts)

    def fit(self, positive: np.ndarray) -> Table:
        seen, is_hidden = (
            observed_means(self._planner),
            self._physicians.mixed[self._planner.among].any(),
        )
        is_hidden &= self._physicians.spec.choice.recording != "exact"
        rows = [
            [
                OUTCOMES[name].label,
                "at least " * bool(is_hidden and name in ("services", "non_billable"))
                + self._level(np.array([seen[name]]), name, interval=False),
                self._level(self._today[name][:, 0], name),
            ]
            for name in OUTCOMES
            if name in seen
        ]
        return Table(
            title=f"Means in {self._planner.period}, on the grid",
            columns=["", "Observed", "Predicted"],
            rows=rows,
            note="Non-billable services go partly unrecorded on the mixed contract. "
            * bool(is_hidden)
            + f"The marginal utility of income is positive in {self._span(100 * positive, 0, '%')} "
            "of physician-years.",
        )

    def _level(self, values: np.ndarray, name: str, *, interval: bool = True) -> str:
        if np.isnan(values).all():
            return NO_VALUE
        values, unit = (100 * values, "%") if OUTCOMES[name].unit == "share" else (values, "")
        decimals = 1 if unit else decimals_for(np.nanmean(values))
        if interval and np.nanstd(values) > 1e-9 * max(np.nanmax(np.abs(values)), 1):
            return self._span(values, decimals, unit)
        return figure(np.nanmean(values), decimals) + unit

    def _percent(self, contrast: Contrast, name: str, group: int = 0) -> str:
        mean = _change(contrast.own, name, group)
        return self._span(_change(contrast, name, group), 1, "%", signed=True, own=mean)

    def _elasticity(self, contrast: Contrast, name: str) -> str:
        return self._span(_change(contrast, name, 0), 3, own=_change(contrast.own, name, 0))

    def _span(
        self,
        draws: np.ndarray,
        decimals: int | None = None,
        unit: str = "",
        signed: bool = False,
        own: np.ndarray | None = None,
    ) -> str:
        """The mean is that of `own`, if given."""
        if np.isnan(draws).all():
            return NO_VALUE
        values = [np.nanmean(draws if own is None else own), *np.nanquantile(draws, self._tails)]
        decimals = decimals_for(*values) if decimals is None else decimals
        return span(values, decimals, signed).replace(" (", f"{unit} (")


def _change(contrast: Contrast, name: str, group: int) -> np.ndarray:
    """In percent."""
    before, after = contrast.baseline[name][:, group], contrast.reformed[name][:, group]
    return 100 * (after / np.where(before == 0, np.nan, before) - 1)
