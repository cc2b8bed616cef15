"""Who the couples are: all that the model needs apart from what they chose."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from pathlib import Path

import numpy as np

from bayeswork.budgets.households import SPOUSE_JOB, Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.data.formulas import Design, Formula
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import require_design
from bayeswork.errors import InputError
from bayeswork.families.couples.spec import CouplesSpec, PartnerSpec
from bayeswork.families.labour.hours import WorkData, require_work
from bayeswork.families.labour.inputs import (
    check_tax,
    read_households,
    require_incomes,
    require_offers,
)
from bayeswork.families.labour.wages import read_weights

_CASES_AT_ONCE = 1_000_000  # a tax engine takes seconds to start, so its calls are few and large
Pair = Sequence[np.ndarray]  # an array for each partner
_OF_THE_HOUSEHOLD = ("other_income", "capital_income", "children")


@dataclass(frozen=True)
class Partner:
    name: str
    spec: PartnerSpec
    data: WorkData  # with the couple's keys too
    designs: dict[str, Design]  # by block of parameters: leisure, jobs and any wage equation
    given_log_wage: np.ndarray | None
    all_work: bool  # then not working is no option


@dataclass(frozen=True)
class Couples:
    spec: CouplesSpec
    rows: Rows
    weights: np.ndarray
    households: Households
    tax: TaxSystem
    consumption: Design
    partners: tuple[Partner, Partner]
    covariates: set[str]  # the columns that the formulas read
    inputs: set[str]  # those, and the columns behind incomes and given wages

    @property
    def names(self) -> list[str]:
        return list(self.spec.partners)

    @property
    def levels(self) -> tuple[int, int]:
        """How many levels of hours each partner has, with not working."""
        first, second = (len(partner.spec.jobs.grid) for partner in self.partners)
        return first, second

    def at(self, person: np.ndarray, hours: Pair, wages: Pair) -> Households:
        """Households with both partners in given jobs. All the arrays broadcast together."""
        return self.households.at(person, hours[0], wages[0]).with_spouse(hours[1], wages[1])

    def everywhere(self, person: np.ndarray, wages: np.ndarray) -> Households:
        """Households in every job: people x levels x levels. `wages` is people x partners."""
        hours = np.ix_(*(partner.spec.jobs.grid for partner in self.partners))
        return self.at(person[:, None, None], hours, list(wages.T[:, :, None, None]))

    def net_incomes(self, person: np.ndarray, wages: np.ndarray) -> np.ndarray:
        """Net income in every job, shaped as `everywhere`."""
        return in_large_calls(
            lambda part: self.tax.net_income(self.everywhere(person[part], wages[part])),
            (len(person), *self.levels),
        )

    def with_rows(self, rows: Rows) -> "Couples":
        """The same couples and terms, with other values in some columns."""

        def like(formula: Formula, fitted: Design) -> Design:
            dropped = set(formula.design(self.rows).names) - set(fitted.names)
            return formula.design_like(rows).without(dropped)

        def anew(partner: Partner) -> Partner:
            with about(partner.name, rows):
                own = formulas(partner.spec)
                designs = {name: like(own[name], old) for name, old in partner.designs.items()}
                given = _given_log_wage(partner.spec, rows, False)
            return replace(partner, designs=designs, given_log_wage=given)

        first, second = map(anew, self.partners)
        return replace(
            self,
            rows=rows,
            households=_households(rows, first.data),
            consumption=like(consumption_formula(self.spec), self.consumption),
            partners=(first, second),
        )

    def check_tax(self) -> None:
        """Refuse rules that read an observed choice, or look for a label that never occurs."""
        for partner in self.partners:
            check_tax(self.tax, partner.data, self.rows, [""], SPOUSE_JOB)


def large_parts(rows: int, cases: int) -> list[slice]:
    """As few slices of so many rows as a tax system can take at once, with `cases` in each row."""
    count = min(-(-rows * cases // _CASES_AT_ONCE), rows)
    return list(starmap(slice, pairwise(np.linspace(0, rows, count + 1).astype(int))))


def in_large_calls(price: Callable[[slice], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """A table of this shape, which `price` fills for each of the `large_parts` of its rows."""
    table = np.empty(shape)
    for part in large_parts(len(table), table[0].size):
        table[part] = price(part)
    return table


@contextmanager
def about(name: str, rows: Rows) -> Iterator[None]:
    """Put a partner's name on the errors and notes of code that knows only one person."""
    notes, known = rows.audit.notes, len(rows.audit.notes)
    try:
        yield
    except InputError as error:
        raise InputError(f"partners.{name}: {error}") from None
    cautions = rows.audit.cautions
    notes[known:] = [n if n in cautions else f"For the {name}: {n}" for n in notes[known:]]


