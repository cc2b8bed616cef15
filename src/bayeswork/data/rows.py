"""The rows of a table that are still in a sample, and the record of those that are not."""

import hashlib
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from bayeswork.data import columns, dates, doubts, stored
from bayeswork.data.audit import Audit
from bayeswork.data.dates import Dates
from bayeswork.data.expressions import Expression, Lookup
from bayeswork.data.formats import SYNTHETIC_COLUMN
from bayeswork.data.labels import ALL_COLUMNS, CODES, READER_NOTES, SINGLE_PRECISION
from bayeswork.errors import InputError, listing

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
        self.levels: dict[str, list[str]] = {}  # of each category that a formula has coded
        self.is_population = False  # then `levels` are those of a fit to other rows

    def __len__(self) -> int:
        return len(self.frame)

    def subsample(self) -> "Rows":
        """The same rows with an audit of their own; the columns it reads count as read here."""
        return self.take(slice(None))

    def take(self, among: np.ndarray | slice) -> "Rows":
        """As `subsample`, for some of the rows."""
        rows = Rows(self.frame.iloc[among], self.audit.source)
        rows.original, rows.used, rows.positions = self.original, self.used, self.positions[among]
        rows.unread, rows.labels = self.unread, self.labels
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
        doubts.refuse_error_cells(self, name, key, among)
        values = columns.values(self.frame.iloc[:, self.used[name]])
        if numeric and values.dtype == object:
            values = values if among is None else np.where(among, values, np.array(None))
            if dates.look_like_dates(values):
                local = self.read_dates(values, f"{key}: column '{name}'").local
                return local if (days := dates.on_whole_days(local)) is None else days
            self.refuse(
                stray := columns.not_numbers(values),
                f"{key}: column '{name}' should hold numbers, but has text",
                doubts.remedy_for_text(values[stray]),
                values,
            )
            return pd.to_numeric(values).astype(float)
        return values

    def read_dates(self, values: np.ndarray, subject: str) -> Dates:
        """Text as dates. The file's other rows and columns may tell the day from the month."""
        found = dates.parse(values)
        if len(found.orders) < len(dates.ORDERS) or found.is_doubtful.any():
            found = dates.parse(values, self._date_orders())
        self.check_dates(found, values, subject)
        return found

    def check_dates(self, found: Dates, values: np.ndarray, subject: str) -> None:
        self.refuse(
            np.isnat(found.local) & ~columns.missing(values),
            f"{subject} is not a date like the others",
            "Write dates as 2024-01-31, and list any mark for no date in data.missing.",
            values,
        )
        if found.lacks_century:
            raise InputError(
                f"{subject} has years of two digits that could be of either century. Write dates "
                "as 2024-01-31."
            )
        problem = f"{subject}: day, month and year could be either way round"
        self.refuse(found.is_doubtful, problem, dates.AMBIGUOUS, values)
        if found.short_years:
            self.note(f"{subject}: years of two digits are read as {found.short_years}.")

    def _date_orders(self) -> frozenset[str]:
        orders = frozenset(dates.ORDERS)
        for _, column in self.original.items():
            if column.dtype.kind == "O":
                written = columns.values(columns.distinct(column)[1])
                orders &= dates.parse(written).orders if dates.look_like_dates(written) else orders
        return orders or frozenset(dates.ORDERS)

    def note(self, text: str) -> None:
        """Once, however often the column is read."""
        if text not in self.audit.notes:
            self.audit.notes.append(text)

    def lookup(self, key: str) -> Lookup:
        return lambda name, numeric: self.column(name, key, numeric)

    def parse(self, text: str, key: str) -> Expression:
        is_name = text.strip().casefold() in (str(c).strip().casefold() for c in self.frame)
        return Expression(f"`{text}`" if is_name and not _is_number(text) else text, key)

    def origins(self, name: str) -> list[tuple[str, np.ndarray | bool]]:
        """The file's columns behind a name in use, each with the rows that it fills."""
        return [(self.frame.columns[self.used[name]], True)] if name in self.used else []

    def every_value(self, name: str, key: str) -> np.ndarray:
        """A column as read, rows left out included."""
        return columns.values(self._as_read(name, key)[1])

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
        doubts.check_missing_codes(self, expression, values)
        doubts.check_spellings(self, expression, values)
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
                written = column if is_number else column.astype("str").str.strip()
                if columns.is_verbatim(column) and written.str.match(r"0\d").any():
                    order = columns.levels(values)  # 09 comes before 100
                    return pd.Index(order, dtype=object).get_indexer(values)
                codes, identifiers = pd.factorize(written, sort=True)
                if not is_number:
                    doubts.note_letter_case(self, identifiers, key)
                return codes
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
            here = absent & columns.missing(self.column(name, key, numeric=False, among=absent))
            self.leave_out(here, f"column '{name}' is missing")
            absent = absent[~here]
        self.leave_out(absent, f'"{text}" is undefined')

    def text_columns(self, names: Iterable[str]) -> list[str]:
        """Those that are kept as written, where a guess would give numbers or gaps."""
        return [name for name in names if columns.is_verbatim(self._as_read(name)[1])]

    def typed_as(self, names: Iterable[str], text_columns: Collection[str]) -> "Rows":
        """The table as read, with these columns typed as they were in a run."""
        table = self.original.copy(deep=False)
        for name in names:
            place, column = self._as_read(name)
            if name in text_columns and not columns.is_verbatim(column):
                table.isetitem(place, pd.array(columns.labels(columns.values(column)), "string"))
            elif name not in text_columns and columns.is_verbatim(column):
                is_untyped = column.name in self.labels.get(CODES, [])
                table.isetitem(place, stored.as_guessed(column, is_untyped=is_untyped))
        table.attrs = self.labels
        return Rows(table, self.audit.source)

    def fingerprint(self, names: Iterable[str]) -> str:
        """A hash of these columns as read, whatever the file format or the order of rows."""
        cells = [self._as_hashed(name) for name in sorted(names)]
        lines: list[str] = []
        for k in range(0, len(self.original), _AT_ONCE):
            texts = [map(repr, column[k : k + _AT_ONCE].tolist()) for column in cells]
            lines += map("\t".join, zip(*texts, strict=True))
        lines.sort()
        digest = hashlib.sha256()
        for k in range(0, len(lines), _AT_ONCE):
            digest.update((("\n" if k > 0 else "") + "\n".join(lines[k : k + _AT_ONCE])).encode())
        return digest.hexdigest()

    def _as_read(self, name: str, key: str = "the run") -> tuple[int, pd.Series]:
        place = columns.find(self.original, name, key, self.audit.source, self.unread)
        return place, self.original.iloc[:, place]

    def _as_hashed(self, name: str) -> np.ndarray:
        """Saved runs hold the hash of codes as numbers, and of 32-bit numbers as stored."""
        column = self._as_read(name)[1]
        if columns.is_verbatim(column) and (numbers := stored.one_to_one(column)) is not None:
            column = numbers
        # A run saves synthetic data as text, which has no such type.
        if column.name in self.labels.get(SINGLE_PRECISION, []) and not self.audit.synthetic:
            column = column.astype(np.float32)
        return columns.values(column)


def _is_number(text: str) -> bool:
    return text.strip().replace(".", "", 1).isdigit()


def _is_synthetic(frame: pd.DataFrame) -> bool:
    places = [k for k, name in enumerate(frame.columns) if name == SYNTHETIC_COLUMN]
    return bool(places) and bool((columns.values(frame.iloc[:, places[0]]) == 1).any())
