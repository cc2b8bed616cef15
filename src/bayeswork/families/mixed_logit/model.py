"""The mixed logit in PyMC."""

import numpy as np

from bayeswork.families.logit.kernels.layout import pack
from bayeswork.families.logit.model import MixedLogit
from bayeswork.families.mixed_logit.observed import Observed
from bayeswork.inference.parameters import Graph


def build_graph(observed: Observed, kept: np.ndarray | None = None) -> Graph:
    return build_logit(observed, kept).graph()


def build_logit(observed: Observed, kept: np.ndarray | None = None) -> MixedLogit:
    """The model of these choices. `kept` is the share of each person that counts."""
    sets, choices = pack(observed.choice_sets, observed.choices(), observed.covariates)
    weights = observed.people.fit_weight
    return MixedLogit(
        tastes=observed.tastes,
        design=observed.design,
        sets=sets,
        choices=choices,
        weights=weights if kept is None else weights * kept,
        stated=observed.spec.priors,
        lkj_eta=observed.spec.utility.lkj_eta,
        sampling_design=observed.sampling_design,
    )
