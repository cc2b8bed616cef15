"""The share of people at each level, today and under each scenario."""

import numpy as np
import pandas as pd

from bayeswork.core.records import Calibration, Outcome, SimulationRecord
from bayeswork.families.protocol import Findings
from bayeswork.inference.parameters import as_array
from bayeswork.policy import effects
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.priors import Statistic

from .likelihood import probabilities
from .people import People
from .scenarios import Reform


def outcomes(people: People) -> dict[str, Outcome]:
    return {
        f"share[{level}]": Outcome(
            label=f"Share at {level}", unit="share", headline=True, phrase=f"the share at {level}"
        )
        for level in people.spec.data.levels
    }


def find(people: People, draws: pd.DataFrame, reforms: list[Reform], assess: bool) -> Findings:
    weighted = WeightedDraws.of(len(draws), people.sampling_design, people.spec.sampler.seed)
    today = _shares(people, people.design.matrix, draws, weighted)
    groups, contrasts = list(people.groups), []
    for reform in reforms:
        after = _shares(people, reform.x, draws, weighted)
        contrast = effects.Contrast(reform.record.name, groups, today, after)
        contrasts.append(contrast.folded(weighted))
    simulation = SimulationRecord(
        draws=len(draws),
        outcomes=outcomes(people),
        causes={},
        scenarios=[reform.record for reform in reforms],
        group_sizes={name: members.sum() for name, members in people.groups.items()},
    )
    tables = {}
    if assess:
        simulation.calibration = [_calibration(people, weighted.own_figures(today))]
        tails = people.spec.report.tails
        tables["shares"] = effects.levels(groups, weighted.spread_figures(today), tails)
    return Findings(contrasts, elasticities=[], simulation=simulation, tables=tables)


def statistics(people: People, draws: pd.DataFrame) -> list[Statistic]:
    expected = _shares(people, people.design.matrix, draws, WeightedDraws.plain(len(draws)))
    observed = people.observed_shares()
    return [
        Statistic.of(outcome, observed[level], expected[name][:, 0])
        for level, (name, outcome) in enumerate(outcomes(people).items())
    ]


def _shares(
    people: People, x: np.ndarray, draws: pd.DataFrame, weighted: WeightedDraws
) -> dict[str, np.ndarray]:
    """The expected shares, by outcome: weighted draws x groups. The first group is everyone."""
    members = np.array(list(people.groups.values()))  # groups x people
    everyone, shares = np.arange(len(x)), []
    for k, theta in enumerate(as_array(people.parameters, draws)[weighted.number]):
        weights = members * people.weight * weighted[k : k + 1].factors(everyone)
        shares.append(weights @ probabilities(theta, x) / weights.sum(axis=1, keepdims=True))
    return dict(zip(outcomes(people), np.moveaxis(shares, -1, 0), strict=True))


def _calibration(people: People, today: dict[str, np.ndarray]) -> Calibration:
    return Calibration.of(
        title="Levels",
        axis="",
        categories=people.spec.data.levels,
        observed=people.observed_shares(),
        predicted=np.array([shares[:, 0] for shares in today.values()]),
        tails=people.spec.report.tails,
        hidden=people.spec.report.hides(np.bincount(people.level)),
    )
