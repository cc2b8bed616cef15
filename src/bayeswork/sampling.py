"""From a sample to its posterior, here or on a scheduler's workers."""

import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayeswork import cluster, progress
from bayeswork.inference import nuts
from bayeswork.inference.chart import straighten
from bayeswork.inference.density import Density
from bayeswork.inference.mode import Peak, find_peak
from bayeswork.inference.target import Target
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
        return Density(self._sample.graph(self._kept))

    @cached_property
    def peak(self) -> Peak:
        return find_peak(self.density)

    def draw(self, asked: Sampler, store: nuts.Store | None = None) -> tuple[xr.DataTree, Sampler]:
        return nuts.sample(self.density, self._run, asked, store)

    @cached_property
    def _target(self) -> Target:
        """The search for the mode comes first, since it leaves the grid in place."""
        mode, graph = self.peak.optimum, self.density.graph
        if graph.frames:
            chart, mode = straighten(self.density, mode)
            return Target(chart, mode, len(mode.point), chart.plain)
        density = Density(graph.joint()) if graph.joint else self.density
        return Target(density, mode, len(density.start))

    def _run(self, settings: Sampler, wanted: list[int]) -> Iterator[tuple[int, nuts.Chain]]:
        if not cluster.is_connected():
            yield from nuts.run_chains(self._target, settings, wanted, threads=True)
            return
        progress.note("Sampling on the scheduler's workers ...")
        for place, chain in cluster.spread(_one_chain, self, [(settings, k) for k in wanted]):
            yield wanted[place], chain


def _one_chain(posterior: Posterior, settings: Sampler, k: int) -> nuts.Chain:
    with _building:
        target = posterior._target
    return dict(nuts.run_chains(target, settings, [k], threads=False))[k]
