"""The effects of the same reforms under several models, and under a mixture of them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayeswork.policy.effects import EFFECT_COLUMNS, Contrast, changes, directions

STACKED = "stacked"
_COLUMNS = ["model", *EFFECT_COLUMNS, "chance_of_rise"]


def side_by_side(
    contrasts: Mapping[str, Sequence[Contrast]], weights: Mapping[str, float], interval: float
) -> pd.DataFrame:
    """For what every model has. A draw of the mixture is a model's draw, by the models' weights."""
    pairs = {
        model: {
            (c.name, outcome, group): np.array([c.baseline[outcome][:, k], reformed[:, k]])
            for c in own
            for outcome, reformed in c.reformed.items()
            for k, group in enumerate(c.groups)
        }
        for model, own in contrasts.items()
    }
    rows, tails = [], [(1 - interval) / 2, (1 + interval) / 2]
    for key in next(iter(pairs.values())):
        if all(key in own for own in pairs.values()):
            draws = {model: own[key] for model, own in pairs.items()}
            rows += [[model, *key, *_figures(pair, None, tails)] for model, pair in draws.items()]
            shares = [np.full(d.shape[1], weights[m] / d.shape[1]) for m, d in draws.items()]
            pooled = np.hstack(list(draws.values()))
            rows.append([STACKED, *key, *_figures(pooled, np.concatenate(shares), tails)])
    types = {name: str if k < 4 else float for k, name in enumerate(_COLUMNS)}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(types)


def _figures(pair: np.ndarray, weights: np.ndarray | None, tails: list[float]) -> list[float]:
    solved = ~np.isnan(pair[1])
    if not solved.any():
        return [pair[0].mean(), *[np.nan] * 7]
    (baseline, reformed), weights = pair[:, solved], None if weights is None else weights[solved]
    method = "linear" if weights is None else "inverted_cdf"
    found = [np.average(baseline, weights=weights)]
    for values in changes(baseline, reformed):
        ends = np.quantile(values, tails, weights=weights, method=method)  # type: ignore[call-overload]
        found += [np.average(values, weights=weights), *ends]
    rises = directions(baseline, reformed) > 0
    return [*found, np.average(rises, weights=weights)]
