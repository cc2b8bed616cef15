"""A study: a model, its data and the questions put to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeswork.core import progress
from bayeswork.core.hardware import repeatable
from bayeswork.data.audit import Audit
from bayeswork.errors import InputError, listing
from bayeswork.policy import effects
from bayeswork.report import notebook
from bayeswork.workflow.definition import Definition, read_definition
from bayeswork.workflow.mode import NormalApproximation, approximate, elasticities_at
from bayeswork.workflow.prepare import prepare, prepare_aloud
from bayeswork.workflow.synthesize import synthesize

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayeswork.fit import Fit
    from bayeswork.workflow.fitted import Fitted


def load_study(source: str | Path | Mapping[str, Any]) -> "Study":
    """Read a study and check its keys. No data are read yet.

    Args:
        source: A study file or its folder, the name of a shipped example, or a dict with the keys
            of a study file. Paths in a dict start from the working directory.

    Returns:
        The study.

    Raises:
        InputError: If there is no such study, or a key is unknown or wrong.

    Examples:
        >>> bayeswork.load_study("mroz-two-step")
        <Study 'mroz-two-step': job_choice>
    """
    return Study(read_definition(source))


def load_fit(
    folder: str | Path,
    frame: pd.DataFrame | None = None,
    *,
    tax: Callable[[pd.DataFrame], Any] | dict[str, Any] | None = None,
) -> "Fit":
    """Open a run folder. Its stored results need no data, and no code is run from it.

    Args:
        folder: A folder that `Fit.save` or `bayeswork run` wrote.
        frame: The data frame that was fitted, if the data came from one. Only new simulations and
            LOO need it.
        tax: The Python tax function that the study used, if any, for the same purposes. To use a
            cache again, give `{"system": function, "cache": folder}`.

    Returns:
        The fit, as it was saved.

    Raises:
        InputError: If the folder is no run, is damaged, or is from a later version.

    Examples:
        >>> folder = fit.save("runs/kept")
        >>> bayeswork.load_fit(folder).summary.equals(fit.summary)
        True
    """
    from bayeswork.workflow.persist import open_run

    keys = tax if isinstance(tax, dict) else {"system": tax}
    return as_fit(open_run(Path(folder), frame, {} if tax is None else {"tax": keys}))


class Study:
    """A model, its data and the questions put to it. `load_study` makes one.

    A method that is given no `frame` reads the study's data file. A frame is never changed.

    Attributes:
        name: That of the study file or example. It is the default title and run folder.

    Examples:
        >>> study = bayeswork.load_study("mroz-two-step")
        >>> study.name
        'mroz-two-step'
    """

    def __init__(self, definition: Definition) -> None:
        self.name, self._loaded = definition.name, definition

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {self._loaded.spec.model}>"

    def _repr_html_(self) -> str:
        spec = self._loaded.spec
        names = [str(scenario.get("name", "unnamed")) for scenario in self._loaded.scenarios]
        source = spec.data.file or ("synthetic" if spec.synth.columns else "a frame, to be passed")
        lines = [
            f"Model: {spec.model}.",
            f"Data: {source}.",
            f"Scenarios: {listing(names) or 'none'}.",
        ]
        if spec.description:
            lines.insert(0, spec.description)
        return notebook.summary(f"Study: {spec.title or self.name}", lines)

    @property
    def _definition(self) -> Definition:
        return replace(self._loaded, name=self.name)

    def replace(self, **changes: Any) -> "Study":
        """Copy the study with other keys.

        Args:
            **changes: Sections or top-level keys. A dict is merged into its section key by key,
                `None` removes a key, and anything else replaces it.

        Returns:
            The new study. This one stays as it is.

        Examples:
            >>> younger = study.replace(data={"keep": "age < 45"})
            >>> younger.check().rows_used
            427
        """
        return Study(self._definition.replace(**changes))

    def check(self, frame: pd.DataFrame | None = None) -> Audit:
        """Read the sample as a fit would, and fit nothing.

        Args:
            frame: The data, in place of the study's file.

        Returns:
            The audit. Print it, or read `rows_read`, `rows_used`, `left_out` (row labels by
                reason), `notes`, `cautions` and `ranges`.

        Raises:
            InputError: For whatever a fit would refuse before sampling.

        Examples:
            >>> audit = study.check()
            >>> audit.rows_used, audit.left_out
            (753, {})
        """
        return prepare(self._definition, frame).rows.audit

    @repeatable
    def build(self, frame: pd.DataFrame | None = None) -> "pm.Model":
        """Build the PyMC model, to inspect, extend, or pass to `fit` or `pm.sample`.

        Where the likelihood has an integral, this finds the mode and places the grid as a fit
        does. The grid does not follow what you add to the model.

        Args:
            frame: The data, in place of the study's file.

        Returns:
            The model. Each block of parameters is a named variable, and the observed outcomes are
                `outcome`. Draws from `pm.sample` are not adjusted for a survey design or a first
                step until they are passed to `fit`.

        Examples:
            >>> model = study.build()
            >>> "leisure" in model.named_vars
            True
        """
        sample = prepare_aloud(self._definition, frame)
        with progress.bar("Building the model"):
            from bayeswork.workflow.build import build

            return build(sample)

    def mode(self, frame: pd.DataFrame | None = None, *, flat: bool = False) -> "Mode":
        """Find the posterior mode, with standard errors from its Hessian.

        Args:
            frame: The data, in place of the study's file.
            flat: Leave out the priors, which gives maximum likelihood.

        Returns:
            The estimates and the log likelihood.

        Raises:
            InputError: If the search does not settle, or with `flat` if no maximum exists.

        Examples:
            >>> estimates = study.mode().parameters
            >>> estimates.loc["leisure[kidslt6]", "estimate"] > 0
            np.True_
        """
        found = approximate(self._definition, prepare_aloud(self._definition, frame), flat)
        return Mode(found.log_likelihood, found.parts, found.parameters, _around=found)

    def fit(
        self,
        frame: pd.DataFrame | None = None,
        *,
        out: str | Path | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        seed: int | None = None,
        model: "pm.Model | None" = None,
        trace: "xr.DataTree | xr.Dataset | None" = None,
    ) -> "Fit":
        """Sample the posterior with NUTS. The sampler's arguments override `[sampler]`.

        Args:
            frame: The data, in place of the study's file.
            out: A run folder to write, with the scenarios' effects and the report. The same call
                resumes a run that was stopped, unless it has a `model`.
            draws: How many draws each chain keeps.
            tune: How many draws of warm-up come before those.
            chains: How many independent chains to run.
            seed: The random seed.
            model: An extension of what `build` gave for the same data, to sample in its place.
            trace: Draws that were made elsewhere, as by `pm.sample`. Nothing is then sampled.

        Returns:
            The fit. A fit that fails its diagnostics is still returned: see `Fit.converged`.

        Raises:
            InputError: If the data cannot be used, or a model or trace does not match the study.

        Examples:
            >>> short = study.fit(draws=50, chains=2)
            >>> short.trace["posterior"].sizes["draw"], short.converged
            (50, False)
        """
        from bayeswork.workflow.estimate import estimate

        study = self._definition.overridden(
            "sampler", draws=draws, tune=tune, chains=chains, seed=seed
        )
        folder = None if out is None else Path(out)
        if model is None and trace is None:
            return as_fit(estimate(study, frame, folder))
        if trace is not None and (draws, tune, chains) != (None, None, None):
            raise InputError("A trace is sampled already. Leave out draws, tune and chains.")
        from bayeswork.workflow.extend import estimate_extended

        return as_fit(estimate_extended(study, frame, folder, model, trace))

    def synth(
        self,
        frame: pd.DataFrame | None = None,
        *,
        people: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Draw synthetic data at the parameters under `[synth]`, and at the mode of any others.

        Args:
            frame: People whose covariates to use. By default they come from `synth.columns`, or
                else from the study's file.
            people: How many to draw. People from data are drawn with replacement.
            seed: The random seed.

        Returns:
            A table that the study can read, with a column `synthetic` of ones.

        Examples:
            >>> drawn = study.synth(people=200, seed=1)
            >>> len(drawn), set(drawn["synthetic"])
            (200, {1})
        """
        return synthesize(self._definition.overridden("synth", people=people, seed=seed), frame)