def formulas(partner: PartnerSpec) -> dict[str, Formula]:
    """A partner's formulas, by block of parameters."""
    found = {
        "leisure": Formula(partner.utility.leisure, "utility.leisure"),
        "jobs": Formula(str(partner.opportunities.jobs), "opportunities.jobs"),
    }
    return found | dict(zip(["wage"], partner.wages.formulas([""]), strict=False))


def consumption_formula(spec: CouplesSpec) -> Formula:
    return Formula(spec.utility.consumption, "utility.consumption")


def has_choices(spec: CouplesSpec, rows: Rows) -> bool:
    return all(rows.has(partner.data.hours) for partner in spec.partners.values())


def read_couples(
    spec: CouplesSpec,
    rows: Rows,
    folder: Path,
    *,
    observed: bool,
    all_work: Sequence[bool] | None = None,
) -> Couples:
    """Read the couples, leaving out incomplete rows.

    Without `observed`, the table need not hold any choices. `all_work` is given for other couples
    than those fitted, and says of each partner whether all of those worked.
    """
    data, tax, is_other = spec.data, spec.tax.resolve(folder), all_work is not None
    if data.keep and (observed or is_other or rows.has(data.keep)):
        rows.keep(data.keep, "data.keep")
    read_weights(rows, data.weight)
    if observed or is_other:
        require_design(rows, data)
    consumption = consumption_formula(spec)
    consumption.require(rows)
    texts = list(consumption.texts)
    for name, partner in spec.partners.items():
        with about(name, rows):
            if observed:
                require_work(rows, spec.work_data(name))
            for formula in formulas(partner).values():
                formula.require(rows)
                texts += formula.texts
            _given_log_wage(partner, rows, observed)
        require_incomes(rows, spec.work_data(name), [tax], SPOUSE_JOB)

    first, second = (
        _read_partner(spec, name, rows, observed, None if all_work is None else all_work[k])
        for k, name in enumerate(spec.partners)
    )
    covariates = rows.names(*texts)
    return Couples(
        spec=spec,
        rows=rows,
        weights=read_weights(rows, data.weight),
        households=_households(rows, first.data),
        tax=tax,
        consumption=consumption.checked_design(rows),
        partners=(first, second),
        covariates=covariates,
        inputs=covariates | rows.names(*first.data.household.values(), *given_texts(spec)),
    )


def given_texts(spec: CouplesSpec) -> list[str]:
    """The expressions of any given wages."""
    return [str(own.wages.given) for own in spec.partners.values() if own.wages.given]


def _read_partner(
    spec: CouplesSpec, name: str, rows: Rows, observed: bool, all_work: bool | None
) -> Partner:
    partner = spec.partners[name]
    with about(name, rows):
        if all_work is None:
            all_work = observed and bool(rows.evaluate(partner.data.hours, "data.hours").all())
        designs = {
            block: formula.checked_design(rows, needs_intercept=block != "jobs")
            for block, formula in formulas(partner).items()
        }
        given = _given_log_wage(partner, rows, observed)
    if all_work:  # nothing then tells of the number of jobs
        designs["jobs"] = designs["jobs"].without(set(designs["jobs"].names))
    return Partner(name, partner, spec.work_data(name), designs, given, all_work)


def without_jobs(households: Households) -> Households:
    """With only what belongs to the household, whatever either partner does."""
    return replace(households, fixed={name: households.fixed[name] for name in _OF_THE_HOUSEHOLD})


def _households(rows: Rows, data: WorkData) -> Households:
    """The spouse's hours and wage are 0 until a job is given, and are never a data column's."""
    households = read_households(rows, data)
    idle = {name: np.zeros(len(rows)) for name in SPOUSE_JOB}
    return replace(households, fixed=households.fixed | idle)


def _given_log_wage(partner: PartnerSpec, rows: Rows, observed: bool) -> np.ndarray | None:
    if partner.wages.given is None:
        return None
    text = str(partner.wages.given)
    not_working = rows.evaluate(partner.data.hours, "data.hours") == 0 if observed else None
    require_offers(rows, [text], not_working)
    return np.log(rows.evaluate(text, "wages.given"))
