"""Default priors on standardised coordinates, and a user's own on the user's scale.

A block `b` is sampled as `b_z`, and reported as the deterministic `b`. A parameter with a
prior of its own leaves `b_z` and becomes a variable in its own right. So does a pooled category.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import log_exp_m1

from bayeswork.core.spec import BuiltInPrior, Prior
from bayeswork.data.formulas import INTERCEPT, Design
from bayeswork.errors import InputError
from bayeswork.inference.distributions import exponential, stated_variable
from bayeswork.inference.parameters import Parameter, Standardisation, categories
from bayeswork.inference.pooling import Pool, level_loadings

Tensor = Any
_MEAN_SPREAD = 0.5  # of the prior on a spread between levels, over the prior sd of a slope


def held(value: Any) -> Tensor:
    """Data as a constant of the graph, in floats."""
    return pt.constant(np.array(value, dtype=float))


def as_theta(
    parameters: Sequence[Parameter], blocks: Mapping[str, Tensor], fixed: Mapping[str, float]
) -> Tensor:
    """One vector in the order of `parameters`; a block that is not sampled is fixed."""
    return pt.concatenate(
        [
            blocks[block]
            if block in blocks
            else held([fixed[p.name] for p in parameters if p.block == block])
            for block in dict.fromkeys(parameter.block for parameter in parameters)
        ]
    )


class Priors:
    """Use inside a `pm.Model` context."""

    def __init__(self, parameters: Sequence[Parameter], stated: Mapping[str, Prior]) -> None:
        self.parameters, self.stated = parameters, stated
        self.coordinates: dict[str, list[str]] = {}
        self.standardisations: dict[str, Standardisation] = {}
        self.bounded: dict[str, Standardisation] = {}
        self.pools: list[Pool] = []
        self.pooled = {name: own for name, own in categories(parameters).items() if name in stated}

    @property
    def reported(self) -> list[Parameter]:
        """The parameters, and then the spreads of the pooled categories."""
        return [*self.parameters, *(pool.category.spread for pool in self.pools)]

    def scalar(self, name: str, mean: float, sd: float) -> Tensor:
        return self.variable(name, name, self.stated.get(name, Prior(mean=mean, sd=sd)))

    def variable(self, name: str, parameter: str, prior: Prior) -> Tensor:
        """A variable on the user's scale, which stands for `parameter`."""
        name = _storable(name)
        self.coordinates[name] = [parameter]
        if np.isfinite(prior.support).any() and not isinstance(prior, BuiltInPrior):
            self.bounded[name] = Standardisation(prior, pt.as_tensor(0.0), pt.as_tensor(1.0))
        return stated_variable(name, prior)

    def note_standardisation(self, variable: Tensor, scale: Tensor, shift: Tensor) -> None:
        """Of a variable with a stated prior, the data identify `(variable - shift) / scale`."""
        prior = self.stated[self.coordinates[variable.name][0]]
        standardisation = Standardisation(prior, pt.as_tensor(shift), pt.as_tensor(scale))
        if variable.name in self.bounded:
            self.bounded[variable.name] = standardisation
        elif np.isinf(prior.support).all():
            self.standardisations[variable.name] = standardisation

    def pool(self, name: str, scale: Tensor, slope_sd: float) -> Pool:
        """Adds a pooled category. Its spread is `scale` times one without units."""
        category = self.pooled[name]
        spread = category.spread.name
        if spread in self.stated:
            variable = self.variable(f"{spread}_prior", spread, self.stated[spread])
            self.note_standardisation(variable, scale, 0.0)
            relative = variable / scale
        else:
            z = pm.Normal(_storable(f"{spread}_z"))
            self.coordinates[z.name] = [spread]
            relative = exponential(z, _MEAN_SPREAD * slope_sd)
        pool = Pool(_storable(f"{name}_z"), category, relative, scale)
        self.coordinates[pool.name] = [parameter.name for parameter in category.coefficients]
        self.pools.append(pool)
        return pool

    def positive(self, name: str, parameter: str, mean: float, sd: float) -> Tensor:
        """A normal variable cut at zero, which stands for `parameter`.

        It is sampled through a softplus: a logarithm would skew it even far from zero.
        """
        self.coordinates[name] = [parameter]
        return pm.TruncatedNormal(name, mean, sd, lower=0.0, default_transform=log_exp_m1)

    def block(
        self,
        name: str,
        sd: Any,
        mean: Any = 0.0,
        distribution: Callable[..., Tensor] = pm.Normal,
        skip: int = 0,
    ) -> "Block":
        """The first `skip` members get no variable here: the caller has its own for them."""
        members = [parameter for parameter in self.parameters if parameter.block == name]
        default = [i for i, parameter in enumerate(members) if parameter.name not in self.stated]
        pooled = [p for category in self.pooled.values() for p in category.coefficients]
        default = [i for i in default if i >= skip and members[i] not in pooled]
        z = pt.zeros(len(members))
        if default:
            dim = f"{name}_z_term"
            pm.modelcontext(None).add_coord(dim, [members[i].term or name for i in default])
            centre, spread = (np.broadcast_to(x, len(members))[default] for x in (mean, sd))
            free = distribution(f"{name}_z", centre, spread, dims=dim, shape=len(default))
            self.coordinates[free.name] = [members[i].name for i in default]
            z = free if len(default) == len(members) else z[default].set(free)
        own = {
            i: self.variable(f"{member.name}_prior", member.name, self.stated[member.name])
            for i, member in enumerate(members)
            if member.name in self.stated
        }
        return Block(self, members, z, own, np.broadcast_to(sd, len(members)))


