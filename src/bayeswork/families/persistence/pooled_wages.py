"""Many wage equations at once, each drawn towards those of the same job and the same period.

The posterior is a normal approximation at its mode, with scales on the logit scale. How far
equations may differ is estimated from the marginal likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import expit, logit

from bayeswork.data.sampling_design import SamplingDesign
from bayeswork.errors import InputError
from bayeswork.families.labour.regression import Standardised
from bayeswork.families.persistence.kernels.wages import WagePanel, wage_likelihood
from bayeswork.inference.optimum import matrix_power

_ROUNDS = 200
_GUESS_WEIGHT = 2.0  # a guessed spread counts as much as this many equations
# The prior sd of what all equations share, then guessed spreads by job, by period and by both.
_INTERCEPT = (2.0, 0.15, 0.1, 0.05)
_SLOPE = (1.0, 0.03, 0.02, 0.02)
_SELECTION = (0.2, 0.03, 0.02, 0.02)
_SCALE = (1.5, 0.3, 0.15, 0.15)
_FACTOR = (1.5, 0.3)
_USUAL_SCALE = float(logit(0.15))


@dataclass(frozen=True)
class WageSample:
    """Observed wages. Every array is by wage."""

    log_wage: np.ndarray
    design: np.ndarray  # the intercept first
    log_probability: np.ndarray | None  # of the job, for the selection term
    person: np.ndarray
    job: np.ndarray
    period: np.ndarray
    weight: np.ndarray
    shape: tuple[int, int]  # periods, jobs


@dataclass(frozen=True)
class WageSystem:
    """The parameters of all wage equations. Any axes for draws come first."""

    coefficients: np.ndarray  # periods x jobs x terms
    scale: np.ndarray  # periods x jobs
    factor: np.ndarray  # jobs


class _PooledPrior:
    """The prior of one coefficient across equations: a sum of variance components.

    Each of `components` is equations x equations, with 1 where two share that component.
    """

    def __init__(
        self,
        positions: np.ndarray,
        mean: float,
        sds: tuple[float, ...],
        components: list[np.ndarray],
    ) -> None:
        self.positions, self.mean, self._components = positions, mean, components
        self._shared, self._guess = sds[0] ** 2, np.square(sds[1:])
        self._variances = self._guess.copy()

    def precision(self) -> np.ndarray:
        return np.linalg.inv(self._shared + np.tensordot(self._variances, self._components, 1))

    def update(self, point: np.ndarray, covariance: np.ndarray) -> float:
        """One fixed-point step for the variances; returns the largest relative change."""
        precision, before = self.precision(), self._variances
        weighted_deviation = precision @ (point[self.positions] - self.mean)
        learnt = (
            precision - precision @ covariance[np.ix_(self.positions, self.positions)] @ precision
        )
        squares = before**2 * [
            weighted_deviation @ part @ weighted_deviation for part in self._components
        ]
        counts = np.maximum(before * [np.sum(part * learnt) for part in self._components], 0)
        self._variances = (squares + _GUESS_WEIGHT * self._guess) / (counts + _GUESS_WEIGHT)
        return float(np.abs(np.log(self._variances / before)).max())


class WagePosterior:
    """A normal approximation: `point` is the mode, and `root` a root of the covariance."""

    def __init__(self, sample: WageSample, sampling: SamplingDesign) -> None:
        self._shape, self._columns = sample.shape, Standardised(sample.design, sample.weight)
        design = self._columns.matrix
        kinds = [_INTERCEPT, *[_SLOPE] * (design.shape[1] - 1)]
        if sample.log_probability is not None:
            design = np.column_stack([design, sample.log_probability])
            kinds.append(_SELECTION)
        order = np.argsort(sample.person, kind="stable")
        starts = np.unique(sample.person[order], return_index=True)[1]
        self._panel = WagePanel(
            sample.log_wage[order],
            design[order],
            (sample.period * sample.shape[1] + sample.job)[order],
            sample.job[order],
            np.append(starts, len(order)),
            sample.weight[order][starts],
            np.zeros(len(starts), dtype=np.int64),
        )
        self._width = len(kinds) + 1  # of an equation: its coefficients and its scale
        self._placement = np.tile([0.0, 1.8], (len(starts), 1))  # of the nodes, as for a logistic
        self.has_factor = len(starts) < len(order)  # it takes two wages of one person
        self._pools = self._priors(kinds, float(np.average(sample.log_wage, weights=sample.weight)))
        self._is_scale = np.ones(sum(len(pool.positions) for pool in self._pools), dtype=bool)
        for pool in self._pools[: len(kinds)]:
            self._is_scale[pool.positions] = False
        self.point, self.root, self.log_likelihood = self._find_mode()
        self._widening = 1.0
        if sampling.adjusts:
            self.root = self._sandwich(sampling, sampling.psu[sample.person[order][starts]])
            self._widening = sampling.widening

    def system(self, points: np.ndarray) -> WageSystem:
        """The equations at these points, on the scale of the data."""
        natural, jobs = np.where(self._is_scale, expit(points), points), self._shape[1]
        equations = natural[..., :-jobs].reshape(*points.shape[:-1], *self._shape, self._width)
        coefficients, terms = equations[..., :-1].copy(), len(self._columns.back)
        coefficients[..., :terms] = coefficients[..., :terms] @ self._columns.back.T
        return WageSystem(coefficients, equations[..., -1], natural[..., -jobs:] * self.has_factor)

    def at(self, normals: np.ndarray) -> WageSystem:
        """Draws of the posterior, from standard normal ones."""
        return self.system(self.point + self._widening * normals @ self.root.T)

    def errors(self) -> WageSystem:
        """The standard errors, by the delta method."""
        step = 1e-5 * self.root.T
        above, below = (vars(self.system(self.point + sign * step)) for sign in (1, -1))
        return WageSystem(**{k: np.linalg.norm(above[k] - below[k], axis=0) / 2e-5 for k in above})

    def _sandwich(self, sampling: SamplingDesign, psu: np.ndarray) -> np.ndarray:
        """The root of the design's covariance. `psu` is by person with a wage."""
        scores = np.zeros((len(sampling.count), len(self.point)))
        by_psu = self._evaluate(self.point, True, self._panel._replace(group=psu))[1]
        scores[: psu.max() + 1] = by_psu
        ratio = self.root.T @ (sampling.covariance(scores) + self._precision()) @ self.root
        return self.root @ matrix_power(ratio, 0.5)

    def _precision(self) -> np.ndarray:
        precision = np.zeros((len(self._is_scale),) * 2)
        for pool in self._pools:
            precision[np.ix_(pool.positions, pool.positions)] = pool.precision()
        return precision

    def _priors(
        self, kinds: list[tuple[float, float, float, float]], usual: float
    ) -> list[_PooledPrior]:
        periods, jobs = self._shape
        cells = np.arange(periods * jobs)
        components = [
            np.equal.outer(label, label) * 1.0 for label in (cells % jobs, cells // jobs, cells)
        ]
        means = [usual, *[0.0] * (len(kinds) - 1), _USUAL_SCALE]
        pools = [
            _PooledPrior(cells * self._width + k, mean, sds, components)
            for k, (mean, sds) in enumerate(zip(means, [*kinds, _SCALE], strict=True))
        ]
        factors = len(cells) * self._width + np.arange(jobs)
        return [*pools, _PooledPrior(factors, _USUAL_SCALE, _FACTOR, [np.eye(jobs)])]

    def _evaluate(
        self, point: np.ndarray, with_derivatives: bool, panel: WagePanel | None = None
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The results of `wage_likelihood`, in coordinates where scales are logits."""
        natural, jobs = np.where(self._is_scale, expit(point), point), self._shape[1]
        equations, factors = natural[:-jobs].reshape(-1, self._width), natural[-jobs:]
        value, gradient, hessian, placement = wage_likelihood(
            panel or self._panel,
            equations,
            factors * self.has_factor,
            self._placement,
            with_derivatives,
        )
        if with_derivatives:
            jacobian = np.where(self._is_scale, natural * (1 - natural), 1.0)
            jacobian[-jobs:] *= self.has_factor
            gradient, hessian = gradient * jacobian, hessian * np.outer(jacobian, jacobian)
            hessian += np.diag(gradient.sum(axis=0) * (1 - 2 * natural) * self._is_scale)
        return value, gradient, hessian, placement

    def _find_mode(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The mode, a root of the covariance, and the log likelihood there.

        It takes Newton steps, and updates the variance components between them.
        """
        size = len(self._is_scale)
        mean, precision = np.zeros(size), np.zeros((size, size))
        for pool in self._pools:
            mean[pool.positions] = pool.mean
        spread = np.clip(np.std(self._panel.log_wage) / 2.5, 0.01, 0.9)
        point, moved = np.where(self._is_scale, logit(spread), mean), np.inf

        def penalty(at: np.ndarray) -> float:
            return float((at - mean) @ precision @ (at - mean) / 2)

        for _ in range(_ROUNDS):
            precision[:] = self._precision()
            self._placement = self._evaluate(point, False)[3]
            value, (gradient,), hessian, placement = self._evaluate(point, True)
            gradient -= precision @ (point - mean)
            upper, damped = _cholesky(precision - hessian)
            step = cho_solve((upper, False), gradient)
            distance = gradient @ step
            if distance < 1e-5 and moved < 1e-3 and not damped:
                return point, solve_triangular(upper, np.eye(size)), value
            step /= max(1.0, np.abs(step[self._is_scale]).max())
            for _ in range(20):
                after = self._evaluate(point + step, False)[0] - penalty(point + step)
                if after >= value - penalty(point) - 1e-7:
                    break
                step /= 2
            point, self._placement = point + step, placement
            if distance < size and not damped:
                covariance = cho_solve((upper, False), np.eye(size))
                moved = max(pool.update(point, covariance) for pool in self._pools)
        raise InputError(
            "The wage equations did not settle. If many wages are imputed or identical, leave them "
            "out with wages.keep or use wages.given; otherwise try fewer terms in wages.mean."
        )


def _cholesky(curvature: np.ndarray) -> tuple[np.ndarray, bool]:
    """The upper factor, and whether the diagonal had to be raised to get one."""
    for damping in (0.0, *np.geomspace(1e-3, 1e6, 19)):
        try:
            raised = curvature + damping * np.diag(np.abs(np.diag(curvature)))
            return np.triu(cho_factor(raised)[0]), damping > 0
        except np.linalg.LinAlgError:
            continue
    return np.diag(np.sqrt(np.abs(curvature).sum(axis=1))), True
