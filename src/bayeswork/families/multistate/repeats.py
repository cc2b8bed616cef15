"""Spells that the likelihood takes as independent, though those of one person or PSU are alike."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.families.multistate.laws import Completion, Law
from bayeswork.families.multistate.likelihood import lay_out
from bayeswork.families.multistate.scores import residuals
from bayeswork.families.multistate.transitions import Transition
from bayeswork.policy.bootstrap import Bootstrap

_SURE, _MATERIAL = 3.0, 1.1  # a test statistic; a ratio of errors


def people_differ(t: Transition, theta: np.ndarray) -> str:
    """A caution, if it is both sure and material.

    If spells are independent, products of the residuals of two spells of one person have a mean
    of 0, however long people are followed. The test is of their sum.
    """
    if not t.takes_repeats_apart:
        return ""
    kernel = lay_out(t)
    _, first, person = np.unique(t.person[kernel.source], return_index=True, return_inverse=True)
    _, begins, spell = np.unique(t.spell[kernel.source], return_index=True, return_inverse=True)
    count, own = t.count[kernel.source][first], residuals(kernel, theta) / t.weight[kernel.source]
    squares = np.bincount(spell, own) ** 2
    apart, fourth = (np.bincount(person[begins], values) for values in (squares, squares**2))
    products = np.bincount(person, own) ** 2 - apart
    is_sure = count @ products > _SURE * np.sqrt(2 * max(count @ (apart**2 - fourth), 1e-12))
    if not is_sure or (moves := np.sqrt(1 + count @ products / (count @ apart))) <= _MATERIAL:
        return ""
    return (
        f"People differ in {t.name} beyond their covariates: their numbers of moves stray "
        f"{moves:.1f} times as far as the model allows. The intervals are adjusted for that, but "
        "the estimates describe those at risk, who are a selection, and predictions take people "
        "as alike."
        + " Those differences also count as the workplace's." * (t.settings.clusters != "none")
        + f' Set hazard.people = "random"{t.needed_for_people()}.'
    )


def with_level_errors(
    chain: Completion, design: SamplingDesign, bootstrap: Bootstrap, draws: int
) -> Iterator[Law]:
    """A baseline that is no parameter is drawn as if moves were independent.

    So its level also gets the bootstrap's error in the ratio of moves to expected moves, less the
    part that it already has.
    """
    t = chain.transition
    if not (t.is_cox or t.is_within):
        yield from chain
        return
    kernel, events, psus = lay_out(t), t.weight @ t.event, np.arange(len(design.count))
    by_row = residuals(kernel, chain.mean_theta) / events
    errors = np.bincount(design.psu[t.rows[kernel.source]], by_row, len(psus))
    variance = design.widening**2 * design.covariance(errors[:, None]).item()
    share = np.sqrt(1 - 1 / max(events * variance, 1))
    logs = np.array([bootstrap.of_psus(k, psus)[0] @ errors for k in np.arange(draws)[:, None]])
    for law, factor in zip(chain, np.exp(share * (logs - logs.mean())), strict=True):
        yield replace(law, baseline=law.baseline.scaled(factor))
