"""NUTS, started at the mode and preconditioned with the curvature there."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayeswork.core import progress
from bayeswork.core.hardware import cores
from bayeswork.core.records import Attempt
from bayeswork.core.spec import Sampler
from bayeswork.inference.density import Density
from bayeswork.inference.diagnostics import described, mixed
from bayeswork.inference.posterior import as_dataset, with_added
from bayeswork.inference.target import Guess, WhitenedPosterior

_TARGETS = (0.8, 0.93, 0.99)
_POLL = 0.01  # seconds
_LONGEST = 4  # times the default number of draws
# Steps that follow a normal exactly. Near pi, a chain would only jump to its mirror image and back:
# its bulk ESS would look splendid while it never changed its distance from the mode.
_ROTATING = {"exact_normal_trajectory": True, "max_step_size": 1.2}
_LEARNING: dict[str, Any] = {"adaptation": "low_rank"}  # warm-up learns correlations too
_STATS = ["diverging", "energy", "logp", "step_size", "n_steps", "depth", "mean_tree_accept"]


Chain = dict[str, np.ndarray]  # its points, the sampler's statistics, and whether it rotated
# From the settings, the chains wanted and whether steps must be plain: each chain as it finishes.
Runner = Callable[[Sampler, list[int], bool], Iterator[tuple[int, Chain]]]


class Sampled(NamedTuple):
    trace: xr.DataTree
    settings: Sampler  # that gave it
    discarded: list[Attempt]
    points: np.ndarray  # the draws of all chains, in the model's coordinates


class Store(Protocol):
    """Keeps each chain as it finishes."""

    def load(self, name: str) -> Chain | None: ...

    def save(self, name: str, arrays: Chain) -> None: ...


def sample(
    density: Density,
    runner: Runner,
    asked: Sampler,
    store: Store | None = None,
    added: Callable[[np.ndarray], xr.Dataset] | None = None,
) -> Sampled:
    """Settings that the user left open are tightened while the diagnostics fail.

    Against divergences come plain steps and then smaller ones; after that, longer chains. All the
    chains are run again each time: those that did not diverge may be the ones that missed a region.
    `added` gives a user's own variables, from chains x draws x coordinates.
    """
    targets = [asked.target_accept] if asked.target_accept else list(_TARGETS)
    draws, may_grow = asked.draws, "draws" not in asked.model_fields_set and asked.chains > 1
    plain, discarded = False, list[Attempt]()
    while True:
        settings = Sampler(**asked.model_dump() | {"draws": draws, "target_accept": targets[0]})
        chains = _chains(runner, settings, plain, store)
        trace = _as_trace(chains, density, settings)
        if added:
            own = added(np.array([chain["points"] for chain in chains]))
            trace["posterior"] = with_added(trace["posterior"].to_dataset(), own)
        attempt = Attempt(
            draws=draws,
            target_accept=targets[0],
            rotating=any(chain["rotating"] for chain in chains),
            divergences=[int(chain["diverging"].sum()) for chain in chains],
        )
        diverged = any(attempt.divergences)
        if diverged and attempt.rotating:  # such steps are long, and can diverge for that alone
            plain, remedy = True, "plain steps"
        elif diverged and len(targets) > 1:
            targets, remedy = targets[1:], "smaller steps"
        elif may_grow and not diverged and draws < _LONGEST * asked.draws and not mixed(trace):
            draws, remedy = 2 * draws, "twice as many draws"
        else:
            return Sampled(trace, settings, discarded, np.vstack([c["points"] for c in chains]))
        discarded.append(attempt)
        progress.note(f"Discarded {described(attempt)}. Running every chain again with {remedy}.")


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


def _chains(runner: Runner, settings: Sampler, plain: bool, store: Store | None) -> list[Chain]:
    """Discarded chains stay in the store, so that a resumed run meets the same attempts."""
    attempt = f"{settings.draws}-{settings.target_accept}-{'plain' if plain else 'any'}"
    names = [f"{attempt}-{k}" for k in range(settings.chains)]
    done = {k: chain for k, name in enumerate(names) if store and (chain := store.load(name))}
    if done:
        progress.note(f"Resuming with {len(done)} of {settings.chains} chains finished.")
    for k, chain in runner(settings, [k for k in range(len(names)) if k not in done], plain):
        done[k] = chain
        if store:
            store.save(names[k], chain)
    return [done[k] for k in range(len(names))]


def run_chains(
    target: WhitenedPosterior,
    settings: Sampler,
    wanted: list[int],
    *,
    threads: bool,
    plain: bool = False,
) -> Iterator[tuple[int, Chain]]:
    """Each has a seed of its own, so it is the same whichever others run beside it.

    With `threads`, cores that have no chain help with the gradients. Unless `plain`, steps rotate
    where the target is near normal.
    """
    waiting, running, reached = list(wanted), dict[int, Any](), dict[int, int]()
    usable = cores() * threads

    def has_spare_cores() -> bool:
        return len(running) + len(waiting) < usable

    def show(k: int, chains: Sequence[Any]) -> None:
        reached[k] = chains[0].finished_draws

    length, model = settings.tune + settings.draws, _model(target, has_spare_cores)
    is_usual = (settings.target_accept or 0) <= _TARGETS[0]
    is_guess = isinstance(target.mode, Guess)
    rotating = is_usual and not plain and not is_guess and target.is_near_normal
    steps = _ROTATING if rotating else _LEARNING if is_guess else {}
    with progress.bar("Sampling", len(wanted) * length) as update, ExitStack() as cleanup:
        cleanup.callback(lambda: [sampler.cancel() for sampler in running.values()])
        while waiting or running:
            while waiting and len(running) < cores():
                k = waiting.pop(0)
                running[k] = _start(model, steps, settings, k, partial(show, k))
            for k in list(running):
                try:
                    chain = _finished(running[k].wait(timeout=_POLL), target, settings)
                except TimeoutError:
                    continue
                del running[k]
                yield k, chain | {"rotating": np.array(rotating)}
            update(sum(list(reached.values())))


def _model(target: WhitenedPosterior, threads: Callable[[], bool]) -> Any:
    size, kept = target.size, len(target.mode.point)
    return from_pyfunc(
        size,
        lambda: lambda whitened: target(whitened, threads=threads()),
        lambda *seeds: lambda whitened: {"whitened": whitened[:kept].copy()},
        [np.dtype(float)],
        [(kept,)],
        ["whitened"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )


def _start(
    model: Any, steps: dict[str, Any], settings: Sampler, chain: int, show: Callable[..., None]
) -> Any:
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
        **steps,
    )


def _finished(trace: xr.DataTree, target: WhitenedPosterior, settings: Sampler) -> Chain:
    whitened = trace["posterior"]["whitened"].to_numpy()[0]
    if len(whitened) != settings.draws:  # nutpie hands back the draws so far when interrupted
        raise KeyboardInterrupt
    stats = {name: trace["sample_stats"][name].to_numpy()[0] for name in _STATS}
    points = target.mode.point + whitened @ target.mode.root.T
    return {"points": target.plain(points), **stats}
