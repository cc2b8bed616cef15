"""A search for other modes, and how much of the posterior lies around each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard
from scipy.special import softmax

from bayeswork.inference.optimum import LocalMode, Objective, maximise, rough_climb, unbounded
from bayeswork.inference.parameters import Parameter

_PAIRS = 4
_SAME = 2.0  # standard errors from a known mode, within which a climb is bound for it
_HIGHER = 0.1  # log points above a mode, at which a climb is not bound for it after all
_HOPELESS = 25.0  # log points below the best; too many for a wider mode to make up
_MOST_HALVINGS = 5

# The blocks that can give several modes, and how far a start moves each in its sampled
# coordinates. Given these, a likelihood is concave or nearly so in the rest. The hazards are
# concave throughout, and in the logits one climb is much of the cost of a fit.
_REACH = {
    "consumption": 4.0,
    "consumption_exponent": 1.5,
    "leisure": 2.0,
    "leisure_exponent": 2.0,
    "interaction": 1.0,
    "polynomial": 1.0,
    "fixed_costs": 1.0,
    "wage_tie": 1.0,
    "random_leisure_sd": 1.0,
    "rate": 1.0,
}
_OF_A_SLOPE = 0.25  # of its block's reach


@dataclass(frozen=True)
class Modes:
    """The modes that were found, heaviest first."""

    modes: list[LocalMode]
    weights: np.ndarray
    starts: int  # the first search's included


def scattered_starts(
    names: Sequence[str], parameters: Sequence[Parameter], centre: np.ndarray, mode: np.ndarray
) -> list[np.ndarray]:
    """Starts in pairs on opposite sides of the priors' centre, the same ones every time.

    `names` are those of the coordinates. The blocks that cannot give another mode stay at `mode`.
    """
    block_of = {parameter.name: parameter.block for parameter in parameters}
    blocks = np.array([block_of[name] for name in names])
    present = [block for block in _REACH if block in blocks]
    if not present:
        return []
    # A seed of its own: a scheduler's workers must find the same mode again.
    rng, signs = np.random.default_rng(0), hadamard(_PAIRS)
    steps = np.zeros((_PAIRS, len(names)))
    for k, block in enumerate(present):
        first, *slopes = np.flatnonzero(blocks == block)
        # Not left to chance: a rival is often reached from one corner only, such as that of a
        # negative weight of consumption with a negative exponent.
        steps[:, first] = _REACH[block] * signs[:, k % _PAIRS] * rng.uniform(0.75, 1.25, _PAIRS)
        steps[:, slopes] = _REACH[block] * _OF_A_SLOPE * rng.normal(size=(_PAIRS, len(slopes)))
    middle = np.where(np.isin(blocks, present), centre, mode)
    return [middle + side * step for step in steps for side in (1, -1)]


def find_modes(
    objective: Objective, first: LocalMode, starts: Sequence[np.ndarray], *, flat: bool = False
) -> Modes:
    """Climbs from each start. Only a new mode that may matter costs a curvature.

    Weights are Laplace's. With `flat` the function is no density, so heights alone count.
    """
    modes = [first]

    def is_known(point: np.ndarray, value: float) -> bool:
        return any(m.offset(point) < _SAME and value < m.value + _HIGHER for m in modes)

    for start in starts:
        point, value = rough_climb(
            objective, _usable(objective, start, first.point), first, is_known
        )
        best = max(mode.value for mode in modes)
        if is_known(point, value) or not value > best - _HOPELESS:
            continue
        found = maximise(objective, point)
        if is_known(found.point, found.value):
            continue
        # A ridge is no rival, but one that rises above every mode must not be passed over.
        is_rival = _is_maximum(found) and not (flat and unbounded(objective, found))
        if is_rival or found.value > best + _HIGHER:
            modes[:] = [*(m for m in modes if m.offset(found.point) >= _SAME), found]
    masses = np.array([mode.value for mode in modes])
    if not flat and all(map(_is_maximum, modes)):
        masses += [np.linalg.slogdet(mode.root)[1] for mode in modes]
    order = np.argsort(-masses, kind="stable")
    return Modes([modes[k] for k in order], softmax(masses)[order], 1 + len(starts))


def _is_maximum(mode: LocalMode) -> bool:
    return mode.converged and bool(np.linalg.eigvalsh(np.nan_to_num(mode.curvature))[0] > 0)


def _usable(objective: Objective, start: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """Nearer the mode, if utility overflows or a bound is crossed at the start."""
    for _ in range(_MOST_HALVINGS):
        with np.errstate(all="ignore"):
            value, gradient = objective(start)
        if np.isfinite(value + gradient.sum()):
            return start
        start = (start + mode) / 2
    return mode
