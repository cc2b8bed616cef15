"""Choice situations packed for the kernels, with `WIDTH` people side by side.

A feature of an alternative is a number that depends only on its slot in the menu, times at most one
column that is the menu's own. A grid of 400 practices then needs two columns, not twenty.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayeswork.numerics import WIDTH, aligned

NEVER = -1e100  # a log chance


@dataclass(frozen=True)
class Menus:
    """Sets of alternatives. Those of one set are consecutive rows of `own`."""

    shared: np.ndarray  # slots x features
    factor: np.ndarray  # by feature, rising: its column of `own`, or -1
    own: np.ndarray
    size: np.ndarray

    @property
    def first(self) -> np.ndarray:
        return np.cumsum(self.size) - self.size

    def features(self, menu: np.ndarray, slot: np.ndarray) -> np.ndarray:
        own = self.own[self.first[menu] + slot]
        return self.shared[slot] * np.where(self.factor < 0, 1, own[..., self.factor])


@dataclass(frozen=True)
class Sightings:
    """The chance of what was seen in a situation is the sum over its entries of a weight times the
    chance of an alternative. The log weight is `offset` plus `powers` times some log parameters.
    """

    person: np.ndarray  # by situation
    situation: np.ndarray  # by menu; a situation has one or two
    menu: np.ndarray  # by entry, as are the rest
    slot: np.ndarray
    powers: np.ndarray
    offset: np.ndarray


class Shelf(NamedTuple):
    shared: np.ndarray
    bounds: np.ndarray  # of the features with no column, then of those with each
    own: np.ndarray  # slots of every row of menus x columns x WIDTH
    start: np.ndarray  # in `own`, for each row of menus
    size: np.ndarray


class Panel(NamedTuple):
    """A block of people has rounds, a round has rows of menus, and each of those has entries."""

    seats: np.ndarray  # blocks x WIDTH: the person, or -1
    rounds: np.ndarray  # where each block's begin
    active: np.ndarray
    covariates: np.ndarray  # rounds x columns x WIDTH
    menus: np.ndarray
    first_entry: np.ndarray
    entries: np.ndarray  # entries x (features, powers, the offset) x WIDTH


class Links(NamedTuple):
    feature: np.ndarray  # by coefficient, as is its column of the covariates
    column: np.ndarray
    random: np.ndarray  # the features whose tastes vary
    in_logs: np.ndarray  # those among them that are log-normal


def seated(values: np.ndarray, seats: np.ndarray) -> np.ndarray:
    """Rows of seats x the other axes of `values` x WIDTH, with 0 in an empty seat."""
    table = values[seats]
    table[seats < 0] = 0
    return aligned(np.moveaxis(table, 1, -1))


def in_rows(order: np.ndarray) -> np.ndarray:
    return np.pad(order, (0, -len(order) % WIDTH), constant_values=-1).reshape(-1, WIDTH)


def ranks(group: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Each item's place in its group, in order of the keys; the last counts most."""
    order, sizes = np.lexsort([*keys, group]), np.bincount(group)
    found = np.empty(len(group), dtype=int)
    found[order] = np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group[order]]
    return found


def places(menus: Menus, seats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each row of menus starts, and slots x WIDTH: the row of `own` there, or -1."""
    size = np.where(seats < 0, 0, menus.size[seats])
    slots = size.max(axis=1) + size.max(axis=1) % 2  # the kernels take two at a time
    row = np.repeat(np.arange(len(seats)), slots)
    slot = ranks(row)[:, None]
    source = np.where(slot < size[row], menus.first[seats][row] + slot, -1)
    return np.append(0, np.cumsum(slots)), source


def shelve(menus: Menus, seats: np.ndarray) -> Shelf:
    start, source = places(menus, seats)
    return Shelf(
        shared=np.pad(menus.shared, ((0, 1), (0, 0))),
        bounds=np.searchsorted(menus.factor, np.arange(-1, menus.own.shape[1] + 1)),
        own=seated(menus.own, source),
        start=start,
        size=aligned(np.where(seats < 0, 1, menus.size[seats])),
    )


def pack(menus: Menus, seen: Sightings, covariates: np.ndarray) -> tuple[Shelf, Panel]:
    """People and situations with like amounts of work sit together, so that few seats are empty."""
    work = np.bincount(seen.situation, menus.size)
    order = np.lexsort([np.bincount(seen.person, work), np.bincount(seen.person)])[::-1]
    block, lane = np.divmod(np.argsort(order)[seen.person], WIDTH)
    round_, rounds = _nested(block, ranks(seen.person, -work))
    row, rows = _nested(round_[seen.situation], ranks(seen.situation))
    entry, entries = _nested(row[seen.menu], ranks(seen.menu))

    def seats(place: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        table = np.full((place.max() + 1, WIDTH), -1)
        table[place, lanes] = np.arange(len(place))
        return table

    situations, taken = seats(round_, lane), seats(entry, lane[seen.situation][seen.menu])
    figures = [menus.features(seen.menu, seen.slot), seen.powers, seen.offset]
    table = seated(np.column_stack(figures), taken)
    table[:, -1][taken < 0] = NEVER
    active, columns = aligned(situations >= 0), seated(covariates, situations)
    panel = Panel(in_rows(order), rounds, active, columns, rows, entries, table)
    return shelve(menus, seats(row, lane[seen.situation])), panel


def _nested(parent: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each pair of parent and rank, and where each parent's numbers begin."""
    count = np.zeros(parent.max() + 1, dtype=int)
    np.maximum.at(count, parent, rank + 1)
    start = np.append(0, np.cumsum(count))
    return start[parent] + rank, start
