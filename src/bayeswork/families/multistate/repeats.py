"""Spells that the likelihood takes as independent, though those of one person or PSU are alike."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.families.multistate.hazard_draws import HazardDraw, HazardSampler
from bayeswork.families.multistate.likelihood import lay_out
from bayeswork.families.multistate.scores import residuals
from bayeswork.families.multistate.transitions import Transition
from bayeswork.policy.bootstrap import Bootstrap

_SURE, _MATERIAL = 3.0, 1.1  # a test statistic; a ratio of errors


def people_differ(t: Transition, theta: np.ndarray) -> str:
    """A caution if people surely and materially differ beyond their covariates; else empty.

    If spells are independent, products of the residuals of two spells of one person have a mean of
    0, however long people are followed. The test is of their sum.
    """
    if not t.ignores_repeats:
        return ""
    kernel = lay_out(t)
    _, first, person = np.unique(t.person[kernel.source], return_index=True, return_inverse=True)
    _, begins, spell = np.unique(t.spell[kernel.source], return_index=True, return_inverse=True)
    count = t.count[kernel.source][first]
    residual = residuals(kernel, theta) / t.weight[kernel.source]
    squares = np.bincount(spell, residual) ** 2
    sum_of_squares = np.bincount(person[begins], squares)
    fourth = np.bincount(person[begins], squares**2)
    products = count @ (np.bincount(person, residual) ** 2 - sum_of_squares)
    error = np.sqrt(2 * max(count @ (sum_of_squares**2 - fourth), 1e-12))
    if not products > _SURE * error:
        return ""
    dispersion = np.sqrt(1 + products / (count @ sum_of_squares))
    if dispersion <= _MATERIAL:
        return ""
    text = (
        f"People differ in {t.name} beyond their covariates: their numbers of moves stray "
        f"{dispersion:.1f} times as far as the model allows. The intervals are adjusted for that, "
        "but the estimates describe those at risk, who are a selection, and predictions take "
        "people as alike."
    )
    if t.settings.clusters != "none":
        text += " Those differences also count as the workplace's."
    return f'{text} Set hazard.people = "random"{t.needed_for_frailties()}.'


def with_level_errors(
    sampler: HazardSampler, design: SamplingDesign, bootstrap: Bootstrap, draws: int
) -> Iterator[HazardDraw]:
    """The sampler's draws, with the design's sampling error in the level of the baseline.

    A baseline that is no parameter is drawn as if moves were independent. So its level also gets
    the bootstrap's error in the ratio of moves to expected moves, less the part that it already
    has.
    """
    t = sampler.transition
    if not (t.is_cox or t.is_within):
        yield from sampler
        return
    kernel, events, psus = lay_out(t), t.weight @ t.event, np.arange(len(design.count))
    by_row = residuals(kernel, sampler.mean_theta) / events
    errors = np.bincount(design.psu[t.rows[kernel.source]], by_row, len(psus))
    variance = design.widening**2 * design.covariance(errors[:, None]).item()
    share = np.sqrt(1 - 1 / max(events * variance, 1))
    logs = np.array([bootstrap.of_psus(k, psus)[0] @ errors for k in np.arange(draws)[:, None]])
    for hazard, factor in zip(sampler, np.exp(share * (logs - logs.mean())), strict=True):
        yield replace(hazard, baseline=hazard.baseline.scaled(factor))
