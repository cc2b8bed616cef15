"""Leave-one-out scores, by Pareto-smoothed importance sampling and by refits where that fails."""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import batched

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayeswork.core import dask, progress
from bayeswork.core.hardware import cores
from bayeswork.errors import InputError, counted
from bayeswork.inference.scoring import Scoring

Refit = Callable[[np.ndarray], tuple[pd.DataFrame, bool]]  # share of each unit kept -> draws, mixed
_NUMBERS_AT_ONCE, _DRAWS_AT_ONCE, _FEWEST_DRAWS = 2_000_000, 16, 100
_EVEN = 0.1  # log ratios within this range need no smoothing, and have no tail to fit


@dataclass(frozen=True)
class Loo:
    """How well a fit predicts units that are left out. `Fit.loo` makes one.

    Attributes:
        elpd: The expected log predictive density, summed over the units. Higher is better.
        se: Its standard error.
        p_loo: The effective number of parameters.
        unit: What is left out: `person` or `workplace`.
        pointwise: By unit, `elpd`, `pareto_k`, `refitted`, `count` and `weight`.
        notes: How the score was made, and any doubts about it.
        reliable: False if some unit could be scored neither by importance sampling nor by a refit.

    Examples:
        >>> score = fit.loo(draws=200, folds=0)
        >>> score.unit, score.elpd < 0
        ('person', True)
    """

    elpd: float
    se: float
    p_loo: float
    unit: str
    pointwise: pd.DataFrame
    notes: list[str]
    reliable: bool

    def __repr__(self) -> str:
        head = (
            f"Leaving out one {self.unit} at a time, the score (elpd) is {self.elpd:,.1f}, with a "
            f"standard error of {self.se:,.1f} and {self.p_loo:,.1f} effective parameters."
        )
        return "\n".join([head, *self.notes])


def total(values: np.ndarray, scoring: Scoring) -> tuple[float, float]:
    """The sum over all whom the units stand for, and its standard error."""
    count, weight, design = scoring.count, scoring.weight, scoring.sampling_design
    size, errors = count.sum(), weight * (values - np.average(values, weights=count * weight))
    if design and design.is_stated:
        variance = design.covariance(design.totals(count * errors)[:, None]).item()
    else:
        variance = count @ errors**2 * size / max(size - 1, 1)
    return float((count * weight) @ values), float(np.sqrt(max(variance, 0)))


def leave_one_out(
    scoring: Scoring,
    draws: pd.DataFrame,
    refit: Refit,
    folds: int,
    limit: float | None = None,
    remedy: str = "Allow refits with folds.",
) -> Loo:
    """Units with a Pareto k above `limit` are shared among at most `folds` refits.

    `remedy` is what to do where there are such units and no refits.
    """
    if len(draws) < _FEWEST_DRAWS:
        raise InputError(f"LOO needs at least {_FEWEST_DRAWS} draws, not {len(draws)}. Draw more.")
    limit = min(1 - 1 / np.log10(len(draws)), 0.7) if limit is None else limit
    elpd, pareto_k, fitted = np.hstack([_smoothed(*part) for part in _in_chunks(scoring, draws)])
    failed = np.flatnonzero(~(pareto_k <= limit))
    failed = failed[np.argsort(-pareto_k[failed], kind="stable")]
    groups, mixed = [failed[k::folds] for k in range(min(folds, len(failed)))], True

    def without(number: int) -> tuple[pd.DataFrame, bool]:
        progress.note(f"Refit {number + 1} of {len(groups)}, where importance sampling failed.")
        kept = np.ones(len(elpd))
        kept[groups[number]] -= 1 / scoring.count[groups[number]]
        return refit(kept)

    refits = dask.together([partial(without, number) for number in range(len(groups))])
    for group, (others, did_mix) in zip(groups, refits, strict=True):
        sums = np.full(len(group), -np.inf)
        for _, score in each_draw(scoring, others):
            sums = np.logaddexp(sums, score[group])
        elpd[group], mixed = sums - np.log(len(others)), mixed and did_mix
    count, weight, unit = scoring.count, scoring.weight, scoring.target.unit
    refitted = np.isin(np.arange(len(elpd)), failed) & bool(groups)
    columns = {"elpd": elpd, "pareto_k": pareto_k, "refitted": refitted, "count": count}
    notes = [_in_words(unit, count[failed].sum(), count.sum(), limit, len(groups), len(failed))]
    if len(failed) and not groups:
        notes[0] += f" {remedy}"
    notes += [] if mixed else ["The chains of a refit did not agree, so the score is doubtful."]
    return Loo(
        *total(elpd, scoring),
        p_loo=total(fitted - elpd, scoring)[0],
        unit=unit,
        pointwise=pd.DataFrame({**columns, "weight": weight}),
        notes=[*notes, *scoring.notes],
        reliable=mixed and (bool(groups) or not len(failed)),
    )


