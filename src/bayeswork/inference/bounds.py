"""A smooth map of the whole line into a prior's bounds, which is the identity away from them.

A logarithm or a logit would bend a posterior that is nowhere near its bounds. This map bends only
within a few *widths* of one, and there it turns a pile of mass at the bound into a normal tail.
Everything here is measured in widths, inwards from the lower bound, or else from the upper.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.optimize.elementwise import find_root

from bayeswork.inference.autodiff.recording import evaluate

_FARTHEST = 30.0  # beyond a bound; a little further, the gap would round to 0


def gaps(y: Any, span: Any | None) -> list[Any]:
    """How far the image of `y` lies from the first bound, and from any second `span` away."""
    if span is None:
        return [_ramp(y)]
    return [_ramp(y) - _ramp(y - span), _ramp(span - y) - _ramp(-y)]


def slope(y: Any, span: Any | None) -> Any:
    """The derivative of the first gap."""
    if span is None:
        return _cdf(y)
    return _cdf(y) * _cdf(span - y) - _cdf(-y) * _cdf(y - span)  # keeps its digits at both ends


def log_odds(distances: list[Any]) -> Any:
    """PyMC's coordinate for a variable at these distances from its bounds."""
    first, *second = distances
    return pt.log(first) - pt.log(second[0]) if second else pt.log(first)


def inverse(odds: np.ndarray, span: np.ndarray | None) -> np.ndarray:
    """The `y` whose gaps have these `log_odds`."""
    y, length, target = pt.dvectors(3)
    error = log_odds(gaps(y, None if span is None else length)) - target
    inner = np.exp(odds) if span is None else span
    return find_root(
        lambda *given: evaluate(error, dict(zip((y, length, target), given, strict=True))),
        (-_FARTHEST, inner + _FARTHEST),
        args=(inner, odds),
    ).x


def _cdf(y: Any) -> Any:
    return 0.5 * pt.erfc(-y / np.sqrt(2))


def _ramp(y: Any) -> Any:
    """The mean of `max(y + e, 0)` for a standard normal e."""
    return y * _cdf(y) + pt.exp(-0.5 * y**2) / np.sqrt(2 * np.pi)
