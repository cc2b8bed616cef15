"""How wage equations fitted by least squares would vary over samples."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.families.labour.regression import Regression
from bayeswork.inference.optimum import matrix_power
from bayeswork.inference.parameters import Columns, Estimate, FirstStep

_POSITIVE = ("wage_sd", "wage_tails")  # these are normal in logs
_TOO_GOOD = 0.25  # a design effect


def influence(
    fit: Regression,
    design: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    among: np.ndarray,
    selection: np.ndarray | None,
) -> np.ndarray:
    """The influence function of a wage equation: rows x (coefficients, then the sd).

    The residuals are of the rows `among`. With the scores of a selection model, the design's last
    column is that model's log probability, so non-workers move the coefficients too.
    """
    x, w = design[among], weights[among]
    solver = np.linalg.pinv(x * np.sqrt(w)[:, None]).T * np.sqrt(w)[:, None]
    # A row that fixes its own prediction has no residual: the common spread stands in for it.
    errors = np.copysign(np.sqrt(residuals**2 + (solver * x).sum(axis=1) * fit.sd**2), residuals)
    influences = np.zeros((len(among), x.shape[1] + 1))
    squares = errors**2 - np.average(errors**2, weights=w)
    influences[among] = np.column_stack(
        [solver * errors[:, None], w * squares / (2 * fit.sd * w.sum())]
    )
    if selection is not None:
        moved = fit.coefficients[-1] * selection[among].T @ solver
        influences[:, :-1] -= weights[:, None] * selection @ moved
    return influences


def with_uncertainty(
    result: FirstStep,
    influences: Mapping[str, np.ndarray],
    error_shape: Mapping[str, Estimate],
    design: SamplingDesign,
) -> FirstStep:
    """The first step, with a way to draw its estimates from their sampling distribution.

    `influences` has a value for each row, by parameter. The skew and tails in `error_shape` are
    taken as independent of the other estimates.
    """
    totals = np.column_stack([design.totals(by_row) for by_row in influences.values()])
    covariance = block_diag(
        design.covariance(totals), *(estimate.se**2 for estimate in error_shape.values())
    )
    names = [*influences, *error_shape]
    plain = np.array([result.estimates[name].se for name in names]) ** 2
    # The residuals of a PSU with a term of its own add up to 0, which would pass for certainty.
    variances = np.diag(covariance)
    covariance += np.diag(np.where(variances < _TOO_GOOD * plain, plain - variances, 0.0))
    errors = np.sqrt(np.diag(covariance))
    centre = np.array([result.estimates[name].estimate for name in names])
    root = design.widening * matrix_power(covariance / np.outer(errors, errors), 0.5) * errors
    is_positive = [name.startswith(_POSITIVE) for name in names]

    def at(normals: np.ndarray) -> Columns:
        steps = (normals @ root).T
        return {
            name: value * np.exp(step / value) if positive else value + step
            for name, value, step, positive in zip(names, centre, steps, is_positive, strict=True)
        }

    if design.is_complex:
        result.estimates |= dict(
            zip(names, map(Estimate, centre.tolist(), errors.tolist()), strict=True)
        )
    return replace(result, size=len(names), at=at)
