"""All of each physician's practices and contracts, for cross-validation."""

from bayeswork.families.contract_choice.model import build_logit
from bayeswork.families.contract_choice.observed import Observed
from bayeswork.families.contract_choice.spec import PRACTICE
from bayeswork.inference.parameters import Values
from bayeswork.inference.scoring import Predictand, Scoring, digest


def scoring(observed: Observed, centre: Values) -> Scoring:
    """Each physician's log likelihood, with their tastes integrated out."""
    is_bound = observed.spec.choice.recording == "lower_bound" and observed.mixed.any()
    traits = {
        "grid": f"{len(observed.practices):,} practices",
        "recording": "only a lower bound on services" if is_bound else "recorded services",
    }
    remedies = {
        "grid": "A coarser grid is always easier to predict. Give both the same [grid].",
        "recording": 'A bound is no probability. Give both choice.recording = "thinning".',
    }
    levels = [observed.practices.values(observed.ranks, name) for name in PRACTICE]
    outcomes = digest(observed.person, observed.period, observed.mixed, *levels)
    target = Predictand("person", traits, remedies, outcomes)
    return build_logit(observed).scoring(target, observed.people.count, centre)
