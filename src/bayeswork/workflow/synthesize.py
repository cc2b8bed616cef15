"""Synthetic data from a study."""

import numpy as np
import pandas as pd

from bayeswork.core import progress
from bayeswork.data.references import References
from bayeswork.data.rows import SYNTHETIC_COLUMN, Rows
from bayeswork.inference.parameters import Values
from bayeswork.workflow.definition import Definition
from bayeswork.workflow.mode import values_at_mode
from bayeswork.workflow.prepare import draw_choices, draw_from_columns, prepare, study_rows


def synthesize(study: Definition, frame: pd.DataFrame | None) -> pd.DataFrame:
    """Draw at the parameters under [synth], and at the posterior mode of any others."""

    def estimated() -> Values:
        progress.note("Parameters that [synth] does not state are set to the posterior mode.")
        return values_at_mode(prepare(study, frame))

    settings = study.spec.synth
    if frame is None and settings.columns:
        return draw_from_columns(study, estimated)
    rows, rng = study_rows(study, frame), np.random.default_rng(settings.seed)
    if settings.people:
        picked = study.family.resample(study.spec, rows, settings.people, rng)
        rows = Rows(picked, rows.audit.source)
    table = draw_choices(study, rows, estimated, rng)
    read = {name.casefold() for name in prepare(study, table).rows.used} | {SYNTHETIC_COLUMN}
    if References.of(study.spec.stated(), study.folder).has_function:
        return table
    # Columns that the study does not read may hold the real outcomes.
    return table[[name for name in table if str(name).strip().casefold() in read]]
