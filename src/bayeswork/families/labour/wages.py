"""Wage equations by least squares: the first of two steps, or the start of a joint fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from bayeswork.core.spec import Section, Text
from bayeswork.data.formulas import Design, Formula
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import design_for_file, read_design, require_design
from bayeswork.errors import InputError, counted
from bayeswork.families.labour.hours import WorkData, read_work, require_work
from bayeswork.families.labour.regression import Regression, least_squares, multinomial_logit
from bayeswork.families.labour.sectors import by_sector, name_in, term_in
from bayeswork.families.labour.wage_uncertainty import influence, with_uncertainty
from bayeswork.inference.parameters import Estimate, FirstStep

SELECTION_TERM = "log_probability"


class Wages(Section):
    mean: Text | dict[str, Text] | None = None
    given: Text | dict[str, Text] | list[Text] | None = None
    fit: Literal["joint", "two_step"] = "joint"
    selection: Text | None = None
    file: Text | None = None
    keep: Text | None = None

    @model_validator(mode="after")
    def _is_one_method(self) -> Self:
        if (self.mean is None) == (self.given is None):
            raise ValueError("Give either mean, a formula for the log wage, or given, a column.")
        for key in ("selection", "file", "keep"):
            if getattr(self, key) and not self.is_two_step:
                raise ValueError(
                    f"'{key}' needs mean and fit = \"two_step\". Set them or remove it."
                )
        return self

    @property
    def is_joint(self) -> bool:
        return self.given is None and self.fit == "joint"

    @property
    def is_two_step(self) -> bool:
        return self.given is None and self.fit == "two_step"

    def formulas(self, sectors: list[str]) -> list[Formula]:
        texts = [] if self.mean is None else by_sector(self.mean, sectors, "wages.mean")
        return [Formula(text, "wages.mean") for text in texts]


def read_weights(rows: Rows, text: str | None) -> np.ndarray:
    """Each row's weight, after leaving out those where it is missing or 0."""
    if text is None:
        return np.ones(len(rows))
    rows.require(text, "data.weight")
    weights = rows.evaluate(text, "data.weight")
    rows.refuse(weights < 0, f'data.weight: "{text}" is negative', "Correct the weights.", weights)
    rows.leave_out(weights == 0, "the weight is 0")
    return rows.evaluate(text, "data.weight")


def first_step(
    wages: Wages,
    data: WorkData,
    sectors: list[str],
    people: Rows,
    read: Callable[[str], Rows],
    fit_error_shape: Callable[[np.ndarray, np.ndarray], dict[str, Estimate]] | None = None,
) -> FirstStep:
    """Estimate the wage equations on `people`, or on the separate wage file.

    Notes go to the audit of `people`. `fit_error_shape` estimates the skew and tails from the
    standardised residuals and their weights.
    """
    if wages.file:
        rows = read(wages.file)
        data = _as_far_as_the_file_goes(data, wages, rows, people)
    else:
        rows = people.subsample()
    formulas = wages.formulas(sectors)
    selection = Formula(wages.selection, "wages.selection") if wages.selection else None
    require_design(rows, data)
    require_work(rows, data)
    if wages.keep:
        _restrict(rows, wages.keep, data, selection is not None)
    for formula in [*formulas, *([selection] if selection else [])]:
        formula.require(rows)
    weights = read_weights(rows, data.weight)
    work = read_work(rows, data, with_wage=True)
    sector = work.sector_index(sectors)
    rows.refuse(
        (work.hours > 0) & (sector < 0),
        "data.sector is a sector that the main sample lacks",
        "Recode it, or leave those rows out with wages.keep.",
        work.sector,
    )
    weights = weights / weights.mean()
    result = FirstStep()
    influences: dict[str, np.ndarray] = {}
    log_probability = scores = None
    if selection:
        log_probability, logit = _select(selection.design(rows), sector, sectors, weights, result)
        assert logit.scores is not None
        assert logit.root is not None
        scores = logit.scores
        influences |= zip(result.estimates, logit.root @ scores.T * weights, strict=True)
    usable = usable_wages(wages, rows, work.log_wage, work.hours > 0, people, "worker")
    residuals = np.zeros(len(rows))
    for j, (name, formula) in enumerate(zip(sectors, formulas, strict=True)):
        design = shared_design(formula, rows, people)
        if log_probability is not None:
            matrix = np.column_stack([design.matrix, log_probability])
            design = replace(design, names=[*design.names, SELECTION_TERM], matrix=matrix)
        among = usable & (sector == j)
        fit, names = _regress(design, work.log_wage, weights, among, name, result)
        errors = (work.log_wage - design.matrix @ fit.coefficients)[among]
        residuals[among] = errors / fit.sd
        by_row = influence(fit, design.matrix, errors, weights, among, scores)
        influences |= zip(names, by_row.T, strict=True)
    for reason, left_out in rows.audit.left_out.items():
        count = counted(len(left_out), "row")
        people.audit.notes.append(f"Left out of the first step only, {reason}: {count}.")
    if wages.file:
        people.audit.notes.append(f"The wage sample is {len(rows):,} rows of {rows.audit.source}.")
    error_shape = fit_error_shape(residuals[usable], weights[usable]) if fit_error_shape else {}
    result.estimates |= error_shape
    if not wages.is_two_step:
        return result
    unevenness = float(np.sqrt(np.mean(weights[usable] ** 2) / weights[usable].mean()))
    error_shape = {
        name: replace(estimate, se=estimate.se * unevenness)
        for name, estimate in error_shape.items()
    }
    return with_uncertainty(
        result, influences, error_shape, read_design(rows, data, np.arange(len(rows)))
    )


