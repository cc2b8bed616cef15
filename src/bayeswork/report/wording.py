"""Results in words and rounded figures."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from bayeswork.core.formatting import (
    NO_VALUE,
    chance,
    decimals_apart,
    decimals_for,
    figure,
    percent_decimals,
    span,
)
from bayeswork.core.records import Check, FitRecord, SimulationRecord, Unit
from bayeswork.data.glossary import Glossary, spaced
from bayeswork.policy.groups import ALL

_TRUTH = {"0": "no", "1": "yes"}
_RELATIVE = {"share": "% of its level", "hours": "%"}
# The tables that say nothing of how people respond, and so are never withheld.
_OF_THE_FIT = ("summary", "first_step", "fit_checks", "prior_predictions")


class Wording:
    def __init__(self, record: FitRecord, tables: Mapping[str, pd.DataFrame]) -> None:
        assert record.simulation is not None
        self.record, self.simulation = record, record.simulation
        if record.withholding:  # here, so that no page, figure or export can show them
            self.simulation = _without_findings(record.simulation)
            tables = {n: t if n in _OF_THE_FIT else t.iloc[:0] for n, t in tables.items()}
        self.glossary = Glossary(record.column_labels, record.value_labels)
        sizes = self.simulation.group_sizes
        self.hidden = [g for g, size in sizes.items() if size < record.smallest_group and g != ALL]
        self.tables = {
            name: table[~table["group"].isin(self.hidden)] if "group" in table else table
            for name, table in tables.items()
        }
        for name in ("effects", "elasticities"):
            keys = pd.MultiIndex.from_frame(self.tables[name][["outcome", "group"]])
            self.tables[name] = self.tables[name][~keys.isin(self.simulation.few)]
        self.effects, self.elasticities = self.tables["effects"], self.tables["elasticities"]
        self._chances = {
            (row.scenario, row.outcome, row.group): (row.rise, row.fall)
            for row in tables.get("chances", pd.DataFrame()).itertuples()
        }
        self.interval = f"{100 * record.interval:g}%"
        self.coverage = coverage(record)
        self.leading = [
            name for name, outcome in self.simulation.outcomes.items() if outcome.phrase
        ]

    def group(self, group: str) -> str:
        if group == ALL:
            return "Everyone"
        if match := re.fullmatch(r"(period|ahead)=(-?\d+)", group):
            return match[2] if match[1] == "period" else f"{match[2]} more"
        if match := re.fullmatch(r"(.*[^=<>!])=([^=]*)", group):
            group = self.glossary.level(match[1], match[2])
            if re.search("[=<>]", match[1]) or self._is_flag(match[1]):
                group = f"{self.glossary.term(match[1])}: {_TRUTH.get(match[2], match[2])}"
        return _capital(group)

    def _is_flag(self, column: str) -> bool:
        levels = {g for g in self.simulation.group_sizes if g.startswith(f"{column}=")}
        is_labelled = column.casefold() in self.glossary.values
        return levels == {f"{column}=0", f"{column}=1"} and not is_labelled

    def described(self, reform: str) -> str:
        text = re.sub(r"\w+(?= set to )", lambda name: self.glossary.term(name[0]), reform)
        # A tax engine's parameter, such as CTC_c, keeps its name.
        return _capital(re.sub(r"\b[^\WA-Z]+\b", lambda word: spaced(word[0]), text))

    def label(self, text: str) -> str:
        return _capital(self.glossary(text))

    def caution(self, outcomes: Iterable[str]) -> str:
        """One short sentence on the cautions that touch any of these outcomes, if there are any."""
        names = {name for outcome in outcomes for name in (outcome, outcome.partition("[")[0])}
        clauses = [
            check.brief or f"see '{check.name}'"
            for check in (*self.record.checks, *self.simulation.checks)
            if check.verdict == "caution" and names.intersection(check.touches)
        ]
        return f"Caution: {'; '.join(dict.fromkeys(clauses))}." if clauses else ""

    def elasticity_caution(self) -> str:
        """For the sentences on elasticities, which quote no money."""
        outcomes = self.simulation.outcomes
        return self.caution(name for name in self.leading if outcomes[name].unit in _RELATIVE)

    def chance_of_rise(self, scenario: str, outcome: str) -> str:
        rise, fall = self._chances.get((scenario, outcome, ALL), (0, 0))
        return chance(rise) if rise + fall > 0 else NO_VALUE

    def scale(self, unit: Unit) -> float:
        return 100 if unit in ("share", "rate") else 1

    def unit_of_change(self, unit: Unit) -> str:
        money = self.record.currency or "in the data's money"
        words = {"hours": "hours", "money": money, "count": "people", "number": ""}
        return words.get(unit, "percentage points")

    def level(self, value: float, unit: Unit) -> str:
        if unit in ("share", "rate"):
            return f"{figure(100 * value, 1)}%"
        return figure(value, decimals_for(value))

    def change(self, row: Any) -> str:
        unit = self.simulation.outcomes[row.outcome].unit
        values = [self.scale(unit) * v for v in (row.change, row.change_lower, row.change_upper)]
        if unit == "rate":
            return span(values, 1, signed=False)
        most = 4 if unit == "number" else 2
        # A small change should not read as none at all.
        is_small = unit == "share" and 0 < max(map(abs, values)) < 0.02
        return span(values, 3 if is_small else decimals_apart(values, most))

    def elasticity_sentences(self) -> list[str]:
        sentences, overall = [], self.elasticities[self.elasticities["group"] == ALL]
        columns = ["elasticity", "lower", "upper"]
        for cause, label in self.simulation.causes.items():
            rows = overall[overall["cause"] == cause].set_index("outcome")
            parts = [
                self._movement(name, values, _RELATIVE[unit], percent_decimals(*values))
                for name in self.leading
                for values in [list(rows.loc[name, columns])]
                if (unit := self.simulation.outcomes[name].unit) in _RELATIVE
            ]
            cause_words = spaced(label[0].lower() + label[1:])
            sentences.append(f"With a rise of 1% in {cause_words}, expect {_joined(parts)}.")
        return sentences

    def scenario_sentence(self, name: str) -> str:
        rows = self.effects[(self.effects["scenario"] == name) & (self.effects["group"] == ALL)]
        record = next(record for record in self.simulation.scenarios if record.name == name)
        if record.finding:
            return record.finding
        if rows["change"].isna().all():
            return "There is no result."
        parts, rate = [], record.setting
        for row in rows.itertuples():
            unit = self.simulation.outcomes[row.outcome].unit
            values = [
                self.scale(unit) * v for v in (row.change, row.change_lower, row.change_upper)
            ]
            if unit == "rate" and row.change_lower != row.change_upper:
                mean, lower, upper = (figure(value, 1) for value in values)
                rate += f"The rate is {mean}% ({lower} to {upper}). "
            elif row.outcome in self.leading:
                if unit == "money" and max(map(abs, [row.baseline, *values])) < 1e-6:
                    continue  # there are no taxes, before or after
                tiny = max(map(abs, values)) < 1e-6 * abs(self.scale(unit) * row.baseline)
                values = [0.0] * 3 if tiny else values
                words = "" if unit == "hours" else self.unit_of_change(unit)
                words = self.record.currency if unit == "money" else words
                decimals = decimals_apart(values)
                parts.append(self._movement(row.outcome, values, f" {words}".rstrip(), decimals))
        return f"{rate}Expect {_joined(parts)}.{self._largest_changes(rows)}"

    def _largest_changes(self, rows: pd.DataFrame) -> str:
        outcomes = self.simulation.outcomes
        rows = rows[[bool(outcomes[name].place) for name in rows["outcome"]]].sort_values("change")
        if rows.empty or rows["change"].abs().max() < 1e-9:
            return ""
        loss, gain = (
            f"{spaced(outcomes[row.outcome].place)}, {self.change(row)}"
            for row in rows.iloc[[0, -1]].itertuples()
        )
        return f" In people, the largest gain is in {gain}, and the largest loss in {loss}."

    def headlines(self, scenarios: list[str], *, elasticities: bool) -> list[str]:
        if self.record.withholding:
            return [f"The findings are withheld. {c.text}" for c in self.record.withholding]
        lines = [*self.simulation.summary, *self.elasticity_sentences()] if elasticities else []
        lines += [f"{name}: {self.scenario_sentence(name)}" for name in scenarios]
        caution = self.caution(self.leading) if scenarios else self.elasticity_caution()
        if lines and caution:
            lines.append(caution)
        if lines and self.coverage:
            lines.append(self.coverage)
        synthetic = " The data are synthetic." if self.record.audit.synthetic else ""
        return [*lines, f"Brackets hold {self.interval} intervals.{synthetic}"] if lines else []

    def _movement(self, outcome: str, values: list[float], unit: str, decimals: int) -> str:
        phrase, (mean, lower, upper) = self.simulation.outcomes[outcome].phrase, values
        if max(map(abs, values)) < 1e-9:
            return f"{phrase} to stay the same"
        if lower > 0 or upper < 0:
            size, low, high = (
                figure(v, decimals) for v in (abs(mean), *sorted(map(abs, values[1:])))
            )
            return (
                f"{phrase} to {'rise' if lower > 0 else 'fall'} by {size}{unit} ({low} to {high})"
            )
        size, low, high = (figure(value, decimals, signed=True) for value in values)
        return f"{phrase} to change by {size}{unit} ({low} to {high}: the direction is uncertain)"


def coverage(record: FitRecord) -> str:
    """Whom a population's results are for; nothing if they are for the fitted rows."""
    fit, audit = record.population, record.audit
    if fit is None:
        return ""
    text = (
        f"These results cover {audit.rows_used:,} rows of {audit.source}. The estimates are "
        f"those of '{fit.name}', fitted to {fit.audit.rows_used:,} rows of {fit.audit.source}."
    )
    if fit.growth != 1:
        text += f" Money in the population is taken as {fit.growth:g} times that in the fit."
    if fit.uprate != 1:
        text += f" Its wages and incomes are uprated by a factor of {fit.uprate:g}."
    return text


def checks_table(checks: Iterable[Check]) -> pd.DataFrame:
    rows = [(check.name, check.verdict, check.text) for check in checks]
    return pd.DataFrame(rows, columns=["name", "verdict", "text"])


def _without_findings(simulation: SimulationRecord) -> SimulationRecord:
    """Only how well the model fits. Whatever else a model may add is left out by default."""
    return SimulationRecord(
        draws=simulation.draws,
        outcomes=simulation.outcomes,
        causes={},
        scenarios=[],
        calibration=simulation.calibration,
        checks=simulation.checks,
        tables=simulation.tables,
        group_sizes=simulation.group_sizes,
    )


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _joined(parts: list[str]) -> str:
    return ", ".join(parts[:-1]) + (", and " if len(parts) > 1 else "") + parts[-1]
