"""The tax rate that leaves revenue unchanged, for every draw at once."""

from collections.abc import Callable

import numpy as np

from bayeswork.errors import counted

# (rates, the draws they belong to) -> revenue gained, as a share of the tax base
Gap = Callable[[np.ndarray, np.ndarray], np.ndarray]

LOWEST, HIGHEST = -1.0, 1.0
_TOLERANCE = 1e-9
_SECANT_STEPS = 10


def neutral_rates(gap: Gap, start: np.ndarray) -> np.ndarray:
    """A rate at which revenue rises through its old level; NaN where there is none."""
    rates, solved = np.clip(start, LOWEST, HIGHEST), np.full(len(start), np.nan)
    draws, slope = np.arange(len(start)), np.ones(len(start))
    gaps = gap(rates, draws)
    for _ in range(_SECANT_STEPS):
        done = np.abs(gaps) <= _TOLERANCE
        solved[draws[done & (slope > 0)]] = rates[done & (slope > 0)]
        with np.errstate(all="ignore"):
            proposed = rates - gaps / slope
        going = ~done & (slope > 0) & (proposed >= LOWEST) & (proposed <= HIGHEST)
        if not going.any():
            break
        draws, step, before = draws[going], (proposed - rates)[going], gaps[going]
        rates = proposed[going]
        gaps = gap(rates, draws)
        slope = (gaps - before) / step
    if np.isnan(solved).any():
        hard = np.flatnonzero(np.isnan(solved))
        solved[hard] = _by_scanning(gap, hard)
    return solved


def _by_scanning(gap: Gap, draws: np.ndarray) -> np.ndarray:
    """Near the top of the Laffer curve a secant can miss: bracket the lowest root instead."""
    from scipy.optimize import elementwise

    def gap_of(rates: np.ndarray, which: np.ndarray) -> np.ndarray:
        return gap(rates, which.astype(int))

    grid = np.concatenate([np.linspace(LOWEST, 0, 4, endpoint=False), np.linspace(0, HIGHEST, 21)])
    gaps = np.array([gap(np.full(len(draws), rate), draws) for rate in grid])
    first = np.argmax(gaps >= 0, axis=0)
    low, high = grid[np.maximum(first - 1, 0)], grid[first]
    top = np.argmax(gaps, axis=0)
    between = (gaps.max(axis=0) < 0) & (top > 0) & (top < len(grid) - 1)
    if between.any():  # the curve may poke above zero between two points of the grid
        around = tuple(grid[top[between] + step] for step in (-1, 0, 1))
        summit = elementwise.find_minimum(
            lambda rates, which: -gap_of(rates, which),
            around,
            args=(draws[between],),
            tolerances={"xatol": 1e-4},
        )
        low[between], high[between] = around[0], np.where(summit.f_x <= 0, summit.x, around[0])
    rates, bracketed = np.full(len(draws), np.nan), low < high
    if bracketed.any():
        root = elementwise.find_root(
            gap_of,
            (low[bracketed], high[bracketed]),
            args=(draws[bracketed],),
            tolerances={"fatol": _TOLERANCE},
        )
        rates[bracketed] = np.where(root.success, root.x, np.nan)
    return rates


def unsolved_notes(
    rates: np.ndarray, tried: str = f"flat rate between {LOWEST:.0%} and {HIGHEST:.0%}"
) -> list[str]:
    unsolved = int(np.isnan(rates).sum())
    if not unsolved:
        return []
    rest = (
        "The figures cover the other draws only."
        if unsolved < len(rates)
        else "There is no result."
    )
    return [
        f"No {tried} raises the same revenue in "
        f"{unsolved:,} of {counted(len(rates), 'draw')}. {rest}"
    ]
