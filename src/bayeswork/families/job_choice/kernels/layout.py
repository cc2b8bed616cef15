"""How people, wage nodes and parameters are arranged for the kernels.

    lane     one place in a block of WIDTH people; lanes are the last axis of every array
    batch    a slice of consecutive blocks that have the same nodes
    level    a point of the grid of hours; level 0 is not working
    job      a sector and a level; job 0 is not working, and the others are in order of sector
    node     one wage in one sector; node 0 goes with not working
    cell     a job at one node of its sector; cells are in order of job
    point    one node in every sector; the integral over wages is a sum over points

The nodes stay put, and their weights follow the wage parameters. So net income is a fixed table
under any tax system, and the likelihood is smooth even across a notch.

Where hours may be misreported, a seen wage has one node for each level that may be the true one.
That node holds the implied wage: earnings over the hours of that level.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from bayeswork.numerics import WIDTH, aligned

MAX_DEGREE = 5

# What an entry of theta is, and what its two arguments mean.
LINEAR = 0  # (row of the index table, row of the design)
PRODUCT = 1  # (power of consumption, power of leisure)
PEAK = 2  # (sector, hours level)
CONSUMPTION_EXPONENT = 3  # present for Box-Cox utility only
LEISURE_EXPONENT = 4
WAGE_SD = 5  # (sector, unused)
TASTE_SD = 6
WAGE_SKEW = 7
WAGE_TAILS = 8
TIE = 9  # (power of hours, unused)
HOURS_ERROR_SD = 10

# Rows of the index table. Availability and mean log wage follow, one row per sector each.
CONSUMPTION, LEISURE, FIXED_COST, AVAILABILITY = 0, 1, 2, 3

# Columns of `Layout.blocks`.
FIRST_CELL, FIRST_NODE, NODES, FIRST_POINT, POINTS, SECTOR, WAGE_SEEN = range(7)

_SOBOL_POINTS = 2048  # on the coarsest grid; they replace a product rule that would have more
_MOST_IN_THREE = 100_000  # up to three sectors, a product rule is far more accurate, so is kept
_RADIUS = 5.6  # points further out than this many standard deviations carry no weight


class Layout(NamedTuple):
    """The people and the rules of integration, as the arrays that a kernel takes."""

    terms: np.ndarray  # entries of theta x (kind, argument, argument)
    leisure: np.ndarray  # levels: L
    hours: np.ndarray  # levels: h over the usual hours
    edges: np.ndarray  # levels - 2: between the levels of work, over the usual hours
    taste_rule: np.ndarray  # (position, weight) x taste nodes, for the random taste for leisure
    blocks: np.ndarray  # blocks x the columns above
    node_sector: np.ndarray  # nodes of all groups; -1 for not working
    node_offset: np.ndarray  # nodes: log wage less the person's centre; NaN for an implied wage
    node_limit: np.ndarray  # nodes: `WageRule.limit`
    points: np.ndarray  # points x sectors: nodes, counted within the block
    point_weight: np.ndarray  # points
    people: np.ndarray  # blocks x WIDTH: who is in each lane; -1 for padding
    design: np.ndarray  # blocks x covariates x WIDTH
    centre: np.ndarray  # blocks x sectors x WIDTH: the log wages around which the nodes lie
    implied_log_wages: np.ndarray  # blocks x levels of work x WIDTH; no levels if hours are true


@dataclass(frozen=True)
class WageRule:
    """The nodes of one sector's log wage, around each person's centre."""

    offsets: tuple[float, ...] = (0.0,)
    scores: tuple[float, ...] = (0.0,)  # evenly spaced normal scores of about the true errors
    widths: tuple[float, ...] = (1.0,)  # of the log wages that each stands for, up to a factor
    limit: float = np.inf  # an offer further from the centre than this pays as if it were here


@dataclass(frozen=True)
class ChoiceGroup:
    """People who share a chosen sector (-1: none) and whether their wage in it is seen."""

    people: np.ndarray
    sector: int = -1
    wage_seen: bool = False


def arrange(
    groups: Sequence[ChoiceGroup],
    rules: Sequence[WageRule],
    *,
    terms: np.ndarray,
    leisure: np.ndarray,
    hours: np.ndarray,
    edges: np.ndarray,
    taste_nodes: int,
    design: np.ndarray,
    centre: np.ndarray,
    implied_log_wages: np.ndarray,
) -> Layout:
    """Lay out people. `design`, `centre` and `implied_log_wages` have a row for each person."""
    blocks, people, points, weights = [], [], [], []
    node_sector: list[int] = []
    node_offset: list[float] = []
    first_cell = first_point = 0
    for group in groups:
        offsets, choices, weight = _group_points(group, rules, implied_log_wages.shape[1])
        counts = [len(sector_offsets) for sector_offsets in offsets]
        first_node, nodes = len(node_sector), 1 + sum(counts)
        node_sector += [-1, *np.repeat(np.arange(len(rules)), counts)]
        node_offset += [0.0, *chain.from_iterable(offsets)]
        points.append(choices + np.cumsum([1, *counts[:-1]]))
        weights.append(weight)
        shared = (first_node, nodes, first_point, len(weight), group.sector, group.wage_seen)
        for start in range(0, len(group.people), WIDTH):
            members = group.people[start : start + WIDTH]
            people.append(np.pad(members, (0, WIDTH - len(members)), constant_values=-1))
            blocks.append((first_cell, *shared))
            first_cell += 1 + (nodes - 1) * (len(leisure) - 1)
        first_point += len(weight)
    lanes = np.array(people, dtype=np.int64)
    taste, taste_weight = np.polynomial.hermite_e.hermegauss(taste_nodes)
    return Layout(
        terms=np.asarray(terms, dtype=np.int64),
        leisure=np.asarray(leisure, dtype=float),
        hours=np.asarray(hours, dtype=float),
        edges=np.asarray(edges, dtype=float),
        taste_rule=np.array([taste, taste_weight / taste_weight.sum()]),
        blocks=np.array(blocks, dtype=np.int64),
        node_sector=np.array(node_sector, dtype=np.int64),
        node_limit=np.array([rule.limit for rule in rules])[node_sector],
        node_offset=np.array(node_offset, dtype=float),
        points=np.ascontiguousarray(np.concatenate(points), dtype=np.int64),
        point_weight=np.concatenate(weights),
        people=lanes,
        design=by_lane(design, lanes),
        centre=by_lane(centre, lanes),
        implied_log_wages=by_lane(implied_log_wages, lanes),
    )


def _group_points(
    group: ChoiceGroup, rules: Sequence[WageRule], implied_wages: int
) -> tuple[list[tuple[float, ...]], np.ndarray, np.ndarray]:
    """A group's node offsets by sector, its points (points x sectors) and their weights."""
    group_rules = list(rules)
    if group.wage_seen:
        group_rules[group.sector] = WageRule()
    offsets = [rule.offsets for rule in group_rules]
    points, weight = _points(tuple(group_rules))
    if group.wage_seen and implied_wages:
        offsets[group.sector] = (np.nan,) * implied_wages
        points = np.repeat(points, implied_wages, axis=0)
        weight = np.repeat(weight, implied_wages)
        points[:, group.sector] = np.arange(len(weight)) % implied_wages
    return offsets, points, weight