@dataclass(frozen=True)
class Mode:
    """A posterior mode or a maximum of the likelihood. `Study.mode` makes one.

    Attributes:
        log_likelihood: That of the choices or spells. Under a joint fit, it is given the observed
            wages.
        parts: The log likelihood of each part: `choice` and any of `wage` and `selection`, or each
            transition.
        parameters: `estimate` and `se`, by parameter, with those of any first step.

    Examples:
        >>> mode = study.mode()
        >>> list(mode.parameters.columns), mode.log_likelihood == mode.parts["choice"]
        (['estimate', 'se'], True)
    """

    log_likelihood: float
    parts: dict[str, float]
    parameters: pd.DataFrame
    _around: NormalApproximation | None = field(
        default=None, repr=False, compare=False, kw_only=True
    )

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the elasticities, and not the sample that they come from."""
        return {**vars(self), "_simulated": self._simulated, "_around": None}

    @property
    def elasticities(self) -> pd.DataFrame:
        """The elasticities at the mode, simulated on first use.

        Returns:
            The columns of `Fit.elasticities`, without `mcse`. The intervals are rough: they come
                from 100 draws of the normal approximation.

        Examples:
            >>> "wages" in set(study.mode().elasticities["cause"])
            True
        """
        return self._simulated[0].copy()

    @cached_property
    def _simulated(self) -> tuple[pd.DataFrame, ...]:
        return elasticities_at(self._around) if self._around else (effects.elasticities([], 0),)


def as_fit(fitted: "Fitted") -> "Fit":
    from bayeswork.fit import Fit  # on first use, since it loads xarray

    return Fit(Study(fitted.study), fitted)
