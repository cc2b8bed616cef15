"""A panel mixed logit in PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayeswork.core.spec import Prior
from bayeswork.data.formulas import Design
from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.families.logit.kernels import likelihood
from bayeswork.families.logit.kernels.layout import Panel, Shelf
from bayeswork.families.logit.parameters import LOG_SD, LOG_TASTE, SD, TASTE, Tastes
from bayeswork.families.logit.proposal import fine_nodes, refit_guide, rough_nodes
from bayeswork.inference.parameters import ROUGH, Graph, Values, stated_priors
from bayeswork.inference.priors import Priors, Tensor, held
from bayeswork.inference.scoring import Predictand, Scoring, by_differences, independent
from bayeswork.numerics import WIDTH, aligned
from bayeswork.numerics.likelihood_op import Likelihood

_UTILITY_SD, _SPREAD_SD, _LOG_SD, _LOG_SPREAD_SD = 5.0, 3.0, 1.5, 1.0
_FOR_SCORES = 1
_FIRST_SPREAD, _LEAST_SPREAD = 0.5, 0.05  # in utility; at 0 the likelihood has no slope


@dataclass
class MixedLogit:
    tastes: Tastes
    design: Design
    shelf: Shelf
    panel: Panel
    weights: np.ndarray  # by person
    stated: Mapping[str, Prior]
    sampling_design: SamplingDesign

    def __post_init__(self) -> None:
        tastes, blocks, size = self.tastes, len(self.panel.seats), len(self.tastes.random)
        spread = np.sqrt(np.mean(self.design.matrix**2, axis=0))
        self._spread = dict(zip(self.design.names, spread, strict=True))
        self._units = np.array(
            [1 if t.in_logs else 1 / self._spread[t.name] for t in tastes.random]
        )
        columns = size + len(tastes.terms) + 2 * len(tastes.chances) + 1
        self._data = (self.shelf, self.panel, tastes.links)
        self._guide = _shared(aligned(np.zeros((blocks, size, columns, WIDTH))))
        self._none = np.zeros((0, size + 1, WIDTH))
        self._nodes = _shared(self.nodes(0) if size else self._none)
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], (blocks, size, WIDTH))

    def graph(self) -> Graph:
        """With tastes integrated out. They can be sampled only where each person counts once."""
        model, coordinates = self._model(sampled=False)
        can_sample = self.tastes.random and np.isin(self.weights.round(9), [0, 1]).all()
        return Graph(
            model,
            self.tastes.parameters,
            coordinates,
            lambda values: {"choice": float(self.weights @ self.pointwise(values))},
            regrid=self.regrid if self.tastes.random else None,
            is_local=True,
            start={f"{SD}_z": _FIRST_SPREAD, f"{LOG_SD}_z": _FIRST_SPREAD},
            joint=self._joint if can_sample else None,
            scores=by_differences(
                lambda values: self.weights * self.pointwise(values),
                self.tastes.parameters,
                self.sampling_design,
            ),
            signed=[name for block in (SD, LOG_SD) for name in coordinates.get(f"{block}_z", [])],
        )

    def nodes(self, level: int) -> np.ndarray:
        size = len(self.tastes.random)
        return (
            rough_nodes(size) if level == ROUGH else fine_nodes(size, 2 ** (4 + size // 2 + level))
        )

    def regrid(self, values: Values, level: int) -> None:
        sd = np.maximum(self.tastes.sd(values), _LEAST_SPREAD * self._units)
        guide = self._guide.get_value(borrow=True)
        self._guide.set_value(refit_guide(guide, self.tastes.inputs(values), sd, self._data), True)
        self._nodes.set_value(self.nodes(level), borrow=True)

    def pointwise(self, values: Values) -> np.ndarray:
        """Each person's log likelihood, on the grid that is in place."""
        theta = np.append(self.tastes.inputs(values), self.tastes.sd(values))
        return likelihood.log_likelihood(theta, self.weights[None], *self.arrays())[2][0]

    def scoring(self, target: Predictand, count: np.ndarray, centre: Values) -> Scoring:
        if self.tastes.random:
            self.regrid(centre, _FOR_SCORES)
        return independent(target, count, self.weights, self.pointwise, (), self.sampling_design)

    def arrays(self, *, sampled: bool = False) -> list[np.ndarray]:
        """The kernel's data."""
        nodes = self._none if sampled else self._nodes.get_value(borrow=True)
        grid = (self._guide.get_value(borrow=True), nodes, self._signs)
        return [array for part in (*self._data, grid) for array in part]

    def _joint(self) -> Graph:
        model, coordinates = self._model(sampled=True)
        return Graph(model, self.tastes.parameters, coordinates, lambda values: {})

    def _model(self, *, sampled: bool) -> tuple[pm.Model, dict[str, list[str]]]:
        tastes, stated = self.tastes, stated_priors(self.stated, self.tastes.parameters)
        for chance in tastes.chances:
            prior = stated.get(chance.name, Prior(lower=0, upper=1))
            upper = 1 if prior.upper is None else min(prior.upper, 1)
            stated[chance.name] = prior.model_copy(update={"upper": upper})
        with pm.Model() as model:
            priors = Priors(tastes.parameters, stated)
            theta, nodes = self._add_parameters(priors), self._nodes
            if sampled:
                z = pm.Normal("person_z", shape=len(self.weights) * len(tastes.random))
                priors.coordinates[z.name], theta, nodes = [], [*theta, z], _shared(self._none)
            data = [_shared(array) for part in self._data for array in part]
            grid = (self._guide, nodes, _shared(self._signs))
            op = Likelihood(likelihood.__name__)
            total = op(pt.concatenate(theta), held(self.weights[None]), *data, *grid)[0]
            pm.Potential("likelihood", total)
        return model, priors.coordinates

    def _add_parameters(self, priors: Priors) -> list[Tensor]:
        """In the order of the kernel's theta."""
        tastes, found = self.tastes, []
        logged = [term.name for term in tastes.terms if term.in_logs]
        if (plain := self.design.without(set(logged))).names:
            block = priors.block(TASTE, _UTILITY_SD)
            found.append(block.report(block.linear(0, plain)[0]))
        if logged:
            block, level = priors.block(LOG_TASTE, _LOG_SD), [self._spread[n] for n in logged]
            found.append(
                block.report(block.take(0, len(logged), lambda z: z - held(np.log(level))))
            )
        # A deviation is sampled with a sign, so that 0 is an ordinary point and not an edge.
        deviations, count = [], len(tastes.random) - len(logged)
        for name, sd, units in (
            (SD, _SPREAD_SD, self._units[:count]),
            (LOG_SD, _LOG_SPREAD_SD, self._units[count:]),
        ):
            if len(units):
                block = priors.block(name, sd)
                deviations.append(block.take(0, len(units), held(units).__mul__))
                block.report(pt.abs(deviations[-1]))
        for parameter in tastes.chances:
            chance = priors.scalar(parameter.name, 0.5, 1)
            found.append(pt.stack([pt.log(chance), pt.log1p(-chance)]))
        return [*found, *deviations]


def _shared(array: np.ndarray) -> Tensor:
    return pytensor.shared(array, borrow=True)
