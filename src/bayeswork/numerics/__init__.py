"""What compiled kernels are built from, and the PyTensor op that wraps them."""

from itertools import pairwise

import numpy as np

WIDTH = 16  # people in one `lanes` value


def even_runs(work: np.ndarray, count: int) -> list[slice]:
    """At most so many runs of blocks, with about the same work in each."""
    marks = np.searchsorted(np.cumsum(work), np.arange(1, count) * work.sum() / count, "right")
    return [slice(a, b) for a, b in pairwise(np.unique([0, *marks, len(work)]))]


def aligned(values: np.ndarray) -> np.ndarray:
    """A copy, as floats, that starts on a cache line, so that no vector load straddles two."""
    memory = np.empty(values.size + 8)
    start = -memory.ctypes.data % 64 // 8
    copy = memory[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy
