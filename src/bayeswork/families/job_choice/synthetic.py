"""Choices drawn from the model by adding noise to utilities and taking the best.

Nothing here calls the kernels, so synthetic data are an independent test of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswork.data.formulas import Design
from bayeswork.data.rows import Rows
from bayeswork.data.synthetic import OutcomeWriter
from bayeswork.families.job_choice.parameters import Structure
from bayeswork.families.job_choice.population import Population, read_population
from bayeswork.families.job_choice.spec import JobChoiceSpec
from bayeswork.families.labour.offers import HOURS_ERROR, TIE
from bayeswork.families.labour.sectors import term_in
from bayeswork.families.labour.utility import less_cost
from bayeswork.inference.parameters import Values, completed


@dataclass(frozen=True)
class Reported:
    """What each person reports. Sector and wage mean nothing at level 0."""

    sector: np.ndarray
    level: np.ndarray
    wage: np.ndarray


def synthesize(
    spec: JobChoiceSpec,
    rows: Rows,
    folder: Path,
    estimated: Callable[[], Values],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The rows, with hours, wages and sectors drawn from the model."""
    observed = rows.has(spec.data.hours)
    population = read_population(spec, rows, folder, observed=observed)
    structure = Structure(population)
    free = [name for name in structure.names if name not in structure.fixed]
    stated = completed(spec.synth.parameters, free, estimated if observed else None)
    floor = population.floor(structure.offers(stated)[0])
    drawn = draw_choices(structure, stated, floor, rng)

    writer = OutcomeWriter(rows, population.inputs)
    data = spec.data
    works = drawn.level > 0
    writer.numbers(data.hours, "data.hours", spec.jobs.grid[drawn.level])
    is_input = data.wage and rows.names(data.wage) & population.inputs
    if data.wage and (spec.wages.mean or not is_input):
        writer.numbers(data.wage, "data.wage", np.where(works, drawn.wage, np.nan))
    if data.sector:
        names = np.array(population.sectors, dtype=object)[drawn.sector]
        writer.labels(data.sector, "data.sector", np.where(works, names, np.array(None)))
    return writer.frame()


def draw_choices(
    structure: Structure, values: Values, floor: float, rng: np.random.Generator
) -> Reported:
    """Draw everyone's wages, job and report of it, at these parameters."""
    population, values = structure.population, {**values, **structure.fixed}
    jobs, distribution = population.spec.jobs, structure.error_distribution(values)
    means, spreads = structure.offers(values)
    scores = rng.standard_normal(means.shape)
    log_wages = means + distribution.capped(spreads * distribution.error(scores), spreads)
    utility = _utilities(population, values, log_wages, floor, rng)
    for_work, for_hours = (values.get(f"{TIE}[{term}]", 0.0) for term in ("work", "hours"))
    utility[:, :, 1:] += scores[:, :, None] * (for_work + for_hours * jobs.grid[1:] / jobs.usual)
    utility[:, 1:, 0] = -np.inf  # not working is one alternative, not one for each sector
    if population.all_work:
        utility[:, 0, 0] = -np.inf
    noisy = (utility + rng.gumbel(size=utility.shape)).reshape(len(means), -1)
    sector, level = np.unravel_index(noisy.argmax(axis=1), utility.shape[1:])
    wage = np.exp(log_wages[np.arange(len(means)), sector])
    if HOURS_ERROR not in values:
        return Reported(sector, level, wage)
    said = jobs.grid[level] * rng.lognormal(0, values[HOURS_ERROR], len(level))
    reported = np.searchsorted([0.0, *jobs.error_edges], said)
    earnings = wage * jobs.grid[level]
    return Reported(sector, reported, earnings / jobs.grid[np.maximum(reported, 1)])


def _utilities(
    population: Population,
    values: Values,
    log_wages: np.ndarray,
    floor: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Log V without the tie: people x sectors x levels."""
    spec, utility = population.spec, population.spec.utility

    def index(block: str, design: Design, sector: str = "") -> np.ndarray:
        return design.matrix @ [values[f"{block}[{term_in(sector, t)}]"] for t in design.names]

    tastes = {name: index(name, d)[:, None, None] for name, d in population.tastes.items()}
    income = population.above_subsistence(population.everywhere(log_wages))
    consumption = np.maximum(income, floor) / utility.consumption_unit
    if "fixed_costs" in tastes:
        cost = (spec.jobs.grid > 0) * tastes["fixed_costs"]
        consumption = less_cost(consumption, cost) if utility.is_box_cox else consumption - cost
    unobserved = values.get("random_leisure_sd", 0.0) * rng.standard_normal((len(income), 1, 1))
    weights = tastes["consumption"], tastes["leisure"] + unobserved
    total = utility.evaluate(values, weights, consumption, spec.jobs.leisure)
    for j, sector in enumerate(population.sectors):
        total[:, j, 1:] += index("jobs", population.availability[j], sector)[:, None]
        for peak, hours in spec.opportunities.peaks.items():
            total[:, j, spec.jobs.grid == hours] += values[f"peaks[{term_in(sector, peak)}]"]
    return total
