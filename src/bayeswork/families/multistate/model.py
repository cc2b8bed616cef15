"""The multistate model in PyMC."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy.linalg import block_diag

from bayeswork.data.formulas import Design
from bayeswork.families.multistate.likelihood import ONCE, lay_out
from bayeswork.families.multistate.loo import thinned
from bayeswork.families.multistate.maxima import refined_estimates
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.parameters import BASELINE, HAZARD, MEAN_SPREAD, RATIO, VARIANCES
from bayeswork.families.multistate.scores import scores
from bayeswork.inference.distributions import exponential
from bayeswork.inference.parameters import Graph, Values, as_array, stated_priors
from bayeswork.inference.priors import Priors, Tensor, held
from bayeswork.numerics.likelihood_op import Likelihood

_SLOPE_SD, _BASELINE_SD = 1.0, 3.0


def build_graph(observed: Observed, kept: np.ndarray | None) -> Graph:
    """The PyMC model. `kept` is the share of each unit that counts, in a refit."""
    transitions = observed.transitions if kept is None else thinned(observed, kept)
    parameters = observed.parameters
    kernels = [lay_out(transition) for transition in transitions]
    with pm.Model(model=None) as model:
        priors = Priors(parameters, stated_priors(observed.spec.priors, parameters))
        theta, totals = _add_parameters(priors, observed), []
        for transition, kernel in zip(transitions, kernels, strict=True):
            if positions := [parameters.index(parameter) for parameter in transition.parameters]:
                data = [pytensor.shared(array, borrow=True) for array in kernel.layout]
                its_theta = theta[pytensor.shared(np.array(positions))]
                totals.append(Likelihood(kernel.module.__name__)(its_theta, ONCE, *data)[0])
        pm.Potential("likelihood", pt.stack(totals).sum())

    def parts(values: Values) -> dict[str, float]:
        return {
            t.name: kernel(as_array(t.parameters, values))[0]
            for t, kernel in zip(transitions, kernels, strict=True)
        }

    def by_psu(values: Values, steps: np.ndarray) -> np.ndarray:
        design = observed.sampling_design
        found = np.zeros((len(design.count), len(parameters)))
        for t, kernel in zip(transitions, kernels, strict=True):
            psu = design.psu[t.rows[kernel.source]]
            row_scores = scores(kernel, as_array(t.parameters, values)) if t.parameters else ()
            for parameter, score in zip(t.parameters, row_scores, strict=False):
                found[:, parameters.index(parameter)] = np.bincount(psu, score, len(found))
        return found @ steps.T

    return Graph(
        model,
        priors.reported,
        priors.coordinates,
        parts,
        refine=partial(refined_estimates, observed, kernels),
        scores=by_psu,
        unscored=[parameter.name for parameter in parameters if parameter.block in VARIANCES],
        bounded=priors.bounded,
        pools=priors.pools,
    )


def _add_parameters(priors: Priors, observed: Observed) -> Tensor:
    """Adds every parameter with its prior, in the order of `observed.parameters`."""
    transitions, blocks = observed.transitions, {}
    sizes = {
        name: np.array([sum(p.block == name for p in t.parameters) for t in transitions])
        for name in (HAZARD, BASELINE, RATIO, *VARIANCES)
    }
    if count := sizes[HAZARD].sum():
        # A few rows with the covariances of each transition's covariates, and none across them.
        root = block_diag(*(t.covariance_root().T for t in transitions if t.terms))
        design = Design(HAZARD, [str(k) for k in range(count)], np.sqrt(count) * root)
        block = priors.block(HAZARD, _SLOPE_SD)
        blocks[HAZARD] = block.report(block.linear(0, design)[0])
    if count := sizes[BASELINE].sum():
        level = held(np.repeat(np.log([t.crude_rate for t in transitions]), sizes[BASELINE]))
        if HAZARD in blocks:
            centres = block_diag(*(t.centre[None] for t in transitions))
            by_piece = held(np.repeat(centres, sizes[BASELINE], axis=0))
            level -= (by_piece * blocks[HAZARD]).sum(axis=1)
        block = priors.block(BASELINE, _BASELINE_SD)
        blocks[BASELINE] = block.report(block.take(0, count, lambda z: z + level))
    if count := sizes[RATIO].sum():
        block = priors.block(RATIO, _BASELINE_SD)
        blocks[RATIO] = block.report(block.take(0, count, lambda z: z))
    for name in VARIANCES:
        if count := sizes[name].sum():
            block = priors.block(name, 1.0)
            blocks[name] = block.report(block.take(0, count, _variance))
    return pt.concatenate(list(blocks.values()))


def _variance(z: Tensor) -> Tensor:
    """A variance whose square root is exponential, from a standard normal z."""
    return exponential(z, MEAN_SPREAD) ** 2
