"""What the machine offers."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import wraps


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def repeatable[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """BLAS adds up in another order on more threads, and NUTS magnifies the last digit."""

    @wraps(function)
    def limited(*args: P.args, **keywords: P.kwargs) -> T:
        import scipy.linalg  # noqa: F401  (it has a BLAS of its own)
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):
            return function(*args, **keywords)

    return limited
