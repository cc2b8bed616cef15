"""Predicted and observed shares and means, by group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayeswork.families.logit.kernels.expectation import choice_probabilities
from bayeswork.families.logit.kernels.layout import (
    PackedSets,
    lane_index,
    pack_sets,
    packed_positions,
)
from bayeswork.families.logit.taste_draws import for_each_draw, node_count
from bayeswork.families.mixed_logit.scenarios import Alternatives, Planner, Reform
from bayeswork.policy.bootstrap import WeightedDraws

_NUMBERS_AT_ONCE = 30_000_000  # in the attributes of the reforms that are simulated together


class PackedReform(NamedTuple):
    sets: PackedSets
    place: np.ndarray  # by alternative: where it is in the kernel's flattened result
    situation: np.ndarray  # by alternative
    averaging: sparse.csr_array  # (outcomes x groups) x alternatives


def predicted_means(
    planner: Planner, draws: pd.DataFrame, weighted: WeightedDraws, reforms: Sequence[Reform]
) -> np.ndarray:
    """The mean of each outcome under each reform: weighted draws x reforms x outcomes x groups."""
    step = max(_NUMBERS_AT_ONCE // planner.today.choice_sets.attributes.size, 1)
    batches = [reforms[k : k + step] for k in range(0, len(reforms), step)]
    return np.concatenate([_predict(planner, draws, weighted, batch) for batch in batches], axis=1)


def observed_means(planner: Planner) -> np.ndarray:
    """The mean of each outcome over everyone's observed choices."""
    everyone = _group_weights(planner)[:, [0]]
    return _averaging(planner.today, everyone) @ planner.observed.is_chosen


def _predict(
    planner: Planner, draws: pd.DataFrame, weighted: WeightedDraws, reforms: Sequence[Reform]
) -> np.ndarray:
    observed = planner.observed
    groups = np.array(list(planner.groups.values()))
    group_weights = _group_weights(planner)
    lanes = lane_index(np.argsort(observed.choice_sets.size, kind="stable"))
    packed = [_pack(planner.apply(reform), lanes, group_weights) for reform in reforms]

    def predict(number: int, values: dict[str, float], tastes: np.ndarray) -> np.ndarray:
        """The means in one draw: weightings x reforms x outcomes x groups."""
        weightings = weighted.of_draw(number).factors(observed.situations.person)
        sums = []
        for sets, place, situation, averaging in packed:
            probability = choice_probabilities(tastes, sets).ravel()[place]
            sums.append([averaging @ (probability * factor[situation]) for factor in weightings])
        totals = np.reshape(sums, (len(packed), len(weightings), -1, len(groups))).swapaxes(0, 1)
        return totals / (weightings @ group_weights)[:, None, None]

    nodes = node_count(observed.tastes, len(observed.people.count), groups, len(draws))
    seed = observed.spec.sampler.seed
    by_draw = for_each_draw(
        predict, observed.tastes, draws, observed.covariates, lanes, nodes, seed
    )
    return np.concatenate(np.swapaxes(list(by_draw), 0, 1))


def _pack(
    alternatives: Alternatives, lanes: np.ndarray, group_weights: sparse.csr_array
) -> PackedReform:
    _, alternative_lanes = packed_positions(alternatives.choice_sets, lanes)
    alternative = alternative_lanes.ravel()
    filled = np.flatnonzero(alternative >= 0)
    return PackedReform(
        sets=pack_sets(alternatives.choice_sets, lanes),
        place=filled[np.argsort(alternative[filled])],
        situation=alternatives.situation,
        averaging=_averaging(alternatives, group_weights),
    )


def _group_weights(planner: Planner) -> sparse.csr_array:
    """Weights that add up to 1 in each group: situations x groups."""
    observed = planner.observed
    weight = observed.people.weight[observed.situations.person]
    members = np.array(list(planner.groups.values())) * weight
    return sparse.csr_array(members.T / members.sum(axis=1))


def _averaging(alternatives: Alternatives, group_weights: sparse.csr_array) -> sparse.csr_array:
    """The matrix that turns probabilities into means: (outcomes x groups) x alternatives."""
    weights = group_weights[alternatives.situation]
    outcomes = alternatives.outcomes.tocsc()
    parts = [weights.multiply(outcomes[:, [k]].toarray()).T for k in range(outcomes.shape[1])]
    matrix = sparse.vstack(parts, format="csr")
    matrix.eliminate_zeros()
    return matrix
