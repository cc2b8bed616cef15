"""Arithmetic on columns. The syntax tree is interpreted, so a study can run no code.

A missing value makes a result missing unless the result is the same whatever it is:
`hours == 0 or wage > 1` is true for someone who has no hours and no wage.
"""

import ast
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayeswork.data import date_arithmetic, dates, spellings
from bayeswork.data.columns import labels, levels, missing, values
from bayeswork.errors import InputError, suggest

Lookup = Callable[
    [str, bool], np.ndarray
]  # (name, must it be numbers) -> values; dates pass for numbers

FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "I": (1, lambda x: x),
    "abs": (1, np.abs),
    "ceil": (1, np.ceil),
    "clip": (3, np.clip),
    "exp": (1, np.exp),
    "floor": (1, np.floor),
    "log": (1, np.log),
    "log1p": (1, np.log1p),
    "max": (2, np.maximum),
    "min": (2, np.minimum),
    "round": (1, np.round),
    "sqrt": (1, np.sqrt),
}
_SPECIAL = {"where": 3, "missing": 1, "C": 1, "year": 1, "month": 1}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_ORDER: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_LONGEST = 2000
_ALLOWED = "Use columns, numbers, + - * / **, comparisons, and, or, not, and listed functions."


class Expression:
    def __init__(
        self, text: str, key: str, extra: Mapping[str, tuple[int, Callable[..., Any]]] = {}
    ) -> None:
        self.text, self.key, self._functions = text.strip(), key, {**FUNCTIONS, **extra}
        self._quoted: dict[str, str] = {}
        if len(text) > _LONGEST:
            raise InputError(f"{key} is over {_LONGEST} characters. Compute it as a column.")
        try:
            source = re.sub(r"`([^`]+)`", self._placeholder, self.text)
            self._tree = ast.parse(f"({source})", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error(
                "is not an expression. Check its brackets, compare with ==, and put a column "
                "name that has spaces in `backticks`."
            ) from None
        self.names: list[str] = []
        self._labels: set[tuple[str, str | float]] = set()  # a name, and what it is compared with
        try:
            self._run(self._note_name)
        except RecursionError:
            raise self._error("is nested too deeply. Compute part of it as a column.") from None

    @property
    def is_column(self) -> bool:
        return isinstance(self._tree, ast.Name)

    def evaluate(self, lookup: Lookup, *, numeric: bool = True) -> np.ndarray:
        return self._run(lookup, numeric)

    def times(self, lookup: Lookup) -> np.ndarray:
        """Numbers or dates."""
        with np.errstate(all="ignore"):
            return self._operand(self._tree, lookup)

    def calls(self, *functions: str) -> bool:
        calls = (node.func for node in ast.walk(self._tree) if isinstance(node, ast.Call))
        return any(isinstance(called, ast.Name) and called.id in functions for called in calls)

    def check_labels(self, known: Callable[[str], np.ndarray]) -> None:
        """Refuse a comparison with a label that never occurs: it would be silently false."""
        for name, label in sorted(self._labels, key=str):
            seen, is_text = known(name), isinstance(label, str)
            if not is_text and seen.dtype != object:
                continue
            if dates.is_literal(str(label)):
                continue
            seen = pd.unique(seen.ravel())
            found = seen[_equal(seen, np.array(label, dtype=object if is_text else float)) == 1]
            if not len(found):
                advice = suggest(str(label), levels(labels(seen)))
                raise self._error(f"looks for '{label}', but {name} is never that. {advice}")
            if len(found) > 1:
                raise self._error(
                    f"looks for {label}, but {name} has {spellings.quoted(found)}. Put the one "
                    "that is meant in quotes."
                )
            if is_text and seen.dtype == object:
                self._check_spelling(name, str(label), levels(seen))

    def _check_spelling(self, name: str, label: str, known: list[str]) -> None:
        """An expression that names every spelling has dealt with them."""
        named = {node.value for node in ast.walk(self._tree) if isinstance(node, ast.Constant)}
        is_alike = spellings.folded(known) == spellings.folded([label])[0]
        if others := [known[k] for k in np.flatnonzero(is_alike) if known[k] not in named]:
            raise self._error(
                f"looks for '{label}', but {name} is also {spellings.quoted(others)}. Use one "
                f"spelling in the data, or name each, as in {name} in {[label, *others]}."
            )

    def _run(self, lookup: Lookup, numeric: bool = False) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._value(self._tree, lookup, numeric)

    def _placeholder(self, match: re.Match[str]) -> str:
        name = f"_quoted_{len(self._quoted)}"
        self._quoted[name] = match[1]
        return name

    def _note_name(self, name: str, numeric: bool) -> np.ndarray:
        if name not in self.names:
            self.names.append(name)
        return np.array(np.nan)

    def _error(self, problem: str) -> InputError:
        return InputError(f'{self.key}: "{self.text}" {problem}')

    def _value(self, node: ast.expr, lookup: Lookup, numeric: bool = True) -> np.ndarray:
        value = self._operand(node, lookup, numeric)
        if not dates.is_date(value):
            return value
        if numeric:
            raise self._error(
                "uses a date as a number. Compare it with a date, subtract one to get days, as in "
                "start - '2024-01-31', or take its year() or month()."
            )
        return dates.as_text(value)

    def _operand(self, node: ast.expr, lookup: Lookup, numeric: bool = True) -> np.ndarray:
        """As `_value`, but a date stays a date."""
        try:
            return self._interpret(node, lookup, numeric)
        except date_arithmetic.DateError as error:
            raise self._error(str(error)) from None

    def _interpret(self, node: ast.expr, lookup: Lookup, numeric: bool) -> np.ndarray:
        def number(child: ast.expr) -> np.ndarray:
            return self._value(child, lookup)

        match node:
            case ast.Name(id=name):
                return lookup(self._quoted.get(name, name), numeric)
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
                return np.array(float(value))
            case ast.Constant(value=str() as text) if not numeric:
                return np.array(text, dtype=object)
            case ast.Constant(value=str() as text) if dates.is_literal(text):
                return dates.literal(text)
            case ast.Constant(value=str() as text) if re.search(r"\d[-/.]\w+[-/.]\d", text):
                raise self._error(f"has the date '{text}'. Write a date as '2024-01-31'.")
            case ast.UnaryOp(op=ast.USub()):
                return np.asarray(-number(node.operand))
            case ast.UnaryOp(op=ast.UAdd()):
                return number(node.operand)
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return np.asarray(1 - _truth(number(node.operand)))
            case ast.BinOp(op=ast.BitXor()):
                raise self._error("uses ^. Write a power with **.")
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                raise self._error("uses & or |. Write 'and' or 'or'.")
            case ast.BinOp(
                ast.BinOp(left, ast.Sub(), right), ast.Div() | ast.FloorDiv(), ast.Constant(10_000)
            ):  # an age in years, from two dates like 20201228 that must stay numbers
                difference = _apply(np.subtract, number(left), number(right))
                return _apply(_ARITHMETIC[type(node.op)], difference, number(node.right))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                a, b = self._operand(node.left, lookup), self._operand(node.right, lookup)
                is_sum = isinstance(node.op, ast.Add)
                found = (date_arithmetic.added if is_sum else date_arithmetic.subtracted)(a, b)
                return _apply(_ARITHMETIC[type(node.op)], a, b) if found is None else found
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return _apply(_ARITHMETIC[type(node.op)], number(node.left), number(node.right))
            case ast.BoolOp():
                combine = _both if isinstance(node.op, ast.And) else _either
                return reduce(combine, [_truth(number(value)) for value in node.values])
            case ast.Compare():
                pairs = zip(
                    [node.left, *node.comparators], node.ops, node.comparators, strict=False
                )
                return reduce(_both, [self._compare(*pair, lookup) for pair in pairs])
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, node.args, lookup, numeric)
        raise self._error(f"may not contain {ast.unparse(node)}. {_ALLOWED}")

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, lookup: Lookup) -> Any:
        if type(op) in _ORDER:
            a, b = map(date_arithmetic.as_numbers, self._pair(left, right, lookup))
            return np.where(np.isfinite(a + b), _ORDER[type(op)](a, b), np.nan)
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple):
            choices = right.elts
        elif isinstance(op, ast.Eq | ast.NotEq):
            choices = [right]
        else:
            raise self._error(f"has an unknown comparison. {_ALLOWED}")
        for choice in choices:
            match (left, choice):
                case (ast.Name(name), ast.Constant(str() | int() as label)) | (
                    ast.Constant(str() | int() as label),
                    ast.Name(name),
                ):
                    self._labels.add((self._quoted.get(name, name), label))
        value = self._value(left, lookup, False)
        matches = []
        for choice in choices:
            sides = value, self._value(choice, lookup, False)
            if _are_dates(*sides):
                a, b = map(date_arithmetic.as_numbers, self._pair(left, choice, lookup))
                sides = a, b
            matches.append(_equal(*sides))
        found = reduce(_either, matches, np.array(0.0))
        return found if isinstance(op, ast.In | ast.Eq) else np.asarray(1 - found)

    def _pair(self, a: ast.expr, b: ast.expr, lookup: Lookup) -> tuple[np.ndarray, np.ndarray]:
        """Two numbers or two dates."""
        return date_arithmetic.paired(self._operand(a, lookup), self._operand(b, lookup))

    def _call(self, name: str, args: list[ast.expr], lookup: Lookup, numeric: bool) -> np.ndarray:
        arity = {**{known: count for known, (count, _) in self._functions.items()}, **_SPECIAL}
        if name not in arity:
            raise self._error(f"calls an unknown function, {name}. {suggest(name, arity)}")
        if len(args) != arity[name]:
            raise self._error(f"gives {name} {len(args)} arguments. Give it {arity[name]}.")
        if name == "missing":
            return missing(self._value(args[0], lookup, False)).astype(float)
        if name == "C":
            if numeric:
                raise self._error("does arithmetic on a category. Use C() as a formula term.")
            return labels(self._value(args[0], lookup, False))
        if name == "where":
            test = _truth(self._value(args[0], lookup))
            if numeric:
                yes, no = self._pair(args[1], args[2], lookup)
            else:
                yes, no = (self._value(arg, lookup, False) for arg in args[1:])
            if object in (yes.dtype, no.dtype):
                chosen = np.where(test == 1, labels(yes), labels(no))
                return np.where(missing(test), np.array(None), chosen)
            gap = np.array(dates.NO_DATE if dates.is_date(yes) else np.nan)
            return np.where(missing(test), gap, np.where(test == 1, yes, no))
        if name in ("year", "month"):
            return date_arithmetic.part_of(self._operand(args[0], lookup), name)
        if name in ("min", "max"):
            function, (a, b) = self._functions[name][1], self._pair(args[0], args[1], lookup)
            return np.asarray(function(a, b)) if dates.is_date(a) else _apply(function, a, b)
        return _apply(self._functions[name][1], *(self._value(arg, lookup) for arg in args))


