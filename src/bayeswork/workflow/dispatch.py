"""A sample's scenarios, here or one at a time on a scheduler's workers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswork.core import dask, progress
from bayeswork.data.references import References
from bayeswork.families.protocol import Findings, Sample
from bayeswork.policy.scenarios import Scenarios


def simulate_sample(
    sample: Sample, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
) -> Findings:
    if not dask.is_connected() or not (scenarios or assess):
        return sample.simulate(draws, scenarios, folder, assess=assess)
    sample.outline(scenarios, folder)
    jobs: list[Mapping[str, Any] | None] = [None, *scenarios] if assess else [*scenarios]
    # A worker may lack a tax file, or have another of the same name.
    sent = [k for k, job in enumerate(jobs) if not References.of(job, folder).files]
    progress.note("Simulating on the scheduler's workers ...")
    common = sample, draws, folder
    done = {sent[k]: own for k, own in dask.spread(_part, common, [(jobs[k],) for k in sent])}
    whole, *parts = (done.get(k) or _part(common, job) for k, job in enumerate(jobs))
    for part in parts:
        whole.effects.extend(part.effects)
        for name, table in part.tables.items():
            if "scenario" in table:
                whole.tables[name] = pd.concat([whole.tables.get(name), table], ignore_index=True)
        whole.simulation.scenarios += part.simulation.scenarios
        whole.simulation.group_sizes |= part.simulation.group_sizes
    return whole


def _part(
    common: tuple[Sample, pd.DataFrame, Path], scenario: Mapping[str, Any] | None
) -> Findings:
    """Without a scenario, the elasticities and the checks of fit."""
    sample, draws, folder = common
    wanted = [] if scenario is None else [scenario]
    return sample.simulate(draws, wanted, folder, assess=scenario is None)
