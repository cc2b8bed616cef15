"""The ways in which a user hands over scenarios."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayeswork.core.spec import read_toml
from bayeswork.errors import InputError, suggest

Scenarios = Sequence[Mapping[str, Any]]  # as in a study file
ScenarioSource = str | Path | Mapping[str, Any] | Scenarios | None


def read_scenarios(source: ScenarioSource, keys: dict[str, Any]) -> tuple[Scenarios, Path]:
    """The scenarios, and the folder that their paths start from."""
    if source is None:
        return ([keys] if keys else []), Path.cwd()
    if keys:
        raise InputError("Give scenarios either as one argument or as keywords, not both.")
    if not isinstance(source, str | Path):
        return ([source] if isinstance(source, Mapping) else list(source)), Path.cwd()
    values = read_toml(Path(source))
    for key in values:
        if key != "scenario":
            raise InputError(f"{source}: '{key}' is an unknown key. {suggest(key, ['scenario'])}")
    if not values.get("scenario") or not isinstance(values["scenario"], list):
        raise InputError(f"{source} has no scenarios. Start each with the line [[scenario]].")
    return values["scenario"], Path(source).absolute().parent


def check_names(names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two scenarios are called '{name}'. Rename one.")