def by_lane(table: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Rearrange people x ... as blocks x ... x WIDTH. `people` is `Layout.people`."""
    return aligned(np.moveaxis(table[lane_people(people)], 1, -1))


def lane_people(people: np.ndarray) -> np.ndarray:
    """Who is in each lane. A block's first person fills its padding, to keep values finite."""
    return np.where(people < 0, people[..., :1], people)


def batches(layout: Layout, people: int) -> Iterator[slice]:
    """Slices of blocks that share their nodes, each with at most so many people."""
    starts = np.unique(layout.blocks[:, FIRST_NODE], return_index=True)[1].tolist()
    for first, stop in pairwise([*starts, len(layout.blocks)]):
        for start in range(first, stop, people // WIDTH):
            yield slice(start, min(start + people // WIDTH, stop))


class CellJobs(NamedTuple):
    """The job and wage of every cell in a batch."""

    person: np.ndarray  # 1 x lanes
    wage: np.ndarray  # cells x lanes
    level: np.ndarray  # cells x 1
    sector: np.ndarray  # cells x 1


def cells(layout: Layout, batch: slice) -> CellJobs:
    """The jobs and wages at which a batch needs net incomes."""
    first, count = layout.blocks[batch.start, [FIRST_NODE, NODES]]
    nodes, levels = np.arange(first + 1, first + count), np.arange(1, len(layout.leisure))
    node, level = np.tile(nodes, len(levels)), np.repeat(levels, len(nodes))
    order = np.argsort(layout.node_sector[node], kind="stable")
    node, level = np.append(first, node[order]), np.append(0, level[order])
    sector = layout.node_sector[node]
    centre = np.hstack(list(layout.centre[batch]))  # sectors x lanes
    offset = np.clip(layout.node_offset, -layout.node_limit, layout.node_limit)
    wage = np.exp(centre)[sector] * np.exp(offset[node, None])
    is_implied = np.isnan(layout.node_offset[node])
    if is_implied.any():
        true_level = node[is_implied] - node[is_implied].min()
        wage[is_implied] = np.exp(np.hstack(list(layout.implied_log_wages[batch])))[true_level]
    return CellJobs(
        lane_people(layout.people[batch]).reshape(1, -1), wage, level[:, None], sector[:, None]
    )


@lru_cache(maxsize=64)
def _points(rules: tuple[WageRule, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The points (points x sectors), and the weights that multiply the wage densities there."""
    squares = [np.square(rule.scores) for rule in rules]
    # A finer rule must not be cut back to the same size, or it could not check a coarser one.
    per_sd = max(int(np.sum(square <= 1)) for square in squares)
    count = _SOBOL_POINTS * 2 ** int(np.log2(max(per_sd // 2, 1)))
    unseen = sum(len(square) > 1 for square in squares)
    if unseen < 3:
        most = np.inf
    elif unseen == 3:
        most = _MOST_IN_THREE
    else:
        most = count
    chosen, squared_radius = np.zeros((1, 0), dtype=np.int64), np.zeros(1)
    for square in squares:
        total = squared_radius[:, None] + square
        rows, columns = np.nonzero(total <= max(_RADIUS**2, square.max()))
        chosen, squared_radius = np.column_stack([chosen[rows], columns]), total[rows, columns]
        if len(chosen) > most:
            chosen, weight = _sobol_points(squares, count)
            break
    else:
        weight = np.ones(len(chosen))
    widths = [np.array(rule.widths)[column] for rule, column in zip(rules, chosen.T, strict=True)]
    return chosen, weight * np.prod(widths, axis=0)


def _sobol_points(squares: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights as in `_points`, by quasi-Monte Carlo, for many sectors."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(len(squares), rng=0).random(count)
    chosen = np.empty(uniform.shape, dtype=np.int64)
    for sector, square in enumerate(squares):
        # A little wider than the wage distribution, so that its tails are seen.
        mass = np.cumsum(np.exp(-0.5 * square / 1.3**2))
        chosen[:, sector] = np.searchsorted(mass / mass[-1], uniform[:, sector])
    chosen, repeats = np.unique(chosen, axis=0, return_counts=True)
    weight = repeats.astype(float)
    for column in chosen.T:
        weight /= np.bincount(column, repeats)[column] / count
    return chosen, weight / weight.mean()
