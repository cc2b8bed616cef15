"""All of each person's choices, for cross-validation."""

import numpy as np

from bayeswork.families.mixed_logit.model import build_logit
from bayeswork.families.mixed_logit.observed import Observed
from bayeswork.inference.parameters import Values
from bayeswork.inference.scoring import Predictand, Scoring, digest


def scoring(observed: Observed, centre: Values) -> Scoring:
    """Each person's log likelihood, with their tastes integrated out."""
    situations = observed.situations
    chosen = situations.in_order(situations.chosen)
    labels = np.array(situations.labels, dtype=object)[situations.alternative[chosen]]
    outcomes = digest(situations.person, situations.situation[chosen], labels)
    target = Predictand("person", {}, {}, outcomes)
    return build_logit(observed).scoring(target, observed.people.count, centre)
