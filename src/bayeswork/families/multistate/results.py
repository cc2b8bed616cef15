"""One pass over the draws, for every prediction and summary."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.core.hardware import in_order
from bayeswork.core.records import Check, ScenarioRecord, SimulationRecord
from bayeswork.families.multistate import specifications
from bayeswork.families.multistate.audit import movers
from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.curves import Curves
from bayeswork.families.multistate.hazard_draws import HazardDraw, HazardSampler, hazard_samplers
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.outcomes import outcome_labels, outcomes
from bayeswork.families.multistate.predict import Forecaster
from bayeswork.families.multistate.repeats import people_differ, with_level_errors
from bayeswork.families.multistate.report import SectionWriter
from bayeswork.families.multistate.scenarios import Reform, baseline
from bayeswork.families.multistate.workplaces import WorkplaceSummary
from bayeswork.families.protocol import Findings
from bayeswork.policy.bootstrap import Bootstrap, WeightedDraws
from bayeswork.policy.effects import Contrast, levels
from bayeswork.policy.factors import doubts_on_hazards

_FEWEST_WORKPLACES = 2
# When to caution.
_FAR_BEYOND = 0.1  # the share of the horizon that lies past the data
_RARE = 0.002  # the share of replicates that are as uneven as the data
_MANY_MOVERS = 0.1  # the share of people who change workplace


def find(cohort: Cohort, draws: pd.DataFrame, reforms: Sequence[Reform], assess: bool) -> Findings:
    """Predicts under the reforms. `assess` adds the model's tables, report sections and checks."""
    observed, forecaster = cohort.observed, Forecaster(cohort)
    # Before the samplers exist, so that the two peaks in memory do not add up.
    others = _other_specifications(observed) if assess else {}
    differences = _differences(observed, draws) if assess else []
    weighted = WeightedDraws.of(len(draws), observed.sampling_design, observed.spec.sampler.seed)
    samplers = hazard_samplers(observed, draws)
    everything = [baseline(cohort), *reforms]
    curves = [Curves(sampler, len(draws)) for sampler in samplers if assess]
    has_workplaces = assess and observed.clusters >= _FEWEST_WORKPLACES
    workplaces = WorkplaceSummary(observed, samplers, len(draws)) if has_workplaces else None

    def forecasts() -> Iterator[Callable[[], np.ndarray]]:
        for k, hazards in enumerate(zip(*_hazard_draws(observed, samplers, weighted), strict=True)):
            yield partial(forecaster.means, hazards, everything, weighted.of_draw(k))
            for curve, hazard in zip(curves, hazards, strict=False):
                curve.add(hazard)
            if workplaces:
                workplaces.add(hazards)

    found = []
    with progress.bar("Predicting", len(draws)) as update:
        for means in in_order(forecasts()):
            found.append(means)
            update(len(found))

    means, groups = np.concatenate(np.swapaxes(found, 0, 1)), list(cohort.groups)
    sizes, moments = cohort.sizes_by_draw(weighted), [f"time={t:.6g}" for t in forecaster.times]
    today, *after = (outcomes(cohort, of_reform, sizes) for of_reform in means.swapaxes(0, 1))
    paths = [
        {f"share[{name}]": means[:, r, 2:, s, 0] for s, name in enumerate(observed.states)}
        for r in range(len(everything))
    ]
    contrasts = []
    for r, reform in enumerate(reforms, 1):
        contrasts.append(Contrast(reform.name, groups, today, after[r - 1]).folded(weighted))
        contrasts.append(Contrast(reform.name, moments, paths[0], paths[r]).folded(weighted))
    simulation = SimulationRecord(
        draws=len(draws),
        outcomes=outcome_labels(cohort),
        causes={},
        scenarios=[_record(reform) for reform in reforms],
        group_sizes=cohort.people,
    )
    if not assess:
        return Findings(contrasts, [], simulation)

    tails = observed.spec.report.tails
    parts = [
        levels(names, weighted.spread_figures(figures), tails)
        for names, figures in ((groups, today), (moments, paths[0]))
    ]
    tables = {"predictions": pd.concat(parts, ignore_index=True)}
    tables |= _tables(cohort, curves, workplaces, others)
    writer = SectionWriter(cohort, draws, tables)
    simulation.summary, simulation.sections = writer.summary(), writer.sections(curves)
    simulation.checks = [*_assumptions(cohort), *_beyond_the_data(cohort), *_clustering(workplaces)]
    simulation.checks += [
        Check(name=name, verdict="caution", text=text)
        for t in observed.transitions
        for name, text in (
            ("Times are fine enough", t.rounding_caution()),
            ("Workplaces are large enough", t.small_workplace_caution()),
        )
        if text
    ]
    simulation.checks += differences
    share, text = movers(observed)
    if share >= _MANY_MOVERS:
        simulation.checks.append(Check(name="People stay put", verdict="caution", text=text))
    return Findings(contrasts, [], simulation, tables)


