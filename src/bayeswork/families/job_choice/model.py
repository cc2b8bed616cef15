"""The job-choice model in PyMC."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

from bayeswork.families.job_choice.kernels import likelihood
from bayeswork.families.job_choice.kernels.gradient import CHOICE, WAGE
from bayeswork.families.job_choice.likelihood_data import fit_weights, kernel_data
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.labour.sectors import name_in
from bayeswork.families.labour.utility_graph import (
    IDLE,
    USUAL,
    Typical,
    add_opportunities,
    add_utility,
    typical_levels,
    with_some_gain,
)
from bayeswork.families.labour.wage_graph import add_wage_errors, add_wages
from bayeswork.inference.parameters import Columns, Graph, Values, stated_priors
from bayeswork.inference.priors import Priors, as_theta, held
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
    with pm.Model(model=None) as model:
        priors = Priors(observed.parameters, stated)
        tastes = observed.population.tastes
        blocks, typical = add_utility(priors, spec.utility, tastes, _typical(observed))
        usual_gain = 0.0 if observed.population.all_work else typical[USUAL] - typical[IDLE]
        openings = observed.population.availability
        blocks |= add_opportunities(priors, openings, [usual_gain] * len(openings))
        if spec.wages.is_joint:
            designs = observed.population.wage_designs
            blocks |= add_wages(priors, designs, [np.nanmean(observed.log_wage)] * len(designs))
            blocks |= add_wage_errors(priors)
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
        priors.reported,
        priors.coordinates,
        parts,
        regrid if integrates else None,
        standardisations=priors.standardisations,
        scores=by_differences(pointwise, observed.parameters, observed.sampling_design),
        gradients_given=gradients_given,
        bounded=priors.bounded,
        pools=priors.pools,
    )


def _typical(observed: Observed) -> Typical:
    """Median consumption and leisure without work, and at short, usual and long hours."""
    population, spec = observed.population, observed.spec
    levels = typical_levels(observed.level)
    income = population.above_subsistence(population.everywhere(observed.predicted_log_wage))
    consumption = np.maximum(income, observed.floor) / spec.utility.consumption_unit
    typical = with_some_gain(np.median(consumption, axis=(0, 1))[levels])
    spread = np.subtract(*np.quantile(consumption[:, :, levels[USUAL]], [0.84, 0.16])) / 2
    return Typical(typical, spec.jobs.leisure[levels], float(spread), spec.jobs.leisure[-1])
