"""Choice sets and observed choices, and their packing for the kernels.

A feature is a column of `x` in the utility `x b`. It is a number that depends only on the position
of the alternative in its choice set, times at most one attribute that differs between choice sets.
A grid of 400 practices then needs two attributes, not twenty.

The kernels work on a block of `WIDTH` people at once, each in one lane of the last axis. So a
packed situation, set or candidate holds up to `WIDTH` of them, one from each person in the block.
A lane index is an array of integers, rows x WIDTH, that names the item in each lane; -1 is empty.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayeswork.numerics import WIDTH, aligned

LOG_ZERO = -1e100  # finite, so that it can be subtracted from itself


@dataclass(frozen=True)
class ChoiceSets:
    """Sets of alternatives, with their features."""

    shared: np.ndarray  # positions x features: the part that is the same in every set
    attribute_column: np.ndarray  # by feature, rising: the attribute that multiplies it, or -1
    attributes: np.ndarray  # alternatives x attributes; those of one set are consecutive
    size: np.ndarray  # by set: its number of alternatives

    @property
    def first(self) -> np.ndarray:
        """The row of `attributes` at which each set begins."""
        return np.cumsum(self.size) - self.size

    def features(self, choice_set: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The features of the alternatives at these positions: alternatives x features."""
        attributes = self.attributes[self.first[choice_set] + position]
        factor = np.where(self.attribute_column < 0, 1, attributes[..., self.attribute_column])
        return self.shared[position] * factor


@dataclass(frozen=True)
class ObservedChoices:
    """What was seen in each situation, as a list of candidates for the true choice.

    The probability of what was seen is the sum over the candidates of a weight times the
    probability of choosing that alternative from that set. The log weight is `offset` plus `powers`
    times the logs of some estimated probabilities. A plain logit has one candidate, of weight 1.
    """

    person: np.ndarray  # by situation
    situation: np.ndarray  # by choice set; a situation has one or two
    choice_set: np.ndarray  # by candidate
    position: np.ndarray  # by candidate: its position in that set
    powers: np.ndarray  # candidates x log probabilities
    offset: np.ndarray  # by candidate


class PackedSets(NamedTuple):
    """`ChoiceSets` in lanes. Each packed set is padded to an even number of positions."""

    shared: np.ndarray  # (positions + 1) x features
    bounds: np.ndarray  # where the features with no attribute begin, then those with each
    attributes: np.ndarray  # the positions of all packed sets x attributes x WIDTH
    start: np.ndarray  # packed sets + 1: where each begins in `attributes`
    size: np.ndarray  # packed sets x WIDTH


class PackedChoices(NamedTuple):
    """`ObservedChoices` in lanes.

    Blocks hold situations, situations hold choice sets, and sets hold candidates. Each `first_`
    array says where the members of each holder begin, and ends with their total number.
    """

    person: np.ndarray  # blocks x WIDTH: a lane index
    first_situation: np.ndarray  # blocks + 1
    active: np.ndarray  # packed situations x WIDTH: 1, or 0 in an empty lane
    covariates: np.ndarray  # packed situations x covariates x WIDTH
    first_set: np.ndarray  # packed situations + 1
    first_candidate: np.ndarray  # packed sets + 1
    candidates: np.ndarray  # packed candidates x (features, powers, the offset) x WIDTH


class TasteIndex(NamedTuple):
    """Which coefficients make up the taste for each feature, and which tastes are correlated."""

    feature: np.ndarray  # by coefficient: the feature that it multiplies
    covariate: np.ndarray  # by coefficient: the covariate that it multiplies
    random: np.ndarray  # the features whose tastes vary between people
    in_logs: np.ndarray  # those among them that are log-normal
    # By entry of T, the triangular root of the random tastes' covariance. The diagonal comes first.
    root_row: np.ndarray
    root_column: np.ndarray


def lane_index(order: np.ndarray) -> np.ndarray:
    """A lane index that holds the items in this order: rows x WIDTH."""
    return np.pad(order, (0, -len(order) % WIDTH), constant_values=-1).reshape(-1, WIDTH)


