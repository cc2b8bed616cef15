"""A study: a model, its data and the questions put to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeswork import progress
from bayeswork.data.audit import Audit
from bayeswork.data.mentions import Mentions
from bayeswork.data.rows import SYNTHETIC_COLUMN, Rows
from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.data.sources import frame_rows, read_rows
from bayeswork.data.synthetic import draw_columns
from bayeswork.errors import InputError, listing, suggest
from bayeswork.exhibits import Check
from bayeswork.families import FAMILIES
from bayeswork.inference import diagnostics
from bayeswork.inference.parameters import stated_priors
from bayeswork.machine import repeatable
from bayeswork.memory import check_memory
from bayeswork.policy import effects
from bayeswork.policy.groups import ALL
from bayeswork.policy.published import check_published
from bayeswork.protocol import Sample
from bayeswork.shipped import shipped
from bayeswork.simulating import simulate
from bayeswork.spec import merged, read_toml, validate

if TYPE_CHECKING:
    import pymc as pm

    from bayeswork.fit import Fit
    from bayeswork.inference.density import Density
    from bayeswork.inference.optimum import Optimum

STUDY_FILE = "study.toml"
_NORMAL_DRAWS, _NOTHING = 100, 1e-6


@dataclass(frozen=True)
class _Approximation:
    """The normal approximation at a mode, with any first step's parameters beside it."""

    sample: Sample
    folder: Path
    interval: float
    centre: pd.DataFrame  # one row
    draws: pd.DataFrame
    checks: list[Check]

    @repeatable
    def elasticities(self) -> tuple[pd.DataFrame, list[str]]:
        """Also the outcomes that lead a report."""
        if not self.sample.outline([], self.folder).causes:
            return effects.elasticities([], self.interval), []
        # Apart, since a logit gives each draw fewer simulated tastes the more draws there are.
        at_mode, around = (
            simulate(self.sample, draws, [], self.folder, assess=True)
            for draws in (self.centre, self.draws)
        )
        diagnostics.tell_doubts(around.evidence.checks)
        table, spread = (
            effects.elasticities(found.elasticities, self.interval) for found in (at_mode, around)
        )
        outcomes = around.evidence.outcomes
        leading = [name for name, outcome in outcomes.items() if outcome.phrase]
        leading = leading or [name for name, outcome in outcomes.items() if outcome.headline]
        return table.assign(lower=spread["lower"], upper=spread["upper"]), leading


