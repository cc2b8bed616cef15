"""Shares and means under each scenario, and how well today's are predicted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from bayeswork.core.formatting import decimals_for, figure, percent_decimals, span
from bayeswork.core.records import (
    Calibration,
    Check,
    ReportSection,
    ScenarioRecord,
    SimulationRecord,
    Table,
)
from bayeswork.data.glossary import Glossary
from bayeswork.families.logit.kernels.expectation import chances
from bayeswork.families.logit.kernels.layout import in_rows, places, shelve
from bayeswork.families.logit.parameters import LOG_SD, LOG_TASTE, SD, TASTE
from bayeswork.families.logit.population import for_each_draw, node_count
from bayeswork.families.mixed_logit.scenarios import Planner, Reform, World
from bayeswork.families.protocol import Findings
from bayeswork.policy import effects
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.effects import Contrast
from bayeswork.policy.priors import Statistic

_NUMBERS_AT_ONCE, _MOST_COLUMNS = 30_000_000, 5
_ASSUMED = (
    "Predictions are means over the situations in the data, with tastes drawn from the population. "
    "A change in an attribute is a causal effect only if nothing left out goes with it."
)


def find(
    planner: Planner,
    draws: pd.DataFrame,
    weighted: WeightedDraws,
    reforms: Sequence[Reform],
    assess: bool,
) -> Findings:
    causes, groups, labels = planner.causes * assess, list(planner.groups), planner.labels
    everything = [planner.baseline, *reforms, *causes]
    step = max(_NUMBERS_AT_ONCE // planner.today.menus.own.size, 1)
    batches = (everything[k : k + step] for k in range(0, len(everything), step))
    means = np.concatenate([_predict(planner, draws, weighted, batch) for batch in batches], axis=1)
    today, *others = (
        dict(zip(labels, table, strict=True)) for table in means.transpose(1, 2, 0, 3)
    )
    contrasts = [
        Contrast(reform.name, groups, today, after).folded(weighted)
        for reform, after in zip(everything[1:], others, strict=True)
    ]
    records = [
        ScenarioRecord(
            name=r.name,
            description=r.description,
            definition=r.scenario.model_dump(exclude={"name"}),
        )
        for r in reforms
    ]
    simulation = SimulationRecord(draws=len(draws), outcomes=labels, causes={}, scenarios=records)
    simulation.group_sizes = {name: _people(planner, own) for name, own in planner.groups.items()}
    findings = Findings(contrasts[: len(reforms)], contrasts[len(reforms) :], simulation)
    if assess:
        _assess(planner, draws, weighted.own_figures(today), findings)
        spread = weighted.spread_figures(today)
        findings.tables["predictions"] = effects.levels(
            groups, spread, planner.sets.spec.report.tails
        )
    return findings


def statistics(planner: Planner, draws: pd.DataFrame) -> list[Statistic]:
    plain = WeightedDraws.plain(len(draws))
    expected = _predict(planner, draws, plain, [planner.baseline])[:, 0, :, 0].T
    found = list(map(Statistic.of, planner.labels.values(), _seen(planner), expected))
    return [s for s in found if np.ptp(s.expected) > 1e-9 * abs(s.observed)][-2 * _MOST_COLUMNS :]


def _people(planner: Planner, situations: np.ndarray) -> float:
    sets = planner.sets
    return float(sets.people.count[np.unique(sets.situations.person[situations])].sum())


def _seen(planner: Planner) -> np.ndarray:
    chosen = planner.sets.situations.chosen[planner.sets.order]
    return _summing(planner.today, _members(planner)[:, [0]]) @ chosen


def _predict(
    planner: Planner, draws: pd.DataFrame, weighted: WeightedDraws, reforms: Sequence[Reform]
) -> np.ndarray:
    """Weighted draws x reforms x outcomes x groups."""
    sets, groups = planner.sets, np.array(list(planner.groups.values()))
    seats, members = in_rows(np.argsort(sets.menus.size, kind="stable")), _members(planner)
    worlds = []
    for world in map(planner.world, reforms):
        source = places(world.menus, seats)[1].ravel()
        slots = np.flatnonzero(source >= 0)[np.argsort(source[source >= 0])]
        worlds.append(
            (shelve(world.menus, seats), slots, world.situation, _summing(world, members))
        )

    def predict(k: int, values: dict[str, float], tastes: np.ndarray) -> np.ndarray:
        """Weightings x reforms x outcomes x groups."""
        factors, found = weighted.of_draw(k).factors(sets.situations.person), []
        for shelf, slots, situation, sums in worlds:
            chance = chances(tastes, shelf).ravel()[slots]
            found.append([sums @ (chance * own[situation]) for own in factors])
        totals = np.reshape(found, (len(worlds), len(factors), -1, len(groups))).swapaxes(0, 1)
        return totals / (factors @ members)[:, None, None]

    nodes = node_count(sets.tastes, len(sets.people.count), groups, len(draws))
    seed = sets.spec.sampler.seed
    found = list(for_each_draw(predict, sets.tastes, draws, sets.covariates, seats, nodes, seed))
    return np.concatenate(np.swapaxes(found, 0, 1))


def _members(planner: Planner) -> sparse.csr_array:
    """Situations x groups: weights that add up to 1."""
    weight = planner.sets.people.weight[planner.sets.situations.person]
    members = np.array(list(planner.groups.values())) * weight
    return sparse.csr_array(members.T / members.sum(axis=1))


def _summing(world: World, members: sparse.csr_array) -> sparse.csr_array:
    """(Outcomes x groups) x rows, to turn the chance of each row into means."""
    own, columns = members[world.situation], world.outcomes.tocsc()
    parts = [own.multiply(columns[:, [k]].toarray()).T for k in range(columns.shape[1])]
    table = sparse.vstack(parts, format="csr")
    table.eliminate_zeros()
    return table


def _assess(
    planner: Planner, draws: pd.DataFrame, today: dict[str, np.ndarray], findings: Findings
) -> None:
    sets, simulation, report = planner.sets, findings.simulation, planner.sets.spec.report
    seen = _seen(planner)
    predicted, shares = np.array([values[:, 0] for values in today.values()]), len(planner.shown)
    if shares:
        picked = planner.today.outcomes[:, :shares].T * sets.situations.chosen[sets.order]
        choosers = [_people(planner, planner.today.situation[row > 0]) for row in picked.toarray()]
        figures = (
            seen[:shares],
            predicted[:shares],
            report.tails,
            report.hides(np.array(choosers)),
        )
        simulation.calibration = [Calibration.of("Choices", "", planner.shown, *figures)]
    rows = [
        [outcome.label, figure(value, decimals_for(value)), _shown(values, report.tails)]
        for outcome, value, values in zip(
            simulation.outcomes.values(), seen, predicted, strict=True
        )
    ]
    if rows[shares:]:
        columns = ["", "Observed", "Predicted"]
        simulation.tables = [Table(title="Means", columns=columns, rows=rows[shares:])]
    simulation.checks = [Check(name="What is predicted", verdict="assumed", text=_ASSUMED)]
    if sets.tastes.random:
        simulation.tastes = [_spread_of_tastes(planner, draws)]
    if planner.causes:
        simulation.cause_words = {cause.name: cause.description for cause in planner.causes}
        table = effects.elasticities(findings.elasticities, report.interval).query("group == 'all'")
        simulation.summary, simulation.sections = _elasticities(planner, table)
    else:
        label, _, level = rows[np.argmax(seen[:shares]) if len(rows) == shares else shares]
        simulation.summary = [f"{label}, as things stand: {level}."]


def _spread_of_tastes(planner: Planner, draws: pd.DataFrame) -> Table:
    sets, rows = planner.sets, []
    for term in sets.tastes.random:
        blocks = (LOG_TASTE, LOG_SD) if term.in_logs else (TASTE, SD)
        mean, sd = (draws[f"{block}[{term.name}]"].to_numpy() for block in blocks)
        sign, ends = sets.signs[term.feature], [mean + z * sd for z in (-1.2816, 0, 1.2816)]
        ends = [sign * np.exp(end) for end in ends][::sign] if term.in_logs else ends
        positive = (
            np.full(len(sd), sign > 0) if term.in_logs else ndtr(mean / np.maximum(sd, 1e-99))
        )
        tails = sets.spec.report.tails
        rows.append(
            [term.name, *(_shown(v, tails) for v in ends), _shown(100 * positive, tails, 0)]
        )
    columns = ["Taste for", "Lowest tenth below", "Median", "Highest tenth above", "Positive, %"]
    return Table(title="How tastes differ between people", columns=columns, rows=rows)


def _elasticities(planner: Planner, table: pd.DataFrame) -> tuple[list[str], list[ReportSection]]:
    """A sentence for each attribute, and the whole table."""
    labels, table = planner.labels, table.set_index(["cause", "outcome"])

    glossary = Glossary.of(planner.sets.rows, planner.sets.spec.report.labels)

    def cell(cause: str, outcome: str) -> str:
        values = list(table.loc[(cause, outcome), ["elasticity", "lower", "upper"]])
        return span(values, percent_decimals(*values), signed=False)

    names, sentences = [name for name, outcome in labels.items() if outcome.headline], []
    for name in dict.fromkeys(n for cause in planner.causes for n in cause.scenario.attributes):
        words = glossary.term(name)
        if means := [n for n in names if n.startswith("mean[") and labels[n].phrase]:
            told = "; ".join(f"{labels[n].phrase}, {cell(name, n)}" for n in means)
            sentences.append(f"Elasticities to {words} in every alternative: {told}.")
            continue
        own = [s for s in planner.shown if (f"{name}[{s}]", f"share[{s}]") in table.index]
        told = "; ".join(
            f"{cell(f'{name}[{s}]', f'share[{s}]')} for {s}" for s in own[:_MOST_COLUMNS]
        )
        sentences += [f"Elasticities of shares to their own {words}: {told}."] if own else []
    tables = [
        Table(
            title="Percent change from a rise of 1% in",
            columns=["", *(labels[name].label for name in part)],
            rows=[
                [cause.description, *(cell(cause.name, name).replace(" (", "\n(") for name in part)]
                for cause in planner.causes
            ],
        )
        for part in (names[k : k + _MOST_COLUMNS] for k in range(0, len(names), _MOST_COLUMNS))
    ]
    return sentences, [ReportSection(title="Elasticities", tables=tables[:2], details=tables[2:])]


def _shown(draws: np.ndarray, tails: list[float], most: int = 9) -> str:
    values = [draws.mean(), *np.quantile(draws, tails)]
    return span(values, decimals_for(*values, most=most), signed=False)
