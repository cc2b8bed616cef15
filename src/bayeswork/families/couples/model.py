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
from bayeswork.families.labour.utility_graph import IDLE, LONG, SHORT, SLOPE_SD, USUAL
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
    with pm.Model() as model:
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
        parameters,
        priors.coordinates,
        parts,
        regrid if observed.wage_start else None,
        standardisations=priors.standardisations,
        scores=by_differences(
            lambda values: weights[0] * evaluate(values)[2][0], parameters, observed.sampling_design
        ),
        gradients_given=gradients_given,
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


def _typical(observed: ObservedCouples) -> tuple[np.ndarray, np.ndarray]:
    """Median consumption and leisure without work, and at short, usual and long hours.

    Each is partners x those four cases, with the other partner at usual hours.
    """
    levels = [ug.typical_levels(observed.level[:, p]) for p in range(2)]
    median = np.exp(np.median(observed.log_consumption(observed.usual_incomes), axis=0))
    consumption = median[levels[0], levels[1][USUAL]], median[levels[0][USUAL], levels[1]]
    leisure = observed.structure.grid.leisure
    return np.array([*map(ug.with_some_gain, consumption)]), np.take_along_axis(
        leisure, np.array(levels), axis=1
    )


def _add_tastes(priors: Priors, observed: ObservedCouples) -> dict[str, Tensor]:
    """The blocks of utility, job availability and peaks."""
    couples, utility = observed.population, observed.spec.utility
    blocks, (a1, *a3) = _add_exponents(priors, observed)
    consumption, leisure = _typical(observed)
    x = [ug.box_cox(held(np.log(own)), a1) for own in consumption]
    g = [ug.box_cox(held(np.log(own)), a) for own, a in zip(leisure, a3, strict=True)]
    x_span = sum(own[LONG] - own[SHORT] for own in x) / 2
    g_spans = [own[SHORT] - own[LONG] for own in g]

    blocks["consumption"], weight = ug.add_consumption(
        priors, utility.of_consumption, couples.consumption, x_span
    )
    joint = 0.0
    if utility.joint_leisure:
        block = priors.block(JOINT_LEISURE, SLOPE_SD)
        blocks[JOINT_LEISURE] = block.report(block.affine(0, 1, 1 / (g_spans[0] * g_spans[1])))
        joint = blocks[JOINT_LEISURE][0]

    # Each partner's weight of leisure is sampled as it is beside the other's usual job.
    designs = [partner.designs["leisure"] for partner in couples.partners]
    block = ug.gain_block(priors, "leisure", designs)
    pieces, usual_gains = [], []
    for p, start in enumerate((0, len(designs[0].names))):
        from_other = joint * g[1 - p][USUAL]
        coefficients, at_mean = block.linear(start, designs[p], 1 / g_spans[p], -from_other)
        pieces.append(coefficients)
        typical = weight * x[p] + (at_mean + from_other) * g[p]
        usual_gains.append(typical[USUAL] - typical[IDLE])
    blocks["leisure"] = block.report(*pieces)

    openings = [partner.designs["jobs"] for partner in couples.partners]
    return blocks | ug.add_opportunities(priors, openings, usual_gains)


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
