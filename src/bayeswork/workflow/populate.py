"""From a fit to a run of the same draws on other people: a population."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswork.core import progress
from bayeswork.core.records import Check, FromFit
from bayeswork.core.resources import shipped
from bayeswork.core.spec import read_toml
from bayeswork.data.audit import Audit
from bayeswork.data.examples import example_name
from bayeswork.data.glossary import Glossary
from bayeswork.data.sampling_design import design_for_file
from bayeswork.errors import InputError, listing, suggest
from bayeswork.families.registry import FAMILIES
from bayeswork.policy.scenarios import ScenarioSource, read_scenarios
from bayeswork.storage import run_folder
from bayeswork.workflow import provenance
from bayeswork.workflow.definition import Definition
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.prepare import prepare_population, study_rows

# The sections that describe the people and the questions. The others were fitted.
_SECTIONS = ("data", "tax", "welfare", "simulation", "report", "partners")
_OF_THE_DRAWS = ("summary", "first_step", "design_effects")
_NAME_A_FILE = ("tax", "system", "benefits", "reform", "cache")
_ON_TOP = ("benefits", "change", "without")
_ALIKE = "The population is like the sample that was fitted"
_KEPT_AS_FITTED = ("data.hours_per", "data.money_per", "data.file")


def populate(
    fitted: Fitted,
    population: str | Path | pd.DataFrame,
    scenarios: ScenarioSource,
    uprate: float,
    growth: float,
    changes: Mapping[str, Any],
) -> Fitted:
    """A new run with the fit's draws and the population's rows. Nothing is simulated yet."""
    carry = fitted.study.family.carry
    if carry is None:
        able = [name for name, family in FAMILIES.items() if family.carry]
        raise InputError(
            f"The model {fitted.study.spec.model} cannot be simulated on another population; "
            f"{listing(able)} can. Reweight the fitted rows, or change their covariates in a "
            "scenario."
        )
    require_own_rows(fitted, "Another population")
    for name, factor in (("uprate", uprate), ("growth", growth)):
        if not (isinstance(factor, int | float) and math.isfinite(factor) and factor > 0):
            raise InputError(f"{name} is {factor!r}. Give a factor, such as 1.05 for 5% more.")
    changes = _all_changes(scenarios, changes)
    frame = None if isinstance(population, str | Path) else population
    study = _restated(fitted.study, changes, population if frame is None else None)
    source, record = provenance.sample_of(fitted), fitted.run.record
    fit = FromFit(
        name=fitted.study.name,
        audit=record.audit,
        levels=source.rows.levels,
        facts=carry(source),
        uprate=uprate,
        growth=growth,
        restated=list(_dotted(changes)),
    )
    _refuse_stale_prices(study, fit)
    rows = study_rows(study, frame)
    manifest = fitted.run.manifest
    shared = [name for name in manifest["data_columns"] if rows.has(f"`{name}`")]
    rows = rows.typed_as(shared, manifest.get("text_columns", []))
    study = study.replace(data=design_for_file(study.spec.data, rows, rows.audit.notes))
    sample = prepare_population(study, rows, fit)
    sample.outline(study.scenarios, study.folder)
    audit = sample.rows.audit
    audit.caution(*_beyond_the_fit(audit, source.rows.audit, fit))
    if study.spec.data.census:
        audit.notes.append("data.census is true, so the population has no sampling error.")
    audit.caution(*audit.doubts_on_totals())
    audit.caution(*_on_the_fit(audit, fit, study, fitted.study))
    progress.note(audit.brief())

    spec, glossary = study.spec, Glossary.of(sample.rows, study.spec.report.labels)
    own = {
        "title": f"{record.title}: simulated on {audit.source}",
        "interval": spec.report.interval,
        "currency": spec.report.currency,
        "smallest_group": spec.report.smallest_group,
        "column_labels": record.column_labels | glossary.columns,
        "value_labels": record.value_labels | glossary.values,
        "audit": audit.record(),
        "checks": [
            *record.checks,
            *(Check(name=_ALIKE, verdict="caution", text=text) for text in audit.cautions),
        ],
        "simulation": None,
        "population": fit,
    }
    manifest = manifest | provenance.manifest_of(study, sample) | {"job": ""}
    tables = {name: table for name, table in fitted.run.tables.items() if name in _OF_THE_DRAWS}
    run = run_folder.Run(manifest, fitted.run.trace, record.model_copy(update=own), tables)
    return Fitted(study, run, frame, sample)


def require_own_rows(fitted: Fitted, subject: str) -> None:
    """Refuse a population's run, for what needs the rows that were fitted."""
    if fit := fitted.run.record.population:
        raise InputError(
            f"{subject} needs the rows that were fitted, and '{fitted.study.name}' is a "
            f"simulation on {fitted.run.record.audit.source}. Start from the run '{fit.name}'."
        )


