"""Writing files so that a crash or a full disk leaves them as they were."""

import errno
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from bayeswork.errors import InputError

Writer = Callable[[Path], object]


def write_all(files: Mapping[Path, Writer]) -> None:
    """None takes its name until all are on the disk; then they do so in this order."""
    drafts = {path: path.with_name(f".{path.name}.partial") for path in files}
    try:
        for path, writer in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            writer(drafts[path])
            with drafts[path].open("rb+") as file:
                os.fsync(file)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def write(path: Path, writer: Writer) -> None:
    write_all({path: writer})


def as_text(text: str) -> Writer:
    return lambda path: path.write_text(text, encoding="utf-8")


def unwritable(path: Path, error: OSError) -> InputError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return InputError(
            f"Cannot write {path}: the disk is full, or a quota is used up. Free some space, then "
            "give the same command: what was saved is kept."
        )
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Close the file if it is open, or choose "
        "another folder."
    )
