"""How people, wage nodes and parameters are arranged for the kernels.

People sit in blocks of `WIDTH`, the innermost axis. A *slot* is one wage in one sector, and a *job*
is a sector and a number of hours; slot 0 and job 0 are not working. A *cell* is a job at one slot,
and cells are in order of job. A *point* picks one slot in every sector, and the integral over wages
is a sum over points.

Wage nodes stay put and their weights follow the wage parameters. So net income is a fixed table
under any tax system, and the likelihood is smooth even across a notch.

Where hours may be misreported, a seen wage has one slot for each true level of hours: a *reading*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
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
FIRST_CELL, FIRST_SLOT, SLOTS, FIRST_POINT, POINTS, SECTOR, WAGE_SEEN = range(7)

_SOBOL_POINTS = 2048  # on the coarsest grid; they replace a product rule that would have more
_MOST_IN_THREE = 100_000  # up to three sectors, a product rule is far more accurate, so is kept
_RADIUS = 5.6  # points further out than this many standard deviations carry no weight


class Layout(NamedTuple):
    terms: np.ndarray  # theta x (kind, argument, argument)
    leisure: np.ndarray  # by hours level; level 0 is not working
    hours: np.ndarray  # by hours level, over the usual hours
    edges: np.ndarray  # between the levels of work, over the usual hours
    taste_rule: np.ndarray  # (node, weight) x nodes of the random leisure taste
    blocks: np.ndarray
    slot_sector: np.ndarray
    slot_offset: np.ndarray  # log wage less the person's centre; NaN for a reading
    slot_reach: np.ndarray  # as in `Nodes`
    points: np.ndarray  # points x sectors, slots counted within the block
    point_weight: np.ndarray
    people: np.ndarray  # blocks x WIDTH, -1 for padding
    design: np.ndarray  # blocks x covariates x WIDTH
    centre: np.ndarray  # blocks x sectors x WIDTH, log wages
    readings: np.ndarray  # blocks x levels of work x WIDTH, log wages; no levels if hours are true


@dataclass(frozen=True)
class Nodes:
    """Log wages of one sector, around each person's centre."""

    offsets: tuple[float, ...] = (0.0,)
    scores: tuple[float, ...] = (0.0,)  # evenly spaced normal scores of about the true law
    widths: tuple[float, ...] = (1.0,)  # of the log wages that each stands for, up to a factor
    reach: float = np.inf  # an offer further from the centre than this pays as if it were here


@dataclass(frozen=True)
class Group:
    """People who share a chosen sector (-1: none) and whether their wage in it is seen."""

    people: np.ndarray
    sector: int = -1
    wage_seen: bool = False


def arrange(
    groups: Sequence[Group],
    nodes: Sequence[Nodes],
    *,
    terms: np.ndarray,
    leisure: np.ndarray,
    hours: np.ndarray,
    edges: np.ndarray,
    taste_nodes: int,
    design: np.ndarray,
    centre: np.ndarray,
    readings: np.ndarray,
) -> Layout:
    """Lay out people, given `design`, `centre` and `readings` with one row per person."""
    blocks, people, points, weights = [], [], [], []
    slot_sector: list[int] = []
    slot_offset: list[float] = []
    first_cell = first_point = 0
    for group in groups:
        own = tuple(
            Nodes() if group.wage_seen and sector == group.sector else rule
            for sector, rule in enumerate(nodes)
        )
        offsets, (choices, weight) = [rule.offsets for rule in own], _points(own)
        if group.wage_seen and (count := readings.shape[1]):
            offsets[group.sector] = (np.nan,) * count
            choices, weight = np.repeat(choices, count, axis=0), np.repeat(weight, count)
            choices[:, group.sector] = np.arange(len(weight)) % count
        counts = [len(rule) for rule in offsets]
        first_slot, slots = len(slot_sector), 1 + sum(counts)
        slot_sector += [-1, *np.repeat(np.arange(len(own)), counts)]
        slot_offset += [0.0, *(offset for rule in offsets for offset in rule)]
        points.append(choices + np.cumsum([1, *counts[:-1]]))
        weights.append(weight)
        shared = (first_slot, slots, first_point, len(weight), group.sector, group.wage_seen)
        for start in range(0, len(group.people), WIDTH):
            members = group.people[start : start + WIDTH]
            people.append(np.pad(members, (0, WIDTH - len(members)), constant_values=-1))
            blocks.append((first_cell, *shared))
            first_cell += 1 + (slots - 1) * (len(leisure) - 1)
        first_point += len(weight)
    seats = np.array(people, dtype=np.int64)
    taste, taste_weight = np.polynomial.hermite_e.hermegauss(taste_nodes)
    return Layout(
        terms=np.asarray(terms, dtype=np.int64),
        leisure=np.asarray(leisure, dtype=float),
        hours=np.asarray(hours, dtype=float),
        edges=np.asarray(edges, dtype=float),
        taste_rule=np.array([taste, taste_weight / taste_weight.sum()]),
        blocks=np.array(blocks, dtype=np.int64),
        slot_sector=np.array(slot_sector, dtype=np.int64),
        slot_reach=np.array([rule.reach for rule in nodes])[slot_sector],
        slot_offset=np.array(slot_offset, dtype=float),
        points=np.ascontiguousarray(np.concatenate(points), dtype=np.int64),
        point_weight=np.concatenate(weights),
        people=seats,
        design=by_seat(design, seats),
        centre=by_seat(centre, seats),
        readings=by_seat(readings, seats),
    )


