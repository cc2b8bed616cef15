"""Who the people are in each period: all that the model needs apart from what they chose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bayeswork.budgets.households import Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.data.formulas import Design, Formula
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, listing
from bayeswork.families.labour.inputs import (
    check_tax,
    chosen_columns,
    read_households,
    require_incomes,
    require_offers,
)
from bayeswork.families.persistence.jobs import JobList, held_jobs, read_jobs, require_jobs
from bayeswork.families.persistence.panel import Panel, read_panel, require_panel
from bayeswork.families.persistence.spec import PanelTax, PersistenceSpec

RATE, WAGE = "rate", "wage"


@dataclass(frozen=True)
class Population:
    """The people, jobs, covariates and budgets of a panel, without the choices."""

    spec: PersistenceSpec
    rows: Rows
    panel: Panel
    jobs: JobList
    formulas: dict[str, Formula]  # the rate, tastes, the wage, and availability by its text
    designs: dict[str, Design]
    households: Households
    taxes: list[TaxSystem]  # by period
    deflator: np.ndarray  # by row
    given_log_wages: np.ndarray | None  # rows x jobs

    @property
    def hours(self) -> np.ndarray:
        """The hours of work, periods x jobs; 0 where the study gives none."""
        shape = (len(self.panel.periods), len(self.jobs))
        return np.zeros(shape) if self.jobs.hours is None else self.jobs.hours

    @property
    def leisure(self) -> np.ndarray:
        """Leisure as a share of the time budget, periods x jobs."""
        return 1 - self.hours / self.spec.jobs.time_budget

    @property
    def availability(self) -> list[Design]:
        """The design of each job's term f_j. The reference job lacks the terms that all share."""
        stated, key = self.spec.opportunities.jobs, "opportunities.jobs"
        default = _default_availability(self.spec)
        texts = self.jobs.by_job(default if stated is None else stated, key)
        designs = [self.designs[f"{key}: {text or default}"] for text in texts]
        shared = set.intersection(*(set(design.names) for design in designs))
        designs[self.jobs.reference] = designs[self.jobs.reference].without(shared)
        return designs

    @property
    def inputs(self) -> set[str]:
        """The columns that choices depend on."""
        texts = (text for formula in self.formulas.values() for text in formula.texts)
        names = self.rows.names(
            *self.spec.data.household.values(), *texts, *_given_texts(self.spec)
        )
        for tax in self.taxes:
            names |= {name.casefold() for name in getattr(tax, "columns", ())}
        return names

    def check_taxes(self, taxes: Sequence[TaxSystem]) -> None:
        for tax in dict.fromkeys(taxes):
            check_tax(tax, self.spec.data, self.rows, self.jobs.sectors)

    def with_rows(self, rows: Rows, panel: Panel) -> "Population":
        """The same model, for other people."""
        designs = {}
        for name, formula in self.formulas.items():
            designs[name] = formula.designs([self.rows, rows])[1]
            if designs[name].names != self.designs[name].names:
                odd = sorted(set(designs[name].names) ^ set(self.designs[name].names))
                raise InputError(
                    f"{rows.audit.source} has a category that the data lack (see {listing(odd)}). "
                    "Use one that occurs."
                )
        return replace(
            self,
            rows=rows,
            panel=panel,
            designs=designs,
            households=read_households(rows, self.spec.data),
            deflator=_deflator(self.spec, rows, panel),
            given_log_wages=_given_log_wages(self.spec, rows, self.jobs),
        )


def read_population(
    spec: PersistenceSpec, rows: Rows, folder: Path, *, observed: bool
) -> Population:
    """Reads a population, leaving out incomplete rows.

    Without `observed`, the table need not hold any choices.
    """
    data, formulas = spec.data, _formulas(spec)
    if data.keep and (observed or rows.has(data.keep)):
        rows.keep(data.keep, "data.keep")
    require_panel(rows, data)
    if observed:
        require_jobs(spec, rows)
    _refuse_leaks(spec, rows, formulas)
    require_incomes(rows, data, resolve_taxes(spec.tax, read_panel(rows, data), folder))
    if isinstance(data.deflator, str):
        rows.require(data.deflator, "data.deflator")
    for formula in formulas.values():
        formula.require(rows)
    if texts := _given_texts(spec):
        early = read_jobs(spec, rows.subsample(), read_panel(rows, data), observed)
        idle = ~early.paid[held_jobs(spec, rows, early)] if observed else None
        require_offers(rows, texts, idle)

    panel = read_panel(rows, data)
    jobs, counts = read_jobs(spec, rows, panel, observed), panel.count[panel.person]
    population = Population(
        spec=spec,
        rows=rows,
        panel=panel,
        jobs=jobs,
        formulas=formulas,
        designs={
            name: replace(f.checked_design(rows, needs_intercept=":" not in name), counts=counts)
            for name, f in formulas.items()
        },
        households=read_households(rows, data),
        taxes=resolve_taxes(spec.tax, panel, folder),
        deflator=_deflator(spec, rows, panel),
        given_log_wages=_given_log_wages(spec, rows, jobs),
    )
    population.check_taxes(population.taxes)
    return population