@dataclass(frozen=True)
class Mode:
    log_likelihood: float  # of the choices or spells
    parts: dict[str, float]
    parameters: pd.DataFrame  # estimate and se, by name
    _around: _Approximation | None = field(default=None, repr=False, compare=False, kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the elasticities, and not the sample that they come from."""
        return {**vars(self), "_simulated": self._simulated, "_around": None}

    @property
    def elasticities(self) -> pd.DataFrame:
        """At the mode, with intervals from the normal approximation. Simulated on first use."""
        return self._simulated[0].copy()

    @cached_property
    def _simulated(self) -> tuple[pd.DataFrame, list[str]]:
        return self._around.elasticities() if self._around else (effects.elasticities([], 0), [])

    def _headlines(self) -> pd.DataFrame:
        table, leading = self._simulated
        exists = table["baseline"].abs() > _NOTHING  # there is no revenue without taxes
        return table[(table["group"] == ALL) & table["outcome"].isin(leading) & exists]

    def _objections(self) -> list[str]:
        """Why the command shows no elasticities."""
        checks = self._around.checks if self._around else []
        return [check.text for check in checks if check.verdict == "failed"]


def load_study(source: str | Path | Mapping[str, Any]) -> "Study":
    """From a study file or its folder, a shipped example's name, or a dict of the same keys."""
    if isinstance(source, Mapping):
        return Study(source, Path.cwd(), "study")
    path, examples = Path(source).expanduser(), shipped("studies")
    if (path / STUDY_FILE).is_file():
        path /= STUDY_FILE
    elif not path.is_file():
        if str(source) not in examples:
            raise InputError(
                f"'{source}' is neither a study file nor a shipped example. "
                + suggest(str(source), examples)
            )
        return Study(read_toml(examples[str(source)]), Path.cwd(), str(source))
    folder = path.absolute().parent
    name = folder.resolve().name if path.name == STUDY_FILE else path.stem
    return Study(read_toml(path), folder, name, str(source))


class Study:
    """Made by `load_study`. Each method reads the study's data file unless given a frame."""

    def __init__(
        self, values: Mapping[str, Any], folder: Path, name: str, source: str = "The study"
    ) -> None:
        model = values.get("model")
        if not isinstance(model, str) or model not in FAMILIES:
            problem = "names no model" if model is None else f"names an unknown model, '{model}'"
            raise InputError(f"{source} {problem}. Set model. {suggest(str(model), FAMILIES)}")
        self.name, self._folder, self._family = name, folder, FAMILIES[model]
        self._spec = validate(self._family.spec, values, source)

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {self._spec.model}>"

    def replace(self, **changes: Any) -> "Study":
        """A copy with other keys. Tables are merged, and None removes a key."""
        return Study(merged(self._spec.stated(), changes), self._folder, self.name)

    def check(self, frame: pd.DataFrame | None = None) -> Audit:
        """The sample as read. Refuses whatever a fit would refuse before sampling."""
        return self._prepare(frame).rows.audit

    @repeatable
    def build(self, frame: pd.DataFrame | None = None) -> "pm.Model":
        """The PyMC model, to inspect, extend or pass to `pm.sample`.

        Where the likelihood has an integral, this finds the mode, to place the grid as a fit does.
        """
        sample = self._prepare_aloud(frame)
        with progress.bar("Building the model"):
            from bayeswork.sampling import Posterior

            return Posterior(sample).model()

    def mode(self, frame: pd.DataFrame | None = None, *, flat: bool = False) -> Mode:
        """The posterior mode; with `flat`, maximum likelihood."""
        return self._mode(self._prepare_aloud(frame), flat)

    def fit(
        self,
        frame: pd.DataFrame | None = None,
        *,
        out: str | Path | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        seed: int | None = None,
    ) -> "Fit":
        """Sample the posterior. With `out`, also run the scenarios and write a run folder."""
        from bayeswork.fitting import run

        study = self._sampling(draws=draws, tune=tune, chains=chains, seed=seed)
        return run(study, frame, None if out is None else Path(out))

    def synth(
        self,
        frame: pd.DataFrame | None = None,
        *,
        people: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Synthetic data at the parameters under [synth]; any others are at the posterior mode."""
        given = {key: v for key, v in {"people": people, "seed": seed}.items() if v is not None}
        settings = self.replace(synth=given)._spec.synth
        rng = np.random.default_rng(settings.seed)
        if frame is None and settings.columns:
            if settings.people is None:
                raise InputError("synth.columns needs a sample size. Set synth.people.")
            if draw := self._family.draw_people:
                drawn = draw(self._spec, settings.people, rng)
            else:
                drawn = draw_columns(settings.columns, settings.people, rng)
            rows = Rows(drawn, "synth.columns")
        else:
            rows = self._rows(frame)
            if settings.people:
                picked = self._family.resample(self._spec, rows, settings.people, rng)
                rows = Rows(picked, rows.audit.source)

        def estimated() -> dict[str, float]:
            progress.note("Parameters that [synth] does not state are set to the posterior mode.")
            sample = self._prepare(frame)
            return _estimates(sample, *_peak(sample, flat=False))["estimate"].to_dict()

        table = self._family.synthesize(self._spec, rows, self._folder, estimated, rng)
        if rows.audit.left_out:
            progress.note(rows.audit.brief())
        if frame is None and settings.columns:
            return table
        # Columns that the study does not read may hold the real outcomes.
        read = {name.casefold() for name in self._prepare(table).rows.used}
        if not Mentions.of(self._spec.stated(), self._folder).has_function:
            table = table[
                [c for c in table if str(c).strip().casefold() in {*read, SYNTHETIC_COLUMN}]
            ]
        return table

    def _sampling(self, **given: int | None) -> "Study":
        return self.replace(sampler={key: v for key, v in given.items() if v is not None})

    def _rows(self, frame: pd.DataFrame | None, more: Mentions | None = None) -> Rows:
        file = self._spec.data.file
        if frame is not None:
            if not isinstance(frame, pd.DataFrame):
                raise InputError(
                    f"The data are a {type(frame).__name__}. Pass a pandas DataFrame, or name a "
                    'file with study.replace(data={"file": path}).'
                )
            return frame_rows(self._spec, frame)
        if file is not None:
            return read_rows(self._spec, file, self._folder, more)
        if not self._spec.synth.columns:
            raise InputError("The study has no data. Set data.file, pass --data, or pass a frame.")
        table = self.synth()
        return Rows(table.set_axis(pd.RangeIndex(1, len(table) + 1)), "data drawn from [synth]")

    def _scenarios(self) -> list[dict[str, Any]]:
        return self._spec.stated().get("scenario", [])

    def _prepare(self, frame: pd.DataFrame | None) -> Sample:
        sample = self._family.prepare(self._spec, self._rows(frame), self._folder)
        check_memory(sample, self._spec)
        stated_priors(self._spec.priors, sample.parameters)
        check_published(self._spec.published, sample.outline(self._scenarios(), self._folder))
        return sample

    def _prepare_aloud(self, frame: pd.DataFrame | None) -> Sample:
        sample = self._prepare(frame)
        progress.note(sample.rows.audit.brief())
        return sample

    def _mode(self, sample: Sample, flat: bool) -> Mode:
        density, optimum = _peak(sample, flat)
        from bayeswork.inference.adjustment import find_adjustment
        from bayeswork.inference.mode import normal_draws

        values, first, design = (
            density.values(optimum.point),
            sample.first_step,
            sample.sampling_design,
        )
        adjustment = find_adjustment(density, optimum, design, first, flat=flat)
        _tell_errors(design, first.size > 0)
        table = _estimates(
            sample, density, optimum, adjustment.ratio if design.is_complex else None
        )
        draws = normal_draws(
            adjustment, _NORMAL_DRAWS, np.random.default_rng(self._spec.sampler.seed)
        )
        parts, checks = density.graph.parts(values), sample.checks(draws[list(values)])
        diagnostics.tell_doubts(checks)
        values |= {name: own.estimate for name, own in first.estimates.items()}
        interval, centre = self._spec.report.interval, pd.DataFrame([values])
        around = _Approximation(sample, self._folder, interval, centre, draws, checks)
        choice = parts.get("choice", sum(parts.values()))
        return Mode(choice, parts | first.parts, table, _around=around)


def _peak(sample: Sample, flat: bool) -> tuple["Density", "Optimum"]:
    with progress.bar("Finding the mode"):
        from bayeswork.inference.density import Density
        from bayeswork.inference.mode import GRID_TOLERANCE, find_peak

        density = Density(sample.graph())
        peak = find_peak(density, flat=flat, polish=True)
    if not peak.optimum.converged:
        raise InputError(
            "The search for the mode did not settle. Fix a weakly determined parameter, such "
            "as an exponent, or give it a tighter prior."
        )
    if (peak.grid_shift or 0) > GRID_TOLERANCE:
        progress.note(f"The integrals are accurate to {peak.grid_shift:.2f} standard errors.")
    if flat and density.graph.unidentified:
        progress.note(
            f"The likelihood does not depend on {listing(density.graph.unidentified)}, given "
            "the other parameters. The figures shown for them come from their priors."
        )
    diagnostics.tell_doubts([diagnostics.other_modes(peak.starts, peak.rivals, flat=flat)])
    return density, peak.optimum


def _tell_errors(design: SamplingDesign, has_first_step: bool) -> None:
    """A mode's standard errors are the textbook's, to be set beside those of other programs."""
    if design.is_complex:
        progress.note(f"The standard errors are sandwich errors, for {design.in_words()}.")
    elif design.has_repeats:
        progress.note(
            "Spells repeat, and the model's own standard errors take them as independent. A run "
            "allows for that; here, name the person in data.psu."
        )
    if has_first_step:
        progress.note(
            "The standard errors take the wage equations as known. The elasticities' intervals, "
            "and all those of a run, include their error."
        )


def _estimates(
    sample: Sample, density: "Density", optimum: "Optimum", ratio: np.ndarray | None = None
) -> pd.DataFrame:
    from bayeswork.inference.mode import estimates

    found = estimates(density, optimum, ratio) | sample.first_step.estimates
    if refine := density.graph.refine:
        found |= refine(density.values(optimum.point))
    return pd.DataFrame(found.values(), index=pd.Index(found, name="parameter"))
