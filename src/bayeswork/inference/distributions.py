"""The distributions that a study may state, as PyMC variables."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeswork.core.spec import Prior


def stated_variable(name: str, prior: Prior) -> Any:
    if prior.kind == "uniform":
        return pm.Uniform(name, prior.lower, prior.upper)
    family, arguments = _untruncated(prior)
    lower, upper = prior.support
    if (lower, upper) == prior.model_copy(update={"lower": None, "upper": None}).support:
        return family(name, **arguments)
    if prior.kind == "normal":
        return pm.TruncatedNormal(name, prior.mean, prior.sd, lower=prior.lower, upper=prior.upper)
    # PyMC starts from the mean, or from a half-normal's scale, and fails unless that is inside.
    mean, sd = _mean_and_spread(prior)
    centre = arguments["sigma"] if prior.kind == "half_normal" else mean
    inward = min(sd, (upper - lower) / 2)
    start = None if lower < centre < upper else float(np.clip(mean, lower + inward, upper - inward))
    return pm.Truncated(
        name,
        family.dist(**arguments),
        lower=np.float64(lower) if np.isfinite(lower) else None,
        upper=np.float64(upper) if np.isfinite(upper) else None,
        initval=start,
    )


def normal_near(prior: Prior, value: float) -> tuple[float, float]:
    """The mean and sd of a normal that pulls about as the prior does near this value."""
    mean, sd = _mean_and_spread(prior)
    if prior.df is not None:  # the further away, the less a Student-t pulls
        sd = np.sqrt((prior.df * sd**2 + (value - mean) ** 2) / (prior.df + 1))
    return mean, sd


def exponential(z: Any, mean: float) -> Any:
    """An exponential variable, from a standard normal z.

    Unlike a log, z has no long tail towards 0.
    """
    return -mean * pt.log(0.5 * pt.erfc(z / np.sqrt(2)))


def _untruncated(prior: Prior) -> tuple[Any, dict[str, Any]]:
    """Arguments are doubles: PyTensor would keep a number such as 0.5 in single precision."""
    mean, sd = _mean_and_spread(prior)
    arguments: dict[str, Any]
    match prior.kind:
        case "student_t":
            family, arguments = pm.StudentT, {"nu": prior.df, "mu": mean, "sigma": sd}
        case "half_normal":
            family, arguments = pm.HalfNormal, {"sigma": prior.scale}
        case "gamma":
            family, arguments = pm.Gamma, {"alpha": (mean / sd) ** 2, "beta": mean / sd**2}
        case "lognormal":
            variance = np.log1p((sd / mean) ** 2)
            family = pm.LogNormal
            arguments = {"mu": np.log(mean) - variance / 2, "sigma": np.sqrt(variance)}
        case _:
            return pm.Normal, {"mu": prior.mean, "sigma": prior.sd}
    return family, {key: np.float64(value) for key, value in arguments.items()}


def _mean_and_spread(prior: Prior) -> tuple[float, float]:
    """Before any truncation. The spread is the sd, or the scale of a Student-t."""
    if prior.kind == "uniform":
        lower, upper = prior.support
        return (lower + upper) / 2, (upper - lower) / np.sqrt(12)
    spread = prior.sd or prior.scale
    assert spread is not None
    if prior.mean is None:  # a half-normal
        return spread * np.sqrt(2 / np.pi), spread * np.sqrt(1 - 2 / np.pi)
    return prior.mean, spread
