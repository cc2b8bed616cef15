"""The persistence model in PyMC."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayeswork.data.formulas import INTERCEPT
from bayeswork.families.labour.utility_graph import SLOPE_SD, Typical, add_utility
from bayeswork.families.persistence.kernels import likelihood
from bayeswork.families.persistence.kernels.layout import pack_people
from bayeswork.families.persistence.observed import Observed
from bayeswork.families.persistence.population import RATE
from bayeswork.families.persistence.repricing import repriced
from bayeswork.inference.parameters import Columns, Graph, Values, stated_priors
from bayeswork.inference.priors import Priors, Tensor, as_theta, held
from bayeswork.inference.scoring import by_differences
from bayeswork.numerics.likelihood_op import Likelihood

# The default priors; docs/models/persistence.md lists them.
_CONSTANT_SD = 5.0
_LOG_RATE, _LOG_RATE_SD, _RATE_SLOPE_SD = -0.5, 1.5, 0.5
# Beside job constants the data may see only the product of this exponent and the weight of
# consumption. A wide prior then leaves a second mode in which both are negative.
_EXPONENT = {"consumption_exponent": (0.5, 0.25)}
_QUANTILES = (np.arange(12) + 0.5) / 12  # of consumption in a job, to average its utility over


def kernel_data(observed: Observed) -> tuple[np.ndarray, list[np.ndarray]]:
    """Consumption (rows x jobs), and the likelihood kernel's arguments after the weights."""
    population, spec = observed.population, observed.spec
    packing = pack_people(population.panel.person, population.panel.period)
    amounts, table = observed.consumption, np.zeros((len(packing.rows), 0, 0))
    if spec.wages:
        table = packing.pack(np.log(amounts) if spec.utility.is_box_cox else amounts)
    return amounts, [table, *observed.structure.lay_out(packing, observed.job)]


def build_graph(observed: Observed, kept: np.ndarray | None) -> Graph:
    """The PyMC model. `kept` is the share of each person that counts, in a refit."""
    spec, structure, population = observed.spec, observed.structure, observed.population
    stated = stated_priors(spec.priors, observed.parameters)
    weights = population.panel.fit_weight[None] * (1 if kept is None else kept)
    amounts, arrays = kernel_data(observed)
    with pm.Model(model=None) as model:
        priors, utilities = Priors(observed.parameters, stated), None
        blocks: dict[str, Tensor] = {}
        if spec.wages:
            typical = _typical(observed, amounts)
            blocks, cases = add_utility(
                priors, spec.utility, population.designs, typical, _EXPONENT
            )
            utilities = cases[4:]  # those at the quantiles of consumption
        blocks |= _add_opportunities(priors, observed, utilities)
        blocks[RATE] = _add_rate(priors, observed)
        if len(structure.pairs):
            block = priors.block("nearness", SLOPE_SD)
            spans = np.ptp(structure.pairs, axis=(1, 2))
            blocks["nearness"] = block.report(block.take(0, len(spans), lambda z: z / held(spans)))
        theta = as_theta(structure.parameters, blocks, structure.fixed)
        data = [pytensor.shared(array, borrow=True) for array in arrays]
        pm.Potential("likelihood", Likelihood(likelihood.__name__)(theta, held(weights), *data)[0])

    def evaluate(
        values: Values, table: np.ndarray = arrays[0]
    ) -> tuple[float, np.ndarray, np.ndarray]:
        return likelihood.log_likelihood(structure.theta(values), weights, table, *arrays[1:])

    def pointwise(values: Values) -> np.ndarray:
        return (weights * evaluate(values)[2])[0]

    def gradients_given(values: Values, wages: Columns) -> np.ndarray:
        is_free = [parameter.name not in structure.fixed for parameter in structure.parameters]
        tables = repriced(observed, arrays[0], wages)
        return np.array([evaluate(values, table)[1][is_free] for table in tables])

    return Graph(
        model,
        priors.reported,
        priors.coordinates,
        lambda values: {"choice": evaluate(values)[0]},
        unidentified=_unidentified(observed),
        standardisations=priors.standardisations,
        scores=by_differences(pointwise, observed.parameters, observed.sampling_design),
        gradients_given=gradients_given,
        bounded=priors.bounded,
        pools=priors.pools,
    )


