"""Whether another seed would give the same headlines."""

from collections.abc import Mapping

import pandas as pd

from bayeswork.core.records import Check, SimulationRecord, leading_outcomes
from bayeswork.policy.groups import ALL

_MOST = 0.03  # of an interval's width: at 95%, what about 70 independent draws give
_ROUNDING = 1e-6  # of the baseline; a narrower interval is only the tolerance of a solver


def assess(simulation: SimulationRecord, tables: Mapping[str, pd.DataFrame]) -> list[Check]:
    """Nothing where no headline has an error, as in runs that were saved without them."""
    outcomes = simulation.outcomes
    leading = leading_outcomes(outcomes)

    def headlines(name: str, error: str) -> pd.DataFrame:
        table = tables.get(name)
        if table is None or error not in table:
            return pd.DataFrame()
        is_headline = (table["group"] == ALL) & table["outcome"].isin(leading)
        return table[is_headline & table[error].notna()]

    shares = {}
    for row in headlines("effects", "change_mcse").itertuples():
        if (width := row.change_upper - row.change_lower) > _ROUNDING * max(abs(row.baseline), 1):
            shares[f"'{row.scenario}: {outcomes[row.outcome].label}'"] = row.change_mcse / width
    for row in headlines("elasticities", "mcse").itertuples():
        if (width := row.upper - row.lower) > 100 * _ROUNDING:
            cause = (simulation.cause_words | simulation.causes).get(row.cause, row.cause)
            label = f"Elasticity to {cause[:1].lower()}{cause[1:]}: {outcomes[row.outcome].label}"
            shares[f"'{label}'"] = row.mcse / width
    if not shares:
        return []
    name, worst = "Another seed would give the same findings", max(shares, key=shares.__getitem__)
    if shares[worst] <= _MOST:
        text = (
            f"The Monte Carlo error of a headline is at most {shares[worst]:.1%} of the width of "
            f"its interval; up to {_MOST:.0%} is accepted."
        )
        return [Check(name=name, verdict="passed", text=text)]
    text = (
        f"The Monte Carlo error of {worst} is {shares[worst]:.1%} of the width of its interval, "
        "so another seed would move it visibly. Raise report.draws, and sampler.draws if those "
        "are too few."
    )
    return [Check(name=name, verdict="caution", text=text)]
