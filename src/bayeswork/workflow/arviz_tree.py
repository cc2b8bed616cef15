"""A fit as the tree that ArviZ's comparisons, predictive checks and sensitivity take."""

import numpy as np
import pandas as pd
import xarray as xr

from bayeswork.core import progress
from bayeswork.core.hardware import repeatable, require_memory
from bayeswork.errors import InputError
from bayeswork.inference.autodiff.program import at_points, by_variable
from bayeswork.inference.centring import centred_density
from bayeswork.inference.coordinates import locate
from bayeswork.inference.density import Density
from bayeswork.inference.extended import as_variables
from bayeswork.inference.loo import each_draw
from bayeswork.inference.observations import Observations
from bayeswork.inference.observed_variable import OUTCOME
from bayeswork.inference.posterior import UNADJUSTED, as_sampled, evenly, thinned
from bayeswork.inference.scoring import Scoring
from bayeswork.workflow.build import STAMP, stamp_of
from bayeswork.workflow.cross_validate import scoring_of
from bayeswork.workflow.fitted import Fitted
from bayeswork.workflow.populate import require_own_rows
from bayeswork.workflow.provenance import sample_of

_SAMPLE = ("chain", "draw")
_TIE_BREAK = 1e-12  # ArviZ cannot smooth a unit whose likelihood is the same at every draw


@repeatable
def arviz_tree(fitted: Fitted, draws: int, part: tuple[int, int]) -> xr.DataTree:
    """At most `draws` draws, for one of so many equal parts of the units."""
    if draws < 1 or not 1 <= part[0] <= part[1]:
        raise InputError("Give draws of 1 or more, and a part such as (1, 4), the first of four.")
    require_own_rows(fitted, "The tree for ArviZ")
    scoring, sample = scoring_of(fitted), sample_of(fitted)
    observations = sample.observations()
    density = centred_density(sample.graph())
    tree = _thinned(fitted.run.trace, draws)
    shape = tree["posterior"].sizes["chain"], tree["posterior"].sizes["draw"]
    sampled = thinned(tree, shape[0] * shape[1], as_sampled(tree))
    first = next(iter(observations.observed))
    units, records = (
        _part(len(own), *part) for own in (scoring.count, observations.observed[first])
    )
    require_memory(
        8 * len(sampled) * (len(units) + len(records) * len(observations.observed)),
        "The tree",
        "Ask for fewer draws, or for one part of the people at a time, as with part=(1, 10).",
    )
    if np.ptp(np.append(scoring.count, scoring.weight)) > 1e-9:
        progress.note(
            "Note: ArviZ counts every row once, whatever its weight or frequency. They are in "
            "constant_data; fit.loo() and the report use them."
        )
    unit, is_aligned = scoring.target.unit, _is_aligned(observations, scoring)
    record = unit if is_aligned else "record"
    own = {"chain": tree["posterior"]["chain"], "draw": tree["posterior"]["draw"]}
    terms = _log_likelihood(scoring, sampled, units).reshape(*shape, -1)
    tree["log_likelihood"] = xr.Dataset(
        {first if is_aligned else OUTCOME: ((*_SAMPLE, unit), terms)}, {**own, unit: units}
    )
    drawn = _predictive(observations, sampled, records, fitted.study.spec.sampler.seed)
    tree["posterior_predictive"] = xr.Dataset(
        {name: ((*_SAMPLE, record), v.reshape(*shape, -1)) for name, v in drawn.items()},
        {**own, record: records},
    )
    tree["observed_data"] = xr.Dataset(
        {name: (record, 1.0 * v[records]) for name, v in observations.observed.items()},
        {record: records},
    )
    constants = {"count": (unit, scoring.count[units]), "weight": (unit, scoring.weight[units])}
    tree["constant_data"] = xr.Dataset({**constants, STAMP: stamp_of(density)}, {unit: units})
    if not is_aligned and observations.owner is not None:
        owner = xr.DataArray(observations.owner[records], {record: records}, record)
        tree["constant_data"][f"{observations.unit}_of_record"] = owner
    _add_free_variables(tree, density)
    return tree


def _thinned(trace: xr.DataTree, most: int) -> xr.DataTree:
    sizes = trace["posterior"].sizes
    kept = evenly(max(most // sizes["chain"], 1), sizes["draw"])
    names = [
        name
        for name in ("posterior", UNADJUSTED, "sample_stats", "log_prior")
        if name in trace.children
    ]
    groups = {name: trace[name].to_dataset().isel(draw=kept) for name in names}
    if (priors := groups.get("log_prior")) is not None:  # ArviZ adds up all that is in the group
        groups["log_prior"] = xr.Dataset({"total": priors.get("scaling", priors["total"])})
    if "prior" in trace.children:
        groups["prior"] = trace["prior"].to_dataset().copy(deep=True)
    return xr.DataTree.from_dict(groups)


def _part(size: int, number: int, count: int) -> np.ndarray:
    return np.arange((number - 1) * size // count, number * size // count)


def _is_aligned(observations: Observations, scoring: Scoring) -> bool:
    """Whether the records are the units that are scored."""
    size, owner = len(scoring.count), observations.owner
    if observations.unit != scoring.target.unit:
        return False
    return owner is None or np.array_equal(owner, np.arange(size))


def _log_likelihood(scoring: Scoring, draws: pd.DataFrame, units: np.ndarray) -> np.ndarray:
    """Draws x units: what each adds to the log posterior."""
    found = np.empty((len(draws), len(units)))
    for k, (removed, _) in enumerate(each_draw(scoring, draws)):
        found[k] = removed[units] + _TIE_BREAK * k
    return found


def _predictive(
    observations: Observations, draws: pd.DataFrame, records: np.ndarray, seed: int
) -> dict[str, np.ndarray]:
    """Draws x records, for each outcome."""
    found = {name: np.empty((len(draws), len(records))) for name in observations.observed}
    rng = np.random.default_rng(seed)
    with progress.bar("Drawing outcomes", len(draws)) as update:
        for k, values in enumerate(draws.to_dict("records")):
            for name, drawn in observations.draw(values, rng).items():
                found[name][k] = drawn[records]
            update(k + 1)
    return found


def _add_free_variables(tree: xr.DataTree, density: Density) -> None:
    """Without them, PyMC would draw the parameters from their priors again."""
    model, posterior = density.graph.model, tree["posterior"].to_dataset()
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    points = locate(density, thinned(tree, shape[0] * shape[1]).to_numpy())
    if points is None:
        progress.note(
            "Note: the draws lie outside the study's priors, so the tree has no `_z` variables."
        )
        return
    values = at_points(density.record(model.free_RVs), points).reshape(*shape, -1)
    shapes = dict(zip((free.name for free in model.free_RVs), density.shapes.values(), strict=True))
    free = {name: v for name, v in by_variable(shapes, values).items() if name not in posterior}
    tree["posterior"] = posterior.assign(as_variables(model, free))