def _typical(observed: Observed, amounts: np.ndarray) -> Typical:
    """Typical levels of consumption and leisure, by which the priors of utility are scaled.

    After the four usual cases come quantiles of consumption in every job.
    """
    population = observed.population
    weights = population.panel.weight[population.panel.person]
    hours = np.average(population.hours[population.panel.period], axis=0, weights=weights)
    options = {"weights": weights, "method": "inverted_cdf"}
    typical_hours = np.quantile(hours[observed.job], [0.1, 0.5, 0.9], **options)
    if typical_hours[0] == typical_hours[2]:
        typical_hours[[0, 2]] = hours.min(), hours.max()
    table = np.quantile(amounts, _QUANTILES, axis=0, **options)
    typical_hours = np.append(hours.min(), typical_hours)
    usual = np.array([np.median(table[:, hours == level]) for level in typical_hours])
    leisure = 1 - typical_hours / observed.spec.jobs.time_budget
    # Where jobs hardly differ there is no gain or loss to measure by; pretend a small one.
    usual[3] = max(usual[3], usual[1] + 0.05 * np.abs(usual).max())
    leisure[3] = min(leisure[3], 0.95 * leisure[1])
    everywhere = np.tile(1 - hours / observed.spec.jobs.time_budget, len(table))
    spread = float(np.mean(table[-2] - table[1]) / 2)
    least = float(population.leisure.min())
    return Typical(np.append(usual, table), np.append(leisure, everywhere), spread, least)


def _add_opportunities(
    priors: Priors, observed: Observed, utilities: Tensor | None
) -> dict[str, Tensor]:
    """The coefficients of the jobs' terms f_j, by block.

    A constant is sampled together with the mean person's utility in its jobs, since the data
    identify that sum.
    """
    population, loadings = observed.population, observed.structure.loadings
    shifts = pt.zeros(len(loadings))
    if utilities is not None and loadings:
        jobs = len(population.jobs)
        explained = np.linalg.pinv(np.column_stack([*loadings.values(), np.ones(jobs)]))[:-1]
        averaging = held(np.tile(explained, len(_QUANTILES)) / len(_QUANTILES))
        shifts = -(averaging * utilities).sum(axis=1)
    blocks, designs = {}, [design for design in population.availability if design.names]
    has_constant = [INTERCEPT in design.names for design in designs]
    if designs:
        is_constant = np.array([name == INTERCEPT for design in designs for name in design.names])
        block = priors.block("jobs", np.where(is_constant, _CONSTANT_SD, SLOPE_SD))
        if is_constant.all():  # in one piece, which `pm.sample` compiles far sooner
            pieces = [block.affine(0, len(designs), shift=shifts[: len(designs)])]
        else:
            starts, pieces = np.cumsum([0, *(len(design.names) for design in designs)]), []
            for k, design in enumerate(designs):
                shift = shifts[sum(has_constant[:k])] if has_constant[k] else 0.0
                pieces.append(block.linear(int(starts[k]), design, shift=shift)[0])
        blocks["jobs"] = block.report(*pieces)
    if count := len(observed.spec.opportunities.rationing):
        block = priors.block("rationing", _CONSTANT_SD)
        blocks["rationing"] = block.report(block.affine(0, count, shift=shifts[-count:]))
    return blocks


def _add_rate(priors: Priors, observed: Observed) -> Tensor:
    design = observed.population.designs[RATE]
    is_slope = np.arange(len(design.names)) > 0
    block = priors.block(
        RATE, np.where(is_slope, _RATE_SLOPE_SD, _LOG_RATE_SD), _LOG_RATE * ~is_slope
    )
    if observed.spec.persistence.link == "log":
        return block.report(block.linear(0, design)[0])
    return block.report(block.positive_linear(design))


def _unidentified(observed: Observed) -> list[str]:
    """The parameters of utility that the jobs' constants absorb."""
    population, utility = observed.population, observed.spec.utility
    hours = population.hours
    if not observed.spec.wages or np.ptp(hours, axis=0).any():
        return []
    levels = np.unique(hours[0])
    constants = [np.ones(hours.shape[1]), *observed.structure.loadings.values()]
    with_hours = np.array([*constants, *(hours[0] == level for level in levels)])
    absorbed = np.linalg.matrix_rank(with_hours) == len(constants)
    varies = len(population.designs["leisure"].names) > 1 or utility.interaction
    names = []
    for parameter in observed.parameters:
        is_leisure_only = parameter.block == "polynomial" and "C" not in str(parameter.term)
        if parameter.name == "leisure_exponent":
            is_unidentified = len(levels) <= 2 or (absorbed and not varies)
        elif parameter.block == "leisure":
            is_unidentified = len(levels) == 1 or (absorbed and parameter.term == INTERCEPT)
        else:
            is_unidentified = is_leisure_only and absorbed
        if is_unidentified:
            names.append(parameter.name)
    return names
