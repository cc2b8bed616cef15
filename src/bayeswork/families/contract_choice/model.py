"""The contract choice model in PyMC: a mixed logit over the grid of practices."""

import numpy as np

from bayeswork.families.contract_choice.observed import Observed
from bayeswork.families.logit.kernels.layout import pack
from bayeswork.families.logit.model import MixedLogit
from bayeswork.inference.parameters import Graph


def build_graph(observed: Observed, kept: np.ndarray | None = None) -> Graph:
    return build_logit(observed, kept).graph()


def build_logit(observed: Observed, kept: np.ndarray | None = None) -> MixedLogit:
    """The model of these physician-years. `kept` is the share of each physician that counts."""
    regimes = observed.regimes
    sets, choices = pack(regimes.choice_sets, regimes.choices, observed.covariates)
    weights = observed.people.fit_weight
    return MixedLogit(
        tastes=observed.tastes,
        design=observed.design,
        sets=sets,
        choices=choices,
        weights=weights if kept is None else weights * kept,
        stated=observed.priors,
        lkj_eta=observed.spec.utility.lkj_eta,
        sampling_design=observed.sampling_design,
    )
