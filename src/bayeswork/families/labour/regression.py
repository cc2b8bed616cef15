"""The two weighted regressions of a first step."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax

from bayeswork.data.formulas import Design
from bayeswork.errors import InputError, listing
from bayeswork.inference.optimum import maximise, unbounded


@dataclass(frozen=True)
class Regression:
    """The estimates of a regression, with their standard errors."""

    coefficients: np.ndarray
    errors: np.ndarray
    log_likelihood: float
    sd: float = np.nan
    # Of a logit: the gradient of each row's log probability, rows x whitened coefficients.
    scores: np.ndarray | None = None
    root: np.ndarray | None = None  # coefficients x whitened coefficients: from these to those


def least_squares(design: np.ndarray, outcome: np.ndarray, weights: np.ndarray) -> Regression:
    """Weighted least squares of `outcome` on `design`, which is rows x terms.

    The sd and the standard errors count degrees of freedom; the log likelihood is the maximum.
    """
    relative = weights / weights.mean()
    orthogonal, triangle = np.linalg.qr(design * np.sqrt(relative)[:, None])
    inverse = np.linalg.inv(triangle)
    coefficients = inverse @ (orthogonal.T @ (outcome * np.sqrt(relative)))
    squares = relative @ (outcome - design @ coefficients) ** 2
    sd = np.sqrt(squares / (len(outcome) - design.shape[1]))
    with np.errstate(divide="ignore"):
        log_likelihood = -weights.sum() / 2 * (np.log(2 * np.pi * squares / len(outcome)) + 1)
    errors = sd * np.linalg.norm(inverse, axis=1)
    return Regression(coefficients, errors, float(log_likelihood), float(sd))


def multinomial_logit(
    design: Design, chosen: np.ndarray, weights: np.ndarray
) -> tuple[Regression, np.ndarray]:
    """A weighted multinomial logit, and each row's log probability of its own class.

    `chosen` numbers the classes from 0. The coefficients are (classes after the first) x terms.
    """
    size, terms = design.matrix.shape
    orthogonal, triangle = np.linalg.qr(design.matrix)
    whitened, back = orthogonal * np.sqrt(size), np.linalg.inv(triangle) * np.sqrt(size)
    picked = np.eye(chosen.max() + 1)[chosen]

    def log_probabilities(point: np.ndarray) -> np.ndarray:
        return log_softmax(np.pad(whitened @ point.reshape(-1, terms).T, ((0, 0), (1, 0))), axis=1)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_probabilities(point)
        residual = weights[:, None] * (picked - np.exp(logs))
        return weights @ (logs * picked).sum(axis=1), (residual[:, 1:].T @ whitened).ravel()

    optimum = maximise(objective, np.zeros(chosen.max() * terms))
    if loose := unbounded(objective, optimum):
        names = dict.fromkeys(design.names[k % terms] for k in loose)
        raise InputError(
            f"{design.key} has no maximum: {listing(names)} can tell perfectly who is not in "
            "some sector. Remove that term, or merge small sectors."
        )
    to_user = np.kron(np.eye(chosen.max()), back)
    errors = np.linalg.norm(to_user @ optimum.root, axis=1).reshape(-1, terms)
    logs = log_probabilities(optimum.point)
    coefficients = (to_user @ optimum.point).reshape(-1, terms)
    scores = ((picked - np.exp(logs))[:, 1:, None] * whitened[:, None]).reshape(size, -1)
    fit = Regression(
        coefficients,
        errors,
        float(optimum.value),
        np.nan,
        scores @ optimum.root,
        to_user @ optimum.root,
    )
    return fit, (logs * picked).sum(axis=1)


class Standardised:
    """A design whose first column is the intercept, with the others of mean 0 and spread 1."""

    def __init__(self, matrix: np.ndarray, weights: np.ndarray) -> None:
        mean = np.average(matrix, axis=0, weights=weights)
        spread = np.sqrt(np.average((matrix - mean) ** 2, axis=0, weights=weights))
        mean[0], spread[0] = 0.0, 1.0
        self.matrix = (matrix - mean) / spread
        self.back = np.diag(1 / spread)  # turns its coefficients into the user's
        self.back[0] -= mean / spread


def shrunken_logit(
    columns: Standardised, among: np.ndarray, picked: np.ndarray, weights: np.ndarray
) -> tuple[Regression, np.ndarray]:
    """A multinomial logit with weak normal priors, so that a tiny class has a maximum.

    `picked` is rows x classes, and like `weights` covers the rows `among` only. The results are
    those of `multinomial_logit`.
    """
    design, classes = columns.matrix[among], picked.shape[1]
    precision = np.tile([1 / 25, *[1.0] * (design.shape[1] - 1)], classes)

    def log_probabilities(point: np.ndarray) -> np.ndarray:
        return log_softmax(design @ point.reshape(classes, -1).T, axis=1)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_probabilities(point)
        score = ((weights[:, None] * (picked - np.exp(logs))).T @ design).ravel()
        return weights @ logs[picked] - precision @ point**2 / 2, score - precision * point

    def negative_hessian(point: np.ndarray) -> np.ndarray:
        probabilities = np.exp(log_probabilities(point))
        scaled = np.sqrt(weights)[:, None] * design
        by_class = (probabilities[:, :, None] * scaled[:, None]).reshape(len(design), -1)
        diagonal_blocks = (by_class.T @ scaled).reshape(classes, design.shape[1], -1)
        return block_diag(*diagonal_blocks) - by_class.T @ by_class + np.diag(precision)

    start = np.zeros((classes, design.shape[1]))
    start[:, 0] = np.log(weights @ picked + 0.5)
    optimum = maximise(objective, (start - start.mean(axis=0)).ravel(), negative_hessian)
    to_user = np.kron(np.eye(classes)[1:] - np.eye(classes)[0], columns.back)
    log_chosen = log_probabilities(optimum.point)[picked]
    coefficients, errors = to_user @ optimum.point, np.linalg.norm(to_user @ optimum.root, axis=1)
    shape = (classes - 1, -1)
    return Regression(
        coefficients.reshape(shape), errors.reshape(shape), float(weights @ log_chosen)
    ), log_chosen
