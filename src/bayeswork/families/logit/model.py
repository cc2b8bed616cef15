"""A panel mixed logit in PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayeswork.core.spec import BuiltInPrior, Prior
from bayeswork.data.formulas import Design
from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.families.logit import lkj
from bayeswork.families.logit.kernels import likelihood
from bayeswork.families.logit.kernels.layout import PackedChoices, PackedSets
from bayeswork.families.logit.parameters import (
    CORRELATION,
    LOG_SD,
    LOG_TASTE,
    PERSON_Z,
    SD,
    TASTE,
    Tastes,
)
from bayeswork.families.logit.proposal import fine_nodes, refit_proposal, rough_nodes
from bayeswork.inference.parameters import ROUGH, Graph, Values, stated_priors
from bayeswork.inference.priors import Priors, Tensor, held
from bayeswork.inference.scoring import Predictand, Scoring, by_differences, independent
from bayeswork.numerics import WIDTH, aligned
from bayeswork.numerics.likelihood_op import Likelihood

# The scales of the default priors, for one standard deviation of a term within choice sets.
_PRIOR_SCALE = {TASTE: 5.0, SD: 3.0, LOG_TASTE: 1.5, LOG_SD: 1.0}
_SCORING_FINENESS = 1
# Standard deviations of tastes, in utility. At 0 the likelihood has no gradient in them.
_STARTING_SD, _LEAST_SD = 0.5, 0.05
# A factor on the correlations at which the proposal is fitted, so that no direction has no spread.
_MOST_CORRELATION = 0.99


@dataclass
class MixedLogit:
    """The model of one data set, with the proposal and nodes that its integrals use."""

    tastes: Tastes
    design: Design  # from `Tastes.design`
    sets: PackedSets
    choices: PackedChoices
    weights: np.ndarray  # by person
    stated: Mapping[str, Prior]
    lkj_eta: float
    sampling_design: SamplingDesign

    def __post_init__(self) -> None:
        tastes = self.tastes
        blocks, random = len(self.choices.person), len(tastes.random)
        term_sd = np.sqrt(np.mean(self.design.matrix**2, axis=0))
        self._term_sd = dict(zip(self.design.names, term_sd, strict=True))
        # By random taste: the size that moves utility by about 1.
        self._units = np.array(
            [1 if term.in_logs else 1 / self._term_sd[term.name] for term in tastes.random]
        )
        inputs = len(tastes.terms) + 2 * len(tastes.probabilities)
        self._data = (self.sets, self.choices, tastes.index)
        self._proposal = _shared(aligned(np.zeros((blocks, random, random + inputs + 1, WIDTH))))
        self._no_nodes = np.zeros((0, random + 1, WIDTH))
        self._nodes = _shared(self.nodes(0) if random else self._no_nodes)
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], (blocks, random, WIDTH))

    def graph(self) -> Graph:
        """The graph with tastes integrated out.

        Its `joint` samples them instead, which is possible only where each person counts once.
        """
        model, priors, _ = self._model(sampled=False)
        coordinates = priors.coordinates
        can_sample = self.tastes.random and np.isin(self.weights.round(9), [0, 1]).all()
        return Graph(
            model,
            priors.reported,
            coordinates,
            lambda values: {"choice": float(self.weights @ self.pointwise(values))},
            regrid=self.regrid if self.tastes.random else None,
            is_local=True,
            start={f"{SD}_z": _STARTING_SD, f"{LOG_SD}_z": _STARTING_SD},
            joint=self._joint if can_sample else None,
            scores=by_differences(
                lambda values: self.weights * self.pointwise(values),
                self.tastes.parameters,
                self.sampling_design,
            ),
            signed=[name for block in (SD, LOG_SD) for name in coordinates.get(f"{block}_z", [])],
            mirrored=self._mirrored(),
            bounded=priors.bounded,
            pools=priors.pools,
        )

    def nodes(self, fineness: int) -> np.ndarray:
        """The nodes of the integral over tastes. Each step in fineness doubles their number."""
        random = len(self.tastes.random)
        if fineness == ROUGH:
            return rough_nodes(random)
        return fine_nodes(random, 2 ** (4 + random // 2 + fineness))

    def regrid(self, values: Values, fineness: int) -> None:
        """Refits the proposal at these values, and puts nodes of this fineness in place."""
        sd = np.maximum(self.tastes.sd(values), _LEAST_SD * self._units)
        correlations = _MOST_CORRELATION * self.tastes.correlation_matrix(values)
        np.fill_diagonal(correlations, 1)
        inputs = self.tastes.inputs(values)
        proposal = self._proposal.get_value(borrow=True)
        proposal = refit_proposal(proposal, inputs, sd, correlations, self._data)
        self._proposal.set_value(proposal, borrow=True)
        self._nodes.set_value(self.nodes(fineness), borrow=True)

    def pointwise(self, values: Values) -> np.ndarray:
        """Each person's log likelihood, on the nodes that are in place."""
        theta = np.append(self.tastes.inputs(values), self.tastes.root(values))
        _, _, pointwise = likelihood.log_likelihood(theta, self.weights[None], *self.arrays())
        return pointwise[0]

    def scoring(self, target: Predictand, count: np.ndarray, centre: Values) -> Scoring:
        """Each person's score for cross-validation, with the integrals placed at `centre`."""
        if self.tastes.random:
            self.regrid(centre, _SCORING_FINENESS)
        return independent(target, count, self.weights, self.pointwise, (), self.sampling_design)

    def arrays(self, *, sampled: bool = False) -> list[np.ndarray]:
        """The arrays that `likelihood.log_likelihood` takes after theta and the weights."""
        nodes = self._no_nodes if sampled else self._nodes.get_value(borrow=True)
        proposal = self._proposal.get_value(borrow=True)
        return [*self.sets, *self.choices, *self.tastes.index, proposal, nodes, self._signs]

    def _mirrored(self) -> dict[str, list[str]]:
        """By standard deviation: the correlations whose coordinates change sign with its own."""
        tastes = self.tastes
        pairs = list(zip(tastes.pairs, tastes.correlations, strict=True))
        return {
            tastes.deviations[k].name: [parameter.name for pair, parameter in pairs if k in pair]
            for k in tastes.correlated
        }

    def _joint(self) -> Graph:
        model, priors, signs = self._model(sampled=True)
        # The reported deviations have no sign, so a draw of choices needs it in the people's z.
        people = len(self.weights)
        own = {PERSON_Z: model[PERSON_Z] * signs[np.tile(range(len(self.tastes.random)), people)]}
        return Graph(
            model,
            priors.reported,
            priors.coordinates,
            lambda values: {},
            peoples_own=own,
            pools=priors.pools,
        )

    def _model(self, *, sampled: bool) -> tuple[pm.Model, Priors, Tensor]:
        """The model, its priors and the signs of its standard deviations."""
        tastes = self.tastes
        stated = stated_priors(self.stated, tastes.parameters)
        for probability in tastes.probabilities:
            prior = stated.get(probability.name, BuiltInPrior(lower=0, upper=1))
            upper = 1 if prior.upper is None else min(prior.upper, 1)
            stated[probability.name] = prior.model_copy(update={"upper": upper})
        with pm.Model(model=None) as model:
            priors = Priors(tastes.parameters, stated)
            theta, signs = self._add_parameters(priors)
            if sampled:
                z = pm.Normal(PERSON_Z, shape=len(self.weights) * len(tastes.random))
                priors.coordinates[z.name] = []
                theta.append(z)
            nodes = _shared(self._no_nodes) if sampled else self._nodes
            data = [_shared(array) for part in self._data for array in part]
            data += [self._proposal, nodes, _shared(self._signs)]
            op = Likelihood(likelihood.__name__)
            total, _, _ = op(pt.concatenate(theta), held(self.weights[None]), *data)
            pm.Potential("likelihood", total)
        return model, priors, signs

    def _add_parameters(self, priors: Priors) -> tuple[list[Tensor], Tensor]:
        """Adds the parameters. Returns the kernel's theta in pieces, and the deviations' signs."""
        tastes = self.tastes
        in_logs = [term.name for term in tastes.terms if term.in_logs]
        linear = self.design.without(set(in_logs))
        inputs = []
        if linear.names:
            block = priors.block(TASTE, _PRIOR_SCALE[TASTE])
            inputs.append(block.report(block.linear(0, linear)[0]))
        if in_logs:
            block = priors.block(LOG_TASTE, _PRIOR_SCALE[LOG_TASTE])
            log_term_sd = np.log([self._term_sd[name] for name in in_logs])
            log_tastes = block.take(0, len(in_logs), lambda z: z - held(log_term_sd))
            inputs.append(block.report(log_tastes))
        normal_count = len(tastes.random) - len(in_logs)
        deviations = []
        if normal_count:
            deviations.append(_add_deviations(priors, SD, self._units[:normal_count]))
        if in_logs:
            deviations.append(_add_deviations(priors, LOG_SD, self._units[normal_count:]))
        root, sign = [], None
        if deviations:
            sd, sign = (pt.concatenate(parts) for parts in zip(*deviations, strict=True))
            root = [self._add_correlations(priors, sd, sign) if tastes.pairs else sd * sign]
        for parameter in tastes.probabilities:
            probability = priors.scalar(parameter.name, 0.5, 1)
            inputs.append(pt.stack([pt.log(probability), pt.log1p(-probability)]))
        return [*inputs, *root], sign

    def _add_correlations(self, priors: Priors, sd: Tensor, sign: Tensor) -> Tensor:
        """Adds the correlations, and returns the entries of the covariance's root.

        A deviation's sign goes into its correlations too, or the covariances would have a kink
        where it passes through 0. The LKJ prior is the same for either sign.
        """
        tastes, index = self.tastes, self.tastes.index
        earlier, later = np.transpose(tastes.pairs)
        signs = sign[earlier] * sign[later]
        size = len(tastes.correlated)
        shapes = lkj.beta_shapes(size, self.lkj_eta)
        block = priors.block(CORRELATION, shapes, shapes, pm.Beta)
        signed = block.take(0, len(shapes), lambda z: lkj.from_partial(2 * z - 1, size))
        correlations = block.report(signs * signed)
        matrix = lkj.symmetric(signs * correlations, tastes.pairs, len(tastes.random))
        root = (sd * sign)[:, None] * lkj.cholesky(matrix, len(tastes.random))
        return root[index.root_row, index.root_column]


def _add_deviations(priors: Priors, name: str, units: np.ndarray) -> tuple[Tensor, Tensor]:
    """Adds a block of standard deviations, and returns them and their signs.

    They are sampled with a sign, so that 0 is an ordinary point and not an edge. One that a user
    replaces, as with `pm.do`, no longer equals the size of its coordinate, and so has no sign.
    """
    block = priors.block(name, _PRIOR_SCALE[name])
    signed = block.take(0, len(units), lambda z: held(units) * z)
    sd = block.report(pt.abs(signed))
    return sd, pt.where(pt.eq(sd, -signed), np.float64(-1), np.float64(1))


def _shared(array: np.ndarray) -> Tensor:
    return pytensor.shared(array, borrow=True)
