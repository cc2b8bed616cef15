"""The mixture of models that predicts best."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax


def stacking_weights(elpd: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """`elpd` is models x units."""
    densities, share = softmax(elpd, axis=0), weight / weight.sum()

    def loss(mix: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = np.maximum(mix @ densities, 1e-100)
        return float(mix.sum() - share @ np.log(mixed)), 1 - densities @ (share / mixed)

    # With the sum as a penalty, the minimum adds up to 1 of itself.
    start, options = np.full(len(elpd), 1 / len(elpd)), {"ftol": 1e-15, "gtol": 1e-10}
    found = minimize(loss, start, jac=True, bounds=[(1e-12, None)] * len(elpd), options=options).x
    return found / found.sum()