def _hazard_draws(
    observed: Observed, samplers: list[HazardSampler], draws: WeightedDraws
) -> Sequence[Iterable[HazardDraw]]:
    """Each transition's draws of its hazard, with the design's errors where it has any."""
    if not (design := observed.sampling_design).adjusts:
        return samplers
    bootstrap = draws.bootstrap or Bootstrap(design, draws.count, observed.spec.sampler.seed)
    return [with_level_errors(sampler, design, bootstrap, draws.count) for sampler in samplers]


def _differences(observed: Observed, draws: pd.DataFrame) -> list[Check]:
    centre = draws.mean()
    return [
        Check(name="A person's spells are independent", verdict="caution", text=text)
        for t in observed.transitions
        if (text := people_differ(t, centre[[p.name for p in t.parameters]].to_numpy(dtype=float)))
    ]


def _record(reform: Reform) -> ScenarioRecord:
    definition = reform.scenario.model_dump(exclude={"name"})
    return ScenarioRecord(
        name=reform.name,
        description=reform.description,
        definition=definition,
        notes=doubts_on_hazards(reform.scenario.hazards),
    )


def _other_specifications(observed: Observed) -> dict[str, list[pd.DataFrame]]:
    parts: dict[str, list[pd.DataFrame]] = {"maxima": [], "tests": []}
    with progress.bar("Comparing specifications", len(observed.transitions)) as update:
        for k, transition in enumerate(observed.transitions):
            found = specifications.maxima(observed, transition)
            parts["maxima"].append(specifications.maxima_table(found))
            parts["tests"].append(specifications.tests_table(transition, found))
            update(k + 1)
    return parts


def _tables(
    cohort: Cohort,
    curves: list[Curves],
    workplaces: WorkplaceSummary | None,
    others: dict[str, list[pd.DataFrame]],
) -> dict[str, pd.DataFrame]:
    observed, parts = cohort.observed, dict(others)
    parts["baselines"] = [curve.baseline_table(observed.spec.report.tails) for curve in curves]
    if workplaces:
        parts["statistics"] = [workplaces.statistics_table()]
        parts["workplaces"] = [workplaces.effects_table()] if workplaces.modelled else []
        parts["workplace_baselines"] = [
            t for c in curves for t in c.workplace_baselines(observed.workplaces)
        ]
    filled = {name: [table for table in tables if len(table)] for name, tables in parts.items()}
    return {name: pd.concat(tables, ignore_index=True) for name, tables in filled.items() if tables}


def _assumptions(cohort: Cohort) -> list[Check]:
    observed = cohort.observed
    who = "each person from the state of their first row" if observed.is_recurrent else "each spell"
    text = (
        f"Predictions follow {who} for {cohort.horizon:,.10g} {observed.unit}s, with covariates "
        "and workplace held. A change in a covariate is a causal effect only if nothing left out "
        "of the model goes with it."
    )
    if any(t.has_frailties for t in observed.transitions):
        text += " People keep their own frailties, as far as their histories tell them."
    if cohort.is_sample:
        text += f" A weighted sample of {len(cohort.first):,} stands for them all."
    return [Check(name="What is predicted", verdict="assumed", text=text)]


def _beyond_the_data(cohort: Cohort) -> list[Check]:
    observed, checks = cohort.observed, []
    for t in observed.transitions:
        start, staying = observed.histories.start[cohort.first], 1.0
        if not observed.is_calendar(t):
            start = np.zeros_like(start)
            leaving = t.weight @ t.leaves / (t.weight @ (t.stop - t.start))
            staying = np.exp(-leaving * t.stop.max())
        beyond = np.clip(start + cohort.horizon - t.stop.max(), 0, cohort.horizon)
        if staying * np.average(beyond, weights=cohort.weight) > _FAR_BEYOND * cohort.horizon:
            text = (
                f"Predictions run well past the last time at which {t.name} is seen, "
                f"{t.stop.max():,.6g}; its latest hazard is carried on. Shorten report.horizon."
            )
            checks.append(
                Check(name="Predictions stay within the data", verdict="caution", text=text)
            )
    return checks


def _clustering(workplaces: WorkplaceSummary | None) -> list[Check]:
    """Cautions where workplaces differ more than a model without their effects allows."""
    statistics, checks = workplaces.statistics if workplaces else {}, []
    for (name, move), seen in statistics.items():
        if name == "deviance" and ("deviance_if_fitted", move) not in statistics:
            gaps = np.subtract(seen, statistics["deviance_if_equal", move])
            if np.mean(gaps <= 0) < _RARE:
                text = (
                    f"Workplaces differ in {move} far more than this model, which gives them no "
                    "effects, allows. It may be biased and too sure. Set hazard.clusters, or "
                    "name the workplace in data.psu."
                )
                checks.append(Check(name="Workplaces are alike", verdict="caution", text=text))
    return checks