def _all_changes(scenarios: ScenarioSource, given: Mapping[str, Any]) -> dict[str, Any]:
    """The sections and scenarios of a population, from its file and from the caller."""
    changes = _with_absolute_paths(dict(given), Path.cwd())
    if isinstance(scenarios, str | Path):
        in_file = _with_absolute_paths(read_toml(Path(scenarios)), Path(scenarios).parent)
        if twice := sorted(set(in_file) & set(changes)):
            raise InputError(f"{scenarios} states {listing(twice)} too. Give each only once.")
        changes |= in_file
    elif scenarios is not None:
        changes["scenario"] = _with_absolute_paths(read_scenarios(scenarios, {})[0], Path.cwd())
    for key in _dotted(changes):
        section, *inside = key.split(".")
        if section not in (*_SECTIONS, "scenario"):
            raise InputError(
                f"A population cannot change '{section}'. {suggest(section, [*_SECTIONS])}"
            )
        is_fitted = section == "partners" and inside[1:2] != ["data"]
        if key.endswith(_KEPT_AS_FITTED) or is_fitted:
            raise InputError(f"A population cannot change {key}. Remove it.")
    return changes


def _with_absolute_paths(value: Any, folder: Path, key: str = "") -> Any:
    """So that tax files are found from the study's folder, which is another."""
    if isinstance(value, Mapping):
        return {name: _with_absolute_paths(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_absolute_paths(item, folder, key) for item in value]
    if key in _NAME_A_FILE and isinstance(value, str | Path) and value not in shipped("taxes"):
        path = folder / Path(value).expanduser()
        return str(path.absolute()) if key == "cache" or path.is_file() else value
    return value


def _dotted(values: Mapping[str, Any]) -> Iterator[str]:
    for key, value in values.items():
        inner = list(_dotted(value)) if isinstance(value, Mapping) else []
        yield from [f"{key}.{name}" for name in inner] or [key]


def _restated(study: Definition, changes: dict[str, Any], file: Any) -> Definition:
    """The study as it describes the population. `file` is None for a data frame."""
    name = f"{study.name}-on-{Path(str(file or 'population')).stem.replace(':', '-')}"
    if file is not None and not example_name(str(file)):
        file = Path(file).expanduser().absolute()
    if not isinstance(tax := changes.get("tax", {}), Mapping) or "engine" in tax:
        changes["tax"] = tax = {"system": tax}
    # Amendments to the fit's law must not outlive it. An engine's year alone is no new system.
    system = tax.get("system", {})
    is_new_law = not isinstance(system, Mapping) or "engine" in system
    dropped = {"published": None, "tax": None} if is_new_law else {"published": None}
    study = study.replace(**dropped, data={"file": file, "sheet": None})
    return replace(study.replace(**changes), name=name)


def _beyond_the_fit(audit: Audit, fitted: Audit, fit: FromFit) -> Iterator[str]:
    """A column whose median no fitted row reaches is most likely coded in another way."""
    for name, own in audit.ranges.items():
        seen = fitted.ranges.get(name)
        is_column = name.casefold() in fit.facts.get("covariates", ())
        if seen and is_column and not seen.smallest <= own.median <= seen.largest:
            yield (
                f"In most of the population, '{name}' is beyond any value that was fitted. Check "
                "that it is coded in the same way; if it is, the results are an extrapolation."
            )


def _on_the_fit(audit: Audit, fit: FromFit, study: Definition, fitted: Definition) -> Iterator[str]:
    """Cautions on what the population takes over from the fit."""
    if fit.audit.synthetic and not audit.synthetic:
        yield "The model was fitted to synthetic data, so it is no evidence of behaviour."
    has_old_reforms = "scenario" not in fit.restated and any("tax" in s for s in study.scenarios)
    if fit.money_factor != 1 and has_old_reforms:
        yield "Any amounts in the study's scenarios are not uprated. Give the scenarios anew."
    old, new = (own.spec.stated().get("tax", {}) for own in (fitted, study))
    if lost := [f"tax.{key}" for key in _ON_TOP if key in old and key not in new]:
        yield f"The new law is without the study's {listing(lost)}. State any that still hold."
    if fit.money_factor != 1 and "benefits" in new and "tax.benefits" not in fit.restated:
        yield "The amounts in the study's tax.benefits are not uprated. Name the new year's file."
    has_old_changes = "change" in new and not any(k.startswith("tax.change") for k in fit.restated)
    if fit.money_factor != 1 and has_old_changes:
        yield "Any amounts in the study's tax.change are not uprated. State them anew."


def _refuse_stale_prices(study: Definition, fit: FromFit) -> None:
    """An engine's `prices` lead from the fit's money to its law's, and hold for no others."""
    system = study.spec.stated().get("tax", {}).get("system")
    if not isinstance(system, Mapping) or "tax.system.prices" in fit.restated:
        return
    is_moved = fit.money_factor != 1 or "tax.system.year" in fit.restated
    if is_moved and system.get("prices", 1) not in (1, "1"):
        raise InputError(
            f"The study has tax.system.prices = {system['prices']}, for its own money and law. "
            "State it anew for the population: 1 if the law is in the money of the results."
        )
