"""Which spells can be taken as independent of each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import SamplingDesign, read_design
from bayeswork.errors import InputError
from bayeswork.families.multistate.spec import SpellData
from bayeswork.families.multistate.transitions import Transition

_ENOUGH = 30  # workplaces, to show how samples of them vary


def spell_design(
    rows: Rows,
    data: SpellData,
    transitions: Sequence[Transition],
    person: np.ndarray,
    cluster: np.ndarray,
    count: np.ndarray,
) -> SamplingDesign:
    """The sampling design, by row. Unless the study names them, PSUs are people or workplaces."""
    each, has_repeats = np.arange(len(rows)), any(t.ignores_repeats for t in transitions)
    in_workplaces = [t for t in transitions if t.settings.clusters != "none" and cluster.any()]
    is_random = any(t.settings.clusters == "random" for t in in_workplaces)
    # With frailties inside workplace effects, the score can be split by whole workplaces only.
    is_nested = any(t.has_frailties for t in in_workplaces)
    is_sample = is_random and cluster.max() + 1 >= _ENOUGH and not data.stratum
    if not data.psu and (is_sample or (is_nested and (has_repeats or data.weight or data.stratum))):
        design = read_design(rows, data, each, usual=cluster, unit="workplace")
    else:
        design = read_design(rows, data, each, count, person)
    for t in (t for t in transitions if t.has_frailties and design.is_stated):
        if t.settings.clusters == "none" or not cluster.any():
            _refuse_split(design, t, t.person, "person")
        else:
            _refuse_split(design, t, t.cluster, "workplace")
    least = float(is_random and _splits(design.psu, cluster))
    return replace(design, has_repeats=has_repeats, least_effect=least)


def _splits(psu: np.ndarray, whole: np.ndarray) -> bool:
    """Whether any group of `whole` lies in more than one PSU."""
    return bool(pd.Series(psu).groupby(whole).nunique().max() > 1)


def _refuse_split(design: SamplingDesign, t: Transition, whole: np.ndarray, word: str) -> None:
    if _splits(design.psu[t.rows], whole):
        raise InputError(
            f"data.psu or data.stratum splits the spells of a {word}, which the frailties of "
            f"{t.name} tie together. Give all of a {word}'s rows the same values."
        )
