"""What each partner's wage elasticities rest on, and tests of that."""

import numpy as np

from bayeswork.core.records import Check
from bayeswork.families.couples.kernels.likelihood import log_likelihood
from bayeswork.families.couples.likelihood_data import KernelData, fit_weights
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.parameters import TIES, ties
from bayeswork.families.labour import identification


def assumptions(observed: ObservedCouples, theta: np.ndarray) -> list[Check]:
    """What the findings assume, and tests of it. `theta` is a central posterior draw."""
    spec, checks = observed.spec, []
    others = [spec.utility.consumption]
    for own in spec.partners.values():
        others += [own.utility.leisure, str(own.opportunities.jobs)]
    p_values = tie_p_values(observed, theta)
    for partner in observed.population.partners:
        wages = partner.spec.wages
        found = [identification.method_check(wages, misreports=partner.spec.misreports)]
        if wages.mean:
            found.append(identification.exclusions(observed.rows, spec.report, wages, [""], others))
        if partner.name in p_values:
            found.append(identification.tie_check(p_values[partner.name]))
        if partner.all_work:
            text = "The sample has workers only, so the effects leave out stopping work."
            found.append(Check(name="Everyone works", verdict="assumed", text=text))
        checks += [of_partner(check, partner.name) for check in found]
    return checks


def of_partner(check: Check, who: str) -> Check:
    """The same check, with the name of whom it is about."""
    words = {"name": f"{check.name} ({who})", "brief": check.brief and f"{check.brief} ({who})"}
    if check.verdict == "caution":  # a terminal shows the text alone
        words["text"] = f"For the {who}: {check.text}"
    return check.model_copy(update=words)


def tie_p_values(observed: ObservedCouples, theta: np.ndarray) -> dict[str, float]:
    """By partner whose fit assumes no tie, the p-value of a score test of that."""
    tested = {
        partner.name: [TIES[term] + p for term in ties(partner)]
        for p, partner in enumerate(observed.population.partners)
        if partner.spec.wages.is_joint and not partner.spec.wages.is_correlated
    }
    if not tested:
        return {}
    slots, weights = observed.structure.slots, fit_weights(observed)
    values = {name: theta[slot] for name, slot in slots.items()}
    tables = KernelData(observed, observed.fitted_log_wage)(values, 0)

    def p_value(ties: list[int]) -> float:
        free = [slots[parameter.name] for parameter in observed.parameters] + ties

        def pointwise(entries: np.ndarray) -> np.ndarray:
            moved = theta.copy()
            moved[free] = entries
            return log_likelihood(moved, weights, *tables)[2]

        every = np.ones(len(free), dtype=bool)
        return identification.score_test(pointwise, theta[free], every, len(ties), weights[0])

    return {name: p_value(own) for name, own in tested.items()}
