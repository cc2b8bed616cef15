"""The table that names an engine. Reading it needs no engine installed."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from bayeswork.core.spec import Positive, Text
from bayeswork.errors import suggest

PACKAGES = {"taxsim": "taxsim-py", "taxcalc": "taxcalc"}  # by engine, which is also its extra


def _truth_as_number(value: Any) -> Any:
    return int(value) if isinstance(value, bool) else value


def _as_in_toml(value: Any) -> Any:
    """In Python, a reform may have a path for its name and numbers for its years."""
    if isinstance(value, Mapping):
        return {str(key): _as_in_toml(item) for key, item in value.items()}
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


Input = Annotated[Text, BeforeValidator(_truth_as_number)]
Reform = Annotated[str | dict[str, Any], BeforeValidator(_as_in_toml)]


class EngineChoice(BaseModel):
    """Any further key is one of the engine's inputs, with an expression for it."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)
    __pydantic_extra__: dict[str, Input] = Field(init=False)

    engine: str
    year: Text
    married: Input | None = None
    prices: Positive = 1.0
    reform: Reform | None = None

    @field_validator("engine")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in PACKAGES:
            raise ValueError(f"There is no engine '{name}'. {suggest(name, PACKAGES)}")
        return name

    @property
    def inputs(self) -> dict[str, str]:
        return dict(self.__pydantic_extra__)


def installed_versions(values: Any) -> dict[str, str]:
    """The version of each engine that a study's values name, if it is installed."""
    found = {}
    for package in _packages(values):
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def _packages(values: Any) -> Iterator[str]:
    if isinstance(values, Mapping):
        if "year" in values and str(values.get("engine")) in PACKAGES:
            yield PACKAGES[values["engine"]]
        values = list(values.values())
    for item in values if isinstance(values, list) else ():
        yield from _packages(item)
