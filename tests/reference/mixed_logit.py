"""A mixed logit with six normal tastes, fitted by xlogit. README.md says how to run this."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
from samples import BRANDS, KETCHUP_TERMS, ketchup
from scipy.special import log_softmax, logsumexp
from scipy.stats import qmc
from xlogit import MixedLogit


def fit(offers, draws, start=None):
    model = MixedLogit()
    model.fit(
        X=offers[KETCHUP_TERMS],
        y=offers["chosen"],
        varnames=KETCHUP_TERMS,
        alts=offers["brand"],
        ids=offers["purchase"],
        panels=offers["id"],
        randvars=dict.fromkeys(KETCHUP_TERMS, "n"),
        n_draws=draws,
        batch_size=min(draws, 500),
        init_coeff=start,
        verbose=0,
    )
    return model


def log_likelihood(offers, means, deviations, points=2**16):
    """With far more points than the fit has, since few draws bias the log likelihood down."""
    total = 0.0
    for household, rows in offers.groupby("id"):
        normal = qmc.MultivariateNormalQMC(np.zeros(len(means)), seed=household).random(points)
        utility = rows[KETCHUP_TERMS].to_numpy() @ (means + deviations * normal).T
        log_chance = log_softmax(utility.reshape(-1, len(BRANDS), points), axis=1)
        of_choices = log_chance.reshape(-1, points)[rows["chosen"] == 1].sum(axis=0)
        total += logsumexp(of_choices) - np.log(points)
    return total


if __name__ == "__main__":
    offers = ketchup()
    model = fit(offers, 3000, start=fit(offers, 200).coeff_)
    assert model.convergence
    means, deviations = np.split(model.coeff_, 2)
    names = model.coeff_names.tolist()
    figures = {
        "coef": dict(zip(names, [*means, *np.abs(deviations)], strict=True)),
        "se": dict(zip(names, model.stderr, strict=True)),  # from the outer product of scores
        "loglik": log_likelihood(offers, means, deviations),
    }
    text = json.dumps({"made_with": f"xlogit {version('xlogit')}", "ketchup": figures}, indent=2)
    Path(__file__).with_suffix(".json").write_text(text + "\n")
