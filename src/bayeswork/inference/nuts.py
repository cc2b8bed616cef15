"""NUTS, started at the mode and preconditioned with the curvature there."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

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
_POLL = 0.01  # seconds
_LONGEST = 4  # times the default number of draws
_STATS = ["diverging", "energy", "logp", "step_size", "n_steps", "depth", "mean_tree_accept"]


Chain = dict[str, np.ndarray]  # its points, and the sampler's statistics
Runner = Callable[[Sampler, list[int]], Iterator[tuple[int, Chain]]]  # as each chain finishes


@dataclass(frozen=True)
class Target:
    """Coordinates beyond those of the optimum are people's own. They are not kept."""

    density: Callable[..., tuple[float, np.ndarray]]
    optimum: Optimum
    size: int
    plain: Callable[[np.ndarray], np.ndarray] = np.asarray  # points in the model's coordinates


class Store(Protocol):
    """Keeps each chain as it finishes."""

    def load(self, name: str) -> Chain | None: ...

    def save(self, name: str, arrays: Chain) -> None: ...


def sample(
    density: Density, runner: Runner, asked: Sampler, store: Store | None = None
) -> tuple[xr.DataTree, Sampler]:
    """The draws, and the settings that gave them.

    Settings that the user left open are tightened while the diagnostics fail: smaller steps
    against divergences, then longer chains.
    """
    targets = [asked.target_accept] if asked.target_accept else list(_TARGETS)
    draws, may_grow = asked.draws, "draws" not in asked.model_fields_set and asked.chains > 1
    while True:
        settings = Sampler(**asked.model_dump() | {"draws": draws, "target_accept": targets[0]})
        trace = _as_trace(_chains(runner, settings, store), density, settings)
        divergences = int(trace["sample_stats"]["diverging"].sum())
        if divergences and len(targets) > 1:
            progress.note(f"{counted(divergences, 'divergence')}: trying smaller steps.")
            targets.pop(0)
        elif may_grow and not divergences and draws < _LONGEST * asked.draws and not mixed(trace):
            progress.note("The chains do not yet agree closely: trying twice as many draws.")
            draws *= 2
        else:
            return trace, settings


def _as_trace(chains: list[Chain], density: Density, settings: Sampler) -> xr.DataTree:
    points, shape = np.vstack([chain["points"] for chain in chains]), (len(chains), settings.draws)
    posterior = as_dataset(density.reported(points).reshape(*shape, -1), density.graph.parameters)
    dims, coords = ("chain", "draw"), {name: posterior[name] for name in ("chain", "draw")}
    stats = {name: (dims, np.array([chain[name] for chain in chains])) for name in _STATS}
    attrs = {"target_accept": settings.target_accept, "tuning_steps": settings.tune}
    log_prior = {"total": (dims, density.log_prior(points).reshape(shape))}
    return xr.DataTree.from_dict(
        {
            "posterior": posterior,
            "sample_stats": xr.Dataset(stats, coords, attrs),
            "log_prior": xr.Dataset(log_prior, coords),
        }
    )


def _chains(runner: Runner, settings: Sampler, store: Store | None) -> list[Chain]:
    names = [f"{settings.draws}-{settings.target_accept}-{k}" for k in range(settings.chains)]
    done = {k: chain for k, name in enumerate(names) if store and (chain := store.load(name))}
    if done:
        progress.note(f"Resuming with {len(done)} of {settings.chains} chains finished.")
    for k, chain in runner(settings, [k for k in range(len(names)) if k not in done]):
        done[k] = chain
        if store:
            store.save(names[k], chain)
    return [done[k] for k in range(len(names))]


def run_chains(
    target: Target, settings: Sampler, wanted: list[int], *, threads: bool
) -> Iterator[tuple[int, Chain]]:
    """Each has a seed of its own, so it is the same whichever others run beside it.

    With `threads`, cores that have no chain help with the gradients.
    """
    waiting, running, reached = list(wanted), dict[int, Any](), dict[int, int]()
    usable = cores() * threads

    def has_spare_cores() -> bool:
        return len(running) + len(waiting) < usable

    def show(k: int, chains: Sequence[Any]) -> None:
        reached[k] = chains[0].finished_draws

    length, model = settings.tune + settings.draws, _whitened(target, has_spare_cores)
    with progress.bar("Sampling", len(wanted) * length) as update, ExitStack() as cleanup:
        cleanup.callback(lambda: [sampler.cancel() for sampler in running.values()])
        while waiting or running:
            while waiting and len(running) < cores():
                running[waiting[0]] = _start(model, settings, waiting[0], partial(show, waiting[0]))
                del waiting[0]
            for k in list(running):
                try:
                    chain = _finished(running[k].wait(timeout=_POLL), target, settings)
                except TimeoutError:
                    continue
                del running[k]
                yield k, chain
            update(sum(list(reached.values())))


def _whitened(target: Target, threads: Callable[[], bool]) -> Any:
    centre, root, size = target.optimum.point, target.optimum.root, target.size
    density, kept = target.density, len(centre)

    def log_density(whitened: np.ndarray) -> tuple[float, np.ndarray]:
        point = whitened.copy()
        point[:kept] = centre + root @ whitened[:kept]
        value, gradient = density(point, threads=threads())
        gradient[:kept] = gradient[:kept] @ root
        return value, gradient

    return from_pyfunc(
        size,
        lambda: log_density,
        lambda *seeds: lambda whitened: {"whitened": whitened[:kept].copy()},
        [np.dtype(float)],
        [(kept,)],
        ["whitened"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )


def _start(model: Any, settings: Sampler, chain: int, show: Callable[..., None]) -> Any:
    return nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=1,
        cores=1,
        seed=int(np.random.default_rng([settings.seed, chain]).integers(2**63)),
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=False,
        progress_callback=show,
        blocking=False,
    )


def _finished(trace: xr.DataTree, target: Target, settings: Sampler) -> Chain:
    whitened = trace["posterior"]["whitened"].to_numpy()[0]
    if len(whitened) != settings.draws:  # nutpie hands back the draws so far when interrupted
        raise KeyboardInterrupt
    stats = {name: trace["sample_stats"][name].to_numpy()[0] for name in _STATS}
    points = target.optimum.point + whitened @ target.optimum.root.T
    return {"points": target.plain(points), **stats}
