"""Shares and means under each scenario, and their elasticities."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeswork.core.records import ScenarioRecord, SimulationRecord
from bayeswork.families.mixed_logit.predict import observed_means, predicted_means
from bayeswork.families.mixed_logit.report import add_assessment, add_willingness_to_pay
from bayeswork.families.mixed_logit.scenarios import Planner, Reform
from bayeswork.families.protocol import Findings
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.effects import Contrast, levels
from bayeswork.policy.priors import Statistic

_MOST_STATISTICS = 10


def find(
    planner: Planner,
    draws: pd.DataFrame,
    weighted: WeightedDraws,
    reforms: Sequence[Reform],
    assess: bool,
) -> Findings:
    """The effects of the reforms. `assess` adds the elasticities and the checks of fit."""
    observed, labels = planner.observed, planner.labels
    groups = list(planner.groups)
    changes = [*reforms, *planner.causes] if assess else list(reforms)
    means = predicted_means(planner, draws, weighted, [planner.baseline, *changes])
    by_reform = means.transpose(1, 2, 0, 3)  # reforms x outcomes x weighted draws x groups
    today, *changed = (dict(zip(labels, table, strict=True)) for table in by_reform)
    contrasts = [
        Contrast(reform.name, groups, today, after).folded(weighted)
        for reform, after in zip(changes, changed, strict=True)
    ]
    records = [
        ScenarioRecord(
            name=reform.name,
            description=reform.description,
            definition=reform.scenario.model_dump(exclude={"name"}),
        )
        for reform in reforms
    ]
    simulation = SimulationRecord(draws=len(draws), outcomes=labels, causes={}, scenarios=records)
    simulation.group_sizes = {
        name: observed.people_in(members) for name, members in planner.groups.items()
    }
    findings = Findings(contrasts[: len(reforms)], contrasts[len(reforms) :], simulation)
    if assess:
        add_assessment(findings, planner, draws, weighted.own_figures(today))
        tails = observed.spec.report.tails
        findings.tables["predictions"] = levels(groups, weighted.spread_figures(today), tails)
        if planner.willingness_to_pay:
            add_willingness_to_pay(findings, planner.willingness_to_pay, draws)
    return findings


def statistics(planner: Planner, draws: pd.DataFrame) -> list[Statistic]:
    """The observed outcomes beside their predictions, less those that no parameter moves."""
    means = predicted_means(planner, draws, WeightedDraws.plain(len(draws)), [planner.baseline])
    expected = means[:, 0, :, 0].T  # outcomes x draws
    every = map(Statistic.of, planner.labels.values(), observed_means(planner), expected)
    varying = [each for each in every if np.ptp(each.expected) > 1e-9 * abs(each.observed)]
    return varying[-_MOST_STATISTICS:]
