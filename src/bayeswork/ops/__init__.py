"""Compiled likelihood kernels and their PyTensor op."""

import numpy as np

WIDTH = 16  # people in one `lanes` value


def aligned(values: np.ndarray) -> np.ndarray:
    """A copy, as floats, that starts on a cache line, so that no vector load straddles two."""
    memory = np.empty(values.size + 8)
    start = -memory.ctypes.data % 64 // 8
    copy = memory[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy
