"""Maximum likelihood for one transition, with plain and sandwich standard errors."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayeswork.core import progress
from bayeswork.families.multistate.likelihood import BoundKernel, lay_out
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.parameters import BASELINE, VARIANCES
from bayeswork.families.multistate.scores import RiskSums, scores
from bayeswork.families.multistate.transitions import Transition
from bayeswork.inference.optimum import curvature, maximise, unbounded
from bayeswork.inference.parameters import Estimate, Values, as_array

_FEW_GROUPS = 30


@dataclass(frozen=True)
class Maximum:
    """One transition's maximum likelihood estimates."""

    transition: Transition
    log_likelihood: float
    theta: np.ndarray
    covariance: np.ndarray
    robust_se: np.ndarray  # NaN for a frailty variance
    influence: np.ndarray  # terms x people: how each moves the coefficients


class _ScaledLikelihood:
    """The log likelihood in coordinates of order one."""

    def __init__(
        self, transition: Transition, kernel: BoundKernel, variances: np.ndarray | None = None
    ) -> None:
        """Variances are the last coordinates, in logs, unless they are given."""
        self._kernel, self._variances = kernel, variances
        terms = len(transition.terms)
        blocks = [parameter.block for parameter in transition.parameters]
        self.size = sum(block not in VARIANCES for block in blocks)
        free = len(blocks) - self.size if variances is None else 0
        whitener = np.linalg.inv(transition.covariance_root()).T
        self.matrix = block_diag(whitener, np.eye(self.size - terms))
        is_level = np.array(blocks[: self.size]) == BASELINE
        self.matrix[is_level, :terms] = -transition.centre @ whitener
        self.origin = is_level * np.log(transition.crude_rate)
        self.start = np.append(np.zeros(self.size), [-1.0] * free)

    def theta(self, z: np.ndarray) -> np.ndarray:
        variances = np.exp(z[self.size :]) if self._variances is None else self._variances
        return np.append(self.origin + self.matrix @ z[: self.size], variances)

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        """The derivatives of theta in the coordinates z."""
        return block_diag(self.matrix, np.diag(np.exp(z[self.size :])))

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._kernel(self.theta(z))
        rest = gradient[self.size : len(z)] * np.exp(z[self.size :])
        return value, np.append(gradient[: self.size] @ self.matrix, rest)


def find_maximum(observed: Observed, transition: Transition) -> Maximum | None:
    """The maximum of a transition's likelihood; None where there is none."""
    kernel = lay_out(transition)
    if not transition.parameters:
        none = np.zeros(0)
        return Maximum(transition, kernel(none)[0], none, np.zeros((0, 0)), none, none)
    likelihood = _ScaledLikelihood(transition, kernel)
    optimum = maximise(likelihood, likelihood.start)
    if not optimum.converged or unbounded(likelihood, optimum):
        return None
    theta, root = likelihood.theta(optimum.point), likelihood.jacobian(optimum.point) @ optimum.root
    robust, influence = _sandwich(observed, transition, kernel, theta)
    robust = np.append(robust, [np.nan] * (len(theta) - len(robust)))
    return Maximum(transition, optimum.value, theta, root @ root.T, robust, influence)


def refined_estimates(
    observed: Observed, kernels: list[BoundKernel], values: Values
) -> dict[str, Estimate]:
    """What `mode` shows on request: sandwich errors, and cumulative baselines."""
    found = {}
    for transition, kernel in zip(observed.transitions, kernels, strict=True):
        settings, theta = transition.settings, as_array(transition.parameters, values)
        if settings.robust_by and len(theta):
            errors = _sandwich(observed, transition, kernel, theta)[0]
            for parameter, value, se in zip(transition.parameters, theta, errors, strict=False):
                found[parameter.name] = Estimate(float(value), float(se))
            progress.note(
                f"The standard errors of {transition.name} are sandwich errors by "
                f"{settings.robust_by}. {few_groups(observed, transition)}".strip()
            )
        if settings.times and settings.clusters == "none" and not transition.has_frailties:
            found |= _cumulative_baselines(transition, kernel, theta)
    return found


def few_groups(observed: Observed, transition: Transition) -> str:
    """A warning if the sandwich errors rest on few groups; otherwise empty."""
    groups, copies = observed.robust_groups(transition)
    count = copies[np.unique(groups, return_index=True)[1]].sum()
    return f"With only {count:.0f} groups they tend to be too small." if count < _FEW_GROUPS else ""


def plain_covariance(transition: Transition, kernel: BoundKernel, theta: np.ndarray) -> np.ndarray:
    """The inverse information of all parameters but the variances, which are taken as known."""
    is_variance = np.array([p.block in VARIANCES for p in transition.parameters], dtype=bool)
    likelihood = _ScaledLikelihood(transition, kernel, theta[is_variance])
    if not likelihood.size:
        return np.zeros((0, 0))
    z = np.linalg.solve(likelihood.matrix, theta[: likelihood.size] - likelihood.origin)
    return likelihood.matrix @ np.linalg.pinv(curvature(likelihood, z)) @ likelihood.matrix.T


def _sandwich(
    observed: Observed, transition: Transition, kernel: BoundKernel, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sandwich errors, and each person's influence on the coefficients (terms x people)."""
    groups, copies = (values[kernel.source] for values in observed.robust_groups(transition))
    person, count = observed.person[transition.rows][kernel.source], transition.count[kernel.source]
    by_group, by_person, people = [], [], int(observed.person.max()) + 1
    for score in scores(kernel, theta):
        by_group.append(np.bincount(groups, score / np.sqrt(copies)))
        by_person.append(np.bincount(person, score / np.sqrt(count), people))
    if not by_group:
        return np.zeros(0), np.zeros(0)
    bread = plain_covariance(transition, kernel, theta)
    influence = (bread[: len(transition.terms)] @ by_person).astype(np.float32)
    return np.linalg.norm(bread @ by_group, axis=1), influence


def _cumulative_baselines(
    t: Transition, kernel: BoundKernel, theta: np.ndarray
) -> dict[str, Estimate]:
    """The cumulative baseline at the times asked for, at covariates of 0.

    The errors are by the delta method, for Cox as in Tsiatis (1981).
    """
    times, terms = np.array(t.settings.times), len(t.terms)
    if t.is_cox:
        layout, mass, sets = kernel.layout, kernel.layout.tie_terms[1], RiskSums(kernel)
        is_earlier = np.unique(t.stop[t.event])[sets.slot - 1] <= times[:, None]
        risk = layout.weight * np.exp(theta @ layout.x)
        denominators = sets.at_risk(risk)
        steps = np.exp(-theta @ t.centre) * mass / denominators
        means = [
            sets.at_risk(risk * x) / denominators + c
            for x, c in zip(layout.x, t.centre, strict=True)
        ]
        values, jump_variance = is_earlier @ steps, is_earlier @ (steps**2 / mass)
        derivatives = is_earlier @ (steps * np.reshape(means, (terms, len(steps)))).T
    else:
        spent = np.clip(times[:, None] - t.edges, 0, np.append(np.diff(t.edges), np.inf))
        derivatives = np.column_stack(
            [np.zeros((len(times), terms)), spent * np.exp(theta[terms:])]
        )
        values, jump_variance = derivatives.sum(axis=1), 0.0
    errors = np.sqrt(
        jump_variance + (derivatives @ plain_covariance(t, kernel, theta) * derivatives).sum(axis=1)
    )
    return {
        t.named("cumulative_baseline", f"{time:.10g}"): Estimate(float(value), float(se))
        for time, value, se in zip(times, values, errors, strict=True)
    }
