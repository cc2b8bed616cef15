"""Wilkinson formulas. formulaic parses them and codes categories, but evaluates nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import comb, prod
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term

from bayeswork.core.hardware import require_memory
from bayeswork.data import columns, doubts
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, counted, listing

INTERCEPT = "Intercept"
_COPIES = 3  # of a design, while it is made and checked
_MOST_LEVELS, _MOST_COLUMNS, _LONGEST = 200, 2000, 20_000


@dataclass(frozen=True)
class Design:
    key: str
    names: list[str]
    matrix: np.ndarray
    counts: np.ndarray | None = None  # how many people each row stands for

    def without(self, names: set[str]) -> "Design":
        kept = [k for k, name in enumerate(self.names) if name not in names]
        return Design(self.key, [self.names[k] for k in kept], self.matrix[:, kept], self.counts)

    def check_rank(self, among: np.ndarray | slice = slice(None), who: str = "the sample") -> None:
        """Refuse, by name, a term that the others already determine."""
        matrix = self.matrix[among]
        if len(matrix) <= len(self.names) and self.names:
            raise InputError(
                f"{self.key} has {len(self.names)} terms, but {who} has only "
                f"{counted(len(matrix), 'row')}. Use fewer terms, or look for a mistyped label."
            )
        size = np.linalg.norm(matrix, axis=0)
        triangle = np.linalg.qr(matrix / np.where(size > 0, size, 1), mode="r")
        for k in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-9)[:1]:
            if np.ptp(matrix[:, k]) == 0:
                problem = f"is {matrix[0, k]:g} in every row of {who}"
            else:
                loading = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
                others = [self.names[j] for j in np.flatnonzero(np.abs(loading) > 1e-7)]
                problem = f"is collinear with {listing(others)} in {who}"
            raise InputError(f"{self.key}: '{self.names[k]}' {problem}. Remove that term.")


class Formula:
    def __init__(self, text: str, key: str) -> None:
        self.key = key
        if len(text) > _LONGEST or _most_terms(text) > _MOST_COLUMNS:
            raise InputError(
                f"{key} is over {_LONGEST:,} characters, or expands to over {_MOST_COLUMNS:,} "
                "terms. Cross fewer terms."
            )
        try:
            parsed = formulaic.Formula(text.strip().removeprefix("~"))
        except Exception as error:  # besides its own, the parser lets Python's errors through
            reason = str(error).partition("\n")[0]
            raise InputError(
                f'{key}: "{text}" is not a formula ({reason}). Join terms with +, and put '
                "arithmetic inside I(...)."
            ) from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise InputError(f'{key}: "{text}" has several parts. Give only the right-hand side.')
        if _looks_like_arithmetic(text.strip().removeprefix("~")):
            raise InputError(f'{key}: in "{text}", put arithmetic inside I(...), as in I(x**2).')
        self._terms = list(parsed)
        self._levels: dict[str, list[str]] = {}  # of each category in the latest `design`
        self._factors = {
            factor.expr: f"`{factor.expr}`" if _is(factor, "lookup") else factor.expr
            for term in self._terms
            for factor in term.factors
            if not _is(factor, "literal")
        }

    @property
    def texts(self) -> list[str]:
        """Its factors, as expressions."""
        return list(self._factors.values())

    def require(self, rows: Rows) -> None:
        """Leave out the rows in which a term is missing."""
        for text in self._factors.values():
            rows.require(text, self.key)

    def design(self, rows: Rows) -> Design:
        """A population gets the columns of its fit, whichever categories it has itself."""
        if rows.is_population:
            self._levels = {name: rows.levels[name] for name in rows.levels.keys() & self._factors}
            return self.design_like(rows)
        factors = {name: self._factor(name, [rows]) for name in self._factors}
        self._levels = {
            name: list(factor.categories)
            for name, factor in factors.items()
            if isinstance(factor, pd.Categorical)
        }
        rows.levels |= self._levels
        return self._coded(factors, [len(rows)])[0]

    def covers(self, rows: Rows) -> np.ndarray:
        """Which rows have every term, and only the categories that `design` met."""
        covered = np.ones(len(rows), dtype=bool)
        for name, text in self._factors.items():
            covered &= ~columns.missing(self._as_designed(name, rows.unchecked(text, self.key)))
        return covered

    def design_like(self, rows: Rows) -> Design:
        """The columns that `design` gave, for other rows."""
        factors = {}
        for name, text in self._factors.items():
            values = rows.evaluate(text, self.key, numeric=False)
            factors[name] = self._as_designed(name, values)
            rows.refuse(
                columns.missing(factors[name]),
                f"{self.key}: '{name}' takes a value that the fit never saw",
                f"Use one of: {listing(self._levels.get(name, ['a number']))}.",
                values,
            )
        return self._coded(factors, [len(rows)])[0]

    def checked_design(self, rows: Rows, *, needs_intercept: bool = True) -> Design:
        design = self.design(rows)
        if needs_intercept and INTERCEPT not in design.names:
            raise InputError(f"{self.key} needs its intercept. Remove the 0 or -1.")
        if not rows.is_population:  # from which nothing is estimated
            design.check_rank()
        return design

    def designs(self, tables: Sequence[Rows]) -> list[Design]:
        """The same columns for several tables."""
        factors = {name: self._factor(name, tables) for name in self._factors}
        return self._coded(factors, [len(rows) for rows in tables])

    def _as_designed(self, name: str, values: np.ndarray) -> np.ndarray | pd.Categorical:
        if name in self._levels:
            codes = pd.Index(self._levels[name], dtype=object).get_indexer(columns.labels(values))
            return pd.Categorical.from_codes(codes, self._levels[name])
        numbers = pd.to_numeric(values, errors="coerce").astype(float)
        return np.where(np.isinf(numbers), np.nan, numbers)

    def _coded(self, values: Mapping[str, Any], sizes: list[int]) -> list[Design]:
        levels = {n: len(v.categories) for n, v in values.items() if isinstance(v, pd.Categorical)}
        width = sum(prod(levels.get(f.expr, 2) - 1 for f in term.factors) for term in self._terms)
        if width > _MOST_COLUMNS:
            raise InputError(
                f"{self.key} makes over {width:,} columns, and the limit is {_MOST_COLUMNS:,}. "
                "Merge categories, or cross fewer of them."
            )
        require_memory(_COPIES * 8 * width * sum(sizes), self.key, "Use fewer terms or rows.")
        data = pd.DataFrame(values, index=range(sum(sizes)))
        terms = [
            Term(
                [f if _is(f, "literal") else Factor(f.expr, eval_method="lookup") for f in factors]
            )
            for factors in (term.factors for term in self._terms)
        ]
        matrix = formulaic.SimpleFormula(terms).get_model_matrix(data, na_action="raise")
        parts = np.split(matrix.to_numpy(dtype=float), np.cumsum(sizes)[:-1])
        return [Design(self.key, list(matrix.columns), part) for part in parts]

    def _values(self, rows: Rows, text: str) -> np.ndarray:
        values = rows.evaluate(text, self.key, numeric=False)
        if values.dtype == object and not text.startswith("C("):
            stray = columns.not_numbers(values)
            digits = pd.Series(values, dtype="str").str.match(r"[-+$€£]?[\d.,]+( \(.*)?$")
            if digits.sum() > (~columns.missing(values)).sum() / 2:
                rows.refuse(
                    stray,
                    f"{self.key}: '{text.strip('`')}' is mostly numbers, but has text",
                    f"{doubts.remedy_for_text(values[stray])} For a category, write C({text}).",
                    values,
                )
                if rows.parse(text, self.key).is_column:
                    name = text.strip("`")
                    rows.note(
                        f"'{name}' is stored as text or has leading zeros, so it is a category. "
                        f"For a slope, write I(1 * {name if name.isidentifier() else text})."
                    )
        return values

    def _factor(self, name: str, tables: Sequence[Rows]) -> np.ndarray | pd.Categorical:
        parts = [self._values(rows, self._factors[name]) for rows in tables]
        if all(part.dtype != object for part in parts):
            return np.concatenate(parts)
        labels = np.concatenate([columns.labels(part) for part in parts])
        levels = columns.levels(labels)
        if len(levels) == 1:
            raise InputError(f"{self.key}: '{name}' is always '{levels[0]}'. Remove that term.")
        if len(levels) > _MOST_LEVELS:
            raise InputError(
                f"{self.key}: '{name}' has {len(levels):,} categories, such as "
                f"{listing(levels[:3])}. Merge them into at most {_MOST_LEVELS}; or, for numbers "
                f"that are stored as text, write I(1 * {name})."
            )
        return pd.Categorical(labels, categories=levels)


def _is(factor: Factor, method: str) -> bool:
    return factor.eval_method.value == method


def _most_terms(text: str) -> int:
    """A bound, found before the parser multiplies them out. A group becomes #, then its count."""

    def factor(piece: str) -> int:
        match = re.fullmatch(r"\s*#(\d+)\s*(?:\^\s*(\d{1,9}))?\s*", piece)
        size, power = (int(match[1]), int(match[2] or 1)) if match else (1, 1)
        return sum(comb(size, k) for k in range(1, min(power, size, 12) + 1))

    def total(flat: str) -> int:
        count = sum(
            prod(1 + prod(map(factor, part.split(":"))) for part in term.split("*")) - 1
            for term in re.split(r"[-+/]", flat)
        )
        return min(count, _MOST_COLUMNS + 1)

    text, found = re.sub(r"`[^`]*`|\{[^{}]*\}", "x", text).replace("**", "^"), 1
    while found:
        text, found = re.subn(
            r"(\b\w+)?\(([^()]*)\)", lambda m: "x" if m[1] else f"#{total(m[2])}", text
        )
    return total(text)


def _looks_like_arithmetic(text: str) -> bool:
    """In a formula x**2 and x*x are silently just x, as is x - 40."""
    pieces: dict[str, str] = {}

    def as_name(match: re.Match[str]) -> str:
        mark = "#" if match[0].startswith("(") else ""  # a group of terms, which may be crossed
        return pieces.setdefault(match[0].replace(" ", ""), f"piece{len(pieces)}{mark}")

    count = 1
    while count:
        text, count = re.subn(r"`[^`]*`|\w*\([^()]*\)|\{[^{}]*\}", as_name, text)
    text = re.sub(r"-1\b|(?<=#)(\*\*|\^)\d+", "", text.replace(" ", ""))
    terms = [re.split(r"[*:]", term) for term in text.split("+") if term not in ("0", "1")]
    return bool(re.search(r"\*\*|[-^/]", text)) or any(
        len(set(factors)) < len(factors) or any(factor[:1].isdigit() for factor in factors)
        for factors in terms
    )
