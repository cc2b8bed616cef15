"""What the priors expect before the data, and how far they move the findings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayeswork.core.records import Outcome
from bayeswork.policy.effects import Contrast, changes, directions
from bayeswork.policy.groups import ALL

POWERS = (0.8, 1.25)
_COLUMNS = ["kind", "scenario", "outcome", "estimate", "weaker", "stronger", "shift"]
_FEWEST_DRAWS = 50


@dataclass(frozen=True)
class Statistic:
    """A summary of the data, and its expected value at each draw."""

    label: str
    observed: float
    expected: np.ndarray

    @classmethod
    def of(cls, outcome: Outcome, observed: float, expected: np.ndarray) -> Self:
        scale = 100 if outcome.unit == "share" else 1
        return cls(outcome.label + (", %" if scale > 1 else ""), scale * observed, scale * expected)


def predictions(statistics: Sequence[Statistic], tails: list[float]) -> pd.DataFrame:
    rows = [
        (s.label, s.observed, *np.nanquantile(s.expected, [0.5, *tails]))
        for s in statistics
        if np.isfinite(s.expected).any()
    ]
    return pd.DataFrame(rows, columns=["statistic", "observed", "median", "lower", "upper"])


def sensitivity(
    contrasts: Mapping[str, Sequence[Contrast]], outcomes: Sequence[str], log_prior: np.ndarray
) -> pd.DataFrame:
    """Reweights the draws to the priors raised to each of POWERS.

    `shift` is the change in an effect, in its standard deviations, for a doubling of that power.
    """
    rows = []
    for kind, own in contrasts.items():
        for contrast in (c for c in own if c.groups[0] == ALL):
            for name in (name for name in outcomes if name in contrast.reformed):
                pairs = [
                    (c.baseline[name][:, 0], c.reformed[name][:, 0])
                    for c in (contrast.own, contrast)
                ]
                effect, spread = (changes(*pair)[kind == "elasticity"] for pair in pairs)
                known = np.isfinite(effect) & np.isfinite(spread)
                moves = directions(*pairs[0])[known].any()
                if known.sum() >= _FEWEST_DRAWS and moves and np.ptp(effect[known]) > 0:
                    figures = _scaled(effect[known], log_prior[known], spread[known].std())
                    rows.append([kind, contrast.name, name, *figures])
    types = {name: str if k < 3 else float for k, name in enumerate(_COLUMNS)}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(types)


def _scaled(effect: np.ndarray, log_prior: np.ndarray, sd: float) -> list[float]:
    from scipy.special import softmax

    weaker, stronger = (softmax((power - 1) * log_prior) @ effect for power in POWERS)
    doublings = np.log2(POWERS[1] / POWERS[0])
    return [effect.mean(), weaker, stronger, (stronger - weaker) / doublings / sd]
