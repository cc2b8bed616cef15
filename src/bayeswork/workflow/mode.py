"""The posterior mode or the maximum of the likelihood, and the elasticities there."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.core.hardware import repeatable
from bayeswork.core.records import Check, leading_outcomes
from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.errors import InputError, listing
from bayeswork.families.protocol import Sample
from bayeswork.inference import diagnostics
from bayeswork.inference.parameters import Values
from bayeswork.policy import effects
from bayeswork.policy.groups import ALL
from bayeswork.workflow.definition import Definition
from bayeswork.workflow.dispatch import simulate_sample

if TYPE_CHECKING:
    from bayeswork.inference.density import Density
    from bayeswork.inference.optimum import LocalMode

_NORMAL_DRAWS, _NOTHING = 100, 1e-6


@dataclass(frozen=True)
class NormalApproximation:
    """A mode and draws around it, with any first step's parameters beside them."""

    study: Definition
    sample: Sample
    log_likelihood: float  # of the choices or spells
    parts: dict[str, float]
    parameters: pd.DataFrame  # estimate and se, by name
    centre: pd.DataFrame  # one row
    draws: pd.DataFrame
    checks: list[Check]


def approximate(study: Definition, sample: Sample, flat: bool) -> NormalApproximation:
    """Find the mode, or with `flat` the maximum of the likelihood."""
    density, mode = _search(sample, flat)
    from bayeswork.inference.adjustment import find_adjustment
    from bayeswork.inference.mode import normal_draws

    first, design = sample.first_step, sample.sampling_design
    adjustment = find_adjustment(density, mode, design, first, flat=flat)
    _tell_errors(design, first.size > 0)
    ratio = adjustment.ratio if design.is_complex else None
    values, rng = density.values(mode.point), np.random.default_rng(study.spec.sampler.seed)
    parts, table = density.graph.parts(values), _estimates(sample, density, mode, ratio)
    draws = normal_draws(adjustment, _NORMAL_DRAWS, rng)
    checks = sample.checks(draws[list(values)])
    diagnostics.tell_doubts(checks)
    centre = pd.DataFrame([values | {name: own.estimate for name, own in first.estimates.items()}])
    choice = parts.get("choice", sum(parts.values()))
    return NormalApproximation(
        study, sample, choice, parts | first.parts, table, centre, draws, checks
    )


def values_at_mode(sample: Sample) -> Values:
    return _estimates(sample, *_search(sample, flat=False))["estimate"].to_dict()


@repeatable
def elasticities_at(mode: NormalApproximation) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate all the elasticities. The second table has those that would lead a report."""
    folder, interval = mode.study.folder, mode.study.spec.report.interval
    if not mode.sample.outline([], folder).causes:
        none = effects.elasticities([], interval)
        return none, none
    # Apart, since a logit gives each draw fewer simulated tastes the more draws there are.
    at_mode, around = (
        simulate_sample(mode.sample, draws, [], folder, assess=True)
        for draws in (mode.centre, mode.draws)
    )
    diagnostics.tell_doubts(around.simulation.checks)
    table, spread = (effects.elasticities(own.elasticities, interval) for own in (at_mode, around))
    table = table.assign(lower=spread["lower"], upper=spread["upper"])
    leads = table["outcome"].isin(leading_outcomes(around.simulation.outcomes))
    exists = table["baseline"].abs() > _NOTHING  # there is no revenue without taxes
    return table, table[(table["group"] == ALL) & leads & exists]


def _search(sample: Sample, flat: bool) -> tuple["Density", "LocalMode"]:
    with progress.bar("Finding the mode"):
        from bayeswork.inference.centring import centred_density
        from bayeswork.inference.mode import GRID_TOLERANCE, find_mode

        graph = sample.graph()
        if flat and graph.pools:
            raise InputError(
                "Pooling is a prior, and --flat leaves out the priors. Leave out --flat; or, for "
                "each level's own maximum likelihood, remove the pooling from [priors]."
            )
        density = centred_density(graph)
        search = find_mode(density, flat=flat, polish=True)
    if not search.mode.converged:
        raise InputError(
            "The search for the mode did not settle. Fix a weakly determined parameter, such "
            "as an exponent, or give it a tighter prior."
        )
    if (search.grid_shift or 0) > GRID_TOLERANCE:
        progress.note(f"The integrals are accurate to {search.grid_shift:.2f} standard errors.")
    if flat and density.graph.unidentified:
        progress.note(
            f"The likelihood does not depend on {listing(density.graph.unidentified)}, given "
            "the other parameters. The figures shown for them come from their priors."
        )
    diagnostics.tell_doubts([diagnostics.other_modes(search.starts, search.rivals, flat=flat)])
    return density, search.mode


def _tell_errors(design: SamplingDesign, has_first_step: bool) -> None:
    """A mode's standard errors are the textbook's, to be set beside those of other programs."""
    if design.is_complex:
        progress.note(f"The standard errors are sandwich errors, for {design.in_words()}.")
    elif design.has_repeats:
        progress.note(
            "Spells repeat, and the model's own standard errors take them as independent. A run "
            "allows for that; here, name the person in data.psu."
        )
    if has_first_step:
        progress.note(
            "The standard errors take the wage equations as known. The elasticities' intervals, "
            "and all those of a run, include their error."
        )


def _estimates(
    sample: Sample, density: "Density", mode: "LocalMode", ratio: np.ndarray | None = None
) -> pd.DataFrame:
    from bayeswork.inference.mode import estimates

    found = estimates(density, mode, ratio) | sample.first_step.estimates
    if refine := density.graph.refine:
        found |= refine(density.values(mode.point))
    return pd.DataFrame(found.values(), index=pd.Index(found, name="parameter"))
