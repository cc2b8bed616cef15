"""Default priors on standardised coordinates, and a user's own on the user's scale.

A block `b` is sampled as `b_z`, and reported as the deterministic `b`. A parameter with a
prior of its own leaves `b_z` and becomes a variable in its own right.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import log_exp_m1

from bayeswork.core.spec import Prior
from bayeswork.data.formulas import INTERCEPT, Design
from bayeswork.inference.parameters import Parameter, Standardisation

Tensor = Any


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

    def scalar(self, name: str, mean: float, sd: float) -> Tensor:
        self.coordinates[name] = [name]
        return _variable(name, self.stated.get(name, Prior(mean=mean, sd=sd)))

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
        default = [i for i in default if i >= skip]
        z = pt.zeros(len(members))
        if default:
            dim = f"{name}_z_term"
            pm.modelcontext(None).add_coord(dim, [members[i].term or name for i in default])
            centre, spread = (np.broadcast_to(x, len(members))[default] for x in (mean, sd))
            free = distribution(f"{name}_z", centre, spread, dims=dim, shape=len(default))
            self.coordinates[free.name] = [members[i].name for i in default]
            z = free if len(default) == len(members) else z[default].set(free)
        own = {}
        for i, parameter in enumerate(members):
            if parameter.name in self.stated:
                variable = f"{parameter.name}_prior".replace("/", "÷")  # netCDF bars a slash
                own[i] = _variable(variable, self.stated[parameter.name])
                self.coordinates[variable] = [parameter.name]
        return Block(self, members, z, own)


def _variable(name: str, prior: Prior) -> Tensor:
    if prior.sd is None:
        return pm.Uniform(name, prior.lower, prior.upper)
    if prior.lower is None and prior.upper is None:
        return pm.Normal(name, prior.mean, prior.sd)
    return pm.TruncatedNormal(name, prior.mean, prior.sd, lower=prior.lower, upper=prior.upper)


class Block:
    def __init__(
        self, priors: Priors, members: list[Parameter], z: Tensor, own: dict[int, Tensor]
    ) -> None:
        self._priors, self.members, self._z, self._own = priors, members, z, own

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
            prior = self._priors.stated[self.members[i].name]
            if prior.mean is not None and prior.sd and prior.lower is None and prior.upper is None:
                own = shift[i - start] if getattr(shift, "ndim", 0) else shift
                standardisation = Standardisation(
                    prior.mean, prior.sd, pt.as_tensor(own), pt.as_tensor(scale)
                )
                self._priors.standardisations[self._own[i].name] = standardisation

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
        slopes = self.take(start + first, stop, lambda z: scale * (held(whitener) * z).sum(axis=1))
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
        first = int(design.names[0] == INTERCEPT)
        covariates = design.matrix[:, first:]
        counts = np.ones(len(covariates)) if design.counts is None else design.counts
        mean = counts @ covariates / counts.sum() * first
        free = [k for k in range(len(mean)) if start + first + k not in self._own]
        whitener = np.zeros((len(mean), len(mean)))
        repeated = np.sqrt(counts / counts.mean())[:, None] * (covariates - mean)
        whitener[np.ix_(free, free)] = _whitener(repeated[:, free])
        return mean, whitener

    def report(self, *pieces: Tensor) -> Tensor:
        """Name the whole block in the model; returns it as a vector."""
        values = pt.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        name, terms = self.members[0].block, [member.term for member in self.members]
        if terms == [None]:
            return pm.Deterministic(name, values[0])[None]
        pm.modelcontext(None).add_coord(f"{name}_term", terms)
        return pm.Deterministic(name, values, dims=f"{name}_term")


def shrinkage(fall: Tensor) -> Tensor:
    """A factor that keeps `fall` times itself below 1, and is near 1 while `fall` is small."""
    return (1 + fall**4) ** -0.25


def _whitener(centred: np.ndarray) -> np.ndarray:
    """Symmetric, so that each new covariate stays as near as it can to an old one."""
    spread = np.sqrt(np.mean(centred**2, axis=0))
    _, singular, vectors = np.linalg.svd(centred / spread, full_matrices=False)
    return (vectors.T * np.sqrt(len(centred)) / singular) @ vectors / spread[:, None]
