"""One pass over the draws, for every reform and elasticity."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeswork.core.records import Check, ScenarioRecord, SimulationRecord
from bayeswork.errors import counted
from bayeswork.families.contract_choice.physicians import Physicians
from bayeswork.families.contract_choice.predict import MEANS, Draw, Simulator
from bayeswork.families.contract_choice.regimes import Regimes
from bayeswork.families.contract_choice.report import SectionWriter, observed_means
from bayeswork.families.contract_choice.scenarios import CAUSES, OUTCOMES, Planner, Reform
from bayeswork.families.labour.income_taste import income_check
from bayeswork.families.logit.population import for_each_draw, node_count
from bayeswork.families.protocol import Findings
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.effects import Contrast, levels
from bayeswork.policy.factors import doubts_on_money
from bayeswork.policy.priors import Statistic

Figures = dict[str, np.ndarray]  # by outcome: draws x groups


def find(
    planner: Planner,
    regimes: Regimes,
    draws: pd.DataFrame,
    weighted: WeightedDraws,
    own: Sequence[Reform],
    assess: bool,
) -> Findings:
    physicians, groups = planner.physicians, planner.group_names
    other_income, references = planner.references()
    reforms, linear = [*planner.standard * assess, *own], list(references.values()) * assess
    today, fees_only, *rest = _simulate(planner, draws, weighted, reforms, linear)
    contrasts = [
        Contrast(r.name, groups, today if r.scenario.against == "today" else fees_only, after)
        for r, after in zip(reforms, rest, strict=False)
    ]
    contrasts = [contrast.folded(weighted) for contrast in contrasts]
    records = [
        _record(r, c) for r, c in zip(reforms, contrasts, strict=True) if any(r is o for o in own)
    ]
    simulation = SimulationRecord(draws=len(draws), outcomes=OUTCOMES, causes={}, scenarios=records)
    count = physicians.people.count[physicians.person[planner.among]]
    simulation.group_sizes = {name: float(count @ own) for name, own in planner.groups.items()}
    if not assess:
        return Findings(contrasts, [], simulation)

    figures = dict(zip(references, rest[len(reforms) :], strict=True))
    wage = references["reference"].fee_for_service.wage[0, 0] / planner.payer.deflator[0, 0]
    slopes = [c.folded(weighted) for c in _elasticities(planner, figures, wage, other_income)]
    positive = _marginal_utility(physicians, regimes, draws)[0]
    in_sample = weighted.own_figures(today)
    writer = SectionWriter(planner, in_sample, contrasts[: len(planner.standard)])
    simulation.cause_words = CAUSES
    simulation.summary = writer.summary(slopes)
    simulation.sections = writer.sections(slopes, wage, other_income)
    simulation.tables = [writer.fit(positive)]
    simulation.checks = _checks(planner, contrasts[: len(planner.standard)])
    tails = physicians.spec.report.tails
    predictions = levels(groups, weighted.spread_figures(today), tails)
    share = levels(groups[:1], {"positive_marginal_utility": positive[:, None]}, tails)
    tables = {"predictions": pd.concat([predictions, share], ignore_index=True)}
    return Findings(contrasts, slopes, simulation, tables)


def statistics(planner: Planner, draws: pd.DataFrame) -> list[Statistic]:
    today = _simulate(planner, draws, WeightedDraws.plain(len(draws)), [], [])[0]
    seen = observed_means(planner)
    names = [n for n in ("take_up", "clinical_hours", "other_hours", "billable") if seen[n]]
    return [Statistic.of(OUTCOMES[name], seen[name], today[name][:, 0]) for name in names]


def taste_for_income(physicians: Physicians, regimes: Regimes, draws: pd.DataFrame) -> Check:
    """Over all physician-years, at the practices seen."""
    utility = physicians.spec.utility
    remedy = "Look for errors in the terms of the contracts, or set utility.increasing = true"
    remedy += ' and remove "income" from utility.random.' if "income" in utility.random else "."
    positive, mean = _marginal_utility(physicians, regimes, draws)
    return income_check(1 - positive, mean, increasing=utility.increasing, remedy=remedy)


def _simulate(
    planner: Planner,
    draws: pd.DataFrame,
    weighted: WeightedDraws,
    reforms: list[Reform],
    linear: list[Reform],
) -> list[Figures]:
    """For today, fee-for-service, the reforms and the linear budgets."""
    physicians, simulator = planner.physicians, Simulator(planner)
    for reform in (planner.today, planner.fees_only, *planner.standard, *reforms):
        simulator.prepare(reform)
    for reform in linear:
        simulator.prepare(reform, alone=True)

    people = physicians.person[planner.among]

    def under_each(draw: Draw, factors: np.ndarray) -> list[np.ndarray]:
        draw.weigh(factors)
        bases = {
            "today": draw.under(planner.today),
            "fee_for_service": draw.under(planner.fees_only),
        }
        return [
            *bases.values(),
            *(draw.under(r, bases[r.scenario.against]) for r in reforms + linear),
        ]

    def predict(k: int, values: dict[str, float], tastes: np.ndarray) -> np.ndarray:
        draw = Draw(simulator, values, tastes)
        return np.array([under_each(draw, own) for own in weighted.of_draw(k).factors(people)])

    tastes, covariates = physicians.tastes, physicians.covariates[planner.among]
    groups, seed = np.array(list(planner.groups.values())), physicians.spec.sampler.seed
    nodes = node_count(tastes, len(physicians.people.count), groups, len(draws))
    found = for_each_draw(predict, tastes, draws, covariates, simulator.seats, nodes, seed)
    means = np.concatenate(np.swapaxes(list(found), 0, 1))
    sizes = weighted.sizes(groups.T * planner.weight[:, None], people)
    return [_outcomes(planner, own, sizes) for own in means.swapaxes(0, 1)]


def _outcomes(planner: Planner, means: np.ndarray, sizes: np.ndarray) -> Figures:
    """`means` is draws x MEANS x groups."""
    found = dict(zip(MEANS, means.swapaxes(0, 1), strict=True))
    found["hours"] = found["clinical_hours"] + found["other_hours"]
    found["services"] = found["billable"] + found["non_billable"]
    yearly = planner.physicians.spec.grid.weeks * found["clinical_hours"]
    found["intensity"] = found["services"] / np.where(yearly > 0, yearly, np.nan)
    found["income"] = found["cost"] + found["other_income"]
    # Who is in a selection group is a matter of chance, so it has no total.
    found["total_cost"] = found["cost"] * np.hstack(
        [sizes, np.full((len(sizes), 2 * planner.has_selection), np.nan)]
    )
    return {name: found[name] for name in OUTCOMES}


def _elasticities(
    planner: Planner, figures: dict[str, Figures], wage: float, other_income: float
) -> list[Contrast]:
    """Arcs from a linear budget. Slutsky's equation takes out the effect of being richer."""
    spec, base = planner.physicians.spec, figures["reference"]
    names = [n for n in OUTCOMES if n not in ("take_up", "total_cost", "per_diem", "cost")]
    wages = wage * spec.grid.weeks * base["hours"]
    earned = {"wage": wages, "fee": base["cost"] - wages - other_income}
    for outcomes in figures.values():
        outcomes["income"] = outcomes["cost"]

    def arcs(cause: str) -> Figures:
        size = {n: np.where(base[n] == 0, np.inf, base[n]) for n in names}
        return {n: (figures[cause][n] - base[n]) / size[n] / spec.elasticities.rise for n in names}

    found = {"other_income": (richer := arcs("other_income"))}
    for cause, amount in earned.items():
        found[cause] = plain = arcs(cause)
        found[f"{cause}_compensated"] = {
            n: plain[n] - amount / other_income * richer[n] for n in names
        }
    return [
        Contrast(cause, planner.group_names, base, {n: base[n] * (1 + own[n] / 100) for n in names})
        for cause, own in found.items()
    ]


