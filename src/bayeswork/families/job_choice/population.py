"""Who the people are: all that the model needs apart from what they chose."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bayeswork.budgets.households import Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.core.hardware import require_memory
from bayeswork.core.records import FromFit
from bayeswork.data import columns
from bayeswork.data.formulas import Design, Formula
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import require_design
from bayeswork.errors import InputError, listing
from bayeswork.families.job_choice.spec import JobChoiceSpec
from bayeswork.families.labour.hours import read_work, require_work
from bayeswork.families.labour.inputs import (
    check_tax,
    read_households,
    require_incomes,
    require_offers,
)
from bayeswork.families.labour.sectors import by_sector
from bayeswork.families.labour.wages import read_weights

_MOST_SECTORS = 30


@dataclass(frozen=True)
class Population:
    spec: JobChoiceSpec
    rows: Rows
    sectors: list[str]
    weights: np.ndarray
    households: Households
    tax: TaxSystem
    tastes: dict[str, Design]  # consumption, leisure and any fixed costs
    availability: list[Design]  # by sector, as are the wages
    wage_designs: list[Design]
    given_log_wages: np.ndarray | None  # people x sectors
    covariates: set[str]  # the columns that the formulas read
    inputs: set[str]  # the columns behind all of the above
    all_work: bool  # then not working is no option, and the first sector is the reference

    def at(
        self,
        person: np.ndarray,
        level: np.ndarray,
        sector: np.ndarray,
        wage: np.ndarray,
        hours: np.ndarray | None = None,
    ) -> Households:
        """Households in given jobs; level 0 is not working. Hours are the grid's unless given."""
        names = np.where(level > 0, np.array(self.sectors, dtype=object)[sector], "")
        hours = self.spec.jobs.grid[level] if hours is None else hours
        return self.households.at(person, hours, wage, names)

    def everywhere(self, log_wages: np.ndarray) -> Households:
        """Households in every job: people x sectors x levels. `log_wages` is people x sectors."""
        person, sector, level = np.ogrid[
            : len(self.rows), : len(self.sectors), : len(self.spec.jobs.grid)
        ]
        return self.at(person, level, sector, np.exp(log_wages)[:, :, None])

    def with_rows(self, rows: Rows) -> "Population":
        """The same people and terms, with other values in some columns."""
        spec = self.spec

        def like(text: str, fitted: Design) -> Design:
            formula = Formula(text, fitted.key)
            dropped = set(formula.design(self.rows).names) - set(fitted.names)
            return formula.design_like(rows).without(dropped)

        jobs = by_sector(spec.opportunities.jobs, self.sectors, "opportunities.jobs", "1")
        means = by_sector(spec.wages.mean, self.sectors, "wages.mean") if spec.wages.mean else []
        return replace(
            self,
            rows=rows,
            households=read_households(rows, spec.data),
            tastes={name: like(getattr(spec.utility, name), d) for name, d in self.tastes.items()},
            availability=list(map(like, jobs, self.availability)),
            wage_designs=list(map(like, means, self.wage_designs)),
            given_log_wages=_given_log_wages(spec, rows, self.sectors, False),
        )

    def check_tax(self) -> None:
        """Refuse rules that read the observed choice, or look for a label that never occurs."""
        check_tax(self.tax, self.spec.data, self.rows, self.sectors)

    def above_subsistence(self, households: Households) -> np.ndarray:
        return self.tax.net_income(households) - self.spec.utility.subsistence

    def floor(self, log_wages: np.ndarray) -> float:
        """The least income above subsistence that Box-Cox utility counts."""
        income = self.above_subsistence(self.everywhere(log_wages))
        return self.spec.utility.floor(
            np.median(income[:, :, income.shape[2] // 2]), income[:, 0, 0]
        )


def read_population(
    spec: JobChoiceSpec, rows: Rows, folder: Path, *, observed: bool, fit: FromFit | None = None
) -> Population:
    """Read the people, leaving out incomplete rows.

    Without `observed`, the table need not hold any choices. With `fit`, these are other people
    than those fitted, and they get the fit's jobs.
    """
    data, utility = spec.data, spec.utility
    tax = spec.tax.resolve(folder)
    if data.keep and (observed or fit or rows.has(data.keep)):
        rows.keep(data.keep, "data.keep")
    read_weights(rows, data.weight)
    if observed or fit:
        require_design(rows, data)
    if observed:
        require_work(rows, data)
    require_incomes(rows, data, [tax])
    tastes = {
        name: Formula(text, f"utility.{name}")
        for name in ("consumption", "leisure", "fixed_costs")
        if (text := getattr(utility, name))
    }
    for formula in tastes.values():
        formula.require(rows)
    sectors = fit.facts["sectors"] if fit else _sectors(spec, rows, observed)
    choices = len(rows) * len(sectors) * len(spec.jobs.grid)
    require_memory(64 * choices, "The table of budgets", "Use fewer rows, sectors or hours.")
    jobs = by_sector(spec.opportunities.jobs, sectors, "opportunities.jobs", "1")
    availability = [Formula(text, "opportunities.jobs") for text in jobs]
    wages = spec.wages.formulas(sectors)
    for formula in (*availability, *wages):
        formula.require(rows)
    given = _given_log_wages(spec, rows, sectors, observed)

    all_work = observed and bool((rows.evaluate(data.hours, "data.hours") > 0).all())
    all_work = fit.facts["all_work"] if fit else all_work
    openings = [formula.checked_design(rows, needs_intercept=False) for formula in availability]
    if all_work:
        openings[0] = openings[0].without(set.intersection(*(set(d.names) for d in openings)))
    covariates = rows.names(
        *(t for f in (*tastes.values(), *availability, *wages) for t in f.texts)
    )
    return Population(
        spec=spec,
        rows=rows,
        sectors=sectors,
        weights=read_weights(rows, data.weight),
        households=read_households(rows, data),
        tax=tax,
        tastes={
            name: f.checked_design(rows, needs_intercept=name != "fixed_costs")
            for name, f in tastes.items()
        },
        availability=openings,
        wage_designs=[formula.checked_design(rows) for formula in wages],
        given_log_wages=given,
        covariates=covariates,
        inputs=covariates | rows.names(*data.household.values(), *given_texts(spec, sectors)),
        all_work=all_work,
    )


def _sectors(spec: JobChoiceSpec, rows: Rows, observed: bool) -> list[str]:
    listed = spec.jobs.sectors
    if not spec.data.sector:
        return [""]
    if not observed:
        if not listed:
            raise InputError("The data hold no choices to take sectors from. Set jobs.sectors.")
        return listed
    labels = read_work(rows, spec.data, with_wage=False).sector
    found = columns.levels(labels)
    if listed:
        rows.refuse(
            ~columns.missing(labels) & ~np.isin(labels.astype(str), listed),
            f"data.sector is not one of jobs.sectors ({listing(listed)})",
            "List it there, or recode it.",
            labels,
        )
    if len(found) > _MOST_SECTORS:
        raise InputError(
            f'data.sector: "{spec.data.sector}" takes {len(found):,} values. Merge them into at '
            f"most {_MOST_SECTORS} sectors."
        )
    return listed or found or [""]


def given_texts(spec: JobChoiceSpec, sectors: list[str]) -> list[str]:
    """The expression of the given wage in each sector; none if wages are modelled."""
    given, key = spec.wages.given, "wages.given"
    if given is None:
        return []
    texts = given if isinstance(given, list) else by_sector(given, sectors, key)
    if len(texts) != len(sectors):
        raise InputError(f"{key} needs a column for each of {listing(sectors)}. Write a table.")
    return texts


def _given_log_wages(
    spec: JobChoiceSpec, rows: Rows, sectors: list[str], observed: bool
) -> np.ndarray | None:
    if spec.wages.given is None:
        return None
    texts, key = given_texts(spec, sectors), "wages.given"
    not_working = rows.evaluate(spec.data.hours, "data.hours") == 0 if observed else None
    require_offers(rows, texts, not_working)
    return np.log(np.column_stack([rows.evaluate(text, key) for text in texts]))
