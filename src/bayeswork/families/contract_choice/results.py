"""One pass over the draws, for every reform and elasticity."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeswork.core.records import Check, ScenarioRecord, SimulationRecord
from bayeswork.errors import counted
from bayeswork.families.contract_choice.income_taste import marginal_utility
from bayeswork.families.contract_choice.predict import MEANS, DrawPredictor, Simulator
from bayeswork.families.contract_choice.report import SectionWriter, observed_means
from bayeswork.families.contract_choice.scenarios import (
    CAUSES,
    OUTCOMES,
    SELECTION,
    LinearBudgets,
    Planner,
    Reform,
)
from bayeswork.families.logit.report import correlation_tables
from bayeswork.families.logit.taste_draws import for_each_draw, node_count
from bayeswork.families.protocol import Findings
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.effects import Contrast, levels
from bayeswork.policy.factors import doubts_on_money
from bayeswork.policy.priors import Statistic

Figures = dict[str, np.ndarray]  # by outcome: draws x groups


def find(
    planner: Planner,
    draws: pd.DataFrame,
    weighted: WeightedDraws,
    stated: Sequence[Reform],
    assess: bool,
) -> Findings:
    """The effects of the stated reforms. `assess` adds the standard ones, elasticities and fit."""
    observed, groups = planner.observed, planner.group_names
    linear = planner.linear_budgets()
    standard = planner.standard if assess else []
    linear_reforms = list(linear.reforms.values()) if assess else []
    reforms = [*standard, *stated]
    today, fees_only, *others = _simulate(planner, draws, weighted, reforms, linear_reforms)
    contrasts = []
    for reform, after in zip(reforms, others[: len(reforms)], strict=True):
        before = today if reform.scenario.against == "today" else fees_only
        contrasts.append(Contrast(reform.name, groups, before, after).folded(weighted))
    of_standard, of_stated = contrasts[: len(standard)], contrasts[len(standard) :]
    records = [_record(*pair) for pair in zip(stated, of_stated, strict=True)]
    simulation = SimulationRecord(draws=len(draws), outcomes=OUTCOMES, causes={}, scenarios=records)
    count = observed.people.count[observed.person[planner.reported]]
    simulation.group_sizes = {
        name: float(count @ members) for name, members in planner.groups.items()
    }
    if not assess:
        return Findings(contrasts, [], simulation)

    figures = dict(zip(linear.reforms, others[len(reforms) :], strict=True))
    elasticities = [each.folded(weighted) for each in _elasticities(planner, figures, linear)]
    positive, _ = marginal_utility(observed, draws)
    writer = SectionWriter(planner, weighted.own_figures(today), of_standard)
    simulation.cause_words = CAUSES
    simulation.summary = writer.summary(elasticities)
    simulation.sections = writer.sections(elasticities, linear.wage, linear.other_income)
    simulation.tables = [writer.fit(positive)]
    simulation.checks = _checks(planner, of_standard)
    tails = observed.spec.report.tails
    simulation.tastes = correlation_tables(observed.tastes, draws, tails)
    predictions = levels(groups, weighted.spread_figures(today), tails)
    share = levels(groups[:1], {"positive_marginal_utility": positive[:, None]}, tails)
    tables = {"predictions": pd.concat([predictions, share], ignore_index=True)}
    return Findings(contrasts, elasticities, simulation, tables)


def statistics(planner: Planner, draws: pd.DataFrame) -> list[Statistic]:
    """Observed means beside their predictions."""
    today = _simulate(planner, draws, WeightedDraws.plain(len(draws)), [], [])[0]
    seen = observed_means(planner)
    names = [n for n in ("take_up", "clinical_hours", "other_hours", "billable") if seen[n]]
    return [Statistic.of(OUTCOMES[name], seen[name], today[name][:, 0]) for name in names]


def _simulate(
    planner: Planner,
    draws: pd.DataFrame,
    weighted: WeightedDraws,
    reforms: list[Reform],
    linear: list[Reform],
) -> list[Figures]:
    """The figures for today, for fee-for-service, for each reform and for each linear budget."""
    observed = planner.observed
    simulator = Simulator(planner)
    for reform in (planner.today, planner.fees_only, *planner.standard, *reforms):
        simulator.prepare(reform)
    for reform in linear:
        simulator.prepare(reform, other_income=False)  # their salary stands for it
    people = observed.person[planner.reported]

    def under_each(predictor: DrawPredictor, factors: np.ndarray) -> list[np.ndarray]:
        weights = predictor.group_weights(factors)
        today = predictor.means(planner.today, weights)
        fees_only = predictor.means(planner.fees_only, weights)
        means = [today, fees_only]
        for reform in reforms + linear:
            against = today if reform.scenario.against == "today" else fees_only
            means.append(predictor.means(reform, weights, against))
        return means

    def predict(number: int, values: dict[str, float], tastes: np.ndarray) -> np.ndarray:
        """The means in one draw: weightings x budgets x MEANS x groups."""
        predictor = DrawPredictor(simulator, values, tastes)
        weightings = weighted.of_draw(number).factors(people)
        return np.array([under_each(predictor, factors) for factors in weightings])

    tastes = observed.tastes
    covariates = observed.covariates[planner.reported]
    groups = np.array(list(planner.groups.values()))
    nodes = node_count(tastes, len(observed.people.count), groups, len(draws))
    seed = observed.spec.sampler.seed
    by_draw = for_each_draw(predict, tastes, draws, covariates, simulator.lanes, nodes, seed)
    means = np.concatenate(np.swapaxes(list(by_draw), 0, 1))
    sizes = weighted.sizes(groups.T * planner.weight[:, None], people)
    return [_outcomes(planner, of_budget, sizes) for of_budget in means.swapaxes(0, 1)]


def _outcomes(planner: Planner, means: np.ndarray, sizes: np.ndarray) -> Figures:
    """Every outcome, from means that are draws x MEANS x groups and sizes, draws x groups."""
    figures = dict(zip(MEANS, means.swapaxes(0, 1), strict=True))
    figures["hours"] = figures["clinical_hours"] + figures["other_hours"]
    figures["services"] = figures["billable"] + figures["non_billable"]
    yearly_hours = planner.observed.spec.grid.weeks * figures["clinical_hours"]
    figures["intensity"] = figures["services"] / np.where(yearly_hours > 0, yearly_hours, np.nan)
    figures["income"] = figures["cost"] + figures["other_income"]
    if planner.has_selection:
        # Who is in a selection group is a matter of chance, so it has no total.
        sizes = np.hstack([sizes, np.full((len(sizes), len(SELECTION)), np.nan)])
    figures["total_cost"] = figures["cost"] * sizes
    return {name: figures[name] for name in OUTCOMES}


def _elasticities(
    planner: Planner, figures: dict[str, Figures], linear: LinearBudgets
) -> list[Contrast]:
    """Arc elasticities from the linear budget, each as the contrast of a rise of 1%.

    The compensated ones take out the effect of being richer, by Slutsky's equation.
    """
    spec, base = planner.observed.spec, figures["reference"]
    names = [name for name in OUTCOMES if name not in ("take_up", "total_cost", "per_diem", "cost")]
    wages = linear.wage * spec.grid.weeks * base["hours"]
    earnings = {"wage": wages, "fee": base["cost"] - wages - linear.other_income}
    for outcomes in figures.values():
        outcomes["income"] = outcomes["cost"]  # pay includes the other income here

    def arcs(cause: str) -> Figures:
        elasticity = {}
        for name in names:
            level = np.where(base[name] == 0, np.inf, base[name])
            elasticity[name] = (figures[cause][name] - base[name]) / level / spec.elasticities.rise
        return elasticity

    to_income = arcs("other_income")
    by_cause = {"other_income": to_income}
    for cause, earned in earnings.items():
        uncompensated = arcs(cause)
        by_cause[cause] = uncompensated
        by_cause[f"{cause}_compensated"] = {
            name: uncompensated[name] - earned / linear.other_income * to_income[name]
            for name in names
        }
    contrasts = []
    for cause, elasticity in by_cause.items():
        after = {name: base[name] * (1 + elasticity[name] / 100) for name in names}
        contrasts.append(Contrast(cause, planner.group_names, base, after))
    return contrasts


def _unsolved(contrast: Contrast) -> list[str]:
    """A note on the draws that have no cost-neutral per diem, if there are any."""
    cost = contrast.reformed["cost"][:, 0] + contrast.own.reformed["cost"][:, 0]
    count, draws = np.isnan(cost).sum(), len(cost)
    rest = "The figures cover the other draws only." if count < draws else "There is no result."
    text = f"No per diem gives the same cost in {count:,} of {counted(draws, 'draw')}. {rest}"
    return [text] if count else []


def _record(reform: Reform, contrast: Contrast) -> ScenarioRecord:
    return ScenarioRecord(
        name=reform.name,
        description=reform.description,
        definition={k: v for k, v in reform.scenario.stated().items() if k != "name"},
        notes=_unsolved(contrast) + doubts_on_money(reform.name, fees=reform.scenario.fees),
        against="Today" if reform.scenario.against == "today" else "Fees only",
    )


def _checks(planner: Planner, standard: list[Contrast]) -> list[Check]:
    text = (
        f"Predictions are for the {counted(len(planner.reported), 'physician')} seen in "
        f"{planner.period}, with tastes drawn from the population and demand for all that they "
        "supply. Money is in the prices of the deflator, and services at base-year fees."
    )
    checks = [Check(name="What is predicted", verdict="assumed", text=text)]
    notes = [note for contrast in standard for note in _unsolved(contrast)]
    return checks + [Check(name="Cost-neutral per diem", verdict="caution", text=n) for n in notes]
