"""Each row's share of the gradient, for sandwich standard errors."""

from collections.abc import Iterator

import numpy as np

from bayeswork.families.multistate.kernels import nested, partial
from bayeswork.families.multistate.kernels.stages import FIXED, NONE, RANDOM
from bayeswork.families.multistate.likelihood import Kernel


def scores(kernel: Kernel, theta: np.ndarray) -> Iterator[np.ndarray]:
    """By the kernel's rows, for each parameter but a frailty variance."""
    parts = _parts(kernel, theta)
    next(parts)
    return parts


def residuals(kernel: Kernel, theta: np.ndarray) -> np.ndarray:
    """By the kernel's rows: events less expected events, weighted."""
    return next(_parts(kernel, theta))


def _parts(kernel: Kernel, theta: np.ndarray) -> Iterator[np.ndarray]:
    """The residuals, and then the scores."""
    return (_partial if kernel.module is partial else _full)(kernel, theta)


def group_of_rows(bounds: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds.astype(int)))


def _full(kernel: Kernel, theta: np.ndarray) -> Iterator[np.ndarray]:
    layout, kind = kernel.layout, kernel.layout.kind[0]
    terms, held, group = len(layout.x), int(kind == FIXED), group_of_rows(layout.bounds)
    levels = np.append([0.0] * held, theta[terms : terms + len(layout.widths) - held])
    beta, events = theta[:terms], layout.weight * kernel.event
    risk = layout.weight * np.exp(beta @ layout.x + (1 - held) * beta @ layout.centre)

    def exposure(k: int) -> np.ndarray:
        reached = (layout.piece > k) * layout.widths[k] + (layout.piece == k) * layout.offset
        return risk * np.exp(levels[k]) * (reached[1] - reached[0])

    unscaled, effect = sum(exposure(k) for k in range(len(levels))), 1.0
    shape = 1 / theta[-1] if kind == RANDOM else 0.0
    if kernel.module is nested:
        effect = nested.evaluate(theta, *layout)[2][group_of_rows(layout.person_bounds)]
    elif kind != NONE:
        effect = ((shape + layout.events) / (shape + np.bincount(group, unscaled)))[group]
    yield (residual := events - effect * unscaled)
    # Cluster effects move with a parameter. Its rows share the slope of a random one's prior.
    surprise = residual - (np.bincount(group, residual) / np.bincount(group))[group] * (not held)
    moves = kind != NONE and kernel.module is not nested

    def score(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
        usual = moves * np.bincount(group, expected) / (shape + np.bincount(group, unscaled))
        return seen - effect * expected - surprise * usual[group]

    for x, centre in zip(layout.x, layout.centre, strict=True):
        yield score(events * (x + centre), unscaled * (x + centre))
    for k in range(held, len(levels)):
        yield score(events * (layout.piece[1] == k), exposure(k))


class RiskSums:
    """Sums for each term of a partial likelihood, and back for each row."""

    def __init__(self, kernel: Kernel) -> None:
        self.slot, self._slots = (
            group_of_rows(kernel.layout.first_denominator),
            len(kernel.layout.first_denominator),
        )
        self._event, self._gone = kernel.event, kernel.layout.tie_terms[0]
        self._before, self._last = kernel.layout.span.astype(int)

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        change = np.bincount(self._last, values, self._slots)
        change -= np.bincount(self._before, values, self._slots)
        dead = np.bincount(self._last, values * self._event, self._slots)
        return np.cumsum(change[::-1])[::-1][self.slot] - self._gone * dead[self.slot]

    def over_spell(self, values: np.ndarray) -> np.ndarray:
        so_far = np.cumsum(np.bincount(self.slot, values, self._slots))
        spared = np.bincount(self.slot, self._gone * values, self._slots)
        return so_far[self._last] - so_far[self._before] - self._event * spared[self._last]

    def at_end(self, values: np.ndarray) -> np.ndarray:
        """The mean over the terms of each row's last slot."""
        terms = np.maximum(np.bincount(self.slot, minlength=self._slots), 1)
        return (np.bincount(self.slot, values, self._slots) / terms)[self._last]


def _partial(kernel: Kernel, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Lin and Wei's score residuals. Cluster effects move with a coefficient, as its covariate."""
    layout, mass, sets = kernel.layout, kernel.layout.tie_terms[1], RiskSums(kernel)
    group, effects = group_of_rows(layout.bounds), partial.evaluate(theta, *layout)[2]
    risk = layout.weight * np.exp(theta[: len(layout.x)] @ layout.x + effects[group])
    sums = sets.at_risk(risk)
    hazard = sets.over_spell(mass / sums)
    yield layout.weight * kernel.event - risk * hazard
    for k, x in enumerate(layout.x):
        penalty = 0.0
        if layout.kind[0] != NONE:
            step = 1e-4 / max(x.std(), 1e-12) * (np.arange(len(theta)) == k)
            up, down = (partial.evaluate(theta + h, *layout)[2] for h in (step, -step))
            slope = (up - down) / (2 * step[k])
            x = x + slope[group]
            if layout.kind[0] == RANDOM:
                pull = -layout.copies * np.expm1(effects) / theta[-1]
                penalty = (pull * slope / np.bincount(group))[group]
        mean = sets.at_risk(risk * x) / sums
        seen = layout.weight * kernel.event * (x - sets.at_end(mean))
        yield seen - risk * (x * hazard - sets.over_spell(mass * mean / sums)) + penalty
