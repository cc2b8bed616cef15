"""Parameters on the user's scale, and the graph that a model hands to inference."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayeswork.core.spec import BuiltInPrior, Prior
from bayeswork.errors import InputError, listing, suggest

Values = Mapping[str, float]
Columns = Mapping[str, np.ndarray]  # several values for each name
SPREAD = "_spread"  # ends the name of a block of spreads between pooled levels
ROUGH = -1  # a fineness of grid that serves only to find the way
_LEVEL = re.compile(r"\[T\..*?\](?=:|$)")  # in the name of a category's column
_FEWEST_LEVELS = 3


@dataclass(frozen=True)
class Parameter:
    block: str  # its variable in the PyMC model and in posterior.nc
    term: str | None  # its coordinate there; None for a scalar
    label: str
    positive: bool = False

    @property
    def name(self) -> str:
        return self.block if self.term is None else f"{self.block}[{self.term}]"


@dataclass(frozen=True)
class Estimate:
    estimate: float
    se: float


@dataclass(frozen=True)
class Rival:
    """Another mode than the one in use."""

    weight: float  # its share, among the modes that were found
    drop: float  # in log density; negative if it is higher but narrower
    apart: dict[str, tuple[float, float]]  # there and at the mode in use, most different first


@dataclass
class FirstStep:
    """What was estimated beforehand and then held fixed."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    parts: dict[str, float] = field(default_factory=dict)  # of the log likelihood
    cautions: list[str] = field(default_factory=list)
    size: int = 0  # how many of its estimates are uncertain
    # Its posterior: from draws x `size` standard normals, draws by name.
    at: Callable[[np.ndarray], Columns] = lambda normals: {}


@dataclass(frozen=True)
class Standardisation:
    """A variable with a stated prior, of which the data identify `(variable - shift) / scale`."""

    prior: Prior
    shift: Any  # as is the scale, an expression in other variables
    scale: Any


@dataclass(frozen=True)
class Category:
    """The coefficients of a category, which measure its other levels from a reference level."""

    coefficients: list[Parameter]
    spread: Parameter  # the standard deviation between all its levels, if they are pooled


@dataclass(frozen=True)
class Graph:
    model: Any  # a pm.Model
    parameters: list[Parameter]
    coordinates: dict[str, list[str]]  # for each free variable, the parameters it stands for
    parts: Callable[[Values], dict[str, float]]  # of the log likelihood
    # Where the likelihood has an integral: centre its grid on these values, at this fineness.
    regrid: Callable[[Values, int], None] | None = None
    # The likelihood is level along these, so they keep their priors even in a flat search.
    unidentified: Sequence[str] = ()
    # At a mode: estimates that replace or add to those from its curvature.
    refine: Callable[[Values], dict[str, Estimate]] | None = None
    # Whether the grid holds only near the values that it was centred on.
    is_local: bool = False
    # Where the search begins, for free variables whose prior's centre will not do.
    start: Mapping[str, float] = field(default_factory=dict)
    # The same model with what it integrates out as a last, nearly standard normal variable.
    joint: Callable[[], "Graph"] | None = None
    # In such a model: that variable by name, as `Observations.draw` takes it.
    peoples_own: Mapping[str, Any] = field(default_factory=dict)
    standardisations: Mapping[str, Standardisation] = field(default_factory=dict)  # by variable
    # At some values, and for small steps x parameters: each PSU's gain in log likelihood by step.
    scores: Callable[[Values, np.ndarray], np.ndarray] | None = None
    unscored: Sequence[str] = ()  # parameters that those leave out
    signed: Sequence[str] = ()  # parameters that are the size of their coordinate
    # For some of those: the parameters whose coordinates must change sign with theirs.
    mirrored: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # At some values, and for several of a first step: the log likelihood's gradient in the former.
    gradients_given: Callable[[Values, Columns], np.ndarray] | None = None
    # By variable, as `standardisations`: those whose stated priors have bounds.
    bounded: Mapping[str, Standardisation] = field(default_factory=dict)
    # Of `pooling.Pool`. Their spreads end `parameters`, and the likelihood does not read them.
    pools: Sequence[Any] = ()


def as_array(parameters: Iterable[Parameter], values: Mapping[str, Any]) -> np.ndarray:
    """The last axis is the parameters; `values` may hold arrays of draws."""
    arrays = np.broadcast_arrays(*(values[parameter.name] for parameter in parameters))
    return np.stack(arrays, axis=-1).astype(float)


