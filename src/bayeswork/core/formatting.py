"""Rounded figures for people to read."""

import math

NO_VALUE = "\N{EN DASH}"
FEW = "few"  # stands for a figure on fewer people than a report may show


def figure(value: float, decimals: int, signed: bool = False) -> str:
    if math.isnan(value):
        return NO_VALUE
    rounded = round(value, decimals) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}".replace(
        "-", "\N{MINUS SIGN}"
    )


def decimals_for(*values: float, digits: int = 3, most: int = 4) -> int:
    """Enough decimals for this many digits of the largest value."""
    largest = max((abs(value) for value in values if not math.isnan(value)), default=0)
    if largest < 0.5 * 10**-most:
        return 0
    return min(max(digits - 1 - math.floor(math.log10(largest)), 0), most)


def decimals_apart(values: list[float], most: int = 4) -> int:
    """Two digits of a figure and its interval, or three if two would hide the interval."""
    decimals = decimals_for(*values, digits=2, most=most)
    narrow = 0 < values[2] - values[1] < 2 * 10.0**-decimals
    return decimals_for(*values, digits=3, most=most) if narrow else decimals


def percent_decimals(*values: float) -> int:
    return 3 if 0 < max(map(abs, values)) < 0.1 else 2


def span(values: list[float], decimals: int, signed: bool = True) -> str:
    """A figure with any interval in brackets."""
    mean, *ends = (figure(value, decimals, signed) for value in values)
    return f"{mean} ({ends[0]} to {ends[1]})" if ends and mean != NO_VALUE else mean


def chance(probability: float) -> str:
    """A few thousand draws cannot show certainty."""
    if not 0.01 <= probability <= 0.99:
        return "over 99%" if probability > 0.5 else "under 1%"
    return f"{probability:.0%}"
