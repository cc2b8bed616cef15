"""Simulations, and the exhibits that go with them."""

import numpy as np
import pandas as pd

from bayeswork import progress
from bayeswork.errors import counted
from bayeswork.exhibits import Budget, Calibration, Check, Evidence, Line, ScenarioRecord, Table
from bayeswork.families.job_choice.observed import Observed
from bayeswork.families.job_choice.outcomes import Means, outcome_labels
from bayeswork.families.job_choice.reforms import Reform, baseline, plan_elasticities
from bayeswork.families.job_choice.simulation import Simulated, Simulator
from bayeswork.labour import wording
from bayeswork.protocol import Findings

_FEW = 0.005  # of the sample


def find(observed: Observed, draws: pd.DataFrame, reforms: list[Reform], assess: bool) -> Findings:
    causes = plan_elasticities(observed) if assess else []
    results: dict[int, Simulated] = {}
    with progress.bar("Simulating", len(causes) + len(reforms)) as update:
        for result in Simulator(observed, draws).run([*causes, *reforms]):
            results[id(result.reform)] = result
            update(len(results))
    rises, changes = ([results[id(reform)] for reform in kind] for kind in (causes, reforms))
    evidence = Evidence(
        draws=len(draws),
        outcomes=outcome_labels(observed.population),
        causes={cause.name: cause.description for cause in causes},
        scenarios=[_record(observed, result) for result in changes],
    )
    if assess:
        base = rises[0].baseline
        evidence.budget = _budget(observed)
        evidence.calibration = _calibration(observed, base)
        evidence.tables = [_aggregates(observed, rises[0])]
        evidence.checks = [
            wording.likes_income(
                float(base.dislikes_income[:, 0].mean()),
                "the choices the model predicts",
                "two-step wages or another form of utility",
            ),
            *_assumptions(observed),
        ]
        evidence.checks += [
            Check(
                name=f"Elasticity to {rise.reform.description.lower()}",
                verdict="caution",
                text=note,
            )
            for rise in rises
            for note in rise.notes
        ]
    return Findings([r.contrast for r in changes], [r.contrast for r in rises], evidence)


def _record(observed: Observed, result: Simulated) -> ScenarioRecord:
    reform, solved = result.reform, result.rates[~np.isnan(result.rates)]
    systems = observed.population.tax, reform.population.tax
    record = ScenarioRecord(
        name=reform.name,
        description=reform.description,
        definition=reform.definition(),
        notes=[
            *result.notes,
            *wording.reform_notes(*systems, reform.scenario.tax, observed.spec.data),
        ],
    )
    if len(solved):
        before = baseline(observed)
        line = _budget_line(observed, reform, solved.mean())
        if not np.allclose(line.y, _budget_line(observed, before, 0).y):
            record.budget = line
        more = _at_floor(observed, reform, solved.mean()) - _at_floor(observed, before, 0)
        if more > _FEW * len(observed.rows):
            record.notes.append(
                f"For {counted(more, 'more household')} some choice now leaves next to nothing "
                "above subsistence, so the result leans on utility.consumption_floor."
            )
    return record


def _at_floor(observed: Observed, reform: Reform, rate: float) -> int:
    log_wages = observed.predicted_log_wage + np.log(reform.wages)
    net, taxed = reform.budget(reform.population.everywhere(log_wages))
    income = net - rate * taxed - observed.spec.utility.subsistence
    return int((income < observed.floor).any(axis=(1, 2)).sum())


def _typical_job(observed: Observed) -> tuple[int, float]:
    """The largest sector, and the median wage offer there."""
    sector = int(np.bincount(observed.sector[observed.level > 0]).argmax())
    return sector, float(np.exp(np.median(observed.predicted_log_wage[:, sector])))


