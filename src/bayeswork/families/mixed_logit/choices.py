"""A study's choice sets, with their features and the tastes for them."""

import re
from dataclasses import replace

import numpy as np

from bayeswork.data.formulas import INTERCEPT, Design, Formula
from bayeswork.data.ranges import measure_columns, measure_weights
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, suggest
from bayeswork.families.logit.kernels.layout import Menus
from bayeswork.families.logit.parameters import Tastes, Term
from bayeswork.families.logit.people import People
from bayeswork.families.mixed_logit.situations import read_situations
from bayeswork.families.mixed_logit.spec import LogitSpec
from bayeswork.families.mixed_logit.wide import as_long


class ChoiceSets:
    def __init__(self, spec: LogitSpec, rows: Rows, *, observed: bool = True) -> None:
        rows = as_long(rows, spec)
        self.spec, self.rows = spec, rows
        self.situations = found = read_situations(rows, spec, observed=observed)
        self.people = People.read(rows, found.person[found.situation], spec.data)
        self.order = found.in_order(found.available)
        self.formula = Formula(spec.utility.terms, "utility.terms")
        design = self._identified(self.formula.design(rows.take(self.order)))
        laws = self._laws(design.names)
        terms = [
            Term(name, k, is_random=name in laws, in_logs="log" in laws.get(name, ""))
            for k, name in enumerate(design.names)
        ]
        self.tastes = Tastes(sorted(terms, key=lambda term: term.in_logs), len(terms))
        self._names = design.names
        self.signs = np.array([1 - 2 * laws.get(n, "").startswith("neg") for n in design.names])
        self.menus = self._as_menus(design, self.order)
        self.covariates = np.ones((len(found.person), 1))
        rows.audit.notes += self.people.notes(np.bincount(found.person), len(laws))
        measure_columns(
            rows, [*self.formula.texts, *spec.report.outcomes.values()], found.available
        )
        measure_weights(rows, spec.data.weight, spec.data.frequency)

    def menus_of(self, rows: Rows, order: np.ndarray) -> Menus:
        """For changed rows, of which those in `order` are available."""
        return self._as_menus(self.formula.design_like(rows.take(order)), order)

    def _as_menus(self, design: Design, order: np.ndarray) -> Menus:
        x = design.matrix[:, [design.names.index(name) for name in self._names]] * self.signs
        size = np.bincount(self.situations.situation[order])
        return Menus(np.ones((size.max(), x.shape[1])), np.arange(x.shape[1]), x, size)

    def _identified(self, design: Design) -> Design:
        """Less the first level of a category whose levels add up to something about the person."""
        design, situation = design.without({INTERCEPT}), self.situations.situation[self.order]
        for term in dict.fromkeys(map(_term_of, design.names)):
            among = [k for k, name in enumerate(design.names) if _term_of(name) == term]
            total = design.matrix[:, among].sum(axis=1)
            if len(among) > 1 and not np.diff(total)[np.diff(situation) == 0].any():
                first = design.names[among[0]]
                self.rows.audit.notes.append(f"'{first}' is the reference, with a taste of 0.")
                design = design.without({first})
        if not design.names:
            raise InputError("utility.terms has no terms. Name the attributes of alternatives.")
        return replace(design, matrix=np.ascontiguousarray(design.matrix))

    def _laws(self, names: list[str]) -> dict[str, str]:
        """By column. A category's name stands for all of its levels."""
        laws: dict[str, str] = {}
        for written, law in self.spec.utility.random.items():
            short = written.replace(" ", "").casefold()
            forms = {n: {n.replace(" ", "").casefold(), _term_of(n).casefold()} for n in names}
            if not (meant := [name for name in names if short in forms[name]]):
                raise InputError(
                    f"utility.random: '{written}' is not among the terms. {suggest(written, names)}"
                )
            laws |= dict.fromkeys(meant, law)
        return laws


def _term_of(column: str) -> str:
    return re.sub(r"\[[^\]]*\]| ", "", column)
