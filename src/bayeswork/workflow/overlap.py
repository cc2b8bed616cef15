"""How several runs' rows relate: which come from one survey, and whether any are counted twice."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from bayeswork.core.spec import Data
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import SamplingDesign, read_design
from bayeswork.errors import InputError, counted, listing
from bayeswork.families.protocol import Sample

_FEW_TWINS = 0.01
_APART = "Give the runs a data.keep each, so that no household is in two."


def surveys(samples: Mapping[str, Sample]) -> list[list[str]]:
    """The runs, grouped by the table that their rows were taken from."""
    found: list[list[str]] = []
    for name, sample in samples.items():
        same = [own for own in found if _is_one_table(samples[own[0]].rows, sample.rows)]
        if same:
            same[0].append(name)
        else:
            found.append([name])
    return found


def refuse_overlap(samples: Mapping[str, Sample]) -> None:
    """Refuse runs of one table that share a row."""
    for (a, first), (b, second) in combinations(samples.items(), 2):
        if count := len(np.intersect1d(first.rows.positions, second.rows.positions)):
            raise InputError(
                f"'{a}' and '{b}' share {counted(count, 'row')} of {first.rows.audit.source}, "
                f"which a total would count twice. {_APART}"
            )


def joint_designs(samples: Mapping[str, Sample], data: Mapping[str, Data]) -> list[SamplingDesign]:
    """The design of one table, as each of its runs sees it: they share its sampling units.

    So a cluster gains weight in all the runs at once, and one run's households gain it at the
    expense of another's.
    """
    first, *others = (data[name] for name in samples)
    for key in ("psu", "stratum", "census"):
        if any(getattr(own, key) != getattr(first, key) for own in others):
            raise InputError(
                f"{listing(map(repr, samples))} are of one table, but differ in data.{key}. State "
                "the same sampling design in all."
            )
    every = list(samples.values())
    if len(every) == 1:
        return [every[0].sampling_design]
    rows = every[0].rows.whole().take(np.concatenate([own.rows.positions for own in every]))
    # The runs' own numbers, which do not depend on the order of the rows.
    usual = np.concatenate([own.sampling_design.psu + k * len(rows) for k, own in enumerate(every)])
    design = read_design(rows, first, np.arange(len(rows)), usual=usual)
    starts = np.cumsum([len(own.rows) for own in every])[:-1]
    return [replace(design, psu=psu) for psu in np.split(design.psu, starts)]


def doubts_on_twins(
    samples: Mapping[str, Sample], data: Mapping[str, Data], tables: list[list[str]]
) -> Iterator[str]:
    """Cautions on runs of different tables that have more equal rows than chance would give."""
    for one, other in combinations(tables, 2):
        for pair in ((a, b) for a in one for b in other):
            names = sorted(pair, key=lambda name: len(samples[name].rows))
            small, large = (samples[name].rows for name in names)
            # A subsample has other weights than its source.
            weights = small.names(*(data[name].weight for name in pair))
            shared = [name for name in _shared(small, large) if name.casefold() not in weights]
            if not shared:
                continue
            few, many = (_hashes(rows, shared) for rows in (small, large))
            twins, chance = few.isin(many).mean(), many.duplicated(keep=False).mean()
            if twins > _FEW_TWINS + chance + 4 * np.sqrt(chance * (1 - chance) / len(few)):
                yield (
                    f"{twins:.0%} of the rows of '{names[0]}' have an exact twin in '{names[1]}', "
                    f"so households may be counted twice. {_APART}"
                )


def _shared(first: Rows, second: Rows) -> list[str]:
    return sorted(first.used.keys() & second.used.keys())


def _is_one_table(first: Rows, second: Rows) -> bool:
    names = _shared(first, second)
    if len(first.original) != len(second.original) or not names:
        return False
    return all(
        pd.Series(first.every_value(name, "data")).equals(
            pd.Series(second.every_value(name, "data"))
        )
        for name in names
    )


def _hashes(rows: Rows, names: list[str]) -> pd.Series:
    table = pd.DataFrame({name: rows.column(name, "data", numeric=False) for name in names})
    return pd.util.hash_pandas_object(table, index=False)