def match_names[T](stated: Mapping[str, T], known: Iterable[str], key: str) -> dict[str, T]:
    """Key a user's table by the model's own parameter names; spaces do not matter."""
    names = {name.replace(" ", ""): name for name in known}
    for name in stated:
        if name.replace(" ", "") not in names:
            raise InputError(
                f"{key}: '{name}' is not one of this model's estimated parameters. "
                + suggest(name, names.values())
            )
    return {names[name.replace(" ", "")]: value for name, value in stated.items()}


def completed(
    stated: Values, names: Sequence[str], estimated: Callable[[], Values] | None
) -> Values:
    """Those under [synth], and estimates for the rest where there are data to give them."""
    values = match_names(stated, names, "synth.parameters")
    if not (unstated := [name for name in names if name not in values]):
        return values
    if estimated is None:
        raise InputError(
            f"synth.parameters lacks {listing(unstated, 50)}. State them, or give data with "
            "choices to estimate them from."
        )
    return {**estimated(), **values}


def categories(parameters: Sequence[Parameter]) -> dict[str, Category]:
    """By their coefficients' name without the level: `leisure[C(state)]`."""
    found: dict[str, Category] = {}
    for parameter in parameters:
        term, levels = _LEVEL.subn("", parameter.term or "")
        if levels == 1 and not parameter.positive:
            words = re.sub(r"\bC\((\w+)\)", r"\1", _LEVEL.sub("", parameter.label))
            label = f"{words}, spread between levels"
            spread = Parameter(parameter.block + SPREAD, term, label, positive=True)
            category = found.setdefault(f"{parameter.block}[{term}]", Category([], spread))
            category.coefficients.append(parameter)
    return found


def stated_priors(priors: Mapping[str, Prior], parameters: list[Parameter]) -> dict[str, Prior]:
    """A study's priors by parameter or pooled category. A positive parameter's is cut off at 0."""
    known = categories(parameters)
    pooled = _pooled(priors, known)
    spreads = [known[name].spread for name in pooled]
    others = {name: prior for name, prior in priors.items() if prior.kind != "pooled"}
    _refuse_clashes(others, known, pooled)
    stated = match_names(others, [p.name for p in (*parameters, *spreads)], "priors")
    for parameter in (*parameters, *spreads):
        if parameter.positive and (prior := stated.get(parameter.name)):
            if prior.upper is not None and prior.upper <= 0:
                raise InputError(f"priors: '{parameter.name}' is positive. Raise its upper bound.")
            is_plain = prior.kind == "normal" and prior.support == (-np.inf, np.inf)
            if is_plain and parameter not in spreads:
                prior = BuiltInPrior(mean=prior.mean, sd=prior.sd)
            stated[parameter.name] = prior.model_copy(update={"lower": max(prior.lower or 0, 0.0)})
    return stated | pooled


def _pooled(priors: Mapping[str, Prior], known: Mapping[str, Category]) -> dict[str, Prior]:
    names, pooled = {name.replace(" ", ""): name for name in known}, {}
    for written, prior in priors.items():
        if prior.kind != "pooled":
            continue
        if (name := names.get(written.replace(" ", ""))) is None:
            advice = suggest(written, known) if known else "The model has none."
            raise InputError(
                f"priors: '{written}' is not a category that can be pooled. {advice} A pooled term "
                "has one category with a reference level, as C(state) and age:C(state) have in "
                '"age + C(state) + age:C(state)", and is not in a first step for wages.'
            )
        if len(known[name].coefficients) + 1 < _FEWEST_LEVELS:
            raise InputError(
                f"priors: '{name}' has two levels, which say too little of their spread. Give "
                f"'{known[name].coefficients[0].name}' a normal prior instead."
            )
        pooled[name] = prior
    return pooled


def _refuse_clashes(
    others: Mapping[str, Prior], known: Mapping[str, Category], pooled: Mapping[str, Prior]
) -> None:
    written = {name.replace(" ", "") for name in others}
    for name, category in known.items():
        names = [p.name for p in category.coefficients] if name in pooled else []
        for own in names:
            if own.replace(" ", "") in written:
                raise InputError(
                    f"priors: '{own}' is pooled with the other levels, so it can have no prior of "
                    f"its own. Remove that, or the pooling of '{name}'."
                )
        asked = {name.replace(" ", ""), category.spread.name.replace(" ", "")} & written
        if asked and name not in pooled:
            raise InputError(
                f"priors: '{name}' is a category that is not pooled. To pool its levels, write "
                f'"{name}" = {{ distribution = "pooled" }}. A prior for the spread between them '
                f"then goes under '{category.spread.name}'."
            )