def _marginal_utility(
    physicians: Physicians, regimes: Regimes, draws: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Of income at the practices seen, by draw: the share in which it is positive, and its mean."""
    tastes = physicians.tastes
    seen = np.arange(len(regimes.point)), regimes.point
    income = np.where(physicians.mixed, physicians.mixed_income[seen], physicians.fee_income[seen])
    slopes = physicians.utility.slopes_in_income(regimes.point, income)
    weight, typical = (
        physicians.people.weight[physicians.person],
        np.zeros((1, 1, len(tastes.random))),
    )
    shares, means = [], []
    for values in draws.to_dict("records"):
        mean = (tastes.of(values, physicians.covariates, typical)[:, 0] * slopes).sum(axis=1)
        spread = max(values.get("taste_sd[income]", 0), 1e-100)
        shares.append(np.average(ndtr(mean / spread), weights=weight))
        means.append(np.average(mean, weights=weight))
    return np.array(shares), np.array(means)


def _unsolved(contrast: Contrast) -> list[str]:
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
        f"Predictions are for the {counted(len(planner.among), 'physician')} seen in "
        f"{planner.period}, with tastes drawn from the population and demand for all that they "
        "supply. Money is in the prices of the deflator, and services at base-year fees."
    )
    checks = [Check(name="What is predicted", verdict="assumed", text=text)]
    notes = [note for contrast in standard for note in _unsolved(contrast)]
    return checks + [Check(name="Cost-neutral per diem", verdict="caution", text=n) for n in notes]
