"""The work of a run in progress, kept so that the same command can take it up again."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from filelock import FileLock, Timeout

from bayeswork.core import progress
from bayeswork.core.atomic_write import unwritable, write
from bayeswork.errors import InputError
from bayeswork.storage import run_folder


@dataclass(frozen=True)
class Unfinished:
    folder: Path
    key: str  # of all that the chains depend on

    @property
    def place(self) -> Path:
        return self.folder / run_folder.UNFINISHED / self.key

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        missing = suppress(OSError, ValueError, EOFError, BadZipFile)
        with missing, np.load(self.place / f"{name}.npz", allow_pickle=False) as arrays:
            return dict(arrays)
        return None

    def save(self, name: str, arrays: dict[str, np.ndarray]) -> None:
        write(self.place / f"{name}.npz", partial(_save, arrays))


@contextmanager
def claim(folders: Iterator[Path], key: str, job: str, *, named: bool) -> Iterator[Unfinished]:
    """The first folder that is free, or holds this very work. `job` stands for the whole study."""
    for folder in folders:
        work = Unfinished(folder, key)
        if not named and folder.exists() and not work.place.is_dir():
            continue
        try:
            _check(work, job)
            work.place.mkdir(parents=True, exist_ok=True)
            lock = FileLock(folder / run_folder.UNFINISHED / "lock")
            lock.acquire(timeout=0)
            break
        except Timeout:
            if named:
                raise InputError(f"Another run is writing to {folder}. Choose another.") from None
        except OSError as error:
            raise unwritable(folder, error) from None
        except InputError:
            if named or not folder.exists():
                raise
    try:
        yield work
    except BaseException as error:
        is_empty = not any(work.place.glob("*.npz")) and run_folder.saved_job(folder) is None
        if isinstance(error, KeyboardInterrupt) and not is_empty:
            progress.note(f"Stopped. The finished work is in {folder}: the same command resumes.")
        lock.release()
        if is_empty:
            with suppress(OSError):
                (folder / run_folder.UNFINISHED / "lock").unlink(missing_ok=True)
                for place in (work.place, work.place.parent, folder):
                    place.rmdir()
        raise
    lock.release()
    shutil.rmtree(folder / run_folder.UNFINISHED, ignore_errors=True)


def _check(work: Unfinished, job: str) -> None:
    saved = run_folder.saved_job(work.folder)
    if not (work.folder / run_folder.UNFINISHED).is_dir() or saved not in (None, job):
        run_folder.check_free(work.folder)


def _save(arrays: dict[str, np.ndarray], path: Path) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