def resolve_taxes(
    choice: PanelTax,
    panel: Panel,
    folder: Path,
    current: Sequence[TaxSystem] | None = None,
    active: np.ndarray | None = None,
) -> list[TaxSystem]:
    """A system for each period; outside the `active` ones, the current system stays."""
    found: dict[tuple[object, object], TaxSystem] = {}
    taxes = []
    for t, system in enumerate(panel.by_period(choice.system, "tax.system", active)):
        today = current[t] if current else None
        if today is not None and active is not None and not active[t]:
            taxes.append(today)
            continue
        key = system if isinstance(system, str) else id(system), today
        if key not in found:
            found[key] = choice.model_copy(update={"system": system}).resolve(folder, today)
        taxes.append(found[key])
    return taxes


def _default_availability(spec: PersistenceSpec) -> str:
    return "0" if spec.opportunities.rationing else "1"


def _formulas(spec: PersistenceSpec) -> dict[str, Formula]:
    formulas = {RATE: Formula(spec.persistence.rate, "persistence.rate")}
    if spec.wages:
        for name in ("consumption", "leisure"):
            formulas[name] = Formula(getattr(spec.utility, name), f"utility.{name}")
        if isinstance(spec.wages.mean, str):
            formulas[WAGE] = Formula(spec.wages.mean, "wages.mean")
    stated, key = spec.opportunities.jobs, "opportunities.jobs"
    texts = list(stated.values()) if isinstance(stated, dict) else [stated] if stated else []
    for text in (_default_availability(spec), *texts):
        formulas[f"{key}: {text}"] = Formula(text, key)
    return formulas


def _given_texts(spec: PersistenceSpec) -> list[str]:
    given = spec.wages.given if spec.wages else None
    if isinstance(given, str):
        return [given]
    return list(given.values() if isinstance(given, dict) else given or [])


def _refuse_leaks(spec: PersistenceSpec, rows: Rows, formulas: dict[str, Formula]) -> None:
    """Refuses covariates and incomes that read a column which records the choice."""
    chosen = chosen_columns(rows, spec.data)
    inputs = [(formula.key, text) for formula in formulas.values() for text in formula.texts]
    inputs += [(f"data.{name}", text) for name, text in spec.data.household.items()]
    if spec.wages and spec.wages.selection:
        selection = Formula(spec.wages.selection, "wages.selection")
        inputs += [(selection.key, text) for text in selection.texts]
    inputs += [("wages.given", text) for text in _given_texts(spec)]
    for key, text in inputs:
        barred = rows.names(*spec.data.choice) if key == "wages.given" else chosen
        for name in sorted(rows.names(text) & barred):
            raise InputError(
                f"{key} reads column '{name}', which records the job that was chosen, so the "
                "model would explain the choice by itself. Remove it."
            )


def _deflator(spec: PersistenceSpec, rows: Rows, panel: Panel) -> np.ndarray:
    stated, key = spec.data.deflator or "1", "data.deflator"
    if isinstance(stated, dict):
        values = np.array(panel.by_period(stated, key))[panel.period]
    else:
        values = rows.evaluate(stated, key)
    rows.refuse(
        (values <= 0) | (values.min() > 20),
        f"{key} is not a price level near 1",
        "Make it 1 in the period whose prices you want: divide an index by 100.",
        values,
    )
    return values


def _given_log_wages(spec: PersistenceSpec, rows: Rows, jobs: JobList) -> np.ndarray | None:
    given, key = spec.wages and spec.wages.given, "wages.given"
    if not given:
        return None
    if isinstance(given, list):
        raise InputError(f"{key} is a list. Write a table by job: {{ {jobs.names[-1]} = ... }}.")
    texts = jobs.by_job(given, key)
    if absent := [jobs.names[j] for j in np.flatnonzero(jobs.paid) if texts[j] is None]:
        raise InputError(f"{key} has no entry for {listing(absent)}. Give one for each paid job.")
    wages = np.column_stack([rows.evaluate(text or "1", key) for text in texts])
    rows.refuse(~(wages > 0).all(axis=1), f"{key} is not positive", "Give a wage in every job.")
    return np.log(wages)
