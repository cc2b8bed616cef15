"""A run, with all that the later steps need to go on from it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayeswork.families.protocol import Sample
from bayeswork.storage.run_folder import Run
from bayeswork.workflow.definition import Definition


@dataclass
class Fitted:
    study: Definition
    run: Run
    frame: pd.DataFrame | None = None  # the data, if they are not in the study's file
    sample: Sample | None = None  # a saved run reads it only when it is needed
    folder: Path | None = None  # where its draws are saved

    @property
    def converged(self) -> bool:
        return all(check.verdict != "failed" for check in self.run.record.checks)
