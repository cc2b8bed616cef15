"""The couples model in PyMC.

The priors are job choice's, on what the data identify: `labour/utility_graph.py` says how.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayeswork.core.spec import Prior
from bayeswork.errors import InputError
from bayeswork.families.couples.kernels import likelihood
from bayeswork.families.couples.likelihood_data import KernelData, fit_weights
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.parameters import CORRELATION, JOINT_LEISURE
from bayeswork.families.labour import utility_graph as ug
from bayeswork.families.labour.sectors import name_in
from bayeswork.families.labour.utility_graph import LONG, SHORT, SLOPE_SD, USUAL
from bayeswork.families.labour.wage_graph import add_wage_errors, add_wages
from bayeswork.inference.parameters import Columns, Graph, Values, stated_priors
from bayeswork.inference.priors import Priors, Tensor, held
from bayeswork.inference.scoring import by_differences
from bayeswork.numerics.likelihood_op import Likelihood

_FISHER_Z_SD = 0.5  # of the correlation


def build_graph(observed: ObservedCouples, kept: np.ndarray | None) -> Graph:
    """The PyMC model, with what a fit needs of it. `kept` is each couple's share that counts."""
    structure, parameters = observed.structure, observed.parameters
    stated = _within_bounds(stated_priors(observed.spec.priors, parameters))
    weights = fit_weights(observed) * (1 if kept is None else kept)
    kernel_data = KernelData(observed, observed.fitted_log_wage)
    data = [pytensor.shared(array, borrow=True) for array in kernel_data({}, 0)]
    with pm.Model(model=None) as model:
        priors = Priors(parameters, stated)
        blocks = _add_tastes(priors, observed) | _add_wages(priors, observed)
        theta = _theta(observed, blocks)
        pm.Potential("likelihood", Likelihood(likelihood.__name__)(theta, held(weights), *data)[0])

    def regrid(values: Values, fineness: int) -> None:
        for variable, array in zip(data, kernel_data(values, fineness), strict=True):
            variable.set_value(array, borrow=True)

    def evaluate(values: Values) -> tuple[float, np.ndarray, np.ndarray]:
        arrays = [variable.get_value(borrow=True) for variable in data]
        return likelihood.log_likelihood(structure.theta(values), weights, *arrays)

    def gradients_given(values: Values, wages: Columns) -> np.ndarray:
        free = [structure.slots[parameter.name] for parameter in parameters]
        cases = pd.DataFrame(wages).to_dict("records")
        return np.array([evaluate({**values, **case})[1][free] for case in cases])

    def parts(values: Values) -> dict[str, float]:
        total, seen = evaluate(values)[0], observed.fitted_log_wage
        if np.isnan(seen).all():
            return {"choice": total}
        offers = observed.offers(values)
        scores = (offers.score(p, observed.person, seen[:, p]) for p in range(2))
        wage = float(weights[0] @ offers.log_density(*scores))
        return {"choice": total - wage, "wage": wage}

    return Graph(
        model,
        priors.reported,
        priors.coordinates,
        parts,
        regrid if observed.wage_start else None,
        standardisations=priors.standardisations,
        scores=by_differences(
            lambda values: weights[0] * evaluate(values)[2][0], parameters, observed.sampling_design
        ),
        gradients_given=gradients_given,
        bounded=priors.bounded,
        pools=priors.pools,
    )


def _theta(observed: ObservedCouples, blocks: dict[str, Tensor]) -> Tensor:
    """The kernels' theta: each sampled parameter in its place among the constants."""
    structure, parameters = observed.structure, observed.parameters
    constants = structure.theta({parameter.name: 0.0 for parameter in parameters})
    source = len(parameters) + np.arange(len(constants))
    source[[structure.slots[parameter.name] for parameter in parameters]] = range(len(parameters))
    sampled = [blocks[name] for name in dict.fromkeys(p.block for p in parameters)]
    return pt.concatenate([*sampled, held(constants)])[source]


def _within_bounds(stated: dict[str, Prior]) -> dict[str, Prior]:
    """The stated priors, with any on the correlation cut off at -1 and 1."""
    if (prior := stated.get(CORRELATION)) is None:
        return stated
    lower = -1.0 if prior.lower is None else max(prior.lower, -1.0)
    upper = 1.0 if prior.upper is None else min(prior.upper, 1.0)
    if lower >= upper:
        raise InputError(f"priors: '{CORRELATION}' lies between -1 and 1. Correct its bounds.")
    return stated | {CORRELATION: prior.model_copy(update={"lower": lower, "upper": upper})}


