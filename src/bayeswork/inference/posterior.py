"""Draws as a labelled data set, and back."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayeswork.inference.parameters import Parameter

UNADJUSTED = "unadjusted"  # the draws as sampled, where `posterior` has been adjusted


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


def as_sampled(trace: xr.DataTree) -> str:
    """The group whose draws are of the likelihood and the priors alone."""
    return UNADJUSTED if UNADJUSTED in trace.children else "posterior"


def by_name(trace: xr.DataTree, group: str = "posterior") -> dict[str, np.ndarray]:
    """Chains x draws for each parameter."""
    named = {}
    for block, variable in trace.children[group].data_vars.items():
        if variable.ndim == 2:
            named[str(block)] = variable.to_numpy()
        else:
            for k, term in enumerate(variable[variable.dims[2]].to_numpy()):
                named[f"{block}[{term}]"] = variable.to_numpy()[:, :, k]
    return named


def thinned(trace: xr.DataTree, most: int, group: str = "posterior") -> pd.DataFrame:
    """At most this many draws, evenly spaced over all chains, by parameters."""
    draws = pd.DataFrame({name: values.ravel() for name, values in by_name(trace, group).items()})
    count = min(most, len(draws))
    return draws.iloc[np.arange(count) * len(draws) // count]
