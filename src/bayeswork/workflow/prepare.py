"""From a study's definition to its checked sample."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.core.records import FromFit
from bayeswork.data.references import References
from bayeswork.data.rows import Rows
from bayeswork.data.sources import frame_rows, read_rows
from bayeswork.data.synthetic import draw_columns
from bayeswork.errors import InputError
from bayeswork.families.protocol import Sample
from bayeswork.inference.parameters import Values, stated_priors
from bayeswork.policy.published import check_published
from bayeswork.workflow.definition import Definition
from bayeswork.workflow.memory import check_memory


def prepare(study: Definition, frame: pd.DataFrame | None) -> Sample:
    """Read the sample, and refuse whatever a fit would refuse before sampling."""
    sample = study.family.prepare(study.spec, study_rows(study, frame), study.folder)
    check_memory(sample, study.spec)
    stated_priors(study.spec.priors, sample.parameters)
    check_published(study.spec.published, sample.outline(study.scenarios, study.folder))
    return sample


def prepare_aloud(study: Definition, frame: pd.DataFrame | None) -> Sample:
    """Prepare the sample, and print its audit."""
    sample = prepare(study, frame)
    progress.note(sample.rows.audit.brief())
    return sample


def prepare_population(study: Definition, rows: Rows, fit: FromFit) -> Sample:
    """Read other people than those fitted, with their categories coded as in the fit."""
    assert study.family.populate is not None
    rows.levels, rows.is_population = fit.levels, True
    return study.family.populate(study.spec, rows, study.folder, fit)


def study_rows(
    study: Definition, frame: pd.DataFrame | None, more: References | None = None
) -> Rows:
    """The rows of a frame, or else of the study's file, or else those that [synth] describes.

    `more` names further columns to read from a file.
    """
    if frame is not None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"The data are a {type(frame).__name__}. Pass a pandas DataFrame, or name a "
                'file with study.replace(data={"file": path}).'
            )
        return frame_rows(study.spec, frame)
    if study.spec.data.file is not None:
        return read_rows(study.spec, study.spec.data.file, study.folder, more)
    if not study.spec.synth.columns:
        raise InputError("The study has no data. Set data.file, pass --data, or pass a frame.")
    table = draw_from_columns(study, _nothing_to_estimate_from)
    return Rows(table.set_axis(pd.RangeIndex(1, len(table) + 1)), "data drawn from [synth]")


def draw_from_columns(study: Definition, estimated: Callable[[], Values]) -> pd.DataFrame:
    """Synthetic people as synth.columns describes them, with their choices."""
    settings = study.spec.synth
    if settings.people is None:
        raise InputError("synth.columns needs a sample size. Set synth.people.")
    rng = np.random.default_rng(settings.seed)
    if draw := study.family.draw_people:
        people = draw(study.spec, settings.people, rng)
    else:
        people = draw_columns(settings.columns, settings.people, rng)
    return draw_choices(study, Rows(people, "synth.columns"), estimated, rng)


def draw_choices(
    study: Definition, rows: Rows, estimated: Callable[[], Values], rng: np.random.Generator
) -> pd.DataFrame:
    """Synthetic choices for these rows. `estimated` gives the parameters that [synth] lacks."""
    table = study.family.synthesize(study.spec, rows, study.folder, estimated, rng)
    if rows.audit.left_out:
        progress.note(rows.audit.brief())
    return table


def _nothing_to_estimate_from() -> Values:
    raise InputError("synth.parameters lacks some parameters. State them all, or set data.file.")
