"""From a sample to its posterior, here or on a scheduler's workers."""

import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayeswork import cluster, progress
from bayeswork.inference import nuts
from bayeswork.inference.density import Density
from bayeswork.inference.mode import Peak, find_peak
from bayeswork.protocol import Sample
from bayeswork.spec import Sampler

_building = threading.Lock()  # a worker may run several chains


class Posterior:
    """A worker gets the sample alone, and finds the same mode and grid again."""

    def __init__(self, sample: Sample, kept: np.ndarray | None = None) -> None:
        self._sample, self._kept = sample, kept

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self._sample, self._kept)

    @cached_property
    def density(self) -> Density:
        graph = self._sample.graph(self._kept)
        return Density(graph, compiled=not graph.joint)

    @cached_property
    def peak(self) -> Peak:
        return find_peak(self.density)

    def draw(self, asked: Sampler, store: nuts.Store | None = None) -> tuple[xr.DataTree, Sampler]:
        return nuts.sample(self.density, self._run, asked, store)

    @cached_property
    def _sampled(self) -> Density:
        _, joint = self.peak, self.density.graph.joint  # the search leaves the grid in place
        return Density(joint(), compiled=True) if joint else self.density

    def _run(self, settings: Sampler, wanted: list[int]) -> Iterator[tuple[int, nuts.Chain]]:
        if not cluster.is_connected():
            optimum = self.peak.optimum
            yield from nuts.run_chains(self._sampled, optimum, settings, wanted, threads=True)
            return
        progress.note("Sampling on the scheduler's workers ...")
        for place, chain in cluster.spread(_one_chain, self, [(settings, k) for k in wanted]):
            yield wanted[place], chain


def _one_chain(posterior: Posterior, settings: Sampler, k: int) -> nuts.Chain:
    with _building:
        density, optimum = posterior._sampled, posterior.peak.optimum
    return dict(nuts.run_chains(density, optimum, settings, [k], threads=False))[k]