def _as_far_as_the_file_goes(data: WorkData, wages: Wages, rows: Rows, people: Rows) -> WorkData:
    """The study's [data], less what the wage file lacks.

    That file may do without a design, and without hours unless there is a selection term.
    """
    data = data.model_copy(update=design_for_file(data, rows, people.audit.notes))
    if data.weight and not rows.has(data.weight):
        people.audit.notes.append(f'{rows.audit.source} lacks "{data.weight}", so is unweighted.')
        data = data.model_copy(update={"weight": None})
    if not wages.selection and not rows.has(data.hours):
        data = data.model_copy(update={"hours": f"not missing({data.wage}) and ({data.wage}) != 0"})
    return data


def _restrict(rows: Rows, keep: str, data: WorkData, selects: bool) -> None:
    """Apply wages.keep, which must not take the non-workers out of a selection model."""
    unwanted = rows.evaluate(keep, "wages.keep", unknown=rows.names(data.wage, data.hours)) == 0
    idle = rows.evaluate(data.hours, "data.hours") == 0
    if selects and idle.any() and unwanted[idle].all():
        raise InputError(
            f'wages.keep: "{keep}" is false for every non-worker, whom the selection model needs. '
            "State it in the columns of data.wage and data.hours."
        )
    rows.leave_out(unwanted, f'wages.keep "{keep}" is false')


def _select(
    design: Design, sector: np.ndarray, sectors: list[str], weights: np.ndarray, result: FirstStep
) -> tuple[np.ndarray, Regression]:
    """Fit the selection model. Return each row's log probability of its class, and the logit."""
    design.check_rank()
    classes, chosen = np.unique(sector, return_inverse=True)
    if len(classes) < 2:
        raise InputError(
            "wages.selection: everyone in the wage sample does the same, so there is no "
            "selection to model. Include non-workers, or remove the key."
        )
    fit, log_probability = multinomial_logit(design, chosen, weights)
    result.parts["selection"] = fit.log_likelihood
    for j, values, errors in zip(classes[1:], fit.coefficients, fit.errors, strict=True):
        for term, value, error in zip(design.names, values, errors, strict=True):
            name = f"selection[{term_in(sectors[j], term)}]"
            result.estimates[name] = Estimate(float(value), float(error))
    return log_probability, fit


def usable_wages(
    wages: Wages, rows: Rows, log_wage: np.ndarray, works: np.ndarray, people: Rows, row: str
) -> np.ndarray:
    """Whether each row's wage counts in the wage equation. `row` says what a row is."""
    usable = ~np.isnan(log_wage)
    if unseen := np.sum(works & ~usable):
        people.audit.notes.append(
            f"The wage is missing or zero for {counted(unseen, row)}: left out of the wage "
            "equation only."
        )
    if wages.keep:
        trimmed = usable & (
            np.nan_to_num(rows.evaluate(wages.keep, "wages.keep", among=usable)) == 0
        )
        usable &= ~trimmed
        if trimmed.any():
            count = counted(trimmed.sum(), "wage")
            people.audit.notes.append(f"wages.keep trims {count} from the wage equation only.")
    return usable


def shared_design(formula: Formula, rows: Rows, people: Rows) -> Design:
    """The wage sample's design, which must have the very terms of the main sample's."""
    wage_design, main = formula.design(rows), formula.design(people)
    pooled, _ = formula.designs([rows, people])
    if not wage_design.names == main.names == pooled.names:
        odd = sorted(set(pooled.names) - (set(wage_design.names) & set(main.names)))
        raise InputError(
            f"wages.mean: the wage sample and the main sample have other categories (see {odd}). "
            "Merge the rare ones, or match the samples with wages.keep."
        )
    return wage_design


def _regress(
    design: Design,
    log_wage: np.ndarray,
    weights: np.ndarray,
    among: np.ndarray,
    sector: str,
    result: FirstStep,
) -> tuple[Regression, list[str]]:
    """Fit one sector's wage equation into `result`. Return it, and its parameters' names."""
    who = "the sample of workers with a wage" + (f" in sector '{sector}'" if sector else "")
    design.check_rank(among, who)
    fit = least_squares(design.matrix[among], log_wage[among], weights[among])
    if fit.sd < 1e-4:
        raise InputError(f"wages.mean fits exactly in {who}. For imputed wages use wages.given.")
    result.parts[name_in(sector, "wage")] = fit.log_likelihood
    names = [
        *(f"wage[{term_in(sector, term)}]" for term in design.names),
        name_in(sector, "wage_sd"),
    ]
    errors = [*fit.errors, fit.sd / np.sqrt(2 * (among.sum() - len(design.names)))]
    for name, value, error in zip(names, [*fit.coefficients, fit.sd], errors, strict=True):
        result.estimates[name] = Estimate(float(value), float(error))
    return fit, names
