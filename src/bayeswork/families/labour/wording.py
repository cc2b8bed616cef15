"""Notes, checks and descriptions that the labour supply models share."""

from collections.abc import Iterable, Mapping

import numpy as np

from bayeswork.budgets.choice import NEUTRAL, NO_TAX, TaxChoice
from bayeswork.budgets.engines.system import engine_notes
from bayeswork.budgets.households import Households
from bayeswork.budgets.systems import TaxSystem
from bayeswork.errors import counted, listing
from bayeswork.families.labour.hours import LabourData

FIRST_STEP_KEPT = "The wage equations of the first step are not fitted again without each person."


def weight_note(weights: np.ndarray, counts: np.ndarray) -> str:
    """A note on the weights' sum and unevenness. `counts` is the people behind each weight."""
    total = counts @ weights
    return (
        f"Weights sum to {total:,.0f}. The fit scales them to the sample size; their unevenness "
        f"leaves the information of about {total**2 / (counts @ weights**2):,.0f} people."
    )


def income_notes(households: Households, data: LabourData, row: str) -> list[str]:
    """Notes on incomes that are negative or not used. `row` says what a row is."""
    fixed, notes = households.fixed, []
    incomes = [name for name in data.household if name != "children"]
    for name in incomes:
        if negative := np.sum(fixed[name] < 0):
            notes.append(f"data.{name} is negative for {counted(negative, row)}: kept.")
    return notes + [
        f"The data have a column '{name}', but data.{name} is not set: it counts as 0."
        for name in fixed
        if name not in data.household and households.rows.has(name)
    ]


def tax_notes(tax: TaxSystem, data: LabourData) -> list[str]:
    """Notes on what a tax system assumes, and where it and the study's [data] do not match."""
    return tax.notes(data.household)


def reform_notes(
    before: TaxSystem, after: TaxSystem, choice: TaxChoice, data: LabourData
) -> list[str]:
    """Notes on a reform's tax system, less those that today's has too."""
    known = [note.replace(before.title, after.title) for note in tax_notes(before, data)]
    notes = [note for note in tax_notes(after, data) if note not in known]
    dropped = _dropped_rules(before, after)
    if dropped and choice.system not in (None, NO_TAX):
        notes.append(
            f"{after.title} replaces today's system whole, so {listing(dropped)} no longer apply."
        )
    return notes + engine_notes(before, after)


def floor_notes(low: np.ndarray, chosen: np.ndarray, floor: float, row: str) -> list[str]:
    """A note on incomes below the floor, if there are any.

    By row, `low` is whether any choice is below it, and `chosen` whether the one made is.
    """
    if not low.any():
        return []
    rounded = f"{float(f'{floor:.2g}'):,g}"  # it may be one household's income
    return [
        f"For {counted(low.sum(), row)}, some choice leaves net income below subsistence or less "
        f"than about {rounded} above it ({chosen.sum():,} made such a choice). Utility counts it "
        "as that much above; if this is many, see whether the findings move with "
        "utility.consumption_floor."
    ]


def replaced_wage_notes(count: int) -> list[str]:
    """A note on so many workers whose given wage a scenario changes, but who have their own."""
    if not count:
        return []
    return [
        f"For {counted(count, 'worker')}, data.wage differs from wages.given. Their wage "
        "changes in the same proportion as the given one, and so not to its new value."
    ]


def factors(what: str, stated: float | Mapping[str, float], link: str = "in {}") -> list[str]:
    """A phrase for each factor other than 1, such as "wages rise by 5%"."""
    table = stated if isinstance(stated, Mapping) else {"": stated}
    return [
        f"{what}{f' {link.format(place)}' if place else ''} {'rise' if factor > 1 else 'fall'} by "
        f"{100 * abs(factor - 1):.6g}%"
        for place, factor in table.items()
        if factor != 1
    ]


def taxes(changes: Iterable[tuple[TaxSystem, TaxSystem]], flat: float | str | None) -> list[str]:
    """Phrases for changes of tax system, each as (before, after), and for a flat tax."""
    changed = [(before, after) for before, after in changes if after is not before]
    parts = []
    if changed:
        titles = listing(dict.fromkeys(after.title for _, after in changed))
        dropped = dict.fromkeys(rule for change in changed for rule in _dropped_rules(*change))
        without = f", without {listing(dropped)}" if dropped else ""
        parts.append(f"the tax system is {titles}{without}")
    if flat is not None:
        rate = "the rate that keeps revenue unchanged" if flat == NEUTRAL else f"{flat:.1%}"
        parts.append(f"a flat tax at {rate} replaces the taxes on earnings")
    return parts


def charted_hours(most: float) -> np.ndarray:
    """The hours along a budget line. The second is just above 0, to show any jump there."""
    return np.concatenate([[0, most / 1e4], np.linspace(0, most, 121)[1:]])


def sentence(parts: list[str]) -> str:
    text = "; ".join(parts) or "nothing changes"
    return text[0].upper() + text[1:]


def _dropped_rules(before: TaxSystem, after: TaxSystem) -> list[str]:
    if after.reads_any_column:  # a function, whose rules are unknown
        return []
    return [rule for rule in before.rules if rule not in after.rules]
