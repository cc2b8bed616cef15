"""An engine's answers, filed under a 64-bit hash of what it was asked."""

import hashlib
import secrets
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayeswork.data.rows import Rows

MOST_ANSWERS = 16_000_000  # in memory, for all engines together; each takes 16 bytes
_PARTS = 8  # the oldest answers are forgotten a part at a time


class Sorted(NamedTuple):
    """Some answers, in order of key."""

    keys: np.ndarray
    amounts: np.ndarray


def case_keys(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """A key for each case, from columns that broadcast against each other.

    It is a sum of hashes, so a column that is constant along an axis is hashed only once.
    """
    keys = np.zeros(1, dtype=np.uint64)
    for name, values in sorted(columns.items(), key=lambda column: column[1].size):
        flat = values.ravel()
        if flat.dtype == object:
            flat = pd.util.hash_array(flat)
        elif flat.dtype != np.uint64:
            flat = (flat.astype(float) + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into it
        keys = keys + pd.util.hash_array(flat ^ _hashed(name)).reshape(values.shape)
    return keys


def look_up(parts: Iterable[Sorted], keys: np.ndarray) -> np.ndarray:
    """The amounts filed under these keys, which are in order; NaN where there is none."""
    amounts = np.full(len(keys), np.nan)
    for part in parts:
        place = np.minimum(np.searchsorted(part.keys, keys), len(part.keys) - 1)
        is_there = part.keys[place] == keys
        amounts[is_there] = part.amounts[place[is_there]]
    return amounts


class Memory:
    """One engine's share of the answers that this process remembers.

    Engines with the same `name` share their answers. Without a name, nothing is shared.
    """

    _parts: tuple[Sorted, ...] = ()  # oldest first
    _lock = threading.Lock()

    def __init__(self, name: str | None = None) -> None:
        self.offset = _hashed(name or secrets.token_hex())  # added to this engine's keys

    def look_up(self, keys: np.ndarray) -> np.ndarray:
        return look_up(Memory._parts, keys)

    def add(self, new: Sorted) -> None:
        largest = MOST_ANSWERS // _PARTS
        with Memory._lock:
            parts = list(Memory._parts)
            # Merging parts of like size keeps them few, and so a search short.
            while parts and len(parts[-1].keys) < min(2 * len(new.keys), largest):
                keys, amounts = map(np.concatenate, zip(parts.pop(), new, strict=True))
                order = np.argsort(keys, kind="stable")
                new = Sorted(keys[order], amounts[order])
            parts.append(new)
            while sum(len(part.keys) for part in parts) > MOST_ANSWERS:
                del parts[0]
            Memory._parts = tuple(parts)


_BY_ROWS: WeakKeyDictionary[Rows, dict[Any, np.ndarray]] = WeakKeyDictionary()


def once_for(rows: Rows, name: str, work: Callable[[], np.ndarray]) -> np.ndarray:
    """An array with an entry for each row, worked out only the first time."""
    known, key = _BY_ROWS.setdefault(rows, {}), (name, len(rows))  # rows may yet be left out
    if key not in known:
        known[key] = work()
    return known[key]


def _hashed(text: str) -> np.uint64:
    return np.frombuffer(hashlib.sha256(text.encode()).digest(), dtype=np.uint64)[0]
