"""A fitted job-choice model on other people than those that it was fitted to."""

from pathlib import Path
from typing import Any

import numpy as np

from bayeswork.core.records import FromFit
from bayeswork.data.rows import Rows
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.population import given_texts
from bayeswork.families.job_choice.sample import JobChoiceSample
from bayeswork.families.job_choice.spec import JobChoiceSpec
from bayeswork.families.labour import uprating
from bayeswork.families.labour.keys import Simulation


def carry(sample: Observed) -> dict[str, Any]:
    """What the fitted rows settled, and other people must not settle anew."""
    wages = _wage_levels(sample)
    return {
        "sectors": sample.population.sectors,
        "all_work": sample.population.all_work,
        "floor": sample.floor,
        "wage_start": sample.wage_start,
        "wage_level": np.median(wages) if len(wages) else np.nan,
        "covariates": sorted(sample.population.covariates),
    }


def populate(spec: JobChoiceSpec, rows: Rows, folder: Path, fit: FromFit) -> JobChoiceSample:
    """A population, coded as the fitted rows were, with money in the unit of the results."""
    spec = uprating.uprated(spec, rows, fit)
    if not rows.has(spec.data.hours):
        spec = spec.model_copy(update={"simulation": Simulation(baseline="predicted")})
        rows.audit.caution(uprating.without_choices(spec.data.hours))
    sample = JobChoiceSample(spec, rows, folder, fit)

    population = sample.population
    level = float(fit.facts["wage_level"])
    if spec.wages.given:  # no wage equation has taken the factor out
        level += np.log(fit.money_factor)
    incomes = (text for name, text in spec.data.household.items() if name != "children")
    money = rows.names(spec.data.wage, *incomes, *given_texts(spec, population.sectors))
    rows.audit.caution(
        *uprating.doubts_on_wages(rows, spec.data),
        *uprating.doubts_on_level(_wage_levels(sample), level, fit),
        *uprating.doubts_on_columns(fit, money, population.covariates),
        *uprating.doubts_on_law(fit, population.tax),
    )
    return sample


def _wage_levels(sample: Observed) -> np.ndarray:
    """The given log wages; or else how far the recorded ones are above the wage equation."""
    if sample.spec.wages.given:
        return sample.predicted_log_wage.mean(axis=1)
    seen = ~np.isnan(sample.recorded_log_wage)
    return sample.recorded_log_wage[seen] - sample.predicted_log_wage[seen, sample.sector[seen]]