def by_seat(table: np.ndarray, people: np.ndarray) -> np.ndarray:
    """From people x ... to blocks x ... x WIDTH."""
    return aligned(np.moveaxis(table[seated(people)], 1, -1))


def seated(people: np.ndarray) -> np.ndarray:
    """Who sits where, with padding filled by a block's first person to keep values finite."""
    return np.where(people < 0, people[..., :1], people)


def runs(layout: Layout, people: int) -> Iterator[slice]:
    """Blocks that share their slots, with at most so many people."""
    starts = np.unique(layout.blocks[:, FIRST_SLOT], return_index=True)[1].tolist()
    for first, stop in pairwise([*starts, len(layout.blocks)]):
        for start in range(first, stop, people // WIDTH):
            yield slice(start, min(start + people // WIDTH, stop))


class Cells(NamedTuple):
    """For a run of blocks. They broadcast to cells x seats."""

    person: np.ndarray
    wage: np.ndarray
    level: np.ndarray  # of hours
    sector: np.ndarray


def cells(layout: Layout, run: slice) -> Cells:
    first, count = layout.blocks[run.start, [FIRST_SLOT, SLOTS]]
    slots, levels = np.arange(first + 1, first + count), np.arange(1, len(layout.leisure))
    slot, level = np.tile(slots, len(levels)), np.repeat(levels, len(slots))
    order = np.argsort(layout.slot_sector[slot], kind="stable")
    slot, level = np.append(first, slot[order]), np.append(0, level[order])
    sector, centre = layout.slot_sector[slot], np.hstack(list(layout.centre[run]))
    offset = np.clip(layout.slot_offset, -layout.slot_reach, layout.slot_reach)
    wage = np.exp(centre)[sector] * np.exp(offset[slot, None])
    if (is_reading := np.isnan(layout.slot_offset[slot])).any():
        reading = slot[is_reading] - slot[is_reading].min()
        wage[is_reading] = np.exp(np.hstack(list(layout.readings[run])))[reading]
    return Cells(seated(layout.people[run]).reshape(1, -1), wage, level[:, None], sector[:, None])


def by_block(table: np.ndarray) -> np.ndarray:
    """From ... x seats to blocks x ... x WIDTH."""
    return aligned(
        np.moveaxis(table.reshape(*table.shape[:-1], table.shape[-1] // WIDTH, WIDTH), -2, 0)
    )


@lru_cache(maxsize=64)
def _points(nodes: tuple[Nodes, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Points as a node per sector, and the weights that multiply the wage densities."""
    squares = [np.square(rule.scores) for rule in nodes]
    # A finer rule must not be cut back to the same size, or it could not check a coarser one.
    per_sd = max(int(np.sum(square <= 1)) for square in squares)
    count = _SOBOL_POINTS * 2 ** int(np.log2(max(per_sd // 2, 1)))
    unseen = sum(len(square) > 1 for square in squares)
    most = np.inf if unseen < 3 else _MOST_IN_THREE if unseen == 3 else count
    chosen, radius = np.zeros((1, 0), dtype=np.int64), np.zeros(1)
    for square in squares:
        total = radius[:, None] + square
        rows, columns = np.nonzero(total <= max(_RADIUS**2, square.max()))
        chosen, radius = np.column_stack([chosen[rows], columns]), total[rows, columns]
        if len(chosen) > most:
            chosen, weight = _sobol_points(squares, count)
            break
    else:
        weight = np.ones(len(chosen))
    widths = [np.array(rule.widths)[column] for rule, column in zip(nodes, chosen.T, strict=True)]
    return chosen, weight * np.prod(widths, axis=0)


def _sobol_points(squares: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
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
