"""Each history's moves and time in each state, as observed and as drawn again.

A new history has another number of spells, so these sums stand for it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.hazard_draws import HazardSampler
from bayeswork.families.multistate.leave_out import LeaveOut
from bayeswork.families.multistate.likelihood import lay_out
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.parameters import FRAILTY
from bayeswork.families.multistate.states import CENSORED
from bayeswork.families.multistate.synthetic import draw_histories, follow_up, gamma_effects
from bayeswork.families.multistate.transitions import Transition
from bayeswork.inference.observations import Observations, Outcomes
from bayeswork.inference.parameters import Values, as_array


def observations(observed: Observed) -> Observations:
    """A record is a unit of the cohort. Those in a workplace with a random effect are one unit."""
    cohort, seen, transitions = (
        Cohort(observed, whole=True),
        observed.histories,
        observed.transitions,
    )
    is_by_workplace = any(t.settings.clusters == "random" for t in transitions)
    unit = observed.cluster if is_by_workplace else observed.person
    units = int(unit.max()) + 1
    start, latest = follow_up(cohort)

    def sums(record: np.ndarray, state: np.ndarray, to: np.ndarray, time: np.ndarray) -> Outcomes:
        found, size = {}, len(cohort.units)
        for t in transitions:
            moved = (state == t.origin) & (to == t.destination)
            found[f"moves[{t.name}]"] = np.bincount(record, moved, size)
            found[f"time[{observed.states[t.origin]}]"] = np.bincount(
                record, time * (state == t.origin), size
            )
        return found

    def draw(values: Values, rng: np.random.Generator) -> Outcomes:
        hazards = []
        for t in transitions:
            sampler = HazardSampler(observed, t, pd.DataFrame([values]), int(rng.integers(2**62)))
            hazards.append(next(iter(sampler)))
            if t.settings.clusters == "random":
                effects = gamma_effects(values[t.named(FRAILTY, "")], np.arange(t.clusters), rng)
                hazards[-1] = replace(hazards[-1], effects=effects)
        end = np.minimum(latest, _censoring_times(cohort, start, rng))
        spells = draw_histories(cohort, values, hazards, start, end, rng)
        record, state, to = (spells[name].to_numpy() for name in ("person", "state", "to"))
        drawn = sums(record, state, to, (spells["stop"] - spells["start"]).to_numpy())
        return {name: column[order] for name, column in drawn.items()}

    @cache
    def parts() -> list[Callable[[np.ndarray], np.ndarray]]:
        return [_by_unit(t, unit[t.rows], units) for t in transitions]

    def log_density(values: Values) -> np.ndarray:
        pairs = zip(transitions, parts(), strict=True)
        return np.sum([part(as_array(t.parameters, values)) for t, part in pairs], axis=0)

    order = np.argsort(cohort.units)
    return Observations(
        observed=sums(cohort.unit_of_row, seen.state, seen.to, seen.stop - seen.start),
        draw=draw,
        unit="workplace" if is_by_workplace else "person",
        owner=unit[cohort.first[order]],
        is_law=not any(t.is_cox or t.is_within for t in transitions),
        log_density=log_density,
        units=units,
    )


def _censoring_times(cohort: Cohort, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each unit's own, or if it was never censored, a draw from the later ones by Kaplan-Meier.

    Following such units to the very end would give new histories more moves than the real ones.
    """
    stop = start + cohort.follow_up[cohort.units]
    is_censored = cohort.observed.histories.to[cohort.last_rows()] == CENSORED
    times, censored = np.unique(stop[is_censored], return_counts=True)
    entered = np.searchsorted(np.sort(start), times)
    at_risk = entered - np.searchsorted(np.sort(stop), times, "right") + censored
    hazard = -np.log(np.maximum(1 - censored / np.maximum(at_risk, censored), 1e-12))
    cumulative = np.append(0, np.cumsum(hazard))
    level = cumulative[np.searchsorted(times, stop)] + rng.exponential(size=len(stop))
    drawn = np.append(times, np.inf)[np.searchsorted(cumulative[1:], level)]
    return np.where(is_censored, stop, drawn)


def _by_unit(t: Transition, unit: np.ndarray, units: int) -> Callable[[np.ndarray], np.ndarray]:
    """From a transition's theta to each unit's part of its log likelihood. `unit` is by row."""
    if t.settings.clusters == "none" or not t.has_frailties:
        return LeaveOut(t, unit, np.ones(len(unit)), units, np.zeros(0))
    present = np.unique(unit)
    kernels = [lay_out(t.part(1.0 * (unit == workplace))) for workplace in present]
    return lambda theta: np.bincount(present, [kernel(theta)[0] for kernel in kernels], units)
