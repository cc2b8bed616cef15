"""Each row's share of the gradient, for sandwich standard errors."""

from collections.abc import Iterator

import numpy as np

from bayeswork.families.multistate.kernels import nested, partial
from bayeswork.families.multistate.kernels.stages import FIXED, NONE, RANDOM
from bayeswork.families.multistate.likelihood import BoundKernel


def scores(kernel: BoundKernel, theta: np.ndarray) -> Iterator[np.ndarray]:
    """The score of each of the kernel's rows, for each parameter but a frailty variance."""
    parts = _parts(kernel, theta)
    next(parts)
    return parts


def residuals(kernel: BoundKernel, theta: np.ndarray) -> np.ndarray:
    """The weighted events less expected events of each of the kernel's rows."""
    return next(_parts(kernel, theta))


def _parts(kernel: BoundKernel, theta: np.ndarray) -> Iterator[np.ndarray]:
    """The residuals, and then the scores."""
    return _partial(kernel, theta) if kernel.module is partial else _full(kernel, theta)


def group_of_rows(bounds: np.ndarray) -> np.ndarray:
    """The group of each row, from the bounds of the groups."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds.astype(int)))


def _full(kernel: BoundKernel, theta: np.ndarray) -> Iterator[np.ndarray]:
    layout, kind = kernel.layout, kernel.layout.kind[0]
    terms, pinned, group = len(layout.x), int(kind == FIXED), group_of_rows(layout.bounds)
    levels = np.append([0.0] * pinned, theta[terms : terms + len(layout.widths) - pinned])
    beta, events = theta[:terms], layout.weight * kernel.event
    risk = layout.weight * np.exp(beta @ layout.x + (1 - pinned) * beta @ layout.centre)

    def exposure(k: int) -> np.ndarray:
        spent = (layout.piece > k) * layout.widths[k] + (layout.piece == k) * layout.offset
        return risk * np.exp(levels[k]) * (spent[1] - spent[0])

    unscaled, effect = sum(exposure(k) for k in range(len(levels))), 1.0
    shape = 1 / theta[-1] if kind == RANDOM else 0.0
    if kernel.module is nested:
        effect = nested.evaluate(theta, *layout)[2][group_of_rows(layout.person_bounds)]
    elif kind != NONE:
        effect = ((shape + layout.events) / (shape + np.bincount(group, unscaled)))[group]
    residual = events - effect * unscaled
    yield residual
    # Cluster effects move with a parameter. A cluster's rows share the derivative of its prior.
    net_residual = residual
    if kind != FIXED:
        net_residual = residual - (np.bincount(group, residual) / np.bincount(group))[group]
    effects_move = kind != NONE and kernel.module is not nested

    def score(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
        if not effects_move:
            return seen - effect * expected
        cluster_mean = np.bincount(group, expected) / (shape + np.bincount(group, unscaled))
        return seen - effect * expected - net_residual * cluster_mean[group]

    for x, centre in zip(layout.x, layout.centre, strict=True):
        yield score(events * (x + centre), unscaled * (x + centre))
    for k in range(pinned, len(levels)):
        yield score(events * (layout.piece[1] == k), exposure(k))


class RiskSums:
    """Sums from rows to the denominators of a partial likelihood, and back."""

    def __init__(self, kernel: BoundKernel) -> None:
        self.slot = group_of_rows(kernel.layout.first_denominator)  # by denominator
        self._slots = len(kernel.layout.first_denominator)
        self._event, self._tie_share = kernel.event, kernel.layout.tie_terms[0]
        self._before, self._last = kernel.layout.span.astype(int)

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """By denominator: R - q T of the rows' values, as in `kernels.partial`."""
        change = np.bincount(self._last, values, self._slots)
        change -= np.bincount(self._before, values, self._slots)
        of_events = np.bincount(self._last, values * self._event, self._slots)
        return np.cumsum(change[::-1])[::-1][self.slot] - self._tie_share * of_events[self.slot]

    def over_spell(self, values: np.ndarray) -> np.ndarray:
        """By row: the sum of the denominators' values over its time at risk."""
        so_far = np.cumsum(np.bincount(self.slot, values, self._slots))
        spared = np.bincount(self.slot, self._tie_share * values, self._slots)
        return so_far[self._last] - so_far[self._before] - self._event * spared[self._last]

    def at_end(self, values: np.ndarray) -> np.ndarray:
        """By row: the mean of the denominators' values in its last slot."""
        terms = np.maximum(np.bincount(self.slot, minlength=self._slots), 1)
        return (np.bincount(self.slot, values, self._slots) / terms)[self._last]


def _partial(kernel: BoundKernel, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Lin and Wei's score residuals. Cluster effects move with a coefficient, as its covariate."""
    layout, mass, sets = kernel.layout, kernel.layout.tie_terms[1], RiskSums(kernel)
    group, effects = group_of_rows(layout.bounds), partial.evaluate(theta, *layout)[2]
    risk = layout.weight * np.exp(theta[: len(layout.x)] @ layout.x + effects[group])
    denominators = sets.at_risk(risk)
    hazard = sets.over_spell(mass / denominators)
    yield layout.weight * kernel.event - risk * hazard
    for k, x in enumerate(layout.x):
        penalty = 0.0
        if layout.kind[0] != NONE:
            step = 1e-4 / max(x.std(), 1e-12) * (np.arange(len(theta)) == k)
            up, down = (partial.evaluate(theta + h, *layout)[2] for h in (step, -step))
            d_effects = (up - down) / (2 * step[k])
            x = x + d_effects[group]
            if layout.kind[0] == RANDOM:
                d_prior = -layout.copies * np.expm1(effects) / theta[-1]
                penalty = (d_prior * d_effects / np.bincount(group))[group]
        mean = sets.at_risk(risk * x) / denominators
        seen = layout.weight * kernel.event * (x - sets.at_end(mean))
        yield seen - risk * (x * hazard - sets.over_spell(mass * mean / denominators)) + penalty
