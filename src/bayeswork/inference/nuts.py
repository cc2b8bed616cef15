"""NUTS, started at the mode and preconditioned with the curvature there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayeswork import progress
from bayeswork.errors import counted
from bayeswork.inference.density import Density
from bayeswork.inference.diagnostics import mixed
from bayeswork.inference.optimum import Optimum
from bayeswork.inference.posterior import as_dataset
from bayeswork.machine import cores
from bayeswork.spec import Sampler

_TARGETS = (0.8, 0.93, 0.99)
_LONGEST = 4  # times the default number of draws
_STATS = ["diverging", "energy", "logp", "step_size", "n_steps", "depth", "mean_tree_accept"]


def sample(density: Density, optimum: Optimum, asked: Sampler) -> tuple[xr.DataTree, Sampler]:
    """The draws, and the settings that gave them.

    Settings that the user left open are tightened while the diagnostics fail: smaller steps
    against divergences, then longer chains.
    """
    joint = density.graph.joint
    sampled = Density(joint(), compiled=True) if joint else density
    targets = [asked.target_accept] if asked.target_accept else list(_TARGETS)
    draws, may_grow = asked.draws, "draws" not in asked.model_fields_set and asked.chains > 1
    while True:
        settings = Sampler(**asked.model_dump() | {"draws": draws, "target_accept": targets[0]})
        trace = _on_users_scale(_run(sampled, optimum, settings), density, optimum, settings)
        divergences = int(trace["sample_stats"]["diverging"].sum())
        if divergences and len(targets) > 1:
            progress.note(f"{counted(divergences, 'divergence')}: trying smaller steps.")
            targets.pop(0)
        elif may_grow and not divergences and draws < _LONGEST * asked.draws and not mixed(trace):
            progress.note("The chains do not yet agree closely: trying twice as many draws.")
            draws *= 2
        else:
            return trace, settings


def _on_users_scale(
    trace: xr.DataTree, density: Density, optimum: Optimum, settings: Sampler
) -> xr.DataTree:
    whitened = trace["posterior"]["whitened"].to_numpy()
    points = optimum.point + whitened.reshape(-1, len(optimum.point)) @ optimum.root.T
    draws = density.reported(points).reshape(*whitened.shape[:2], -1)
    stats = trace["sample_stats"].to_dataset()[_STATS]
    stats.attrs = {"target_accept": settings.target_accept, "tuning_steps": settings.tune}
    posterior = as_dataset(draws, density.graph.parameters)
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})


def _run(density: Density, optimum: Optimum, settings: Sampler) -> xr.DataTree:
    """Coordinates beyond those of the optimum are people's own. They are not kept."""
    centre, root, kept, size = optimum.point, optimum.root, len(optimum.point), len(density.start)

    def log_density(whitened: np.ndarray) -> tuple[float, np.ndarray]:
        point = whitened.copy()
        point[:kept] = centre + root @ whitened[:kept]
        value, gradient = density(point)
        gradient[:kept] = gradient[:kept] @ root
        return value, gradient

    model = from_pyfunc(
        size,
        lambda: log_density,
        lambda *seeds: lambda whitened: {"whitened": whitened[:kept].copy()},
        [np.dtype(float)],
        [(kept,)],
        ["whitened"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )
    total = settings.chains * (settings.tune + settings.draws)
    with progress.bar("Sampling", total) as update:

        def show(chains: Sequence[Any]) -> None:
            update(sum(chain.finished_draws for chain in chains))

        trace = nutpie.sample(
            model,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=min(settings.chains, cores()),
            seed=settings.seed,
            target_accept=settings.target_accept,
            save_warmup=False,
            progress_bar=False,
            progress_callback=show,
        )
    # nutpie hands back the draws so far when it is interrupted.
    if trace["posterior"].sizes.get("draw") != settings.draws or (
        trace["posterior"]["whitened"].shape[0] != settings.chains
        or trace["posterior"]["whitened"].isnull().any()
    ):
        raise KeyboardInterrupt
    return trace
