"""Rows in long form, grouped into choices and checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.formulas import Formula
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, counted, listing
from bayeswork.families.mixed_logit.spec import ChoiceData, LogitSpec
from bayeswork.families.mixed_logit.wide import LongRows

_MOST_ALTERNATIVES = 10_000


@dataclass(frozen=True)
class Situations:
    """Which rows make each choice."""

    situation: np.ndarray  # by row
    alternative: np.ndarray  # by row: its number in `labels`
    available: np.ndarray  # by row
    chosen: np.ndarray  # by row
    person: np.ndarray  # by situation
    labels: list[str]  # of the alternatives

    def in_order(self, where: np.ndarray) -> np.ndarray:
        """The numbers of the rows where this holds, sorted by situation and then alternative."""
        order = np.lexsort([self.alternative, self.situation])
        return order[where[order]]

    def any(self, where: np.ndarray) -> np.ndarray:
        """For each row, whether this holds in any row of its situation."""
        return np.bincount(self.situation, where)[self.situation] > 0


def read_situations(rows: Rows, spec: LogitSpec, *, observed: bool = True) -> Situations:
    """The situations in the rows, checked.

    A situation with a gap in it is left out whole: without one row it would be another choice.
    """
    data = spec.data
    for key in ("person", "situation"):
        if text := getattr(data, key):
            rows.require(text, f"data.{key}")
    if data.keep:
        _keep(rows, data, observed)
    if isinstance(rows, LongRows):
        _check_wide(rows, spec, observed)
    for key in ("alternative", "available", "weight", "frequency", "psu", "stratum"):
        if text := getattr(data, key):
            _require(rows, data, text, f"data.{key}")
    for key in ("weight", "frequency"):
        if text := getattr(data, key):
            values = rows.evaluate(text, f"data.{key}")
            rows.refuse(values < 0, f'data.{key}: "{text}" is negative', "Correct it.", values)
            _leave_out(rows, data, values == 0, f"data.{key} is 0")
    for text in Formula(spec.utility.terms, "utility.terms").texts:
        _require(rows, data, text, "utility.terms", flag(rows, data.available, "data.available"))
    if observed:
        chosen = _chosen(rows, data)
        situation = _situation_numbers(rows, data)
        is_known = np.bincount(situation, chosen == 1)[situation] > 0
        _leave_out(rows, data, np.isnan(chosen) & ~is_known, "the choice is missing")
    names = rows.written(data.alternative, "data.alternative")
    labels = columns.levels(names)
    situation = _situation_numbers(rows, data)
    person = rows.identify(data.person, "data.person") if data.person else situation
    situations = Situations(
        situation=situation,
        alternative=pd.Index(labels, dtype=object).get_indexer(names),
        available=flag(rows, data.available, "data.available"),
        chosen=_chosen(rows, data) == 1 if observed else np.zeros(len(rows), dtype=bool),
        person=person[np.unique(situation, return_index=True)[1]],
        labels=labels,
    )
    _check(rows, situations, observed)
    return situations


def flag(rows: Rows, text: str | None, key: str) -> np.ndarray:
    """An expression of 0 or 1 as a mask of the rows. It is true for all if there is no text."""
    values = _binary(rows, text or "1", key)
    rows.refuse(np.isnan(values), f'{key}: "{text}" is missing', "Give 0 or 1.")
    return values == 1


def _binary(rows: Rows, text: str, key: str) -> np.ndarray:
    values = rows.evaluate(text, key)
    rows.refuse(
        (values != 0) & (values != 1) & ~np.isnan(values),
        f'{key}: "{text}" is neither 0 nor 1',
        f'Write a comparison, as in "{text} == 1" or "{text} == alternative".',
        values,
    )
    return values


def _chosen(rows: Rows, data: ChoiceData, *, checked: bool = True) -> np.ndarray:
    """For each row, 1 if it is chosen, 0 if not, and NaN if that is missing."""
    if isinstance(rows, LongRows) and not rows.sources(data.chosen):
        picked = rows.picked()
        return np.where(np.isnan(picked), np.nan, picked == rows.alternative)
    if checked:
        return _binary(rows, data.chosen, "data.chosen")
    return rows.evaluate(data.chosen, "data.chosen")


def _check_wide(rows: LongRows, spec: LogitSpec, observed: bool) -> None:
    data = spec.data
    names = np.array(rows.names_of_alternatives)
    if observed and not rows.sources(data.chosen):
        rows.refuse(
            rows.picked() == -1,
            f'data.chosen: "{data.chosen}" is none of {listing(data.codes.values())}',
            "Add it to data.alternatives, give codes there as in { bus = 1, car = 2 }, or leave "
            "those rows out with data.keep.",
            rows.written(data.chosen, "data.chosen"),
        )
    if data.situation:
        pair = _situation_numbers(rows, data) * len(names) + rows.alternative
        rows.refuse(
            pd.Series(pair).duplicated().to_numpy(),
            "A situation is repeated",
            "Each row is one choice: remove the repeat, or correct data.situation and data.person.",
        )
    # A column that an alternative lacks is refused. As a gap, it would cost every choice in which
    # that alternative is available.
    texts = [(data.available, "data.available")] if data.available else []
    if observed:
        texts.append((data.chosen, "data.chosen"))
    texts += [
        (text, "utility.terms") for text in Formula(spec.utility.terms, "utility.terms").texts
    ]
    is_open = rows.evaluate(data.available or "1", "data.available") != 0
    for text, key in texts:
        absent = columns.missing(rows.evaluate(text, key, numeric=False, among=is_open)) & is_open
        for name in rows.parse(text, key).names:
            lacking = names[np.unique(rows.alternative[absent & rows.lacks(name)])].tolist()
            if lacking:
                usual = 1 if key == "data.available" else 0
                raise InputError(
                    f"{key}: {rows.audit.source} has {listing(rows.source_names(name).values())}, "
                    f"but no {name} for {listing(lacking)}. Add it, or state its value, as in "
                    f"where({data.alternative} in {lacking}, {usual}, {name})."
                )


def _situation_numbers(rows: Rows, data: ChoiceData) -> np.ndarray:
    """The number of each row's situation, counted through all people."""
    person = rows.identify(data.person or "0", "data.person")
    within = rows.identify(data.situation or "0", "data.situation")
    if isinstance(rows, LongRows) and not data.situation:
        within = rows.positions
    return np.unique(person * (within.max() + 1) + within, return_inverse=True)[1]


