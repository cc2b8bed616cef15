"""What the wage elasticities rest on, and tests of that."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from bayeswork.core.records import Check
from bayeswork.core.spec import Reporting
from bayeswork.data.formulas import Formula
from bayeswork.data.glossary import Glossary
from bayeswork.data.rows import Rows
from bayeswork.errors import listing
from bayeswork.families.labour.offers import JobWages
from bayeswork.families.labour.outcomes import BEHAVIOURAL
from bayeswork.families.labour.simulation import LabourSimulator, Simulated
from bayeswork.policy.effects import changes

_LEVEL, _STEP = 0.01, 1e-6
RESPONSES = ["participation", "hours", "hours_if_working"]
_APART, _NOTICEABLE = 1.3, 0.05  # as a ratio of two elasticities, and as their difference
_METHODS = {
    "correlated": "What the wage equation leaves unexplained may go with a taste for work{}.",
    "joint": "Wages and choices are fitted together. Each observed wage is taken at face value, "
    "and as unrelated to tastes.",
    "two_step": "The wage equations were fitted first, and the intervals carry their uncertainty. "
    "The choices do not inform them in turn, so the method is approximate. Compare with fit = "
    '"correlated".',
    "given": "Wage offers are taken as given, so the intervals leave out any error in them.",
}


def method_check(wages: JobWages, *, misreports: bool) -> Check:
    """The assumption that says how wages are treated."""
    hours = ", and reported hours may be wrong" if misreports else ""
    text = _METHODS[wages.fit if wages.mean else "given"].format(hours)
    return Check(name="How wages are treated", verdict="assumed", text=text)


def exclusions(
    rows: Rows, report: Reporting, wages: JobWages, sectors: list[str], others: list[str]
) -> Check:
    """The check that names what is in the wage equations but in none of the `others` formulas."""

    def columns(formulas: list[str]) -> set[str]:
        return rows.names(*(text for formula in formulas for text in Formula(formula, "").texts))

    in_wages = rows.names(*(text for f in wages.formulas(sectors) for text in f.texts))
    glossary = Glossary.of(rows, report.labels)
    name = "What identifies the wage elasticity"
    instruments = [glossary.term(column) for column in sorted(in_wages - columns(others))]
    takes_residual = wages.is_joint and not wages.is_correlated
    if instruments:
        residual = ", on the unexplained part of wages," if takes_residual else ""
        text = (
            f"The wage elasticities rest on the budget's shape{residual} and on the assumption "
            f"that these shift wages but not tastes or job openings: {listing(instruments, 20)}. "
            "Add one to utility.leisure to see how much that matters."
        )
        return Check(name=name, verdict="assumed", text=text)
    text = "No variable shifts wages without also shifting tastes or job openings, so the wage "
    if takes_residual:
        text += "elasticities rest on the budget's shape and the unexplained part of wages."
        return Check(name=name, verdict="assumed", text=text)
    text += "elasticities rest on functional form and taxes alone. Add one to wages.mean."
    brief = "no variable shifts wages alone"
    return Check(name=name, verdict="caution", text=text, touches=RESPONSES, brief=brief)


def score_test(
    pointwise: Callable[[np.ndarray], np.ndarray],
    theta: np.ndarray,
    is_free: np.ndarray,
    tested: int,
    weights: np.ndarray,
) -> float:
    """The p-value of Neyman's C(alpha) test of the last `tested` free entries of theta.

    `pointwise` gives the log likelihood's terms, parts x people.
    """
    steps = _STEP * np.eye(len(theta))[is_free]
    scores = np.column_stack(  # people x parameters, up to a factor
        [(pointwise(theta + step) - pointwise(theta - step)).sum(axis=0) for step in steps]
    )
    root = np.sqrt(weights)[:, None]
    scores *= root / (np.linalg.norm(scores, axis=0) + 1e-300)
    nuisance, own = np.split(scores, [-tested], axis=1)
    efficient = root * (own - nuisance @ np.linalg.lstsq(nuisance, own)[0])
    # The statistic is the explained sum of squares from regressing ones on the efficient scores.
    explained = efficient @ np.linalg.lstsq(efficient, np.ones(len(efficient)))[0]
    return float(chdtrc(tested, explained.sum()))


def tie_check(p_value: float) -> Check:
    name = "Wages are unrelated to tastes"
    shown = f"score test, p {'< 0.001' if p_value < 0.001 else f'= {p_value:.2g}'}"
    if p_value >= _LEVEL:
        text = f"The unexplained part of wages shows no tie to the taste for work ({shown})."
        return Check(name=name, verdict="passed", text=text)
    text = (
        "The unexplained part of wages is tied to hours in a way that pay cannot explain "
        f"({shown}), through tastes or errors in hours. That biases the wage elasticities. Set "
        'wages.fit = "correlated".'
    )
    brief = "wages seem tied to tastes"
    return Check(name=name, verdict="caution", text=text, touches=RESPONSES, brief=brief)


def compare_baselines(simulator: LabourSimulator, rise: Simulated, wages: list[JobWages]) -> Check:
    """The check that the wage elasticities are alike from observed and from predicted jobs.

    People in jobs that the model thinks very unlikely are all too ready to leave them.
    """
    name = "Both baselines give like responses"
    either = simulator.by_either_baseline(rise.reform)
    touched = {
        "hours": RESPONSES,
        "earnings": ["earnings", "net_income", "tax_revenue", BEHAVIOURAL],
    }
    of_partners = [outcome for outcome in either[0].reformed if outcome.startswith("hours[")]
    for outcome, touches in (touched | dict.fromkeys(of_partners, RESPONSES)).items():
        seen, drawn = (changes(c.baseline[outcome], c.reformed[outcome])[1][0, 0] for c in either)
        if outcome == "earnings":  # they rise by one percent before anyone responds
            seen, drawn = seen - 1, drawn - 1
        low, high = sorted(map(abs, (seen, drawn)))
        if high > _APART * low and high - low > _NOTICEABLE:
            what = "earnings, beyond the rise itself," if outcome == "earnings" else outcome
            remedy = ""
            if any(own.mean and not own.is_correlated for own in wages):
                remedy = ', try wages.fit = "correlated"'
            text = (
                f"At a typical draw, the wage elasticity of {what} is {seen:.2f} from people's own "
                f"wages and jobs, and {drawn:.2f} from predicted ones. In a true model the two "
                f"agree. Look for extreme wages{remedy}, or compare with simulation.baseline = "
                '"predicted".'
            )
            brief = "the response depends on the baseline"
            return Check(name=name, verdict="caution", text=text, touches=touches, brief=brief)
    text = "Hours and earnings respond to wages about alike from observed and from predicted jobs."
    return Check(name=name, verdict="passed", text=text)
