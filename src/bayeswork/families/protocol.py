"""All that the rest of the package knows about a model family.

docs/development/adding-a-model.md has the steps, and tests/families/ordered_probit is an example.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from bayeswork.core.records import Check, FromFit, SimulationRecord
from bayeswork.core.spec import Files, StudySpec
from bayeswork.data.rows import Rows
from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.data.synthetic import resample_rows
from bayeswork.inference.observations import Observations
from bayeswork.inference.parameters import FirstStep, Graph, Parameter, Values
from bayeswork.inference.scoring import Scoring
from bayeswork.policy.effects import Contrast
from bayeswork.policy.priors import Statistic
from bayeswork.policy.published import Outline
from bayeswork.policy.scenarios import Scenarios

if TYPE_CHECKING:
    from bayeswork.families.labour.pool import Part


@dataclass(frozen=True)
class Findings:
    """What `Sample.simulate` returns.

    Attributes:
        effects: For each scenario, the outcomes before and after, as draws x groups.
        elasticities: The same for each cause of an elasticity, which is raised by 1%.
        simulation: The labels, charts and sentences that the report needs besides.
        tables: The model's own tables, by the names in `Family.tables`.
    """

    effects: list[Contrast]
    elasticities: list[Contrast]
    simulation: SimulationRecord
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


class Sample(Protocol):
    """A study's data, checked and ready to fit.

    `bayeswork check` makes a sample and calls `workspace` and `outline`, so none of that may load
    PyMC or Numba. A sample is sent to a scheduler's workers with cloudpickle.

    `draws` always has a row for each draw and a column for each parameter's name. `folder` is
    where any paths in the scenarios start from.
    """

    @property
    def rows(self) -> Rows:
        """The rows that are used, with the audit that `check` prints."""

    @property
    def parameters(self) -> list[Parameter]:
        """The parameters that are sampled, on the user's scale. A block's members are adjacent."""

    @property
    def first_step(self) -> FirstStep:
        """What was estimated beforehand, such as wage equations. `FirstStep()` if nothing was."""

    # Which people were sampled together, from `read_design`. The workflow may replace it.
    sampling_design: SamplingDesign

    def signature(self) -> list[float]:
        """A few sums of what the likelihood reads, the same for any order of the rows.

        A run saves them, and refuses to simulate if an edit to its study or inputs changes them.
        """

    def workspace(self) -> float:
        """Roughly the most bytes that the model's arrays will take."""

    def graph(self, kept: np.ndarray | None = None) -> Graph:
        """The PyMC model, with what inference needs to know about it.

        Its likelihood is the potential `likelihood`: the total of a `Likelihood` op, or any
        PyTensor expression. For a refit in cross-validation, `kept` has a factor from 0 to 1 on
        the weight of each unit of `scoring`.
        """

    def scoring(self, centre: Values) -> Scoring:
        """Each unit's log likelihood as a function of the parameters, for cross-validation.

        `centre` is the posterior mean, for placing the grid of any integral.
        """

    def observations(self) -> Observations:
        """The outcomes and how to draw them again, for `Study.build` and `Fit.to_arviz`."""

    def outline(self, scenarios: Scenarios, folder: Path) -> Outline:
        """The names of the scenarios, causes, outcomes and groups that the findings will have.

        It raises `InputError` for whatever `simulate` would refuse, before any time is spent.
        """

    def checks(self, draws: pd.DataFrame) -> list[Check]:
        """Checks that the estimates make economic sense. If one fails, so does the fit."""

    def predictive(self, draws: pd.DataFrame) -> list[Statistic]:
        """A few summaries of the data, each with its expected value at every draw.

        The draws are from the priors, so they may be extreme.
        """

    def simulate(
        self, draws: pd.DataFrame, scenarios: Scenarios, folder: Path, *, assess: bool
    ) -> Findings:
        """The outcomes at each draw, today and under each scenario.

        `assess` adds what needs no scenario: the elasticities and the checks of fit. There may be
        no scenarios, or a single draw.
        """


@dataclass(frozen=True)
class Family:
    """A model, as `registry.FAMILIES` lists it. Each function's `spec` is a checked study.

    Attributes:
        spec: The keys of the model's studies.
        prepare: `(spec, rows, folder)` to a sample, or an `InputError`. The study's paths start
            from `folder`.
        synthesize: `(spec, rows, folder, estimated, rng)` to those rows with outcomes drawn from
            the model. `estimated()` gives the parameters that [synth] does not state.
        relocate: `(values, folder, files)` edits a study's values in place, so that the files
            it names besides data.file can be found from a run folder.
        resample: `(spec, rows, people, rng)` to so many people, drawn with replacement. The
            default takes a row for a person.
        draw_people: `(spec, people, rng)` to the covariates of so many synthetic people. By
            default each gets one row, from synth.columns.
        tables: The name of each table in `Findings.tables`, with its columns that hold text.
            A run folder keeps it as NAME.csv.
        carry: `(sample)` to what the fitted rows settled besides the draws and the formulas'
            categories, as plain JSON. A model without it cannot simulate another population.
        populate: `(spec, rows, folder, fit)` to a sample of other people, who need not have
            choices. `fit.facts` is what `carry` gave. The sample is never fitted, scored or
            asked to `assess`.
        part: `(sample, draws, scenarios, folder)` to its households, as `combine` adds them to
            those of other runs. Only a model with a `LabourSimulator` can give one.
    """

    spec: type[StudySpec]
    prepare: Callable[[Any, Rows, Path], Sample]
    synthesize: Callable[[Any, Rows, Path, Callable[[], Values], np.random.Generator], pd.DataFrame]
    relocate: Callable[[dict[str, Any], Path, Files], None] | None = None
    resample: Callable[[Any, Rows, int, np.random.Generator], pd.DataFrame] = resample_rows
    draw_people: Callable[[Any, int, np.random.Generator], pd.DataFrame] | None = None
    tables: Mapping[str, list[str]] = field(default_factory=dict)
    carry: Callable[[Any], dict[str, Any]] | None = None
    populate: Callable[[Any, Rows, Path, FromFit], Sample] | None = None
    part: Callable[[Any, pd.DataFrame, Scenarios, Path], "Part"] | None = None
