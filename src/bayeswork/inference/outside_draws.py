"""Draws that were made elsewhere, checked against a study's parameters."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayeswork.errors import InputError, listing
from bayeswork.inference.parameters import Parameter
from bayeswork.inference.posterior import as_dataset, as_sampled, with_added

_SAMPLE, _FEWEST_DRAWS = ("chain", "draw"), 4
_REMEDY = "Sample the model from this study's build(), and keep all its variables."


def as_trace(
    given: Any, parameters: Sequence[Parameter], own_names: Collection[str]
) -> xr.DataTree:
    """The groups of a fit. Variables that are not among `own_names` count as added."""
    if isinstance(given, xr.Dataset):
        given = xr.DataTree.from_dict({"posterior": given})
    if not isinstance(given, xr.DataTree) or "posterior" not in given.children:
        raise InputError(
            f"The trace is a {type(given).__name__} with no group 'posterior'. Pass what "
            "pm.sample returns, or an xarray Dataset of chains and draws."
        )
    draws = given[as_sampled(given)].to_dataset()  # so that nothing is adjusted twice
    if not set(_SAMPLE) <= set(draws.dims) or draws.sizes["draw"] < _FEWEST_DRAWS:
        raise InputError(
            f"The posterior needs the dimensions chain and draw, with at least {_FEWEST_DRAWS} "
            f"draws. It has {listing(f'{name} ({size})' for name, size in draws.sizes.items())}."
        )
    fixed = given["constant_data"].data_vars if "constant_data" in given.children else {}
    for block in {parameter.block for parameter in parameters} & set(fixed) - set(draws.data_vars):
        draws[block] = fixed[block].expand_dims(
            {dim: draws.sizes[dim] for dim in _SAMPLE}
        )  # by pm.do
    posterior = as_dataset(_parameters(draws, parameters), parameters)
    added = [
        name
        for name, variable in draws.data_vars.items()
        if name not in own_names
        and not str(name).endswith("__")
        and set(_SAMPLE) <= set(variable.dims)
    ]
    groups = {"posterior": with_added(posterior, _plain(draws[added]))}
    if "sample_stats" in given.children and "diverging" in given["sample_stats"]:
        stats = given["sample_stats"].to_dataset()
        scalars = [
            name
            for name, v in stats.data_vars.items()
            if v.dims == _SAMPLE and v.dtype.kind in "biuf"
        ]
        groups["sample_stats"] = _plain(stats[scalars])
    if "log_prior" in given.children:
        priors = given["log_prior"].to_dataset().drop_vars(["scaling", "person_z"], errors="ignore")
        totals = [
            v.sum([dim for dim in v.dims if dim not in _SAMPLE]) for v in priors.data_vars.values()
        ]
        groups["log_prior"] = _plain(xr.Dataset({"total": sum(totals)}))
    for name, group in groups.items():
        if any(group.sizes.get(dim) != draws.sizes[dim] for dim in _SAMPLE):
            raise InputError(
                f"The trace's {name} has other draws than its posterior. Thin both alike."
            )
    return xr.DataTree.from_dict(groups)


def _parameters(draws: xr.Dataset, parameters: Sequence[Parameter]) -> np.ndarray:
    """Chains x draws x parameters, matched by name."""
    blocks = dict.fromkeys(parameter.block for parameter in parameters)
    if absent := [block for block in blocks if block not in draws.data_vars]:
        raise InputError(f"The trace has no draws of {listing(absent)}. {_REMEDY}")
    found = {}
    for block in blocks:
        variable = draws[block]
        others = [dim for dim in variable.dims if dim not in _SAMPLE]
        if len(others) > 1 or variable.ndim != len(others) + 2:
            dims = listing(variable.dims)
            raise InputError(f"The trace's '{block}' has the dimensions {dims}. {_REMEDY}")
        values = variable.transpose(*_SAMPLE, ...).to_numpy().astype(float)
        if not others:
            found[block] = values
        for k, term in enumerate(variable[others[0]].to_numpy() if others else ()):
            found[f"{block}[{term}]"] = values[:, :, k]
    names = [parameter.name for parameter in parameters]
    lacking, unknown = [n for n in names if n not in found], [n for n in found if n not in names]
    if lacking or unknown:
        problems = [f"lacks {listing(lacking)}"] if lacking else []
        problems += [f"has {listing(unknown)}, which the study does not"] if unknown else []
        raise InputError(f"The trace {', and '.join(problems)}. {_REMEDY}")
    if broken := [name for name in names if not np.isfinite(found[name]).all()]:
        raise InputError(
            f"The trace has missing or infinite draws of {listing(broken)}. Sample again."
        )
    if negative := [p.name for p in parameters if p.positive and (found[p.name] < 0).any()]:
        raise InputError(
            f"The trace has negative draws of {listing(negative)}. Give it a positive prior."
        )
    return np.stack([found[name] for name in names], axis=-1)


def _plain(group: xr.Dataset) -> xr.Dataset:
    """Chains and draws first and counted from 0, with nothing that a netCDF file could not hold."""
    group = group.drop_vars(_SAMPLE, errors="ignore").reset_coords(drop=True).drop_attrs()
    counts = {dim: np.arange(group.sizes[dim]) for dim in _SAMPLE if dim in group.dims}
    return group.assign_coords(counts).transpose(*counts, ...).load()
