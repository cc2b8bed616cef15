"""What the report says about the simulations: notes, assumptions and budget lines."""

import numpy as np

from bayeswork.core.records import BudgetLine, Check, Line
from bayeswork.families.couples.audit import is_below_floor, tax_data
from bayeswork.families.couples.observed import ObservedCouples
from bayeswork.families.couples.population import in_large_calls
from bayeswork.families.couples.scenarios import CoupleReform, baseline, doubts
from bayeswork.families.labour import wording
from bayeswork.families.labour.findings import starting_point


def baseline_check(observed: ObservedCouples) -> Check:
    """The assumption that says where the effects start from."""
    is_unseen = (observed.level > 0) & np.isnan(observed.recorded_log_wage) & ~observed.is_unpaid
    source = "the wage offers"
    return starting_point(observed.spec.simulation.baseline, int(is_unseen.sum()), source)


def holders(observed: ObservedCouples) -> dict[str, int]:
    """How many partners are at each level of hours, by its name."""
    return {
        f"{who}: {hours:g} hours" if level else f"{who}: not working": int(np.sum(held == level))
        for held, (who, own) in zip(observed.level.T, observed.spec.partners.items(), strict=True)
        for level, hours in enumerate(own.jobs.grid)
    }


def scenario_notes(observed: ObservedCouples, reform: CoupleReform) -> list[str]:
    """The notes on a reform that need no simulation."""
    systems = observed.population.tax, reform.population.tax
    notes = wording.reform_notes(*systems, reform.scenario.tax, tax_data(observed))
    notes += doubts(observed, reform)
    has_own = ~np.isclose(observed.own_log_wages, observed.predicted_log_wage)
    count = sum(
        np.sum(has_own[:, p] & (partner.given_log_wage != observed.predicted_log_wage[:, p]))
        for p, partner in enumerate(reform.population.partners)
        if partner.given_log_wage is not None and observed.spec.simulation.baseline == "observed"
    )
    return notes + wording.replaced_wage_notes(int(count))


def at_floor(observed: ObservedCouples, reform: CoupleReform, rate: float) -> int:
    """How many households have some choice that leaves them below the floor."""
    incomes = observed.usual_incomes
    if not reform.is_today:
        wages = np.exp(observed.predicted_log_wage) * reform.wages

        def price(part: slice) -> np.ndarray:
            households = reform.population.everywhere(observed.person[part], wages[part])
            net, taxed = reform.budget(households)
            return net - rate * taxed - observed.spec.utility.subsistence

        incomes = in_large_calls(price, incomes.shape)
    return int(is_below_floor(observed, incomes).any(axis=(1, 2)).sum())


def _typical_jobs(observed: ObservedCouples) -> tuple[np.ndarray, float]:
    """Each partner's median wage offer, and the second partner's usual hours."""
    wages = np.exp(np.median(observed.predicted_log_wage, axis=0))
    jobs, level = observed.population.partners[1].spec.jobs, observed.level[:, 1]
    return wages, jobs.grid[np.bincount(level[level > 0]).argmax()] if level.any() else jobs.usual


def budget_line(observed: ObservedCouples, reform: CoupleReform, rate: float) -> Line:
    """Net income by the first partner's hours, for a typical household."""
    wages, others_hours = _typical_jobs(observed)
    wages = wages * np.median(reform.wages, axis=0)
    hours = wording.charted_hours(observed.population.partners[0].spec.jobs.hours[-1])
    household = reform.population.households.typical().at(np.array(0), hours, wages[0])
    net, taxed = reform.budget(household.with_spouse(others_hours, wages[1]))
    return Line(label=reform.name, x=hours.tolist(), y=(net - rate * taxed).tolist())


def todays_budget(observed: ObservedCouples) -> BudgetLine:
    """Today's budget line, with a note on whose it is."""
    (first, second), (wages, hours) = observed.population.names, _typical_jobs(observed)
    note = (
        f"A made-up household with the sample's median incomes, number of children and wage "
        f"offers. The hours are those of the {first}, at {wages[0]:,.2f} an hour. The {second} "
        f"works {hours:,g} hours at {wages[1]:,.2f}. Taxes today: {observed.population.tax.title}."
    )
    line = budget_line(observed, baseline(observed), 0)
    return BudgetLine(line=line.model_copy(update={"label": "Today"}), note=note)
