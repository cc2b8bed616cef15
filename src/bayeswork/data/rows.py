"""The rows of a table that are still in a sample, and the record of those that are not."""

import hashlib
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from bayeswork.data import columns
from bayeswork.data.audit import Audit
from bayeswork.data.expressions import Expression, Lookup
from bayeswork.data.labels import ALL_COLUMNS, READER_NOTES
from bayeswork.errors import InputError, listing

SYNTHETIC_COLUMN = "synthetic"
_AT_ONCE = 20_000  # rows held as Python objects


class Rows:
    def __init__(self, frame: pd.DataFrame, source: str) -> None:
        if frame.empty:
            raise InputError(f"{source} has no data rows. Give it one row for each person.")
        self.original = self.frame = frame.copy(deep=False)
        self.labels, self.frame.attrs = frame.attrs, {}  # pandas would copy them at every step
        self.audit = Audit(source, len(frame), _is_synthetic(frame))
        self.audit.notes += self.labels.get(READER_NOTES, [])
        self.unread = [name for name in self.labels.get(ALL_COLUMNS, []) if name not in frame]
        self.positions = np.arange(len(frame))  # in the table as read
        self.used: dict[str, int] = {}  # the name in the study to the column's position

    def __len__(self) -> int:
        return len(self.frame)

    def subsample(self) -> "Rows":
        """The same rows with an audit of their own; the columns it reads count as read here."""
        return self.take(slice(None))

    def take(self, among: np.ndarray | slice) -> "Rows":
        """As `subsample`, for some of the rows."""
        rows = Rows(self.frame.iloc[among], self.audit.source)
        rows.original, rows.used, rows.positions = self.original, self.used, self.positions[among]
        rows.unread = self.unread
        return rows

    def whole(self) -> "Rows":
        """As `subsample`, for the table as it was read."""
        rows = Rows(self.original, self.audit.source)
        rows.used, rows.unread, rows.audit.synthetic = self.used, self.unread, self.audit.synthetic
        return rows

    def has(self, text: str) -> bool:
        """Whether every column of an expression is there."""
        present = {str(name).strip().casefold() for name in self.frame}
        return self.names(text) <= present

    def column(
        self, name: str, key: str, numeric: bool = True, among: np.ndarray | None = None
    ) -> np.ndarray:
        self.used[name] = columns.find(self.frame, name, key, self.audit.source, self.unread)
        values = columns.values(self.frame.iloc[:, self.used[name]])
        if numeric and values.dtype == object:
            values = values if among is None else np.where(among, values, np.array(None))
            self.refuse(
                columns.not_numbers(values),
                f"{key}: column '{name}' should hold numbers, but has text",
                "Write plain numbers, and leave a missing value empty.",
                values,
            )
            return pd.to_numeric(values).astype(float)
        return values

    def lookup(self, key: str) -> Lookup:
        return lambda name, numeric: self.column(name, key, numeric)

    def parse(self, text: str, key: str) -> Expression:
        is_name = text.strip().casefold() in (str(c).strip().casefold() for c in self.frame)
        return Expression(f"`{text}`" if is_name and not _is_number(text) else text, key)

    def every_value(self, name: str, key: str) -> np.ndarray:
        """A column as read, rows left out included."""
        position = columns.find(self.original, name, key, self.audit.source, self.unread)
        return columns.values(self.original.iloc[:, position])

    def check_labels(self, expression: Expression) -> None:
        if not self.audit.synthetic:  # which holds only the rows that data.keep let through
            expression.check_labels(lambda name: self.every_value(name, expression.key))

    def names(self, *texts: str | None) -> set[str]:
        """The columns that expressions read, in one letter case."""
        return {
            name.casefold() for text in texts if text for name in self.parse(text, "data").names
        }

    def evaluate(
        self,
        text: str,
        key: str,
        *,
        numeric: bool = True,
        among: np.ndarray | None = None,
        unknown: Collection[str] = (),
    ) -> np.ndarray:
        """An expression for every row: missing outside `among`; `unknown` columns as missing."""
        expression = self.parse(text, key)
        self.check_labels(expression)

        def lookup(name: str, numbers: bool) -> np.ndarray:
            if name.casefold() in unknown:
                return np.array(np.nan)
            return self.column(name, key, numbers, among)

        values = np.broadcast_to(expression.evaluate(lookup, numeric=numeric), len(self))
        if among is not None:
            values = np.where(among, values, np.array(None if values.dtype == object else np.nan))
        if values.dtype != object:
            self.refuse(
                np.isinf(values),
                f'{key}: "{text}" is infinite or undefined',
                "Look for a division by zero or the log of zero or less; correct the values, "
                "or leave those rows out with data.keep.",
            )
        return values

    def unchecked(self, text: str, key: str) -> np.ndarray:
        """An expression for every row, infinite where it is undefined."""
        values = self.parse(text, key).evaluate(self.lookup(key), numeric=False)
        return np.broadcast_to(values, len(self))

    def identify(self, text: str, key: str) -> np.ndarray:
        """A number from 0 for each distinct value, whatever the order of rows."""
        values, expression = self.evaluate(text, key, numeric=False), self.parse(text, key)
        if expression.is_column:
            column = self.frame.iloc[:, self.used[expression.names[0]]]
            if column.dtype != float:  # as written: long numbers stay exact, and 07 is not 7
                is_number = pd.api.types.is_numeric_dtype(column)
                return pd.factorize(
                    column if is_number else column.astype("str").str.strip(), sort=True
                )[0]
        if values.dtype != object:
            self.refuse(
                np.abs(values) >= 2**53,
                f'{key}: "{text}" has too many digits to be read exactly',
                "Put a letter before each number, or use shorter ones.",
            )
        return pd.factorize(values, sort=True)[0]

    def written(self, text: str, key: str) -> np.ndarray:
        """The values that `identify` tells apart, as labels."""
        values, expression = self.evaluate(text, key, numeric=False), self.parse(text, key)
        if expression.is_column:
            column = self.frame.iloc[:, self.used[expression.names[0]]]
            if column.dtype != float:
                return column.astype("str").str.strip().to_numpy(dtype=object)
        return columns.labels(values)

    def refuse(
        self, where: np.ndarray, problem: str, remedy: str, shown: np.ndarray | None = None
    ) -> None:
        if where.any():
            rows = columns.in_rows(self.frame.index, where, shown)
            raise InputError(f"{problem} in {rows} of {self.audit.source}. {remedy}")

    def leave_out(self, where: np.ndarray, reason: str) -> None:
        if where.any():
            self.audit.left_out.setdefault(reason, []).extend(self.frame.index[where])
            self.frame, self.positions = self.frame[~where], self.positions[~where]
        if self.frame.empty:
            why = listing(f"{len(rows):,} as {r}" for r, rows in self.audit.left_out.items())
            raise InputError(
                f"No row of {self.audit.source} is left: {why}. Correct those columns or rules."
            )

    def keep(self, text: str, key: str) -> None:
        self.leave_out(self.evaluate(text, key) == 0, f'{key} "{text}" is false')
        self.require(text, key)

    def require(self, text: str, key: str, among: np.ndarray | None = None) -> None:
        """Leave out the rows in which an expression is missing."""
        absent = columns.missing(self.evaluate(text, key, numeric=False, among=among))
        absent = absent if among is None else absent & among
        for name in self.parse(text, key).names if absent.any() else ():
            here = absent & columns.missing(self.column(name, key, numeric=False))
            self.leave_out(here, f"column '{name}' is missing")
            absent = absent[~here]
        self.leave_out(absent, f'"{text}" is undefined')

    def fingerprint(self, names: Iterable[str]) -> str:
        """A hash of these columns as read, whatever the file format or the order of rows."""
        cells = [self.every_value(name, "the run") for name in sorted(names)]
        lines: list[str] = []
        for k in range(0, len(self.original), _AT_ONCE):
            texts = [map(repr, column[k : k + _AT_ONCE].tolist()) for column in cells]
            lines += map("\t".join, zip(*texts, strict=True))
        lines.sort()
        digest = hashlib.sha256()
        for k in range(0, len(lines), _AT_ONCE):
            digest.update(("\n" * (k > 0) + "\n".join(lines[k : k + _AT_ONCE])).encode())
        return digest.hexdigest()


def _is_number(text: str) -> bool:
    return text.strip().replace(".", "", 1).isdigit()


def _is_synthetic(frame: pd.DataFrame) -> bool:
    flags = frame.loc[:, frame.columns == SYNTHETIC_COLUMN]
    return flags.shape[1] > 0 and bool((columns.values(flags.iloc[:, 0]) == 1).any())