def _storable(name: str) -> str:
    return name.replace("/", "÷")  # netCDF bars a slash


class Block:
    def __init__(
        self,
        priors: Priors,
        members: list[Parameter],
        z: Tensor,
        own: dict[int, Tensor],
        prior_sd: np.ndarray,
    ) -> None:
        self._priors, self.members, self._z, self._own = priors, members, z, own
        self._prior_sd = prior_sd
        self._pooled = {  # by category, its places among the members
            name: np.array([members.index(parameter) for parameter in category.coefficients])
            for name, category in priors.pooled.items()
            if category.coefficients[0] in members
        }
        self._pools: dict[str, Pool] = {}

    def take(self, start: int, stop: int, transform: Callable[[Tensor], Tensor]) -> Tensor:
        """Members `start` to `stop` on the user's scale."""
        values = transform(self._z[start:stop])
        for i, variable in self._own.items():
            if start <= i < stop:
                # Not set_subtensor, which loses shapes if a user vectorises the graph over draws.
                values = pt.where(np.arange(start, stop) == i, variable, values)
        return values

    def affine(self, start: int, stop: int, scale: Tensor = 1.0, shift: Tensor = 0.0) -> Tensor:
        """As `take`, of `scale * z + shift`. The scale is one positive number."""
        self._note_standardisation(start, stop, scale, shift)
        return self.take(start, stop, lambda z: scale * z + shift)

    def _note_standardisation(self, start: int, stop: int, scale: Tensor, shift: Tensor) -> None:
        for i in (i for i in self._own if start <= i < stop):
            own = shift[i - start] if getattr(shift, "ndim", 0) else shift
            self._priors.note_standardisation(self._own[i], scale, own)

    def linear(
        self, start: int, design: Design, scale: Tensor = 1.0, shift: Tensor = 0.0
    ) -> tuple[Tensor, Tensor]:
        """Coefficients of a design, and the index at the mean person.

        The index there is `scale * z + shift`; the other z act on uncorrelated covariates of
        unit spread, so that neither priors nor geometry depend on how covariates are coded.
        """
        first, stop = int(design.names[0] == INTERCEPT), start + len(design.names)
        mean, whitener = self._standardise(start, design)
        if len(mean) == 0:
            intercept = self.affine(start, stop, scale, shift)
            return intercept, intercept[0]
        pooled = self._pooled_slopes(start, design, scale)
        slopes = self.take(
            start + first, stop, lambda z: scale * sum(pooled, (held(whitener) * z).sum(axis=1))
        )
        self._note_standardisation(start + first, stop, scale, 0.0)
        at_mean = (held(mean) * slopes).sum()
        if not first:
            return slopes, at_mean
        intercept = self.affine(start, start + 1, scale, shift - at_mean)
        return pt.concatenate([intercept, slopes]), intercept[0] + at_mean

    def positive_linear(self, design: Design) -> Tensor:
        """Coefficients of an index that is positive in every row, and `exp(z)` at the mean.

        Slopes are relative to that level, and shrink smoothly as a row's index nears 0.
        """
        mean, whitener = self._standardise(0, design)
        level = pt.exp(self._z[0])
        if len(mean) == 0:
            return self.take(0, 1, pt.exp)
        centred = np.unique(design.matrix[:, 1:], axis=0) - mean

        def shrunk(z: Tensor) -> Tensor:
            slopes = (held(whitener) * z).sum(axis=1)
            fall = pt.max(pt.dot(held(-centred), slopes))
            return level * slopes * shrinkage(fall)

        slopes = self.take(1, len(design.names), shrunk)
        intercept = self.take(0, 1, lambda z: pt.exp(z) - (held(mean) * slopes).sum())
        return pt.concatenate([intercept, slopes])

    def relative_slopes(self, design: Design) -> tuple[Tensor, Tensor, Tensor]:
        """Slopes as shares of an index's level at the mean person, before any shrinking.

        Also their sum at the mean covariates, and the most that they take off in any row.
        """
        mean, whitener = self._standardise(0, design)
        if len(mean) == 0:
            return pt.zeros(0), 0.0, 0.0
        centred = np.unique(design.matrix[:, 1:], axis=0) - mean
        slopes = (held(whitener) * self._z[1:]).sum(axis=1)
        return slopes, (held(mean) * slopes).sum(), pt.max(pt.dot(held(-centred), slopes))

    def _standardise(self, start: int, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """The covariates' means, and the whitener of those with default priors."""
        mean, centred = _centred(design)
        free = self._with_default_priors(start + len(design.names) - len(mean), len(mean))
        whitener = np.zeros((len(mean), len(mean)))
        whitener[np.ix_(free, free)] = _whitener(centred[:, free])
        return mean, whitener

    def _with_default_priors(self, start: int, count: int) -> list[int]:
        """Among so many members from `start`, counting from there."""
        others = {*self._own, *(i for places in self._pooled.values() for i in places)}
        return [k for k in range(count) if start + k not in others]

    def _pooled_slopes(self, start: int, design: Design, scale: Tensor) -> list[Tensor]:
        """What each pooled category of the design adds to its slopes, before `scale`."""
        first, stop = int(design.names[0] == INTERCEPT), start + len(design.names)
        added = []
        for name, places in self._pooled.items():
            if start <= places[0] < stop:
                free = self._with_default_priors(start + first, stop - start - first)
                loadings, unit = level_loadings(_centred(design)[1], places - start - first, free)
                pool = self._priors.pool(name, scale / unit, float(self._prior_sd[places[0]]))
                added.append(pool.slopes(loadings / unit))
                self._pools[name] = pool
        return added

    def report(self, *pieces: Tensor) -> Tensor:
        """Name the whole block in the model, and any spreads; returns the block as a vector."""
        for name in self._pooled.keys() - self._pools.keys():
            raise InputError(
                f"priors: '{name}' cannot be pooled, since the model keeps that index positive. "
                'Remove the prior, or what constrains the index: utility.increasing, a "linear" '
                "persistence.link or a log-normal taste."
            )
        if pools := self._pools.values():
            spreads = [pool.category.spread for pool in pools]
            _named(spreads, pt.stack([pool.spread for pool in pools]))
        return _named(self.members, pt.concatenate(pieces) if len(pieces) > 1 else pieces[0])


def _named(members: Sequence[Parameter], values: Tensor) -> Tensor:
    name, terms = members[0].block, [member.term for member in members]
    if terms == [None]:
        return pm.Deterministic(name, values[0])[None]
    pm.modelcontext(None).add_coord(f"{name}_term", terms)
    return pm.Deterministic(name, values, dims=f"{name}_term")


def _centred(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The covariates' means if there is an intercept, and rows with their covariances."""
    first = int(design.names[0] == INTERCEPT)
    covariates = design.matrix[:, first:]
    counts = np.ones(len(covariates)) if design.counts is None else design.counts
    mean = counts @ covariates / counts.sum() * first
    return mean, np.sqrt(counts / counts.mean())[:, None] * (covariates - mean)


def shrinkage(fall: Tensor) -> Tensor:
    """A factor that keeps `fall` times itself below 1, and is near 1 while `fall` is small."""
    return (1 + fall**4) ** -0.25


def _whitener(centred: np.ndarray) -> np.ndarray:
    """Symmetric, so that each new covariate stays as near as it can to an old one."""
    spread = np.sqrt(np.mean(centred**2, axis=0))
    _, singular, vectors = np.linalg.svd(centred / spread, full_matrices=False)
    return (vectors.T * np.sqrt(len(centred)) / singular) @ vectors / spread[:, None]