def _typical_consumption(observed: ObservedCouples) -> list[np.ndarray]:
    """By partner, median consumption at each level of hours, with the other at usual hours."""
    first, second = (ug.typical_levels(observed.level[:, p])[USUAL] for p in range(2))
    median = np.exp(np.median(observed.log_consumption(observed.usual_incomes), axis=0))
    return [median[:, second], median[first]]


def _level_shares(observed: ObservedCouples, p: int) -> np.ndarray:
    """A partner's shares at each level of hours. One more person at each keeps them all above 0."""
    counts = 1.0 + np.bincount(observed.level[:, p], minlength=observed.population.levels[p])
    counts[0] *= not observed.population.partners[p].all_work
    return counts / counts.sum()


def _add_tastes(priors: Priors, observed: ObservedCouples) -> dict[str, Tensor]:
    """The blocks of utility, job availability and peaks."""
    couples, utility = observed.population, observed.spec.utility
    blocks, (a1, *a3) = _add_exponents(priors, observed)
    x, x_spans, g, g_means, g_spans, at_work = [], [], [], [], [], []
    for p, consumption in enumerate(_typical_consumption(observed)):
        x.append(ug.box_cox(held(np.log(consumption)), a1))
        typical = ug.with_some_gain(consumption[ug.typical_levels(observed.level[:, p])])
        ends = ug.box_cox(held(np.log(typical)), a1)
        x_spans.append(ends[LONG] - ends[SHORT])
        # Men's hours bunch, so short and long ones would span little of the leisure that is chosen.
        shares = _level_shares(observed, p)
        g.append(ug.box_cox(held(np.log(couples.partners[p].spec.jobs.leisure)), a3[p]))
        g_means.append((held(shares) * g[p]).sum())
        g_spans.append(2 * pt.sqrt((held(shares) * (g[p] - g_means[p]) ** 2).sum()))
        at_work.append(held(np.append(-1, shares[1:] / shares[1:].sum())))  # against not working

    blocks["consumption"], weight = ug.add_consumption(
        priors, utility.of_consumption, couples.consumption, (x_spans[0] + x_spans[1]) / 2
    )
    joint = 0.0
    if utility.joint_leisure:
        block = priors.block(JOINT_LEISURE, SLOPE_SD)
        blocks[JOINT_LEISURE] = block.report(block.affine(0, 1, 1 / (g_spans[0] * g_spans[1])))
        joint = blocks[JOINT_LEISURE][0]

    # Each partner's weight of leisure is sampled as it is beside the other's mean leisure.
    designs = [partner.designs["leisure"] for partner in couples.partners]
    block = ug.gain_block(priors, "leisure", designs)
    pieces, gains_from_work = [], []
    for p, start in enumerate((0, len(designs[0].names))):
        from_other = joint * g_means[1 - p]
        coefficients, at_mean = block.linear(start, designs[p], 1 / g_spans[p], -from_other)
        pieces.append(coefficients)
        gains_from_work.append((at_work[p] * (weight * x[p] + (at_mean + from_other) * g[p])).sum())
    blocks["leisure"] = block.report(*pieces)

    openings = [partner.designs["jobs"] for partner in couples.partners]
    return blocks | ug.add_opportunities(priors, openings, gains_from_work)


def _add_exponents(
    priors: Priors, observed: ObservedCouples
) -> tuple[dict[str, Tensor], list[Tensor]]:
    """The blocks of the free exponents; then a1 and each partner's a3, as vectors of length 1."""
    fixed, blocks, found = observed.structure.fixed, {}, dict[str, Tensor]()
    for name, (mean, sd) in ug.EXPONENTS.items():
        if any(parameter.block == name for parameter in observed.parameters):
            block = priors.block(name, sd, mean)
            blocks[name] = ug.as_sampled(block)
            found |= {own.name: blocks[name][k : k + 1] for k, own in enumerate(block.members)}
    names = (name_in(who, "leisure_exponent") for who in observed.population.names)
    return blocks, [
        held([fixed[name]]) if name in fixed else found[name]
        for name in ("consumption_exponent", *names)
    ]


def _add_wages(priors: Priors, observed: ObservedCouples) -> dict[str, Tensor]:
    partners, seen = observed.population.partners, observed.fitted_log_wage
    fitted = [p for p in range(2) if partners[p].spec.wages.is_joint]
    if not fitted:
        return {}
    designs = [partners[p].designs["wage"] for p in fitted]
    blocks = add_wages(priors, designs, [np.nanmean(seen[:, p]) for p in fitted])
    if len(fitted) == 2:
        block = priors.block(CORRELATION, _FISHER_Z_SD)
        blocks[CORRELATION] = block.report(block.take(0, 1, lambda z: 2 * pt.sigmoid(2 * z) - 1))
    return blocks | add_wage_errors(priors)
