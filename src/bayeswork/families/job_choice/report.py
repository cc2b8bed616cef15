"""What the report says about the simulations: notes, checks and budget lines."""

import numpy as np

from bayeswork.core.records import BudgetLine, Check, Line
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.scenarios import Reform, baseline, doubts
from bayeswork.families.labour import wording
from bayeswork.families.labour.findings import starting_point


def baseline_check(observed: Observed) -> Check:
    """The assumption that says where the effects start from."""
    unseen = np.sum((observed.level > 0) & np.isnan(observed.recorded_wage) & ~observed.is_unpaid)
    source = "the wage equation" if observed.spec.wages.mean else "wages.given"
    return starting_point(observed.spec.simulation.baseline, int(unseen), source)


def holders(observed: Observed) -> dict[str, int]:
    """How many people hold each job, by its name."""
    names = [
        "not working",
        *(
            f"{sector}: {hours:g} hours" if sector else f"{hours:g} hours"
            for sector in observed.population.sectors
            for hours in observed.spec.jobs.hours
        ),
    ]
    counts = np.bincount(observed.recorded_job, minlength=len(names))
    return dict(zip(names, counts.tolist(), strict=True))


def scenario_notes(observed: Observed, reform: Reform) -> list[str]:
    """The notes on a reform that need no simulation."""
    systems = observed.population.tax, reform.population.tax
    notes = wording.reform_notes(*systems, reform.scenario.tax, observed.spec.data)
    notes += doubts(observed, reform)
    given = reform.population.given_log_wages
    if given is not None and observed.spec.simulation.baseline == "observed":
        is_replaced = ~np.isclose(observed.own_log_wages(), observed.predicted_log_wage)
        is_changed = given != observed.predicted_log_wage
        notes += wording.replaced_wage_notes(int((is_replaced & is_changed).any(axis=1).sum()))
    return notes


def at_floor(observed: Observed, reform: Reform, rate: float) -> int:
    """How many households have some choice that leaves them below the floor."""
    log_wages = observed.predicted_log_wage + np.log(reform.wages)
    net, taxed = reform.budget(reform.population.everywhere(log_wages))
    income = net - rate * taxed - observed.spec.utility.subsistence
    first_level = 1 if observed.population.all_work else 0
    is_low = income[:, :, first_level:] < observed.floor
    return int(is_low.any(axis=(1, 2)).sum())


def _typical_job(observed: Observed) -> tuple[int, float]:
    """The largest sector, and the median wage offer there."""
    sector = int(np.bincount(observed.sector[observed.level > 0], minlength=1).argmax())
    return sector, float(np.exp(np.median(observed.predicted_log_wage[:, sector])))


def budget_line(observed: Observed, reform: Reform, rate: float) -> Line:
    """Net income by hours, for a typical household in the typical job."""
    sector, wage = _typical_job(observed)
    hours = wording.charted_hours(observed.spec.jobs.hours[-1])
    names = np.where(hours > 0, observed.population.sectors[sector], "")
    household = reform.population.households.typical()
    net, taxed = reform.budget(
        household.at(np.array(0), hours, wage * np.median(reform.wages[:, sector]), names)
    )
    return Line(label=reform.name, x=hours.tolist(), y=(net - rate * taxed).tolist())


def todays_budget(observed: Observed) -> BudgetLine:
    """Today's budget line, with a note on whose it is."""
    population = observed.population
    line = budget_line(observed, baseline(observed), 0)
    sector, wage = _typical_job(observed)
    where = f" in {population.sectors[sector]}" if population.sectors[sector] else ""
    note = (
        f"A made-up household with the sample's median incomes and number of children, and the "
        f"median wage offer{where}, {wage:,.2f} an hour. Taxes today: {population.tax.title}."
    )
    return BudgetLine(line=line.model_copy(update={"label": "Today"}), note=note)
