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
            (c.name, outcome, group): np.array(
                [
                    of[outcome][:, k]
                    for of in (c.baseline, c.reformed, c.own.baseline, c.own.reformed)
                ]
            )
            for c in own
            for outcome in c.reformed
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
    """`pair` is the baseline and the reform with sampling error, and then without."""
    solved = ~np.isnan(pair[[1, 3]]).any(axis=0)
    if not solved.any():
        return [pair[0].mean(), *[np.nan] * 7]
    (baseline, reformed, *own), weights = (
        pair[:, solved],
        None if weights is None else weights[solved],
    )
    method = "linear" if weights is None else "inverted_cdf"
    found = [np.average(own[0], weights=weights)]
    for values, central in zip(changes(baseline, reformed), changes(*own), strict=True):
        ends = np.quantile(values, tails, weights=weights, method=method)  # type: ignore[call-overload]
        found += [np.average(central, weights=weights), *ends]
    rises = directions(baseline, reformed) > 0
    return [*found, np.average(rises, weights=weights)]
