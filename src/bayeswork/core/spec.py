"""Reading TOML into checked sections, and the sections that every study shares."""

import math
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Protocol, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from bayeswork.errors import InputError, listing, suggest

_LARGEST = 10e6


def _number_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float | Path | date) else value


def _keys_as_text(value: Any) -> Any:
    return {str(key): item for key, item in value.items()} if isinstance(value, Mapping) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | date) else value


LABELLED = BeforeValidator(_keys_as_text)  # in Python, a job or a period may be a number
Text = Annotated[str, BeforeValidator(_number_as_text), Field(min_length=1)]
Labels = Annotated[list[Text], BeforeValidator(_as_list)]
Positive = Annotated[float, Field(gt=0)]
Factor = Annotated[float, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"'{key}' is an unknown key. {suggest(key, cls.model_fields)}")
        return values

    def stated(self) -> dict[str, Any]:
        """The keys that were written down, ready to be saved or merged."""
        return self.model_dump(exclude_unset=True, exclude_none=True)


# The keys that each distribution needs. Any but the pooled one may also have bounds.
_KEYS_OF_A_PRIOR = {
    "normal": ("mean", "sd"),
    "uniform": ("lower", "upper"),
    "student_t": ("mean", "scale", "df"),
    "half_normal": ("scale",),
    "lognormal": ("mean", "sd"),
    "gamma": ("mean", "sd"),
    "pooled": (),
}
_POSITIVE_PRIORS = ("half_normal", "lognormal", "gamma")


class Prior(Section):
    """A distribution, truncated at any bound. Mean and sd are the parameter's, not its log's."""

    mean: float | None = None
    sd: Positive | None = None
    lower: float | None = None
    upper: float | None = None
    distribution: str | None = None
    scale: Positive | None = None
    df: Positive | None = None

    @property
    def kind(self) -> str:
        """Unless it is named, normal; or uniform when only bounds are given."""
        return self.distribution or ("uniform" if self.sd is None else "normal")

    @property
    def support(self) -> tuple[float, float]:
        least = 0.0 if self.kind in _POSITIVE_PRIORS else -math.inf
        lower = least if self.lower is None else max(self.lower, least)
        return lower, math.inf if self.upper is None else self.upper

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        self._check_keys()
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("Make lower smaller than upper.")
        if self.kind in _POSITIVE_PRIORS and self.upper is not None and self.upper <= 0:
            raise ValueError(f"A {self.kind} prior is positive. Raise its upper bound.")
        if self.kind in _POSITIVE_PRIORS and self.mean is not None and self.mean <= 0:
            raise ValueError(
                f"A {self.kind} prior is positive. Give the mean and sd of the parameter itself, "
                "not of its log."
            )
        return self

    def _check_keys(self) -> None:
        if self.kind not in _KEYS_OF_A_PRIOR:
            advice = suggest(self.kind, _KEYS_OF_A_PRIOR)
            raise ValueError(f"There is no distribution '{self.kind}'. {advice}")
        given = [key for key, value in self if value is not None and key != "distribution"]
        needed = _KEYS_OF_A_PRIOR[self.kind]
        if self.kind == "pooled" and given:
            raise ValueError(
                f"Pooling takes no {listing(given)}: the spread between levels is estimated. Give "
                "the spread a prior under its own name, such as leisure_spread[C(state)]."
            )
        lacking = [key for key in needed if key not in given]
        stray = [key for key in given if key not in (*needed, "lower", "upper")]
        if (lacking or stray) and self.distribution is None:
            raise ValueError(
                "Give both mean and sd, or both lower and upper. For another prior than a normal "
                "or a uniform, name its distribution."
            )
        if lacking or stray:
            remedy = f"Remove {listing(stray)}." if stray else f"Add {listing(lacking)}."
            raise ValueError(f"A {self.kind} prior is given by {listing(needed)}. {remedy}")


class BuiltInPrior(Prior):
    """A prior whose bounds are the model's own. It is sampled through PyMC's transform."""


class Sampler(Section):
    draws: int = Field(1000, ge=4)
    tune: int = Field(200, ge=1)
    chains: int = Field(4, ge=1)
    seed: int = Field(1, ge=0, lt=2**63)
    target_accept: float | None = Field(None, gt=0, lt=1)


