"""What the report says about the simulations: notes, checks and budget lines."""

import numpy as np

from bayeswork.budgets.tax_parameters import TaxParameter
from bayeswork.core.formatting import decimals_for, figure, span
from bayeswork.core.records import BudgetLine, Check, Line, ScenarioRecord
from bayeswork.errors import counted
from bayeswork.families.job_choice.identification import compare_baselines
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import SETTING
from bayeswork.families.job_choice.scenarios import Reform, baseline, doubts
from bayeswork.families.job_choice.simulation import Simulated, Simulator
from bayeswork.families.labour import wording
from bayeswork.families.labour.outcomes import zeros_where_known

_FEW = 0.005  # of the sample


def baseline_check(simulator: Simulator) -> Check:
    """The assumption that says where the effects start from."""
    observed = simulator.observed
    unseen = np.sum((observed.level > 0) & np.isnan(observed.recorded_wage) & ~observed.is_unpaid)
    text = "Effects start from each person's recorded job, so today's figures are the data's."
    if not simulator.is_observed:
        text = (
            "Wages and jobs are drawn afresh from the model, so today's figures are its "
            "predictions and not the data's."
        )
    elif unseen:
        source = "the wage equation" if observed.spec.wages.mean else "wages.given"
        text += f" But for {counted(unseen, 'worker')} with no recorded wage, pay is from {source}."
    return Check(name="Where the effects start from", verdict="assumed", text=text)


def elasticity_checks(simulator: Simulator, rises: list[Simulated]) -> list[Check]:
    """The cautions on the elasticities. The first of `rises` is that of all wages."""
    checks = [
        Check(name=f"Elasticity to {rise.reform.description.lower()}", verdict="caution", text=note)
        for rise in rises
        for note in rise.notes
    ]
    if simulator.is_observed:
        checks.append(compare_baselines(simulator, rises[0]))
    return checks


def scenario_record(observed: Observed, reform: Reform) -> ScenarioRecord:
    """A reform's record, with the notes that need no simulation."""
    systems = observed.population.tax, reform.population.tax
    notes = wording.reform_notes(*systems, reform.scenario.tax, observed.spec.data)
    notes += doubts(observed, reform)
    given = reform.population.given_log_wages
    if given is not None and observed.spec.simulation.baseline == "observed":
        is_replaced = ~np.isclose(observed.own_log_wages(), observed.predicted_log_wage)
        is_changed = given != observed.predicted_log_wage
        count = (is_replaced & is_changed).any(axis=1).sum()
        if count:
            notes.append(
                f"For {counted(count, 'worker')}, data.wage differs from wages.given. Their wage "
                "changes in the same proportion as the given one, and so not to its new value."
            )
    return ScenarioRecord(
        name=reform.name,
        description=reform.description,
        definition=reform.definition(),
        notes=notes,
    )


def add_result(observed: Observed, record: ScenarioRecord, result: Simulated) -> None:
    """Add a simulation's notes, balancing tax parameter and budget line to its record."""
    record.notes = [*result.notes, *record.notes]
    shifts = result.shifts.values if result.shifts else zeros_where_known(result.rates)
    if np.isnan(shifts).all():  # no draw balances revenue
        return
    if result.reform.tax_parameter:
        settings = result.contrast.reformed[SETTING][:, 0]
        record.setting = _setting_sentence(observed, result.reform.tax_parameter, settings)
    today = baseline(observed)
    reform = result.reform.shifted(np.nanmean(shifts))
    rate = np.nanmean(result.rates)
    line = _budget_line(observed, reform, rate)
    if not np.allclose(line.y, _budget_line(observed, today, 0).y):
        record.budget = line
    more = _at_floor(observed, reform, rate) - _at_floor(observed, today, 0)
    if more > _FEW * len(observed.rows):
        record.notes.append(
            f"For {counted(more, 'more household')} some choice now leaves next to nothing "
            "above subsistence, so the result leans on utility.consumption_floor."
        )


def _setting_sentence(observed: Observed, parameter: TaxParameter, settings: np.ndarray) -> str:
    """A sentence on the value that balances revenue. `settings` has one for each draw."""
    values = settings[~np.isnan(settings)]
    unit = ""
    if parameter.is_rate:
        values = values * 100
        unit = "%" if parameter.is_single else " points"
    figures = [values.mean(), *np.quantile(values, observed.spec.report.tails)]
    shown = span(figures, decimals_for(*figures), signed=not parameter.is_single)
    verb = "becomes" if parameter.is_single else "must change by"
    return f"The {parameter.words} {verb} {shown.replace(' (', f'{unit} (')}. "


def welfare_note(simulator: Simulator) -> str:
    """The note that defines the welfare figures."""
    stated, line = simulator.observed.spec.welfare, simulator.welfare.line
    scale = "" if stated.equivalence == "1" else f" divided by {stated.equivalence}"
    source = "" if stated.poverty_line else ", 60% of today's median"
    return (
        "The gain is the lump sum that would be worth as much as the reform; its percentage is of "
        "net income. Deciles, poverty and the Gini coefficient are of household net "
        f"income{scale}, within this sample. The poverty line is "
        f"{figure(line, decimals_for(line))}{source}."
    )


def _at_floor(observed: Observed, reform: Reform, rate: float) -> int:
    """How many households have some choice that leaves them below the floor."""
    log_wages = observed.predicted_log_wage + np.log(reform.wages)
    net, taxed = reform.budget(reform.population.everywhere(log_wages))
    income = net - rate * taxed - observed.spec.utility.subsistence
    first_level = 1 if observed.population.all_work else 0
    is_low = income[:, :, first_level:] < observed.floor
    return int(is_low.any(axis=(1, 2)).sum())


def _typical_job(observed: Observed) -> tuple[int, float]:
    """The largest sector, and the median wage offer there."""
    sector = int(np.bincount(observed.sector[observed.level > 0]).argmax())
    return sector, float(np.exp(np.median(observed.predicted_log_wage[:, sector])))


def _budget_line(observed: Observed, reform: Reform, rate: float) -> Line:
    """Net income by hours, for a typical household in the typical job."""
    sector, wage = _typical_job(observed)
    top = observed.spec.jobs.hours[-1]
    hours = np.concatenate([[0, top / 1e4], np.linspace(0, top, 121)[1:]])
    names = np.where(hours > 0, observed.population.sectors[sector], "")
    household = reform.population.households.typical()
    net, taxed = reform.budget(
        household.at(np.array(0), hours, wage * np.median(reform.wages[:, sector]), names)
    )
    return Line(label=reform.name, x=hours.tolist(), y=(net - rate * taxed).tolist())


def todays_budget(observed: Observed) -> BudgetLine:
    """Today's budget line, with a note on whose it is."""
    population = observed.population
    line = _budget_line(observed, baseline(observed), 0)
    sector, wage = _typical_job(observed)
    where = f" in {population.sectors[sector]}" if population.sectors[sector] else ""
    note = (
        f"A made-up household with the sample's median incomes and number of children, and the "
        f"median wage offer{where}, {wage:,.2f} an hour. Taxes today: {population.tax.title}."
    )
    return BudgetLine(line=line.model_copy(update={"label": "Today"}), note=note)
