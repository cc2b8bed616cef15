"""A fitted model of couples on other couples than those that it was fitted to."""

from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.core.records import FromFit
from bayeswork.data.rows import Rows
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.population import given_texts
from bayeswork.families.couples.sample import CouplesSample
from bayeswork.families.couples.spec import CouplesSpec
from bayeswork.families.labour import uprating
from bayeswork.families.labour.keys import Simulation


def carry(sample: ObservedCouples) -> dict[str, Any]:
    """What the fitted rows settled, and other couples must not settle anew."""
    return {
        "all_work": [partner.all_work for partner in sample.population.partners],
        "floor": sample.floor,
        "wage_start": sample.wage_start,
        "wage_levels": [float(np.median(_wage_levels(sample, p))) for p in range(2)],
        "covariates": sorted(sample.population.covariates),
    }


def populate(spec: CouplesSpec, rows: Rows, folder: Path, fit: FromFit) -> CouplesSample:
    """A population, coded as the fitted rows were, with money in the unit of the results."""
    spec = uprating.uprated(spec, rows, fit)
    hours = [partner.data.hours for partner in spec.partners.values()]
    if absent := [text for text in hours if not rows.has(text)]:
        spec = spec.model_copy(update={"simulation": Simulation(baseline="predicted")})
        rows.audit.caution(uprating.without_choices(absent[0]))
    sample = CouplesSample(spec, rows, folder, fit)

    for p, (who, partner) in enumerate(spec.partners.items()):
        level = float(fit.facts["wage_levels"][p])
        if partner.wages.given:  # no wage equation has taken the factor out
            level += np.log(fit.money_factor)
        doubts = uprating.doubts_on_level(_wage_levels(sample, p), level, fit)
        doubts += uprating.doubts_on_wages(rows, partner.data)
        rows.audit.caution(*(f"For the {who}: {doubt}" for doubt in doubts))
    wages = [partner.data.wage for partner in spec.partners.values()]
    money = rows.names(*wages, *given_texts(spec), spec.data.other_income, spec.data.capital_income)
    rows.audit.caution(
        *uprating.doubts_on_columns(fit, money, sample.population.covariates),
        *uprating.doubts_on_law(fit, sample.population.tax),
    )
    return sample


def _wage_levels(sample: ObservedCouples, p: int) -> np.ndarray:
    """A partner's given log wages; or else how far the recorded are above the wage equation."""
    if sample.population.partners[p].spec.wages.given:
        return sample.predicted_log_wage[:, p]
    gaps = sample.recorded_log_wage[:, p] - sample.predicted_log_wage[:, p]
    return gaps[~np.isnan(gaps)]
