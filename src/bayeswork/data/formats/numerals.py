"""Numbers as other countries write them. A mark is read only where the file proves its meaning."""

from collections.abc import Sequence

import pandas as pd

_DECIMAL = r"[-+]?\d*%s\d+(?:[eE][-+]?\d+)?"
_ONE_GROUP = r"[-+]?[1-9]\d{0,2}%s\d{3}"
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+(?:%s\d+)?"
_SPACE = "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}]"
_POINT, _COMMA, _MINUS = r"\.", ",", "\N{MINUS SIGN}"


def plain(columns: Sequence[pd.Series], unread: pd.Series, delimiter: str) -> list[pd.Series]:
    """With decimal points and no thousands separators, where it is clear which is which."""
    columns = [_without_spaces(column) for column in columns]
    has_commas = _has_decimal_commas([*columns, unread], delimiter)
    return [
        found
        if (found := _without_groups(column)) is not None
        else _with_decimal_points(column)
        if has_commas
        else column
        for column in columns
    ]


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
        is_grouped = column.str.fullmatch(_GROUPED % (group, decimal))
        if not is_grouped.any() or column[is_grouped].str.fullmatch(_ONE_GROUP % group).all():
            continue
        is_number = is_grouped | column.str.fullmatch(rf"[-+]?\d+(?:{decimal}\d+)?")
        if (is_number | column.str.fullmatch(r"\D*")).all():
            digits = column.str.replace(group, "", regex=True).str.replace(",", ".")
            return column.mask(is_number, digits)
    return None


def _has_decimal_commas(columns: list[pd.Series], delimiter: str) -> bool:
    """Only where some number proves it, or semicolons imply it: 1,234 alone could be either."""

    def proves(mark: str) -> bool:
        return any(
            (column.str.fullmatch(_DECIMAL % mark) & ~column.str.fullmatch(_ONE_GROUP % mark)).any()
            for column in columns
        )

    if proves(_COMMA):
        return delimiter != "," or not proves(_POINT)
    return delimiter == ";" and not proves(_POINT)


def _with_decimal_points(column: pd.Series) -> pd.Series:
    # Beside decimal commas 1.234 is ambiguous; the mark keeps it text, to be refused if used.
    ambiguous = column.str.fullmatch(_ONE_GROUP % _POINT)
    if ambiguous[column.str.contains(r"\d\.\d")].all():
        column = column.mask(ambiguous, column + " (thousands or decimals?)")
    return column.mask(column.str.fullmatch(_DECIMAL % _COMMA), column.str.replace(",", "."))
