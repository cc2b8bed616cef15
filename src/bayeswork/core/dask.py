"""An optional Dask scheduler. Without one, everything runs here."""

import hashlib
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from bayeswork.errors import BayesworkError, InputError

_PATIENCE = 10  # seconds
_clients: list[Any] = []
_turn, _taking_turns = threading.Lock(), threading.local()


@contextmanager
def scheduler(address: str | None) -> Iterator[None]:
    """Send the chains, refits and scenarios of a `with` block to a Dask scheduler's workers.

    The results are those that this machine would give. It needs the extra `dask`.

    Args:
        address: The scheduler's, such as `"tcp://head:8786"`. With `None`, everything runs here.

    Returns:
        A context manager.

    Examples:
        >>> with bayeswork.scheduler(None):
        ...     effects = fit.simulate(wages=1.1)
    """
    if address is None:
        yield
        return
    with _connect(address) as client:
        _clients.append(client)
        try:
            yield
        finally:
            _clients.remove(client)


def is_connected() -> bool:
    return bool(_clients)


def spread[T](
    function: Callable[..., T], common: Any, jobs: Sequence[tuple[Any, ...]]
) -> Iterator[tuple[int, T]]:
    """The place and result of each `function(common, *job)`, as they finish.

    A worker gets the same `common` object for each of its jobs, so it can keep work on it.
    """
    import cloudpickle
    from distributed import KilledWorker, as_completed
    from distributed.client import FutureCancelledError

    client, packed = _clients[-1], cloudpickle.dumps(common)
    name = hashlib.sha256(packed).hexdigest()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # As a task and not scattered, so that the scheduler can replace it when a worker dies.
        held = client.submit(bytes, packed, key=f"bayeswork-data-{name}")
        places = {
            client.submit(_work, function, name, held, job, pure=False): k
            for k, job in enumerate(jobs)
        }
    try:
        finished = as_completed(places, loop=client.loop)
        for _ in places:
            with _waiting():
                future = next(finished)
                result = future.result()
            yield places[future], result
    except (KilledWorker, FutureCancelledError) as error:
        raise BayesworkError(
            f"The scheduler lost the work ({type(error).__name__}). See that it is running and "
            "that its workers have enough memory; the same command then resumes."
        ) from None
    finally:
        for future in places:
            future.release()


def together[T](tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
    """In order. With a scheduler, each takes its turn here while the others wait for workers."""
    if not _clients or len(tasks) < 2 or getattr(_taking_turns, "now", False):
        yield from (task() for task in tasks)
        return

    def run(task: Callable[[], T], future: Future[T]) -> None:
        _taking_turns.now = True
        with _turn:
            try:
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)

    futures: list[Future[T]] = [Future() for _ in tasks]
    for pair in zip(tasks, futures, strict=True):
        threading.Thread(target=run, args=pair, daemon=True).start()
    yield from [future.result() for future in futures]


@contextmanager
def _waiting() -> Iterator[None]:
    """PyTensor and matplotlib are not safe in threads, so only waiting overlaps."""
    if has_turn := getattr(_taking_turns, "now", False):
        _turn.release()
    try:
        yield
    finally:
        if has_turn:
            _turn.acquire()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install bayeswork[dask].") from None
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"There is no Dask scheduler at {address} ({error}). Start one, or leave it out."
        ) from None
    try:
        client.wait_for_workers(1, timeout=6 * _PATIENCE)
        is_same = set(client.run(version, "bayeswork").values()) == {version("bayeswork")}
    except (TimeoutError, ImportError):
        is_same = False
    if not is_same:
        client.close()
        raise InputError(
            f"The scheduler at {address} needs workers, each with bayeswork "
            f"{version('bayeswork')}. Install it there and start them."
        )
    return client


_unpacked: dict[str, Any] = {}
_unpacking, _MOST_UNPACKED = threading.Lock(), 2


def _work(function: Callable[..., Any], name: str, packed: bytes, job: tuple[Any, ...]) -> Any:
    from bayeswork.core.hardware import one_blas_thread

    with _unpacking:
        if name not in _unpacked:
            one_blas_thread()
            if len(_unpacked) >= _MOST_UNPACKED:
                del _unpacked[next(iter(_unpacked))]
            _unpacked[name] = pickle.loads(packed)
        common = _unpacked[name]
    return function(common, *job)
