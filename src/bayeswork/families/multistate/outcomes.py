"""What is predicted."""

import numpy as np

from bayeswork.core.records import Outcome
from bayeswork.families.multistate.cohort import Cohort
from bayeswork.families.multistate.spec import DAYS_A_YEAR, UNITS_A_YEAR


def outcome_labels(cohort: Cohort) -> dict[str, Outcome]:
    observed, labels = cohort.observed, {}
    units, recurs = f"{observed.unit}s", observed.is_recurrent
    span, each = f"{cohort.horizon:,.10g} {units}", "a person" if recurs else "a spell"
    leads = observed.absence or observed.origins

    def add(name: str, label: str, headline: bool, phrase: str = "") -> None:
        labels[name] = Outcome(label=label, unit="number", headline=headline, phrase=phrase)

    if recurs and observed.absence:
        add("days_lost", "Days lost per person-year", True, "days lost per person-year")
    for k in observed.origins:
        name, leading = observed.states[k], k in leads
        if recurs:
            words = f"new spells of '{name}' per person-year"
            in_summary = leading and bool(observed.absence)
            add(f"spells[{name}]", _capital(words), leading, words if in_summary else "")
        words = f"{units} {each} in '{name}'" if recurs or observed.spec.data.state else units
        words = words if words != units else f"{units} a spell"
        in_summary = leading and not (recurs and observed.absence)
        add(
            f"time[{name}]",
            f"{_capital(words)}, within {span}",
            leading,
            words if in_summary else "",
        )
        add(f"total_time[{name}]", f"The same, added up over the sample: '{name}'", leading)
    for name in observed.states:
        label = f"In '{name}' after {span}" if observed.spec.data.to else f"After {span}: {name}"
        labels[f"share[{name}]"] = Outcome(label=label, unit="share", headline=not recurs)
    return labels


def outcomes(cohort: Cohort, means: np.ndarray, sizes: np.ndarray) -> dict[str, np.ndarray]:
    """Each outcome as draws x groups.

    `means` is draws x (time, entries, then shares at marks) x states x groups.
    """
    observed, (time, entries, *_, share) = cohort.observed, np.moveaxis(means, 0, 2)
    seen = time[observed.origins].sum(axis=0)
    found = {"days_lost": DAYS_A_YEAR * time[observed.absence].sum(axis=0) / seen}
    for k, name in enumerate(observed.states):
        found[f"spells[{name}]"] = UNITS_A_YEAR[observed.unit] * entries[k] / seen
        found[f"time[{name}]"], found[f"total_time[{name}]"] = time[k], time[k] * sizes
        found[f"share[{name}]"] = share[k]
    return {name: found[name] for name in outcome_labels(cohort)}


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
