"""Whether people in the fitted model want more income, on which every finding rests."""

import numpy as np

from bayeswork.core.records import Check

_NAME = "People prefer more income"
_MOST_WHO_DISLIKE, _NEGLIGIBLE = 0.1, 0.01  # shares of people
# The 5% quantile over the mean: 0.08 for a half-normal, and 0.15 once the peak of a normal
# that is cut at zero stands about 1.3 standard deviations clear of it.
_PILED_AT_ZERO = 0.15
_NO_TASTE = (
    "The data show no taste for income: its marginal utility cannot be told from zero, so they "
    "do not say how people respond to pay or taxes. That takes more variation in wages or taxes "
    "between people who are otherwise alike."
)


def income_check(
    dislikes: np.ndarray, marginal: np.ndarray, *, increasing: bool, remedy: str
) -> Check:
    """Fail, and withhold the findings, unless the fit shows that people want more income.

    Both arrays are by posterior draw: the weighted share of people whose marginal utility of
    income is negative in their own job, and the mean marginal utility. `increasing` says that
    the priors rule out a negative one. `remedy` is a sentence on what to change in the study.
    """
    share = float(np.mean(dislikes))
    lower, fifth, upper = np.quantile(marginal, [0.025, 0.05, 0.975])
    sign_is_unknown = share > _MOST_WHO_DISLIKE and lower <= 0 <= upper
    piles_at_zero = increasing and fifth < _PILED_AT_ZERO * np.mean(marginal)
    if sign_is_unknown or piles_at_zero:
        return Check(name=_NAME, verdict="failed", text=_NO_TASTE, withholds=True)
    if increasing and share < _NEGLIGIBLE:
        text = "Utility is made to rise with income, and the data keep its slope clear of zero."
        return Check(name=_NAME, verdict="passed", text=text)
    text = (
        f"In their own jobs, more income would lower utility for {share:.1%} of people (a "
        "negative marginal utility of income)."
    )
    if share < _NEGLIGIBLE:
        return Check(name=_NAME, verdict="passed", text=text)
    text = f"{text} Their responses make no economic sense. {remedy}"
    if share > _MOST_WHO_DISLIKE:
        return Check(name=_NAME, verdict="failed", text=text, withholds=True)
    return Check(name=_NAME, verdict="caution", text=text)
