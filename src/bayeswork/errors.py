"""The package's errors, and the phrases that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import SupportsInt


class BayesworkError(Exception):
    """The base of every error that bayeswork raises on purpose.

    Examples:
        >>> issubclass(bayeswork.InputError, bayeswork.BayesworkError)
        True
    """


class InputError(BayesworkError, ValueError):
    """A study, data file or argument cannot be used. The message names a cause and a remedy.

    It is also a `ValueError`. The command line prints it and exits with code 2.

    Examples:
        >>> try:
        ...     bayeswork.load_study("mrooz")
        ... except bayeswork.InputError as error:
        ...     print(error)
        'mrooz' is neither a study file nor a shipped example. Did you mean 'mroz'?
    """


def listing(items: Iterable[object], limit: int = 12) -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = list(known)
    by_folded = {known_name.casefold(): known_name for known_name in names}
    if close := get_close_matches(name.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"Choose from: {listing(names, 30)}." if names else "There are none to choose from."


def counted(count: SupportsInt, one: str, many: str | None = None) -> str:
    return f"{int(count):,} {one if count == 1 else many or one + 's'}"