def each_draw(scoring: Scoring, draws: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    with progress.bar("Scoring", len(draws)) as update, ThreadPoolExecutor(cores()) as pool:
        for k, batch in enumerate(batched(draws.to_dict("records"), _DRAWS_AT_ONCE)):
            yield from pool.map(scoring.terms, batch)
            update(k * _DRAWS_AT_ONCE + len(batch))


def _in_chunks(scoring: Scoring, draws: pd.DataFrame) -> Iterator[np.ndarray]:
    """2 x some units x draws. The whole table waits in a nameless temporary file."""
    size, step = len(scoring.count), max(_NUMBERS_AT_ONCE // (2 * len(draws)), 1)
    try:
        with tempfile.TemporaryFile() as file:
            for terms in each_draw(scoring, draws):
                file.write(np.column_stack(terms).astype(float).tobytes())
            for first in range(0, size, step):
                rows = []
                for k in range(len(draws)):
                    file.seek(16 * (k * size + first))
                    rows.append(np.frombuffer(file.read(16 * min(step, size - first))))
                yield np.reshape(rows, (len(draws), -1, 2)).T
    except OSError as error:
        raise InputError(
            f"LOO needs {16e-6 * size * len(draws):,.0f} MB in the temporary folder: "
            f"{error.strerror}. Free some space, or point TMPDIR at another folder."
        ) from None


def _smoothed(removed: np.ndarray, score: np.ndarray) -> np.ndarray:
    """By unit: the score without it, Pareto k, and the score with it."""
    from arviz_stats.base import array_stats

    is_finite = np.isfinite(removed).all(axis=1)
    removed = np.where(is_finite[:, None], removed, 0)
    weights, pareto_k = -removed, np.where(is_finite, 0.0, np.inf)
    if (uneven := np.ptp(removed, axis=1) > _EVEN).any():
        untied = removed[uneven] + 1e-12 * np.arange(removed.shape[1])
        with np.errstate(all="ignore"):
            weights[uneven], pareto_k[uneven] = array_stats.psislw(untied)
    elpd = logsumexp(weights + score, axis=1) - logsumexp(weights, axis=1)
    return np.array([elpd, pareto_k, logsumexp(score, axis=1) - np.log(score.shape[1])])


def _in_words(unit: str, failed: float, size: float, limit: float, refits: int, kinds: int) -> str:
    many = "people" if unit == "person" else None
    everyone = counted(size, unit, many)
    if not failed:
        sway = f"None of the {everyone} sways the fit enough to spoil the score"
        return f"{sway} (every Pareto k is under {limit:.2f})."
    text = f"For {failed:,.0f} of {everyone}, importance sampling failed"
    text += f" (Pareto k over {limit:.2f})"
    if not refits:
        return f"{text}, so the score is likely too high."
    how = "one at a time" if refits == kinds else f"in {counted(refits, 'group')}"
    return f"{text}, so the model was fitted again without them, {how}."
