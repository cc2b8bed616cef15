"""Simulations, and the tables and checks that go with them."""

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.core.records import Check, ScenarioRecord, SimulationRecord
from bayeswork.errors import counted
from bayeswork.families.labour import wording
from bayeswork.families.persistence import report, tastes
from bayeswork.families.persistence.incomes import Incomes
from bayeswork.families.persistence.observed import Observed
from bayeswork.families.persistence.offers import stated_wages
from bayeswork.families.persistence.outcomes import outcome_labels, timeline
from bayeswork.families.persistence.replicates import check_last_periods
from bayeswork.families.persistence.scenarios import Reform, baseline, doubts, plan_elasticities
from bayeswork.families.persistence.simulation import Simulated, Simulator
from bayeswork.families.protocol import Findings
from bayeswork.policy.neutral import unsolved_notes
from bayeswork.policy.priors import Statistic

_FEW = 0.005  # of the sample


def find(observed: Observed, draws: pd.DataFrame, reforms: list[Reform], assess: bool) -> Findings:
    """Simulates the reforms. `assess` adds the elasticities and the checks of fit."""
    causes = plan_elasticities(observed) if assess else []
    wanted = [*causes, *reforms]
    if assess and not causes:  # the checks of fit need a baseline from some simulation
        wanted.insert(0, baseline(observed))
    draws = _with_wages(observed, draws)
    simulator = Simulator(observed, draws)
    results, tables = {}, {}
    with progress.bar("Simulating", len(wanted)) as update:
        for result in simulator.run(wanted):
            results[id(result.reform)] = result
            update(len(results))
    rises = [results[id(cause)] for cause in causes]
    changes = [results[id(reform)] for reform in reforms]
    simulation = SimulationRecord(
        draws=len(draws),
        outcomes=outcome_labels(observed.population),
        causes={cause.name: cause.description for cause in causes},
        scenarios=[_record(observed, result) for result in changes],
        timeline=timeline(observed.population),
        group_sizes={g: observed.population.panel.count @ m for g, m in observed.groups.items()},
    )
    if assess:
        simulation.calibration = report.shares(observed, results[id(wanted[0])].main.own)
        flows = simulator.stepwise_flows().mean(axis=0)
        simulation.tables, fits = report.transitions(observed, flows)
        simulation.curves = tastes.curves(observed, draws)
        simulation.tastes = [tastes.summary(observed, draws)]
        simulation.checks = [fits, *tastes.checks(observed, draws), *report.assumptions(observed)]
        if observed.population.jobs.hours is not None:
            last = check_last_periods(observed, draws)
            simulation.tables += last.tables
            simulation.checks += last.checks
            tables["fit_checks"] = last.frame
        simulation.checks += [
            Check(name="The wage offers are plausible", verdict="caution", text=text)
            for text in observed.first_step.cautions
        ]
    contrasts = [c for r in changes for c in (r.main, r.profiles, r.moves) if c is not None]
    return Findings(contrasts, [result.main for result in rises], simulation, tables)


def statistics(observed: Observed, draws: pd.DataFrame) -> list[Statistic]:
    """Summaries of the moves, observed and by draw, for the prior predictive check."""
    flows = Simulator(observed, _with_wages(observed, draws)).stepwise_flows()
    flows = 100 * flows / flows.sum(axis=(-1, -2), keepdims=True)
    seen = report.moves(observed)
    seen = 100 * seen / seen.sum(axis=(-1, -2), keepdims=True)
    largest = int(seen.sum(axis=0).argmax())
    return [
        Statistic("Steps that stay in the same job, %", np.trace(seen), np.einsum("dii->d", flows)),
        Statistic(
            f"Steps that end in {observed.population.jobs.names[largest]}, %",
            seen[:, largest].sum(),
            flows[:, :, largest].sum(axis=1),
        ),
    ]


def _with_wages(observed: Observed, draws: pd.DataFrame) -> pd.DataFrame:
    """The draws, with wage parameters added if they lack them.

    Those added are the ones behind synthetic data, or else the fitted ones.
    """
    wages = observed.spec.wages
    if not (wages and wages.mean) or any(name.startswith("wage[") for name in draws):
        return draws
    values = observed.rows.audit.synthetic and stated_wages(observed.population)
    values = values or {name: e.estimate for name, e in observed.first_step.estimates.items()}
    return pd.concat([draws, pd.DataFrame(values, index=draws.index)], axis=1)


def _record(observed: Observed, result: Simulated) -> ScenarioRecord:
    reform, population = result.reform, observed.population
    notes = [*unsolved_notes(result.rates), *_floor_notes(observed, result)]
    notes += doubts(observed, reform)
    for systems in dict.fromkeys(zip(population.taxes, reform.regime.taxes, strict=True)):
        notes += wording.reform_notes(*systems, reform.scenario.tax, observed.spec.data)
    panel = population.panel
    if not reform.active[panel.period[panel.last]].all():
        notes.append("Where it has ended by a person's last period, the figures show what is left.")
    if left := panel.count[~reform.followed_on(panel)].sum():
        notes.append(
            f"The steps ahead leave out {counted(left, 'person', 'people')} last seen under "
            "other rules than those of the final period."
        )
    return ScenarioRecord(
        name=reform.name,
        description=reform.description,
        definition=reform.definition(),
        notes=list(dict.fromkeys(notes)),
    )


def _floor_notes(observed: Observed, result: Simulated) -> list[str]:
    """A note if the reform brings many more rows down to the consumption floor."""
    reform, population = result.reform, observed.population
    solved = result.rates[~np.isnan(result.rates)]
    if not (observed.spec.wages and len(solved)):
        return []
    least = observed.floor + observed.spec.utility.subsistence
    net = Incomes(population, observed.rough_offers).net(reform.regime, solved.mean())
    more = (net < least).any(axis=1).sum() - (observed.rough_net < least).any(axis=1).sum()
    if more <= _FEW * len(net):
        return []
    return [
        f"In {counted(more, 'more row')} some job now leaves next to nothing above subsistence, "
        "so the result leans on utility.consumption_floor."
    ]
