"""Summaries of the moves that parameters predict over the time at risk in the data."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.parameters import BASELINE, HAZARD
from bayeswork.families.multistate.transitions import Transition
from bayeswork.policy.priors import Statistic

_MOST_ROWS, _MOST_TERMS = 50_000, 2


def statistics(observed: Observed, draws: pd.DataFrame) -> list[Statistic]:
    return [found for t in observed.transitions for found in _of_transition(t, draws)]


def _of_transition(t: Transition, draws: pd.DataFrame) -> list[Statistic]:
    """The number of moves, and the mean of the first covariates among those who move.

    A Cox or within-workplace baseline has no prior, so it has no number of moves.
    """
    some = slice(None, None, -(-len(t.rows) // _MOST_ROWS))
    x, weight = t.x[:, some] + t.centre[:, None], t.weight[some]
    weight = weight * t.weight.sum() / weight.sum()
    index = draws[[t.named(HAZARD, term) for term in t.terms]].to_numpy() @ x
    exposure, found = (t.stop - t.start)[some], []
    if not t.is_cox and not t.is_within:
        edges = np.append(t.edges, np.inf)[:, None]
        spent = np.diff(np.clip(edges, t.start[some], t.stop[some]), axis=0)
        rates = np.exp(draws[[t.named(BASELINE, piece) for piece in t.pieces]].to_numpy())
        exposure = rates @ spent
        expected = (np.exp(index) * exposure) @ weight
        found.append(Statistic(f"Number of moves: {t.name}", t.weight @ t.event, expected))
    means = softmax(index + np.log(exposure * weight), axis=1) @ x[:_MOST_TERMS].T
    seen = np.average(t.x, axis=1, weights=t.weight * t.event) + t.centre if t.terms else []
    return found + [
        Statistic(f"Mean among those who move ({t.name}): {term}", value, expected)
        for term, value, expected in zip(t.terms, seen, means.T, strict=False)
    ]
