"""What the machine offers."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from functools import wraps
from pathlib import Path

from bayeswork.errors import InputError

_CONTAINER_LIMIT, _ALWAYS_THERE = Path("/sys/fs/cgroup/memory.max"), 1e8


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory() -> float:
    """The bytes that this process may use, within any container's limit."""
    import psutil

    with suppress(OSError, ValueError):
        return min(psutil.virtual_memory().total, int(_CONTAINER_LIMIT.read_text()))
    return psutil.virtual_memory().total


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > _ALWAYS_THERE and needed > memory():
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{memory() / 1e9:,.1f}. {remedy}"
        )


def in_order[T](tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
    """Runs them on all cores. Tasks are made on the calling thread, and only a few ahead."""
    waiting: deque[Future[T]] = deque()
    with ThreadPoolExecutor(cores()) as pool:
        for task in tasks:
            waiting.append(pool.submit(task))
            if len(waiting) > 2 * cores():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def one_blas_thread() -> AbstractContextManager[object]:
    """BLAS adds up in another order on more threads, and NUTS magnifies the last digit."""
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def repeatable[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    @wraps(function)
    def limited(*args: P.args, **keywords: P.kwargs) -> T:
        with one_blas_thread():
            return function(*args, **keywords)

    return limited
