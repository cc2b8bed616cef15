"""What the intervals allow for in the way that the sample was drawn, in plain words."""

from collections.abc import Sequence

import pandas as pd

from bayeswork.core.records import Check
from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.errors import listing
from bayeswork.inference.parameters import SPREAD, Parameter

_FEW = 30  # degrees of freedom
_TOO_GOOD, _NOISY = 0.25, 1.5  # design effects


def design_checks(design: SamplingDesign, effects: pd.DataFrame | None) -> list[Check]:
    """`effects` is an `Adjustment`'s table, with words for the parameters."""
    text = (
        "The rows are taken as the whole population, so effects have no sampling error."
        if design.is_census
        else "Effects are for the population that the sample stands for, so their intervals "
        f"include the error of sampling {design.in_words()}. If the rows are everyone, set "
        "data.census = true."
    )
    checks = [Check(name="What the sample stands for", verdict="assumed", text=text)]
    if design.adjusts and effects is not None:
        checks += _design_effects(design, effects.set_index("parameter")["design_effect"])
    if (design.adjusts or design.resamples) and design.freedom < _FEW:
        text = (
            f"The sample has only {design.in_words()}, which says little of how samples vary. "
            "Intervals are widened for that, as in Student's t, but they are rough."
        )
        checks.append(Check(name="There are enough sampled units", verdict="caution", text=text))
    return checks


def pooling_checks(effects: pd.DataFrame | None, parameters: Sequence[Parameter]) -> list[Check]:
    """The spread between pooled levels is estimated as if people had been sampled one by one."""
    spreads = [p.name for p in parameters if p.block.endswith(SPREAD)]
    if not spreads or effects is None or effects["design_effect"].median() < _NOISY:
        return []
    text = (
        f"With a median design effect of {effects['design_effect'].median():.1f}, "
        f"{listing(spreads)} takes some sampling noise for differences between levels. It is "
        "likely too high, and the levels are pooled too little."
    )
    return [Check(name="Pooling allows for the design", verdict="caution", text=text)]


def _design_effects(design: SamplingDesign, effects: pd.Series) -> list[Check]:
    causes = {
        "unequal weights": design.is_weighted,
        "the survey's design": design.is_stated,
        "repeated spells of the same people": design.has_repeats,
    }
    reasons = " and ".join(cause for cause, holds in causes.items() if holds)
    text = (
        f"The draws are adjusted by {design.unit}, for {reasons}. "
        "The design effect, the factor on an estimate's variance, is "
        f"{effects.median():.2f} at the median and at most {effects.max():.2f}, for "
        f"{effects.idxmax()}."
    )
    checks = [Check(name="The intervals allow for the design", verdict="assumed", text=text)]
    if len(small := effects[effects < _TOO_GOOD]):
        text = (
            f"The design effect is under {_TOO_GOOD} for {listing(small.index)}. If such a term "
            f"sets apart only a few of the {design.in_words()}, its error cannot be measured and "
            "its interval is far too narrow: merge it with another category, or remove it."
        )
        checks.append(Check(name="No term rests on a few units", verdict="caution", text=text))
    return checks