def _leave_out(rows: Rows, data: ChoiceData, where: np.ndarray, reason: str) -> None:
    if isinstance(rows, LongRows):
        rows.leave_out_choices(where, reason)
    elif where.any():
        situation = _situation_numbers(rows, data)
        rows.leave_out(np.bincount(situation, where)[situation] > 0, f"{reason} in its situation")


def _require(
    rows: Rows, data: ChoiceData, text: str, key: str, among: np.ndarray | None = None
) -> None:
    absent = columns.missing(rows.evaluate(text, key, numeric=False, among=among))
    absent = absent if among is None else absent & among
    _leave_out(rows, data, absent, f"'{text.strip('`')}' is missing")


def _keep(rows: Rows, data: ChoiceData, observed: bool) -> None:
    """Applies `data.keep`, and leaves out every situation that loses its chosen row."""
    situation = _situation_numbers(rows, data)
    chosen = np.zeros(len(rows), dtype=bool)
    if observed:
        chosen = _chosen(rows, data, checked=False) == 1
    kept = np.nan_to_num(rows.evaluate(str(data.keep), "data.keep")) != 0
    rows.keep(str(data.keep), "data.keep")
    lost = np.bincount(situation, chosen & ~kept)[situation] > 0
    what = "its choice" if data.alternatives else "the chosen row of its situation"
    rows.leave_out(lost[kept], f"data.keep rejects {what}")


def _check(rows: Rows, situations: Situations, observed: bool) -> None:
    pair = situations.situation * len(situations.labels) + situations.alternative
    rows.refuse(
        pd.Series(pair).duplicated().to_numpy(),
        "An alternative appears twice in one situation",
        "Remove the repeat, or set data.situation and data.person so that they tell choices apart.",
    )
    if observed:
        times_chosen = np.bincount(situations.situation, situations.chosen)[situations.situation]
        remedy = "Mark exactly one alternative of each situation in data.chosen, or use data.keep."
        rows.refuse(times_chosen == 0, "No alternative is chosen", remedy)
        rows.refuse((times_chosen > 1) & situations.chosen, "Two alternatives are chosen", remedy)
        rows.refuse(
            situations.chosen & ~situations.available,
            "The chosen alternative is not available",
            "Correct data.available or data.chosen.",
        )
    rows.refuse(
        ~situations.any(situations.available), "Nothing is available", "Correct data.available."
    )
    sizes = np.bincount(situations.situation, situations.available).astype(int)
    if sizes.max() == 1:
        raise InputError(
            "No situation has two alternatives. Give a row for each alternative, chosen or not, "
            "with the same data.situation; or, with a row for each choice, set data.alternatives."
        )
    if sizes.max() > _MOST_ALTERNATIVES:
        raise InputError(
            f"A situation has {sizes.max():,} alternatives, and the limit is "
            f"{_MOST_ALTERNATIVES:,}. Check data.situation and data.person, or merge alternatives."
        )
    span = f"{sizes.min()} to " if sizes.min() < sizes.max() else ""
    rows.audit.notes.append(
        f"{counted(situations.person.max() + 1, 'person makes', 'people make')} "
        f"{counted(len(sizes), 'choice')}, among {span}{sizes.max()} alternatives."
    )
    if alone := (sizes == 1).sum():
        rows.audit.notes.append(
            f"There is only one alternative in {counted(alone, 'situation')}. They are simulated, "
            "but they add nothing to the fit."
        )
