"""A study's physician-years, with their budgets and tastes."""

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.formulas import Formula
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import require_design
from bayeswork.data.weights import require_weights
from bayeswork.errors import InputError, suggest
from bayeswork.families.contract_choice.grid import Practices
from bayeswork.families.contract_choice.parameters import Quadratic
from bayeswork.families.contract_choice.pay import Payer, pays_more
from bayeswork.families.contract_choice.spec import PRACTICE, ContractSpec
from bayeswork.families.logit.people import DecisionMakers
from bayeswork.inference.parameters import Parameter, Values

CONSTRAINED = Parameter("constrained", None, "Chance of being held to fee-for-service", True)
RECORDED = Parameter(
    "recorded", None, "Chance that a step of non-billable services is recorded", True
)


class Physicians:
    """Physician-years. With `observed=False`, the data need not hold practices or contracts.

    The arrays have a row for each row of `ordered`, which is sorted by person and period. `rows` is
    in the order of the file, and keeps the audit.
    """

    def __init__(self, spec: ContractSpec, rows: Rows, *, observed: bool = True) -> None:
        self.spec, self.rows = spec, rows
        data = spec.data
        formula = Formula(spec.utility.covariates, "utility.covariates")
        self._require(formula, observed)
        person = rows.identify(data.person, "data.person")
        periods = rows.written(data.period, "data.period")
        self.periods = columns.levels(periods)
        period = pd.Index(self.periods, dtype=object).get_indexer(periods)
        rows.refuse(
            pd.Series(person * len(self.periods) + period).duplicated().to_numpy(),
            "A person and period are repeated",
            "Keep one row for each, or correct data.person and data.period.",
        )
        self.people = DecisionMakers.read(rows, person, data)
        self.order = np.lexsort([period, person])
        self.person, self.period = person[self.order], period[self.order]
        self.ordered = rows.take(self.order)
        self.practices = Practices.of(spec.grid)
        self.mixed = self._flag(data.mixed if observed else None, "data.mixed")
        self.offered = self._offered(observed)
        if observed:
            ranks = [self.practices.nearest(rows, name, getattr(data, name)) for name in PRACTICE]
            self.ranks = np.column_stack(ranks)[self.order]  # rows x PRACTICE
            if spec.grid.only_chosen:
                self.practices = self.practices.only(self.ranks)
        design = formula.checked_design(self.ordered)
        self.covariates = design.matrix
        self.utility = Quadratic(spec.utility, self.practices, design.names)
        self.tastes = self.utility.tastes(self._probabilities(observed))
        self._price()

    def constrained(self, values: Values) -> float:
        """The probability of being held to fee-for-service, whether estimated or stated."""
        return values.get(CONSTRAINED.name, self.spec.choice.constrained or 0.0)

    def reported(self) -> np.ndarray:
        """The rows of the period that predictions are for."""
        name = self.spec.report.period or self.periods[-1]
        if name not in self.periods:
            raise InputError(f"report.period: no row is in '{name}'. {suggest(name, self.periods)}")
        return np.flatnonzero(self.period == self.periods.index(name))

    def _require(self, formula: Formula, observed: bool) -> None:
        rows, spec = self.rows, self.spec
        if spec.data.keep:
            rows.keep(spec.data.keep, "data.keep")
        keys = ["person", "period", "offered", "deflator", "other_income"]
        if observed:
            keys += [*PRACTICE, "mixed"]
        texts = {f"data.{key}": getattr(spec.data, key) for key in keys}
        texts |= {f"fee_for_service.{k}": v for k, v in spec.fee_for_service.stated().items()}
        for key, text in texts.items():
            if isinstance(text, str):
                rows.require(text, key)
        require_weights(rows, spec.data.frequency, spec.data.weight)
        require_design(rows, spec.data)
        formula.require(rows)

    def _flag(self, text: str | None, key: str) -> np.ndarray:
        values = self.ordered.evaluate(text or "0", key)
        self.ordered.refuse(
            (values != 0) & (values != 1),
            f'{key}: "{text}" is neither 0 nor 1',
            "Write a comparison, as in \"contract == 'mixed'\".",
            values,
        )
        return values == 1

    def _offered(self, observed: bool) -> np.ndarray:
        data = self.spec.data
        if data.offered or not data.mixed:
            offered = self._flag(data.offered, "data.offered")
            problem = "Someone is on the mixed contract where it is not on offer"
            self.ordered.refuse(self.mixed & ~offered, problem, "Correct data.offered.")
            return offered
        if not self.mixed.any():
            raise InputError(
                f"{'Nobody is' if observed else 'The data do not say who is'} on the mixed "
                "contract. Say when it is on offer in data.offered, or remove data.mixed."
            )
        first = self.period[self.mixed].min()
        self.rows.audit.notes.append(
            f"The mixed contract is taken to be on offer to all from {self.periods[first]}, when "
            "it is first seen. If not, set data.offered."
        )
        return self.period >= first

    def _probabilities(self, observed: bool) -> list[Parameter]:
        """Those of `constrained` and `recorded` that are parameters of this study."""
        if not self.offered.any():
            return []
        choice = self.spec.choice
        probabilities = []
        if choice.constrained is None:
            probabilities.append(CONSTRAINED)
        is_thinned = choice.recording == "thinning" and len(self.spec.grid.non_billable) > 1
        if is_thinned and (self.mixed.any() or not observed):
            probabilities.append(RECORDED)
        return probabilities

    def _price(self) -> None:
        """Sets income under each contract, and where the mixed one pays more: rows x practices."""
        payer = Payer(self.spec, self.ordered, self.practices)
        fees = payer.pay(payer.terms("fee_for_service"))
        mixed = fees.copy()
        if self.offered.any():
            where_offered = Payer(self.spec, self.ordered.take(self.offered), self.practices)
            mixed[self.offered] = where_offered.pay(where_offered.terms("mixed"))
        self.mixed_pays_more = pays_more(mixed, fees)
        self.fee_income = fees + payer.other_income
        self.mixed_income = mixed + payer.other_income
        if self.offered.any() and not self.mixed_pays_more.any():
            raise InputError(
                "The mixed contract pays less than fee-for-service at every point of the grid. "
                "Give per_diem in the same money as the services."
            )
