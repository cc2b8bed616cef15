"""How couples, wages and parameters are arranged for the kernels.

    lane     one place in a block of WIDTH couples; lanes are the last axis of every array
    level    a point of one partner's grid of hours; level 0 is not working
    job      a level for each partner, numbered first * (the second's levels) + second
    node     one wage of one partner
    point    a node for each partner; the integral over wages is a sum over points
    cell     a job at a point. Points share the cells in which the partner they differ by is idle

The nodes stay put, and their weights follow the wage parameters. So net income is a fixed table
under any tax system, and the likelihood is smooth even across a notch.
"""

from typing import NamedTuple

import numpy as np

# Places in theta. One that the study does not have holds 0, or 1 for the tails.
CONSUMPTION_EXPONENT, JOINT_LEISURE, CORRELATION = range(3)
# Each of these is the first partner's, and the second's follows it.
LEISURE_EXPONENT, WAGE_SD, SKEW, TAILS, TIE_WORK, TIE_HOURS, HOURS_ERROR_SD = range(3, 17, 2)
# Then come the peaks, partners x the most levels, and last the coefficients of the indices.
PEAKS = 17

# The indices, which are linear in covariates. All but the first come once for each partner.
CONSUMPTION, LEISURE, AVAILABILITY, MEAN_WAGE, INDICES = 0, 1, 3, 5, 7

# What is known of a partner's wage, and so what its nodes are.
GIVEN = 0  # one node, without an error
SEEN = 1  # one node
IMPLIED = 2  # a node for each level that may be the true one: earnings over its hours
UNSEEN = 3  # nodes that span its distribution

# Columns of `Layout.blocks`. The last four come once for each partner.
FIRST_CELL, FIRST_POINT, POINTS, FIRST_NODE, NODES, KNOWN, REPORTED = 0, 1, 2, 3, 5, 7, 9


class Grid(NamedTuple):
    """What all couples share. Tables by level are padded to the partner who has more."""

    levels: np.ndarray  # partners: how many each has
    leisure: np.ndarray  # partners x levels: L
    hours: np.ndarray  # partners x levels: h over the usual hours
    edges: np.ndarray  # partners x levels: between the levels of work, over the usual hours
    is_skewed: np.ndarray  # partners
    index_of: np.ndarray  # coefficients: the index that each is part of


class Layout(NamedTuple):
    """The couples and their points, as the likelihood takes them.

    The couples of a block share what is known of their wages, and the levels that they reported.
    """

    blocks: np.ndarray  # blocks x the columns above
    people: np.ndarray  # blocks x WIDTH: who is in each lane; -1 for padding
    design: np.ndarray  # blocks x coefficients x WIDTH
    log_wages: np.ndarray  # the nodes of all blocks x WIDTH
    log_widths: np.ndarray  # likewise: of the log wages that an unseen node stands for
    points: np.ndarray  # points x partners: nodes, counted within the block and partner
    cells: np.ndarray  # points x jobs: counted within the block
    table: np.ndarray  # the cells of all blocks x WIDTH: log c


GRID_FIELDS = len(Grid._fields)
