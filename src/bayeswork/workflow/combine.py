"""From the runs of separate populations to one costing."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from bayeswork.core import progress
from bayeswork.core.hardware import repeatable
from bayeswork.core.records import AuditRecord, Check, FitRecord, ScenarioRecord, SimulationRecord
from bayeswork.data.references import References
from bayeswork.errors import InputError, counted, listing
from bayeswork.families.labour import findings, totals
from bayeswork.families.labour.outcomes import SETTING
from bayeswork.families.labour.pool import Part, Pool, Pooled
from bayeswork.families.protocol import Sample
from bayeswork.inference import diagnostics
from bayeswork.inference.monte_carlo import mean_error
from bayeswork.policy import effects
from bayeswork.policy.bootstrap import WeightedDraws
from bayeswork.policy.scenarios import ScenarioSource, read_scenarios
from bayeswork.report import precision
from bayeswork.report.wording import coverage
from bayeswork.workflow import agreement, overlap
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.provenance import sample_of
from bayeswork.workflow.simulate import simulated_draws


@dataclass(frozen=True)
class Combined:
    """A costing, with all that its page needs. The tables are effects, chances and runs."""

    record: FitRecord
    tables: dict[str, pd.DataFrame]


@repeatable
def combine(fits: Mapping[str, Fitted], source: ScenarioSource) -> Combined:
    """Simulate some scenarios in all the runs, and add them up. By default, the studies' own."""
    agreement.refuse_other_terms(fits)
    scenarios, folder = read_scenarios(source, {})
    more = References.of(scenarios, folder)
    samples = {name: sample_of(fit, more) for name, fit in fits.items()}
    data = {name: fit.study.spec.data for name, fit in fits.items()}
    surveys = [{name: samples[name] for name in names} for names in overlap.surveys(samples)]
    for survey in surveys:
        overlap.refuse_overlap(survey)

    count = min(len(simulated_draws(fit)) for fit in fits.values())
    draws = {name: simulated_draws(fit, count) for name, fit in fits.items()}
    parts = {}
    for name, fit in fits.items():
        asked = (scenarios, folder) if scenarios else (fit.study.scenarios, fit.study.folder)
        assert fit.study.family.part is not None
        parts[name] = fit.study.family.part(samples[name], draws[name], *asked)
    agreement.refuse_other_periods(parts)
    if not scenarios:
        agreement.refuse_replaced_scenarios(fits, parts)
    # Those that all the studies state in the same words may differ in their descriptions alone.
    stated = [fit.study.scenarios for fit in fits.values()]
    is_one_list = bool(scenarios) or all(own == stated[0] for own in stated)
    places, left_out = _shared_scenarios(fits, parts, is_one_list, is_given=bool(scenarios))
    doubts = [
        *left_out,
        *agreement.doubts_on_terms(fits, parts),
        *(
            f"{name}: {doubt}"
            for name, fit in fits.items()
            if not fit.run.record.population  # which has this caution already
            for doubt in samples[name].rows.audit.doubts_on_totals()
        ),
        *(doubt for own in places for doubt in agreement.doubts_on_reform(parts, own)),
        *overlap.doubts_on_twins(samples, data, [list(survey) for survey in surveys]),
    ]

    with progress.bar("Adding up the runs", len(places)) as update:
        paired = _paired(fits, draws, surveys)
        pool = Pool(parts, paired, _shared_groups(parts), agreement.common_line(parts))
        agreement.refuse_other_money(dict(zip(parts, pool.mean_incomes, strict=True)))
        results = []
        for own in places:
            results.append(pool.simulate([parts[name].reforms[own[name]] for name in parts]))
            update(len(results))

    first = next(iter(fits.values())).run
    contrasts = [contrast for result in results for contrast in result.contrasts]
    error = partial(mean_error, chains=first.trace["posterior"].sizes["chain"])
    tables = {
        "effects": effects.effects(contrasts, first.record.interval, error),
        "chances": effects.chances(contrasts),
        "runs": _runs(fits, parts),
    }
    simulation = SimulationRecord(
        draws=count,
        outcomes=totals.LABELS,
        causes={},
        scenarios=[_scenario(parts, *each, pool) for each in zip(places, results, strict=True)],
        group_sizes=pool.group_sizes,
    )
    checks = [
        *(Check(name="The runs add up", verdict="caution", text=text) for text in doubts),
        *_checks_of_runs(fits),
        *precision.assess(simulation, tables),
    ]
    diagnostics.tell_doubts(checks)
    records = [fit.run.record for fit in fits.values()]
    record = FitRecord(
        title="A costing over several populations",
        description="",
        interval=first.record.interval,
        currency=first.record.currency,
        audit=_audit(fits, surveys),
        labels={},
        stated={},
        checks=checks,
        column_labels=first.record.column_labels,
        value_labels=first.record.value_labels,
        smallest_group=max(own.smallest_group for own in records),
        evidence=simulation,
    )
    return Combined(record, tables)


