"""Fits the coordinates of pooled categories to the data; see `pooling`."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayeswork.inference.density import Density
from bayeswork.inference.mode import rough_mode
from bayeswork.inference.optimum import curvature
from bayeswork.inference.parameters import ROUGH, Graph

_MOST_ROUNDS = 8
_SETTLED = 0.01  # a change in the log of a spread


def centred_density(graph: Graph) -> Density:
    """The graph's density. The coordinates and their mode depend on each other, so take turns."""
    if not graph.pools:
        return Density(graph)
    if graph.joint:
        graph = replace(graph, joint=partial(_joint_like, graph))
    density = Density(graph)
    if graph.regrid and graph.is_local:
        graph.regrid(density.values(density.start), ROUGH)
    if not np.isfinite(density(density.start)[0]):  # the search for the mode will say so
        return density
    point, measured = density.start, curvature(density, density.start)
    for _ in range(_MOST_ROUNDS):
        start = _approximate(density, point, measured)
        density = Density(graph)
        mode = rough_mode(density, start)
        point, measured = mode.point, mode.curvature
        spreads = density.record([pool.relative_spread for pool in graph.pools])
        if np.abs(np.log(spreads.forward(point)[0] / spreads.forward(start)[0])).max() < _SETTLED:
            break
    return density


def _approximate(density: Density, point: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Centres every pool at this point, with its curvature. Returns the point's new place."""
    moved = point.copy()
    for pool in density.graph.pools:
        own = np.isin(density.names, density.graph.coordinates[pool.name])
        found = density.record([pool.relative_spread, pool.z, pool.deviation]).forward(point)[0]
        z, deviation = np.split(found[1:], 2)
        pool.approximate(found[0], z, measured[np.ix_(own, own)] / np.outer(deviation, deviation))
        moved[own] = 0.0
    return moved


def _joint_like(graph: Graph) -> Graph:
    assert graph.joint is not None
    joint = graph.joint()
    for pool, fitted in zip(joint.pools, graph.pools, strict=True):
        pool.follow(fitted)
    return joint