def _budget_line(observed: Observed, reform: Reform, rate: float) -> Line:
    sector, wage = _typical_job(observed)
    top = observed.spec.jobs.hours[-1]
    hours = np.concatenate([[0, top / 1e4], np.linspace(0, top, 121)[1:]])
    names = np.where(hours > 0, observed.population.sectors[sector], "")
    household = reform.population.households.typical()
    net, taxed = reform.budget(household.at(np.array(0), hours, wage * reform.wages[sector], names))
    return Line(label=reform.name, x=hours.tolist(), y=(net - rate * taxed).tolist())


def _budget(observed: Observed) -> Budget:
    population = observed.population
    line = _budget_line(observed, baseline(observed), 0)
    sector, wage = _typical_job(observed)
    where = f" in {population.sectors[sector]}" if population.sectors[sector] else ""
    note = (
        f"A made-up household with the sample's median incomes and number of children, and the "
        f"median wage offer{where}, {wage:,.2f} an hour. Taxes today: {population.tax.title}."
    )
    return Budget(line=line.model_copy(update={"label": "Today"}), note=note)


def _calibration(observed: Observed, base: Means) -> list[Calibration]:
    population, grid = observed.population, observed.spec.jobs.grid
    jobs, charts = base.jobs[..., 0], []
    pooled = np.vstack([1 - jobs.sum(axis=(0, 1)), jobs.sum(axis=0)])
    panels = [("Everyone", np.ones(len(observed.rows), dtype=bool), pooled, 0)]
    if len(population.sectors) > 1:
        panels += [
            (f"Working in {name}", observed.sector == j, jobs[j], 1)
            for j, name in enumerate(population.sectors)
        ]
    for title, among, predicted, first in panels:
        seen = np.bincount(observed.level, population.weights * among, len(grid))[first:]
        labels, shares = [f"{hours:,g}" for hours in grid[first:]], seen / population.weights.sum()
        tails = observed.spec.report.tails
        charts.append(Calibration.of(title, "Hours a year", labels, shares, predicted, tails))
    return charts


def _aggregates(observed: Observed, result: Simulated) -> Table:
    population, works = observed.population, observed.level > 0
    hours, everyone = observed.spec.jobs.grid[observed.level], np.ones(len(works), dtype=bool)
    seen = {"participation": (works, everyone), "hours": (hours, everyone)}
    seen["hours_if_working"] = (hours, works)
    for j, sector in enumerate(population.sectors):
        seen[f"share[{sector}]"] = (observed.sector == j, everyone)
        seen[f"hours_if_working[{sector}]"] = (hours, observed.sector == j)
    rows = []
    for name, outcome in outcome_labels(population).items():
        if name in seen:
            values, among = seen[name]
            draws = result.contrast.baseline[name][:, 0]
            show = "{:.1%}".format if outcome.unit == "share" else "{:,.0f}".format
            lower, upper = map(show, np.quantile(draws, observed.spec.report.tails))
            mean = np.average(values, weights=population.weights * among)
            rows.append([outcome.label, show(mean), show(draws.mean()), f"{lower} to {upper}"])
    return Table(
        title="Observed and predicted averages",
        columns=["", "Observed", "Predicted", "Interval"],
        rows=rows,
        note="Observed hours are rounded to the model's grid.",
    )


def _assumptions(observed: Observed) -> list[Check]:
    wages = observed.spec.wages
    if wages.is_joint:
        text = (
            "Wages and choices are fitted together, and each observed wage is taken at face "
            "value. If the wage is earnings divided by hours, errors in hours pull the wage "
            'elasticities down. Compare with fit = "two_step".'
        )
    elif wages.is_two_step:
        text = (
            "The wage equations were fitted first and then held fixed. That is approximate, and "
            'the intervals leave out their uncertainty. Compare with fit = "joint".'
        )
    else:
        text = "Wage offers are taken as given, so the intervals leave out any error in them."
    checks = [Check(name="How wages are treated", verdict="assumed", text=text)]
    if observed.population.all_work:
        text = "The sample has workers only, so the effects leave out anyone starting or stopping."
        checks.append(Check(name="Everyone works", verdict="assumed", text=text))
    return checks
