"""A model that a user has extended, and a sampler for it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from bayeswork.core.spec import Sampler
from bayeswork.errors import InputError, listing
from bayeswork.inference import nuts
from bayeswork.inference.autodiff.program import at_points, by_variable
from bayeswork.inference.autodiff.recording import evaluate_all
from bayeswork.inference.density import Density
from bayeswork.inference.optimum import LocalMode, matrix_power
from bayeswork.inference.parameters import Graph
from bayeswork.inference.target import Guess, WhitenedPosterior
from bayeswork.inference.terms import terms_by_pymc

_NEW_SCALE = 0.5  # so that a new coordinate starts within 1 of its initial value, as in PyMC
_DENSE = 300  # coordinates
_ELSEWHERE = "Sample it with pm.sample, and pass the draws to study.fit(trace=...)."


class ExtendedModel:
    """`base` is the study's own graph, and `own_names` the variables that it has when built."""

    def __init__(self, model: Any, base: Graph, own_names: Collection[str]) -> None:
        if discrete := [value.name for value in model.discrete_value_vars]:
            raise InputError(f"NUTS cannot sample the discrete {listing(discrete)}. {_ELSEWHERE}")
        blocks = dict.fromkeys(parameter.block for parameter in base.parameters)
        if absent := [block for block in blocks if block not in model.named_vars]:
            raise InputError(
                f"The model has no variable {listing(absent)}. Extend the one from study.build(), "
                "and keep its names."
            )
        terms, free = terms_by_pymc(model), model.free_RVs
        # People's own variables and pooled levels are no priors: raising them to a power would
        # change the model.
        with_priors = base.coordinates.keys() - {pool.name for pool in base.pools}
        theirs = [
            k for k, v in enumerate(free) if v.name in own_names and v.name not in with_priors
        ]
        terms = replace(
            terms,
            priors=[prior for k, prior in enumerate(terms.priors) if k not in theirs],
            likelihood=[*terms.likelihood, *(terms.priors[k] for k in theirs)],
        )
        graph = Graph(model, base.parameters, {v.name: [] for v in free}, base.parts)
        self.density, self._model = Density(graph, terms), model
        self._added = [v for v in (*free, *model.deterministics) if v.name not in own_names]
        self._check_start(list(blocks))

    def sample(self, base: Density, mode: LocalMode, asked: Sampler) -> nuts.Sampled:
        """Chains start around the study's own mode. A hierarchy often has none."""
        target = WhitenedPosterior(self.density, self._guess(base, mode), len(self.density.start))

        def run(
            settings: Sampler, wanted: list[int], plain: bool
        ) -> Iterator[tuple[int, nuts.Chain]]:
            return nuts.run_chains(target, settings, wanted, threads=True)

        return nuts.sample(self.density, run, asked, added=self._draws if self._added else None)

    def _check_start(self, blocks: list[str]) -> None:
        parameters = self.density.graph.parameters
        for block, value in zip(
            blocks, self._at_start([self._model[b] for b in blocks]), strict=True
        ):
            if value.size != (size := sum(parameter.block == block for parameter in parameters)):
                raise InputError(
                    f"The model's '{block}' has the shape {value.shape}, where the study has "
                    f"{size} of them. Keep the shapes of the study's variables."
                )
        if not np.isfinite(self.density(self.density.start)[0]):
            raise InputError(
                "The extended model has no finite density at its initial point. Find the term "
                "with model.debug(), or set another `initval`."
            )

    def _at_start(self, variables: list[Any]) -> list[np.ndarray]:
        start = by_variable(self.density.shapes, self.density.start)
        return evaluate_all(self._model.replace_rvs_by_values(variables), start)

    def _guess(self, base: Density, mode: LocalMode) -> Guess:
        """The study's own mode and curvature, for the variables that the two models share."""
        point, size = self.density.start.copy(), len(self.density.start)
        ours, theirs = _places(base), _places(self.density)
        shared = [key for key in ours if key in theirs]
        here, there = (
            np.array([k for key in shared for k in places[key]], dtype=int)
            for places in (theirs, ours)
        )
        point[here] = mode.point[there]
        root = sparse.diags_array(np.full(size, _NEW_SCALE)).tolil()
        root[np.ix_(here, here)] = matrix_power(
            (mode.root @ mode.root.T)[np.ix_(there, there)], 0.5
        )
        return Guess(point, root.toarray() if size <= _DENSE else root.tocsr())

    @cached_property
    def _program(self) -> Any:
        return self.density.record(self._model.replace_rvs_by_values(self._added))

    def _draws(self, points: np.ndarray) -> xr.Dataset:
        """The added variables, from chains x draws x coordinates."""
        found = at_points(self._program, np.concatenate(points)).reshape(*points.shape[:2], -1)
        shapes = {
            v.name: x.shape for v, x in zip(self._added, self._at_start(self._added), strict=True)
        }
        return as_variables(self._model, by_variable(shapes, found))


def as_variables(model: Any, draws: dict[str, np.ndarray]) -> xr.Dataset:
    """Chains x draws of some of a model's variables, with its dimensions and labels."""
    dataset = xr.Dataset()
    for name, values in draws.items():
        stated = model.named_vars_to_dims.get(name) or [None] * (values.ndim - 2)
        dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(stated)]
        labels = {dim: _labels(model.coords[dim]) for dim in dims if model.coords.get(dim)}
        dataset[name] = xr.DataArray(values, labels, ["chain", "draw", *dims])
    return dataset


def _labels(labels: Sequence[Any]) -> list[Any]:
    return [label if isinstance(label, Real) else str(label) for label in labels]


def _places(density: Density) -> dict[tuple[str, tuple[int, ...]], np.ndarray]:
    """Where each variable is in a point, by its name and shape."""
    places = by_variable(density.shapes, np.arange(len(density.start)))
    return {(value.name, own.shape): own.ravel() for value, own in places.items()}
