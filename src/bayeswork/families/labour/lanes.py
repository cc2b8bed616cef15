"""Arrays in the blocks of WIDTH lanes that kernels take."""

import numpy as np

from bayeswork.numerics import WIDTH, aligned


def by_block(table: np.ndarray) -> np.ndarray:
    """Rearrange ... x lanes as blocks x ... x WIDTH."""
    return aligned(
        np.moveaxis(table.reshape(*table.shape[:-1], table.shape[-1] // WIDTH, WIDTH), -2, 0)
    )
