"""From a run's draws to the effects of scenarios, and the tables that hold them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.core.hardware import repeatable
from bayeswork.core.records import SimulationRecord, leading_outcomes
from bayeswork.data.references import References
from bayeswork.errors import InputError
from bayeswork.families.protocol import Findings
from bayeswork.inference import diagnostics
from bayeswork.inference.monte_carlo import mean_error
from bayeswork.inference.posterior import UNADJUSTED, thinned
from bayeswork.policy import effects, priors, published
from bayeswork.policy.scenarios import ScenarioSource, read_scenarios
from bayeswork.report import precision
from bayeswork.storage.run_folder import check_declared
from bayeswork.workflow.dispatch import simulate_sample
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.provenance import sample_of

_PRIOR_DRAWS = 1000


@repeatable
def complete(fitted: Fitted) -> SimulationRecord:
    """Add the study's scenarios, the elasticities and the checks of fit, if they are lacking."""
    run, spec = fitted.run, fitted.study.spec
    if run.record.simulation is not None:
        return run.record.simulation
    found = simulate_study(fitted)
    simulation, fitted_tables = found.simulation, _effects_and_elasticities(fitted, found)
    _tell_notes(simulation)
    stated_tables = None
    if spec.published and run.record.stated:
        at_stated = simulate_study(fitted, pd.DataFrame([run.record.stated]))
        stated_tables = _effects_and_elasticities(fitted, at_stated)
    simulation.published = [
        published.compare(entry, fitted_tables, stated_tables) for entry in spec.published
    ]
    tables = {**_scenario_tables(fitted, found), "elasticities": fitted_tables[1], **found.tables}
    if "prior" in run.trace.children and not run.record.population:
        statistics = sample_of(fitted).predictive(thinned(run.trace, _PRIOR_DRAWS, "prior"))
        tables["prior_predictions"] = priors.predictions(statistics, spec.report.tails)
    check_declared(tables, spec.model)
    run.tables |= tables
    run.record.simulation = simulation
    diagnostics.tell_doubts(precision.assess(simulation, tables))
    return simulation


def simulate_study(fitted: Fitted, draws: pd.DataFrame | None = None) -> Findings:
    """Simulate the study's own scenarios, by default at the run's draws.

    The fitted rows also get their elasticities and checks of fit; a population does not.
    """
    study, draws = fitted.study, simulated_draws(fitted) if draws is None else draws
    assess = fitted.run.record.population is None
    return simulate_sample(sample_of(fitted), draws, study.scenarios, study.folder, assess=assess)


@repeatable
def simulate_scenarios(fitted: Fitted, source: ScenarioSource, keys: dict[str, Any]) -> Findings:
    """Simulate some scenarios, or one given by its keys; by default, the study's own."""
    scenarios, folder = read_scenarios(source, keys)
    if not scenarios:
        scenarios, folder = fitted.study.scenarios, fitted.study.folder
    if not scenarios:
        raise InputError("There is no scenario to simulate. Give one, such as wages=1.01.")
    sample = sample_of(fitted, References.of(scenarios, folder))
    found = simulate_sample(sample, simulated_draws(fitted), scenarios, folder, assess=False)
    _tell_notes(found.simulation)
    return found


def add_scenarios(
    fitted: Fitted, source: ScenarioSource, keys: dict[str, Any], replace: bool
) -> pd.DataFrame:
    """Simulate scenarios and keep them in the run. Returns their effects."""
    simulation, found = complete(fitted), simulate_scenarios(fitted, source, keys)
    records = {record.name: record for record in simulation.scenarios}
    for record in found.simulation.scenarios:
        if records.get(record.name, record).definition != record.definition and not replace:
            raise InputError(
                f"The run already has a different scenario called '{record.name}'. Rename "
                "the new one, or ask to replace the old (--replace)."
            )
        records[record.name] = record
    tables, added = fitted.run.tables, [contrast.name for contrast in found.effects]
    made = _scenario_tables(fitted, found)
    for name in dict.fromkeys([*made, *(name for name in tables if "scenario" in tables[name])]):
        old = tables[name] if name in tables else made[name]
        replaced = old["scenario"].isin(added) & (old.get("kind", "scenario") == "scenario")
        tables[name] = pd.concat([old[~replaced], made.get(name)], ignore_index=True)
    simulation.scenarios = list(records.values())
    simulation.outcomes |= found.simulation.outcomes
    simulation.group_sizes |= found.simulation.group_sizes
    diagnostics.tell_doubts(precision.assess(simulation, made))
    return made["effects"]


def simulated_draws(fitted: Fitted, most: int | None = None) -> pd.DataFrame:
    """The `report.draws` draws that are simulated, each with its draw of any first step."""
    trace = fitted.run.trace
    draws = thinned(trace, most or fitted.study.spec.report.draws)
    if "first_step" in trace.children:
        first = trace["first_step"]["value"].to_pandas()
        is_paired = UNADJUSTED in trace.children  # from run format 3
        among = draws.index if is_paired else np.arange(len(draws)) % len(first)
        draws = draws.join(first.iloc[among].set_axis(draws.index))
    return draws.reset_index(drop=True)


def effects_table(fitted: Fitted, found: Findings) -> pd.DataFrame:
    return effects.effects(found.effects, fitted.run.record.interval, _mean_error(fitted))


def _mean_error(fitted: Fitted) -> effects.MeanError:
    return partial(mean_error, chains=fitted.run.trace["posterior"].sizes["chain"])


def _effects_and_elasticities(fitted: Fitted, found: Findings) -> published.Tables:
    interval = fitted.run.record.interval
    elasticities = effects.elasticities(found.elasticities, interval, _mean_error(fitted))
    return effects_table(fitted, found), elasticities


def _scenario_tables(fitted: Fitted, found: Findings) -> dict[str, pd.DataFrame]:
    trace = fitted.run.trace
    tables = {
        "effects": effects_table(fitted, found),
        "chances": effects.chances(found.effects),
        **{name: table for name, table in found.tables.items() if "scenario" in table},
    }
    if "log_prior" in trace.children:
        stored, kept = trace["log_prior"], thinned(trace, fitted.study.spec.report.draws).index
        log_prior = stored["scaling" if "scaling" in stored else "total"].to_numpy().ravel()[kept]
        contrasts = {"elasticity": found.elasticities, "scenario": found.effects}
        leading = leading_outcomes(found.simulation.outcomes)
        tables["sensitivity"] = priors.sensitivity(contrasts, leading, log_prior)
    return tables


def _tell_notes(simulation: SimulationRecord) -> None:
    diagnostics.tell_doubts(simulation.checks)
    for record in simulation.scenarios:
        for note in record.notes:
            progress.note(f"{record.name}: {note}")
