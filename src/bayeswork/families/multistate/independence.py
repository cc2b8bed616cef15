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


def spell_design(
    rows: Rows,
    data: SpellData,
    transitions: Sequence[Transition],
    person: np.ndarray,
    cluster: np.ndarray,
    count: np.ndarray,
) -> SamplingDesign:
    """By row. Unless the study names them, the PSUs are people, or else workplaces if those are
    taken as a sample: a workplace holds its people.
    """
    each, has_repeats = np.arange(len(rows)), any(t.takes_repeats_apart for t in transitions)
    shared = [t for t in transitions if _shares_an_effect(t)] if cluster.any() else []
    is_random = any(t.settings.clusters == "random" for t in shared)
    if shared and not data.psu and (is_random or has_repeats or data.weight or data.stratum):
        design = read_design(rows, data, each, usual=cluster, unit="workplace")
    else:
        design = read_design(rows, data, each, count, person)
    for t in transitions if design.is_stated else ():
        if any(t is other for other in shared):
            _refuse_split(design, t, t.cluster, "workplace", "an effect")
        elif t.has_people:
            _refuse_split(design, t, t.person, "person", "a frailty")
    return replace(design, has_repeats=has_repeats)


def _shares_an_effect(t: Transition) -> bool:
    """Whether the likelihood's score can be split by whole workplaces only."""
    return t.settings.clusters == "random" or (t.has_people and t.settings.clusters != "none")


def _refuse_split(
    design: SamplingDesign, t: Transition, whole: np.ndarray, word: str, effect: str
) -> None:
    if pd.Series(design.psu[t.rows]).groupby(whole).nunique().max() > 1:
        raise InputError(
            f"data.psu or data.stratum splits the spells of a {word}, which share {effect} in "
            f"{t.name}. Give all of a {word}'s rows the same values, or remove the key."
        )