def to_lanes(values: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """The values that a lane index names: its rows x their other axes x WIDTH, 0 where empty."""
    table = values[lanes]
    table[lanes < 0] = 0
    return aligned(np.moveaxis(table, 1, -1))


def rank_within(group: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Each item's rank in its group, in order of the keys; the last key counts most."""
    order = np.lexsort([*keys, group])
    sizes = np.bincount(group)
    group_start = np.cumsum(sizes) - sizes
    rank = np.empty(len(group), dtype=int)
    rank[order] = np.arange(len(group)) - group_start[group[order]]
    return rank


def packed_positions(sets: ChoiceSets, lanes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each packed set starts, and a lane index of the rows of `sets.attributes`."""
    size = np.where(lanes < 0, 0, sets.size[lanes])
    longest = size.max(axis=1)
    padded = longest + longest % 2  # the kernels take two positions at a time
    packed_set = np.repeat(np.arange(len(lanes)), padded)
    position = rank_within(packed_set)[:, None]
    alternative = sets.first[lanes][packed_set] + position
    return np.append(0, np.cumsum(padded)), np.where(position < size[packed_set], alternative, -1)


def pack_sets(sets: ChoiceSets, lanes: np.ndarray) -> PackedSets:
    """The choice sets, laid out as this lane index says."""
    start, alternatives = packed_positions(sets, lanes)
    return PackedSets(
        shared=np.pad(sets.shared, ((0, 1), (0, 0))),
        bounds=np.searchsorted(sets.attribute_column, np.arange(-1, sets.attributes.shape[1] + 1)),
        attributes=to_lanes(sets.attributes, alternatives),
        start=start,
        size=aligned(np.where(lanes < 0, 1, sets.size[lanes])),
    )


def pack(
    sets: ChoiceSets, choices: ObservedChoices, covariates: np.ndarray
) -> tuple[PackedSets, PackedChoices]:
    """The data of the likelihood kernel. `covariates` is situations x covariates.

    People and situations with like amounts of work go together, so that few lanes are empty.
    """
    person, situation, choice_set = choices.person, choices.situation, choices.choice_set
    work = np.bincount(situation, sets.size)
    order = np.lexsort([np.bincount(person, work), np.bincount(person)])[::-1]
    block, lane = np.divmod(np.argsort(order)[person], WIDTH)  # by situation
    situation_row, first_situation = _nested(block, rank_within(person, -work))
    set_row, first_set = _nested(situation_row[situation], rank_within(situation))
    candidate_row, first_candidate = _nested(set_row[choice_set], rank_within(choice_set))

    situation_lanes = _placed(situation_row, lane)
    set_lanes = _placed(set_row, lane[situation])
    candidate_lanes = _placed(candidate_row, lane[situation][choice_set])
    columns = [sets.features(choice_set, choices.position), choices.powers, choices.offset]
    candidates = to_lanes(np.column_stack(columns), candidate_lanes)
    candidates[:, -1][candidate_lanes < 0] = LOG_ZERO
    packed = PackedChoices(
        person=lane_index(order),
        first_situation=first_situation,
        active=aligned(situation_lanes >= 0),
        covariates=to_lanes(covariates, situation_lanes),
        first_set=first_set,
        first_candidate=first_candidate,
        candidates=candidates,
    )
    return pack_sets(sets, set_lanes), packed


def _placed(row: np.ndarray, lane: np.ndarray) -> np.ndarray:
    """The lane index that puts each item in its row and lane."""
    lanes = np.full((row.max() + 1, WIDTH), -1)
    lanes[row, lane] = np.arange(len(row))
    return lanes


def _nested(parent: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row for each pair of parent and rank, and where each parent's rows begin."""
    count = np.zeros(parent.max() + 1, dtype=int)
    np.maximum.at(count, parent, rank + 1)
    start = np.append(0, np.cumsum(count))
    return start[parent] + rank, start
