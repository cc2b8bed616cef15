"""The adjustment for a design or a first step, where the posterior has more in it than the data.

In coordinates where the study's own curvature is the identity, let C be the covariance of the
draws. The estimates then vary over samples by `C + C (J + P - 1) C`, in the symbols of
`adjustment`: what the extension knows is not stretched.

The data's ridges are straight in the sampled coordinates, and a user's terms on the user's scale.
So the draws are stretched in both, and C, the data's share in each direction, blends the two.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeswork.inference.adjustment import Adjusted, Adjustment, with_signs_of
from bayeswork.inference.coordinates import jacobian_at

_PINNED = 1e-6  # the variance that stands for none


def adjust_extended(
    adjustment: Adjustment, points: np.ndarray, seed: int, log_prior: np.ndarray | None
) -> tuple[np.ndarray, Adjusted, pd.DataFrame]:
    """Draws x parameters on the user's scale, the rest of the adjustment, and its table."""
    density, root = adjustment.density, adjustment.mode.root
    points = with_signs_of(adjustment.mode.point, points, density)
    values, centre = density.reported(points), points.mean(axis=0)
    to_values = root.T @ jacobian_at(density, centre)  # from whitened coordinates, linearly
    to_whitened = np.linalg.inv(to_values)
    whitened = (values - values.mean(axis=0)) @ to_whitened
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(whitened.T)))
    # A spread above 1 is a long tail or noise, which says nothing of the curvature.
    variances = np.clip(variances, _PINNED, 1)
    narrowed = _narrowed(adjustment, centre, axes / np.sqrt(variances))

    def stretched(draws: np.ndarray) -> Adjusted:
        return narrowed.apply(draws, np.random.default_rng(seed), log_prior=log_prior)

    curved = stretched(points)
    straight = np.linalg.solve(root, (stretched(centre + whitened @ root.T).points - centre).T).T
    gap = (density.reported(curved.points) - values.mean(axis=0)) @ to_whitened - straight
    blended = values.mean(axis=0) + (straight + gap @ (axes * variances) @ axes.T) @ to_values
    is_positive = [parameter.positive for parameter in density.graph.parameters]
    blended = np.where(is_positive, np.abs(blended), blended)
    return blended, curved, narrowed.table()


def _narrowed(adjustment: Adjustment, centre: np.ndarray, precision_root: np.ndarray) -> Adjustment:
    """The same adjustment, in the coordinates that this further precision whitens."""
    root, same = adjustment.mode.root, np.eye(len(centre))
    inverse = np.linalg.solve(root.T, precision_root)
    mode = replace(adjustment.mode, point=centre, curvature=inverse @ inverse.T)
    change = np.linalg.solve(root, mode.root)
    return replace(
        adjustment,
        mode=mode,
        ratio=same + change.T @ (adjustment.ratio - same) @ change,
        widened=same + change.T @ (adjustment.widened - same) @ change,
        first_step_shift=change.T @ adjustment.first_step_shift,
    )