def _apply(function: Callable[..., Any], *args: np.ndarray) -> np.ndarray:
    """An undefined result, such as log(-1), becomes infinite so as not to pass for missing."""
    result = np.asarray(function(*args), dtype=float)
    unknown = reduce(np.logical_or, map(np.isnan, args))
    undefined = reduce(np.logical_or, map(np.isinf, args), np.isnan(result))
    return np.where(unknown, np.nan, np.where(undefined, np.inf, result))


def _truth(value: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(value), np.nan, value != 0)


def _both(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _either(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where((a == 1) | (b == 1), 1.0, a + b)


def _are_dates(a: np.ndarray, b: np.ndarray) -> bool:
    """Two columns of dates, or anything beside a date in quotes that is not one of its labels."""
    for one, other in ((a, b), (b, a)):
        if one.ndim == 0 and dates.is_literal(str(one)):
            return other.dtype != object or not (other == one).any()
    return bool(a.ndim and b.ndim and dates.look_like_dates(a) and dates.look_like_dates(b))


def _equal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if a.dtype != b.dtype:
        text, numbers = (a, b) if a.dtype == object else (b, a)
        if text.ndim:  # the code 01 equals the number 1
            codes, names = pd.factorize(text.ravel())
            read = np.append(pd.to_numeric(names, errors="coerce"), np.nan)[codes]
            return np.where(missing(a) | missing(b), np.nan, read.reshape(text.shape) == numbers)
        a, b = (_as_the_reader_would(side) for side in (a, b))
    return np.where(missing(a) | missing(b), np.nan, a == b)


def _as_the_reader_would(side: np.ndarray) -> np.ndarray:
    """So that `union == 'yes'` still holds of a yes/no column that was read as 1 and 0."""
    if side.dtype == object and side.ndim == 0:
        side = values(pd.Series([side.item()]))[0:1].reshape(())
    return labels(side)
