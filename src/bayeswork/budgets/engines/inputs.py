"""From a study's households to a named engine's inputs."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from bayeswork.budgets.engines.law import Inputs, Law
from bayeswork.budgets.engines.spec import EngineChoice
from bayeswork.budgets.households import MADE_UP, SPOUSE_JOB, VARIABLES, Households
from bayeswork.budgets.pricing.answers import once_for
from bayeswork.budgets.schedule import INCOMES
from bayeswork.data.expressions import Expression
from bayeswork.errors import InputError, listing, suggest

KEY = "tax.system"
_YOUNGER = ("children_under_17", "children_under_13", "children_under_6")
_AGES = ("age", "spouse_age")
_DOLLAR = 1.0  # by which the parts of an income may exceed it, for rounding


class EngineInputs:
    """The expression of each stated input, by the engine's name, with `year` and any `married`."""

    def __init__(self, law: Law, choice: EngineChoice) -> None:
        self._law = law
        self.texts = texts = _stated(law, choice)
        self.expressions = {name: Expression(text, f"{KEY}.{name}") for name, text in texts.items()}
        # The income that each stated input is a part of.
        self.sources = {
            name: self._source(name, income)
            for income, names in law.incomes.items()
            for name in names
            if name in texts
        }

    @property
    def columns(self) -> list[str]:
        names = {name for expression in self.expressions.values() for name in expression.names}
        return sorted(name for name in names if name.casefold() not in VARIABLES)

    @property
    def required(self) -> list[str]:
        """What a row must have. An expression may allow for a gap in a column."""
        return [
            text
            for e in self.expressions.values()
            for text in ([e.text] if _is_by_row(e) else e.names)
            if text.casefold() not in VARIABLES and e.names
        ]

    def of(self, households: Households) -> Inputs:
        """The checked inputs of these cases."""
        law = self._law
        inputs = {name: _evaluated(e, households) for name, e in self.expressions.items()}
        older = households.value("children")
        for name in law.children:
            # With no word on their ages, children are taken to be from 6 to 12.
            older = inputs.setdefault(name, np.zeros(()) if name == law.children[-1] else older)
        for income in INCOMES:
            parts = [inputs[name] for name, source in self.sources.items() if source == income]
            inputs.setdefault(law.incomes[income][0], households.value(income) - sum(parts))
        if "married" in inputs:
            inputs[law.status] = law.filing_status(inputs["married"], inputs[law.children[0]])
        if households.rows.audit.source != MADE_UP:  # whose medians need not agree
            for where, problem, remedy in self._faults(inputs, households):
                households.refuse(where, f"{KEY}: {problem}", remedy)
        inputs.pop("married", None)
        return inputs

    def _source(self, name: str, usual: str) -> str:
        read = {read.casefold() for read in self.expressions[name].names} & set(INCOMES)
        if len(read) > 1:
            raise InputError(
                f"{KEY}.{name} reads {listing(sorted(read))}. An input can be part of one income "
                "only: move the amounts between the keys of [data] instead."
            )
        return read.pop() if read else usual

    def _faults(self, inputs: Inputs, households: Households) -> list[tuple[np.ndarray, str, str]]:
        law, found = self._law, []
        for name, text in self.texts.items():
            values, stated = inputs[name], f'{name} = "{text}"'
            remedy = "Say what holds there, with missing(), or leave those rows out with data.keep."
            found.append((~np.isfinite(values), f"{stated} is missing or infinite", remedy))
            if name in law.counts:
                is_odd = (values < 0) | (values % 1 != 0)
                found.append((is_odd, f"{stated} is not a whole number", "Correct it."))
        years = f"{law.name} has the law from {law.years[0]} to {law.years[-1]}"
        found += [
            (~np.isin(inputs["year"], law.years), f"{years}, but year is another", "Correct it."),
            (
                ~np.isin(inputs.get("married", 0), (0, 1)),
                "married is neither true nor false",
                'Give a condition, such as "status == 1".',
            ),
            (
                ~np.isin(inputs[law.status], law.statuses),
                f"{law.status} is no filing status",
                f"Use {listing(law.statuses)}.",
            ),
            (
                (inputs[law.status] != 2) & (inputs[law.incomes["spouse_earnings"][0]] != 0),
                "a spouse has earnings, but the return is not a joint one",
                "Correct married, or leave out couples who file apart: a row is one return.",
            ),
        ]
        words = ("data.children", *_YOUNGER)
        for (older, younger), (more, fewer) in zip(
            pairwise(law.children), pairwise(words), strict=True
        ):
            problem = f"{fewer} ({younger}) is more than {more}"
            remedy = "Each count includes the younger children."
            found.append((inputs[younger] > inputs[older], problem, remedy))
        for income in set(self.sources.values()):
            names = [name for name, source in self.sources.items() if source == income]
            parts = sum(inputs[name] for name in names)
            found.append(
                (
                    parts > np.maximum(households.value(income), 0) + _DOLLAR,
                    f"{' + '.join(names)} is more than {income}",
                    f"The incomes in [data] are all that a household has: include it in "
                    f'{income}, or say which income it is part of, as in "0.5 * other_income".',
                )
            )
        return found + law.faults(inputs)


