"""How the sample was drawn: which parts of it are independent, and in which strata."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayeswork.core.spec import Data
from bayeswork.data import columns
from bayeswork.data.rows import Rows
from bayeswork.errors import InputError, counted

PERSON, COUPLE, CLUSTER = "person", "couple", "cluster"
_ROUNDING = 1e-9


@dataclass(frozen=True)
class SamplingDesign:
    """Primary sampling units (PSUs), taken as drawn with replacement within their strata."""

    psu: np.ndarray  # by person; for hazards, by row
    stratum: np.ndarray  # by PSU
    count: np.ndarray  # by PSU: how many alike it stands for, where rows have frequencies
    drawn: np.ndarray  # by stratum: its PSUs in the file, with those that have no row left
    unit: str  # what a PSU is, in a word
    is_census: bool
    is_weighted: bool  # unequally
    is_stated: bool  # in data.psu or data.stratum
    has_repeats: bool = False  # of spells that the likelihood takes as independent
    least_effect: float = 0.0  # 1 where the model sees a dependence that the PSUs miss

    @property
    def is_complex(self) -> bool:
        return self.is_weighted or self.is_stated

    @property
    def adjusts(self) -> bool:
        """Whether the posterior's own spread would mislead."""
        return (self.is_complex or self.has_repeats) and self.count.sum() > 1

    @property
    def resamples(self) -> bool:
        """Whether effects have a sampling error."""
        return not self.is_census and self.count.sum() > 1

    @property
    def freedom(self) -> float:
        return max(float(min(self.drawn.sum() - len(self.drawn), self.count.sum() - 1)), 1.0)

    @property
    def widening(self) -> float:
        """Student's 95% interval over the normal one, since few PSUs say little of a variance."""
        from scipy.special import ndtri, stdtrit

        return float(stdtrit(self.freedom, 0.975) / ndtri(0.975))

    def ignored(self) -> Self:
        return replace(self, is_census=True, is_weighted=False, is_stated=False, has_repeats=False)

    def in_words(self) -> str:
        units = counted(self.count.sum(), self.unit, "people" if self.unit == PERSON else None)
        return units + (f" in {len(self.drawn):,} strata" if len(self.drawn) > 1 else "")

    def totals(self, values: np.ndarray) -> np.ndarray:
        """By PSU."""
        return np.bincount(self.psu, values, len(self.count))

    def covariance(self, totals: np.ndarray) -> np.ndarray:
        """Of the column sums of a table of PSUs' totals, over repeated samples."""
        correction = self.drawn / (self.drawn - 1)
        by_stratum = np.zeros((len(self.drawn), totals.shape[1]))
        np.add.at(by_stratum, self.stratum, totals)
        within = totals.T * (correction[self.stratum] / self.count) @ totals
        return within - by_stratum.T * (correction / self.drawn) @ by_stratum


def require_design(rows: Rows, data: Data) -> None:
    for key, text in _stated(data).items():
        rows.require(text, key)


def read_design(
    rows: Rows,
    data: Data,
    person: np.ndarray,
    count: np.ndarray | None = None,
    usual: np.ndarray | None = None,
    unit: str = PERSON,
) -> SamplingDesign:
    """`person` is by row. By person, `count` has any frequencies, and `usual` numbers the PSUs
    where the study names none; by default each person is one. `unit` says what those are.
    """
    first = np.unique(person, return_index=True)[1]
    codes = {key: _codes_in_file(rows, text, key) for key, text in _stated(data).items()}
    for key, in_file in codes.items():
        own = in_file[rows.positions]
        rows.refuse(
            own != own[first][person],
            f'{key}: "{_stated(data)[key]}" differs from an earlier row of the same person',
            "Give all of a person's rows the value that they were sampled under.",
        )
    strata = codes.get("data.stratum", np.zeros(len(rows.original), dtype=int))
    labels, stratum = np.unique(strata[rows.positions[first]], return_inverse=True)
    own = np.arange(len(first)) if usual is None else usual
    own = codes["data.psu"][rows.positions[first]] if data.psu else own
    # Surveys number their PSUs anew in each stratum.
    _, one, psu = np.unique(own * len(labels) + stratum, return_index=True, return_inverse=True)
    count = np.ones(len(one)) if count is None or data.psu else count[one]
    drawn = np.bincount(stratum[one], count)
    if data.psu:
        pairs = pd.DataFrame({"stratum": strata, "psu": codes["data.psu"]}).drop_duplicates()
        drawn = pairs[pairs["psu"] >= 0].groupby("stratum").size()[labels].to_numpy(dtype=float)
    elif unit in (PERSON, COUPLE) and (data.weight or data.stratum):
        drawn *= _people_in_file(rows, data, strata)[labels].to_numpy()
    if data.psu and len(one) < 2:
        raise InputError(
            f'data.psu: "{data.psu}" has one value only. Name the column of the clusters that '
            "were sampled, or remove the key."
        )
    merged = _merge_lonely(drawn, rows)
    weights = rows.evaluate(data.weight, "data.weight") if data.weight else np.ones(1)
    design = SamplingDesign(
        psu=psu,
        stratum=merged[stratum[one]],
        count=count,
        drawn=np.bincount(merged, drawn),
        unit=CLUSTER if data.psu else unit,
        is_census=data.census,
        is_weighted=bool(np.ptp(weights) > _ROUNDING * weights.max()),
        is_stated=bool(codes),
    )
    if codes:
        rows.audit.notes.append(f"The sample has {design.in_words()}.")
    return design


def design_for_file(data: Data, rows: Rows, notes: list[str]) -> dict[str, None]:
    """The keys of the design that a second file must do without."""
    absent = {key: text for key, text in _stated(data).items() if not rows.has(text)}
    notes += [
        f'{rows.audit.source} lacks "{t}", so {k} is not used there.' for k, t in absent.items()
    ]
    return {key.removeprefix("data."): None for key in absent}


def _stated(data: Data) -> dict[str, str]:
    return {f"data.{key}": text for key in ("psu", "stratum") if (text := getattr(data, key))}


def _codes_in_file(rows: Rows, text: str, key: str) -> np.ndarray:
    """For the rows left out too, and -1 where it is missing."""
    whole = rows.whole()
    is_known = ~columns.missing(whole.evaluate(text, key, numeric=False))
    return np.where(is_known, whole.identify(text, key), -1)


def _people_in_file(rows: Rows, data: Data, strata: np.ndarray) -> pd.Series:
    """By stratum, as a multiple of those in the sample. Unless people are named, rows stand in."""
    text = getattr(data, "person", None)
    people = _codes_in_file(rows, text, "data.person") if text else np.arange(len(strata))
    in_file = pd.Series(people, strata)
    counts = [
        own[own >= 0].groupby(level=0).nunique() for own in (in_file, in_file.iloc[rows.positions])
    ]
    return counts[0] / counts[1]


def _merge_lonely(drawn: np.ndarray, rows: Rows) -> np.ndarray:
    """Each stratum's new number. One PSU alone shows no variance."""
    is_merged = drawn < 2
    if len(drawn) == 1 or not is_merged.any():
        return np.arange(len(drawn))
    rows.audit.notes.append(
        f"{counted(is_merged.sum(), 'stratum', 'strata')} with only one sampled unit: merged "
        f"with {'each other' if is_merged.sum() > 1 else 'the smallest other one'}, which errs "
        "on the side of wider intervals."
    )
    if is_merged.sum() == 1:
        is_merged[np.where(is_merged, np.inf, drawn).argmin()] = True
    return np.unique(np.where(is_merged, -1, np.arange(len(drawn))), return_inverse=True)[1]
