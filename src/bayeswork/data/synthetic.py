"""Synthetic covariates from expressions, and synthetic outcomes written back as columns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.expressions import Expression
from bayeswork.data.rows import SYNTHETIC_COLUMN, Rows
from bayeswork.data.weights import frequencies, require_weights
from bayeswork.errors import InputError, suggest


def draw_columns(
    texts: Mapping[str, str],
    people: int,
    rng: np.random.Generator,
    key: str = "synth.columns",
    given: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The expressions may read the columns of `given`, which are kept."""
    from scipy.stats import poisson

    random: dict[str, tuple[int, Callable[..., Any]]] = {
        "normal": (2, lambda mean, sd: mean + sd * rng.standard_normal(people)),
        "uniform": (2, lambda low, high: low + (high - low) * rng.random(people)),
        "bernoulli": (1, lambda chance: rng.random(people) < chance),
        "gamma": (2, lambda mean, sd: rng.gamma((mean / sd) ** 2, sd**2 / mean, people)),
        "poisson": (1, lambda mean: poisson.ppf(rng.random(people), mean)),
    }
    drawn = {} if given is None else {name: given[name].to_numpy() for name in given}
    for name, text in texts.items():
        expression = Expression(text, f"{key}.{name}", random)
        for used in expression.names:
            if used not in drawn:
                raise InputError(
                    f"{expression.key}: '{used}' is not defined above it. {suggest(used, drawn)}"
                )
        rows = Rows(pd.DataFrame(drawn | {SYNTHETIC_COLUMN: np.ones(people)}), key)
        values = expression.evaluate(rows.lookup(expression.key), numeric=False)
        drawn[name] = np.broadcast_to(values, people).copy()
    return pd.DataFrame(drawn, index=pd.RangeIndex(1, people + 1))


def spread_over(table: pd.DataFrame, name: str, values: Sequence[Any]) -> pd.DataFrame:
    """Each row once for each of these values of a new column."""
    repeats = table.iloc[np.repeat(np.arange(len(table)), len(values))]
    return repeats.assign(**{name: np.tile(values, len(table))})


def resample_rows(spec: Any, rows: Rows, people: int, rng: np.random.Generator) -> pd.DataFrame:
    """Where a row is a person."""
    return rows.frame.iloc[rng.integers(len(rows), size=people)]


def resample_people(
    rows: Rows, person: str | None, frequency: str | None, people: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Whole people, drawn with replacement."""
    if person:
        rows.require(person, "data.person")
    require_weights(rows, frequency, None)
    count = frequencies(rows, _people(rows, person), frequency)
    return repeated(rows, person, frequency, rng.choice(len(count), people, p=count / count.sum()))


def repeated(
    rows: Rows, person: str | None, frequency: str | None, picked: np.ndarray
) -> pd.DataFrame:
    """These people's rows, each time under a new number and with a frequency of 1."""
    table = pd.DataFrame({"old": _people(rows, person), "row": np.arange(len(rows))})
    joined = pd.DataFrame({"old": picked, "new": np.arange(1, len(picked) + 1)}).merge(table)
    frame = rows.frame.iloc[joined["row"]].reset_index(drop=True)
    for text, values in ((person, joined["new"]), (frequency, 1)):
        if text:
            frame[plain_column(rows, text)] = values
    return frame


def _people(rows: Rows, person: str | None) -> np.ndarray:
    return rows.identify(person, "data.person") if person else np.arange(len(rows))


def plain_column(rows: Rows, text: str) -> str:
    expression = rows.parse(text, "data")
    if not expression.is_column:
        raise InputError(
            f'Synthetic data cannot be written through "{text}". Make it a plain column.'
        )
    name = expression.names[0]
    return next((c for c in rows.frame if str(c).strip().casefold() == name.casefold()), name)


class OutcomeWriter:
    """Sets columns so that a study's expressions give the synthetic outcomes."""

    def __init__(self, rows: Rows, inputs: set[str]) -> None:
        """`inputs` are the columns that the outcomes were drawn from, and so must not change."""
        self._rows, self._inputs = rows, inputs
        self._written: dict[str, np.ndarray] = {}

    def numbers(self, text: str, key: str, target: np.ndarray) -> None:
        """Solves for the first unwritten column, in which the expression must be linear."""
        expression = self._rows.parse(text, key)
        name = self._first_unwritten(expression)

        def at(value: np.ndarray) -> np.ndarray:
            return self._evaluate(expression, name, value, numeric=True)

        with np.errstate(all="ignore"):
            at_zero = at(np.array(0.0))
            solution = (target - at_zero) / (at(np.array(1.0)) - at_zero)
        known = ~np.isnan(target)
        if not np.allclose(at(solution)[known], target[known]):
            raise self._unsolvable(expression)
        self._written[name] = solution

    def labels(self, text: str, key: str, target: np.ndarray) -> None:
        """Takes the label itself, or else a value in the data that the expression maps to it."""
        expression = self._rows.parse(text, key)
        name = self._first_unwritten(expression)
        solution = target.copy()
        if not expression.is_column:
            if len(expression.names) > 1 or not self._rows.has(text):
                raise self._unsolvable(expression)
            seen = self._rows.column(name, key, numeric=False)
            mapped = columns.labels(self._evaluate(expression, name, seen, numeric=False))
            for label in columns.levels(target):
                if not (mapped == label).any():
                    raise self._unsolvable(expression)
                solution[target == label] = seen[mapped == label][0]
        self._written[name] = solution

    def flags(self, text: str, key: str, target: np.ndarray) -> None:
        if self._rows.parse(text, key).is_column:
            self.numbers(text, key, target.astype(float))
        else:
            self.labels(text, key, np.array(["0", "1"], dtype=object)[target.astype(int)])

    def frame(self) -> pd.DataFrame:
        """The data's columns with the outcomes replaced."""
        table = self._rows.frame
        written = {name.casefold() for name in (*self._written, SYNTHETIC_COLUMN)}
        others = [str(name).strip().casefold() not in written for name in table.columns]
        flag = {SYNTHETIC_COLUMN: 1}
        return table.loc[:, others].assign(**self._written, **flag).reset_index(drop=True)

    def _first_unwritten(self, expression: Expression) -> str:
        for name in expression.names:
            if name in self._written:
                continue
            if name.casefold() in self._inputs:
                raise InputError(
                    f"Synthetic choices would overwrite column '{name}', from which the study "
                    "also computes an income or a covariate. Give that a column of its own."
                )
            return name
        raise self._unsolvable(expression)

    def _evaluate(
        self, expression: Expression, name: str, value: np.ndarray, *, numeric: bool
    ) -> np.ndarray:
        known, from_data = {**self._written, name: value}, self._rows.lookup(expression.key)

        def lookup(column: str, numbers: bool) -> np.ndarray:
            return known[column] if column in known else from_data(column, numbers)

        return expression.evaluate(lookup, numeric=numeric)

    def _unsolvable(self, expression: Expression) -> InputError:
        return InputError(
            f'{expression.key}: synthetic outcomes cannot be written through "{expression.text}". '
            "Make it a plain column, or a multiple of one."
        )
