"""Numbers as other countries write them. A mark is read only where the file proves its meaning."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_DECIMAL = r"[-+]?\d*%s\d+(?:[eE][-+]?\d+)?"
_ONE_GROUP = r"[-+]?[1-9]\d{0,2}%s\d{3}"
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+(?:%s\d+)?"
_SPACE = "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}]"
_POINT, _COMMA, _MINUS = r"\.", ",", "\N{MINUS SIGN}"
_SAMPLED = 2000
_DOUBT = " (thousands or decimals?)"  # keeps a cell text, to be refused if it is used


def quickly(text: pa.ChunkedArray, is_label: bool) -> np.ndarray | None:
    """A column of plain numbers. None if any cell needs a closer look."""
    known = pc.if_else(pc.is_in(text, pa.array(["", ".", "NA"])), None, text)
    try:
        known[:_SAMPLED].cast(pa.float64())  # text fails here, at little cost
        numbers = known.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    if pc.all(pc.ascii_is_decimal(known)).as_py():
        is_exact = not is_label or pc.max(pc.binary_length(known)).as_py() <= 15
    else:
        has_points = pc.any(pc.match_substring(known, ".")).as_py()
        is_clear = not has_points or _proves([pd.Series(text[:_SAMPLED], dtype="str")], _POINT)
        is_exact = is_clear and not is_label
    from_zero = known.filter(pc.starts_with(known, "0"))
    is_padded = pc.any(pc.ascii_is_decimal(pc.utf8_slice_codeunits(from_zero, 1, 2))).as_py()
    return numbers if is_exact and not is_padded else None


class Marks:
    """A column's own numbers say which mark is the decimal one; failing that, the file's do."""

    def __init__(self, columns: Sequence[pd.Series], delimiter: str, stated: str | None) -> None:
        self._stated = stated
        if _proves(columns, _COMMA):
            self._has_commas = delimiter != "," or not _proves(columns, _POINT)
        else:
            self._has_commas = delimiter == ";" and not _proves(columns, _POINT)

    def plain(self, column: pd.Series, name: str, is_label: bool, notes: list[str]) -> pd.Series:
        """A column's distinct cells, with decimal points and no thousands separators."""
        column = _without_spaces(column)
        if self._stated:
            marks = (_COMMA, _POINT) if self._stated == "." else (_POINT, _COMMA)
            return column if (found := _ungrouped(column, *marks)) is None else found
        if (found := _without_groups(column)) is not None:
            return found
        for mark in () if is_label else (_POINT, _COMMA):
            if not (is_grouped := _thousands_beside_hundreds(column, mark)).any():
                continue
            # A program that writes 950 without decimals would not write 31.260 with them.
            if not column[is_grouped].str.endswith("0").any():
                return column.mask(is_grouped, column + _DOUBT)
            notes.append(
                f"In column '{name}', {column[is_grouped].iloc[0]} is read as thousands. If it "
                f'has decimals, set data.decimal = "{mark[-1]}".'
            )
            return column.mask(is_grouped, column.str.replace(mark, "", regex=True))
        has_commas = self._has_commas or (not is_label and _has_own_commas(column))
        return _with_decimal_points(column) if has_commas else column


def _without_spaces(column: pd.Series) -> pd.Series:
    """Labels keep theirs: a column changes only if nothing but its numbers has a digit."""
    if not column.str.contains(f"{_MINUS}|{_SPACE}").any():
        return column
    signed = column.str.replace(f"^{_MINUS}", "-", regex=True)
    is_grouped = signed.str.fullmatch(_GROUPED % (_SPACE, "[.,]"))
    joined = signed.mask(is_grouped, signed.str.replace(_SPACE, "", regex=True))
    return joined if joined.str.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?|\D*").all() else column


def _without_groups(column: pd.Series) -> pd.Series | None:
    """1,234,567 or 1,234.5 shows what 1,234 means in the same column."""
    for group, decimal in ((_COMMA, _POINT), (_POINT, _COMMA)):
        grouped = column[column.str.fullmatch(_GROUPED % (group, decimal))]
        is_proved = not grouped.str.fullmatch(_ONE_GROUP % group).all()
        if is_proved and (found := _ungrouped(column, group, decimal)) is not None:
            return found
    return None


def _ungrouped(column: pd.Series, group: str, decimal: str) -> pd.Series | None:
    """None unless every cell with a digit is a number with these marks."""
    forms = rf"(?:{_GROUPED % (group, decimal)}|{_DECIMAL % decimal}|[-+]?\d+)"
    is_number = column.str.fullmatch(forms)
    if not (is_number | column.str.fullmatch(r"\D*")).all():
        return None
    return column.mask(is_number, column.str.replace(group, "", regex=True).str.replace(",", "."))


def _thousands_beside_hundreds(column: pd.Series, mark: str) -> pd.Series:
    """The cells like 24.501, if the others are like 950 and larger than those would be."""
    is_grouped = column.str.fullmatch(_ONE_GROUP % mark)
    if not is_grouped.any():
        return is_grouped
    is_whole = column.str.fullmatch(r"[-+]?\d{1,3}")
    if not (is_grouped | is_whole | column.str.fullmatch(r"\D*")).all():
        return is_grouped & False
    whole = column[is_whole].astype(float).abs()
    whole = whole[~whole.isin([0, 999])]  # a zero or a code for missing is often written short
    decimals = column[is_grouped].str.replace(",", ".").astype(float).abs()
    return is_grouped & bool(whole.max() >= max(100, 2 * decimals.median()))


def _proves(columns: Sequence[pd.Series], mark: str) -> bool:
    """That it is the decimal mark: 1,234 alone could be either."""
    return any(
        (column.str.fullmatch(_DECIMAL % mark) & ~column.str.fullmatch(_ONE_GROUP % mark)).any()
        for column in columns
    )


def _has_own_commas(column: pd.Series) -> bool:
    return _proves([column], _COMMA) and _ungrouped(column, _POINT, _COMMA) is not None


def _with_decimal_points(column: pd.Series) -> pd.Series:
    ambiguous = column.str.fullmatch(_ONE_GROUP % _POINT)
    if ambiguous[column.str.contains(r"\d\.\d")].all():
        column = column.mask(ambiguous, column + _DOUBT)
    return column.mask(column.str.fullmatch(_DECIMAL % _COMMA), column.str.replace(",", "."))
