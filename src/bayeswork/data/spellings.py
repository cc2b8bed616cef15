"""Labels that are probably one, spelled in two ways."""

from collections.abc import Iterable

import pandas as pd

DIFFERENCE = "differ only in letter case, spaces or punctuation"


def folded(labels: Iterable[str]) -> pd.Series:
    """Signs that carry meaning stay: A+ is not A-, and 1.1 is not 11."""
    text = pd.Series(list(labels), dtype="str").str.normalize("NFKC").str.lower()
    text = text.str.replace("[\N{ZERO WIDTH SPACE}\N{BYTE ORDER MARK}'\"\u2019]", "", regex=True)
    text = text.str.replace(r"[.,;:]+$", "", regex=True).str.strip()
    text = text.str.replace(r"([a-z])[-_\s]+", r"\1 ", regex=True)
    text = text.str.replace(r"\s+", " ", regex=True)
    return text.str.replace(r"([a-z]) ([a-z])", r"\1\2", regex=True)


def alike(labels: list[str]) -> list[str]:
    """The first set of distinct labels that differ only so."""
    keys = folded(labels)
    repeated = keys[keys.duplicated()]
    return [labels[k] for k in keys.index[keys == repeated.iloc[0]]] if len(repeated) else []


def quoted(labels: Iterable[str]) -> str:
    return " and ".join(f"'{label}'" for label in labels)
