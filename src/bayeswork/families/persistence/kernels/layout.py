"""How a panel and its parameters are arranged for the kernels.

People are packed in blocks of `WIDTH`, one in each lane of a vector register, and that is the
innermost axis of every array. A block has a *slot* for each period in which any of its people is
seen, so hours are the same across a slot.
"""

from typing import NamedTuple

import numpy as np

from bayeswork.numerics import WIDTH, aligned

MAX_DEGREE = 5

# What an entry of theta is, and what its two arguments mean.
LINEAR = 0  # (row of the index table, row of the design or ONE)
PRODUCT = 1  # (power of consumption, power of leisure)
CONSTANT = 2  # added to the jobs in its row of `Layout.loadings`
NEARNESS = 3  # (pair term, unused)
CONSUMPTION_EXPONENT = 4  # present for Box-Cox utility only
LEISURE_EXPONENT = 5
ONE = -1

# Rows of the index table. Availability follows, one row for each job.
RATE, CONSUMPTION, LEISURE, AVAILABILITY = range(4)

# Entries of `Layout.options`.
LINEAR_RATE, FIRST_JOB_COUNTS = range(2)

STATIONARY_GAP = 1e30  # a stationary start is a gap of infinite length

# Where a person's chances start from: the first job, the model alone, or each row's job before.
OBSERVED, PREDICTED, STEPWISE = range(3)
AHEAD = (1, 2, 3, 5, 10)  # periods after a person's last row; the long run follows

# A budget's rows, at the central wage parameters. If the expected wage rises by a share r, net
# income is NET + FIRST_ORDER r + SECOND_ORDER r^2. PAY is what the expected wage earns, and
# OWN_EARNINGS adds side earnings to it.
NET, FIRST_ORDER, SECOND_ORDER, PAY, OWN_EARNINGS, GROSS, TAXABLE, BUDGET_ROWS = range(8)
# Amounts in a job. A result holds their expectations, MECHANICAL and MOVERS; then the share in
# each job; then net income in each job, whatever its chance.
UTILITY, HOURS, EARNINGS, INCOME, REVENUE, TAXED, MECHANICAL, MOVERS, SHARES = range(9)


class Layout(NamedTuple):
    """The model's terms and the packed panel, in the order of the likelihood's arguments."""

    terms: np.ndarray  # theta x (kind, argument, argument)
    loadings: np.ndarray  # theta x jobs
    pairs: np.ndarray  # pair terms x jobs x jobs
    leisure: np.ndarray  # periods x jobs
    options: np.ndarray  # flags, at LINEAR_RATE and FIRST_JOB_COUNTS
    starts: np.ndarray  # the first slot of each block, then the number of slots
    period: np.ndarray  # by slot
    people: np.ndarray  # blocks x WIDTH, -1 for padding
    design: np.ndarray  # slots x covariates x WIDTH
    gap: np.ndarray  # slots x WIDTH: periods since the row before; 0 where there is no row
    job: np.ndarray  # slots x WIDTH, as floats like all that lanes hold
    previous: np.ndarray  # slots x WIDTH: the job before, or the number of jobs if none


class Packing(NamedTuple):
    """The block, slot and lane of every row of a panel."""

    starts: np.ndarray  # the first slot of each block, then the number of slots
    period: np.ndarray  # by slot
    people: np.ndarray  # blocks x WIDTH, -1 for padding
    rows: np.ndarray  # slots x WIDTH; an empty lane repeats a row, to keep values finite
    is_filled: np.ndarray  # slots x WIDTH: whether the lane has a row of its own

    def pack(self, by_row: np.ndarray, slots: slice = slice(None)) -> np.ndarray:
        """Rearranges an array of rows x ... as slots x ... x WIDTH."""
        return aligned(np.moveaxis(by_row[self.rows[slots]], 1, -1))


def pack_people(person: np.ndarray, period: np.ndarray) -> Packing:
    """Packs people into blocks, keeping together those seen over the same span.

    `person` and `period` are indices, by row.
    """
    order = np.lexsort([period, person])
    ends = np.cumsum(np.bincount(person))
    first, last = order[np.append(0, ends[:-1])], order[ends - 1]
    person_order = np.lexsort([period[last], period[first]])
    block, lane = np.divmod(np.argsort(person_order), WIDTH)
    people = np.pad(person_order, (0, -len(person_order) % WIDTH), constant_values=-1).reshape(
        -1, WIDTH
    )
    periods = period.max() + 1
    keys, slot = np.unique(block[person] * periods + period, return_inverse=True)
    slot_block, slot_period = np.divmod(keys, periods)
    rows = first[np.where(people < 0, people[:, :1], people)][slot_block]
    is_filled = np.zeros(rows.shape, dtype=bool)
    rows[slot, lane[person]] = np.arange(len(person))
    is_filled[slot, lane[person]] = True
    starts = np.searchsorted(slot_block, np.arange(len(people) + 1))
    return Packing(starts, slot_period, people, rows, is_filled)