def _shared_scenarios(
    fits: Mapping[str, Fitted], parts: Mapping[str, Part], is_one_list: bool, *, is_given: bool
) -> tuple[list[dict[str, int]], list[str]]:
    """The number in each run of every scenario that all have, and cautions on the others."""
    first = next(iter(parts.values())).reforms
    # A scenario without a name is called by its description, which may mention the run's own law.
    numbers = {
        name: {own.name: k for k, own in enumerate(first if is_one_list else part.reforms)}
        for name, part in parts.items()
    }
    shared = [r.name for r in first if not r.curve and all(r.name in n for n in numbers.values())]
    held = [name for own in numbers.values() for name in own]
    for name, fit in () if is_given else fits.items():
        saved, stated = fit.run.record.simulation, {own.name for own in parts[name].reforms}
        held += [own.name for own in saved.scenarios if own.name not in stated] if saved else []
    others = listing(repr(name) for name in dict.fromkeys(held) if name not in shared)
    reason = "a costing takes the scenarios that every study states, apart from revenue curves"
    if not shared:
        raise InputError(f"There is nothing to add up: {reason}. Give some with --scenarios.")
    places = [{name: own[scenario] for name, own in numbers.items()} for scenario in shared]
    return places, [f"Left out: {others}, since {reason}."] if others else []


def _shared_groups(parts: Mapping[str, Part]) -> list[str]:
    """The groups that every study's [report] defines in the same words."""
    first, *others = (part.simulator.observed.spec.report for part in parts.values())
    named = [n for n, text in first.groups.items() if all(o.groups.get(n) == text for o in others)]
    by = [text for text in first.by or [] if all(text in (own.by or []) for own in others)]
    # Each run cuts its own deciles of wages, so they have nothing in common but the name.
    named = [name for name in named if "wage_decile" not in first.groups[name]]
    starts = tuple(f"{text}=" for text in by if "wage_decile" not in text)
    groups = (group for part in parts.values() for group in part.simulator.observed.groups)
    return [group for group in dict.fromkeys(groups) if group in named or group.startswith(starts)]


def _paired(
    fits: Mapping[str, Fitted], draws: Mapping[str, pd.DataFrame], surveys: list[dict[str, Sample]]
) -> list[WeightedDraws]:
    """Each run's draws, with the replicate weights that make their sum vary as it should.

    Runs of one table share their replicates, and those of different tables have independent ones.
    Two fits with one seed may have draws that move in step, so each fit's are turned by a lag of
    their own. One fit on two populations keeps its draws together.
    """
    data = {name: fit.study.spec.data for name, fit in fits.items()}
    seed = next(iter(fits.values())).study.spec.sampler.seed
    posteriors = {
        name: hashlib.sha256(own.to_numpy().tobytes()).digest() for name, own in draws.items()
    }
    distinct, found = list(dict.fromkeys(posteriors.values())), {}
    for k, survey in enumerate(surveys):
        for name, design in zip(survey, overlap.joint_designs(survey, data), strict=True):
            count = len(draws[name])
            lag = distinct.index(posteriors[name]) * count // len(distinct)
            found[name] = replace(WeightedDraws.of(count, design, seed + k), lag=lag)
    longest = max(found.values(), key=len)  # a census has no replicates of its own
    return [replace(found[name], position=longest.position) for name in fits]