class Reporting(Section):
    interval: float = Field(0.95, gt=0, lt=1)
    draws: int = Field(1000, ge=1)
    by: list[Text] | None = None
    groups: dict[str, Text] = {}
    currency: str = ""
    labels: dict[str, Text] = {}
    smallest_group: int = Field(10, ge=1)

    def hides(self, count: Any) -> Any:
        """Whether so many people are too few to show. Nobody at all reveals nothing."""
        return (count > 0) & (count < self.smallest_group)

    @property
    def tails(self) -> list[float]:
        return [(1 - self.interval) / 2, (1 + self.interval) / 2]


class Synth(Section):
    people: int | None = Field(None, ge=1)
    seed: int = Field(1, ge=0)
    columns: dict[str, Text] = {}
    parameters: dict[str, float] = {}


class Published(Section):
    """Figures from a publication, to be shown beside the model's."""

    title: str
    scenario: str | None = None
    elasticity: str | None = None
    percent: bool = False
    outcomes: list[str]
    groups: dict[str, list[float]]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if self.scenario and self.elasticity:
            raise ValueError("Give scenario or elasticity, not both.")
        if self.percent and not self.scenario:
            raise ValueError("'percent' is for the changes under a scenario. Name one.")
        if any(len(values) != len(self.outcomes) for values in self.groups.values()):
            raise ValueError("Give every group one figure for each outcome.")
        return self


class Data(Section):
    file: Text | None = None
    sheet: Text | None = None
    missing: Labels | dict[str, Labels] = []
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    keep: Text | None = None
    weight: Text | None = None
    psu: Text | None = None
    stratum: Text | None = None
    census: bool = False

    def attributes_of(self, column: str) -> dict[str, int]:
        """Other names by which a study may read this column of a file."""
        return {}


class StudySpec(Section):
    model: str
    title: str | None = None
    description: str = ""
    data: Data
    priors: dict[str, Prior] = {}
    sampler: Sampler = Sampler()
    report: Reporting = Reporting()
    synth: Synth = Synth()
    published: list[Published] = []


class Files(Protocol):
    """Makes a study's references hold from another folder."""

    def data(self, file: str) -> str: ...

    def copy(self, name: str, content: dict[str, Any]) -> str: ...


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST:
            raise InputError(f"{path} is over {_LARGEST / 1e6:g} MB. Is it a data file? Give TOML.")
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in quotes, write paths with "
            "forward slashes, and state each key once."
        ) from None


def validate[S: Section](section: type[S], values: Any, source: object) -> S:
    try:
        return section.model_validate(values)
    except ValidationError as error:
        problems: dict[str, str] = {}
        # A key that takes several forms fails once for each; our own messages say most.
        for problem in sorted(error.errors(), key=lambda e: e["type"] != "value_error"):
            key = _key(values, problem["loc"], problem["type"] == "missing")
            problems.setdefault(key, _explain(problem))
        deepest = [k for k in problems if not any(o.startswith(f"{k}.") for o in problems)]
        lines = [f"  {key or 'top level'}: {problems[key]}" for key in deepest]
        raise InputError("\n".join([f"{source} needs correcting.", *lines])) from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key, None removes a key, and anything else replaces."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping):
            before = result.get(key)
            result[key] = merged(before if isinstance(before, Mapping) else {}, value)
        else:
            result[key] = value
    return result


def _key(values: Any, location: tuple[int | str, ...], missing: bool) -> str:
    """The dotted key, without the type names that pydantic puts in its locations."""
    parts = []
    for part in location:
        if isinstance(values, Mapping) and part in values:
            parts.append(str(part))
            values = values[part]
        elif isinstance(values, list) and isinstance(part, int):
            parts.append(str(part + 1))
            values = values[part]
    return ".".join([*parts, str(location[-1])] if missing else parts)


def _explain(problem: Any) -> str:
    if problem["type"] == "missing":
        return "This key is required. Add it."
    if problem["type"] == "value_error":
        return problem["msg"].removeprefix("Value error, ")
    wanted = "Input should be a table" if problem["type"] == "model_type" else problem["msg"]
    return f"{wanted.replace('Input', 'The value')}, not {problem['input']!r:.60}."
