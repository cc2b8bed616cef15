"""Who moves from which job to which, for the run folder and the report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeswork.core.formatting import FEW, NO_VALUE
from bayeswork.core.records import Table
from bayeswork.core.spec import Reporting
from bayeswork.families.labour.reforms import LabourReform

COLUMNS = ["scenario", "origin", "destination", "share", "lower", "upper"]
_MOST_COLUMNS, _MOST_ROWS = 11, 20
_SMALLEST = 0.00005  # that shows at two decimals of a percent
_JOBS_CHANGE = (
    "More or fewer jobs of a kind are taken to make the best of them better or worse for everyone, "
    "by the log of the factor; nobody's tastes are drawn anew."
)


def tabulate(
    holders: Mapping[str, int], report: Reporting, reform: LabourReform, moves: np.ndarray
) -> tuple[pd.DataFrame, Table]:
    """A reform's rows of moves.csv, and its table of moves in the report.

    `holders` counts the people in each job today, by its name. `moves` is shares of everyone: draws
    x jobs today x jobs under the reform.
    """
    jobs = list(holders)
    moves = moves[~np.isnan(moves).any(axis=(1, 2))]
    mean = moves.mean(axis=0)
    lower, upper = np.quantile(moves, report.tails, axis=0)
    rows = [
        (reform.name, jobs[i], jobs[j], mean[i, j], lower[i, j], upper[i, j])
        for i, j in np.ndindex(mean.shape)
    ]
    is_few = report.hides(np.array(list(holders.values())))
    moved = (moves * (1 - np.eye(len(jobs)))).sum(axis=(1, 2))
    low, high = np.quantile(moved, report.tails)
    note = f"In all, {moved.mean():.2%} of people move ({low:.2%} to {high:.2%})."
    make_table = _matrix if len(jobs) <= _MOST_COLUMNS else _largest
    table = make_table(jobs, mean, is_few, note)
    if reform.changes_jobs:
        table.note += f" {_JOBS_CHANGE}"
    return pd.DataFrame(rows, columns=COLUMNS), table


def _percent(share: float) -> str:
    return f"{100 * share:.2f}" if share >= _SMALLEST else NO_VALUE


def _matrix(jobs: list[str], shares: np.ndarray, is_few: np.ndarray, note: str) -> Table:
    return Table(
        title="Who moves where, in percent of everyone",
        columns=["From, to", *(job.replace(": ", ":\n") for job in jobs)],
        rows=[
            [job, *(FEW if few else _percent(share) for share in row)]
            for job, row, few in zip(jobs, shares, is_few, strict=True)
        ],
        note=f"{note} The diagonal holds those who stay.",
    )


def _largest(jobs: list[str], shares: np.ndarray, is_few: np.ndarray, note: str) -> Table:
    shares = shares * (1 - np.eye(len(jobs))) * ~is_few[:, None]
    largest = np.unravel_index(np.argsort(-shares, axis=None)[:_MOST_ROWS], shares.shape)
    return Table(
        title="The largest moves",
        columns=["From", "To", "Percent of everyone"],
        rows=[
            [jobs[i], jobs[j], _percent(shares[i, j])]
            for i, j in zip(*largest, strict=True)
            if shares[i, j] >= _SMALLEST
        ],
        note=f"{note} moves.csv has them all.",
    )
