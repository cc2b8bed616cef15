"""A gamma model for workplace effects, given each one's events and expected events.

With the effects integrated out this is a negative binomial regression. Each call is one sweep: the
coefficients from a normal approximation, the spread by slice sampling, then the effects exactly.
"""

import numpy as np
from scipy.special import gammaln

from bayeswork.families.multistate.parameters import MEAN_SPREAD

_SLOPE_SD, _WINDOW, _LEAST_SPREAD = 0.5, 0.6, 1e-4


class SecondStage:
    """A Gibbs sampler for the gamma model. `covariates` is workplaces x terms."""

    def __init__(
        self, events: np.ndarray, covariates: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._events, self._rng = events, rng
        self._levels, self._repeats = np.unique(events, return_counts=True)
        spread = covariates.std(axis=0)
        self._scale = np.where(spread > 1e-10, spread, np.inf)
        standard = (covariates - covariates.mean(axis=0)) / self._scale
        self._z = np.column_stack([np.ones(len(events)), standard])
        self._precision = np.append(0, np.full(len(spread), _SLOPE_SD**-2))
        self._mode = self._coefficients = np.zeros(self._z.shape[1])
        self.spread = MEAN_SPREAD  # of an effect, relative to its mean

    @property
    def slopes(self) -> np.ndarray:
        """The change in the log effect per unit of each covariate."""
        return self._coefficients[1:] / self._scale

    @property
    def means(self) -> np.ndarray:
        """The mean of each workplace's effect, given its covariates."""
        return np.exp(self._z @ self._coefficients)

    def hold(self, variance: float) -> None:
        """Sets the spread from a known variance."""
        self.spread = max(np.sqrt(variance), _LEAST_SPREAD)

    def draw(
        self, expected: np.ndarray, variance: float | None = None, *, level: bool = True
    ) -> np.ndarray:
        """Draws the effects. A `variance` is taken as known; without `level` their mean is 1."""
        if variance is not None:
            self.hold(variance)
        if level:
            self._draw_coefficients(expected)
        means = self.means
        if variance is None:
            self._draw_spread(means * expected)
        shape = self.spread**-2
        return np.maximum(
            self._rng.gamma(shape + self._events) / (shape / means + expected), 1e-100
        )

    def _draw_coefficients(self, expected: np.ndarray) -> None:
        shape, mode, z = self.spread**-2, self._mode.copy(), self._z
        mode[0] += np.log(self._events.sum() / (expected @ np.exp(z @ mode)))
        for _ in range(50):
            mean = expected * np.exp(z @ mode)
            score = shape * (self._events - mean) / (shape + mean)
            information = shape * mean * (shape + self._events) / (shape + mean) ** 2
            curvature = (z.T * information) @ z + np.diag(self._precision)
            step = np.linalg.solve(curvature, score @ z - self._precision * mode)
            mode += step / max(1, np.abs(z @ step).max())
            if step @ curvature @ step < 0.01:
                break
        noise = np.linalg.solve(
            np.linalg.cholesky(curvature).T, self._rng.standard_normal(len(mode))
        )
        self._mode, self._coefficients = mode, mode + noise

    def _draw_spread(self, mean: np.ndarray) -> None:
        def log_density(spread: float) -> float:
            if spread < _LEAST_SPREAD:
                return -np.inf
            shape = spread**-2
            rising = gammaln(shape + self._levels) - gammaln(shape) - self._levels * np.log(shape)
            rest = (shape + self._events) @ np.log1p(mean / shape)
            return float(self._repeats @ rising - rest - spread / MEAN_SPREAD)

        height = log_density(self.spread) - self._rng.exponential()
        low = self.spread - _WINDOW * self._rng.random()
        high = low + _WINDOW
        while log_density(trial := self._rng.uniform(low, high)) < height:
            low, high = (trial, high) if trial < self.spread else (low, trial)
        self.spread = trial
