"""Scenarios, which give covariates new values, checked against the sample."""

from dataclasses import dataclass

import numpy as np

from bayeswork.core.records import ScenarioRecord
from bayeswork.core.spec import validate
from bayeswork.data.changes import changed
from bayeswork.errors import InputError, suggest
from bayeswork.policy.scenarios import Scenarios, check_names

from .people import People
from .spec import Scenario, ScenarioList


@dataclass(frozen=True)
class Reform:
    record: ScenarioRecord
    x: np.ndarray  # people x terms


def read_reforms(people: People, scenarios: Scenarios) -> list[Reform]:
    checked = validate(ScenarioList, {"scenario": list(scenarios)}, "A scenario").scenario
    reforms = [_reform(people, scenario) for scenario in checked]
    check_names([reform.record.name for reform in reforms])
    return reforms


def _reform(people: People, scenario: Scenario) -> Reform:
    changes = [f"{column} set to {text}" for column, text in scenario.covariates.items()]
    description = f"With {', '.join(changes)}" if changes else "No change"
    name = scenario.name or description
    key = f"scenario '{name}', covariates"
    read = sorted(people.rows.names(*people.formula.texts))
    for column in scenario.covariates:
        if column.casefold() not in read:
            raise InputError(
                f"{key}: index.terms does not read '{column}'. {suggest(column, read)}"
            )
    rows = changed(people.rows, scenario.covariates, key)
    definition = scenario.model_dump(exclude={"name"})
    record = ScenarioRecord(name=name, description=description, definition=definition)
    return Reform(record, people.formula.design_like(rows).matrix)
