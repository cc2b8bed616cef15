"""Priors for wage equations that are fitted together with the choices."""

from collections.abc import Sequence

import numpy as np
import pymc as pm

from bayeswork.data.formulas import Design
from bayeswork.families.labour import offers
from bayeswork.families.labour.utility_graph import SLOPE_SD, add_indices, as_sampled
from bayeswork.inference.priors import Priors, Tensor, held


def add_wages(
    priors: Priors, designs: Sequence[Design], usual: Sequence[float]
) -> dict[str, Tensor]:
    """The blocks of the wage equations. `usual` has a mean log wage for each design."""
    return {
        "wage": add_indices(priors, "wage", designs, [held(own) for own in usual], 2.0, 1.0),
        "wage_sd": as_sampled(priors.block("wage_sd", 1.0, np.log(0.5), pm.LogNormal)),
    }


def add_wage_errors(priors: Priors) -> dict[str, Tensor]:
    """Any blocks of the errors' shape, of their tie to tastes, and of errors in hours."""
    defaults = {
        offers.SKEW: (offers.SKEW_PRIOR_SD, 0.0, pm.Normal),
        offers.TAILS: (offers.LOG_TAILS_PRIOR_SD, 0.0, pm.LogNormal),
        offers.TIE: (SLOPE_SD, 0.0, pm.Normal),
        offers.HOURS_ERROR: (0.5, np.log(0.2), pm.LogNormal),
    }
    present = {parameter.block for parameter in priors.parameters}
    return {
        name: as_sampled(priors.block(name, *prior))
        for name, prior in defaults.items()
        if name in present
    }
