"""Choices drawn from the model by adding noise to utilities and taking the best.

Nothing here calls the kernels, so synthetic data are an independent test of them.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data.formulas import Design
from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import Writer
from bayeswork.families.job_choice.population import Population, read_population
from bayeswork.families.job_choice.spec import JobChoiceSpec
from bayeswork.families.job_choice.structure import Structure
from bayeswork.inference.parameters import Values, completed
from bayeswork.labour.sectors import term_in


def synthesize(
    spec: JobChoiceSpec,
    rows: Rows,
    folder: Path,
    estimated: Callable[[], Values],
    rng: np.random.Generator,
) -> pd.DataFrame:
    observed = rows.has(spec.data.hours)
    population = read_population(spec, rows, folder, observed=observed)
    structure = Structure(population)
    free = [name for name in structure.names if name not in structure.fixed]
    stated = completed(spec.synth.parameters, free, estimated if observed else None)
    values = {**stated, **structure.fixed}

    means, spreads = structure.offers(values)
    log_wages = means + spreads * rng.standard_normal(means.shape)
    utility = _utilities(population, values, log_wages, population.floor(means), rng)
    utility[:, 1:, 0] = -np.inf  # not working is one alternative, not one for each sector
    if population.all_work:
        utility[:, 0, 0] = -np.inf
    noisy = (utility + rng.gumbel(size=utility.shape)).reshape(len(rows), -1)
    sector, level = np.unravel_index(noisy.argmax(axis=1), utility.shape[1:])

    writer, data, works = Writer(rows, population.inputs), spec.data, level > 0
    writer.numbers(data.hours, "data.hours", spec.jobs.grid[level])
    if data.wage and spec.wages.mean:
        wage = np.exp(log_wages[np.arange(len(rows)), sector])
        writer.numbers(data.wage, "data.wage", np.where(works, wage, np.nan))
    if data.sector:
        names = np.array(population.sectors, dtype=object)[sector]
        writer.labels(data.sector, "data.sector", np.where(works, names, np.array(None)))
    return writer.frame()


def _utilities(
    population: Population,
    values: Values,
    log_wages: np.ndarray,
    floor: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """People x sectors x hours levels, job availability included."""
    spec, utility = population.spec, population.spec.utility

    def index(block: str, design: Design, sector: str = "") -> np.ndarray:
        return design.matrix @ [values[f"{block}[{term_in(sector, t)}]"] for t in design.names]

    tastes = {name: index(name, d)[:, None, None] for name, d in population.tastes.items()}
    income = population.above_subsistence(population.everywhere(log_wages))
    consumption = np.maximum(income, floor) / utility.consumption_unit
    consumption -= (spec.jobs.grid > 0) * tastes.get("fixed_costs", 0.0)
    unobserved = values.get("random_leisure_sd", 0.0) * rng.standard_normal((len(income), 1, 1))
    weights = tastes["consumption"], tastes["leisure"] + unobserved
    total = utility.evaluate(values, weights, consumption, spec.jobs.leisure)
    for j, sector in enumerate(population.sectors):
        total[:, j, 1:] += index("jobs", population.availability[j], sector)[:, None]
        for peak, hours in spec.opportunities.peaks.items():
            total[:, j, spec.jobs.grid == hours] += values[f"peaks[{term_in(sector, peak)}]"]
    return total
