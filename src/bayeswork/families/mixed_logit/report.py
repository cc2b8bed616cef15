"""The mixed logit's own parts of the report."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeswork.core.formatting import chance, decimals_for, figure, percent_decimals, span
from bayeswork.core.records import Calibration, Check, ReportSection, Table
from bayeswork.data.glossary import Glossary
from bayeswork.families.logit.report import correlation_tables
from bayeswork.families.mixed_logit.observed import Observed
from bayeswork.families.mixed_logit.predict import observed_means
from bayeswork.families.mixed_logit.scenarios import Planner
from bayeswork.families.mixed_logit.willingness_to_pay import WillingnessToPay
from bayeswork.families.protocol import Findings
from bayeswork.policy import effects

_MOST_COLUMNS = 5
_NORMAL_DECILES = (-1.2816, 0, 1.2816)  # the first, fifth and ninth
_HEADS = {
    "p10": "Lowest tenth below",
    "median": "Median",
    "p90": "Highest tenth above",
    "mean": "Mean",
}
_MOST_WITH_WRONG_SIGN = 0.01  # of people, over all draws
_ASSUMED = (
    "Predictions are means over the situations in the data, with tastes drawn from the population. "
    "A change in an attribute is a causal effect only if nothing left out goes with it."
)


def add_assessment(
    findings: Findings, planner: Planner, draws: pd.DataFrame, today: dict[str, np.ndarray]
) -> None:
    """Adds the checks of fit, the spread of tastes and the elasticities to the simulation record.

    `today` holds the predictions of each outcome, as draws x groups.
    """
    observed, simulation = planner.observed, findings.simulation
    report = observed.spec.report
    seen = observed_means(planner)
    predicted = np.array([values[:, 0] for values in today.values()])
    shares = len(planner.shares)  # they come first among the outcomes
    if shares:
        simulation.calibration = [_calibration(planner, seen[:shares], predicted[:shares])]
    rows = [
        [outcome.label, figure(value, decimals_for(value)), _interval(values, report.tails)]
        for outcome, value, values in zip(
            simulation.outcomes.values(), seen, predicted, strict=True
        )
    ]
    mean_rows = rows[shares:]
    if mean_rows:
        columns = ["", "Observed", "Predicted"]
        simulation.tables = [Table(title="Means", columns=columns, rows=mean_rows)]
    simulation.checks = [Check(name="What is predicted", verdict="assumed", text=_ASSUMED)]
    if observed.tastes.random:
        simulation.tastes = [_spread_of_tastes(observed, draws)]
        simulation.tastes += correlation_tables(observed.tastes, draws, report.tails)
    if planner.causes:
        simulation.cause_words = {cause.name: cause.description for cause in planner.causes}
        table = effects.elasticities(findings.elasticities, report.interval)
        table = table.query("group == 'all'").set_index(["cause", "outcome"])
        simulation.summary = _elasticity_sentences(planner, table)
        simulation.sections = [_elasticity_section(planner, table)]
    else:
        # The first mean, or else the largest share.
        label, _, level = mean_rows[0] if mean_rows else rows[np.argmax(seen)]
        simulation.summary = [f"{label}, as things stand: {level}."]


def add_willingness_to_pay(
    findings: Findings, measure: WillingnessToPay, draws: pd.DataFrame
) -> None:
    """Adds its table to the run and to the report, with a caution if money may be disliked."""
    table = findings.tables["willingness_to_pay"] = measure.table(draws)
    money, random = measure.money, measure.population.tastes.random
    heads = {name: _HEADS[name] for name in table["statistic"]} if random else {"mean": "Everyone"}
    figures = table.set_index(["term", "statistic"])
    rows = []
    for term in table["term"].unique():
        cells = [list(figures.loc[(term, statistic), :]) for statistic in heads]
        decimals = decimals_for(*(values[0] for values in cells))
        texts = [span(values, decimals, signed=False).replace(" (", "\n(") for values in cells]
        rows.append([term, *texts])
    note = "Each figure is a posterior median. A negative one is what people would pay to avoid it."
    if not measure.has_mean:
        note += f" There is no mean, since the taste for {money.name} is near 0 for some people."
    title = f"Willingness to pay, in units of {money.name}"
    columns = ["For one more of", *heads.values()]
    findings.simulation.tastes.append(Table(title=title, columns=columns, rows=rows, note=note))

    wrong = float(measure.wrong_sign(draws).mean())
    if wrong > _MOST_WITH_WRONG_SIGN:
        kind = "lognormal" if measure.direction > 0 else "negative_lognormal"
        remedy = f"Check that it is {'an income' if measure.direction > 0 else 'a price'}"
        if not measure.has_mean:
            remedy += f', and make its taste "{kind}" in utility.random'
        text = (
            f"The chance that a person's taste for {money.name} has the wrong sign is "
            f"{chance(wrong)}, and their willingness to pay then means nothing. {remedy}."
        )
        findings.simulation.checks.append(
            Check(name="Willingness to pay", verdict="caution", text=text)
        )


def _calibration(planner: Planner, seen: np.ndarray, predicted: np.ndarray) -> Calibration:
    """The observed shares beside those predicted, which are shares x draws."""
    observed, today = planner.observed, planner.today
    report = observed.spec.report
    chosen = today.outcomes[:, : len(planner.shares)].T * observed.is_chosen
    choosers = [observed.people_in(today.situation[row > 0]) for row in chosen.toarray()]
    hidden = report.hides(np.array(choosers))
    return Calibration.of("Choices", "", planner.shares, seen, predicted, report.tails, hidden)


def _spread_of_tastes(observed: Observed, draws: pd.DataFrame) -> Table:
    tails = observed.spec.report.tails
    rows = []
    for term in observed.tastes.random:
        mean = draws[term.coefficient.name].to_numpy()
        sd = draws[term.deviation.name].to_numpy()
        deciles = [mean + z * sd for z in _NORMAL_DECILES]
        if term.in_logs:
            sign = observed.signs[term.feature]
            deciles = [sign * np.exp(decile) for decile in deciles]
            if sign < 0:
                deciles.reverse()
            positive = np.full(len(sd), sign > 0)
        else:
            positive = ndtr(mean / np.maximum(sd, 1e-99))
        cells = [_interval(decile, tails) for decile in deciles]
        rows.append([term.name, *cells, _interval(100 * positive, tails, most_decimals=0)])
    columns = ["Taste for", "Lowest tenth below", "Median", "Highest tenth above", "Positive, %"]
    return Table(title="How tastes differ between people", columns=columns, rows=rows)


def _elasticity_sentences(planner: Planner, table: pd.DataFrame) -> list[str]:
    """A sentence for each attribute: on the means if there are any, and otherwise on the shares."""
    glossary = Glossary.of(planner.observed.rows, planner.observed.spec.report.labels)
    phrases = {
        name: outcome.phrase
        for name, outcome in planner.labels.items()
        if name.startswith("mean[") and outcome.phrase
    }
    attributes = [name for cause in planner.causes for name in cause.scenario.attributes]
    sentences = []
    for attribute in dict.fromkeys(attributes):
        words = glossary.term(attribute)
        if phrases:
            listed = "; ".join(
                f"{phrase}, {_elasticity(table, attribute, name)}"
                for name, phrase in phrases.items()
            )
            sentences.append(f"Elasticities to {words} in every alternative: {listed}.")
            continue
        parts: list[str] = []
        for alternative in planner.shares:
            cause, outcome = f"{attribute}[{alternative}]", f"share[{alternative}]"
            if (cause, outcome) in table.index and len(parts) < _MOST_COLUMNS:
                parts.append(f"{_elasticity(table, cause, outcome)} for {alternative}")
        if parts:
            sentences.append(f"Elasticities of shares to their own {words}: {'; '.join(parts)}.")
    return sentences


def _elasticity_section(planner: Planner, table: pd.DataFrame) -> ReportSection:
    """Every elasticity of the leading outcomes, in tables of a few columns each."""
    labels = planner.labels
    names = [name for name, outcome in labels.items() if outcome.headline]
    tables = []
    for first in range(0, len(names), _MOST_COLUMNS):
        outcomes = names[first : first + _MOST_COLUMNS]
        rows = []
        for cause in planner.causes:
            cells = [_elasticity(table, cause.name, name).replace(" (", "\n(") for name in outcomes]
            rows.append([cause.description, *cells])
        columns = ["", *(labels[name].label for name in outcomes)]
        tables.append(
            Table(title="Percent change from a rise of 1% in", columns=columns, rows=rows)
        )
    return ReportSection(title="Elasticities", tables=tables[:2], details=tables[2:])


def _elasticity(table: pd.DataFrame, cause: str, outcome: str) -> str:
    values = list(table.loc[(cause, outcome), ["elasticity", "lower", "upper"]])
    return span(values, percent_decimals(*values), signed=False)


def _interval(draws: np.ndarray, tails: list[float], most_decimals: int = 9) -> str:
    """The mean of the draws with their interval, as text."""
    values = [draws.mean(), *np.quantile(draws, tails)]
    return span(values, decimals_for(*values, most=most_decimals), signed=False)
