"""A fit from a model that a user has extended, or from draws that were made elsewhere."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.traversal import ancestors

from bayeswork.core import progress
from bayeswork.core.hardware import repeatable
from bayeswork.core.records import Check
from bayeswork.core.spec import Sampler
from bayeswork.errors import InputError, listing
from bayeswork.families.protocol import Sample
from bayeswork.inference import diagnostics
from bayeswork.inference.adjustment import find_adjustment
from bayeswork.inference.autodiff.recording import evaluate
from bayeswork.inference.coordinates import locate
from bayeswork.inference.extended import ExtendedModel
from bayeswork.inference.extended_adjustment import adjust_extended
from bayeswork.inference.mode import GRID_TOLERANCE
from bayeswork.inference.observed_variable import OUTCOME
from bayeswork.inference.outside_draws import as_trace
from bayeswork.inference.parameters import Graph
from bayeswork.inference.posterior import ADDED, UNADJUSTED, as_dataset, by_name
from bayeswork.storage import run_folder
from bayeswork.workflow import persist, provenance
from bayeswork.workflow.assess import Drawn, assess
from bayeswork.workflow.build import STAMP, stamp_of
from bayeswork.workflow.definition import Definition
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.posterior import Posterior, store_adjusted
from bayeswork.workflow.prepare import prepare_aloud

_WARM_UP = 500  # it has more to learn than in a plain fit
_WIDER = 1.2  # a factor on a variance that is worth a caution
_NOT_IN_THE_STUDY = "Running the study file again gives the study's own model."
_OUT_OF_RANGE = "Some draws lie outside the range that the study's own priors allow"


@repeatable
def estimate_extended(
    study: Definition, frame: pd.DataFrame | None, out: Path | None, model: Any, trace: Any
) -> Fitted:
    """Sample `model`, or take the draws of `trace`. With `out`, also write a run folder."""
    if model is not None and trace is not None:
        raise InputError("Give model, to sample it, or trace, if it is sampled already; not both.")
    if out is not None:
        run_folder.check_free(out)
    if frame is not None:
        study = study.replace(data={"file": None})
    sample = prepare_aloud(study, frame)
    posterior = Posterior(sample)
    if model is not None:
        drawn = _sample_model(posterior, model, study.spec.sampler)
    else:
        drawn = _take_trace(posterior, trace, study.spec.sampler)
    _adjust_and_check(posterior, sample, drawn)
    fitted = assess(study, sample, provenance.manifest_of(study, sample), drawn)
    if out is not None:
        persist.save(fitted, out)
    return fitted


def _sample_model(posterior: Posterior, model: Any, asked: Sampler) -> Drawn:
    if not isinstance(model, pm.Model) or STAMP not in model.named_vars:
        raise InputError(
            f"The model lacks '{STAMP}', so it is not from study.build(). Extend that one."
        )
    with progress.bar("Compiling and finding the mode"):
        base, stamp, own_names = posterior.density, evaluate(model[STAMP]), _own_names(posterior)
        _check_stamp(posterior, stamp, "model")
        extended, mode = ExtendedModel(model, base.graph, own_names), posterior.search.mode
    if "tune" not in asked.model_fields_set:
        asked = asked.model_copy(update={"tune": _WARM_UP})
    sampled = extended.sample(base, mode, asked)
    added = [name for name in model.named_vars if name not in own_names]
    replaced = _replaced(model, base.graph)
    text = "The study's model was extended in Python"
    text += f", with {listing(added)}." if added else "."
    if replaced:
        text += f" It fixes or redefines {listing(replaced)}."
    extension = f"{text} {_NOT_IN_THE_STUDY}"
    return Drawn(
        sampled.trace,
        base.graph.parameters,
        sampled.settings,
        sampled.discarded,
        extension=extension,
    )


def _replaced(model: Any, graph: Graph) -> list[str]:
    """The blocks that are no longer made of the free variables that the study makes them of."""

    def sources(own: Any, block: str) -> set[str]:
        return {v.name for v in ancestors([own[block]], own.free_RVs) if v in own.free_RVs}

    blocks = dict.fromkeys(parameter.block for parameter in graph.parameters)
    return [block for block in blocks if sources(model, block) != sources(graph.model, block)]


def _take_trace(posterior: Posterior, given: Any, asked: Sampler) -> Drawn:
    parameters = posterior.density.graph.parameters
    trace = as_trace(given, parameters, _own_names(posterior))
    checks = []
    if STAMP in getattr(given, "children", {}).get("constant_data", ()):
        _check_stamp(posterior, given["constant_data"][STAMP].to_numpy(), "trace")
    else:
        text = (
            "The draws have the study's parameters, but nothing shows that they are of these data: "
            f"they lack the '{STAMP}' that pm.sample copies from study.build()."
        )
        checks.append(Check(name="The draws are of this study", verdict="caution", text=text))
    draws = trace["posterior"]
    added = [name for name, variable in draws.data_vars.items() if ADDED in variable.attrs]
    text = "The draws were made outside bayeswork, so the model may have been extended."
    if added:
        text = (
            f"The draws were made outside bayeswork, from a model extended with {listing(added)}."
        )
    settings = asked.model_copy(
        update={"chains": draws.sizes["chain"], "draws": draws.sizes["draw"]}
    )
    return Drawn(
        trace, parameters, settings, checks=checks, extension=f"{text} {_NOT_IN_THE_STUDY}"
    )


def _own_names(posterior: Posterior) -> set[str]:
    """Those of the variables in the model that `build` gives."""
    graph = posterior.density.graph
    built = graph.joint() if graph.joint else graph
    return {*built.model.named_vars, OUTCOME, STAMP}


def _check_stamp(posterior: Posterior, stamp: np.ndarray, what: str) -> None:
    if not np.allclose(stamp, stamp_of(posterior.density), rtol=1e-7, equal_nan=True):
        raise InputError(
            f"The {what} is of other data, or of another version of the study: its likelihood "
            "differs. Call build and fit on the same study, with the same frame."
        )


def _adjust_and_check(posterior: Posterior, sample: Sample, drawn: Drawn) -> None:
    """Adds what a plain fit has: the design and any first step, and a check of the integrals."""
    density, graph, trace = posterior.density, posterior.density.graph, drawn.trace
    adjusts = sample.sampling_design.adjusts or sample.first_step.size
    integrates = graph.regrid and not graph.joint
    if not (adjusts or integrates):
        return
    values = np.column_stack([draws.ravel() for draws in by_name(trace, added=False).values()])
    if (points := locate(density, values)) is None:
        drawn.checks.append(_out_of_range(bool(adjusts)))
        return
    search = posterior.search
    if adjusts:
        _adjust(posterior, sample, drawn, points)
    if integrates:
        centre = points.mean(axis=0)
        before = density(centre)[1]
        assert graph.regrid is not None
        graph.regrid(density.values(centre), search.fineness + 1)
        shift = search.mode.distance(density(centre)[1] - before)
        remedy = (
            "The grid was placed at the mode of the study itself. If these draws lie far from it, "
            "move the study nearer with [priors], and build the model again."
        )
        drawn.checks.append(diagnostics.integration(shift, GRID_TOLERANCE, remedy))


def _adjust(posterior: Posterior, sample: Sample, drawn: Drawn, points: np.ndarray) -> None:
    density, mode, trace = posterior.density, posterior.search.mode, drawn.trace
    adjustment = find_adjustment(density, mode, sample.sampling_design, sample.first_step)
    log_prior = None
    if "log_prior" in trace.children:
        log_prior = trace["log_prior"]["total"].to_numpy().ravel()
    values, found, table = adjust_extended(adjustment, points, drawn.settings.seed, log_prior)
    store_adjusted(trace, density, found)
    sampled = trace[UNADJUSTED].to_dataset()
    values = values.reshape(sampled.sizes["chain"], sampled.sizes["draw"], -1)
    adjusted = sampled.assign(as_dataset(values, drawn.parameters))
    varies = sampled.max(["chain", "draw"]) > sampled.min(["chain", "draw"])
    trace["posterior"] = adjusted.where(varies, sampled)  # what was fixed stays so, to the digit
    drawn.design_effects = table
    if (table["design_effect"] * table["first_step_effect"]).max() > _WIDER:
        text = (
            "The study's parameters were widened after sampling, for the design or the first step. "
            "Variables added to the model were not, so their intervals may be too narrow, and a "
            "bound or an order that the extension sets may not hold in every draw."
        )
        drawn.checks.append(
            Check(name="The extension survives the adjustment", verdict="caution", text=text)
        )


def _out_of_range(adjusts: bool) -> Check:
    remedy = "Widen the range in the study, as with [priors], and build the model again."
    if adjusts:
        text = (
            f"{_OUT_OF_RANGE}, so they could not be adjusted for the survey's design or the first "
            f"step, and the intervals are too narrow. {remedy}"
        )
        return Check(name="The intervals allow for the design", verdict="failed", text=text)
    text = f"{_OUT_OF_RANGE}, so the accuracy of the integrals is unchecked. {remedy}"
    return Check(name="The integrals are accurate", verdict="caution", text=text)
