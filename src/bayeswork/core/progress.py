"""Notes and progress bars, all on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 10


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def bar(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the amount done. A log file gets plain lines instead."""
    console = Console(stderr=True)
    if console.is_terminal and threading.current_thread() is threading.main_thread():
        columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console, redirect_stdout=False) as display:
            task = display.add_task(label, total=total)
            yield lambda done: display.update(task, completed=done)
            display.update(task, total=1, completed=1)
        return
    note(f"{label} ...")
    last = time.monotonic()

    def update(done: int) -> None:
        nonlocal last
        if total and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            note(f"{label}: {done / total:.0%}")

    yield update
