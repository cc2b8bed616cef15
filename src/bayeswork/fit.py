"""A fitted study: its draws, and what they say about reforms."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

from bayeswork import progress, provenance, runs
from bayeswork.data.examples import example_name
from bayeswork.data.mentions import Mentions
from bayeswork.errors import InputError, counted
from bayeswork.exhibits import Evidence
from bayeswork.inference import diagnostics
from bayeswork.inference.loo import Loo, leave_one_out
from bayeswork.inference.monte_carlo import mean_error
from bayeswork.inference.posterior import UNADJUSTED, as_sampled, thinned
from bayeswork.inference.scoring import Scoring
from bayeswork.machine import repeatable
from bayeswork.policy import effects, priors, published
from bayeswork.policy.scenarios import ScenarioSource, read_scenarios
from bayeswork.protocol import Findings, Sample
from bayeswork.report import precision
from bayeswork.simulating import simulate
from bayeswork.storage import as_text, write, write_all
from bayeswork.study import STUDY_FILE, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeswork.report.page import Page

_MOST_R_HAT_OF_A_REFIT = 1.05  # it is short, and only a few means are taken from it


class Fit:
    """Made by `Study.fit` and `load_fit`."""

    def __init__(
        self,
        study: Study,
        run: runs.Run,
        frame: pd.DataFrame | None = None,
        sample: Sample | None = None,
    ) -> None:
        self.study, self._run, self._frame, self._prepared = study, run, frame, sample
        self._folder: Path | None = None

    def __repr__(self) -> str:
        state = "diagnostics passed" if self.converged else "DIAGNOSTICS FAILED"
        return f"<Fit {self.study.name!r}: {self._run.record.audit.rows_used:,} rows, {state}>"

    @property
    def trace(self) -> xr.DataTree:
        """The ArviZ tree: `posterior`, `sample_stats`, `prior` and `log_prior`.

        Where the draws are adjusted, also those as sampled (`unadjusted`) and any `first_step`.
        """
        return self._run.trace

    @property
    def summary(self) -> pd.DataFrame:
        return self._run.tables["summary"].copy()

    @property
    def first_step(self) -> pd.DataFrame:
        """The estimates of a two-step fit's first step; otherwise empty."""
        empty = pd.DataFrame(columns=["parameter", "estimate", "se"])
        return self._run.tables.get("first_step", empty).copy()

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The checks of the sampling and of economic sense, in words."""
        rows = [(check.name, check.verdict, check.text) for check in self._run.record.checks]
        return pd.DataFrame(rows, columns=["name", "verdict", "text"])

    @property
    def converged(self) -> bool:
        return all(check.verdict != "failed" for check in self._run.record.checks)

    @property
    def effects(self) -> pd.DataFrame:
        """Of the study's scenarios. They are simulated on first use, with the elasticities."""
        self._evidence()
        return self._run.tables["effects"].copy()

    @property
    def elasticities(self) -> pd.DataFrame:
        self._evidence()
        return self._run.tables["elasticities"].copy()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the run, under the name of its CSV file."""
        self._evidence()
        return {name: table.copy() for name, table in self._run.tables.items()}

    def simulate(self, scenarios: ScenarioSource = None, /, **keys: Any) -> pd.DataFrame:
        """Effects of a scenario file, a list of scenarios, or one given by its keys."""
        return self._effects(self._find(scenarios, keys))

    def simulate_draws(self, scenarios: ScenarioSource = None, /, **keys: Any) -> xr.Dataset:
        """The same, as `baseline` and `reformed` by scenario, outcome, draw and group."""
        return effects.as_draws(self._find(scenarios, keys).effects)

    def add_scenarios(
        self, scenarios: ScenarioSource = None, /, *, replace: bool = False, **keys: Any
    ) -> pd.DataFrame:
        """Like `simulate`, and keeps the results in `effects` and the report."""
        evidence, found = self._evidence(), self._find(scenarios, keys)
        records = {record.name: record for record in evidence.scenarios}
        for record in found.evidence.scenarios:
            if records.get(record.name, record).definition != record.definition and not replace:
                raise InputError(
                    f"The run already has a different scenario called '{record.name}'. Rename "
                    "the new one, or ask to replace the old (--replace)."
                )
            records[record.name] = record
        tables, added = self._run.tables, [contrast.name for contrast in found.effects]
        made = self._effect_tables(found)
        for name in dict.fromkeys(
            [*made, *(name for name in tables if "scenario" in tables[name])]
        ):
            old = tables[name] if name in tables else made[name]
            replaced = old["scenario"].isin(added) & (old.get("kind", "scenario") == "scenario")
            tables[name] = pd.concat([old[~replaced], made.get(name)], ignore_index=True)
        evidence.scenarios = list(records.values())
        evidence.outcomes |= found.evidence.outcomes
        evidence.group_sizes |= found.evidence.group_sizes
        diagnostics.tell_doubts(precision.assess(evidence, made))
        return made["effects"]

    def loo(self, *, draws: int = 1000, folds: int = 5) -> Loo:
        """How well each person is predicted from the others, with at most `folds` refits."""
        return self._loo(self._scoring(), draws, folds)

    def report(self, path: str | Path) -> Path:
        """Write the report as one HTML file."""
        write(Path(path), as_text(self._page().html()))
        return Path(path)

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures, by title, to restyle or save."""
        return self._page().figures()

    def export(self, path: str | Path) -> Path:
        """Write the tables to a new .tex or .xlsx file."""
        return self._page().export(Path(path))

    def save(self, folder: str | Path) -> Path:
        """Write a run folder, or bring this fit's own folder up to date."""
        folder = Path(folder)
        if folder.resolve() != self._folder:
            runs.check_free(folder)
            self._save_draws(folder)  # first, so that nothing later can cost a refit
        self._evidence()
        write_all(runs.result_files(folder, self._run))
        self.report(folder / "report.html")
        shutil.rmtree(folder / runs.UNFINISHED, ignore_errors=True)
        return folder

    def _page(self) -> "Page":
        from bayeswork.report.page import Page

        self._evidence()
        return Page(self._run.record, self._run.tables, self._run.manifest)

    @property
    def _sample(self) -> Sample:
        return self._sample_for(Mentions())

    def _sample_for(self, more: Mentions) -> Sample:
        """Read again if scenarios name columns that the study did not."""
        if self._prepared is None or any(map(more.column, self._prepared.rows.unread)):
            self._prepared = provenance.same_sample(self.study, self._run, self._frame, more)
        return self._prepared

    def _scoring(self) -> Scoring:
        return self._sample.scoring(self._as_sampled(4000).mean().to_dict())

    def _as_sampled(self, most: int) -> pd.DataFrame:
        return thinned(self.trace, most, as_sampled(self.trace))

    @repeatable
    def _loo(self, scoring: Scoring, draws: int, folds: int, limit: float | None = None) -> Loo:
        if folds < 0:
            raise InputError("folds is the most refits to make. Give 0 or more.")

        def refit(kept: np.ndarray) -> tuple[pd.DataFrame, bool]:
            from bayeswork.sampling import Posterior

            stated = self.study._spec.sampler
            settings = stated.model_copy(update={"draws": -(-draws // stated.chains)})
            trace = Posterior(self._sample, kept).draw(settings).trace
            if lost := int(trace["sample_stats"]["diverging"].sum()):
                progress.note(f"Caution: this refit had {counted(lost, 'divergence')}.")
            r_hat = diagnostics.summarise(trace, 0.95)["r_hat"]
            return thinned(trace, draws), not (r_hat > _MOST_R_HAT_OF_A_REFIT).any()

        return leave_one_out(scoring, self._as_sampled(draws), refit, folds, limit)

    def _findings(self, source: ScenarioSource) -> Findings:
        """Of some scenarios, or of the study's own with the elasticities."""
        if source is not None:
            return self._find(source, {})
        study = self.study
        return simulate(self._sample, self._draws(), study._scenarios(), study._folder, assess=True)

    def _draws(self) -> pd.DataFrame:
        draws = thinned(self.trace, self.study._spec.report.draws)
        if "first_step" in self.trace.children:
            first = self.trace["first_step"]["value"].to_pandas()
            is_paired = UNADJUSTED in self.trace.children  # from run format 3
            among = draws.index if is_paired else np.arange(len(draws)) % len(first)
            draws = draws.join(first.iloc[among].set_axis(draws.index))
        return draws.reset_index(drop=True)

    @repeatable
    def _find(self, source: ScenarioSource, keys: dict[str, Any]) -> Findings:
        scenarios, folder = read_scenarios(source, keys)
        if not scenarios:
            scenarios, folder = self.study._scenarios(), self.study._folder
        if not scenarios:
            raise InputError("There is no scenario to simulate. Give one, such as wages=1.01.")
        sample = self._sample_for(Mentions.of(scenarios, folder))
        found = simulate(sample, self._draws(), scenarios, folder, assess=False)
        _tell_notes(found.evidence)
        return found

    def _mean_error(self, values: np.ndarray) -> np.ndarray:
        return mean_error(values, self.trace["posterior"].sizes["chain"])

    def _effects(self, found: Findings) -> pd.DataFrame:
        return effects.effects(found.effects, self._run.record.interval, self._mean_error)

    def _effect_tables(self, found: Findings) -> dict[str, pd.DataFrame]:
        tables = {
            "effects": self._effects(found),
            "chances": effects.chances(found.effects),
            **{name: table for name, table in found.tables.items() if "scenario" in table},
        }
        if "log_prior" in self.trace.children:
            outcomes = found.evidence.outcomes
            leading = [name for name, outcome in outcomes.items() if outcome.phrase]
            leading = leading or [name for name, outcome in outcomes.items() if outcome.headline]
            kept = thinned(self.trace, self.study._spec.report.draws).index
            stored = self.trace["log_prior"]
            log_prior = (
                stored["scaling" if "scaling" in stored else "total"].to_numpy().ravel()[kept]
            )
            contrasts = {"elasticity": found.elasticities, "scenario": found.effects}
            tables["sensitivity"] = priors.sensitivity(contrasts, leading, log_prior)
        return tables

    @repeatable
    def _evidence(self) -> Evidence:
        record, study = self._run.record, self.study

        def simulated(draws: pd.DataFrame) -> tuple[published.Tables, Findings]:
            found = simulate(self._sample, draws, study._scenarios(), study._folder, assess=True)
            slopes = effects.elasticities(found.elasticities, record.interval, self._mean_error)
            return (self._effects(found), slopes), found

        if record.evidence is None:
            fitted, found = simulated(self._draws())
            evidence, entries = found.evidence, study._spec.published
            _tell_notes(evidence)
            is_stated = entries and record.stated
            stated = simulated(pd.DataFrame([record.stated]))[0] if is_stated else None
            evidence.published = [published.compare(entry, fitted, stated) for entry in entries]
            tables = {**self._effect_tables(found), "elasticities": fitted[1], **found.tables}
            if "prior" in self.trace.children:
                statistics = self._sample.predictive(thinned(self.trace, 1000, "prior"))
                tables["prior_predictions"] = priors.predictions(
                    statistics, study._spec.report.tails
                )
            self._run.tables |= tables
            record.evidence = evidence
            diagnostics.tell_doubts(precision.assess(evidence, tables))
        return record.evidence

    def _save_draws(self, folder: Path) -> None:
        study, inputs = self.study, runs.Relocator(self.study._folder, folder)
        values, files = study._spec.stated(), inputs.files
        if self._run.record.audit.synthetic:
            table = self._sample.rows.original
            files[folder / runs.SYNTHETIC_FILE] = lambda path: table.to_csv(path, index=False)
            values["data"]["file"] = runs.SYNTHETIC_FILE
        elif "file" in values["data"]:
            values["data"]["file"] = inputs.data(values["data"]["file"])
        if study._family.relocate:
            study._family.relocate(values, study._folder, inputs)
        files[folder / STUDY_FILE] = as_text(tomli_w.dumps(values))
        self._run.manifest["files"] = inputs.absolute
        write_all(files | runs.draw_files(folder, self._run))
        self._folder = folder.resolve()


def load_fit(
    folder: str | Path,
    frame: pd.DataFrame | None = None,
    *,
    tax: Callable[[pd.DataFrame], Any] | None = None,
) -> Fit:
    """Open a run folder. Only new simulations need the data, or a tax function, again."""
    return open_fit(Path(folder), frame, {} if tax is None else {"tax": {"system": tax}})


def open_fit(folder: Path, frame: pd.DataFrame | None, changes: dict[str, Any]) -> Fit:
    stored, values = runs.read_run(folder)
    for section in values.values():
        file = section.get("file") if isinstance(section, dict) else None
        if file and not example_name(file) and not (folder / file).exists():
            section["file"] = stored.manifest["files"].get(file, file)
    study = Study(values, folder.absolute(), folder.resolve().name, str(folder / STUDY_FILE))
    study = study.replace(**changes)
    provenance.tell_changes(study, stored, frame)
    fit = Fit(study, stored, frame)
    fit._folder = folder.resolve()
    return fit


def _tell_notes(evidence: Evidence) -> None:
    diagnostics.tell_doubts(evidence.checks)
    for record in evidence.scenarios:
        for note in record.notes:
            progress.note(f"{record.name}: {note}")
