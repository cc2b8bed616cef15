"""The job-choice model in PyMC."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

from bayeswork.data.formulas import INTERCEPT
from bayeswork.families.job_choice.kernels import likelihood
from bayeswork.families.job_choice.kernels.gradient import CHOICE, WAGE
from bayeswork.families.job_choice.likelihood_data import fit_weights, kernel_data
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.parameters import TIE
from bayeswork.families.labour import offers
from bayeswork.families.labour.sectors import name_in
from bayeswork.families.labour.utility_graph import IDLE, SLOPE_SD, USUAL, Typical, add_utility
from bayeswork.inference.parameters import Columns, Graph, Values, stated_priors
from bayeswork.inference.priors import Priors, Tensor, as_theta, held
from bayeswork.inference.scoring import by_differences
from bayeswork.numerics.likelihood_op import Likelihood

_DEFAULT_FINENESS = 1  # for those who sample the model themselves; a fit chooses its own


def build_graph(observed: Observed, kept: np.ndarray | None) -> Graph:
    """The PyMC model, with what a fit needs of it. `kept` is each person's share that counts."""
    spec, structure = observed.spec, observed.structure
    stated = stated_priors(spec.priors, observed.parameters)
    weights = fit_weights(observed) * (1 if kept is None else kept)
    data = [
        pytensor.shared(array)
        for array in kernel_data(observed, observed.wage_start, _DEFAULT_FINENESS)
    ]
    with pm.Model() as model:
        priors = Priors(observed.parameters, stated)
        tastes = observed.population.tastes
        blocks, typical = add_utility(priors, spec.utility, tastes, _typical(observed))
        usual_gain = 0.0 if observed.population.all_work else typical[USUAL] - typical[IDLE]
        blocks |= _add_opportunities(priors, observed, usual_gain)
        if spec.wages.is_joint:
            blocks |= _add_wages(priors, observed) | _add_wage_errors(priors, observed)
        theta = as_theta(structure.parameters, blocks, structure.fixed)
        pm.Potential("likelihood", Likelihood(likelihood.__name__)(theta, held(weights), *data)[0])

    def regrid(values: Values, fineness: int) -> None:
        for variable, array in zip(data, kernel_data(observed, values, fineness), strict=True):
            variable.set_value(array, borrow=True)

    def evaluate(values: Values) -> tuple[float, np.ndarray, np.ndarray]:
        arrays = [variable.get_value(borrow=True) for variable in data]
        return likelihood.log_likelihood(structure.theta(values), weights, *arrays)

    def pointwise(values: Values) -> np.ndarray:
        return (weights * evaluate(values)[2]).sum(axis=0)

    def gradients_given(values: Values, wages: Columns) -> np.ndarray:
        cases = pd.DataFrame(wages).to_dict("records")
        is_free = [name not in structure.fixed for name in structure.names]
        return np.array([evaluate({**values, **case})[1][is_free] for case in cases])

    def parts(values: Values) -> dict[str, float]:
        terms = weights * evaluate(values)[2]
        by_part = {"choice": float(terms[CHOICE].sum())}
        for j, sector in enumerate(observed.population.sectors if spec.wages.is_joint else ()):
            by_part[name_in(sector, "wage")] = float(terms[WAGE, observed.sector == j].sum())
        return by_part

    integrates = spec.wages.given is None or spec.utility.random_leisure
    return Graph(
        model,
        observed.parameters,
        priors.coordinates,
        parts,
        regrid if integrates else None,
        standardisations=priors.standardisations,
        scores=by_differences(pointwise, observed.parameters, observed.sampling_design),
        gradients_given=gradients_given,
    )


def _typical(observed: Observed) -> Typical:
    """Median consumption and leisure without work, and at short, usual and long hours."""
    population, spec = observed.population, observed.spec
    worked = observed.level[observed.level > 0]
    short, usual, long = np.quantile(worked, [0.1, 0.5, 0.9], method="lower")
    levels = [0, short if short < long else long - 1, usual, long]
    income = population.above_subsistence(population.everywhere(observed.predicted_log_wage))
    consumption = np.maximum(income, observed.floor) / spec.utility.consumption_unit
    typical = np.median(consumption, axis=(0, 1))[levels]
    # Where taxes take all the extra pay there is no gain to measure by; pretend a small one.
    typical[3] = max(typical[3], typical[1] + 0.05 * np.abs(typical).max())
    spread = np.subtract(*np.quantile(consumption[:, :, usual], [0.84, 0.16])) / 2
    return Typical(typical, spec.jobs.leisure[levels], float(spread), spec.jobs.leisure[-1])


def _add_opportunities(priors: Priors, observed: Observed, usual_gain: Tensor) -> dict[str, Tensor]:
    """The blocks of job availability and of peaks.

    An intercept is sampled as the whole attraction of a usual job, its utility included.
    """
    blocks = {}
    designs = [design for design in observed.population.availability if design.names]
    if designs:
        is_intercept = np.array([name == INTERCEPT for design in designs for name in design.names])
        block = priors.block("jobs", np.where(is_intercept, 5.0, SLOPE_SD))
        starts = np.cumsum([0, *(len(design.names) for design in designs)]).tolist()
        pieces = [
            block.linear(k, d, shift=-usual_gain)[0] for k, d in zip(starts, designs, strict=False)
        ]
        blocks["jobs"] = block.report(*pieces)
    if observed.spec.opportunities.peaks:
        block = priors.block("peaks", SLOPE_SD)
        blocks["peaks"] = block.report(block.take(0, len(block.members), lambda z: z))
    return blocks


def _add_wages(priors: Priors, observed: Observed) -> dict[str, Tensor]:
    designs = observed.population.wage_designs
    is_intercept = np.array([name == INTERCEPT for design in designs for name in design.names])
    block = priors.block("wage", np.where(is_intercept, 2.0, 1.0))
    starts = np.cumsum([0, *(len(design.names) for design in designs)]).tolist()
    usual = held(np.nanmean(observed.log_wage))
    pieces = [block.linear(k, d, shift=usual)[0] for k, d in zip(starts, designs, strict=False)]
    spreads = priors.block("wage_sd", 1.0, np.log(0.5), pm.LogNormal)
    return {
        "wage": block.report(*pieces),
        "wage_sd": spreads.report(spreads.take(0, len(designs), lambda z: z)),
    }


def _add_wage_errors(priors: Priors, observed: Observed) -> dict[str, Tensor]:
    defaults = {
        offers.SKEW: (offers.SKEW_PRIOR_SD, 0.0, pm.Normal),
        offers.TAILS: (offers.LOG_TAILS_PRIOR_SD, 0.0, pm.LogNormal),
        TIE: (SLOPE_SD, 0.0, pm.Normal),
        offers.HOURS_ERROR: (0.5, np.log(0.2), pm.LogNormal),
    }
    present = {parameter.block for parameter in observed.parameters}
    blocks = [priors.block(name, *prior) for name, prior in defaults.items() if name in present]
    return {
        block.members[0].block: block.report(block.take(0, len(block.members), lambda z: z))
        for block in blocks
    }
