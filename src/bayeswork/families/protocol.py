"""All that the rest of the package knows about a model family."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayeswork.core.records import Check, SimulationRecord
from bayeswork.core.spec import Files, StudySpec
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.data.synthetic import resample_rows
from bayeswork.inference.parameters import FirstStep, Graph, Parameter, Values
from bayeswork.inference.scoring import Scoring
from bayeswork.policy.effects import Contrast
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios


@dataclass(frozen=True)
class Findings:
    effects: list[Contrast]
    elasticities: list[Contrast]
    simulation: SimulationRecord
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # the model's own, by file name


class Sample(Protocol):
    """A study's data, checked and ready. Only `graph` and `scoring` may import PyMC."""

    @property
    def rows(self) -> Rows: ...

    @property
    def parameters(self) -> list[Parameter]: ...

    @property
    def first_step(self) -> FirstStep: ...

    sampling_design: SamplingDesign

    def signature(self) -> list[float]:
        """Saved with a run, to notice when its study or inputs have been changed since."""

    def workspace(self) -> float:
        """Roughly the most bytes that its tables will take."""

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        """`kept` is the share of each unit of `scoring` that counts."""

    def scoring(self, centre: Values) -> Scoring:
        """`centre` is where the posterior lies, for placing any integrals."""

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        """Refuses whatever `simulate` would refuse."""

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        """Whether the estimates make economic sense. One that fails, fails the fit."""

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        """Summaries of the data. The draws are from the priors, so they may be extreme."""

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        """`assess` adds the elasticities and the checks of fit."""


@dataclass(frozen=True)
class Family:
    spec: type[StudySpec]
    prepare: Callable[[Any, Rows, Path], Sample]
    # The last arguments supply the parameters that the study does not state, and randomness.
    synthesize: Callable[[Any, Rows, Path, Callable[[], Values], np.random.Generator], pd.DataFrame]
    # Edits a study's values in place, so that its other files can be found from a run folder.
    relocate: Callable[[dict[str, Any], Path, Files], None] | None = None
    resample: Callable[[Any, Rows, int, np.random.Generator], pd.DataFrame] = resample_rows
    draw_people: Callable[[Any, int, np.random.Generator], pd.DataFrame] | None = None
    # The tables of its `Findings`, by file name, with those of their columns that hold text.
    tables: Mapping[str, list[str]] = field(default_factory=dict)