def _scenario(
    parts: Mapping[str, Part], places: dict[str, int], result: Pooled, pool: Pool
) -> ScenarioRecord:
    name, first = next(iter(parts.items()))
    reform, observed = first.reforms[places[name]], first.simulator.observed
    notes = [note for name, part in parts.items() for note in part.notes[places[name]]]
    record = ScenarioRecord(
        name=reform.name,
        description=reform.description,
        definition=reform.definition(),
        notes=list(dict.fromkeys([*result.notes, *notes])),
    )
    if result.parameter and pd.notna(settings := result.contrasts[0].reformed[SETTING][:, 0]).any():
        record.setting = findings.setting_sentence(observed, result.parameter, settings)
    if reform.has_welfare:
        scale = "" if observed.spec.welfare.equivalence == "1" else " divided by each run's scale"
        record.welfare_note = findings.welfare_note(
            observed.spec.welfare, pool.line, f"{scale}, over all the runs together"
        )
    return record


def _checks_of_runs(fits: Mapping[str, Fitted]) -> Iterator[Check]:
    """Each run's failures and cautions, under its name."""
    for name, fit in fits.items():
        record = fit.run.record
        if record.extension:
            text = f"{name}: {record.extension}"
            yield Check(name="The models are the studies' own", verdict="caution", text=text)
        for check in (*record.checks, *(record.simulation.checks if record.simulation else ())):
            if check.verdict in ("failed", "caution"):
                yield Check(name=check.name, verdict=check.verdict, text=f"{name}: {check.text}")


def _runs(fits: Mapping[str, Fitted], parts: Mapping[str, Part]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for name, fit in fits.items():
        observed = parts[name].simulator.observed
        rows.append(
            {
                "run": name,
                "model": fit.study.spec.model,
                "source": fit.run.record.audit.source,
                "rows": len(observed.rows),
                "households": observed.population.weights.sum(),
                "law": observed.population.tax.title,
                "equivalence": observed.spec.welfare.equivalence,
                "baseline": observed.spec.simulation.baseline,
                "converged": fit.converged,
            }
        )
    return pd.DataFrame(rows)


def _audit(fits: Mapping[str, Fitted], surveys: list[dict[str, Sample]]) -> AuditRecord:
    """Whom the costing covers, and whom it leaves out."""
    notes, read, used = [], 0, 0
    for survey in surveys:
        audits = [sample.rows.audit for sample in survey.values()]
        in_file, in_runs = audits[0].rows_read, sum(audit.rows_used for audit in audits)
        read, used = read + in_file, used + in_runs
        rest = (
            f"; the totals leave out the other {in_file - in_runs:,}" if in_file > in_runs else ""
        )
        notes.append(
            f"Of {counted(in_file, 'row')} in {audits[0].source}, {in_runs:,} are in "
            f"{listing(map(repr, survey))}{rest}."
        )
    if len(surveys) > 1:
        notes.append("Different tables are taken as independent samples.")
    records = {name: fit.run.record for name, fit in fits.items()}
    notes += [f"{name}: {coverage(own)}" for name, own in records.items() if own.population]
    return AuditRecord(
        source=listing(dict.fromkeys(own.audit.source for own in records.values())),
        synthetic=any(own.audit.synthetic for own in records.values()),
        rows_read=read,
        rows_used=used,
        exclusions=[],
        notes=notes,
        tables=[],
    )
