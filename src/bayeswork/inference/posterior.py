"""Draws as a labelled data set, and back."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from bayeswork.inference.parameters import Parameter

UNADJUSTED = "unadjusted"  # the draws as sampled, where `posterior` has been adjusted
ADDED = "added"  # an attribute of a variable that is no parameter of the study


def as_dataset(draws: np.ndarray, parameters: Sequence[Parameter]) -> xr.Dataset:
    """From chains x draws x parameters."""
    chains, count = draws.shape[:2]
    dataset = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(count)})
    for block in dict.fromkeys(parameter.block for parameter in parameters):
        members = [k for k, parameter in enumerate(parameters) if parameter.block == block]
        terms = [parameters[k].term for k in members]
        if terms == [None]:
            dataset[block] = ("chain", "draw"), draws[:, :, members[0]]
        else:
            dataset.coords[f"{block}_term"] = terms
            dataset[block] = ("chain", "draw", f"{block}_term"), draws[:, :, members]
    return dataset


def with_added(posterior: xr.Dataset, added: xr.Dataset) -> xr.Dataset:
    """The study's parameters, and after them a user's variables, marked as such."""
    # Labels such as intervals or periods would keep the run from being saved.
    texts = {
        name: [str(label) for label in labels]
        for name, labels in added.indexes.items()
        if labels.dtype.kind not in "biuf" and name not in posterior.coords
    }
    marked = {
        str(name).replace("/", "÷"): variable.assign_attrs({ADDED: 1})  # netCDF bars a slash
        for name, variable in added.assign_coords(texts).data_vars.items()
    }
    return posterior.assign(marked)


def as_sampled(trace: xr.DataTree) -> str:
    """The group whose draws are of the likelihood and the priors alone."""
    return UNADJUSTED if UNADJUSTED in trace.children else "posterior"


def by_name(
    trace: xr.DataTree, group: str = "posterior", *, added: bool = True
) -> dict[str, np.ndarray]:
    """Chains x draws for each parameter, and with `added` for what a user added to the model."""
    named = {}
    for block, variable in trace.children[group].data_vars.items():
        if ADDED in variable.attrs and not added:
            continue
        columns = variable.to_numpy().astype(float).reshape(*variable.shape[:2], -1)
        labels = product(*(variable[dim].to_numpy() for dim in variable.dims[2:]))
        for k, terms in enumerate(labels):
            name = f"{block}[{', '.join(map(str, terms))}]" if terms else str(block)
            named[name] = columns[:, :, k]
    return named


def thinned(trace: xr.DataTree, most: int, group: str = "posterior") -> pd.DataFrame:
    """At most this many draws, evenly spaced over all chains, by the study's parameters."""
    named = by_name(trace, group, added=False)
    draws = pd.DataFrame({name: values.ravel() for name, values in named.items()})
    return draws.iloc[evenly(most, len(draws))]


def evenly(most: int, size: int) -> np.ndarray:
    """At most this many of the numbers below `size`, evenly spaced."""
    count = min(most, size)
    return np.arange(count) * size // count
