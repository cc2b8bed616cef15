"""The parameters of a transition: their names, labels and order."""

from bayeswork.families.multistate.spec import Hazard
from bayeswork.inference.parameters import Parameter

# The blocks of parameters, as results name them.
HAZARD, BASELINE, RATIO = "hazard", "baseline", "baseline_ratio"
FRAILTY, PERSON = "frailty_variance", "person_variance"  # of workplaces' effects, and of people's
VARIANCES = (FRAILTY, PERSON)
MEAN_SPREAD = 0.5  # of the exponential prior on the standard deviation of effects and frailties


def hazard_parameters(
    prefix: str | None, settings: Hazard, terms: list[str], pieces: list[str]
) -> list[Parameter]:
    """One transition's parameters, in the order of its kernel's theta.

    `prefix` is the transition's name, or None for a lone event. `pieces` name the baseline's.
    """
    found = [parameter(prefix, HAZARD, term, f"log hazard ratio, {term}") for term in terms]
    if settings.baseline != "cox":
        if settings.clusters == "fixed":
            first, *others = pieces
            for piece in others:
                label = f"log baseline {piece}, against {first}"
                found.append(parameter(prefix, RATIO, piece, label))
        elif settings.clusters != "stratified":
            for piece in pieces:
                found.append(parameter(prefix, BASELINE, piece, f"log baseline {piece}"))
    if settings.clusters == "random":
        found.append(parameter(prefix, FRAILTY, "", "variance of workplace effects"))
    if settings.people == "random":
        found.append(parameter(prefix, PERSON, "", "variance of people's frailties"))
    return found


def parameter(prefix: str | None, block: str, term: str, words: str) -> Parameter:
    """The parameter `block[prefix: term]`, labelled with these words."""
    label = f"{prefix}: {words}" if prefix else words[:1].upper() + words[1:]
    full_term = ": ".join(part for part in (prefix, term) if part)
    return Parameter(block, full_term or None, label.strip(), positive=block in VARIANCES)
