"""From a sample to its posterior, here or on a scheduler's workers."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeswork.core import dask, progress
from bayeswork.core.spec import Sampler
from bayeswork.families.protocol import Sample
from bayeswork.inference import diagnostics, nuts
from bayeswork.inference.adjustment import Adjusted, find_adjustment
from bayeswork.inference.centring import centred_density
from bayeswork.inference.density import Density
from bayeswork.inference.mode import GRID_TOLERANCE, ModeSearch, find_mode
from bayeswork.inference.parameters import Graph
from bayeswork.inference.posterior import UNADJUSTED, as_dataset
from bayeswork.inference.reparameterise import reparameterise
from bayeswork.inference.target import WhitenedPosterior

_building = threading.Lock()  # a worker may run several chains


class Posterior:
    """A worker gets the sample alone, and finds the same mode and grid again."""

    def __init__(self, sample: Sample, kept: np.ndarray | None = None) -> None:
        self._sample, self._kept = sample, kept

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self._sample, self._kept)

    @cached_property
    def _graph(self) -> Graph:
        return self._sample.graph(self._kept)

    @cached_property
    def density(self) -> Density:
        return centred_density(self._graph)

    @cached_property
    def search(self) -> ModeSearch:
        return find_mode(self.density, measured=self._sample.sampling_design.adjusts)

    def built(self) -> Graph:
        """The graph for a user, with any integral on the grid that sampling uses."""
        graph = self.density.graph if self._graph.pools else self._graph
        if graph.joint:  # exact without a guide, which would only change what `person_z` means
            return graph.joint()
        if graph.regrid and (shift := self.search.grid_shift) is not None:
            diagnostics.tell_doubts([diagnostics.integration(shift, GRID_TOLERANCE)])
        return graph

    def draw(self, asked: Sampler, store: nuts.Store | None = None) -> nuts.Sampled:
        return nuts.sample(self.density, self._run, asked, store)

    def adjust(self, sampled: nuts.Sampled) -> pd.DataFrame | None:
        """Brings the design and any first step into the trace. Returns their effects, if any."""
        design, first_step = self._sample.sampling_design, self._sample.first_step
        if not (design.adjusts or first_step.size):
            return None
        adjustment = find_adjustment(self.density, self.search.mode, design, first_step)
        rng, target = np.random.default_rng(sampled.settings.seed), self.target
        found = adjustment.apply(sampled.points, rng, target.locate, target.plain)
        store_adjusted(sampled.trace, self.density, found)
        return adjustment.table()

    @cached_property
    def target(self) -> WhitenedPosterior:
        """The search for the mode comes first, since it leaves the grid in place."""
        mode, graph = self.search.mode, self.density.graph
        density = Density(graph.joint()) if graph.joint else self.density
        if not (graph.standardisations or graph.bounded):
            return WhitenedPosterior(density, mode, len(density.start))
        own, mode = reparameterise(self.density, mode)
        return WhitenedPosterior(
            replace(own, density=density), mode, len(density.start), own.plain, own.locate
        )

    def _run(
        self, settings: Sampler, wanted: list[int], plain: bool
    ) -> Iterator[tuple[int, nuts.Chain]]:
        if not dask.is_connected():
            yield from nuts.run_chains(self.target, settings, wanted, threads=True, plain=plain)
            return
        progress.note("Sampling on the scheduler's workers ...")
        jobs = [(settings, k, plain) for k in wanted]
        for place, chain in dask.spread(_one_chain, self, jobs):
            yield wanted[place], chain


def store_adjusted(trace: xr.DataTree, density: Density, found: Adjusted) -> None:
    """Puts the adjusted draws in `posterior`, and keeps those that were sampled."""
    sampled = trace["posterior"].to_dataset()
    shape = sampled.sizes["chain"], sampled.sizes["draw"]
    draws = density.reported(found.points).reshape(*shape, -1)
    trace[UNADJUSTED] = sampled
    trace["posterior"] = sampled.assign(as_dataset(draws, density.graph.parameters))
    if "log_prior" in trace.children:
        scaling = xr.DataArray(found.log_prior.reshape(shape), dims=("chain", "draw"))
        trace["log_prior"]["scaling"] = scaling
    if len(found.first_step.columns):
        names, dims = {"parameter": list(found.first_step)}, ("sample", "parameter")
        value = xr.DataArray(found.first_step.to_numpy(), names, dims)
        trace["first_step"] = xr.Dataset({"value": value})


def _one_chain(posterior: Posterior, settings: Sampler, k: int, plain: bool) -> nuts.Chain:
    with _building:
        target = posterior.target
    return dict(nuts.run_chains(target, settings, [k], threads=False, plain=plain))[k]
