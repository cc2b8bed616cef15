"""Whether the estimated utility rises with income, at the practices seen."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeswork.core.records import Check
from bayeswork.families.contract_choice.observed import Observed
from bayeswork.families.labour.income_taste import income_check


def taste_for_income(observed: Observed, draws: pd.DataFrame) -> Check:
    """The check that utility rises with income, over all physician-years."""
    utility = observed.spec.utility
    remedy = "Look for errors in the terms of the contracts, or set utility.increasing = true"
    remedy += ' and remove "income" from utility.random.' if "income" in utility.random else "."
    positive, mean = marginal_utility(observed, draws)
    return income_check(1 - positive, mean, increasing=utility.increasing, remedy=remedy)


def marginal_utility(observed: Observed, draws: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The share of physician-years with a positive marginal utility of income, and its mean.

    Each has a value for each draw.
    """
    tastes, point = observed.tastes, observed.regimes.point
    seen = np.arange(len(point)), point
    income = np.where(observed.mixed, observed.mixed_income[seen], observed.fee_income[seen])
    derivatives = observed.utility.derivatives_in_income(point, income)
    weight = observed.people.weight[observed.person]
    no_shifts = np.zeros((1, 1, len(tastes.random)))
    shares, means = [], []
    for values in draws.to_dict("records"):
        mean_tastes = tastes.at(values, observed.covariates, no_shifts)[:, 0]
        mean = (mean_tastes * derivatives).sum(axis=1)
        sd = max(values.get("taste_sd[income]", 0), 1e-100)
        shares.append(np.average(ndtr(mean / sd), weights=weight))
        means.append(np.average(mean, weights=weight))
    return np.array(shares), np.array(means)