def _stated(law: Law, choice: EngineChoice) -> dict[str, str]:
    """The table's inputs by the engine's own names, and those that follow from them."""
    shared = dict(zip((*_YOUNGER, *_AGES), (*law.children[1:], *law.ages), strict=True))
    known = [*EngineChoice.model_fields, *shared, *law.counts, *law.amounts]
    texts = {"year": choice.year}
    for key, text in choice.inputs.items():
        if key not in known:
            advice = _ELSEWHERE.get(key) or suggest(key, known)
            raise InputError(f"{KEY}: {law.name} has no input '{key}'. {advice}")
        if shared.get(key) in choice.inputs:
            raise InputError(f"{KEY}: {key} and {shared[key]} are one input. Remove either.")
        texts[shared.get(key, key)] = text
    if (choice.married is None) == (law.status not in texts):
        raise InputError(
            f"{KEY} must say who files jointly. Give married, as true, false or a condition; or "
            f"else {law.status}, but not both."
        )
    if "state" in texts and ("state_fips" in texts or "fips" in texts["state"].casefold()):
        raise InputError(
            f"{KEY}.state takes TAXSIM's own codes, which differ from FIPS codes. Give those as "
            "state_fips, and remove state."
        )
    if choice.married is not None:
        texts["married"] = choice.married
        if (age := law.ages[1]) in texts:  # so that it may be missing for the single
            texts[age] = f"where({choice.married}, {texts[age]}, 0)"
    for total, parts in law.totals.items():
        if stated := [f"({texts[part]})" for part in parts if part in texts]:
            texts.setdefault(total, " + ".join(stated))
    return law.defaults(texts) | texts


_ELSEWHERE = {
    **dict.fromkeys(
        ("state", "state_fips", "fips"), 'For state taxes, use "taxsim" and state_fips.'
    ),
    **{name: f"Set data.{name}." for name in ("children", *INCOMES[1:])},
    **{name: f"Set tax.{name}, beside system." for name in ("benefits", "cache", "without")},
}


def _is_by_row(expression: Expression) -> bool:
    return not any(name.casefold() in (*VARIABLES, *SPOUSE_JOB) for name in expression.names)


def _evaluated(expression: Expression, households: Households) -> np.ndarray:
    text, key, rows = expression.text, expression.key, households.rows
    reads_a_job = any(name.casefold() in households.job for name in expression.names)
    if expression.names and _is_by_row(expression) and not reads_a_job:
        by_row = once_for(rows, text, partial(_by_row, expression, households))
        return replace(households, fixed={"input": by_row}).value("input")
    return np.asarray(expression.evaluate(lambda name, n: households.value(name, key, n)), float)


def _by_row(expression: Expression, households: Households) -> np.ndarray:
    values = expression.evaluate(households.rows.lookup(expression.key))
    return np.broadcast_to(values, len(households.rows)).astype(float)
