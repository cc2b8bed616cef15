"""Both wage equations by least squares: the first of two steps, or the start of a joint fit."""

import re
from dataclasses import replace
from typing import NoReturn

import numpy as np

from bayeswork.errors import InputError, counted
from bayeswork.families.couples.parameters import CORRELATION, Offers
from bayeswork.families.couples.population import Couples, Partner, about
from bayeswork.families.labour.offers import fit_error_shape
from bayeswork.families.labour.wages import first_step
from bayeswork.inference.parameters import Columns, Estimate, FirstStep

_FEWEST_PAIRS, _STRONGEST = 10, 0.95


def regress_wages(couples: Couples, log_wages: np.ndarray) -> FirstStep:
    """The estimates of each partner's wage equation, and the correlation of their errors.

    `log_wages` is couples x partners, and NaN where a wage is not seen. The three sets of estimates
    are taken to err independently.
    """
    steps = [_regress(couples, own) for own in couples.partners if "wage" in own.designs]
    if len(steps) == 2:
        values = {name: own.estimate for step in steps for name, own in step.estimates.items()}
        steps.append(_correlation(couples, Offers(couples, values), log_wages))
    ends = np.cumsum([step.size for step in steps], dtype=int)

    def at(normals: np.ndarray) -> Columns:
        parts = zip(steps, np.split(normals, ends[:-1], axis=1), strict=False)
        return {name: draws for step, part in parts for name, draws in step.at(part).items()}

    return FirstStep(
        estimates={name: own for step in steps for name, own in step.estimates.items()},
        parts={name: own for step in steps for name, own in step.parts.items()},
        size=sum(step.size for step in steps),
        at=at,
    )


def _regress(couples: Couples, partner: Partner) -> FirstStep:
    """One partner's first step, with her name in those of its parameters."""

    def named(name: str) -> str:
        block, term = re.findall(r"(\w+)(?:\[(.+)\])?", name, re.DOTALL)[0]
        return f"{block}[{partner.name}: {term}]" if term else f"{block}[{partner.name}]"

    def no_file(name: str) -> NoReturn:
        raise AssertionError("The study's keys refuse wages.file.")

    wages = partner.spec.wages
    with about(partner.name, couples.rows):
        fit_shape = fit_error_shape if wages.is_skewed else None
        step = first_step(wages, partner.data, [""], couples.rows, no_file, fit_shape)
    return replace(
        step,
        estimates={named(name): own for name, own in step.estimates.items()},
        parts={named(name): own for name, own in step.parts.items()},
        at=lambda normals: {named(name): draws for name, draws in step.at(normals).items()},
    )


def _correlation(couples: Couples, offers: Offers, log_wages: np.ndarray) -> FirstStep:
    """The weighted correlation of the normal scores, among couples with two wages."""
    rows, has_both = couples.rows, ~np.isnan(log_wages).any(axis=1)
    for partner in couples.partners:
        if keep := partner.spec.wages.keep:
            has_both &= np.nan_to_num(rows.evaluate(keep, "wages.keep", among=has_both)) != 0
    person = np.flatnonzero(has_both)
    if len(person) < _FEWEST_PAIRS:
        raise InputError(
            f"Both wages are seen in only {counted(len(person), 'couple')}, too few to tell how "
            "they are correlated. Use wages.given for one partner."
        )
    weights = couples.weights[person]
    scores = [offers.score(p, person, log_wages[person, p]) for p in range(2)]
    covariance = np.cov(scores, aweights=weights)
    rho = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    if not abs(rho) < _STRONGEST:
        raise InputError(
            f"The partners' wages have a correlation of {rho:.2f}, as if they were one column. "
            "Check data.wage under each partner."
        )
    error = np.sqrt(weights @ weights) / weights.sum()  # of Fisher's z
    return FirstStep(
        estimates={CORRELATION: Estimate(float(rho), float(error * (1 - rho**2)))},
        size=1,
        at=lambda normals: {CORRELATION: np.tanh(np.arctanh(rho) + error * normals[:, 0])},
    )
