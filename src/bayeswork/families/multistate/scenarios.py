"""Scenarios, checked against the sample and made ready to simulate."""

from dataclasses import dataclass

import numpy as np

from bayeswork.core.spec import validate
from bayeswork.errors import InputError, listing, suggest
from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.spec import Lift, Scenario, ScenarioList
from bayeswork.policy.factors import doubts_on_hazards
from bayeswork.policy.scenarios import Scenarios, check_names


@dataclass(frozen=True)
class Reform:
    name: str
    description: str
    scenario: Scenario
    designs: list[np.ndarray]  # by transition, as are the next two
    factors: np.ndarray
    worse: dict[int, int]  # those whose effects change: 1 if a high hazard is bad, -1 if low

    def effects(self, k: int, effects: np.ndarray) -> np.ndarray:
        lift = self.scenario.workplaces
        if lift is None or k not in self.worse:
            return effects
        if lift.spread is not None:
            narrowed = effects**lift.spread
            return narrowed * (effects.mean() / narrowed.mean())
        badness = self.worse[k] * effects
        worst = np.argsort(-badness)[: int(np.ceil((lift.worst or 0) * len(effects) - 1e-9))]
        badness[worst] = np.minimum(badness[worst], np.quantile(badness, 1 - lift.to))
        return self.worse[k] * badness


def baseline(cohort: Cohort) -> Reform:
    return _plan(cohort, Scenario())


def plan_reforms(cohort: Cohort, tables: Scenarios) -> list[Reform]:
    scenarios = validate(ScenarioList, {"scenario": list(tables)}, "A scenario").scenario
    reforms = [_plan(cohort, scenario) for scenario in scenarios]
    check_names([reform.name for reform in reforms])
    doubts = {reform.name: doubts_on_hazards(reform.scenario.hazards) for reform in reforms}
    cohort.observed.rows.audit.scenario_cautions = doubts
    return reforms


def _plan(cohort: Cohort, scenario: Scenario) -> Reform:
    observed, key = cohort.observed, f"scenario '{scenario.name or ''}'"
    read = observed.rows.names(*(text for t in observed.transitions for text in t.formula.texts))
    for name in scenario.covariates:
        if name.casefold() not in read:
            raise InputError(
                f"{key}: no hazard.covariates reads column '{name}', so changing it would do "
                f"nothing. {suggest(name, sorted(read))}"
            )
    parts = [f"{name} set to {text}" for name, text in scenario.covariates.items()]
    factors, worse = np.ones(len(observed.transitions)), {}
    for name, factor in scenario.hazards.items():
        factors[observed.transition(name, f"{key}, hazards")] = factor
        parts.append(f"the hazard of {name} times {factor:g}")
    if lift := scenario.workplaces:
        worse = _directions(observed, lift, f"{key}, workplaces")
        parts.append(_words(lift, listing(observed.transitions[k].name for k in worse)))
    description = "; ".join(parts) or "no change"
    description = description[0].upper() + description[1:]
    designs = cohort.designs(scenario.covariates, key)
    return Reform(scenario.name or description, description, scenario, designs, factors, worse)


def _directions(observed: Observed, lift: Lift, key: str) -> dict[int, int]:
    absence, signs = observed.absence, {}
    for k, t in enumerate(observed.transitions):
        if t.settings.clusters != "none":
            returns = t.destination in observed.origins or not observed.is_recurrent
            signs[k] = (t.destination in absence) - (t.origin in absence and returns)
    if not signs:
        raise InputError(f"{key}: the model has no workplace effects. Set hazard.clusters.")
    if lift.transitions is None:
        chosen = [k for k, sign in signs.items() if sign or lift.worst is None]
    else:
        chosen = [observed.transition(name, key) for name in lift.transitions]
    for k in set(chosen) - set(signs):
        raise InputError(f"{key}: {observed.transitions[k].name} has no workplace effects.")
    if not chosen or (lift.worst and not all(signs[k] for k in chosen)):
        raise InputError(
            f"{key}: only a move into or back from absence has a worse direction. Name such "
            f"moves, and the states of absence in data.absence, from: {listing(observed.states)}."
        )
    return {k: signs[k] for k in chosen}


def _words(lift: Lift, moves: str) -> str:
    if lift.worst is None:
        return f"for {moves}, the spread of log workplace effects times {lift.spread:g}"
    target = "the median" if lift.to == 0.5 else f"one that beats {100 * lift.to:g}% of them"
    return (
        f"for {moves}, the {100 * lift.worst:g}% of workplaces that are truly worst, whichever "
        f"they are, do as well as {target}"
    )
